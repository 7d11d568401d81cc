"""Horizontal bars, a row a setting, which stay readable however many there are."""

from collections.abc import Callable, Mapping, Sequence

import pandas as pd
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from matplotlib.ticker import PercentFormatter

from results.plots import style
from results.presentation import text
from results.presentation.table import labels
from results.schema import PARTS

_HATCH: style.Look = {"hatch": "////", "edgecolor": "white", "linewidth": 0}
_SIDE_BY_SIDE = 6.0  # inches; in a narrower figure the words go above each bar


def log_bars(
    rows: pd.DataFrame,
    values: pd.Series,
    captions: Sequence[str],
    axis_label: str,
    width: float,
    spread: tuple[pd.Series, pd.Series] | None = None,
    tick: Callable[[float], str] = style.bit_tick,
) -> Figure:
    """Bars coloured by `kind`, hatched if idealized. A row without a value keeps its caption."""
    legend: dict[str, Artist] = {
        f"sends {kind}{'s' * (kind == 'gradient')}": Patch(facecolor=colour)
        for kind, colour in style.KIND_COLOURS.items()
        if rows["kind"].eq(kind).any()
    }
    if rows["idealized"].any():
        legend[f"{text.IDEALIZED} idealized"] = Patch(facecolor=style.MUTED, **_HATCH)
    figure, axes, thickness = _rows(labels(rows), captions, width, legend)
    low, high = style.log_limits(pd.concat([values, *(spread or ())]))
    low /= 2  # so that the shortest bar can be seen
    axes.set(xscale="log", xlim=(low, high), xlabel=axis_label)
    for y, (value, row) in enumerate(zip(values, rows.itertuples(), strict=True)):
        if value > 0:
            colour = style.KIND_COLOURS.get(row.kind, style.MUTED)
            hatch = _HATCH if row.idealized else {}
            axes.barh(y, value - low, thickness, left=low, color=colour, **hatch)
    if spread is not None:
        axes.hlines(range(len(rows)), *spread, color=style.INK, linewidth=1.3)
    style.log_ticks(axes.xaxis, tick)
    return figure


@style.styled
def bits_by_part(rows: pd.DataFrame, width: float = style.WIDE) -> Figure:
    """Each part's share of the uplink, from `Run.costs` or `Run.rate_summary`."""
    rows = rows[rows["uplink_bits"] > 0]
    shares = {part: rows[f"{part}_bits"].fillna(0) / rows["uplink_bits"] for part in PARTS}
    colours = {
        part: colour
        for part, colour in zip(PARTS, style.COLOURS, strict=False)
        if shares[part].any()
    }
    legend = {part: Patch(facecolor=colour) for part, colour in colours.items()}
    captions = [text.bits(total) for total in rows["uplink_bits"]]
    figure, axes, thickness = _rows(labels(rows), captions, width, legend)
    start = 0 * rows["uplink_bits"]
    for part, colour in colours.items():
        axes.barh(range(len(rows)), shares[part], thickness, left=start, color=colour)
        start = start + shares[part]
    axes.set(xlim=(0, 1), xlabel="Share of the uplink")
    axes.xaxis.set_major_formatter(PercentFormatter(1))
    return figure


@style.styled
def message_bits(rows: pd.DataFrame, width: float = style.WIDE) -> Figure:
    """Bars of a message's bits, with whiskers from the smallest to the largest."""
    captions = [
        f"{text.bits(row.uplink_bits)}\ndownlink {text.bits(row.downlink_bits)}"
        for row in rows.itertuples()
    ]
    spread = (rows["uplink_bits_min"], rows["uplink_bits_max"])
    return log_bars(rows, rows["uplink_bits"], captions, "Uplink bits a message", width, spread)


@style.styled
def coding_time(rows: pd.DataFrame, width: float = style.WIDE) -> Figure:
    """Bars of the time to encode and decode a message."""
    encode, decode = rows["encode_seconds"], rows["decode_seconds"]
    captions = [
        f"{text.seconds(one)} + {text.seconds(other)}"
        for one, other in zip(encode, decode, strict=True)
    ]
    return log_bars(rows, encode + decode, captions, "Time to encode + decode", width, tick=_time)


@style.styled
def distortion(rows: pd.DataFrame, width: float = style.WIDE) -> Figure:
    """Distortion against bits. Exact methods lie on a line of their own, below the log scale."""
    rows = rows[rows["distortion"].notna() & (rows["uplink_bits"] > 0)]
    looks: dict[str, style.Look] = {
        name: look | {"linestyle": "none", "markersize": 7}
        for name, look in style.looks(labels(rows)).items()
    }
    figure, axes = style.canvas(width, {name: style.key(**look) for name, look in looks.items()})
    low, high = style.log_limits(rows["distortion"], margin=2)
    gap = (high / low) ** 0.07
    exact = low / gap
    has_exact = rows["distortion"].eq(0).any()
    axes.set(xscale="log", xlim=style.log_limits(rows["uplink_bits"], margin=1.6))
    axes.set(yscale="log", ylim=(exact / gap if has_exact else low, high))
    axes.set(xlabel="Uplink bits a message", ylabel="Distortion")
    style.log_ticks(axes.xaxis, style.bit_tick)
    style.log_ticks(axes.yaxis, style.plain_tick)
    if has_exact:
        ticks = [tick for tick in axes.get_yticks() if low <= tick <= high]
        axes.set_yticks([exact, *ticks], ["exact", *map(style.plain_tick, ticks)])
        axes.set_yticks([], minor=True)
        axes.axhline(low, color=style.MUTED, linewidth=0.8, linestyle=":")
    for name, row in zip(labels(rows), rows.itertuples(), strict=True):
        axes.plot(row.uplink_bits, row.distortion or exact, **looks[name])
    return figure


def _time(seconds: float) -> str:
    for size, unit in ((1, "s"), (1e-3, "ms")):
        if seconds >= 0.999 * size:
            return f"{seconds / size:g} {unit}"
    return f"{seconds * 1e6:g} µs"


def _rows(
    names: Sequence[str], captions: Sequence[str], width: float, legend: Mapping[str, Artist]
) -> tuple[Figure, Axes, float]:
    """Axes with row y for each name and caption, and the thickness that its bars should have."""
    caption_room = (
        style.CHARACTER * max(map(len, "\n".join(captions).splitlines()), default=0) + 0.2
    )
    beside = width >= _SIDE_BY_SIDE
    name_room = 0.36 * width if beside else width - 0.4 - caption_room
    names = [style.wrapped(name, name_room) for name in names]
    lines = [name.splitlines() for name in names]
    text_height = 0.145 * (1 + max((words.count("\n") for words in (*names, *captions)), default=0))
    if beside:
        left = style.CHARACTER * max((len(line) for name in lines for line in name), default=0)
        pitch, margins = max(0.28, text_height + 0.08), (left + 0.3, caption_room + 0.1)
    else:
        pitch, margins = text_height + 0.23, (0.3, 0.3)
    figure, axes = style.canvas(width, legend, pitch * max(1, len(names)), *margins)
    thickness = (0.18 if beside else 0.11) / pitch
    last = len(names) - 1
    axes.set(yticks=[], ylim=(last + 0.5, -0.5) if beside else (last + 0.3, -0.75))
    axes.spines["left"].set_visible(beside)
    for y, (name, caption) in enumerate(zip(names, captions, strict=True)):
        for phrase, x, colour in ((name, 0, style.INK), (caption, 1, style.MUTED)):
            outward = 1 if x else -1
            axes.annotate(
                phrase,
                (x, y),
                xycoords=("axes fraction", "data"),
                xytext=(6 * outward, 0) if beside else (0, 5.5),
                textcoords="offset points",
                ha=("right", "left")[x] if beside else ("left", "right")[x],
                va="center" if beside else "bottom",
                color=colour,
                fontsize=8.5,
            )
    return figure, axes, thickness
