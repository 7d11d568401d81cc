"""What each workload aims for, and where each trial first gets there."""

import math
from typing import Any

import numpy as np
import pandas as pd

from results import goal
from results.errors import ResultsError
from results.schema import FIGURES, FURTHER_METRICS, IDENTITY

#: The columns that name a setting. Its rows differ only in the seed, and may be pooled.
SETTING = ["workload", "label"]
#: The columns that name a method, whose settings were tuned, searched or swept.
FAMILY = ["workload", "family"]
#: What needs no bits at all, by the column that has its score.
FREE_GUESSES = {
    "constant_score": "a constant guess",
    "last_value_score": "repeating the last value",
}


def reported(rows: pd.DataFrame) -> pd.DataFrame:
    """The trials or evaluations that have test figures, and whose seeds chose no setting."""
    return rows[rows["stage"].isna() | rows["stage"].eq("final")]


def tried(rows: pd.DataFrame) -> pd.DataFrame:
    return rows[rows["stage"].eq("try")]


def goals(trials: pd.DataFrame, target: float | None = None) -> pd.DataFrame:
    """Each workload's `metric` and `target` (NaN if it has none)."""
    table = metrics(trials).to_frame()
    if target is None:
        table["target"] = [
            _suite_target(name, metric, trials[trials["workload"] == name])
            for name, metric in table["metric"].items()
        ]
        return table
    if table["metric"].nunique() > 1:
        raise ResultsError(
            "One target cannot serve these workloads: they are judged by "
            f"{' and '.join(table['metric'].unique())}. Leave the target out, or load them apart."
        )
    if not math.isfinite(target):
        raise ResultsError(f"The target is {target}. Give a finite number.")
    if (table["metric"] != "loss").any() and not 0 < target <= 1:
        raise ResultsError(
            f"The target {target:g} is not a score between 0 and 1. Write 90% as 0.9."
        )
    return table.assign(target=float(target))


def metrics(trials: pd.DataFrame) -> pd.Series:
    """By workload, the metric that it is judged by."""
    # Every trial has a loss, and with classes an accuracy. Older tables name no `metric`.
    marks = trials[["target_accuracy", "target_loss", "test_accuracy", "test_loss"]].notna()
    marks["target_loss"] |= trials["metric"].eq("loss")
    has = marks.groupby(trials["workload"], sort=False).any()
    regression = has["test_loss"] & ~has["test_accuracy"]
    by_loss = ~has["target_accuracy"] & (has["target_loss"] | regression)
    table = by_loss.map({True: "loss", False: "accuracy"}).rename("metric")
    for name in trials.loc[trials["metric"].isin(FURTHER_METRICS), "workload"].unique():
        used = trials.loc[trials["workload"] == name, "metric"].fillna("accuracy").unique()
        if len(used) > 1:
            raise ResultsError(
                f"The runs judge {name} by different metrics: {' and '.join(used)}. "
                "Load them apart, or run them with one `metric`."
            )
        table[name] = used[0]
    return table


def free_scores(trials: pd.DataFrame, aims: pd.DataFrame) -> pd.DataFrame:
    """By workload, what each of `FREE_GUESSES` scores in its metric. Older tables do not say."""
    alike = trials[trials["metric"] == trials["workload"].map(aims["metric"])]
    return alike.groupby("workload")[list(FREE_GUESSES)].first()


def weighted_bits(rows: pd.DataFrame, downlink_weight: float) -> pd.Series:
    """The uplink, plus the downlink at its weight."""
    if not 0 <= downlink_weight < math.inf:
        raise ResultsError(
            f"The downlink weight is {downlink_weight}. Give a finite number from 0 up: "
            "0 counts the uplink alone, and 1 counts both links alike."
        )
    sent = {"uplink_bits": rows["uplink_bits"], "downlink_bits": rows["downlink_bits"].fillna(0)}
    return goal.weighted_bits(sent, float(downlink_weight))


def score(rows: pd.DataFrame, metric: pd.Series, split: str = "test") -> pd.Series:
    """Each row's figure in its own metric."""
    figures = pd.Series(math.nan, index=rows.index)
    for name in metric.dropna().unique():
        figures = figures.mask(metric == name, rows[f"{split}_{name}"])
    return figures


def signed(figures: pd.Series, metric: pd.Series) -> pd.Series:
    """Losses negated, so that more is better in every metric."""
    return figures.mask(metric == "loss", -figures)


def merit(rows: pd.DataFrame, metric: pd.Series, split: str = "test") -> pd.Series:
    return signed(score(rows, metric, split), metric)


def arrivals(
    curves: pd.DataFrame,
    trials: pd.DataFrame,
    aims: pd.DataFrame,
    downlink_weight: float,
    split: str = "test",
) -> pd.DataFrame:
    """A row a trial, with the figures of the first evaluation that meets the workload's goal.

    Where there is no target, the goal is the end of training. `upper_bound` says that no
    evaluation came before that one. `fell_back` says that the trial ends short of the target,
    and met it in no more than half of the evaluations from that one on. With given settings that
    is a miss. Where validation data fixed the stop, the test set is read there and nowhere else.
    """
    table = trials[[*IDENTITY, "kind", "status"]].join(aims, on="workload")
    rows = curves[list(FIGURES)].reset_index(drop=True)
    rounds, places = rows["round"].to_numpy(), rows.groupby(curves["trial_id"].to_numpy()).indices
    found = []
    for trial, is_fixed in zip(table.itertuples(), trials["fixed_stop"].eq(True), strict=True):
        own = places.get(trial.trial_id, np.zeros(0, int))
        own = own[np.argsort(rounds[own], kind="stable")]
        scores = rows[f"{split}_{trial.metric}"].to_numpy(float)[own]
        place, *flags = _arrival(trial, scores, is_fixed and split == "test")
        found.append((-1 if place is None else own[place], *flags))
    first, upper_bound, fell_back = np.array(found, int).reshape(-1, 3).T
    figures = rows.reindex(first).set_axis(table.index)
    marks = {"upper_bound": upper_bound > 0, "fell_back": fell_back > 0}
    table = table.assign(reached=first >= 0, bits=weighted_bits(figures, downlink_weight), **marks)
    return pd.concat([table, figures], axis=1)


def _arrival(trial: Any, scores: np.ndarray, is_fixed: bool) -> tuple[int | None, bool, bool]:
    """Which evaluation counts, whether that is an upper bound, and whether it fell back."""
    met = goal.shortfall(scores, trial.target, trial.metric) <= 0
    if is_fixed or math.isnan(trial.target):
        has_ended = trial.status == "done" and len(met) > 0
        is_there = has_ended and (met[-1] or math.isnan(trial.target))
        return (-1 if is_there else None), False, False
    if not met.any():
        return None, False, False
    first = int(met.argmax())
    fell_back = trial.status != "incomplete" and not met[-1] and met[first:].mean() <= 0.5
    if fell_back and pd.isna(trial.stage):
        return None, False, True
    return first, first == 0, fell_back


def _suite_target(workload: str, metric: str, trials: pd.DataFrame) -> float:
    column = "target" if metric in FURTHER_METRICS else f"target_{metric}"
    # A search's reference run comes before the target that it sets.
    values = sorted(trials.loc[trials["stage"].ne("reference"), column].dropna().unique())
    if len(values) > 1:
        listed = " and ".join(f"{value:g}" for value in values)
        raise ResultsError(
            f"The runs have different targets for {workload}: {listed}. Give the target to use."
        )
    return float(values[0]) if values else math.nan
