"""A run's tables, and one question put to them. Each step of its answer is worked out once."""

from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from results.analysis import search
from results.analysis.summary import (
    LEADING,
    mean_costs,
    pool_seeds,
    ranked,
    with_failed_tries,
    with_savings,
)
from results.analysis.targets import SETTING, arrivals, free_scores, goals, reported
from results.analysis.tuning import choices
from results.analysis.verdict import with_verdict
from results.errors import ResultsError
from results.link_cost import COSTS, LinkCost, link_cost
from results.link_model import LinkLike, LinkModel
from results.link_model import link as make_link
from results.storage import read_messages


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
        self,
        tables: Tables,
        target: float | None = None,
        downlink_weight: float | None = None,
        link: LinkLike | None = None,
    ) -> None:
        if tables.trials.empty:
            raise ResultsError(
                "These results have no trials. Train with `daqubench run`, or see rate_summary() "
                "for what `daqubench rate` measured."
            )
        self.tables, self._target, self._link = tables, target, link
        self.weight = search.weight(tables.metadata, downlink_weight)
        self.curves, self.trials = reported(tables.curves), reported(tables.trials)

    @cached_property
    def aims(self) -> pd.DataFrame:
        return goals(self.tables.trials, self._target)

    @cached_property
    def own_links(self) -> set[LinkModel]:
        return {make_link(suite["link"]) for suite in self._suites() if suite.get("link")}

    @cached_property
    def link(self) -> LinkModel | None:
        if self._link is not None:
            return make_link(self._link)
        if len(self.own_links) > 1:
            raise ResultsError("The runs have different links. Give the link to use.")
        return next(iter(self.own_links), None)

    @cached_property
    def cost(self) -> str:
        """What ranks the settings: `bits`, or on a link what the search named, or else `days`."""
        named = {(suite.get("search") or {}).get("cost") for suite in self._suites()} - {None}
        return "bits" if self.link is None else str(named.pop()) if len(named) == 1 else "days"

    @cached_property
    def arrived(self) -> pd.DataFrame:
        return arrivals(self.curves, self.trials, self.aims, self.weight)

    def summary(self, baseline: str | None = None, all_tries: bool = False) -> pd.DataFrame:
        aims, weight, trials, stored = self.aims, self.weight, self.trials, self.tables
        table = pool_seeds(trials, self._priced, weight)
        table = table.join(choices(self.curves, trials, aims, weight)).reset_index()
        table = search.with_tries(table, stored.curves, stored.trials, aims, weight)
        table = with_failed_tries(table, stored.trials)
        flags = table[["older_search", "shows_samples"]].eq(True)  # Mere tries have neither.
        table = table.assign(**flags).join(free_scores(trials, aims), on="workload")
        table = with_verdict(with_savings(ranked(table), baseline))
        return table if all_tries else table[table["chosen"]].reset_index(drop=True)

    def costs(self, summary: pd.DataFrame) -> pd.DataFrame:
        return mean_costs(summary, self.arrived)

    def on_link(self, summary: pd.DataFrame) -> pd.DataFrame:
        """For each row of the summary, the means over the seeds that reached the target."""
        other = {"largest_message_bytes": "max", "obstacle": "first", "estimated": "any"}
        pooled = self._priced.groupby(SETTING).agg(dict.fromkeys(LinkCost._fields, "mean") | other)
        table = summary[LEADING].join(pooled, on=SETTING)
        table["estimated"] = table["estimated"].eq(True)
        table["feasible"] = (table["reached"] > 0) & table["obstacle"].isna()
        marks = ["winner", "tie", "upper_bound", "node_memory_bytes", "searched", "pretrained"]
        return table.join(summary[marks])

    @cached_property
    def _priced(self) -> pd.DataFrame:
        """`arrived` with each trial's `cost`, and all that the link says of it."""
        rows, link = self.arrived, self.link
        if link is None:
            return rows.assign(cost=rows["bits"], obstacle=None)
        reached = rows[rows["reached"]]
        facts = reached.join(self.trials[["config", "nodes", "model_dim", "node_memory_bytes"]])
        costs = [
            link_cost(link, self._log(row["trial_id"]), row) for row in facts.to_dict("records")
        ]
        found = pd.DataFrame(costs, reached.index, LinkCost._fields)
        found = found.astype({name: float for name in found if name != "obstacle"})
        found["obstacle"] = found["obstacle"].where(found["obstacle"].ne(""))
        is_links = self.cost in COSTS
        found["cost"] = [each.of(self.cost) for each in costs] if is_links else reached["bits"]
        return rows.join(found.astype({"cost": float}))

    def _log(self, trial_id: str) -> np.ndarray | None:
        logs = (read_messages(folder, trial_id) for folder in self.tables.folders)
        return next((log for log in logs if log is not None), None)

    def _suites(self) -> list[dict[str, Any]]:
        return [about.get("suite_config") or {} for about in self.tables.metadata]
