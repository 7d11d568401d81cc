"""What all figures share: colours, margins, axes, legends, and bytes that never vary."""

import functools
import io
import math
import textwrap
import warnings
from collections.abc import Callable, Iterable, Mapping
from typing import Any, ParamSpec, TypeVar

import matplotlib.style
import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import FuncFormatter, LogLocator, NullLocator

from results.presentation import text

WIDE = 8.0
NARROW = 3.7

#: Okabe and Ito's palette for colour-blind readers, with a wine red in place of its faint yellow.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#222222", "#882255")
KIND_COLOURS = {"data": COLOURS[0], "features": COLOURS[2], "gradient": COLOURS[4]}
KIND_COLOURS |= {"summary": COLOURS[3], "model": COLOURS[7]}
INK, MUTED, FAINT = "#222222", "#5c6670", "#d5d9de"

#: The mean width of a character of small text, and the height of a line of it, in inches.
CHARACTER, LINE = 0.072, 0.19

_HANDLE = 0.55  # inches that a legend's entry takes besides its text
_TIME_UNITS = {"year": 365 * 86_400, "day": 86_400, "h": 3_600, "min": 60, "s": 1, "ms": 1e-3}
_ROUND_TIMES = [*_TIME_UNITS.values(), *(10**n * _TIME_UNITS["year"] for n in range(1, 7))]
_ROUND_TIMES += [1e-2, 0.1, 10, 600, 21_600, 10 * 86_400, 100 * 86_400]
_MARKERS = "osD^vP<>*"
_RC = {
    "font.size": 9,
    "font.sans-serif": ["DejaVu Sans", "Helvetica", "Arial"],
    "text.parse_math": False,  # users' labels may hold dollar signs
    "text.color": INK,
    "axes.edgecolor": MUTED,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.grid": True,
    "axes.axisbelow": True,
    "grid.color": "#eceef1",
    "xtick.color": MUTED,
    "ytick.color": MUTED,
    "lines.linewidth": 1.6,
    "lines.markersize": 5,
    "legend.frameon": False,
    "legend.fontsize": 8.5,
    "svg.fonttype": "none",
    "svg.hashsalt": "daqubench",
    "pdf.fonttype": 42,  # TrueType, since publishers refuse Type 3
}
_UNDATED: dict[str, dict[str, None]] = {
    "pdf": {"CreationDate": None},
    "svg": {"Date": None},
    "png": {},
}

#: Keyword arguments for matplotlib.
Look = dict[str, Any]

P = ParamSpec("P")
T = TypeVar("T")


def styled(draw: Callable[P, T]) -> Callable[P, T]:
    """Runs `draw` under our settings, whatever the user's matplotlibrc says."""

    @functools.wraps(draw)
    def wrapper(*args: P.args, **kwargs: P.kwargs) -> T:
        with matplotlib.style.context(["default", _RC]):
            return draw(*args, **kwargs)

    return wrapper


@styled
def render(figure: Figure, suffix: str) -> bytes:
    """The figure as a `pdf`, `svg` or `png` file."""
    file = io.BytesIO()
    with warnings.catch_warnings():
        # A label in a script that the font lacks is still right in SVG and in the tables.
        warnings.filterwarnings("ignore", message="Glyph .* missing|.* does not support .*natively")
        figure.savefig(file, format=suffix, dpi=200, metadata=_UNDATED[suffix])
    return file.getvalue()


def looks(names: Iterable[str]) -> dict[str, Look]:
    """A colour and a marker for each name. No pair repeats within 72 names."""
    return {
        name: {"color": COLOURS[index % len(COLOURS)], "marker": _MARKERS[index % len(_MARKERS)]}
        for index, name in enumerate(dict.fromkeys(names))
    }


def key(**look: Any) -> Line2D:
    """A legend's entry that stands for no line in particular."""
    return Line2D([], [], **look)


def canvas(
    width: float,
    legend: Mapping[str, Artist],
    height: float | None = None,
    left: float = 0.72,
    right: float = 0.25,
) -> tuple[Figure, Axes]:
    """Axes of this height, above a legend that takes as much room as it needs.

    Margins are worked out in inches. A layout engine would be slower, and would move the axes a
    little each time the figure is saved.
    """
    height = height or min(3.4, 0.72 * width)
    names = [wrapped(name, width - _HANDLE - 0.1) for name in legend]
    columns = _columns(names, width)
    rows = math.ceil(len(names) / columns)
    extra_lines = sum(name.count("\n") for name in names)
    below = 0.55 + (rows + extra_lines) * LINE + 0.1 * bool(names)
    total = below + height + 0.12

    figure = Figure(figsize=(width, total))
    axes = figure.add_axes(
        (left / width, below / total, 1 - (left + right) / width, height / total)
    )
    if names:
        figure.legend(
            list(legend.values()),
            [f" {name}" for name in names],  # matplotlib hides names that begin with "_"
            loc="upper center",
            bbox_to_anchor=(0.5, (below - 0.5) / total),
            ncols=columns,
            handlelength=2.4,
            handletextpad=0.3,
            columnspacing=1.4,
        )
    return figure, axes


def _columns(names: list[str], width: float) -> int:
    """The most columns in which these legend entries fit, filled as matplotlib fills them."""
    lengths = [max(map(len, name.splitlines()), default=0) for name in names]
    for columns in range(len(names), 1, -1):
        longest = sum(column.max() for column in np.array_split(lengths, columns))
        if longest * CHARACTER + columns * _HANDLE <= width - 0.1:
            return math.ceil(len(names) / math.ceil(len(names) / columns))
    return 1


def wrapped(name: str, inches: float) -> str:
    return textwrap.fill(name, max(8, int(inches / CHARACTER)), max_lines=4, placeholder="…")


def log_ticks(axis: Axis, write: Callable[[float], str]) -> None:
    """Plain labels for a log axis, as many as fit. Call it once the limits are known."""
    low, high = axis.get_view_interval()
    decades = math.log10(high / low)
    across, up = (pixels / axis.axes.figure.dpi for pixels in axis.axes.bbox.size)
    room = across / 0.75 if axis is axis.axes.xaxis else up / 0.35
    steps = (1, 2, 5) if 3.3 * decades <= room else (1, 3) if 2 * decades <= room else (1,)
    axis.set_major_locator(LogLocator(subs=steps, numticks=max(3, int(room) + 2)))
    axis.set_major_formatter(FuncFormatter(lambda value, _: write(value)))
    axis.set_minor_locator(NullLocator())


def time_ticks(axis: Axis) -> None:
    """Ticks for a log axis of seconds, at times that people think in and far enough apart."""
    low, high = axis.get_view_interval()
    apart = (high / low) ** (0.8 * axis.axes.figure.dpi / axis.axes.bbox.width)
    ticks: list[float] = []
    for time in [factor * time for factor in (1, 3) for time in _ROUND_TIMES]:
        if low <= time <= high and all(max(time / t, t / time) >= apart for t in ticks):
            ticks.append(time)
    axis.set_ticks(sorted(ticks), list(map(time_tick, sorted(ticks))))


def log_limits(values: Iterable[float], margin: float = 1.3) -> tuple[float, float]:
    """Limits that hold the positive values, and that span a decade so as to hold a tick."""
    usable = [value for value in values if 0 < value < math.inf] or [1.0]
    low, high = min(usable) / margin, max(usable) * margin
    widen = max(1.0, math.sqrt(10 * low / high))
    return low / widen, high * widen


def bit_tick(value: float) -> str:
    size, unit = text.bit_unit(value)
    return f"{value / size:g} {unit}"


def time_tick(seconds: float) -> str:
    unit = next((unit for unit, size in _TIME_UNITS.items() if seconds >= 0.999 * size), "µs")
    amount = seconds / _TIME_UNITS.get(unit, 1e-6)
    return f"{amount:,g} {unit}{'s' * (unit in ('day', 'year') and amount > 1)}"


def plain_tick(value: float) -> str:
    if 1e-3 <= value < 1e6:
        return f"{value:,g}"
    mantissa, exponent = f"{value:.0e}".split("e")
    return f"{mantissa}e{int(exponent)}"
