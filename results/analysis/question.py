"""A run's tables, and one question put to them. Each step of its answer is worked out once."""

from dataclasses import dataclass
from functools import cache, cached_property, partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from results.analysis import plans, search, verdict
from results.analysis.comparing import Evidence
from results.analysis.scores import SCORES
from results.analysis.summary import (
    LEADING,
    baseline_among,
    named,
    pool_seeds,
    ranked,
    with_failed_tries,
    with_savings,
)
from results.analysis.targets import FREE, SETTING, arrivals, goals, reported
from results.analysis.tuning import choices
from results.errors import ResultsError
from results.links import COSTS, LinkCost, LinkLike, LinkModel, link_cost
from results.links import link as make_link
from results.naming import settings_in_words
from results.schema import UP
from results.storage import read_messages

_TO_TARGET = ["bits", "bits_std", "bits_min", "bits_max", "bits_floor"]
_OF_PLANS = ["plan", "method", "settings", "senders", "rounds", "uplink_bits", "downlink_bits"]
_OF_PLANS += ["largest_message_bytes", "validation_score", *SCORES, "on_frontier"]
_OF_PLANS += ["recommended", "winner", "tie", "chosen", "shortfall"]
_OF_PLANS += [*SETTING, "family", "idealized", "metric", "seeds", "test_units", "bits", "cost"]


@dataclass(frozen=True, eq=False, repr=False)
class Tables:
    """What is stored of one run, or of several."""

    #: A row an evaluation.
    curves: pd.DataFrame
    #: A row a trial.
    trials: pd.DataFrame
    #: A row a message that `daqubench rate` measured.
    rates: pd.DataFrame
    #: For each folder: `folder`, `workloads`, `suite`, `suite_config`, `versions`, `hardware`,
    #: `executor`. A search's has `search` too.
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
        self.curves, self.trials = reported(tables.curves), reported(tables.trials)
        self._suites = [about.get("suite_config") or {} for about in tables.metadata]
        self._log = cache(self._read_log)
        if downlink_weight is None:
            used = {float(each.get("downlink_weight") or 0) for each in self.searches()}
            if len(used) > 1:
                raise ResultsError("The searches weigh the downlink differently. Give the weight.")
            downlink_weight = max(used, default=0.0)
        self.weight = downlink_weight

    def searches(self, workload: str | None = None) -> list[dict[str, Any]]:
        """What each search recorded of itself, or each search of this workload."""
        found = [about for about in self.tables.metadata if about.get("search")]
        return [each["search"] for each in found if workload in (None, *each["workloads"])]

    def is_open(self, workload: str) -> bool:
        return not all(each.get("finished", True) for each in self.searches(workload))

    def budget(self, workload: str) -> str:
        """The words of the budget that all of the workload's plans keep to, or ""."""
        budgets = {each.get("budget") or "" for each in self.searches(workload)}
        return str(budgets.pop()) if len(budgets) == 1 else ""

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
        return arrivals(self.curves, self.trials, self.aims, self.weight)

    @cached_property
    def evidence(self) -> dict[str, Evidence]:
        """By workload, the scores and costs of its seeds."""
        found, stored = {}, self.tables
        for name, metric in self.aims["metric"].items():
            trials, priced = (
                rows[rows["workload"] == name] for rows in (stored.trials, self._priced)
            )
            found[name] = Evidence(trials, priced, self.curves, metric, stored.folders)
        return found

    @cached_property
    def _ranked(self) -> pd.DataFrame:
        aims, weight, trials, stored = self.aims, self.weight, self.trials, self.tables
        table = pool_seeds(trials, self._priced, weight)
        table = table.join(choices(self.curves, trials, aims, weight)).reset_index()
        table = search.with_tries(table, stored.curves, stored.trials, aims, weight)
        table = with_failed_tries(table, stored.trials)
        free = {
            name: [each.mean for each in own.free.values()] for name, own in self.evidence.items()
        }
        table = table.join(pd.DataFrame(free, list(FREE)).T, on="workload")
        return ranked(table, set(filter(self.budget, aims.index)))

    @cached_property
    def verdicts(self) -> dict[str, verdict.Verdict]:
        verdicts = {}
        for name, rows in self._ranked.groupby("workload", sort=False):
            fronts = plans.curves(rows[rows["plan"].notna()])
            is_behind = partial(self.evidence[name].is_behind, fronts, bool(self.budget(name)))
            verdicts[name] = verdict.judge(rows, self.is_open(name), is_behind)
        return verdicts

    @cached_property
    def settings(self) -> pd.DataFrame:
        """A row for every setting, plan and try, best first, with its interval and the verdict."""
        table = self._ranked.join(self._scores(self._ranked))
        table = table.assign(winner=False, tie=False, recommended=False)
        for cause, leaders in self.verdicts.values():
            if cause in ("winner", "tie") or leaders["plan"].notna().any():
                table.loc[leaders.index, ["winner", "tie"]] = cause == "winner", len(leaders) > 1
                table.loc[leaders.index[0], "recommended"] = True
        return table

    def _scores(self, rows: pd.DataFrame, *metric: str) -> pd.DataFrame:
        scored = rows.loc[rows["seeds"] > 0, SETTING]
        found = [self.evidence[name].scores(own, *metric).figures() for name, own in scored.values]
        return pd.DataFrame(found, scored.index, SCORES, float)

    def summary(self, baseline: str | None = None, all_tries: bool = False) -> pd.DataFrame:
        table = self.settings.copy()
        table.loc[table["shortfall"] > 0, _TO_TARGET] = np.nan
        table = with_savings(table, baseline)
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
        table = self.settings.dropna(subset=["plan", "cost"])
        seeds = self.trials[self.trials["plan"].notna() & self.trials["status"].eq("done")]
        seeds = seeds.assign(
            rounds=seeds["round"],
            settings=settings_in_words(seeds),
            largest_message_bytes=[self._largest_message(each) for each in seeds["trial_id"]],
        )
        own = ["settings", "senders", "rounds", "largest_message_bytes", "config"]
        table = table.join(seeds.groupby(SETTING)[own].max(), on=SETTING)
        table = table.assign(plan=table["plan"].astype(int), on_frontier=False)
        for _, rows in table[plans.is_usable(table)].groupby("workload"):
            table.loc[plans.front(rows).index, "on_frontier"] = True
        return table.sort_values(["workload", "cost", "bits", "plan"])

    def savings(self, baseline: str | None, workload: str | None = None) -> pd.DataFrame:
        """A row a workload and method, against the one named, or `sgd`, or else the costliest."""
        found = []
        for name, own in self.plans.sort_index().groupby("workload", sort=False):
            if workload not in (None, name):
                continue
            if baseline is not None and named(own, baseline).empty:
                names = ", ".join(own["family"].unique())
                raise ResultsError(f"{baseline!r} has no plans on {name}. Choose from {names}.")
            reference = baseline_among(own, baseline, "cost")["family"].item()
            found.append(self.evidence[name].savings(own, reference))
        return pd.concat(found, ignore_index=True)

    def plans_in(self, metric: str | None) -> pd.DataFrame:
        """What `Run.plans` gives."""
        table = self.plans
        shown = table[_OF_PLANS]
        if metric is not None:
            shown = shown.assign(**self._scores(table, metric), metric=metric)
        if self.link is not None:
            on_link = self.on_link(table)
            shown = shown.join(on_link.drop(columns=shown.columns, errors="ignore"))
        return shown.reset_index(drop=True)

    def on_link(self, summary: pd.DataFrame) -> pd.DataFrame:
        """For each row of the summary, the means over the seeds that have its figures."""
        other = {"largest_message_bytes": "max", "obstacle": "first", "estimated": "any"}
        pooled = self._priced.groupby(SETTING).agg(dict.fromkeys(LinkCost._fields, "mean") | other)
        table = summary[LEADING].join(pooled, on=SETTING)
        table["estimated"] = table["estimated"].eq(True)
        table["feasible"] = summary["uplink_bits"].notna() & table["obstacle"].isna()
        marks = ["winner", "tie", "upper_bound", "node_memory_bytes", "searched", "pretrained"]
        return table.join(summary[marks])

    @cached_property
    def _priced(self) -> pd.DataFrame:
        """`arrived` with each trial's `cost`, and all that the link says of it."""
        rows, link = self.arrived, self.link
        if link is None:
            return rows.assign(cost=rows["bits"], obstacle=None)
        reached = rows[rows["bits"].notna()]
        facts = reached.join(self.trials[self.trials.columns.difference(reached.columns)])
        costs = [
            link_cost(link, self._log(row["trial_id"]), row) for row in facts.to_dict("records")
        ]
        found = pd.DataFrame(costs, reached.index, LinkCost._fields)
        found = found.astype({name: float for name in found if name != "obstacle"})
        found["obstacle"] = found["obstacle"].where(found["obstacle"].ne(""))
        is_links = self.cost in COSTS
        found["cost"] = [each.of(self.cost) for each in costs] if is_links else reached["bits"]
        return rows.join(found.astype({"cost": float}))

    def _largest_message(self, trial_id: str) -> float:
        """The most bytes that a node sent in one round, over all its packets."""
        log = self._log(trial_id)
        if log is None:
            return np.nan
        rounds, nodes, _, sizes, *_ = log[log[:, 2] == UP].T
        turns = np.unique((rounds << 32) + nodes, return_inverse=True)[1]
        return float(np.bincount(turns, sizes).max(initial=0))

    def _read_log(self, trial_id: str) -> np.ndarray | None:
        logs = (read_messages(folder, trial_id) for folder in self.tables.folders)
        return next((log for log in logs if log is not None), None)
