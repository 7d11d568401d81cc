"""The figures of one workload: its score against its cost."""

from collections.abc import Mapping, Sequence

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, PercentFormatter

from results.analysis import plans, tradeoff
from results.analysis.targets import FREE
from results.links import DAY
from results.plots import style
from results.plots.rows import log_points
from results.presentation import text
from results.presentation.findings import Comparison

_LINES = {"gradient": (0, (4, 1.5)), "features": (0, (6, 1.2, 1, 1.2))}
_TARGET: style.Look = style.GUIDE | {"linestyle": "-."}
_RING: style.Look = {"marker": "o", "ms": 13, "mfc": "none", "color": style.INK, "ls": "none"}


@style.styled
def curve(comparison: Comparison) -> Figure:
    """A line through each method's front, in its band, and a level line for what costs nothing."""
    rows, cost = comparison.plans, comparison.question.cost
    chosen = comparison.summary.dropna(subset="plan")
    looks = _looks(chosen)
    best, scale = rows[rows["recommended"]], {"days": DAY}.get(cost, 1)
    legend = _legend(chosen, looks) | {f"recommended: plan {plan}": _RING for plan in best["plan"]}
    figure, axes = _axes(comparison, legend, rows["score"], height=4.6)
    ticks = {"bits": style.bit_tick, "energy": text.joules}
    style.log_axis(axes.xaxis, scale * rows["cost"], ticks.get(cost, style.time_tick))
    axes.set_xlabel(comparison.cost_name[0].upper() + comparison.cost_name[1:])
    fronts = plans.curves(rows)
    for row in chosen[chosen["family"].isin(fronts)][::-1].itertuples():  # the best on top
        front, look = fronts[row.family], looks[row.label]
        x, band = scale * front["cost"], (front["score_low"], front["score_high"])
        axes.fill_between(x, *band, color=look["color"], alpha=0.11, linewidth=4 * (len(x) == 1))
        axes.plot(x, front["score"], markersize=4.5, **look)
    axes.plot(scale * best["cost"], best["score"], **_RING)
    for column, score in comparison.summary.iloc[0][list(FREE)].dropna().items():
        axes.axhline(score, **style.GUIDE)
        place: style.Look = {"xycoords": axes.get_yaxis_transform(), "annotation_clip": True}
        axes.annotate(FREE[column], (0.99, score), ha="right", va="bottom", c=style.MUTED, **place)
    return figure


@style.styled
def learning_curves(comparison: Comparison, only: Sequence[str] | None = None) -> Figure:
    """The score against cumulative bits. Labels outside `only` are drawn in grey."""
    rows, column = comparison.summary, f"test_{comparison.metric}"
    shown = rows[(rows["seeds"] > 0) & rows["label"].isin(only or rows["label"])]
    looks = _looks(rows)
    figure, axes, points = _grey_curves(comparison, _legend(shown, looks))
    for label in shown["label"][::-1]:  # the best last, so that it lies on top
        line, look = points[points["label"] == label], looks[label]
        whole, band = line[line["whole"]], (line[f"{column}_min"], line[f"{column}_max"])
        axes.fill_between(line["bits"], *band, color=look["color"], alpha=0.16, linewidth=0)
        axes.plot(whole["bits"], whole[column], markevery=max(1, len(whole) // 8), **look)
    return figure


@style.styled
def frontier(comparison: Comparison) -> Figure:
    """The best score that each budget buys, and the setting that gives it."""
    rows, column = comparison.summary, f"test_{comparison.metric}"
    best = tradeoff.frontier(comparison.curves, comparison.trials, comparison.question.weight)
    looks = {label: look | {"linestyle": "none"} for label, look in _looks(rows).items()}
    legend = _legend(rows[rows["label"].isin(best["label"])], looks)
    figure, axes, _ = _grey_curves(comparison, legend)
    axes.step(best["bits"], best[column], where="post", color=style.INK, linewidth=1.1)
    for label, points in best.groupby("label"):
        axes.plot(points["bits"], points[column], markersize=6, **looks[label])
    return figure


def bits_to_target(comparison: Comparison) -> Figure:
    """The bits to the target, with whiskers over the seeds and the downlink beside."""
    captions = []
    for row in comparison.summary.itertuples():
        parts = {
            f"{'≤ ' * row.upper_bound}{text.bits(row.bits)}": True,
            f" ({row.reached}/{row.seeds})": row.reached < row.seeds,
            f"\ndownlink {text.bits(row.downlink_bits)}": True,
            f"\nsetup {text.bits(row.setup_bits)}": comparison.is_pretrained,
        }
        why_not = ", ".join(text.mishaps(row)) or "missed"
        captions.append("".join(text.those(parts)) if row.reached else why_not)
    title = f"Bits {comparison.aim} ({comparison.counted})"
    return log_points(comparison.summary, "bits", captions, title)


def shares_sent(comparison: Comparison) -> pd.DataFrame:
    """The mean curves of methods that hold samples back, with each interval's `share`."""
    summary, points = comparison.summary, comparison.mean_curves
    data_methods = summary.loc[summary["kind"].isin(["data", "features"]), "label"]
    points = points[points["whole"] & points["label"].isin(data_methods)]
    totals = points[["samples_sent", "samples_seen"]]
    added = totals.groupby(points["label"]).diff().fillna(totals)
    points = points.assign(share=added["samples_sent"] / added["samples_seen"])
    return points[points.groupby("label")["share"].transform("min") < 1]


@style.styled
def samples_sent(comparison: Comparison) -> Figure:
    """The share of visited samples that nodes send, as training goes on."""
    rows, points, looks = comparison.summary, shares_sent(comparison), _looks(comparison.summary)
    legend = _legend(rows[rows["label"].isin(points["label"])], looks)
    figure, axes = style.canvas(legend, 2.9, xlabel="Epoch", ylabel="Samples sent", ylim=(0, 1.04))
    for label, line in points.groupby("label"):
        axes.plot(line["epoch"], line["share"], markevery=max(1, len(line) // 10), **looks[label])
    axes.yaxis.set_major_formatter(PercentFormatter(1))
    return figure


def _looks(rows: pd.DataFrame) -> dict[str, style.Look]:
    """By label, a look for all figures. A kind has its line, and idealized markers are hollow."""
    looks = style.looks(rows["label"])
    for row in rows.itertuples():
        looks[row.label]["linestyle"] = _LINES.get(row.kind, "-")
        if row.idealized:
            looks[row.label]["markerfacecolor"] = "white"
    return looks


def _legend(rows: pd.DataFrame, looks: Mapping[str, style.Look]) -> dict[str, style.Look]:
    return {text.with_mishaps(row.shown, row): looks[row.label] for row in rows.itertuples()}


def _grey_curves(
    comparison: Comparison, legend: dict[str, style.Look]
) -> tuple[Figure, Axes, pd.DataFrame]:
    """Axes with every setting's mean curve in grey, and the points of those."""
    column, points = f"test_{comparison.metric}", comparison.mean_curves
    points = points[(points["bits"] > 0) & (points[column].abs() < float("inf"))]
    figure, axes = _axes(comparison, legend, points[column])
    style.log_axis(axes.xaxis, points["bits"], style.bit_tick)
    axes.set_xlabel(f"Bits so far ({comparison.counted})")
    for _, line in points.groupby("label"):
        axes.plot(line["bits"], line[column], color=style.FAINT, linewidth=1, zorder=1)
    return figure, axes, points


def _axes(
    comparison: Comparison, legend: dict[str, style.Look], scores: pd.Series, height: float = 3.9
) -> tuple[Figure, Axes]:
    """Axes that hold these test scores, with the target."""
    if comparison.has_target:
        legend = legend | {"target": _TARGET}
    figure, axes = style.canvas(
        legend, height, ylabel=f"Test {text.metric_name(comparison.metric)}"
    )
    if comparison.metric != "loss":
        axes.yaxis.set_major_locator(MaxNLocator("auto", steps=[1, 2, 5, 10]))
        axes.yaxis.set_major_formatter(lambda share, _: f"{round(100 * share, 6):zg}%")
    elif (scores > 0).all() and scores.max() > 5 * scores.min():
        # A loss that blows up must not flatten the curves that matter.
        sane = [*scores.clip(upper=1e3 * scores.median()), comparison.target]
        style.log_axis(axes.yaxis, sane, style.plain_tick)
    if comparison.has_target:
        axes.axhline(comparison.target, zorder=1.5, **_TARGET)
    return figure, axes
