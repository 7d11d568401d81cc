"""The figures of runs that sweep a size: the model's, or the horizon's."""

from collections.abc import Iterable

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from results.analysis.sweeps import crossings, log_slope
from results.plots import style
from results.presentation import text
from results.presentation.table import labels

_BOUND: style.Look = {"linestyle": "--", "linewidth": 1.1}


@style.styled
def crossover(contests: pd.DataFrame) -> Figure:
    """The best real data method's bits over the best real gradient method's, against h/d."""
    looks, passes = style.looks(contests["data_set"]), crossings(contests)
    legend = {text.printable(name): look for name, look in looks.items()}
    if passes:
        legend["where they cross"] = style.GUIDE
    titles = {"xlabel": "Model size over sample size, h/d", "ylabel": "Data bits ÷ gradient bits"}
    figure, axes = style.canvas(legend, **titles)
    _log_log(axes, contests["h_over_d"], [*contests["ratio"], 0.4, 2.5])
    axes.axhline(1, color=style.INK, linewidth=1)
    corner: style.Look = {"transform": axes.transAxes, "color": style.MUTED, "style": "italic"}
    axes.text(0.98, 0.97, "gradients are cheaper", ha="right", va="top", **corner)
    axes.text(0.02, 0.03, "data is cheaper", ha="left", va="bottom", **corner)
    for name, line in contests.dropna(subset="ratio").groupby("data_set"):
        axes.plot(line["h_over_d"], line["ratio"], markersize=7, **looks[name])
    for name, shape in passes.items():
        axes.axvline(shape, **style.GUIDE | {"color": looks[name]["color"]})
    return figure


@style.styled
def convergence(points: pd.DataFrame) -> Figure:
    """One workload's final error against the horizon, with the theorems' bounds."""
    looks = style.looks(points["family"])
    legend = dict(zip(labels(points, "family"), map(looks.get, points["family"]), strict=True))
    if points["bound"].notna().any():
        legend["the theorem's bound"] = _BOUND | {"color": style.MUTED}
    titles = {"xlabel": "Rounds, n", "ylabel": points["quantity"].iloc[0].capitalize()}
    figure, axes = style.canvas(legend | {"1/√n": style.GUIDE}, 3.4, **titles)
    horizons = points["n"].agg(["min", "max"])
    start = points.loc[points["n"] == horizons["min"], "error"].min() / 2
    guide = start * (horizons["min"] / horizons) ** 0.5
    heights = [*points["error_min"], *points["error_max"], *points["bound"], *guide]
    _log_log(axes, points["n"], heights)
    axes.plot(horizons, guide, **style.GUIDE)
    for family, line in points.groupby("family"):
        colour, band = looks[family]["color"], (line["error_min"], line["error_max"])
        axes.fill_between(line["n"], *band, color=colour, alpha=0.14, linewidth=0)
        axes.plot(line["n"], line["error"], **looks[family])
        axes.plot(line["n"], line["bound"], color=colour, **_BOUND)
    return figure


@style.styled
def bits_against_model_size(rows: pd.DataFrame) -> Figure:
    """Uplink bits a sample against h, on the workloads of one problem."""
    looks, legend, lines = style.looks(rows["family"]), {}, rows.groupby("family", sort=False)
    for family, line in lines:
        slope = log_slope(line["model_dim"], line["bits_per_sample"])
        legend[f"{labels(line, 'family')[0]} (slope {slope:z.2f})"] = looks[family]
    figure, axes = style.canvas(legend, 3.4, xlabel="Parameters, h", ylabel="Uplink bits a sample")
    _log_log(axes, rows["model_dim"], rows["bits_per_sample"])
    for family, line in lines:
        axes.plot(line["model_dim"], line["bits_per_sample"], **looks[family])
    return figure


def _log_log(axes: Axes, across: Iterable[float], up: Iterable[float]) -> None:
    style.log_axis(axes.xaxis, across, style.plain_tick)
    style.log_axis(axes.yaxis, up, style.plain_tick)
