"""Figures with a row or a point for each setting."""

from collections.abc import Callable, Iterable

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from results.plots import style
from results.presentation import text
from results.schema import PARTS

_UNJOINED: style.Look = {"linestyle": "none"}
_POINT: style.Look = _UNJOINED | {"marker": "o", "markersize": 8}
_SENDS = {"model": "a model", "summary": "a summary", "gradient": "gradients"}
_COLOURS = dict(zip(["data", "features", *_SENDS], style.COLOURS, strict=False))

#: An axis of `scatter`: its column, its title, and the words for a tick.
Scale = tuple[str, str, Callable[[float], str]]


@style.styled()
def log_points(rows: pd.DataFrame, column: str, captions: Iterable[str], title: str) -> Figure:
    """Points, since a bar's length means nothing on a log axis. Idealized ones are hollow.

    Whiskers run between the columns of that name with `_min` and `_max`.
    """
    kinds = sorted(set(rows.loc[rows[column] > 0, "kind"].dropna()))
    looks = {kind: _POINT | {"color": _COLOURS.get(kind, style.MUTED)} for kind in kinds}
    legend = {f"sends {text.printable(_SENDS.get(kind, kind))}": looks[kind] for kind in looks}
    figure, axes = _rows(rows, captions, legend, xlabel=title)
    ends = rows[f"{column}_min"], rows[f"{column}_max"]
    style.log_axis(axes.xaxis, pd.concat(ends), text.bits)
    for y, (_, row) in enumerate(rows.iterrows()):
        if row[column] > 0:
            look: style.Look = looks.get(row["kind"], _POINT)
            axes.plot(row[column], y, **look, mfc="white" if row["idealized"] else "auto")
    axes.hlines(range(len(rows)), *ends, color=style.INK, linewidth=1.3, zorder=3)
    return figure


@style.styled()
def bits_by_part(rows: pd.DataFrame) -> Figure:
    """Each part's share of the uplink, from `Run.costs` or `Run.rate_summary`."""
    rows = rows[rows["uplink_bits"] > 0]
    shares = {part: rows[f"{part}_bits"].fillna(0) / rows["uplink_bits"] for part in PARTS}
    colours = dict(zip(PARTS, style.COLOURS, strict=False))
    legend = {part: {"color": colours[part], "lw": 7} for part in PARTS if shares[part].any()}
    captions = map(text.bits, rows["uplink_bits"])
    figure, axes = _rows(rows, captions, legend, xlim=(0, 1), xlabel="Share of the uplink")
    start = 0 * rows["uplink_bits"]
    for part in legend:
        axes.barh(range(len(rows)), shares[part], 0.6, left=start, color=colours[part])
        start = start + shares[part]
    axes.xaxis.set_major_formatter(PercentFormatter(1))
    return figure


@style.styled()
def scatter(rows: pd.DataFrame, across: Scale, up: Scale) -> Figure:
    """A point a row, on log axes. A row with a zero is only named in the legend."""
    looks = [look | _UNJOINED for look in style.looks(rows["label"]).values()]
    names = rows["shown"].mask(rows[up[0]].eq(0), rows["shown"] + f" ({up[1].lower()} 0)")
    figure, axes = style.canvas(dict(zip(names, looks, strict=True)))
    for axis, (column, title, tick) in ((axes.xaxis, across), (axes.yaxis, up)):
        axis.set_label_text(title)
        style.log_axis(axis, rows[column], tick)
    for x, y, look in zip(rows[across[0]], rows[up[0]], looks, strict=True):
        axes.plot(x, y, markersize=7, **look)
    return figure


def _rows(
    rows: pd.DataFrame, captions: Iterable[str], legend: dict[str, style.Look], **settings: object
) -> tuple[Figure, Axes]:
    """Axes with a line for each row, between its name and its caption."""
    names, captions = [style.wrapped(name, 36) for name in rows["shown"]], list(captions)
    pitch = 0.28 + 0.12 * max(words.count("\n") for words in (*names, *captions))
    figure, axes = style.canvas(legend, 0.8 + pitch * len(rows), **settings)
    axes.set_yticks(range(len(rows)), names)
    axes.set_ylim(len(rows) - 0.5, -0.5)
    axes.secondary_yaxis("right").set_yticks(range(len(rows)), captions, color=style.MUTED)
    return figure, axes
