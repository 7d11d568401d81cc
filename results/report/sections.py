"""Which answers, tables and figures a run gets. The report and the exports both show these."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial

from matplotlib.figure import Figure

from results.analysis.sweeps import growth_with_model
from results.plots import plans as plan_plots
from results.plots import rows as row_plots
from results.plots import style, training
from results.plots import sweeps as sweep_plots
from results.presentation import plans, standings, sweeps, text, verdicts
from results.presentation.findings import Comparison, Crossover, Findings, Rates, Theory
from results.presentation.table import Table


@dataclass(frozen=True)
class Plot:
    #: What its file is called.
    name: str
    title: str
    caption: str
    #: From a width in inches to the figure.
    draw: Callable[[float], Figure]


@dataclass(frozen=True)
class Section:
    title: str
    #: The workload that it is about, or "" if it spans several.
    workload: str
    answer: list[str]
    table: Table
    plots: list[Plot]
    #: Tables that follow the figures.
    details: list[Table] = field(default_factory=list)
    #: Tables that the report folds away.
    appendix: list[Table] = field(default_factory=list)
    #: Tables that follow the main one.
    beside: list[Table] = field(default_factory=list)
    #: Whether the first figure goes before the tables.
    leads_with_plot: bool = False


def sections(findings: Findings) -> list[Section]:
    return [
        *map(_comparison, findings.comparisons),
        *([_crossover(findings.crossover)] if findings.crossover else []),
        *([_theory(findings.theory)] if findings.theory else []),
        *map(_messages, findings.rates),
    ]


def _comparison(comparison: Comparison) -> Section:
    has_plans, details, appendix = bool(len(comparison.plans)), plans.weaknesses(comparison), []
    table, *beside = verdicts.main_tables(comparison)
    if has_plans:
        caption = (
            "A point is a plan on its method's front. Bands are 90% intervals over seeds and test "
            "units. They move together, so methods may differ surely even where bands overlap."
        )
        title = f"Test {text.metric_name(comparison.metric)} against cost"
        plots = [Plot("curve", title, caption, partial(plan_plots.curve, comparison))]
        appendix = [plans.plans_table(comparison, everything=True)]
        if not comparison.asked_baseline and comparison.plans["family"].nunique() > 1:
            beside.append(plans.savings_table(comparison))
    else:
        plots = _trainings(comparison)
    plots += _links(comparison)
    if (comparison.costs["uplink_bits"] > 0).any():
        plots.append(_parts("parts", partial(row_plots.bits_by_part, comparison.costs)))
    if len(comparison.costs):
        details += [standings.costs_table(comparison), standings.computation_table(comparison)]
    if len(comparison.costs) and comparison.link:
        details.append(standings.energy_table(comparison))
    title, answer = text.printable(comparison.workload), verdicts.comparison_verdict(comparison)
    return Section(
        title, comparison.workload, answer, table, plots, details, appendix, beside, has_plans
    )


def _trainings(comparison: Comparison) -> list[Plot]:
    """The figures of settings that are evaluated as they train."""
    plots = []
    if comparison.summary["reached"].any():
        title = "Bits to the target" if comparison.has_target else "Bits of the whole training"
        caption = "On a log axis. Points are means over the seeds, and black lines span them."
        plots.append(Plot("bits", title, caption, partial(training.bits_to_target, comparison)))
    plots += _learning_curves(comparison)
    if (comparison.curves["uplink_bits"] > 0).any():
        caption = "The best mean score that each budget buys. Grey lines are all the curves."
        draw = partial(training.frontier, comparison)
        plots.append(Plot("frontier", "The Pareto frontier", caption, draw))
    if not training.shares_sent(comparison).empty:
        caption = "Between one evaluation and the next. Other data methods send every sample."
        draw = partial(training.samples_sent, comparison)
        plots.append(Plot("samples-sent", "The share of samples sent", caption, draw))
    return plots


def _links(comparison: Comparison) -> list[Plot]:
    plots = []
    if comparison.link and (comparison.on_link["node_joules"] > 0).any():
        caption = "Means over the seeds that got there, from a model of the link."
        draw = partial(training.time_and_energy, comparison)
        plots.append(
            Plot("time-energy", f"Time and energy on {comparison.link_name}", caption, draw)
        )
    if (comparison.summary["uplink_bits"] > 0).any():
        caption = "Means over the seeds that got there. The downlink counts each broadcast once."
        draw = partial(training.both_directions, comparison)
        plots.append(Plot("directions", "Uplink against downlink", caption, draw))
    return plots


def _learning_curves(comparison: Comparison) -> list[Plot]:
    """One figure, or several on equal axes where there are more settings than colours."""
    drawable = comparison.curves.loc[comparison.curves["uplink_bits"] > 0, "label"]
    labels = [label for label in comparison.summary["label"] if label in set(drawable)]
    panels = math.ceil(len(labels) / len(style.COLOURS))
    caption = (
        "Means over seeds, in a band from the worst to the best. Dashed lines send gradients, "
        "dashes and dots features, and solid lines data or a summary. A dotted end has lost seeds."
    )
    plots = []
    for panel in range(panels):
        start, end = (len(labels) * edge // panels for edge in (panel, panel + 1))
        name, title = comparison.metric, f"Test {text.metric_name(comparison.metric)} against bits"
        if panels > 1:
            name, title = f"{name}-{panel + 1}", f"{title}, {panel + 1} of {panels}"
        draw = partial(training.learning_curves, comparison, only=labels[start:end])
        plots.append(Plot(name, title, caption, draw))
    return plots


def _parts(name: str, draw: Callable[[float], Figure]) -> Plot:
    return Plot(name, "What the bits are spent on", "Each total stands beside its bar.", draw)


def _messages(measured: Rates) -> Section:
    rows = measured.summary
    plots = [
        Plot(
            "message-bits",
            "Bits a message",
            "Means on a log axis. Black lines run from the smallest message to the largest.",
            partial(row_plots.message_bits, rows),
        ),
        _parts("message-parts", partial(row_plots.bits_by_part, rows)),
        Plot(
            "distortion",
            "Distortion against bits",
            "Data methods distort the batch and gradient methods the gradient, so compare "
            "only within a kind.",
            partial(row_plots.distortion, rows),
        ),
        Plot(
            "coding-time",
            "Time to encode and decode",
            "The median processor time of one message, on a log axis.",
            partial(row_plots.coding_time, rows),
        ),
    ]
    title = f"{text.printable(measured.workload)}: single messages"
    answer = sweeps.messages_answer(measured)
    return Section(title, measured.workload, answer, sweeps.rates_table(measured), plots)


def _crossover(sweep: Crossover) -> Section:
    plot = Plot(
        "crossover",
        "Where one kind overtakes the other",
        "A point a workload: the bits of its best real data method over those of its best real "
        "gradient method.",
        partial(sweep_plots.crossover, sweep),
    )
    return Section(
        "Data against gradients",
        "",
        sweeps.crossover_answer(sweep),
        sweeps.crossover_table(sweep),
        [plot],
        appendix=[standings.summary_table(comparison) for comparison in sweep.comparisons],
    )


def _theory(theory: Theory) -> Section:
    measured = theory.points[theory.points["error"] > 0]
    # One horizon makes no curve, unless more are still to come.
    growing = theory.points.loc[theory.points["incomplete"] > 0, "workload"]
    is_curve = measured.duplicated(["workload", "family"]) | measured["workload"].isin(growing)
    measured = measured[is_curve].drop_duplicates("workload")
    plots = [
        Plot(
            f"convergence-{row.workload}",
            f"{text.printable(row.workload)}: {row.quantity} against the horizon",
            "Each point is a training of its own. Bands run from the best seed to the worst.",
            partial(sweep_plots.convergence, theory, row.workload),
        )
        for row in measured.itertuples()
    ]
    plots += [
        Plot(
            f"growth-{problem}",
            f"{text.printable(problem)}: bits a sample against model size",
            "At the longest horizon. Growth as h has slope 1, and growth as log h a slope near 0.",
            partial(sweep_plots.bits_against_model_size, theory, problem),
        )
        for problem in growth_with_model(theory.lines)["problem"].unique()
    ]
    answer = sweeps.theory_answer(theory)
    return Section("Convergence", "", answer, sweeps.theory_table(theory), plots)
