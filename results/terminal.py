"""The table and the verdict that close `daqubench run`, `search`, `rate` and `report`."""

from collections.abc import Callable, Iterator
from typing import Any

from rich import box
from rich.cells import cell_len
from rich.console import Console, RenderableType
from rich.table import Column
from rich.table import Table as RichTable
from rich.text import Text

from results.analysis.question import Question, Tables
from results.analysis.targets import SETTING
from results.presentation import text
from results.presentation.findings import examine
from results.presentation.plans import leaderboard_tables
from results.presentation.table import Table
from results.presentation.verdicts import overview, pointer

_GAP = 2
_NAMES = ("Plan", "Workload", "Method")
_STYLES = {"Notes": "yellow", "Settings": "cyan"}


def print_summary(
    run: Tables, console: Console, spelling: Callable[[str], str] = str, **asked: Any
) -> None:
    """Prints a table and a verdict for each workload, or one table for a sweep of horizons.

    `spelling` rewrites the trials' advice for whoever will follow it. `asked` goes to `examine`.
    """
    findings = examine(run, **asked)
    parts = overview(findings)
    if not parts:
        console.print("There are no results yet.")
    for table, sentences in parts:
        _print(table, console)
        for advice in run.trials["advice"].dropna().unique():
            sentences = [each.replace(advice, spelling(advice)) for each in sentences]
        if sentences:
            console.print()
            console.print(Text(sentences[0], style="bold"), *map(Text, sentences[1:]), sep="\n")
    # A sweep's table has no verdict to carry its trials' advice.
    swept = run.trials[~run.trials["workload"].isin([own.workload for own in findings.comparisons])]
    for row in swept[swept["advice"].fillna("").ne("")].drop_duplicates(SETTING).itertuples():
        console.print(Text(text.line(f"{row.label} on {row.workload}: {spelling(row.advice)}")))
    if pointer(findings):
        console.print(Text(pointer(findings)))


def print_leaderboard(run: Tables, console: Console, baseline: str = "qsgd") -> None:
    for table in leaderboard_tables(Question(run), baseline)[: run.trials["workload"].nunique()]:
        _print(table, console)


def _print(table: Table, console: Console) -> None:
    # Always `Text` and never `str`, in which rich would read a label's brackets as markup.
    title, notes = Text(table.title, "bold"), Text("\n".join(table.notes), "dim")
    for piece in ("", title, *_grid(table, console.width), notes):
        console.print(piece, crop=False)


def _grid(table: Table, room: int) -> Iterator[RenderableType]:
    """The table, in which only words wrap. Settings go below it, as do notes that do not fit."""
    widths = {h: max(map(cell_len, [*h.split(), *cells])) for h, cells in table.columns.items()}
    widths.pop("Settings", None)
    if sum(widths.values()) + _GAP * (len(widths) - 1) > room:
        widths.pop("Notes", None)
    grid = RichTable(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, padding=(0, 1, 0, 0))
    for heading, is_numeric in zip(table.columns, table.is_numeric, strict=True):
        if is_numeric:
            grid.add_column(Text(heading), justify="right", width=widths[heading])
        elif heading in widths:
            grid.add_column(Text(heading), style=_STYLES.get(heading), overflow="fold")
    below = RichTable.grid(Column(overflow="fold"), Column(overflow="fold"), padding=(0, _GAP))
    for row in table.rows:
        cells = dict(zip(table.columns, row, strict=True))
        grid.add_row(*(Text(cells[heading]) for heading in widths))
        rest = [Text(cells[h], _STYLES[h]) for h in _STYLES if h not in widths and cells.get(h)]
        if rest:
            name = " ".join(cells[heading] for heading in _NAMES if heading in cells)
            below.add_row(Text(name), Text("; ").join(rest))
    yield grid
    if below.rows:
        yield from ("", below, "")
