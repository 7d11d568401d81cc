"""Figures with a row or a point for each setting."""

import math
from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

import pandas as pd
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from matplotlib.ticker import PercentFormatter

from results.plots import style
from results.presentation import text
from results.schema import PARTS

_POINT: style.Look = {"marker": "o", "markersize": 8, "linestyle": "none"}
_SENDS = {"gradient": "gradients", "summary": "a summary", "model": "a model"}
_SIDE_BY_SIDE = 6.0  # inches; in a narrower figure the words go above each bar


class Scale(NamedTuple):
    """An axis of `scatter`."""

    column: str
    title: str
    tick: Callable[[float], str]
    zero: str = "0"


def log_points(
    rows: pd.DataFrame,
    values: pd.Series,
    captions: Sequence[str],
    axis_label: str,
    width: float,
    spread: tuple[pd.Series, pd.Series] | None = None,
    tick: Callable[[float], str] = style.bit_tick,
) -> Figure:
    """Points, since a bar's length means nothing on a log axis. Idealized ones are hollow."""
    colours = {
        kind: style.KIND_COLOURS.get(kind, style.MUTED)
        for kind in sorted(set(rows["kind"][values.to_numpy() > 0].dropna()))
    }
    legend: dict[str, Artist] = {
        f"sends {text.printable(_SENDS.get(kind, kind))}": style.key(color=colour, **_POINT)
        for kind, colour in colours.items()
    }
    if rows["idealized"].any():
        legend[f"{text.IDEALIZED} idealized"] = style.key(color=style.MUTED, mfc="white", **_POINT)
    figure, axes, _ = _rows(list(rows["shown"]), captions, width, legend)
    limits = style.log_limits(pd.concat([values, *(spread or ())]), margin=1.6)
    axes.set(xscale="log", xlim=limits, xlabel=axis_label)
    axes.hlines(range(len(rows)), *limits, color=style.FAINT, linewidth=0.8, linestyle=":")
    for y, (value, row) in enumerate(zip(values, rows.itertuples(), strict=True)):
        if value > 0:
            colour = colours.get(row.kind, style.MUTED)
            axes.plot(value, y, color=colour, mfc="white" if row.idealized else colour, **_POINT)
    if spread is not None:
        axes.hlines(range(len(rows)), *spread, color=style.INK, linewidth=1.3, zorder=3)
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
    figure, axes, thickness = _rows(list(rows["shown"]), captions, width, legend)
    start = 0 * rows["uplink_bits"]
    for part, colour in colours.items():
        axes.barh(range(len(rows)), shares[part], thickness, left=start, color=colour)
        start = start + shares[part]
    axes.set(xlim=(0, 1), xlabel="Share of the uplink")
    axes.xaxis.set_major_formatter(PercentFormatter(1))
    return figure


@style.styled
def message_bits(rows: pd.DataFrame, width: float = style.WIDE) -> Figure:
    """A message's bits, with whiskers from the smallest to the largest."""
    captions = [
        f"{text.bits(row.uplink_bits)}\ndownlink {text.bits(row.downlink_bits)}"
        for row in rows.itertuples()
    ]
    spread = (rows["uplink_bits_min"], rows["uplink_bits_max"])
    return log_points(rows, rows["uplink_bits"], captions, "Uplink bits a message", width, spread)


@style.styled
def coding_time(rows: pd.DataFrame, width: float = style.WIDE) -> Figure:
    """The time to encode and decode a message."""
    encode, decode = rows["encode_seconds"], rows["decode_seconds"]
    captions = [
        f"{text.seconds(one)} + {text.seconds(other)}"
        for one, other in zip(encode, decode, strict=True)
    ]
    return log_points(
        rows, encode + decode, captions, "Time to encode + decode", width, tick=style.time_tick
    )


@style.styled
def distortion(rows: pd.DataFrame, width: float = style.WIDE) -> Figure:
    """Distortion against bits."""
    across = Scale("uplink_bits", "Uplink bits a message", style.bit_tick)
    up = Scale("distortion", "Distortion", style.plain_tick, zero="exact")
    return scatter(rows, across, up, style.looks(rows["label"]), width)[0]


def scatter(
    rows: pd.DataFrame,
    across: Scale,
    up: Scale,
    looks: Mapping[str, style.Look],
    width: float,
    guides: Mapping[str, Artist] | None = None,
) -> tuple[Figure, Axes]:
    """A point a row, on log axes. Zeros lie on a line of their own, below the scale."""
    rows = rows[rows[up.column].between(0, math.inf, "left")]
    rows = rows[rows[across.column].between(0, math.inf, "neither")]
    points: dict[str, style.Look] = {
        name: looks[label] | {"linestyle": "none", "markersize": 7}
        for name, label in zip(rows["shown"], rows["label"], strict=True)
    }
    legend: dict[str, Artist] = {name: style.key(**look) for name, look in points.items()}
    figure, axes = style.canvas(width, {**legend, **(guides or {})}, left=0.92)
    low, high = style.log_limits(rows[up.column], margin=2)
    gap = (high / low) ** 0.07
    zero, has_zero = low / gap, rows[up.column].eq(0).any()
    axes.set(xscale="log", xlim=style.log_limits(rows[across.column], margin=1.6))
    axes.set(yscale="log", ylim=(zero / gap if has_zero else low, high))
    axes.set(xlabel=across.title, ylabel=up.title)
    style.log_ticks(axes.xaxis, across.tick)
    style.log_ticks(axes.yaxis, up.tick)
    if has_zero:
        has_more = (rows[up.column] > 0).any()
        ticks = [tick for tick in axes.get_yticks() if low * gap**0.3 <= tick <= high and has_more]
        axes.set_yticks([zero, *ticks], [up.zero, *map(up.tick, ticks)])
        axes.axhline(low, color=style.MUTED, linewidth=0.8, linestyle=":")
    for name, x, y in zip(rows["shown"], rows[across.column], rows[up.column], strict=True):
        axes.plot(x, y or zero, **points[name])
    return figure, axes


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
