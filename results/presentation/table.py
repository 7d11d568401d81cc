"""A table as cells of plain text, words for its rows, and its CSV, Markdown and LaTeX."""

import re
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import pandas as pd

from results.analysis.summary import DEFAULT_BASELINE
from results.presentation import text

_WORDS = ("Method", "Workload", "Settings", "Notes", "Status", "Why", "Node", "Class")
_MARKDOWN_SPECIALS = re.compile(r"[\\`*_\[\]<>|&~$#!@]|:(?=[/\w])|(?<=www)\.")
_COMMANDS = {"\\": "backslash", "~": "asciitilde", "^": "asciicircum", "|": "bar", "–": "endash"}
_COMMANDS |= {"<": "less", ">": "greater", "±": "pm", "×": "times", "÷": "div", "µ": "mu"}
_LATEX = {
    **{character: f"\\{character}" for character in "&%$#_{}"},
    # After the `\\` that ends a row, these would be read as its options.
    **{character: f"{{{character}}}" for character in "[]*"},
    **{character: rf"\text{name}{{}}" for character, name in _COMMANDS.items()},
    **{"†": r"$^\dagger$", "≤": r"$\leq$", "≥": r"$\geq$"},
}
_LIGATURES = re.compile(r"(?<=[-'`,])(?=[-'`,])|(?<=[!?])(?=`)")
_LONG_CELL = 32
_WRAPPING = r">{\raggedright\arraybackslash}p{15em}"


@dataclass(frozen=True)
class Table:
    #: What its file is called, before the workload's name is added.
    name: str
    title: str
    columns: dict[str, list[str]]
    notes: list[str]
    #: The unrounded figures.
    data: pd.DataFrame

    @property
    def rows(self) -> list[tuple[str, ...]]:
        return list(zip(*self.columns.values(), strict=True))

    @property
    def is_numeric(self) -> list[bool]:
        return [heading not in _WORDS for heading in self.columns]


def make_table(
    name: str, title: str, columns: dict[str, Any], notes: list[str], data: pd.DataFrame
) -> Table:
    """A table without the columns that have nothing to say, and with its marks explained."""
    cells = {heading: list(column) for heading, column in columns.items()}
    cells = {h: column for h, column in cells.items() if set(column) - {"", text.BLANK}}
    facts = data.reindex(columns=["idealized", "pretrained", "searched", "tries"])
    starts = ", ".join(map(text.printable, facts["pretrained"].dropna().unique()))
    marks = {text.IDEALIZED_NOTE: facts["idealized"].any(), f"Pretrained start: {starts}.": starts}
    # Settings that no search chose may need more bits than their method must.
    is_given = facts["searched"].eq(False)
    if is_given.any() and not is_given.all():
        given = text.listed(labels(data[is_given]))
        marks[f"The settings of {given} were given, not searched."] = True
    marks["Settings were given, not searched."] = is_given.all() and not facts["tries"].max() > 1
    data = data.drop(columns=["shown", "config"], errors="ignore")
    return Table(name, title, cells, [*filter(None, notes), *text.those(marks)], data)


def labels(rows: pd.DataFrame, column: str = "label") -> list[str]:
    return list(map(text.marked, rows[column], rows["idealized"]))


def saving(row: pd.Series, rows: pd.DataFrame) -> str:
    """A clause on the row's bits against the baseline's, unless either is only a bound."""
    reference = rows[rows["label"] == row["baseline"]]
    is_bound = "upper_bound" in rows and (row["upper_bound"] or reference["upper_bound"].any())
    if not row["saving"] > 0 or row["baseline"] == row["label"] or is_bound or reference.empty:
        return ""
    if row["saving"] >= 1:
        return f", {text.factor(row['saving'])} fewer than {reference['shown'].iloc[0]}"
    return f", {text.factor(1 / row['saving'])} as many as {reference['shown'].iloc[0]}"


def baseline_note(rows: pd.DataFrame, asked: str | None) -> str:
    reference, wanted = rows[rows["label"] == rows["baseline"]], asked or DEFAULT_BASELINE
    if reference.empty:
        return ""
    shown = reference["shown"].iloc[0]
    if rows["saving"].isna().all():
        return f"No saving is given, since {shown} has no bits to compare with."
    if reference[["label", "family", "method"]].eq(wanted).any(axis=None):
        return f"Saving: against {shown}."
    return f"Saving: against {shown}, since {text.printable(wanted)} has no bits to compare with."


def as_csv(table: Table) -> str:
    """The unrounded figures, under the DataFrame's column names."""
    return table.data.map(text.inert).to_csv(index=False, lineterminator="\n", float_format="%.15g")


def as_markdown(table: Table) -> str:
    def line(cells: tuple[str, ...]) -> str:
        return f"| {' | '.join(map(escape_markdown, cells))} |"

    rule = "|".join("---:" if numeric else ":---" for numeric in table.is_numeric)
    grid = [line(tuple(table.columns)), f"|{rule}|", *map(line, table.rows)]
    notes = (_prose(note, escape_markdown, "`{}`".format) for note in table.notes)
    lines = [f"**{escape_markdown(table.title.strip())}**", "", *grid, "", *notes]
    return "\n".join(lines).rstrip() + "\n"


def as_latex(table: Table) -> str:
    """A `table` environment. Long names wrap, and a table that is still too wide shrinks."""

    def line(cells: tuple[str, ...]) -> str:
        return " & ".join(map(_latex, cells)) + r" \\"

    notes = _prose(" ".join(table.notes), _latex, lambda code: rf"\texttt{{{_latex(code)}}}")
    caption = f"{_latex(table.title)}. {notes}".rstrip()
    alignment = "".join(map(_alignment, table.is_numeric, table.columns.values()))
    grid = [r"\toprule", line(tuple(table.columns)), r"\midrule", *map(line, table.rows)]
    lines = [
        r"% Needs \usepackage{array,booktabs,graphicx}",
        rf"\begin{{table}} \centering \caption{{{caption}}}",
        r"\resizebox{\ifdim\width>\linewidth\linewidth\else\width\fi}{!}{%",
        rf"\begin{{tabular}}{{{alignment}}}",
        *grid,
        r"\bottomrule \end{tabular}} \end{table}",
    ]
    return "\n".join(lines) + "\n"


def _alignment(is_numeric: bool, cells: list[str]) -> str:
    if is_numeric:
        return "r"
    return _WRAPPING if max(map(len, cells)) > _LONG_CELL else "l"


def _latex(words: str) -> str:
    return "{}".join(piece.translate(str.maketrans(_LATEX)) for piece in _LIGATURES.split(words))


def escape_markdown(words: str) -> str:
    return _MARKDOWN_SPECIALS.sub(r"\\\g<0>", words)


def _prose(words: str, plain: Callable[[str], str], code: Callable[[str], str]) -> str:
    return "".join((plain, code)[i % 2](span) for i, span in enumerate(text.code_spans(words)))
