"""The figures of runs that sweep a size: the model's, or the horizon's."""

import numpy as np
import pandas as pd
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from results.analysis.sweeps import KINDS, crossings, growth_with_model, log_slope
from results.plots import style
from results.presentation import text
from results.presentation.findings import Crossover, Theory
from results.presentation.table import labels

_GREY: style.Look = {"color": style.MUTED, "linestyle": "none", "markersize": 7}
_GUIDE: style.Look = {"color": style.MUTED, "linestyle": ":", "linewidth": 1.3}


@style.styled
def crossover(sweep: Crossover, width: float = style.WIDE) -> Figure:
    """The best real data method's bits over the best real gradient method's, against h/d."""
    rows = sweep.contests
    looks = style.looks(rows["data_set"])
    passes = crossings(rows)
    hollow = rows["data_idealized"] | rows["gradient_idealized"]
    some_missed = pd.concat(
        [rows[f"{kind}_reached"] < rows[f"{kind}_seeds"] for kind in KINDS], axis=1
    ).any(axis=1)
    legend: dict[str, Artist] = {
        text.printable(name): style.key(**look) for name, look in looks.items()
    }
    marks = {
        "where they cross": (bool(passes), _GUIDE),
        "with an idealized method": (hollow.any(), _GREY | {"marker": "o", "mfc": "white"}),
        "some seeds missed": (some_missed.any(), _GREY | {"marker": "x"}),
    }
    legend |= {name: style.key(**look) for name, (occurs, look) in marks.items() if occurs}

    low, high = style.log_limits([*rows["ratio"], *rows["ideal_ratio"], 0.5, 2], margin=2)
    # A workload where one kind never arrived has no ratio, so it sits at the winner's edge.
    edges = {"gradient": (high, "^", "no data method"), "data": (low, "v", "no gradient method")}
    edges[""] = (1, "X", "no method")
    no_ratio = rows[rows["ratio"].isna() & rows["winner"].ne("undecided")]
    arrived = no_ratio["data_bits"].notna(), no_ratio["gradient_bits"].notna()
    no_ratio = no_ratio.assign(edge=np.select(arrived, KINDS, ""))
    for edge in no_ratio["edge"].unique():
        _, marker, who = edges[edge]
        legend[f"{who} reached the target"] = style.key(marker=marker, **_GREY)

    figure, axes = style.canvas(width, legend)
    _log_log(axes, style.log_limits(rows["h_over_d"], 1.6), (low, high))
    axes.set(xlabel="Model size over sample size, h/d", ylabel="Data bits ÷ gradient bits")
    axes.axhline(1, color=style.INK, linewidth=1)
    axes.axhspan(low, 1, color=style.KIND_COLOURS["data"], alpha=0.06, linewidth=0)
    corner: style.Look = {"transform": axes.transAxes, "color": style.MUTED, "style": "italic"}
    axes.text(0.98, 0.97, "gradients are cheaper", ha="right", va="top", **corner)
    axes.text(0.02, 0.03, "data is cheaper", ha="left", va="bottom", **corner)
    for name, line in rows[rows["ratio"].notna()].groupby("data_set"):
        axes.plot(line["h_over_d"], line["ratio"], markersize=7, **looks[name])
    for name, ideal in rows[hollow].groupby("data_set"):
        axes.plot(
            ideal["h_over_d"], ideal["ideal_ratio"], ms=7, ls="none", mfc="white", **looks[name]
        )
    axes.plot(*rows.loc[some_missed, ["h_over_d", "ratio"]].T.values, "x", ms=12, color=style.INK)
    for name, shape in passes.items():
        axes.axvline(shape, **_GUIDE | {"color": looks[name]["color"]})
    for row in no_ratio.itertuples():
        height, marker, _ = edges[row.edge]
        colour = looks[row.data_set]["color"]
        axes.plot(row.h_over_d, height, marker, ms=9, color=colour, clip_on=False, zorder=3)
    return figure


@style.styled
def convergence(theory: Theory, workload: str, width: float = style.WIDE) -> Figure:
    """One workload's final error against the horizon, with the theorems' bounds."""
    points = theory.points[theory.points["workload"] == workload]
    lines = theory.lines[theory.lines["workload"] == workload]
    looks = style.looks(lines["family"])
    legend: dict[str, Artist] = {}
    for name, row in zip(labels(lines, "family"), lines.itertuples(), strict=True):
        legend[text.with_mishaps(name, row)] = style.key(**looks[row.family])
    if points["bound"].notna().any():
        legend["the theorem's bound"] = style.key(color=style.MUTED, linestyle="--", linewidth=1.1)
    legend["1/√n"] = style.key(**_GUIDE)

    figure, axes = style.canvas(width, legend, height=min(2.9, 0.72 * width))
    measured = points[points["error"] > 0]
    horizons = measured["n"].agg(["min", "max"])
    start = measured.loc[measured["n"] == horizons["min"], "error"].min() / 2
    guide = start * (horizons["min"] / horizons) ** 0.5
    heights = [*points["error_min"], *points["error_max"], *points["bound"], *guide]
    _log_log(axes, style.log_limits(points["n"]), style.log_limits(heights))
    axes.set(xlabel="Rounds, n", ylabel=points["quantity"].iloc[0].capitalize())
    axes.plot(horizons, guide, **_GUIDE)
    for family, line in measured.groupby("family"):
        colour = looks[family]["color"]
        band = (line["error_min"], line["error_max"])
        axes.fill_between(line["n"], *band, color=colour, alpha=0.14, linewidth=0)
        axes.plot(line["n"], line["error"], **looks[family])
        axes.plot(line["n"], line["bound"], color=colour, linestyle="--", linewidth=1.1)
    return figure


@style.styled
def bits_against_model_size(theory: Theory, problem: str, width: float = style.WIDE) -> Figure:
    """Uplink bits a sample against h, on the workloads whose `workload.name` is `problem`."""
    rows = growth_with_model(theory.lines)
    rows = rows[rows["problem"] == problem]
    looks = style.looks(rows["family"])
    lines = dict(list(rows.groupby("family", sort=False)))
    legend = {}
    for family, line in lines.items():
        slope = log_slope(line["model_dim"], line["bits_per_sample"])
        legend[f"{labels(line, 'family')[0]} (slope {slope:z.2f})"] = style.key(**looks[family])
    figure, axes = style.canvas(width, legend, height=min(2.9, 0.72 * width))
    _log_log(axes, style.log_limits(rows["model_dim"]), style.log_limits(rows["bits_per_sample"]))
    axes.set(xlabel="Parameters, h", ylabel="Uplink bits a sample")
    for family, line in lines.items():
        axes.plot(line["model_dim"], line["bits_per_sample"], **looks[family])
    return figure


def _log_log(axes: Axes, across: tuple[float, float], up: tuple[float, float]) -> None:
    axes.set(xscale="log", yscale="log", xlim=across, ylim=up)
    style.log_ticks(axes.xaxis, style.plain_tick)
    style.log_ticks(axes.yaxis, style.plain_tick)
