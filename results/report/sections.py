"""Which answers, tables and figures a run gets. The report and the exports both show these."""

import math
from base64 import b64encode
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import NamedTuple

import pandas as pd
from matplotlib.figure import Figure

from results.analysis.summary import OF_SAVINGS
from results.analysis.targets import SETTING
from results.links import DAY
from results.plots import style, training
from results.plots.rows import bits_by_part, log_points, scatter
from results.presentation import plans, standings, sweeps, text, verdicts
from results.presentation.findings import Comparison, Findings
from results.presentation.table import Table

_CURVES_A_FIGURE = 8
#: By the first word of a figure's name.
_CAPTIONS = {
    "curve": "A point is a plan on its method's front. Bands are 90% intervals over seeds and test "
    "units. They move together, so methods may surely differ where bands overlap. Dotted levels "
    "cost no bits, and are drawn if a plan does no better.",
    "bits": "Points are means over the seeds, and black lines span them.",
    "time": "Means over the seeds, from a model of the link.",
    "parts": "Each total stands beside its bar.",
    "message": "Means. Black lines run from the smallest message to the largest.",
    "distortion": "Of the batch or of the gradient, so compare only within a kind.",
    "convergence": "Each point is a training of its own. Bands span the seeds.",
}
_OF_TRAINING = "Means over seeds, in a band that spans them. Dashed lines send gradients."


class Plot(NamedTuple):
    name: str  # of its file
    title: str
    draw: Callable[[], Figure]

    @property
    def caption(self) -> str:
        return _CAPTIONS.get(self.name.partition("-")[0], _OF_TRAINING)

    def picture(self) -> str:
        return "data:image/svg+xml;base64," + b64encode(style.render(self.draw(), "svg")).decode()


class Section(NamedTuple):
    title: str
    workload: str  # that it is about, or "" if it spans several
    answer: list[str]
    #: In the order of the page.
    parts: list[Table | Plot]
    #: Tables that the page folds away.
    appendix: Sequence[Table] = ()


def sections(findings: Findings) -> list[Section]:
    found, each = [], findings.comparisons
    if len(each) > 1 and all(one.plans["family"].eq(OF_SAVINGS).any() for one in each):
        board, tasks = plans.leaderboard_tables(each[0].question, OF_SAVINGS)
        first = text.listed(board.columns["Method"][: max(board.data["tie"].sum(), 1)])
        found.append(Section("All workloads", "", [f"First over all: {first}."], [board, tasks]))
    found += map(_comparison, each)
    if findings.theory is not None:
        found.append(_theory(findings.theory))
    return found + list(map(_messages, findings.rates))


def _comparison(comparison: Comparison) -> Section:
    parts: list[Table | Plot] = [*verdicts.main_tables(comparison)]
    appendix = []
    if len(comparison.plans):
        title = f"Test {text.metric_name(comparison.metric)} against cost"
        parts.insert(0, Plot("curve", title, partial(training.curve, comparison)))
        if not comparison.asked_baseline and comparison.plans["family"].nunique() > 1:
            parts.append(plans.savings_table(comparison))
        appendix = [plans.plans_table(comparison, True), standings.summary_table(comparison)]
    else:
        parts += _trainings(comparison)
    parts += plans.weaknesses(comparison)
    if (comparison.costs["uplink_bits"] > 0).any():
        parts.append(_parts("parts", comparison.costs))
        parts += standings.costs_tables(comparison)
    if (comparison.costs["node_joules"] > 0).any():
        rows = comparison.costs.assign(seconds=DAY * comparison.costs["days"])
        rows["shown"] += rows["feasible"].map({True: "", False: " (not feasible)"})
        across = "seconds", "Time until the fleet is done", text.seconds
        draw = partial(scatter, rows, across, ("node_joules", "Energy a node", text.joules))
        parts.append(Plot("time-energy", f"Time and energy on {comparison.link_name}", draw))
        parts.append(standings.energy_table(comparison))
    answer, name = verdicts.comparison_verdict(comparison), comparison.workload
    return Section(text.printable(name), name, answer, parts, appendix)


def _trainings(comparison: Comparison) -> Iterator[Plot]:
    """The figures of settings that are evaluated as they train."""
    if comparison.summary["reached"].any():
        yield Plot("bits", f"Bits {comparison.aim}", partial(training.bits_to_target, comparison))
    curves = comparison.question.curves.query("uplink_bits > 0")[SETTING].drop_duplicates()
    labels = list(comparison.summary[SETTING].merge(curves)["label"])
    panels = math.ceil(len(labels) / _CURVES_A_FIGURE)
    for panel in range(panels):
        start, end = (len(labels) * edge // panels for edge in (panel, panel + 1))
        name, title = comparison.metric, f"Test {text.metric_name(comparison.metric)} against bits"
        if panels > 1:
            name, title = f"{name}-{panel + 1}", f"{title}, {panel + 1} of {panels}"
        yield Plot(name, title, partial(training.learning_curves, comparison, labels[start:end]))


def _parts(name: str, rows: pd.DataFrame) -> Plot:
    return Plot(name, "What the bits are spent on", partial(bits_by_part, rows))


def _messages(rows: pd.DataFrame) -> Section:
    bits, name = ("uplink_bits", "Uplink bits a message", text.bits), rows["workload"].iloc[0]
    captions = [f"downlink {text.bits(each)}" for each in rows["downlink_bits"]]
    sizes = partial(log_points, rows, "uplink_bits", captions, bits[1])
    errors = partial(scatter, rows, bits, ("distortion", "Distortion", text.number))
    parts: list[Table | Plot] = [
        sweeps.rates_table(rows),
        Plot("message-bits", "Bits a message", sizes),
        _parts("parts-of-a-message", rows),
        Plot("distortion", "Distortion against bits", errors),
    ]
    title = f"{text.printable(name)}: single messages"
    return Section(title, name, sweeps.messages_answer(rows), parts)


def _theory(points: pd.DataFrame) -> Section:
    parts: list[Table | Plot] = [sweeps.theory_table(points)]
    for name, rows in points[points["error"] > 0].groupby("workload", sort=False):
        if rows["n"].nunique() > 1:
            title = f"{text.printable(name)}: {rows['quantity'].iloc[0]} against the horizon"
            parts.append(Plot(f"convergence-{name}", title, partial(training.convergence, rows)))
    return Section("Convergence", "", [sweeps.theory_answer(points)], parts)
