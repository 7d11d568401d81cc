"""Accuracy against bits: mean curves, the figures at a budget, and the Pareto frontier."""

import pandas as pd

from results.analysis.targets import SETTING, score, signed
from results.schema import METRICS

_DESCRIBED = ["method", "plan", "idealized"]
_SPREADS = {
    f"test_{metric}{suffix}": (f"test_{metric}", statistic)
    for metric in METRICS
    for suffix, statistic in (("", "mean"), ("_min", "min"), ("_max", "max"))
}
_POOLED = {"bits": ("bits", "mean"), **_SPREADS}
_FIRSTS = {column: (column, "first") for column in _DESCRIBED}
FRONTIER = [*SETTING, *_DESCRIBED, "seeds", "epoch", "round", *_POOLED]


def mean_curves(curves: pd.DataFrame, trials: pd.DataFrame) -> pd.DataFrame:
    """A row a setting and round, with means over seeds. `whole` says that no seed had broken off.

    A seed that is done keeps its last figures while the others go on.
    """
    ends = curves.sort_values("round").drop_duplicates("trial_id", keep="last")
    ends = ends[ends["trial_id"].isin(trials.loc[trials["status"].eq("done"), "trial_id"])]
    rounds = curves[[*SETTING, "round"]].drop_duplicates()
    later = ends.rename(columns={"round": "end"}).merge(rounds).query("round > end")
    groups = pd.concat([curves, later]).groupby([*SETTING, "round"], as_index=False)
    table = groups.agg(**_FIRSTS, epoch=("epoch", "mean"), seeds=("seed", "size"), **_POOLED)
    return table.assign(whole=table["seeds"] == table.groupby(SETTING)["seeds"].transform("max"))


def at_budget(curves: pd.DataFrame, trials: pd.DataFrame) -> pd.DataFrame:
    """A row a setting, from each seed's last evaluation within that trial's `budget`."""
    rows = curves.merge(trials[["trial_id", "budget"]]).query("bits <= budget")
    # The last evaluation and not the best, since picking the best would use the test set.
    last = rows.sort_values("round").drop_duplicates("trial_id", keep="last")
    figures = last[["trial_id", "bits", *last.filter(like="test_")]]
    seeds = trials[["trial_id", *SETTING, *_DESCRIBED]].merge(figures, how="left")
    groups = seeds.groupby(SETTING, sort=False, as_index=False)
    return groups.agg(**_FIRSTS, seeds=("trial_id", "size"), evaluated=("bits", "count"), **_POOLED)


def frontier(points: pd.DataFrame, aims: pd.DataFrame) -> pd.DataFrame:
    """The points of the mean curves that no other point of their workload beats."""
    points = points.join(aims, on="workload")
    points["merit"] = signed(score(points), points)
    # A mean over the surviving seeds alone would flatter a setting.
    points = points[points["whole"] & (points["bits"] > 0) & points["merit"].notna()]
    points = points.sort_values(["workload", "bits", "merit"], ascending=[True, True, False])
    records = points[points["merit"] == points.groupby("workload")["merit"].cummax()]
    return records.drop_duplicates(["workload", "merit"])[FRONTIER]
