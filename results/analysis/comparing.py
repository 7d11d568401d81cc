"""The one rule that tells a rival from the leader, and the savings that it rests on."""

import math
from collections import defaultdict
from collections.abc import Sequence
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd

from results.analysis import plans
from results.analysis.intervals import FOR_EVER, Interval, Sample, interval, lead, log_costs
from results.analysis.scores import Scores
from results.analysis.targets import FREE, arrivals
from results.goal import Row

#: For each plan of a method's front, its test merit and the logarithm of its cost.
Curve = Sequence[tuple[Sample, Sample]]
_SAVING = ["saving", "saving_low", "saving_high", "range_covered"]
_STEPS = 64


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
        return there.low > 0 or (there.value > 0 and saving(ours, theirs)[0].low > 1)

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

    def savings(self, own: pd.DataFrame, baseline: str, rival: str | None = None) -> pd.DataFrame:
        """A row for each family of these plans, with its `saving`. The others name families."""
        curves = {family: self._curve(front) for family, front in plans.curves(own).items()}
        table = own.drop_duplicates("family")[["workload", "family", "method", "idealized"]]
        table["usable"] = plans.is_usable(own).groupby(own["family"]).transform("any")
        rivals = curves[rival] if rival else ()
        found = [saving(curves[family], curves[baseline], rivals) for family in table["family"]]
        figures = pd.DataFrame([(*ends, covered) for ends, covered in found], table.index, _SAVING)
        return table.join(figures).assign(baseline=baseline)


def saving(curve: Curve, baseline: Curve, rival: Curve = ()) -> tuple[Interval, float]:
    """The geometric mean of the baseline's cost over the curve's at equal scores, and the reach.

    The scores are the baseline's, as far up as the curve gets. Below its cheapest plan, the curve
    pays for that plan. So no method gains by having plans only where the baseline does worst.
    With a `rival`, the result is a multiple of that curve's saving. The reach is the share of the
    baseline's range that lies below the curve's best score.
    """
    samples = [sample for plan in (*curve, *baseline, *rival) for sample in plan]
    # A seed of the baseline that explodes must not stretch the range over useless scores.
    floor = min(min((merit.steady or merit).by_seed.values()) for merit, _ in baseline)

    def lines(values: np.ndarray) -> list[np.ndarray]:
        # By chance a costlier plan may score less. Sorting mends that, and favours neither side.
        ends = [len(curve), len(curve) + len(baseline)]
        return [np.sort(line, axis=0) for line in np.split(values.reshape(-1, 2), ends)]

    def gap(ours: np.ndarray, theirs: np.ndarray) -> float:
        high = min(ours[-1, 0], theirs[-1, 0])
        scores = np.linspace(min(max(theirs[0, 0], floor), high), high, 2 * _STEPS + 1)[1::2]
        return float(np.mean(_log_cost(theirs, scores) - _log_cost(ours, scores)))

    def log_saving(values: np.ndarray) -> float:
        ours, theirs, rivals = lines(values)
        return gap(ours, theirs) - (gap(rivals, theirs) if rival else 0)

    ours, theirs, _ = lines(np.array([sample.mean for sample in samples]))
    best, most = ours[-1, 0], theirs[-1, 0]
    least = np.clip(floor, theirs[0, 0], most)
    covered = np.interp(best, [least, most], [0, 1])
    if best < least or max(ours[-1, 1], theirs[-1, 1]) > math.log(FOR_EVER / 2):
        return Interval(math.nan, math.nan, math.nan), covered
    return Interval(*np.exp(interval(samples, log_saving))), covered


def _log_cost(line: np.ndarray, scores: np.ndarray) -> np.ndarray:
    """The line's cost at these scores. Of plans that score the same, the cheapest counts."""
    merits, first = np.unique(line[:, 0], return_index=True)
    return np.interp(scores, merits, line[first, 1])
