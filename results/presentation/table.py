"""A table as cells of plain text, words for its rows, and its CSV, Markdown and LaTeX."""

import re
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import pandas as pd

from results.analysis.summary import DEFAULT_BASELINE
from results.presentation import text

_WORDS = ("Method", "Workload", "Settings", "Notes", "Winner", "Status", "Why", "Node", "Class")
_MARKDOWN_SPECIALS = re.compile(r"[\\`*_\[\]<>|&~$#!@]|:(?=[/\w])|(?<=www)\.")
_LATEX = str.maketrans(
    {
        **{character: f"\\{character}" for character in "&%$#_{}"},
        # After the `\\` that ends a row, these would be read as its options.
        **{character: f"{{{character}}}" for character in "[]*"},
        "\\": r"\textbackslash{}",
        "~": r"\textasciitilde{}",
        "^": r"\textasciicircum{}",
        "<": r"\textless{}",
        ">": r"\textgreater{}",
        "|": r"\textbar{}",
        "†": r"$^\dagger$",
        "±": r"$\pm$",
        "≤": r"$\leq$",
        "≥": r"$\geq$",
        "÷": r"$\div$",
        "×": r"$\times$",
        "−": "$-$",
        "–": "--",
        "‖": r"$\|$",
        "²": "$^2$",
        "∇": r"$\nabla$",
        "√": r"$\surd$",
    }
)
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
    if data.filter(like="idealized").any(axis=None):
        notes = [*notes, text.IDEALIZED_NOTE]
    notes = [*notes, _start(data), _origin(data)]
    return Table(name, title, cells, [note for note in notes if note], data)


def labels(rows: pd.DataFrame, column: str = "label") -> list[str]:
    return list(map(text.marked, rows[column], rows["idealized"]))


def saving(row: pd.Series, rows: pd.DataFrame) -> str:
    """A clause on the row's bits against the baseline's, unless either is only a bound."""
    reference = rows[rows["label"] == row["baseline"]]
    is_bound = "upper_bound" in rows and (row["upper_bound"] or reference["upper_bound"].any())
    if not row["saving"] > 0 or row["baseline"] == row["label"] or is_bound or reference.empty:
        return ""
    baseline = reference["shown"].iloc[0]
    if row["saving"] >= 1:
        return f", {text.factor(row['saving'])} fewer than {baseline}"
    return f", {text.factor(1 / row['saving'])} as many as {baseline}"


def downlink(row: pd.Series) -> str:
    return (
        f"{text.bits(row['downlink_bits'])} of downlink" if row["downlink_bits"] else "no downlink"
    )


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


def _origin(rows: pd.DataFrame) -> str:
    """Says so if no search chose the settings, since their bits are then not the fewest."""
    if "searched" not in rows or rows["searched"].all():
        return ""
    if rows["searched"].any():
        given = text.listed(labels(rows[~rows["searched"]]))
        return f"The settings of {given} were given, not searched."
    is_tuned = "tries" in rows and (rows["tries"] > 1).any()
    return f"Settings were given, not searched{', apart from the tries' * int(is_tuned)}."


def _start(rows: pd.DataFrame) -> str:
    names = [text.printable(name) for name in pd.Series(rows.get("pretrained")).dropna().unique()]
    return f"Pretrained start: {', '.join(names)}." * any(names)


def as_csv(table: Table) -> str:
    """The unrounded figures, under the DataFrame's column names."""
    data = table.data.drop(columns="shown", errors="ignore").map(text.inert)
    return data.to_csv(index=False, lineterminator="\n", float_format="%.15g")


def as_markdown(table: Table) -> str:
    def line(cells: tuple[str, ...]) -> str:
        return f"| {' | '.join(map(escape_markdown, cells))} |"

    rule = "|".join("---:" if numeric else ":---" for numeric in table.is_numeric)
    lines = [
        f"**{escape_markdown(table.title.strip())}**",
        "",
        line(tuple(table.columns)),
        f"|{rule}|",
    ]
    lines += [*map(line, table.rows), "", *map(markdown_prose, table.notes)]
    return "\n".join(lines).rstrip() + "\n"


def as_latex(table: Table) -> str:
    """A `table` environment. Long names wrap, and a table that is still too wide shrinks."""

    def line(cells: tuple[str, ...]) -> str:
        return "    " + " & ".join(map(_latex, cells)) + r" \\"

    notes = _prose(" ".join(table.notes), _latex, lambda code: rf"\texttt{{{_latex(code)}}}")
    caption = f"{_latex(table.title)}. {notes}".rstrip()
    alignment = "".join(
        "r" if numeric else _WRAPPING if max(map(len, cells), default=0) > _LONG_CELL else "l"
        for numeric, cells in zip(table.is_numeric, table.columns.values(), strict=True)
    )
    lines = [
        r"% Needs \usepackage{array,booktabs,graphicx}",
        r"\begin{table}",
        r"  \centering",
        rf"  \caption{{{caption}}}",
        r"  \resizebox{\ifdim\width>\linewidth\linewidth\else\width\fi}{!}{%",
        rf"  \begin{{tabular}}{{{alignment}}}",
        r"    \toprule",
        line(tuple(table.columns)),
        r"    \midrule",
        *map(line, table.rows),
        r"    \bottomrule",
        r"  \end{tabular}}",
        r"\end{table}",
    ]
    return "\n".join(lines) + "\n"


def _latex(words: str) -> str:
    return "{}".join(piece.translate(_LATEX) for piece in _LIGATURES.split(words))


def escape_markdown(words: str) -> str:
    return _MARKDOWN_SPECIALS.sub(r"\\\g<0>", words)


def markdown_prose(words: str) -> str:
    return _prose(words, escape_markdown, "`{}`".format)


def _prose(words: str, plain: Callable[[str], str], code: Callable[[str], str]) -> str:
    return "".join((plain, code)[i % 2](span) for i, span in enumerate(text.code_spans(words)))
