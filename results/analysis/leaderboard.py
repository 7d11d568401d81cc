"""Ranks methods over several tasks by their savings against one baseline."""

import numpy as np
import pandas as pd

#: The share of the baseline's range that a method must reach, on average, to rank by its saving.
ENOUGH_REACH = 0.8


def leaderboard(savings: pd.DataFrame, plans: pd.DataFrame) -> pd.DataFrame:
    """A row a family, best first, from the tasks' `savings` and `plans`.

    A family that lacks a task, or a saving on one, has no mean saving. Tasks are independent, so
    the half-widths of their intervals add in squares, which keeps each one's t.
    """

    def by_task(column: str) -> pd.DataFrame:
        return savings.pivot(index="family", columns="workload", values=column)

    logs = np.log(by_task("saving"))
    half = np.sqrt(((np.log(by_task("saving_high")) - logs) ** 2).sum(axis=1)) / logs.shape[1]
    mean, families = logs.mean(axis=1, skipna=False), plans.groupby("family")
    table = families.agg({"method": "first", "idealized": "any", "shows_samples": "any"}).assign(
        saving=np.exp(mean),
        saving_low=np.exp(mean - half),
        saving_high=np.exp(mean + half),
        range_reached=by_task("range_reached").fillna(0).mean(axis=1),
        downlink_ratio=(plans["downlink_bits"] / plans["uplink_bits"])
        .groupby(plans["family"])
        .median(),
    )
    table["reach"] = table["range_reached"].clip(upper=ENOUGH_REACH)
    table["is_ranked"] = table["saving"].notna() & ~table["idealized"]
    table = table.sort_values(["is_ranked", "reach", "saving"], ascending=False).drop(
        columns="reach"
    )
    is_ranked = table.pop("is_ranked")
    is_private = is_ranked & ~table["shows_samples"]
    table["rank"] = is_ranked.cumsum().where(is_ranked)
    table["rank_no_samples"] = is_private.cumsum().where(is_private)
    return table.join(by_task("saving").add_prefix("saving_on_")).reset_index()
