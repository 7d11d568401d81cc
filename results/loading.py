"""Reads run folders, and joins them into one `Run`."""

import os
from pathlib import Path
from typing import Any

import pandas as pd
import pyarrow as pa

from results import migrate
from results.errors import ResultsError
from results.naming import setting_names, workload_names
from results.run import Run
from results.schema import TABLES
from results.storage import read_table

_COMPLETENESS = {"done": 2, "diverged": 2, "failed": 1, "incomplete": 0}


def load(*folders: str | os.PathLike[str]) -> Run:
    """The results in one run's folder, or in several. A run may still be going on.

    A trial that several folders hold counts once, in its most complete form. Workloads or settings
    that share a name but differ get longer names, so that they are never pooled.

    Args:
        *folders: Folders that `run`, `search` or `rate` wrote.

    Returns:
        Their tables as one `Run`.

    Raises:
        ResultsError: If a folder has no tables, or they are damaged or from a newer daqubench.
    """
    if not folders:
        raise ResultsError("No folder to load. Name at least one, as in load('runs/quickstart').")
    paths = list({Path(folder).resolve(): Path(folder) for folder in folders}.values())
    found: dict[str, list[pa.Table]] = {name: [] for name in TABLES}
    metadata = []
    for path, origin in zip(paths, _short_names(paths), strict=True):
        tables, about = _read_folder(path)
        metadata.append(about | {"folder": origin})
        for name, table in tables.items():
            found[name].append(table.append_column("folder", pa.repeat(origin, len(table))))
    curves, trials, rates = (_join(name, found[name]) for name in ("curves", "trials", "rates"))

    held = trials.groupby("folder")["workload_id"].unique()
    trials = _with_plans_apart(_most_complete(trials))
    curves = curves.merge(trials[["trial_id", "folder"]])
    rates = _most_messages(rates) if len(rates) else rates

    measured = rates.drop_duplicates("trial_id")
    identity = ["workload_id", "workload", "config", "non_default"]
    workloads = workload_names(pd.concat([trials[identity], measured[identity]]))
    for about in metadata:
        about["workloads"] = [workloads[each] for each in held.get(about["folder"], [])]
    # Most folders lack one of the two tables, and naming even no rows takes pandas a while.
    settings, of_rates = (setting_names(rows) if len(rows) else rows for rows in (trials, measured))
    curves, trials = (_renamed(rows, workloads, settings) for rows in (curves, trials))
    places = tuple(path.resolve() for path in paths)
    return Run(curves, trials, _renamed(rates, workloads, of_rates), metadata, places)


def _short_names(paths: list[Path]) -> list[str]:
    """Folders' names without their parents, which do not belong in a report that is sent."""
    names = [path.resolve().name for path in paths]
    return [name if names.count(name) == 1 else f"{name}#{n}" for n, name in enumerate(names, 1)]


def _read_folder(path: Path) -> tuple[dict[str, pa.Table], dict[str, Any]]:
    if not path.is_dir():
        raise ResultsError(f"{path} is not a folder. Name a run's folder, such as runs/quickstart.")
    # Trials before curves: if a run replaces both meanwhile, the curves are then the newer.
    names = [name for name in ("rates", "trials") if (path / f"{name}.parquet").exists()]
    if not names:
        inside = sorted(table.parent for table in path.glob("*/trials.parquet"))
        mend = f"Did you mean {inside[0]}?" if inside else "`daqubench run` and `rate` write them."
        raise ResultsError(f"{path} has neither trials.parquet nor rates.parquet. {mend}")
    if "trials" in names:
        names.append("curves")
    found = {name: read_table(path, name) for name in names}
    metadata = {key: value for _, about in found.values() for key, value in about.items()}
    return {name: table for name, (table, _) in found.items()}, metadata


def _join(name: str, tables: list[pa.Table]) -> pd.DataFrame:
    """The tables as one. A column that an older file lacks is empty there."""
    columns = [(column, spec.type) for column, spec in TABLES[name].items()]
    empty = pa.schema([*columns, ("folder", pa.string())]).empty_table()
    try:
        frame = pa.concat_tables([empty, *tables], promote_options="permissive").to_pandas()
    except pa.ArrowException as error:
        raise ResultsError(f"A {name}.parquet has a column of the wrong type: {error}") from error
    return migrate.filled(frame)


def _most_complete(trials: pd.DataFrame) -> pd.DataFrame:
    progress = trials[["round"]].assign(status=trials["status"].map(_COMPLETENESS))
    # A run of a search's `best.yaml` repeats its final trials, which stay the search's.
    progress["searched"] = trials["stage"].notna()
    order = progress.sort_values(["status", "round", "searched"], ascending=False).index
    return trials.loc[order].drop_duplicates("trial_id").sort_index()


def _with_plans_apart(trials: pd.DataFrame) -> pd.DataFrame:
    """The trials, with a second search of a workload numbering its plans on from the first's."""
    keys = ["workload_id", "folder"]
    counts = trials.groupby(keys, sort=False)["plan"].max().fillna(0)
    before = (counts.groupby("workload_id").cumsum() - counts).rename("before")
    return trials.assign(plan=trials["plan"] + trials[keys].join(before, on=keys)["before"])


def _most_messages(rates: pd.DataFrame) -> pd.DataFrame:
    counts = rates.groupby(["trial_id", "folder"], sort=False).size().reset_index(name="messages")
    longest = counts.sort_values("messages", ascending=False, kind="stable")
    return rates.merge(longest.drop_duplicates("trial_id")[["trial_id", "folder"]])


def _renamed(rows: pd.DataFrame, workloads: dict[str, str], settings: pd.DataFrame) -> pd.DataFrame:
    rows = rows.drop(columns="folder").reset_index(drop=True)
    if rows.empty:
        return rows
    names = {column: rows["trial_id"].map(settings[column]) for column in settings}
    return rows.assign(workload=rows["workload_id"].map(workloads), **names)
