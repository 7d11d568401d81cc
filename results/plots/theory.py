"""The figure of a run that sweeps the horizon."""

import pandas as pd
from matplotlib.figure import Figure

from results.plots import style
from results.presentation.table import labels

_BOUND: style.Look = {"linestyle": "--", "linewidth": 1.1}


@style.styled()
def convergence(points: pd.DataFrame) -> Figure:
    """One workload's final error against the horizon, with the theorems' bounds."""
    looks = style.looks(points["family"])
    legend = dict(zip(labels(points, "family"), points["family"].map(looks), strict=True))
    if points["bound"].notna().any():
        legend["the theorem's bound"] = _BOUND | {"color": style.MUTED}
    titles = {"xlabel": "Rounds, n", "ylabel": points["quantity"].iloc[0].capitalize()}
    figure, axes = style.canvas(legend | {"1/√n": style.GUIDE}, 3.4, **titles)
    horizons = points["n"].agg(["min", "max"])
    start = points.loc[points["n"] == horizons["min"], "error"].min() / 2
    guide = start * (horizons["min"] / horizons) ** 0.5
    style.log_axis(axes.xaxis, points["n"])
    style.log_axis(axes.yaxis, [*points[["error_min", "error_max", "bound"]].stack(), *guide])
    axes.plot(horizons, guide, **style.GUIDE)
    for family, line in points.groupby("family"):
        colour, band = looks[family]["color"], (line["error_min"], line["error_max"])
        axes.fill_between(line["n"], *band, color=colour, alpha=0.14, linewidth=0)
        axes.plot(line["n"], line["error"], **looks[family])
        axes.plot(line["n"], line["bound"], color=colour, **_BOUND)
    return figure
