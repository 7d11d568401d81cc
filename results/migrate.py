"""All that only the tables of earlier releases need: their missing columns, and their verdicts."""

import numpy as np
import pandas as pd

from results.errors import ResultsError

_NEAR_MISS = 2  # times its cost is what release 0.3 ranked a method at, if a few seeds missed


def filled(rows: pd.DataFrame) -> pd.DataFrame:
    """A table with today's columns worked out from the older ones."""
    rows["idealized"] = rows["idealized"].eq(True)
    rows["family"] = rows["family"].fillna(rows["label"])
    if "status" not in rows:
        return rows
    for metric in ("accuracy", "loss"):
        is_unnamed = rows["metric"].isna() & rows[f"target_{metric}"].notna()
        rows["metric"] = rows["metric"].mask(is_unnamed, metric)
        rows["target"] = rows["target"].fillna(rows[f"target_{metric}"])
    # Before methods said so themselves, all but the gradient ones showed samples.
    shows = rows["shows_samples"]
    rows["shows_samples"] = shows.eq(True) | (shows.isna() & rows["kind"].ne("gradient"))
    rows["settings"] = rows["settings"].fillna(rows["label"].str.replace(r"^\S+ ?", "", regex=True))
    return rows


def is_older_search(trials: pd.DataFrame) -> pd.Series:
    """Marks the trials of a search that stopped them at one target, and so has no plans."""
    has_folds = trials["fold"].notna().groupby(trials["workload"]).transform("any").eq(True)
    is_older_try = trials["stage"].eq("try") & ~has_folds
    return is_older_try | (trials["stage"].eq("final") & trials["plan"].isna())


def stops_for(trials: pd.DataFrame, aims: pd.DataFrame) -> pd.Series:
    """`fixed_stop` under these targets. A stop for one target says nothing of an easier one."""
    asked = trials["workload"].map(aims["target"]).astype(float)
    beyond = (asked - trials["target"]) * np.where(trials["metric"].eq("loss"), -1, 1)
    too_hard = trials[is_older_search(trials) & (beyond > 0)]
    for name, own in too_hard[["workload", "target"]].to_numpy():
        raise ResultsError(
            f"The stored search of {name} stopped its trials at the target {own:g}. Give that "
            "target or an easier one, or search again for the whole curve."
        )
    return trials["fixed_stop"].eq(True) & ~(trials["plan"].isna() & (beyond < 0))


def ranked_as_stored(table: pd.DataFrame, keys: pd.DataFrame) -> pd.DataFrame:
    """The ranking's `keys`, with the reliability and cost that release 0.3 gave its searches."""
    is_stopped = table["older_search"] & table["fixed_stop"]
    is_near = is_stopped & keys["missing"].between(0, 0.5, "neither")
    cost = keys["cost"].mask(is_near, _NEAR_MISS * keys["cost"])
    return keys.assign(missing=keys["missing"].mask(is_near, 0), cost=cost)


def stored_leaders(contenders: pd.DataFrame) -> pd.DataFrame:
    """The winner that an older search named among these ranked rows, or those that tied."""
    first, deviation = contenders.iloc[0], contenders["cost_std"].fillna(0)
    share = contenders["reached"] / contenders["seeds"]
    is_near = contenders["cost_floor"] <= first["cost_max"]
    is_level = is_near | (contenders["cost"] - deviation <= first["cost"] + deviation.iloc[0])
    level = contenders[is_level & (share == share.iloc[0])]
    if not level["fixed_stop"].all():
        return level
    return level[level["downlink_bits"] <= level.loc[is_near, "downlink_bits"].min()]
