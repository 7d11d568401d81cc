"""Finds the trials that a plan's number, a method's name or the recommendation stands for."""

from dataclasses import replace

import pandas as pd

from results.analysis.question import Question, Tables
from results.analysis.summary import named
from results.analysis.targets import is_reported
from results.errors import ResultsError


def trials_of(
    run: Tables, plan: int | None, method: str | None, workload: str | None
) -> pd.DataFrame:
    """What `Run.plan_trials` gives."""
    names = list(run.trials["workload"].unique())
    if workload is None and method is not None:
        names = list(named(run.trials, method)["workload"].unique()) or names
    if workload not in names and (workload is not None or len(names) > 1):
        raise ResultsError(f"Give `workload`, one of {_listed(pd.Series(names))}.")
    names = [workload] if workload else names
    curves, trials = (rows[rows["workload"].isin(names)] for rows in (run.curves, run.trials))
    metadata = [about for about in run.metadata if set(names) & set(about["workloads"])]
    question = Question(replace(run, curves=curves, trials=trials, metadata=metadata))

    trials = trials[is_reported(trials)]
    rows = trials.drop_duplicates("label")
    known = _listed(rows["label"].mask(rows["stage"].notna(), rows["family"]))
    if rows.empty or (plan is None and question.is_open(names[0])):
        raise ResultsError("The search is unfinished. The same command resumes it.")
    if plan is not None:
        numbers = _listed(rows["plan"].dropna().astype(int).sort_values()) or "none"
        rows = rows[rows["plan"] == plan]
        if rows.empty:
            raise ResultsError(f"There is no plan {plan!r}. The plans are: {numbers}.")
    if method is not None:
        # A search's plan may bear the method's bare name as its label.
        is_family = rows["stage"].notna() & rows["family"].eq(method)
        rows = rows[is_family] if is_family.any() else named(rows, method)
        if rows.empty:
            raise ResultsError(f"No label or method {method!r} fits. There are {known}.")
    if len(rows) > 1:
        rows = question.summary().merge(rows[["label"]])
    if len(rows) > 1:
        rows = rows[rows["recommended"]]
    if len(rows) != 1:
        raise ResultsError(f"The run names no single winner. Give a label, one of {known}.")
    return trials[trials["label"] == rows["label"].item()].sort_values("seed")


def _listed(values: pd.Series) -> str:
    return ", ".join(map(repr, values.drop_duplicates().tolist()))
