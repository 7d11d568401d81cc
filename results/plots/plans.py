"""The curve of a search: each method's test score against its cost."""

from matplotlib.artist import Artist
from matplotlib.figure import Figure

from results.analysis import plans
from results.analysis.targets import FREE
from results.links import DAY
from results.plots import style
from results.plots.training import looks_of, quality_axes
from results.presentation import text
from results.presentation.findings import Comparison

_RING: style.Look = {"marker": "o", "ms": 13, "mfc": "none", "color": style.INK, "ls": "none"}
_FREE: style.Look = {"color": style.MUTED, "linewidth": 1, "linestyle": ":"}


@style.styled
def curve(comparison: Comparison, width: float = style.WIDE) -> Figure:
    """A line through each method's front, in its band, and a level line for what costs nothing."""
    fronts, looks = plans.curves(comparison.plans.sort_index()), looks_of(comparison)
    chosen = comparison.summary[comparison.summary["plan"].notna()].set_index("family")
    looks = {family: looks[chosen.at[family, "label"]] for family in fronts}
    legend: dict[str, Artist] = {
        chosen.at[family, "shown"]: style.key(**look) for family, look in looks.items()
    }
    best = comparison.plans[comparison.plans["recommended"]]
    legend |= {f"recommended: plan {plan}": style.key(**_RING) for plan in best["plan"]}
    scale = DAY if comparison.question.cost == "days" else 1
    costs = scale * comparison.plans["cost"]
    figure, axes = quality_axes(comparison, width, legend, costs, comparison.plans["score"], 4.2)
    axes.set_xlabel(comparison.cost_name[0].upper() + comparison.cost_name[1:])
    if comparison.question.cost == "energy":
        style.log_ticks(axes.xaxis, text.joules)
    elif comparison.question.cost != "bits":
        style.time_ticks(axes.xaxis)

    for family, front in reversed(fronts.items()):  # the best last, so that it lies on top
        x, look = scale * front["cost"], looks[family]
        band = front["score_low"], front["score_high"]
        axes.fill_between(x, *band, color=look["color"], alpha=0.11, linewidth=0)
        if len(front) == 1:
            axes.vlines(x, *band, color=look["color"], alpha=0.3, linewidth=5)
        axes.plot(x, front["score"], markersize=4.5, **look)
    axes.plot(scale * best["cost"], best["score"], **_RING)

    free = comparison.summary.iloc[0][list(FREE)].dropna().astype(float)
    if comparison.metric == "loss":
        low, high = axes.get_ylim()
        axes.set_ylim(min([low, *free[free > 0] / 1.1]), high)
        style.log_ticks(axes.yaxis, style.plain_tick)
    for column, score in free.items():
        axes.axhline(score, **_FREE)
        axes.annotate(
            f"{FREE[column]}, on no bits",
            (0.01, score),
            xycoords=("axes fraction", "data"),
            va="bottom",
            color=style.MUTED,
            fontsize=8,
            annotation_clip=True,
        )
    return figure
