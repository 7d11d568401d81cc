"""Ranks methods over several tasks by their savings against one baseline."""

import numpy as np
import pandas as pd

from results.analysis.question import Question

#: The share of the baseline's range that a method must reach, on average, to rank by its saving.
ENOUGH_REACH = 0.8


def leaderboard(question: Question, baseline: str) -> pd.DataFrame:
    """What `Run.leaderboard` gives."""
    savings, plans = question.savings(baseline), question.plans
    plans = plans.assign(downlink_ratio=plans["downlink_bits"] / plans["uplink_bits"])
    how = {"method": "first", "idealized": "any", "shows_samples": "any"}
    table = plans.groupby("family").agg(how | {"downlink_ratio": "mean"}).join(_means(savings))
    table["range_covered"] = _by_task(savings, "range_covered").fillna(0).mean(axis=1)
    table["is_ranked"] = table["saving"].notna() & savings.groupby("family")["usable"].all()
    table["reach"] = table["range_covered"].clip(upper=ENOUGH_REACH)
    table = table.sort_values(["is_ranked", "reach", "saving"], ascending=False)
    is_ranked, reach = table.pop("is_ranked"), table.pop("reach")
    is_private = is_ranked & ~table["shows_samples"]
    table["rank"] = is_ranked.cumsum().where(is_ranked)
    table["rank_no_samples"] = is_private.cumsum().where(is_private)
    paired = _means(question.savings(baseline, rival=table.index[0] if is_ranked.any() else None))
    is_level = is_ranked & (reach == reach.iloc[0]) & ~(paired["saving_high"] < 1)
    return table.assign(tie=is_level & (is_level.sum() > 1)).reset_index()


def _means(savings: pd.DataFrame) -> pd.DataFrame:
    """By family, the geometric mean over the tasks and its ends. NaN if it lacks one's saving.

    Tasks are independent, so their intervals' half-widths add in squares, which keeps each one's t.
    """
    logs, found = np.log(_by_task(savings, "saving")), {}
    for column, side in ("saving", 0), ("saving_low", -1), ("saving_high", 1):
        squares = ((np.log(_by_task(savings, column)) - logs) ** 2).sum(axis=1, skipna=False)
        found[column] = logs.mean(axis=1, skipna=False) + side * np.sqrt(squares) / logs.shape[1]
    return pd.DataFrame(found).apply(np.exp)


def _by_task(savings: pd.DataFrame, column: str) -> pd.DataFrame:
    return savings.pivot(index="family", columns="workload", values=column)
