"""The figures of one workload's comparison."""

from collections.abc import Mapping, Sequence

import pandas as pd
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator, PercentFormatter

from results.analysis import tradeoff
from results.analysis.targets import weighted_bits
from results.links import DAY, LONGEST_DAYS
from results.plots import style
from results.plots.rows import Scale, log_points, scatter
from results.presentation import text
from results.presentation.findings import Comparison

_CROSS: style.Look = {"marker": "x", "markersize": 9, "markeredgewidth": 2, "linestyle": "none"}
_LINES = {"gradient": (0, (4, 1.5)), "features": (0, (6, 1.2, 1, 1.2))}
_GUIDE: style.Look = {"color": style.MUTED, "linewidth": 1, "linestyle": "-."}


@style.styled
def learning_curves(
    comparison: Comparison, width: float = style.WIDE, only: Sequence[str] | None = None
) -> Figure:
    """Accuracy (or loss) against cumulative bits. Labels outside `only` are drawn in grey."""
    summary, column = comparison.summary, f"test_{comparison.metric}"
    summary = summary[summary["seeds"] > 0]
    shown = summary if only is None else summary[summary["label"].isin(only)]
    looks = looks_of(comparison)
    legend: dict[str, Artist] = {
        text.with_mishaps(row.shown, row): style.key(**looks[row.label])
        for row in shown.itertuples()
    }
    trials = comparison.trials
    broken = trials[trials["status"].isin(["diverged", "failed"])]
    broken = broken[broken["label"].isin(shown["label"])]
    ends = comparison.curves.merge(broken[["trial_id"]]).dropna(subset=column).sort_values("round")
    ends = ends.drop_duplicates("trial_id", keep="last")
    if not ends.empty:
        legend["last seen before it broke off"] = style.key(color=style.INK, **_CROSS)

    figure, axes, points = _tradeoff_axes(comparison, width, legend, in_colour=set(shown["label"]))
    for label in shown["label"][::-1]:  # the best last, so that it lies on top
        curve, look = points[points["label"] == label], looks[label]
        whole = curve[curve["whole"]]
        band = (curve[f"{column}_min"], curve[f"{column}_max"])
        axes.fill_between(curve["bits"], *band, color=look["color"], alpha=0.16, linewidth=0)
        if len(whole) < len(curve):
            axes.plot(curve["bits"], curve[column], ":", color=look["color"], linewidth=1)
        axes.plot(whole["bits"], whole[column], markevery=max(1, len(whole) // 8), **look)
    for end in ends.assign(bits=weighted_bits(ends, comparison.question.weight)).itertuples():
        axes.plot(end.bits, getattr(end, column), color=looks[end.label]["color"], **_CROSS)
    return figure


@style.styled
def bits_to_target(comparison: Comparison, width: float = style.WIDE) -> Figure:
    """The bits to the target, with whiskers over the seeds and the downlink beside."""
    rows = comparison.summary
    captions = []
    for row in rows.itertuples():
        parts = {
            f"{'≤ ' * row.upper_bound}{text.bits(row.bits)}": True,
            f" ({row.reached}/{row.seeds})": row.reached < row.seeds,
            f"\ndownlink {text.bits(row.downlink_bits)}": True,
            f"\nsetup {text.bits(row.setup_bits)}": comparison.is_pretrained,
        }
        why_not = ", ".join(text.mishaps(row)) or "missed"
        captions.append("".join(text.those(parts)) if row.reached else why_not)
    aim = "to the target" if comparison.has_target else "in all"
    axis_label = f"Bits {aim} ({comparison.counted})"
    spread = (rows["bits_min"], rows["bits_max"])
    return log_points(rows, rows["bits"], captions, axis_label, width, spread)


@style.styled
def both_directions(comparison: Comparison, width: float = style.WIDE) -> Figure:
    """The downlink against the uplink, up to the target."""
    across = Scale("uplink_bits", "Uplink", style.bit_tick)
    up = Scale("downlink_bits", "Downlink", style.bit_tick, zero="none")
    rows = comparison.summary
    low, high = style.log_limits(rows["downlink_bits"], margin=2)
    left, right = style.log_limits(rows["uplink_bits"], margin=1.6)
    is_in_view = rows["downlink_bits"].any() and low < right and left < high
    guides = {"as much down as up": style.key(**_GUIDE)} if is_in_view else {}
    figure, axes = scatter(rows, across, up, looks_of(comparison), width, guides)
    if is_in_view:
        axes.plot((low, high), (low, high), **_GUIDE)
    return figure


@style.styled
def time_and_energy(comparison: Comparison, width: float = style.WIDE) -> Figure:
    """A node's energy against the time that the fleet takes on the link."""
    rows = comparison.on_link.assign(seconds=DAY * comparison.on_link["days"])
    across = Scale("seconds", "Time until the fleet is done", text.seconds)
    up = Scale("node_joules", "Energy a node", lambda joules: text.joules(joules).replace(".0", ""))
    is_slow = (rows["days"] > LONGEST_DAYS).any()
    guides = {"over a year: not feasible": Patch(color=style.FAINT, alpha=0.5)} if is_slow else {}
    figure, axes = scatter(rows, across, up, looks_of(comparison), width, guides)
    high = axes.get_xlim()[1]
    if is_slow:
        axes.axvspan(LONGEST_DAYS * DAY, high, color=style.FAINT, alpha=0.5, linewidth=0, zorder=0)
    style.time_ticks(axes.xaxis)
    return figure


@style.styled
def frontier(comparison: Comparison, width: float = style.WIDE) -> Figure:
    """The best accuracy (or loss) that each budget buys, and the setting that gives it."""
    column = f"test_{comparison.metric}"
    best = tradeoff.frontier(comparison.curves, comparison.trials, comparison.question.weight)
    looks = looks_of(comparison)
    for look in looks.values():
        look["linestyle"] = "none"
    legend = _legend(comparison, looks, best["label"])
    figure, axes, _ = _tradeoff_axes(comparison, width, legend, in_colour=set())
    # The last step runs on to the edge: more bits bought nothing better.
    steps = [*best["bits"], axes.get_xlim()[1]], [*best[column], *best[column].tail(1)]
    if not best.empty:
        axes.step(*steps, where="post", color=style.INK, linewidth=1.1)
    for label, points in best.groupby("label"):
        axes.plot(points["bits"], points[column], markersize=6, **looks[label])
    return figure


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
def samples_sent(comparison: Comparison, width: float = style.WIDE) -> Figure:
    """The share of visited samples that nodes send, as training goes on."""
    points, looks = shares_sent(comparison), looks_of(comparison)
    figure, axes = style.canvas(width, _legend(comparison, looks, points["label"]), height=2.4)
    for label, line in points.groupby("label"):
        axes.plot(line["epoch"], line["share"], markevery=max(1, len(line) // 10), **looks[label])
    axes.set(xlabel="Epoch", ylabel="Samples sent", ylim=(-0.03, 1.04))
    axes.xaxis.set_major_locator(MaxNLocator("auto", integer=True, steps=[1, 2, 5, 10]))
    axes.yaxis.set_major_formatter(PercentFormatter(1))
    return figure


def looks_of(comparison: Comparison) -> dict[str, style.Look]:
    """One look a setting for all figures. A kind has its line, and idealized markers are hollow."""
    looks = style.looks(comparison.summary["label"])
    for row in comparison.summary.itertuples():
        looks[row.label]["linestyle"] = _LINES.get(row.kind, "-")
        if row.idealized:
            looks[row.label]["markerfacecolor"] = "white"
    return looks


def _legend(
    comparison: Comparison, looks: Mapping[str, style.Look], labels: pd.Series
) -> dict[str, Artist]:
    rows = comparison.summary[comparison.summary["label"].isin(labels)]
    return {row.shown: style.key(**looks[row.label]) for row in rows.itertuples()}


def _tradeoff_axes(
    comparison: Comparison, width: float, legend: Mapping[str, Artist], in_colour: set[str]
) -> tuple[Figure, Axes, pd.DataFrame]:
    """Axes for quality against bits with the target and grey curves, and the points to draw."""
    column = f"test_{comparison.metric}"
    points = comparison.mean_curves
    points = points[(points["bits"] > 0) & (points[column].abs() < float("inf"))]
    figure, axes = quality_axes(comparison, width, legend, points["bits"], points[column])
    axes.set_xlabel(f"Bits so far ({comparison.counted})")
    for _, curve in points[~points["label"].isin(in_colour)].groupby("label"):
        axes.plot(curve["bits"], curve[column], color=style.FAINT, linewidth=1, zorder=1)
    return figure, axes, points


def quality_axes(
    comparison: Comparison,
    width: float,
    legend: Mapping[str, Artist],
    costs: pd.Series,
    scores: pd.Series,
    height: float = 3.4,
) -> tuple[Figure, Axes]:
    """Axes that hold these test scores against these bits, with the target."""
    if comparison.has_target:
        legend = {**legend, "target": style.key(**_GUIDE)}
    figure, axes = style.canvas(width, legend, min(height, 0.8 * width))
    axes.set(xscale="log", xlim=style.log_limits(costs))
    axes.set_ylabel(f"Test {text.metric_name(comparison.metric)}")
    style.log_ticks(axes.xaxis, style.bit_tick)
    if comparison.metric != "loss":
        axes.yaxis.set_major_locator(MaxNLocator("auto", steps=[1, 2, 5, 10]))
        axes.yaxis.set_major_formatter(lambda share, _: f"{round(100 * share, 6):zg}%")
    elif (scores > 0).all():
        # A loss that blows up must not flatten the curves that matter.
        sane = scores.clip(upper=1e3 * scores.median())
        axes.set(yscale="log", ylim=style.log_limits([*sane, comparison.target], margin=1.15))
        style.log_ticks(axes.yaxis, style.plain_tick)
    if comparison.has_target:
        axes.axhline(comparison.target, zorder=1.5, **_GUIDE)
    return figure, axes
