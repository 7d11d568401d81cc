"""Chooses among the tries of a tuned family. Nothing here reads a test figure."""

import pandas as pd

from results.analysis.targets import FAMILY, SETTING, weighted_bits
from results.goal import Goal, Outcome


def choices(
    curves: pd.DataFrame, trials: pd.DataFrame, aims: pd.DataFrame, downlink_weight: float
) -> pd.DataFrame:
    """By setting: the `tries` of its family, and whether it is the `chosen` one.

    A setting that was not tuned has no rival, and counts as chosen. So does a search's winner.
    """
    tries = trials["tries"].where(trials["stage"].isna()).fillna(1).astype(int)
    table = trials.assign(tries=tries).groupby(SETTING, sort=False)[["tries"]].max()
    table["chosen"] = True
    tuned = trials[trials[SETTING].join(table, on=SETTING)["tries"] > 1]
    for (workload, _), family in tuned.groupby(FAMILY):
        metric, target = aims.loc[workload, ["metric", "target"]]
        goal = Goal(metric, None if pd.isna(target) else target)
        rows = curves[curves["trial_id"].isin(family["trial_id"])]
        rows = rows.dropna(subset=f"validation_{metric}").sort_values("round")
        rows = rows.assign(bits=weighted_bits(rows, downlink_weight))
        outcomes = {label: _judged(goal, seeds, rows) for label, seeds in family.groupby("label")}
        settings = [(workload, label) for label in outcomes]
        # Joined runs may together have tried more settings than either one records.
        table.loc[settings, "tries"] = table.loc[settings, "tries"].clip(lower=len(settings))
        if len(rows):
            table.loc[settings, "chosen"] = False
            table.loc[(workload, goal.choose(outcomes)), "chosen"] = True
    return table


def _judged(goal: Goal, trials: pd.DataFrame, curves: pd.DataFrame) -> list[Outcome]:
    columns = curves[["bits", f"validation_{goal.metric}"]]
    return [
        goal.judge(
            columns[curves["trial_id"] == trial["trial_id"]].to_dict("records"),
            trial,
            lambda row: row["bits"],
        )
        for trial in trials[["trial_id", "status", "stopped"]].to_dict("records")
    ]
