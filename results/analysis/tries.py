"""Chooses among the tries of a search or of a tuned family. Nothing here reads a test figure."""

import pandas as pd

from results.analysis.targets import FAMILY, SETTING, is_short, score, signed

#: What ranks tries, and whether less is better. One seed that did not diverge must not win alone.
_RANKING = {"pruned": True, "arrived": False, "bits": True, "ended": False, "merit": False}


def choices(curves: pd.DataFrame, trials: pd.DataFrame, aims: pd.DataFrame) -> pd.DataFrame:
    """By setting: its family's `tries`, `validation_bits`, `best` merit, and if it is `chosen`.

    A setting that has no rival counts as chosen, and so does a search's final one. A search's best
    try is chosen only if its family has none of those, so that no method drops out of the summary.
    """
    rows = trials.join(_on_validation(curves, aims), on="trial_id")
    is_try, is_tuned = rows["stage"].eq("try"), rows["stage"].isna() & (rows["tries"] > 1)
    rows = rows.assign(
        searched=rows["stage"].notna(),
        tuned=is_tuned,
        tried=is_try | is_tuned,
        pruned=rows["stopped"].eq("asha"),
        arrived=rows["bits"].notna(),
        ended=rows["status"].eq("done") | is_try,
    )
    rows["merit"] = rows["best"].where(is_try, rows["last"].where(rows["ended"]))
    how = {"family": "first", "searched": "any", "tuned": "any", "tried": "any", "tries": "max"}
    table = rows.groupby(SETTING, sort=False).agg(how | dict.fromkeys([*_RANKING, "best"], "mean"))
    table["competes"] = table["tuned"] | is_try.groupby([rows[key] for key in SETTING]).all()
    table = table.sort_values(["competes", *_RANKING], ascending=[True, *_RANKING.values()])
    rivals = table.groupby([*FAMILY, "searched", "tuned"], sort=False)
    is_undecided = table["tuned"] & rivals["best"].transform("count").eq(0)
    table["chosen"] = ~table["competes"] | rivals.cumcount().eq(0) | is_undecided
    # Joined runs may together have tried more settings than either one records.
    tries = table["tries"].fillna(1).clip(lower=rivals["tried"].transform("sum")).astype(int)
    return table[["chosen", "best"]].assign(tries=tries, validation_bits=table["bits"])


def _on_validation(curves: pd.DataFrame, aims: pd.DataFrame) -> pd.DataFrame:
    """By trial: its `bits` to the target, and its `best` and `last` merit."""
    points = curves[curves["stage"].ne("final")].join(aims, on="workload").sort_values("round")
    scores = score(points, "validation")
    is_there = points["target"].notna() & ~is_short(scores, points)
    points = points.assign(bits=points["bits"].where(is_there), merit=signed(scores, points))
    by_trial = points.dropna(subset="merit").groupby("trial_id")
    return by_trial.agg(bits=("bits", "min"), best=("merit", "max"), last=("merit", "last"))
