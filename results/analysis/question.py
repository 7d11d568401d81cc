"""A run's tables, and one question put to them. Each step of its answer is worked out once."""

import re
from dataclasses import dataclass, replace
from functools import cached_property, partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from results.analysis import plans, summary, tries, verdict
from results.analysis.comparing import Evidence
from results.analysis.scores import SCORES
from results.analysis.targets import FREE, SETTING, arrivals, goals, is_reported
from results.errors import ResultsError
from results.goal import weighted_bits
from results.links import COSTS, LinkCost, LinkLike, LinkModel, link_cost
from results.links import link as make_link
from results.naming import settings_in_words
from results.storage import read_messages

_TO_TARGET = ["bits", "bits_std", "bits_min", "bits_max", "bits_floor"]


@dataclass(frozen=True, eq=False, repr=False)
class Tables:
    """What is stored of one run, or of several."""

    curves: pd.DataFrame
    trials: pd.DataFrame
    rates: pd.DataFrame
    #: For each folder: `folder`, `workloads`, `suite`, `suite_config`, `versions`, `hardware`,
    #: `executor`. A search's has `search` too.
    metadata: list[dict[str, Any]]
    folders: tuple[Path, ...] = ()

    def messages(self, trial_id: str) -> np.ndarray | None:
        logs = (read_messages(folder, trial_id) for folder in self.folders)
        return next((log for log in logs if log is not None), None)


def subset(run: Tables, names: list[str]) -> Tables:
    """The tables of these workloads, with the metadata of the folders that hold them."""
    curves, trials = (rows[rows["workload"].isin(names)] for rows in (run.curves, run.trials))
    metadata = [about for about in run.metadata if set(names) & set(about["workloads"])]
    return replace(run, curves=curves, trials=trials, metadata=metadata)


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
            raise ResultsError("These results have no trials. Train with `daqubench run`.")
        self.tables, self._target, self._link = tables, target, link
        self._suites = [about.get("suite_config") or {} for about in tables.metadata]
        if downlink_weight is None:
            used = {float(each.get("downlink_weight") or 0) for each in self.searches()}
            if len(used) > 1:
                raise ResultsError("The searches weigh the downlink differently. Give the weight.")
            downlink_weight = max(used, default=0.0)
        if not 0 <= downlink_weight < np.inf:
            raise ResultsError(f"The downlink weight is {downlink_weight}. Give one from 0 up.")
        self.weight = float(downlink_weight)
        self._curves = tables.curves.assign(bits=weighted_bits(tables.curves, self.weight))
        #: The evaluations that have test figures, with their `bits`.
        self.curves = self._curves[is_reported(self._curves)]
        #: The trials of those, and a search's tries.
        self.trials = tables.trials[is_reported(tables.trials) | tables.trials["stage"].eq("try")]

    def searches(self, workload: str | None = None) -> list[dict[str, Any]]:
        """What each search recorded of itself, or each search of this workload."""
        found = [about for about in self.tables.metadata if about.get("search")]
        return [each["search"] for each in found if workload in (None, *each["workloads"])]

    def is_open(self, workload: str) -> bool:
        return not all(each.get("finished", True) for each in self.searches(workload))

    def budget(self, workload: str) -> str:
        """The words of the budget that all of the workload's plans keep to, or ""."""
        budgets = {each.get("budget") or "" for each in self.searches(workload)}
        return re.sub(r"(\d) ?(?=[a-z])", r"\1 ", budgets.pop()) if len(budgets) == 1 else ""

    @cached_property
    def aims(self) -> pd.DataFrame:
        return goals(self.tables.trials, self._target)

    @cached_property
    def own_links(self) -> set[LinkModel]:
        return {make_link(suite["link"]) for suite in self._suites if suite.get("link")}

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
        if self.link is None:
            return "bits"
        named = {(suite.get("search") or {}).get("cost") for suite in self._suites} - {None}
        return str(named.pop()) if len(named) == 1 else "days"

    @cached_property
    def arrived(self) -> pd.DataFrame:
        """Each trial's `arrivals`, with its `cost` and all that the link says of it."""
        rows, costs = arrivals(self.curves, self.trials, self.aims), {}
        facts = rows.join(self.trials[self.trials.columns.difference(rows.columns)])
        if self.link is not None:
            for place, row in facts[rows["bits"].notna()].to_dict("index").items():
                costs[place] = link_cost(self.link, self.tables.messages(row["trial_id"]), row)
        found = pd.DataFrame(costs.values(), list(costs), LinkCost._fields).reindex(rows.index)
        obstacles = found.pop("obstacle").astype(object)
        rows = rows.join(found.astype(float)).assign(obstacle=obstacles.where(obstacles.ne("")))
        if self.cost not in COSTS:
            return rows.assign(cost=rows["bits"])
        prices = {place: each.of(self.cost) for place, each in costs.items()}
        return rows.assign(cost=pd.Series(prices, dtype=float))

    @cached_property
    def evidence(self) -> dict[str, Evidence]:
        """By workload, the scores and costs of its seeds."""
        found, stored = {}, self.tables
        for name, metric in self.aims["metric"].items():
            trials, arrived = (x[x["workload"] == name] for x in (stored.trials, self.arrived))
            found[name] = Evidence(trials, arrived, self.curves, metric, stored.folders)
        return found

    @cached_property
    def ranked(self) -> pd.DataFrame:
        """A row for every setting, plan and try, best first, with all that it spent."""
        table = summary.pool_seeds(self.trials, self.arrived, self.weight)
        table = summary.with_tries(table, tries.choices(self._curves, self.trials, self.aims))
        table = summary.with_failed_tries(table, self.tables.trials)
        for column in FREE:
            scores = {name: own.free[column].mean for name, own in self.evidence.items()}
            table[column] = table["workload"].map(scores)
        table["feasible"] = table["uplink_bits"].notna() & table["obstacle"].isna()
        table["settings"] = list(map(settings_in_words, table["config"], table["settings"]))
        return summary.ranked(table, set(filter(self.budget, self.aims.index)))

    @cached_property
    def verdicts(self) -> dict[str, verdict.Verdict]:
        verdicts = {}
        for name, rows in self.ranked.groupby("workload", sort=False):
            fronts = plans.curves(rows[rows["plan"].notna()])
            is_behind = partial(self.evidence[name].is_behind, fronts, bool(self.budget(name)))
            verdicts[name] = verdict.judge(rows, self.is_open(name), is_behind)
        return verdicts

    @cached_property
    def settings(self) -> pd.DataFrame:
        """The `ranked` rows with their intervals and the verdict."""
        table = self.ranked.join(self.scores(self.ranked))
        table = table.assign(winner=False, tie=False, recommended=False)
        for cause, leaders in self.verdicts.values():
            if cause in ("winner", "tie") or leaders["plan"].notna().any():
                table.loc[leaders.index, ["winner", "tie"]] = cause == "winner", len(leaders) > 1
                table.loc[leaders.index[0], "recommended"] = True
        return table

    def scores(self, rows: pd.DataFrame, *metric: str) -> pd.DataFrame:
        """The `SCORES` of those rows that have seeds, in their own metric or in this one."""
        scored = rows.loc[rows["seeds"] > 0, SETTING]
        found = [self.evidence[name].scores(own, *metric).figures() for name, own in scored.values]
        return pd.DataFrame(found, scored.index, SCORES, float)

    def summary(self, baseline: str | None = None, all_tries: bool = False) -> pd.DataFrame:
        table = self.settings.copy()
        table.loc[table["shortfall"] > 0, _TO_TARGET] = np.nan
        table = summary.with_savings(table, baseline)
        # With no target, plans' bits buy different scores. `savings` compares at equal ones.
        table.loc[table["plan"].notna() & table["target"].isna(), "saving"] = np.nan
        return table[table["chosen"] | all_tries]

    def answers(self) -> pd.DataFrame:
        table = self.summary(all_tries=True)
        groups = table.groupby("workload", sort=False)
        found = [verdict.answers(rows, self.verdicts[name].cause) for name, rows in groups]
        return pd.concat([table.head(0).assign(answer=""), *found])[["answer", *table]]

    @cached_property
    def plans(self) -> pd.DataFrame:
        """The `settings` that are plans with a test score, cheapest first."""
        table = self.settings.dropna(subset=["plan", "cost"]).astype({"plan": int})
        table = table.assign(rounds=table["round"].round().astype(int), on_frontier=False)
        for _, rows in table[plans.is_usable(table)].groupby("workload"):
            table.loc[plans.front(rows).index, "on_frontier"] = True
        return table.sort_values(["workload", "cost", "bits", "plan"])

    def savings(
        self, baseline: str | None, workload: str | None = None, rival: str | None = None
    ) -> pd.DataFrame:
        """A row a workload and method, against the one named, or else as in `Run.savings`."""
        found = []
        for name, own in self.plans.sort_index().groupby("workload", sort=False):
            if workload not in (None, name):
                continue
            if baseline is not None and summary.named(own, baseline).empty:
                names = ", ".join(own["family"].unique())
                raise ResultsError(f"{baseline!r} has no plans on {name}. Choose from {names}.")
            reference = summary.baseline_among(own, baseline or summary.OF_SAVINGS, "cost")
            found.append(self.evidence[name].savings(own, reference["family"].item(), rival))
        return pd.concat(found, ignore_index=True)
