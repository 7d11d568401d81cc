"""Applies a stored recipe to new rows, which may come as files, a DataFrame or an array."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from workloads.base import DataError, Remarks, listed
from workloads.readers.frames import cells_of, declared, frame_of
from workloads.readers.reading import join, read_files
from workloads.tables import timeline
from workloads.tables.columns import Text
from workloads.tables.frames import from_pandas, with_index
from workloads.tables.recipe import Recipe, counted, places_of, stored_hints
from workloads.tables.roles import nodes_by_file


class NewTable:
    """New rows, cut into windows as the training rows were. With no `window`, each row is one."""

    def __init__(self, recipe: Recipe, frame: pd.DataFrame, remarks: Remarks) -> None:
        self.recipe, self.columns = recipe, recipe.open(frame, remarks)
        self._nodes, warnings = self.columns.names_in(recipe.node), remarks.warnings
        sources = timeline.sources_of(self.columns, self._nodes)
        self._times = times = recipe.times(self.columns, sources)
        self.features, line = recipe.read(self.columns, sources, times)
        usable = self._usable_rows()
        line = timeline.only(line, usable) if recipe.window else timeline.in_file_order(sources, 0)
        if recipe.window and times and times.unclear is not None:
            warnings += times.notes
        if len(line.rows) < len(usable):
            warnings.append(f"Left out {len(usable) - len(line.rows):,} rows that lack a value.")
        self._windows = windows = recipe.cut(line, times, self.columns, is_new=True)
        self.last_rows = windows.rows_at(windows.length - 1)
        skipped = len(windows.line.rows) - len(windows.rows_in(slice(None)))
        if skipped:
            warnings.append(f"{skipped:,} readings fit into no window, and are not predicted.")

    def samples(self) -> np.ndarray:
        return self.recipe.samples(self.features, self._windows, slice(None))

    def index(self) -> pd.DataFrame:
        """Where each sample is from: its row, or its node, rows and time, and its file."""
        index, files, last = dict[str, Any](), self.columns.files, self.last_rows
        numbers = np.arange(len(files.codes)) - np.searchsorted(files.codes, files.codes)
        if files.codes.any():
            index["file"] = files.at(last)
        if not self.recipe.window:
            return pd.DataFrame(index | {"row": numbers[last]})
        if self._nodes:
            index["node"] = self._nodes.at(last)
        index |= {"first_row": numbers[self._windows.rows_at(0)], "last_row": numbers[last]}
        if self._times:
            stamps = cells_of(self.columns.frame, self._times.names[0])
            index["time"] = np.asarray(stamps.take(last))
        return pd.DataFrame(index)

    def nodes(self) -> np.ndarray | None:
        """The name of each sample's node, if a column or the files tell it."""
        nodes, files, node_from = self._nodes, self.columns.files, self.recipe.node_from
        if not self.recipe.node and files.codes.any() and node_from != "none":
            if len({name.rpartition("/")[0] for name in files.names}) == 1:
                node_from = "file"
            nodes = nodes_by_file(self.columns, node_from, self.last_rows)
        return nodes.at(self.last_rows) if nodes else None

    def labels(self, of_rows: np.ndarray) -> np.ndarray:
        """Each sample's label by the rule of training, or NaN if a row that it needs has none."""
        recipe, windows, line = self.recipe, self._windows, self._windows.line
        rule = recipe.window_label or "majority"
        if recipe.window and not recipe.horizon and rule != "last":
            is_known = windows.labels(np.isnan(of_rows), "mean") == 0
            return np.where(is_known, windows.labels(np.nan_to_num(of_rows), rule), np.nan)
        ahead = windows.starts + windows.length - 1 + (recipe.horizon or 0)
        at = np.minimum(ahead, len(line.rows) - 1)
        is_known = (at == ahead) & (line.runs[at] == line.runs[windows.starts])
        is_known &= line.is_lost is None or ~line.is_lost[at]
        return np.where(is_known, of_rows[line.rows[at]], np.nan)

    def _usable_rows(self) -> np.ndarray:
        recipe, warn = self.recipe, self.columns.remarks.warnings.append
        usable = np.ones(len(self.columns.frame), bool)
        if recipe.kind == "sentences":
            return usable
        for entry, (name, column) in zip(recipe.columns, self.features.items(), strict=True):
            if isinstance(column, Text):
                new = np.array(column.names)[places_of(column.names, entry["values"])[:-1] < 0]
                if len(new):
                    warn(f"No training row had {listed(new.tolist(), 4)} in column {name!r}.")
        unfilled, filled = recipe.gaps(self.features)
        for name, gaps in unfilled.items():
            if gaps.any() and (recipe.missing == "refuse" or not recipe.window):
                problem = "the value is missing. Fill it in, or train with `missing: mean`."
                raise self.columns.error(gaps.argmax(), name, problem)
            usable &= ~gaps
        if filled:
            warn(f"Filled with the training mean (rows): {counted(filled)}.")
        return usable


def frame_of_files(recipe: Recipe, paths: list[Path], remarks: Remarks) -> pd.DataFrame:
    """The files' rows, read as the training files were. They need no label."""
    hints, said = stored_hints(recipe.hints), Remarks([], remarks.warnings)
    try:
        frames = [read_files(path, None, hints, said, False) for path in paths]
    except DataError:
        if not isinstance(hints.header, tuple) or recipe.label not in hints.header:
            raise
        hints = replace(hints, header=tuple(name for name in hints.header if name != recipe.label))
        frames = [read_files(path, None, hints, said, False) for path in paths]
    unlabelled = [name for name in recipe.positions or () if name != recipe.label]
    is_ambiguous = len({path.name for path in paths}) < len(paths)
    for path, frame in zip(paths, frames, strict=True):
        if not declared(frame).has_header and len(frame.columns) == len(unlabelled):
            frame.columns = pd.Index(unlabelled)
        if len(paths) > 1 and (is_ambiguous or path.is_dir()):  # so that their files stay apart
            folder = path if path.is_dir() else path.parent
            folder = folder if is_ambiguous else Path(folder.name)
            names = [f"{folder}/{name}" for name in frame.index.levels[0]]
            frame.index = frame.index.set_levels(names, level=0)
    return join(paths[0].name, frames, said)


def frame_of_records(recipe: Recipe, rows: Any) -> pd.DataFrame | None:
    """The frame of rows in memory, or None if their columns have no names."""
    if isinstance(rows, pd.Series) and all(isinstance(name, str) for name in rows.index):
        rows = rows.to_dict()
    if isinstance(rows, Mapping) and not all(map(np.ndim, rows.values())):
        rows = [rows]  # one row
    if hasattr(type(rows), "to_pandas"):
        rows = rows.to_pandas()
    is_records = isinstance(rows, list) and rows and all(isinstance(row, Mapping) for row in rows)
    has_fields = isinstance(rows, np.ndarray) and rows.dtype.names
    if not (is_records or has_fields or isinstance(rows, Mapping | pd.DataFrame)):
        return None
    first, *others = recipe.columns
    wanted = {recipe.node, *recipe.time.get("columns", ()), *(e["name"] for e in recipe.columns)}
    frame = with_index(pd.DataFrame(rows), wanted)
    is_spread = frame.shape[1] == np.prod(first.get("shape", ())) > 1 and "values" not in first
    if is_spread and not others and first["name"] not in map(str, frame.columns):
        cells = frame.to_numpy().reshape(-1, *first["shape"])  # one list, a value a column
        return frame_of("the table", {first["name"]: cells})
    return from_pandas(frame)


def frame_of_array(recipe: Recipe, array: np.ndarray) -> pd.DataFrame | None:
    """The frame of an array that has the training table's features in their order, or else None."""
    entries = recipe.columns
    lists = [entry for entry in entries if entry.get("shape") and "values" not in entry]
    if not array.size:
        return None
    if len(entries) == 1 and lists and list(array.shape[1:]) == lists[0]["shape"]:
        return frame_of("the array", {lists[0]["name"]: array})
    if lists or array.shape[1:] != (len(entries),):
        return None
    return from_pandas(pd.DataFrame(array, columns=[e["name"] for e in entries]).infer_objects())
