"""The table and the verdict that close `daqubench run`, `search`, `rate` and `report`."""

import textwrap
from collections.abc import Callable, Iterator, Sequence

from rich.cells import cell_len
from rich.console import Console, RenderableType
from rich.padding import Padding
from rich.table import Column
from rich.table import Table as RichTable
from rich.text import Text

from results.analysis.question import Tables
from results.analysis.targets import reported
from results.link_model import LinkLike
from results.presentation import text
from results.presentation.findings import examine
from results.presentation.table import Table
from results.presentation.verdicts import overview, pointer

_GAP = 2
_NARROWEST_WORDS = 16
_STYLES = {"Notes": "yellow"}


def print_summary(
    run: Tables,
    console: Console,
    target: float | None = None,
    baseline: str | None = None,
    downlink_weight: float | None = None,
    link: LinkLike | None = None,
    spelling: Callable[[str], str] = str,
) -> None:
    """Prints a table and a verdict for each workload, or one table for a whole sweep.

    `spelling` rewrites the trials' advice for whoever will follow it.
    """
    findings = examine(run, target, baseline, downlink_weight, link)
    parts = overview(findings)
    if not parts:
        console.print("There are no results yet.")
    for table, sentences in parts:
        # Always `Text` and never `str`, in which rich would read a label's brackets as markup.
        console.print()
        console.print(Text(table.title, style="bold"))
        for piece in _grid(table, console.width):
            console.print(piece)
        console.print(Text(" ".join(table.notes), style="dim"))
        for advice in run.trials["advice"].dropna().unique():
            sentences = [each.replace(advice, spelling(advice)) for each in sentences]
        if sentences:
            console.print()
            console.print(Text(sentences[0], style="bold"), *map(Text, sentences[1:]), sep="\n")
    # A sweep's table has no verdict to carry its trials' advice.
    swept = reported(run.trials)
    swept = swept[~swept["workload"].isin([each.workload for each in findings.comparisons])]
    advised = swept[swept["advice"].fillna("").ne("")].drop_duplicates(["workload", "label"])
    for row in advised.itertuples():
        console.print(Text(text.line(f"{row.label} on {row.workload}: {spelling(row.advice)}")))
    if way_on := pointer(findings):
        console.print(Text(way_on))


def _grid(table: Table, room: int) -> Iterator[RenderableType]:
    """The table's lines. Numbers keep their width, and words make room for them."""
    is_numeric = dict(zip(table.columns, table.is_numeric, strict=True))
    widths = {
        heading: max(map(cell_len, [*heading.split(), *cells]))
        for heading, cells in table.columns.items()
        if heading != "Settings"
    }
    below = ["Notes"] if "Notes" in widths and _span(widths) > room else []
    widths = {heading: width for heading, width in widths.items() if heading not in below}
    above = [] if _span(_narrowed(widths, is_numeric, room)) <= room else [next(iter(widths))]
    widths = _narrowed({h: w for h, w in widths.items() if h not in above}, is_numeric, room)

    def line(cells: Sequence[str], is_heading: bool = False) -> RichTable:
        columns = (
            Column(
                justify="right" if is_numeric[heading] else "left",
                vertical="bottom" if is_heading else "top",
                style="bold" if is_heading else _STYLES.get(heading, ""),
                overflow="fold",
                width=width,
            )
            for heading, width in widths.items()
        )
        grid = RichTable.grid(*columns, padding=(0, _GAP, 0, 0))
        grid.add_row(*(map(Text, cells) if is_heading else map(_cell, cells, widths.values())))
        return grid

    yield line(list(widths), is_heading=True)
    yield Text("─" * min(room, _span(widths)))
    for row in table.rows:
        cells = dict(zip(table.columns, row, strict=True))
        yield from (Text(cells[heading]) for heading in above if cells[heading])
        yield line([cells[heading] for heading in widths])
        for heading in filter(cells.get, below):
            yield Padding.indent(Text(cells[heading], style=_STYLES[heading]), _GAP)
    if "Settings" in table.columns:
        settings = RichTable.grid(
            Column(overflow="fold"), Column(overflow="fold"), padding=(0, _GAP)
        )
        for name, words in zip(table.columns["Method"], table.columns["Settings"], strict=True):
            if words:
                settings.add_row(Text(name), Text(words, style="cyan"))
        yield Padding(settings, (1, 0), expand=False)


def _narrowed(widths: dict[str, int], is_numeric: dict[str, bool], room: int) -> dict[str, int]:
    """The widest column of words wraps until the table fits, or until all are narrow."""
    widths, words = dict(widths), [heading for heading in widths if not is_numeric[heading]]
    while words and _span(widths) > room:
        widest = max(words, key=widths.__getitem__)
        if widths[widest] <= _NARROWEST_WORDS:
            break
        widths[widest] -= 1
    return widths


def _span(widths: dict[str, int]) -> int:
    return sum(widths.values()) + _GAP * (len(widths) - 1)


def _cell(words: str, width: int) -> Text:
    """A wrapped label's later lines are indented, so that they do not look like new rows."""
    return Text(textwrap.fill(words, width, subsequent_indent=" ", break_on_hyphens=False))
