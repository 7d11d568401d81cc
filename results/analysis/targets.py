"""What each workload aims for, and where each trial gets there."""

import math
from typing import Any

import numpy as np
import pandas as pd

from results import goal, migrate
from results.errors import ResultsError
from results.schema import FIGURES, IDENTITY

#: The columns that name a setting. Its rows differ only in the seed, and may be pooled.
SETTING = ["workload", "label"]
#: The columns that name a method, whose settings were tuned, searched or swept.
FAMILY = ["workload", "family"]
#: What needs no bits at all, by the summary's column that has its score.
FREE = {
    "constant_score": "a constant guess",
    "last_value_score": "repeating the last value",
    "alone_score": "each node learning alone",
    "pilot_score": "a model of the pilot's rows",
}


def is_reported(rows: pd.DataFrame) -> pd.Series:
    """Marks the trials or evaluations that have test figures, and whose seeds chose no setting."""
    return rows["stage"].isna() | rows["stage"].eq("final")


def goals(trials: pd.DataFrame, target: float | None = None) -> pd.DataFrame:
    """Each workload's `metric` and `target` (NaN if it has none)."""
    table = metrics(trials).to_frame()
    if target is None:
        # An older search's reference ran before the target that it set.
        aimed = trials[trials["stage"].ne("reference")]
        targets = _shared(aimed, "target", "Give the target to use.")
        return table.assign(target=targets.reindex(table.index).astype(float))
    if table["metric"].nunique() > 1:
        raise ResultsError("The workloads' metrics differ, so one target cannot serve them all.")
    if not math.isfinite(target):
        raise ResultsError(f"The target is {target}. Give a finite number.")
    if (table["metric"] != "loss").any() and not 0 < target <= 1:
        raise ResultsError(f"The target {target:g} is not between 0 and 1. Write 90% as 0.9.")
    return table.assign(target=float(target))


def metrics(trials: pd.DataFrame) -> pd.Series:
    """By workload, the metric that it is judged by. That of a run with a target goes first."""
    has = trials.groupby("workload", sort=False)[["target", "test_accuracy", "test_loss"]].count()
    is_regression = (has["test_loss"] > 0) & (has["test_accuracy"] == 0)
    deciding = trials[trials["target"].notna() | trials["workload"].map(has["target"]).eq(0)]
    named = _shared(deciding, "metric", "Load them apart, or run them with one `metric`.")
    unnamed = is_regression.map({True: "loss", False: "accuracy"})
    return named.reindex(has.index).fillna(unnamed).rename("metric")


def _shared(trials: pd.DataFrame, column: str, mend: str) -> pd.Series:
    """By workload, the one value that its trials have in this column."""
    rows = trials[["workload", column]].dropna().drop_duplicates()
    for name in rows.loc[rows["workload"].duplicated(), "workload"]:
        listed = " and ".join(map(str, rows.loc[rows["workload"] == name, column]))
        raise ResultsError(f"The runs of {name} have different {column}s: {listed}. {mend}")
    return rows.set_index("workload")[column].astype(object)


def score(rows: pd.DataFrame, split: str = "test") -> pd.Series:
    """Each row's figure in its own `metric`."""
    figures = pd.Series(math.nan, index=rows.index)
    for name in rows["metric"].dropna().unique():
        figures = figures.mask(rows["metric"] == name, rows[f"{split}_{name}"])
    return figures


def signed(figures: pd.Series, rows: pd.DataFrame) -> pd.Series:
    """The figures with losses negated, so that more is better in each row's `metric`."""
    return figures.mask(rows["metric"] == "loss", -figures)


def is_short(figures: pd.Series, rows: pd.DataFrame) -> pd.Series:
    """Marks the figures that fall short of their row's `target`. With no target, none does."""
    return goal.shortfall(signed(figures, rows), signed(rows["target"], rows), "merit") > 0


def arrivals(curves: pd.DataFrame, trials: pd.DataFrame, aims: pd.DataFrame) -> pd.DataFrame:
    """A row a trial, with the figures of the first evaluation that meets the workload's goal.

    Where there is no target, the goal is the end of training. `upper_bound` says that no
    evaluation came before that one. `fell_back` says that the trial ends short of the target,
    and met it in no more than half of the evaluations from that one on. With given settings that
    is a miss. Where validation data fixed the end, the test set is read there and nowhere else.
    A plan has its figures whatever it scores, and has `reached` if both splits say so.
    """
    table = trials[[*IDENTITY, "kind", "status"]].join(aims, on="workload")
    table["fixed_stop"] = migrate.stops_for(trials, aims)
    rows = curves[is_reported(curves)].sort_values("round", kind="stable", ignore_index=True)
    places = rows.groupby("trial_id").indices
    scores = score(rows.join(aims, on="workload")).to_numpy()
    found = []
    for trial in table.itertuples():
        own = places.get(trial.trial_id, [])
        place, *flags = _arrival(trial, scores[own])
        found.append((-1 if place is None else own[place], *flags))
    first, upper_bound, fell_back = np.array(found, int).reshape(-1, 3).T
    table = table.join(rows[["bits", *FIGURES]].reindex(first).set_axis(table.index))
    is_missed = is_short(score(table), table) | is_short(trials["validation_score"], table)
    reached = (first >= 0) & ~is_missed
    return table.assign(reached=reached, upper_bound=upper_bound > 0, fell_back=fell_back > 0)


def _arrival(trial: Any, scores: np.ndarray) -> tuple[int | None, bool, bool]:
    """Which evaluation counts, whether that is an upper bound, and whether it fell back."""
    met = goal.shortfall(scores, trial.target, trial.metric) <= 0
    runs_to_its_end = math.isnan(trial.target) or pd.notna(trial.plan)
    if trial.fixed_stop or runs_to_its_end:
        is_there = trial.status == "done" and len(met) > 0 and (met[-1] or runs_to_its_end)
        return (-1 if is_there else None), False, False
    if not met.any():
        return None, False, False
    first = int(met.argmax())
    fell_back = trial.status != "incomplete" and not met[-1] and met[first:].mean() <= 0.5
    if fell_back and pd.isna(trial.stage):
        return None, False, True
    return first, first == 0, fell_back
