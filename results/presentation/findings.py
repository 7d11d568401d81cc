"""Sorts a run's workloads by the question that they answer, and works each answer out once."""

import re
from dataclasses import dataclass, replace
from functools import cached_property

import pandas as pd

from results.analysis import search, sweeps, tradeoff
from results.analysis.question import Question, Tables
from results.analysis.summary import summarize_rates
from results.analysis.targets import SETTING, tried, weighted_bits
from results.link_cost import DAY
from results.link_model import LinkLike, LinkModel
from results.link_model import link as make_link
from results.presentation import legacy, text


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
    link: LinkModel | None
    #: The summary's rows on that link.
    on_link: pd.DataFrame
    #: What ranks the rows: `bits`, or one of the link's costs.
    cost: str
    #: Whether a search chose the settings with another link in mind, or with none.
    searched_elsewhere: bool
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
        has_rivals = len(self.summary) > 1 and not self.is_search
        return has_rivals or self.asked_baseline is not None

    @property
    def counted(self) -> str:
        """What `bits` counts."""
        return f"uplink + {self.downlink_weight:g} × downlink" if self.downlink_weight else "uplink"

    @property
    def aim(self) -> str:
        return f"to {text.goal(self.metric, self.target)}" if self.has_target else "in all"

    @property
    def link_name(self) -> str:
        return text.printable(self.link.label) if self.link else ""

    def amount(self, cost: float) -> str:
        """A figure of the summary's `cost`."""
        if self.cost in ("bits", "energy"):
            return text.bits(cost) if self.cost == "bits" else text.joules(cost)
        return text.seconds(cost * (DAY if self.cost == "days" else 1), 2)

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
class Rates:
    """The rate summary of one workload."""

    workload: str
    asked_baseline: str | None
    summary: pd.DataFrame


@dataclass(frozen=True)
class Findings:
    comparisons: list[Comparison]
    crossover: Crossover | None
    theory: Theory | None
    rates: list[Rates]


def examine(
    run: Tables,
    target: float | None = None,
    baseline: str | None = None,
    downlink_weight: float | None = None,
    link: LinkLike | None = None,
) -> Findings:
    link = None if link is None else make_link(link)
    rates = []
    if not run.rates.empty:
        # Beside trials, the baseline may well be a method whose messages were not measured.
        measured = run.rates[["label", "family", "method"]].eq(baseline).any(axis=None)
        table = summarize_rates(run.rates, baseline if measured or run.trials.empty else None)
        rates = [Rates(name, baseline, rows) for name, rows in table.groupby("workload")]

    # Whoever names a target asks for the bits to it, even on a synthetic workload.
    synthetic = sweeps.theory_workloads(run.trials) if target is None else []
    is_theory = run.trials["workload"].isin(synthetic)
    points = sweeps.convergence(run.trials[is_theory]) if synthetic else None
    convergence = None if points is None else Theory(points, sweeps.rates_of_convergence(points))
    trials = run.trials[~is_theory]
    if trials.empty:
        return Findings([], None, convergence, rates)

    curves = run.curves[~run.curves["workload"].isin(synthetic)]
    question = Question(replace(run, curves=curves, trials=trials), target, downlink_weight, link)
    comparisons = _comparisons(question, baseline)
    # A crossover is one of bits.
    swept = [] if question.link else sweeps.crossover_workloads(trials)
    sweep = _crossover([each for each in comparisons if each.workload in swept], trials)
    alone = [each for each in comparisons if each.workload not in swept]
    return Findings(alone, sweep, convergence, rates)


def _comparisons(question: Question, baseline: str | None) -> list[Comparison]:
    summary, aims = question.summary(baseline), question.aims
    spent = question.costs(summary)
    on_link = question.on_link(summary) if question.link else summary[[]]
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
            link=question.link,
            on_link=on_link.loc[rows.index],
            cost=question.cost,
            searched_elsewhere=rows["searched"].any() and question.link not in question.own_links,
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
    words = _settings_in_words(trials[trials["stage"].notna()], set(searched["label"]))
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
        on_link=renamed(comparison.on_link),
        curves=renamed(comparison.curves),
        trials=renamed(comparison.trials),
        search=None if tries.empty else Search(tries, tried(curves)),
    )


def _settings_in_words(trials: pd.DataFrame, labels: set[str]) -> dict[str, str]:
    """By label: the front end and the model, if the search chose them, and the method's words."""
    words = {}
    for trial in trials[trials["label"].isin(labels)].itertuples():
        chosen = (word.partition("=") for word in trial.label.split())
        keys = [
            f"{key.replace('_', ' ')} {_spelled(value)}"
            for key, _, value in chosen
            if key in ("front_end", "model")
        ]
        own = trial.settings
        if not isinstance(own, str):
            own = legacy.in_words(trial.label, trial.config, trial.non_default)
        words[trial.label] = text.printable("; ".join(filter(None, [", ".join(keys), own])))
    return words


def _spelled(value: str) -> str:
    """`{name:dct,keep:3}` from a label becomes `dct (keep 3)`."""
    if not (match := re.fullmatch(r"\{name:([^,]+),?(.*)\}", value)):
        return value
    options = re.sub(r",(?=\w+:)", ", ", match[2]).replace(":", " ").replace("_", " ")
    return f"{match[1]} ({options})" if options else match[1]


def _crossover(comparisons: list[Comparison], trials: pd.DataFrame) -> Crossover | None:
    if not comparisons:
        return None
    summary = pd.concat([each.summary for each in comparisons])
    return Crossover(sweeps.contests(summary, trials), comparisons)
