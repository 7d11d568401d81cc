"""Chooses among the tries of a tuned family. Nothing here reads a test figure."""

import pandas as pd

from results.analysis.targets import FAMILY, SETTING, is_short, score, signed, weighted_bits


def choices(
    curves: pd.DataFrame, trials: pd.DataFrame, aims: pd.DataFrame, downlink_weight: float
) -> pd.DataFrame:
    """By setting: the `tries` of its family, and whether it is the `chosen` one.

    A setting that was not tuned has no rival, and counts as chosen. So does a search's.
    """
    tries = trials["tries"].where(trials["stage"].isna()).fillna(1).astype(int)
    table = trials.assign(tries=tries).groupby(SETTING, sort=False)[["tries"]].max()
    table["chosen"] = True
    tuned = trials[trials[SETTING].join(table, on=SETTING)["tries"] > 1]
    if tuned.empty:
        return table
    ranking = _ranking(curves, tuned, aims, downlink_weight)
    families = ranking.groupby(FAMILY)
    settings = pd.MultiIndex.from_frame(ranking[SETTING])
    # Joined runs may together have tried more settings than either one records.
    counts = families["label"].transform("size").to_numpy()
    table.loc[settings, "tries"] = table.loc[settings, "tries"].clip(lower=counts)
    is_undecided = families["evaluations"].transform("sum").eq(0)
    table.loc[settings, "chosen"] = (~ranking.duplicated(FAMILY) | is_undecided).to_numpy()
    return table


def _ranking(
    curves: pd.DataFrame, trials: pd.DataFrame, aims: pd.DataFrame, downlink_weight: float
) -> pd.DataFrame:
    """A row a setting, best first: by the seeds at the target, their cost, and the last score."""
    points = curves.join(aims, on="workload").sort_values("round")
    scores = score(points, points["metric"], "validation")
    is_there = points["target"].notna() & ~is_short(scores, points)
    points = points.assign(
        bits=weighted_bits(points, downlink_weight).where(is_there),
        merit=signed(scores, points["metric"]),
    )
    by_trial = points.dropna(subset="merit").groupby("trial_id")
    found = by_trial.agg(bits=("bits", "first"), last=("merit", "last"), points=("merit", "size"))
    rows = trials.join(found, on="trial_id")
    rows = rows.assign(
        pruned=rows["stopped"].eq("asha"), last=rows["last"].where(rows["status"].eq("done"))
    )
    table = rows.assign(ended=rows["last"].notna()).groupby([*FAMILY, "label"], as_index=False)
    table = table.agg(
        pruned=("pruned", "mean"),
        reached=("bits", "count"),
        bits=("bits", "mean"),
        ended=("ended", "mean"),  # or one could win on the only seed that did not diverge
        last=("last", "mean"),
        evaluations=("points", "sum"),
    )
    ascending = {"pruned": True, "reached": False, "bits": True, "ended": False, "last": False}
    return table.sort_values(list(ascending), ascending=list(ascending.values()))
