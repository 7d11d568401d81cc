"""What each workload aims for, and where each trial first gets there."""

import math

import pandas as pd

from results.errors import ResultsError
from results.schema import FIGURES, IDENTITY

#: The columns that name a setting. Its rows differ only in the seed, and may be pooled.
SETTING = ["workload", "label"]

# An accuracy of exactly 95% may have been stored as a float32, a little below 0.95.
_ROUNDING = 1e-7


def goals(trials: pd.DataFrame, target: float | None = None) -> pd.DataFrame:
    """Each workload's `metric` (`accuracy` or `loss`) and `target` (NaN if it has none)."""
    table = metrics(trials).to_frame()
    if target is None:
        table["target"] = [
            _suite_target(name, trials.loc[trials["workload"] == name, f"target_{metric}"])
            for name, metric in table["metric"].items()
        ]
        return table
    if table["metric"].nunique() > 1:
        raise ResultsError(
            "One target cannot serve these workloads: some are judged by accuracy and some by "
            "loss. Leave the target out, or load them apart."
        )
    if not math.isfinite(target):
        raise ResultsError(f"The target is {target}. Give a finite number.")
    if (table["metric"] == "accuracy").any() and not 0 < target <= 1:
        raise ResultsError(
            f"The target {target:g} is not an accuracy between 0 and 1. Write 90% as 0.9."
        )
    return table.assign(target=float(target))


def metrics(trials: pd.DataFrame) -> pd.Series:
    """By workload, whether it is judged by `accuracy` or by `loss`."""
    columns = ["target_accuracy", "target_loss", "test_accuracy", "test_loss"]
    has = trials.groupby("workload", sort=False)[columns].count() > 0
    regression = has["test_loss"] & ~has["test_accuracy"]
    by_loss = ~has["target_accuracy"] & (has["target_loss"] | regression)
    return by_loss.map({True: "loss", False: "accuracy"}).rename("metric")


def weighted_bits(rows: pd.DataFrame, downlink_weight: float) -> pd.Series:
    """The uplink, plus the downlink at its weight."""
    if not 0 <= downlink_weight < math.inf:
        raise ResultsError(
            f"The downlink weight is {downlink_weight}. Give a finite number from 0 up: "
            "0 counts the uplink alone, and 1 counts both links alike."
        )
    return rows["uplink_bits"] + float(downlink_weight) * rows["downlink_bits"].fillna(0)


def merit(rows: pd.DataFrame, metric: pd.Series, split: str = "test") -> pd.Series:
    """The accuracy, or minus the loss, so that more is better for either metric."""
    return rows[f"{split}_accuracy"].where(metric == "accuracy", -rows[f"{split}_loss"])


def arrivals(
    curves: pd.DataFrame,
    trials: pd.DataFrame,
    aims: pd.DataFrame,
    downlink_weight: float,
    split: str = "test",
) -> pd.DataFrame:
    """A row a trial, with the figures of the first evaluation that meets the workload's goal.

    Where there is no target, the goal is the end of training.
    """
    rows = curves.join(aims, on="workload").sort_values("round", kind="stable")
    needed = rows["target"].where(rows["metric"] == "accuracy", -rows["target"])
    meets = merit(rows, rows["metric"], split) >= needed - _ROUNDING * needed.abs()
    done = rows["trial_id"].isin(trials.loc[trials["status"] == "done", "trial_id"])
    at_end = done & ~rows.duplicated("trial_id", keep="last")
    first = rows[meets | (rows["target"].isna() & at_end)].drop_duplicates("trial_id")

    table = trials[[*IDENTITY, "kind", "status"]].join(aims, on="workload")
    figures = table[["trial_id"]].merge(first[["trial_id", *FIGURES]], how="left", on="trial_id")
    figures = figures.drop(columns="trial_id").set_axis(table.index)
    table["reached"] = table["trial_id"].isin(first["trial_id"])
    table["bits"] = weighted_bits(figures, downlink_weight)
    return table.join(figures)


def _suite_target(workload: str, targets: pd.Series) -> float:
    values = sorted(targets.dropna().unique())
    if len(values) > 1:
        listed = " and ".join(f"{value:g}" for value in values)
        raise ResultsError(
            f"The runs have different targets for {workload}: {listed}. Give the target to use."
        )
    return float(values[0]) if values else math.nan
