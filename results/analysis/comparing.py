"""The one rule that tells a rival from the leader, and the other paired comparisons."""

from collections.abc import Sequence
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd

from results.analysis import plans, savings
from results.analysis.intervals import Sample, lead, log_costs
from results.analysis.scores import Scores
from results.analysis.targets import FREE, arrivals, reported

#: What costs nothing and is a trial, by its column in the summary: its stage.
_FREE_STAGES = {"alone_score": "alone", "pilot_score": "pilot"}


class Evidence:
    """The test scores and the costs of one workload's settings, seed by seed."""

    def __init__(
        self,
        trials: pd.DataFrame,
        priced: pd.DataFrame,
        curves: pd.DataFrame,
        aim: pd.DataFrame,
        downlink_weight: float,
        folders: Sequence[Path],
    ) -> None:
        self._trials, self._priced, self._curves = trials, priced.dropna(subset="cost"), curves
        self._aim, self._weight, self._folders = aim, downlink_weight, folders
        self._metric, self._reported = aim["metric"].item(), reported(trials)
        self.scores = cache(self._read_scores)

    def _read_scores(self, label: str, metric: str | None = None) -> Scores:
        seeds = self._reported[self._reported["label"] == label]
        return Scores(seeds, metric or self._metric, self._folders)

    def is_behind(
        self, rows: pd.DataFrame, has_budget: bool, leader: pd.Series, rival: pd.Series
    ) -> bool:
        """Whether a paired interval shows that the rival gives less than the leader for its cost.

        Plans are compared at the leader's cost, on the line through the rival's front, so that it
        does not matter where its plans happen to lie. Given settings are compared at the target.
        """
        own = self.scores(leader["label"]).merits
        if pd.isna(leader["plan"]) or pd.isna(rival["plan"]):
            return lead(self._least_costs(rival, own), [self._costs(leader["label"])]).low > 0
        if leader["shortfall"] > 0 or (has_budget and pd.isna(leader["target"])):
            return lead(own, [self.scores(rival["label"]).merits]).low > 0  # Only scores count.
        front = plans.curves(rows[rows["plan"].notna()])[rival["family"]]
        if lead(self._costs(front["label"].iloc[0]), [self._costs(leader["label"])]).low > 0:
            return True
        costs = [self._costs(label).mean for label in front["label"]]
        at = self._costs(leader["label"]).mean
        weights = [np.interp(at, np.maximum.accumulate(costs), one) for one in np.eye(len(front))]
        return lead(own, [self.scores(label).merits for label in front["label"]], weights).low > 0

    def _costs(self, label: str) -> Sample:
        seeds = self._priced[self._priced["label"] == label]
        return log_costs(seeds["seed"], seeds["cost"])

    def _least_costs(self, rival: pd.Series, leader: Sample) -> Sample:
        """The rival's costs to the target, with every doubt about them in its favour.

        Other test units might have favoured it, by the interval of the two final scores' difference
        over units, so it need only come that near. And before its first evaluation, it might have
        got there in a single round.
        """
        seeds = self._priced[self._priced["label"] == rival["label"]]
        costs = seeds["cost"] / seeds["round"].where(seeds["upper_bound"], 1)
        shifts = leader.shifts, self.scores(rival["label"]).merits.shifts
        doubt = lead(Sample({0: 0}, shifts[0]), [Sample({0: 0}, shifts[1])]).high
        if doubt > 0 and not rival["searched"]:
            easier = self._aim["target"] + (doubt if self._metric == "loss" else -doubt)
            trials = self._trials.loc[seeds.index]
            curves = self._curves[self._curves["trial_id"].isin(trials["trial_id"])]
            sooner = arrivals(curves, trials, self._aim.assign(target=easier), self._weight)
            costs *= (sooner["bits"] / seeds["bits"]).fillna(1)
        return log_costs(seeds["seed"], costs)

    def savings(self, own: pd.DataFrame, baseline: str) -> pd.DataFrame:
        """A row for each family of these plans, with its saving against the family `baseline`."""
        curves = {
            family: [(self.scores(label).merits, self._costs(label)) for label in front["label"]]
            for family, front in plans.curves(own).items()
        }
        table = own.drop_duplicates("family").set_index("family")[["workload", "method"]]
        found = {name: savings.saving(curve, curves[baseline]) for name, curve in curves.items()}
        return table.join(pd.DataFrame(found).T).assign(baseline=baseline).reset_index()

    def free_scores(self) -> dict[str, float]:
        """By its column in the summary, the score of each thing that costs nothing, or NaN."""
        return {column: self._free(column).mean for column in FREE}

    def against_free(self, label: str) -> pd.DataFrame:
        """A row for each thing that costs nothing, best first, with this setting's `lead`."""
        own, sign = self.scores(label).sample, -1 if self._metric == "loss" else 1
        rows = []
        for column, words in FREE.items():
            sample = self._free(column)
            gain, *ends = (sign * figure for figure in lead(own, [sample]))
            rows.append([words, sample.mean, gain, min(ends)])
        table = pd.DataFrame(rows, columns=["name", "score", "lead", "lead_low"])
        return table.dropna(subset="score").sort_values("lead")

    def _free(self, column: str) -> Sample:
        if column in _FREE_STAGES:
            seeds = self._trials[self._trials["stage"].eq(_FREE_STAGES[column])]
            return Scores(seeds, self._metric, self._folders).sample
        scored = self._reported[self._reported["metric"].eq(self._metric)]
        return Sample(dict(enumerate(scored[column].dropna().head(1))))
