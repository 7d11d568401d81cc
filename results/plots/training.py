"""The figures of one workload: its score against its cost, or its error against the horizon."""

from collections.abc import Mapping, Sequence

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from results.analysis import plans, tradeoff
from results.analysis.targets import FREE, SETTING, signed
from results.links import DAY
from results.plots import style
from results.plots.rows import log_points
from results.presentation import text
from results.presentation.findings import Comparison
from results.presentation.table import labels

_LINES = {"gradient": (0, (4, 1.5)), "features": (0, (6, 1.2, 1, 1.2))}
_TARGET: style.Look = style.GUIDE | {"linestyle": "-."}
_DOTS: list[style.Look] = [{"linestyle": (0, (length, 2))} for length in (1, 3, 6, 10)]
_FRONTIER: style.Look = {"color": style.INK, "linewidth": 5, "alpha": 0.13}
_BOUND: style.Look = {"linestyle": "--", "linewidth": 1.1}
_RING: style.Look = {"marker": "o", "ms": 13, "mfc": "none", "color": style.INK, "ls": "none"}
_SECONDS = {"days": DAY, "airtime": 1}  # in the unit of each cost that is a time
_ROUND_TIMES = (1e-3, 0.01, 0.1, 1, 10, 60, 600, 3600, 21_600, DAY, 10 * DAY, 100 * DAY)


def _tick_round_times(axes: Axes, unit: float) -> None:
    """A power of ten of days is no round time. A narrow axis keeps its ticks."""
    low, high = axes.get_xlim()
    times = [*_ROUND_TIMES, *(365.25 * DAY * 10**power for power in range(4))]
    ticks = [time / unit for time in times if low <= time / unit <= high]
    if len(ticks) > 1:
        axes.set_xticks(ticks[:: 1 + len(ticks) // 10])


@style.styled()
def curve(comparison: Comparison) -> Figure:
    """A line through each method's front, in its band, and a level line for what costs nothing."""
    rows, chosen = comparison.plans, comparison.summary.dropna(subset="plan")
    looks, best, fronts = looks_of(chosen), rows[rows["recommended"]], plans.curves(rows)
    legend = _legend(chosen, looks) | {f"recommended: plan {plan}": _RING for plan in best["plan"]}
    free = comparison.summary.iloc[0][list(FREE)].dropna()
    for (column, score), dots in zip(free.items(), _DOTS, strict=False):
        legend[f"{FREE[column]}: {text.score(comparison.metric, score)}"] = style.GUIDE | dots
    figure, axes = _axes(comparison, legend, rows["score"], height=4.6)
    style.log_axis(axes.xaxis, rows["cost"], comparison.amount)
    if comparison.question.cost in _SECONDS:
        _tick_round_times(axes, _SECONDS[comparison.question.cost])
    axes.set_xlabel(comparison.cost_name[0].upper() + comparison.cost_name[1:])
    for row in chosen[chosen["family"].isin(fronts)][::-1].itertuples():  # the best on top
        front, look = fronts[row.family], looks[row.label]
        x, band = front["cost"], (front["score_low"], front["score_high"])
        alpha = 0.16 if row.recommended else min(0.11, 0.5 / len(fronts))
        axes.fill_between(x, *band, color=look["color"], alpha=alpha, linewidth=4 * (len(x) == 1))
        axes.plot(x, front["score"], markersize=4.5, **look)
    axes.plot(best["cost"], best["score"], **_RING)
    # A constant guess, far below, must not flatten the curves. A level among them or beyond shows.
    low, high = sorted(axes.get_ylim())
    for score, dots in zip(free, _DOTS, strict=False):
        if low < score < high or (signed(score - rows["score"], rows) >= 0).any():
            axes.axhline(score, **style.GUIDE | dots)
    return figure


@style.styled()
def learning_curves(comparison: Comparison, only: Sequence[str] | None = None) -> Figure:
    """The score against cumulative bits. Labels outside `only` are drawn in grey."""
    rows, column, question = comparison.summary, f"test_{comparison.metric}", comparison.question
    points = tradeoff.mean_curves(question.curves.merge(rows[SETTING]), question.trials)
    points = points[(points["bits"] > 0) & (points[column].abs() < float("inf"))]
    shown = rows[(rows["seeds"] > 0) & rows["label"].isin(only or rows["label"])]
    looks, best = looks_of(rows), tradeoff.frontier(points, question.aims)
    legend = _legend(shown, looks) | {"the best for each budget": _FRONTIER}
    figure, axes = _axes(comparison, legend, points[column])
    style.log_axis(axes.xaxis, points["bits"], text.bits)
    axes.set_xlabel(f"Bits so far ({comparison.counted})")
    axes.step(best["bits"], best[column], where="post", zorder=1, **_FRONTIER)
    for _, line in points.groupby("label"):
        axes.plot(line["bits"], line[column], color=style.FAINT, linewidth=1, zorder=1)
    for label in shown["label"][::-1]:  # the best last, so that it lies on top
        line, look = points[points["label"] == label], looks[label]
        whole, band = line[line["whole"]], (line[f"{column}_min"], line[f"{column}_max"])
        axes.fill_between(line["bits"], *band, color=look["color"], alpha=0.16, linewidth=0)
        axes.plot(whole["bits"], whole[column], markevery=max(1, len(whole) // 8), **look)
    return figure


def bits_to_target(comparison: Comparison) -> Figure:
    """The bits to the target, with whiskers over the seeds and the downlink beside."""
    captions = []
    for row in comparison.summary.itertuples():
        parts = {
            "≤ ": row.upper_bound,
            text.bits(row.bits): True,
            f" ({row.reached}/{row.seeds})": row.reached < row.seeds,
            f"\ndownlink {text.bits(row.downlink_bits)}": True,
            f"\nsetup {text.bits(row.setup_bits)}": pd.notna(row.pretrained),
        }
        why_not = text.mishaps(row) or "missed"
        captions.append("".join(text.those(parts)) if row.reached else why_not)
    title = f"Bits {comparison.aim} ({comparison.counted})"
    return log_points(comparison.summary, "bits", captions, title)


def looks_of(rows: pd.DataFrame) -> dict[str, style.Look]:
    """By label, a look for all figures. A kind has its line, and idealized markers are hollow."""
    looks = style.looks(rows["label"])
    for row in rows.itertuples():
        looks[row.label]["linestyle"] = _LINES.get(row.kind, "-")
        if row.idealized:
            looks[row.label]["markerfacecolor"] = "white"
    return looks


def _legend(rows: pd.DataFrame, looks: Mapping[str, style.Look]) -> dict[str, style.Look]:
    legend = {}
    for row in rows.itertuples():
        remarks = text.mishaps(row, ("not feasible", pd.notna(row.obstacle)))
        legend[f"{row.shown} ({remarks})".removesuffix(" ()")] = looks[row.label]
    return legend


def _axes(
    comparison: Comparison, legend: dict[str, style.Look], scores: pd.Series, height: float = 3.9
) -> tuple[Figure, Axes]:
    """Axes that hold these test scores, with the target."""
    if comparison.has_target:
        legend = legend | {"target": _TARGET}
    figure, axes = style.canvas(legend, height)
    axes.set_ylabel(f"Test {text.metric_name(comparison.metric)}")
    if comparison.metric != "loss":
        axes.yaxis.set_major_locator(MaxNLocator("auto", steps=[1, 2, 5, 10]))
        axes.yaxis.set_major_formatter(lambda share, _: f"{round(100 * share, 6):zg}%")
    elif (scores > 0).all() and scores.max() > 5 * scores.min():
        # A loss that blows up must not flatten the curves that matter.
        sane = [*scores.clip(upper=1e3 * scores.median()), comparison.target]
        style.log_axis(axes.yaxis, sane)
    if comparison.has_target:
        axes.axhline(comparison.target, zorder=1.5, **_TARGET)
    return figure, axes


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
