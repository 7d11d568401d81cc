"""What all figures share: colours, axes, legends, and bytes that never vary."""

import io
import math
import re
import textwrap
import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from itertools import cycle
from typing import Any

import matplotlib.style
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import LogLocator, NullLocator

WIDTH = 7.5  # inches

#: For colour-blind readers: Okabe and Ito's palette without its faint yellow, and then Paul Tol's.
COLOURS = ["#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#222222", "#882255"]
COLOURS += ["#332288", "#999933", "#888888", "#44AA99", "#AA4499"]
INK, MUTED, FAINT = "#222222", "#5c6670", "#d5d9de"

#: Keyword arguments for matplotlib.
Look = dict[str, Any]
GUIDE: Look = {"color": MUTED, "linewidth": 1.1, "linestyle": ":"}

_LINE = 0.19  # inches of a line of small text
_LEGEND_CHARACTERS = 104  # that fit side by side, of which an entry's mark takes 9
_NEEDLESS_ZEROS = re.compile(r"(\.\d*[1-9])0+\b|\.0+\b")
_MARKERS = "osD^vP<>*"
_RC = {
    "font.size": 9,
    "font.sans-serif": ["DejaVu Sans", "Helvetica", "Arial"],
    "text.parse_math": False,  # users' labels may hold dollar signs
    "axes.edgecolor": MUTED,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.grid": True,
    "axes.axisbelow": True,
    "grid.color": "#eceef1",
    "lines.markersize": 5,
    "legend.frameon": False,
    "svg.fonttype": "none",
    "svg.hashsalt": "daqubench",
    "pdf.fonttype": 42,  # TrueType, since publishers refuse Type 3
}
_UNDATED: dict[str, Any] = {"pdf": {"CreationDate": None}, "svg": {"Date": None}, "png": {}}


@contextmanager
def styled() -> Iterator[None]:
    """Our settings, whatever the user's matplotlibrc says."""
    with matplotlib.style.context(["default", _RC]), warnings.catch_warnings():
        # A label in a script that the font lacks is still right in SVG and in the tables.
        warnings.filterwarnings("ignore", "Glyph .* missing|.* does not support .*natively")
        yield


@styled()
def render(figure: Figure, suffix: str) -> bytes:
    """The figure as a `pdf`, `svg` or `png` file."""
    file = io.BytesIO()
    figure.savefig(file, format=suffix, dpi=200, metadata=_UNDATED[suffix])
    figure.set_layout_engine(None)  # Its other formats keep this layout, which saves time.
    return file.getvalue()


def looks(names: Iterable[str]) -> dict[str, Look]:
    """A colour and a marker for each name. No pair repeats within 117 names."""
    dealt = zip(dict.fromkeys(names), cycle(COLOURS), cycle(_MARKERS))
    return {name: {"color": colour, "marker": marker} for name, colour, marker in dealt}


def canvas(legend: Mapping[str, Look], height: float = 3.9, **settings: Any) -> tuple[Figure, Axes]:
    """Axes with these settings, above a legend that takes as much room as it needs."""
    names = [wrapped(f" {name}", 90) for name in legend]  # matplotlib hides a name such as "_a"
    columns = max(1, _LEGEND_CHARACTERS // (9 + max(map(len, names), default=0)))
    lines = math.ceil(len(names) / columns) + "".join(names).count("\n")
    figure = Figure(figsize=(WIDTH, height + _LINE * lines), layout="constrained")
    if legend:
        keys = [Line2D([], [], **look) for look in legend.values()]
        figure.legend(keys, names, loc="outside lower center", ncols=columns)
    return figure, figure.add_subplot(**settings)


def wrapped(name: str, characters: int) -> str:
    return textwrap.fill(name, characters, max_lines=3, placeholder="…")


def log_axis(
    axis: Axis, values: Iterable[float], write: Callable[[float], str] = "{:,g}".format
) -> None:
    """Makes it logarithmic, with plain labels, and wide enough for the values and for a tick."""
    usable = [value for value in values if 0 < value < math.inf] or [1.0]
    margin = max(1.3, math.sqrt(10 * min(usable) / max(usable)))
    low, high = min(usable) / margin, max(usable) * margin
    name = "x" if axis is axis.axes.xaxis else "y"
    axis.axes.set(**{f"{name}scale": "log", f"{name}lim": (low, high)})
    axis.set_major_locator(LogLocator(subs=(1, 3) if high < 500 * low else (1,), numticks=9))
    axis.set_major_formatter(lambda value, _: _NEEDLESS_ZEROS.sub(r"\1", write(value)))
    axis.set_minor_locator(NullLocator())
