"""Sorts a run's workloads by the question that they answer, and works each answer out once."""

from typing import NamedTuple

import pandas as pd

from results.analysis.question import Question, Tables, subset
from results.analysis.summary import summarize_rates
from results.analysis.theory import convergence, is_of_theory
from results.links import DAY, LinkLike
from results.presentation import text

#: By a question's `cost`: its name, and the words for a figure of it.
_COSTS = {
    "days": ("time", lambda days: text.seconds(DAY * days)),
    "airtime": ("airtime", text.seconds),
    "energy": ("energy a node", text.joules),
}


class Comparison:
    """The settings of one workload, best first. `shown` names a row: in a search, by its method."""

    def __init__(self, question: Question, rows: pd.DataFrame, asked_baseline: str | None) -> None:
        self.question, self.asked_baseline, self.link = question, asked_baseline, question.link
        self.workload, self.metric, self.target = rows[["workload", "metric", "target"]].iloc[0]
        self.has_target, self.is_search = pd.notna(self.target), bool(rows["searched"].any())
        self.verdict = question.verdicts[self.workload]
        self.evidence = question.evidence[self.workload]
        is_alone = rows["searched"] & ~rows["family"].duplicated(keep=False)
        self.summary = _named(rows, rows["label"].mask(is_alone, rows["family"]))
        #: The summary's rows that have figures.
        self.costs = self.summary.dropna(subset="uplink_bits")
        plans = question.plans[question.plans["workload"] == self.workload]
        #: A row a plan, cheapest first. It is empty for given settings and for an older search.
        self.plans = _named(plans, plans["family"])
        #: A search has no usual baseline, so it shows a saving only against one that is named.
        self.shows_saving = (len(rows) > 1 and not self.is_search) or asked_baseline is not None

        #: What `bits` counts.
        self.counted = f"uplink + {question.weight:g} × downlink".removesuffix(" + 0 × downlink")
        self.aim = f"to {text.goal(self.metric, self.target)}" if self.has_target else "in all"
        self.link_name = text.printable(self.link.label) if self.link else ""
        #: What the summary's `cost` is, and the words for a figure of it.
        self.cost_name, self.amount = _COSTS.get(question.cost, (self.counted, text.bits))
        if question.cost in _COSTS:
            self.cost_name += f" on {self.link_name}"


def _named(rows: pd.DataFrame, names: pd.Series) -> pd.DataFrame:
    return rows.assign(shown=list(map(text.marked, names, rows["idealized"])))


class Findings(NamedTuple):
    comparisons: list[Comparison]
    #: A row a family and horizon, of the workloads whose point is the rate of convergence.
    theory: pd.DataFrame | None
    #: The rate summary of each workload.
    rates: list[pd.DataFrame]


def examine(
    run: Tables,
    target: float | None = None,
    baseline: str | None = None,
    downlink_weight: float | None = None,
    link: LinkLike | None = None,
) -> Findings:
    rates, theory = [], None
    if not run.rates.empty:
        # Beside trials, the baseline may well be a method whose messages were not measured.
        measured = run.rates[["label", "family", "method"]].eq(baseline).any(axis=None)
        table = summarize_rates(run.rates, baseline if measured or run.trials.empty else None)
        rates = [_named(rows, rows["label"]) for _, rows in table.groupby("workload")]

    # Whoever names a target asks for the bits to it, even on a synthetic workload.
    is_theory = is_of_theory(run.trials) & (target is None)
    if is_theory.any():
        theory = convergence(run.trials[is_theory])
    if is_theory.all():
        return Findings([], theory, rates)

    names = list(run.trials.loc[~is_theory, "workload"].unique())
    question = Question(subset(run, names), target, downlink_weight, link)
    groups = question.summary(baseline).groupby("workload", sort=False)
    return Findings([Comparison(question, rows, baseline) for _, rows in groups], theory, rates)
