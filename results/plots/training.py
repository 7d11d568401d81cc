"""The figures of one workload's comparison, and of a search's tries."""

from collections.abc import Mapping, Sequence

import pandas as pd
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator, PercentFormatter

from results.analysis import tradeoff
from results.analysis.targets import signed
from results.link_cost import DAY, LONGEST_DAYS
from results.plots import style
from results.plots.rows import Scale, log_points, scatter
from results.presentation import text
from results.presentation.findings import Comparison, Search

_CROSS: style.Look = {"marker": "x", "markersize": 9, "markeredgewidth": 2, "linestyle": "none"}
_LINES = {"gradient": (0, (4, 1.5)), "features": (0, (6, 1.2, 1, 1.2))}
_GUIDE: style.Look = {"color": style.MUTED, "linewidth": 1, "linestyle": "-."}
#: The share of the way from the lowest score to the target that a figure keeps.
_NEAR = 0.25
_DOT: style.Look = {"linestyle": "none", "markersize": 4.5, "alpha": 0.5, "markeredgewidth": 0}


@style.styled
def learning_curves(
    comparison: Comparison, width: float = style.WIDE, only: Sequence[str] | None = None
) -> Figure:
    """Accuracy (or loss) against cumulative bits. Labels outside `only` are drawn in grey."""
    summary, column = comparison.summary, f"test_{comparison.metric}"
    summary = summary[summary["seeds"] > 0]
    shown = summary if only is None else summary[summary["label"].isin(only)]
    looks = _looks(comparison)
    legend: dict[str, Artist] = {
        text.with_mishaps(text.marked(row.label, row.idealized), row): style.key(**looks[row.label])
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
    for end in ends.assign(bits=comparison.bits(ends)).itertuples():
        axes.plot(end.bits, getattr(end, column), color=looks[end.label]["color"], **_CROSS)
    return figure


@style.styled
def bits_to_target(comparison: Comparison, width: float = style.WIDE) -> Figure:
    """The bits to the target, with whiskers over the seeds and the downlink beside."""
    rows = comparison.summary
    captions = []
    for row in rows.itertuples():
        share = f" ({row.reached}/{row.seeds})" if row.reached < row.seeds else ""
        is_miss = row.missed or not (row.seeds or row.failed)
        why_not = "missed" if is_miss else ", ".join(text.mishaps(row))
        why_not = "fell back" if row.fell_back else why_not
        bits = f"{'≤ ' * row.upper_bound}{text.bits(row.bits)}{share}"
        bits += f", {row.fell_back} fell back" if row.fell_back else ""
        bits += f"\ndownlink {text.bits(row.downlink_bits)}"
        bits += f"\nsetup {text.bits(row.setup_bits)}" if comparison.is_pretrained else ""
        captions.append(bits if row.reached else why_not)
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
    figure, axes = scatter(rows, across, up, _looks(comparison), width, guides)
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
    figure, axes = scatter(rows, across, up, _looks(comparison), width, guides)
    high = axes.get_xlim()[1]
    if is_slow:
        axes.axvspan(LONGEST_DAYS * DAY, high, color=style.FAINT, alpha=0.5, linewidth=0, zorder=0)
    style.time_ticks(axes.xaxis)
    return figure


@style.styled
def frontier(comparison: Comparison, width: float = style.WIDE) -> Figure:
    """The best accuracy (or loss) that each budget buys, and the setting that gives it."""
    column = f"test_{comparison.metric}"
    best = tradeoff.frontier(comparison.curves, comparison.trials, comparison.downlink_weight)
    looks = _looks(comparison)
    for look in looks.values():
        look["linestyle"] = "none"
    legend = {
        text.marked(row.label, row.idealized): style.key(**looks[row.label])
        for row in best.itertuples()
    }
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
    points, looks = shares_sent(comparison), _looks(comparison)
    legend = {
        text.marked(row.label, row.idealized): style.key(**looks[row.label])
        for row in points.drop_duplicates("label").itertuples()
    }
    figure, axes = style.canvas(width, legend, height=2.4)
    for label, line in points.groupby("label"):
        axes.plot(line["epoch"], line["share"], markevery=max(1, len(line) // 10), **looks[label])
    axes.set(xlabel="Epoch", ylabel="Samples sent", ylim=(-0.03, 1.04))
    axes.xaxis.set_major_locator(MaxNLocator("auto", integer=True, steps=[1, 2, 5, 10]))
    axes.yaxis.set_major_formatter(PercentFormatter(1))
    return figure


def _looks(comparison: Comparison) -> dict[str, style.Look]:
    """One look a setting for all figures. A kind has its line, and idealized markers are hollow."""
    looks = style.looks(comparison.summary["label"])
    for row in comparison.summary.itertuples():
        looks[row.label]["linestyle"] = _LINES.get(row.kind, "-")
        if row.idealized:
            looks[row.label]["markerfacecolor"] = "white"
    return looks


def _tradeoff_axes(
    comparison: Comparison, width: float, legend: Mapping[str, Artist], in_colour: set[str]
) -> tuple[Figure, Axes, pd.DataFrame]:
    """Axes for quality against bits with the target and grey curves, and the points to draw."""
    column = f"test_{comparison.metric}"
    points = comparison.mean_curves
    points = points[(points["bits"] > 0) & (points[column].abs() < float("inf"))]
    figure, axes = _quality_axes(comparison, width, legend, points, "test")
    for _, curve in points[~points["label"].isin(in_colour)].groupby("label"):
        axes.plot(curve["bits"], curve[column], color=style.FAINT, linewidth=1, zorder=1)
    return figure, axes, points


def _quality_axes(
    comparison: Comparison,
    width: float,
    legend: Mapping[str, Artist],
    points: pd.DataFrame,
    split: str,
) -> tuple[Figure, Axes]:
    """Axes that hold the points' figures on this split against their `bits`, with the target."""
    scores = points[f"{split}_{comparison.metric}"]
    if comparison.has_target:
        legend = {**legend, "target": style.key(**_GUIDE)}
    figure, axes = style.canvas(width, legend)
    axes.set(xscale="log", xlim=style.log_limits(points["bits"]))
    axes.set_xlabel(f"Bits so far ({comparison.counted})")
    axes.set_ylabel(f"{split.capitalize()} {text.metric_name(comparison.metric)}")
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


@style.styled
def all_tries(comparison: Comparison, search: Search, width: float = style.WIDE) -> Figure:
    """For each method, the best figure that any try had within a budget, and each try's best."""
    column = f"validation_{comparison.metric}"
    points = search.curves.assign(bits=comparison.bits(search.curves))
    points["merit"] = signed(points[column], pd.Series(comparison.metric, index=points.index))
    points = points[(points["bits"] > 0) & (points["merit"].abs() < float("inf"))]
    points = points.sort_values(["bits", "merit"], ascending=[True, False])
    looks = _family_looks(comparison)
    legend: dict[str, Artist] = {
        name: style.key(**look | {"marker": ""}) for name, look in looks.values()
    }
    legend["a try at its best"] = style.key(color=style.MUTED, marker="o", **_DOT)
    figure, axes = _quality_axes(comparison, width, legend, points, "validation")
    for family, own in points.groupby("family"):
        look: style.Look = looks[family][1] | {"marker": ""}
        best = own.loc[own.groupby("trial_id")["merit"].idxmax()]
        axes.plot(best["bits"], best[column], color=look["color"], marker="o", **_DOT)
        record = own[own["merit"] == own["merit"].cummax()]
        steps = [*record["bits"], own["bits"].max()], [*record[column], record[column].iloc[-1]]
        axes.step(*steps, where="post", **look)
    if not points.empty and comparison.metric != "loss":
        _look_closely(axes, points, column, comparison.target)
    return figure


def _look_closely(axes: Axes, points: pd.DataFrame, column: str, target: float) -> None:
    """Leaves out the start of the climb, which would squeeze the scores near the target."""
    scores = points[column]
    near = min(target - _NEAR * abs(target - scores.min()), *scores.groupby(points["family"]).max())
    top = max(target, scores.max())
    if top > near:
        axes.set_ylim(near - 0.04 * (top - near), top + 0.04 * (top - near))
        axes.set_xlim(style.log_limits(points.loc[scores >= near, "bits"]))
        style.log_ticks(axes.xaxis, style.bit_tick)


@style.styled
def progress(comparison: Comparison, search: Search, width: float = style.WIDE) -> Figure:
    """For each method, the fewest bits to the target against the number of tries."""
    tries, looks = search.tries, _family_looks(comparison)
    arrived = set(tries.loc[tries["reached"], "family"])
    legend = {
        name + ("" if family in arrived else " (never got there)"): style.key(**look)
        for family, (name, look) in looks.items()
    }
    figure, axes = style.canvas(width, legend, height=min(2.9, 0.72 * width), left=0.92)
    axes.set(yscale="log", ylim=style.log_limits(tries["best_so_far"]))
    axes.set(xlim=(0, 1.02 * tries["number"].max() + 0.5))
    axes.set(xlabel="Tries", ylabel="Fewest bits to the target")
    axes.xaxis.set_major_locator(MaxNLocator("auto", integer=True, steps=[1, 2, 5, 10]))
    style.log_ticks(axes.yaxis, style.bit_tick)
    for family, own in tries[tries["best_so_far"] > 0].groupby("family"):
        gains = list(~own["best_so_far"].duplicated())
        axes.step(
            own["number"], own["best_so_far"], where="post", markevery=gains, **looks[family][1]
        )
    return figure


def _family_looks(comparison: Comparison) -> dict[str, tuple[str, style.Look]]:
    """By family, its name and the look that it has in the other figures."""
    looks, rows = _looks(comparison), comparison.summary
    return {
        row.family: (text.marked(row.family, row.idealized), looks[row.label])
        for row in rows[rows["searched"]].drop_duplicates("family").itertuples()
    }
