"""Sorts a run's workloads by the question that they answer, and works each answer out once."""

from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import pandas as pd

from results.analysis import sweeps, tradeoff
from results.analysis.comparing import Evidence
from results.analysis.question import Question, Tables
from results.analysis.summary import mean_costs, summarize_rates
from results.analysis.targets import SETTING
from results.links import DAY, LinkLike
from results.presentation import text


class Comparison:
    """The settings of one workload, best first. `shown` names a row: in a search, by its method."""

    def __init__(self, question: Question, rows: pd.DataFrame, asked_baseline: str | None) -> None:
        self.question, self.asked_baseline, self.link = question, asked_baseline, question.link
        self.workload, self.metric, self.target = rows[["workload", "metric", "target"]].iloc[0]
        self.has_target, self.is_search = pd.notna(self.target), bool(rows["searched"].any())
        self.is_pretrained = bool(rows["pretrained"].fillna("").ne("").any())
        self.verdict = question.verdicts[self.workload]
        self.evidence: Evidence = question.evidence[self.workload]

        is_alone = rows["searched"] & ~rows["family"].duplicated(keep=False)
        self.summary = _named(rows, rows["label"].mask(is_alone, rows["family"]))
        plans = question.plans[question.plans["workload"] == self.workload]
        #: A row a plan, cheapest first. It is empty for given settings and for an older search.
        self.plans = _named(plans, plans["family"])
        self.curves = question.curves.merge(rows[SETTING])
        self.trials = question.trials.merge(rows[SETTING])

    @cached_property
    def costs(self) -> pd.DataFrame:
        """The summary's rows that have figures, with all that they spent."""
        rows = self.summary[self.summary["uplink_bits"].notna()]
        return mean_costs(rows, self.question.arrived).join(rows["shown"])

    @cached_property
    def on_link(self) -> pd.DataFrame:
        """The same rows on the link."""
        return self.question.on_link(self.summary).loc[self.costs.index].join(self.costs["shown"])

    @cached_property
    def mean_curves(self) -> pd.DataFrame:
        return tradeoff.mean_curves(self.curves, self.trials, self.question.weight)

    @property
    def shows_saving(self) -> bool:
        """A search has no usual baseline, so it shows a saving only against one that is named."""
        return (len(self.summary) > 1 and not self.is_search) or self.asked_baseline is not None

    @property
    def counted(self) -> str:
        """What `bits` counts."""
        return f"uplink + {self.question.weight:g} × downlink".removesuffix(" + 0 × downlink")

    @property
    def aim(self) -> str:
        return f"to {text.goal(self.metric, self.target)}" if self.has_target else "in all"

    @property
    def link_name(self) -> str:
        return text.printable(self.link.label) if self.link else ""

    @property
    def cost_name(self) -> str:
        """What the summary's `cost` is."""
        if self.question.cost == "bits":
            return f"{self.counted} bits"
        names = {"days": "time", "airtime": "airtime", "energy": "energy a node"}
        return f"{names[self.question.cost]} on {self.link_name}"

    def amount(self, cost: float) -> str:
        """A figure of the summary's `cost`."""
        words = {
            "bits": text.bits(cost),
            "energy": text.joules(cost),
            "airtime": text.seconds(cost, 2),
            "days": text.seconds(cost * DAY, 2),
        }
        return words[self.question.cost]


def _named(rows: pd.DataFrame, names: pd.Series) -> pd.DataFrame:
    return rows.assign(shown=list(map(text.marked, names, rows["idealized"])))


class Crossover(NamedTuple):
    """Data against gradients, over the workloads of a sweep."""

    contests: pd.DataFrame
    comparisons: list[Comparison]


class Theory(NamedTuple):
    points: pd.DataFrame  # a row a family and horizon
    lines: pd.DataFrame  # a row a family


class Findings(NamedTuple):
    comparisons: list[Comparison]
    crossover: Crossover | None
    theory: Theory | None
    rates: list[pd.DataFrame]  # the rate summary of each workload


def examine(
    run: Tables,
    target: float | None = None,
    baseline: str | None = None,
    downlink_weight: float | None = None,
    link: LinkLike | None = None,
) -> Findings:
    rates = []
    if not run.rates.empty:
        # Beside trials, the baseline may well be a method whose messages were not measured.
        measured = run.rates[["label", "family", "method"]].eq(baseline).any(axis=None)
        table = summarize_rates(run.rates, baseline if measured or run.trials.empty else None)
        rates = [_named(rows, rows["label"]) for _, rows in table.groupby("workload")]

    # Whoever names a target asks for the bits to it, even on a synthetic workload.
    synthetic = sweeps.theory_workloads(run.trials) if target is None else []
    is_theory = run.trials["workload"].isin(synthetic)
    trials, theory = run.trials[~is_theory], None
    if synthetic:
        points = sweeps.convergence(run.trials[is_theory])
        theory = Theory(points, sweeps.rates_of_convergence(points))
    if trials.empty:
        return Findings([], None, theory, rates)

    curves = run.curves[~run.curves["workload"].isin(synthetic)]
    question = Question(replace(run, curves=curves, trials=trials), target, downlink_weight, link)
    groups = question.summary(baseline).groupby("workload", sort=False)
    comparisons = [Comparison(question, rows, baseline) for _, rows in groups]
    # A crossover is one of bits.
    names = [] if question.link else sweeps.crossover_workloads(trials)
    swept, sweep = [each for each in comparisons if each.workload in names], None
    if swept:
        sweep = Crossover(sweeps.contests(pd.concat(each.summary for each in swept), trials), swept)
    return Findings([each for each in comparisons if each not in swept], sweep, theory, rates)
