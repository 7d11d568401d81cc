"""Applies a stored recipe to a table that its model has not seen."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from workloads.base import DataError, Description
from workloads.readers.frames import cells_of, declared, frame_of
from workloads.readers.hints import Remarks
from workloads.readers.reading import join, read_files
from workloads.readers.words import listed
from workloads.tables import sentences, timeline
from workloads.tables.columns import Columns, Text, numbers_of
from workloads.tables.frames import from_pandas, with_index
from workloads.tables.labels import plain, read_labels
from workloads.tables.recipe import Features, Recipe, counted, places_of, stored_hints
from workloads.tables.roles import nodes_by_file
from workloads.tables.windows import Windows


@dataclass(frozen=True, eq=False)
class Rows:
    """Samples as training stored them, before any front end and normalization."""

    samples: np.ndarray
    index: pd.DataFrame  # where each is from: its row, or its file, node, rows and time
    warnings: tuple[str, ...] = ()
    #: float64: a class's number, −1 for one that training lacked, or a value. NaN if missing.
    labels: np.ndarray | None = None
    nodes: np.ndarray | None = None  # names


def from_files(recipe: Recipe, paths: list[Path], remarks: Remarks) -> pd.DataFrame:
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


def from_memory(recipe: Recipe, frame: pd.DataFrame) -> pd.DataFrame:
    first, *others = recipe.columns
    wanted = {recipe.node, *recipe.time.get("columns", ()), *(e["name"] for e in recipe.columns)}
    frame = with_index(frame, wanted)
    is_spread = frame.shape[1] == np.prod(first.get("shape", ())) > 1 and "values" not in first
    if is_spread and not others and first["name"] not in map(str, frame.columns):
        cells = frame.to_numpy().reshape(-1, *first["shape"])  # one list, a value a column
        return frame_of("the table", {first["name"]: cells})
    return from_pandas(frame)


def from_array(recipe: Recipe, array: np.ndarray) -> pd.DataFrame | None:
    """None unless the array has the training table's features, in their order."""
    entries = recipe.columns
    lists = [entry for entry in entries if entry.get("shape") and "values" not in entry]
    if not array.size:
        return None
    if len(entries) == 1 and lists and list(array.shape[1:]) == lists[0]["shape"]:
        return frame_of("the array", {lists[0]["name"]: array})
    if lists or array.shape[1:] != (len(entries),):
        return None
    return from_pandas(pd.DataFrame(array, columns=[e["name"] for e in entries]).infer_objects())


def apply(
    recipe: Recipe, columns: Columns, any_length: bool, labelled_as: Description | None
) -> Rows:
    """The samples. With a description, they come with their labels in its terms and their nodes."""
    remarks, node = columns.remarks, columns.look_for(recipe.node)
    nodes = columns.read_names(node, "node", as_given=True) if node else None
    sources = timeline.sources_of(columns, nodes)
    times = recipe.times(columns, sources)
    line = recipe.line(sources, times)
    features = recipe.hold(recipe.read(columns, times), line)
    usable = _usable_rows(recipe, columns, features)
    line = timeline.only(line, usable) if recipe.window else timeline.in_file_order(sources, 0)
    if recipe.window and times and times.unclear is not None:
        remarks.warnings += times.notes
    if len(line.rows) < len(usable):
        lacking = len(usable) - len(line.rows)
        remarks.warnings.append(f"Left out {lacking:,} rows that lack a value, as in training.")
    windows = recipe.cut(line, times, columns, is_new=True)
    every, last = np.arange(len(windows.starts)), windows.rows_at(windows.length - 1)
    skipped = len(windows.line.rows) - len(windows.rows_in(every))
    if skipped:
        remarks.warnings.append(f"{skipped:,} readings fit into no window, and are not predicted.")
    if recipe.kind == "sentences":
        texts = sentences.of_rows(features, last)
        samples = sentences.unseen(texts, recipe.shape[0], any_length, remarks)
    else:
        samples = recipe.samples(features, windows, every)

    index, files = dict[str, Any](), columns.files.codes
    if files.any():
        index["file"] = _names(columns.files, last)
    if recipe.window and nodes:
        index["node"] = _names(nodes, last)
    numbers = np.arange(len(files)) - np.searchsorted(files, files)
    if recipe.window:
        index |= {"first_row": numbers[windows.rows_at(0)], "last_row": numbers[last]}
    else:
        index["row"] = numbers[last]
    if recipe.window and times:
        index["time"] = np.asarray(cells_of(columns.frame, times.names[0]).take(last))
    rows = Rows(samples, pd.DataFrame(index))
    if labelled_as is None:
        return rows
    if not recipe.node and files.any() and recipe.node_from != "none":
        in_one_folder = len({name.rpartition("/")[0] for name in columns.files.names}) == 1
        nodes = nodes_by_file(columns, "file" if in_one_folder else recipe.node_from, usable)
    label = columns.look_for(recipe.label)
    if label:
        labels = labels_in(columns, label, labelled_as)
        rows = replace(rows, labels=_of_windows(recipe, windows, labels))
    return replace(rows, nodes=nodes and _names(nodes, last))


def labels_in(columns: Columns, name: str, description: Description) -> np.ndarray:
    """A column as `Rows.labels`."""
    if description.class_names is None:
        read_labels(columns, name, "regression")  # for its checks
        return numbers_of(columns.read(name)).astype(np.float64)
    classes = columns.read_names(name, "label")
    words = columns.facts.value_names.get(name, {})
    spelled = [plain(str(words.get(value, value))) for value in classes.values]
    places = places_of(spelled, list(map(plain, description.class_names)))
    return np.where(classes.codes < 0, np.nan, places[classes.codes])


def _usable_rows(recipe: Recipe, columns: Columns, features: Features) -> np.ndarray:
    usable, warnings = np.ones(len(columns.frame), bool), columns.remarks.warnings
    if recipe.kind == "sentences":
        return usable
    for entry in recipe.columns:
        column = features[entry["name"]]
        if isinstance(column, Text):
            new = column.values[places_of(column.names, entry["values"])[:-1] < 0]
            if len(new):
                told = f"No training row had {listed(list(map(str, new)), 4)} in column"
                warnings.append(f"{told} {entry['name']!r}, so that counts as none of its values.")
    unfilled, filled = recipe.gaps(features)
    for name, gaps in unfilled.items():
        if gaps.any() and not (recipe.window and recipe.missing in ("drop", "mean")):
            problem = "the value is missing. Fill it in, or train with `missing: mean`."
            raise columns.error(gaps.argmax(), name, problem)
        usable &= ~gaps
    if filled:
        warnings.append(f"Filled with the training mean (rows): {counted(filled)}.")
    return usable


def _of_windows(recipe: Recipe, windows: Windows, labels: np.ndarray) -> np.ndarray:
    """Each window's label by the rule of training, or NaN if a reading that it needs has none."""
    line, rule = windows.line, recipe.window_label or "majority"
    if recipe.horizon or not recipe.window or rule == "last":
        ahead = windows.starts + windows.length - 1 + (recipe.horizon or 0)
        at = np.minimum(ahead, len(line.rows) - 1)
        is_known = (at == ahead) & (line.runs[at] == line.runs[windows.starts])
        is_known &= line.is_lost is None or ~line.is_lost[at]
        return np.where(is_known, labels[line.rows[at]], np.nan)
    is_known = windows.labels(np.isnan(labels), "mean") == 0
    return np.where(is_known, windows.labels(np.nan_to_num(labels), rule), np.nan)


def _names(column: Text, rows: np.ndarray) -> np.ndarray:
    return np.append(column.values, [None])[column.codes[rows]]
