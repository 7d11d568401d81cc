"""Sorts a run's workloads by the question that they answer, and works each answer out once."""

from dataclasses import dataclass, replace
from functools import cached_property

import pandas as pd

from results.analysis import search, sweeps, tradeoff
from results.analysis.question import Question, Tables
from results.analysis.summary import summarize_rates
from results.analysis.targets import SETTING, tried, weighted_bits
from results.legacy import in_words


@dataclass(frozen=True)
class Search:
    #: A row a try.
    tries: pd.DataFrame
    #: Their evaluations.
    curves: pd.DataFrame


@dataclass(frozen=True)
class Comparison:
    """The settings of one workload, best first. Those of a search go by their methods' names."""

    workload: str
    metric: str
    target: float
    downlink_weight: float
    #: The baseline that was asked for, which this workload may lack.
    asked_baseline: str | None
    summary: pd.DataFrame
    costs: pd.DataFrame
    curves: pd.DataFrame
    trials: pd.DataFrame
    search: Search | None = None

    @property
    def is_search(self) -> bool:
        return bool(self.summary["searched"].any())

    @property
    def is_pretrained(self) -> bool:
        return bool(self.summary["pretrained"].fillna("").ne("").any())

    @property
    def has_target(self) -> bool:
        return pd.notna(self.target)

    @property
    def shows_saving(self) -> bool:
        """A search has no usual baseline, so it shows a saving only against one that is named."""
        return not self.is_search or self.asked_baseline is not None

    @property
    def link(self) -> str:
        """What `bits` counts."""
        return f"uplink + {self.downlink_weight:g} × downlink" if self.downlink_weight else "uplink"

    def bits(self, rows: pd.DataFrame) -> pd.Series:
        return weighted_bits(rows, self.downlink_weight)

    @cached_property
    def mean_curves(self) -> pd.DataFrame:
        return tradeoff.mean_curves(self.curves, self.downlink_weight)


@dataclass(frozen=True)
class Crossover:
    """Data against gradients, over the workloads of a sweep."""

    contests: pd.DataFrame
    comparisons: list[Comparison]


@dataclass(frozen=True)
class Theory:
    #: A row a family and horizon.
    points: pd.DataFrame
    #: A row a family.
    lines: pd.DataFrame


@dataclass(frozen=True)
class Messages:
    """The rate summary of one workload."""

    workload: str
    asked_baseline: str | None
    summary: pd.DataFrame


@dataclass(frozen=True)
class Findings:
    comparisons: list[Comparison]
    crossover: Crossover | None
    theory: Theory | None
    rates: list[Messages]


def examine(
    run: Tables,
    target: float | None = None,
    baseline: str | None = None,
    downlink_weight: float | None = None,
) -> Findings:
    rates = []
    if not run.rates.empty:
        # Beside trials, the baseline may well be a method whose messages were not measured.
        measured = run.rates[["label", "family", "method"]].eq(baseline).any(axis=None)
        table = summarize_rates(run.rates, baseline if measured or run.trials.empty else None)
        rates = [Messages(name, baseline, rows) for name, rows in table.groupby("workload")]

    # Whoever names a target asks for the bits to it, even on a synthetic workload.
    synthetic = sweeps.theory_workloads(run.trials) if target is None else []
    is_theory = run.trials["workload"].isin(synthetic)
    points = sweeps.convergence(run.trials[is_theory]) if synthetic else None
    convergence = None if points is None else Theory(points, sweeps.rates_of_convergence(points))
    trials = run.trials[~is_theory]
    if trials.empty:
        return Findings([], None, convergence, rates)

    curves = run.curves[~run.curves["workload"].isin(synthetic)]
    question = Question(replace(run, curves=curves, trials=trials), target, downlink_weight)
    comparisons = _comparisons(question, baseline)
    swept = sweeps.crossover_workloads(trials)
    sweep = _crossover([each for each in comparisons if each.workload in swept], trials)
    alone = [each for each in comparisons if each.workload not in swept]
    return Findings(alone, sweep, convergence, rates)


def _comparisons(question: Question, baseline: str | None) -> list[Comparison]:
    summary, aims = question.summary(baseline), question.aims
    spent = question.costs(summary)
    comparisons = [
        Comparison(
            workload=name,
            metric=aims.at[name, "metric"],
            target=aims.at[name, "target"],
            downlink_weight=question.weight,
            asked_baseline=baseline,
            summary=rows,
            costs=spent.loc[rows.index],
            curves=question.curves.merge(rows[SETTING]),
            trials=question.trials.merge(rows[SETTING]),
        )
        for name, rows in summary.groupby("workload", sort=False)
    ]
    run = question.tables
    return [_as_search(each, run, aims) if each.is_search else each for each in comparisons]


def _as_search(comparison: Comparison, run: Tables, aims: pd.DataFrame) -> Comparison:
    """With its tries, and with each long label split into a method's name and words."""
    curves, trials = (
        rows[rows["workload"] == comparison.workload] for rows in (run.curves, run.trials)
    )
    rows = comparison.summary
    searched = rows[rows["searched"]]
    configs = trials.drop_duplicates("label").set_index("label")[["config", "non_default"]]
    words = {label: in_words(label, *configs.loc[label]) for label in searched["label"]}
    alone = searched[~rows["family"].duplicated(keep=False)[searched.index]]
    short = dict(zip(alone["label"], alone["family"], strict=True))

    def renamed(table: pd.DataFrame) -> pd.DataFrame:
        columns = table.columns.intersection(["label", "baseline"])
        return table.assign(**{column: table[column].replace(short) for column in columns})

    tries = search.tries(curves, trials, aims, comparison.downlink_weight)
    return replace(
        comparison,
        summary=renamed(rows.assign(settings=rows["label"].map(words).fillna(""))),
        costs=renamed(comparison.costs),
        curves=renamed(comparison.curves),
        trials=renamed(comparison.trials),
        search=None if tries.empty else Search(tries, tried(curves)),
    )


def _crossover(comparisons: list[Comparison], trials: pd.DataFrame) -> Crossover | None:
    if not comparisons:
        return None
    summary = pd.concat([each.summary for each in comparisons])
    return Crossover(sweeps.contests(summary, trials), comparisons)
