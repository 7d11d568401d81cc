"""A run's tables, and one question put to them. Each step of its answer is worked out once."""

from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import pandas as pd

from results.analysis import search
from results.analysis.summary import mean_costs, pool_seeds, ranked, with_savings
from results.analysis.targets import arrivals, constant_scores, goals, reported
from results.analysis.tuning import choices
from results.analysis.verdict import with_verdict
from results.errors import ResultsError


@dataclass(frozen=True, eq=False, repr=False)
class Tables:
    """What is stored of one run, or of several."""

    #: A row an evaluation.
    curves: pd.DataFrame
    #: A row a trial.
    trials: pd.DataFrame
    #: A row a message that `daqubench rate` measured.
    rates: pd.DataFrame
    #: For each folder: `folder`, `suite`, `suite_config`, `versions`, `hardware`, `executor`.
    #: A search's has `search` too.
    metadata: list[dict[str, Any]]
    #: Where those folders are.
    folders: tuple[Path, ...] = ()


class Question:
    """What each setting spends to reach a target. What is not given is the run's own."""

    def __init__(
        self, tables: Tables, target: float | None = None, downlink_weight: float | None = None
    ) -> None:
        if tables.trials.empty:
            raise ResultsError(
                "These results have no trials. Train with `daqubench run`, or see rate_summary() "
                "for what `daqubench rate` measured."
            )
        self.tables, self._target = tables, target
        self.weight = search.weight(tables.metadata, downlink_weight)
        self.curves, self.trials = reported(tables.curves), reported(tables.trials)

    @cached_property
    def aims(self) -> pd.DataFrame:
        return goals(self.tables.trials, self._target)

    @cached_property
    def arrived(self) -> pd.DataFrame:
        return arrivals(self.curves, self.trials, self.aims, self.weight)

    def summary(self, baseline: str | None = None, all_tries: bool = False) -> pd.DataFrame:
        aims, weight, trials = self.aims, self.weight, self.trials
        table = pool_seeds(trials, self.arrived, weight)
        table = table.join(choices(self.curves, trials, aims, weight)).reset_index()
        table = search.with_tries(table, self.tables.curves, self.tables.trials, aims, weight)
        table["constant_score"] = table["workload"].map(constant_scores(trials, aims)).astype(float)
        table = with_verdict(with_savings(ranked(table), baseline))
        return table if all_tries else table[table["chosen"]].reset_index(drop=True)

    def costs(self, summary: pd.DataFrame) -> pd.DataFrame:
        return mean_costs(summary, self.arrived)
