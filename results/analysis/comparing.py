"""The one rule that tells a rival from the leader, and the other paired comparisons."""

from collections import defaultdict
from collections.abc import Sequence
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd

from results.analysis import plans
from results.analysis.intervals import Sample, lead, log_costs
from results.analysis.savings import Curve, saving
from results.analysis.scores import Scores
from results.analysis.targets import FREE, arrivals
from results.goal import Row


class Evidence:
    """The test scores and the costs of one workload's settings, seed by seed."""

    def __init__(
        self,
        trials: pd.DataFrame,
        priced: pd.DataFrame,
        curves: pd.DataFrame,
        metric: str,
        folders: Sequence[Path],
    ) -> None:
        """`priced` has the workload's `arrivals`, each with its `cost`."""
        self._trials, self._priced, self._curves = trials, priced.dropna(subset="cost"), curves
        seeds = self._priced[["label", "seed", "cost"]].groupby("label")
        self._costs = {label: log_costs(own["seed"], own["cost"]) for label, own in seeds}
        # By label, but what costs nothing by its column in the summary.
        done: dict[str, list[Row]] = defaultdict(list)
        is_scored = trials["stage"].isin(["final", "alone", "pilot"]) | trials["stage"].isna()
        for row in trials[is_scored & trials["status"].eq("done")].to_dict("records"):
            free = f"{row['stage']}_score"
            done[free if free in FREE else row["label"]].append(row)
        self.scores = cache(lambda label, metric=metric: Scores(done[label], metric, folders))
        #: By its column in the summary, the score of each thing that costs nothing.
        self.free = {column: self.scores(column).sample for column in FREE}
        guesses = trials[is_scored & trials["metric"].eq(metric)].filter(FREE).max()
        self.free |= {column: Sample({0: score}) for column, score in guesses.items()}

    def is_behind(
        self, fronts: dict[str, pd.DataFrame], has_budget: bool, leader: pd.Series, rival: pd.Series
    ) -> bool:
        """Whether a paired interval shows that the rival gives less than the leader for its cost.

        Given settings are compared by their costs at the target. Plans are compared at the leader's
        cost, on the line through the rival's front, so that it does not matter where its plans
        happen to lie. A lead there that is too small to be sure of counts if it holds over the
        whole range of scores, which has more evidence.
        """
        own, cost = self.scores(leader["label"]).merits, self._costs[leader["label"]]
        if pd.isna(leader["plan"]) or pd.isna(rival["plan"]):
            return lead(self._least_costs(rival, own), [cost]).low > 0
        if leader["shortfall"] > 0 or (has_budget and pd.isna(leader["target"])):
            return lead(own, [self.scores(rival["label"]).merits]).low > 0  # Only scores count.
        ours, theirs = (self._curve(fronts[row["family"]]) for row in (leader, rival))
        merits, costs = zip(*theirs, strict=True)
        if lead(costs[0], [cost]).low > 0:  # It has no plan that is as cheap.
            return True
        places = np.maximum.accumulate([each.mean for each in costs])
        there = lead(own, merits, [np.interp(cost.mean, places, one) for one in np.eye(len(costs))])
        return there.low > 0 or (there.value > 0 and saving(ours, theirs).saving_low > 1)

    def _curve(self, front: pd.DataFrame) -> Curve:
        return [(self.scores(label).merits, self._costs[label]) for label in front["label"]]

    def _least_costs(self, rival: pd.Series, leader: Sample) -> Sample:
        """The rival's costs to the target, with every doubt about them in its favour.

        Other test units might have favoured it, by the interval of the two final scores' difference
        over units, so it need only come that near. And before its first evaluation, it might have
        got there in a single round.
        """
        seeds = self._priced[self._priced["label"] == rival["label"]]
        scores = self.scores(rival["label"])
        costs = seeds["cost"] / seeds["round"].where(seeds["upper_bound"], 1)
        doubt = lead(Sample({0: 0}, leader.shifts), [Sample({0: 0}, scores.merits.shifts)]).high
        if doubt > 0 and not rival["searched"]:
            easier = {"metric": scores.metric, "target": rival["target"] - scores.sign * doubt}
            curves = self._curves[self._curves["trial_id"].isin(seeds["trial_id"])]
            aims = pd.DataFrame(easier, [rival["workload"]])
            sooner = arrivals(curves, self._trials.loc[seeds.index], aims)
            costs *= (sooner["bits"] / seeds["bits"]).fillna(1)
        return log_costs(seeds["seed"], costs)

    def savings(self, own: pd.DataFrame, baseline: str) -> pd.DataFrame:
        """A row for each family of these plans, with its saving against the family `baseline`."""
        curves = {family: self._curve(front) for family, front in plans.curves(own).items()}
        table = own.drop_duplicates("family")[["workload", "family", "method", "idealized"]]
        found = [saving(curves[family], curves[baseline]) for family in table["family"]]
        return table.join(pd.DataFrame(found, table.index)).assign(baseline=baseline)
