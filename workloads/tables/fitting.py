"""Drafts the recipe for a table's features, and takes its constants from the training rows."""

import math
from dataclasses import asdict, replace

import numpy as np

from workloads.base import DataError
from workloads.preparation.ranges import limits_of, median_and_spread
from workloads.readers.limits import MAX_CATEGORIES, MAX_SENTENCE_BYTES
from workloads.readers.words import listed
from workloads.tables.columns import Columns, Text, stored_type
from workloads.tables.features import Kind
from workloads.tables.kinds import is_slow
from workloads.tables.labels import warn_of_twins
from workloads.tables.options import TableOptions
from workloads.tables.recipe import Entry, Features, Recipe, counted, sentence_bytes
from workloads.tables.roles import Roles
from workloads.tables.timeline import Timeline
from workloads.tables.times import Times


def draft(
    columns: Columns,
    roles: Roles,
    options: TableOptions,
    chosen: tuple[Kind, Features],
    line: Timeline,
    times: Times | None,
) -> Recipe:
    """The recipe but for its constants: enough to read the features, and to cut them."""
    kind, features = chosen
    if kind != "numbers" and options.horizon:
        raise DataError(f"`horizon` forecasts from readings, and these samples are {kind}.")
    if kind == "sentences" and options.window:
        raise DataError("`window` cuts recordings, and these samples are sentences. Remove it.")
    if roles.classes and options.window_label == "mean":
        raise DataError("classes have no mean. Remove `window_label`, or set `task: regression`.")
    may_hold = kind == "numbers" and options.missing != "drop" and (times or options.window_length)
    entries = []
    for name, column in (
        features | {roles.label: roles.labels} if options.horizon else features
    ).items():
        entry: Entry = {"name": name}
        if columns.absent.get(name):
            entry["missing_values"] = list(columns.absent[name])
        if not isinstance(column, Text):
            own = stored_type(column) if kind == "numbers" else column.dtype.name
            entry |= {"shape": list(column.shape[1:]), "type": own}
        elif kind == "numbers":
            entry |= {"values": column.names, "shape": [min(len(column.values), MAX_CATEGORIES)]}
        if may_hold and name != roles.label and is_slow(column, line):
            entry |= {"held": True, "fill": []}
        if kind == "numbers" and options.missing == "mean" and entry.get("type") != "uint8":
            entry["fill"] = []
        entries.append(entry)
    usual = "last" if options.horizon else "majority" if roles.classes else "mean"
    hints = asdict(replace(options.hints, label=None))
    positions = [name for name in columns.names if name != columns.facts.split]
    return Recipe(
        kind,
        entries,
        [1] if kind == "sentences" else _shape(entries, []),
        label=roles.label,
        node=roles.node,
        node_from=options.node_from if roles.nodes else "none",
        decimal=options.decimal,
        missing=options.missing,
        missing_text=list(columns.facts.missing_text),
        resized=columns.resized,
        hints={key: value for key, value in hints.items() if value is not None},
        positions=None if columns.facts.has_header else positions,
        window=options.window_length,
        stride=options.stride or options.window_length,
        horizon=options.horizon,
        window_label=options.window_label or usual,
        time=times.record() | {"pause": options.pause, "step": None} if times else {},
        channels=columns.channels,
    )


def fitted(
    recipe: Recipe, columns: Columns, features: Features, train: np.ndarray, options: TableOptions
) -> Recipe:
    """The draft with the categories, means and scales of these training rows."""
    notes, entries = columns.remarks.notes, [dict(entry) for entry in recipe.columns]
    companded = {columns.find(name, "compand") for name in options.compand}
    floats = {entry["name"] for entry in entries if entry.get("type", "").startswith("float")}
    for name in companded - floats:
        raise DataError(f"`compand` takes features that are numbers, and {name!r} is none.")
    if recipe.kind == "sentences":
        lengths = np.array([len(text) for text in sentence_bytes(features, slice(None))])
        length = int(np.clip(lengths[train].max(), 1, MAX_SENTENCE_BYTES))
        if lengths.max() > length:
            notes.append(f"Cut {np.sum(lengths > length):,} sentences to {length:,} bytes.")
        return replace(recipe, shape=[length])
    for entry in entries:
        name, column = entry["name"], features[entry["name"]]
        if isinstance(column, Text):
            entry |= _categories(columns, name, column, train, "fill" in entry)
            continue
        if "fill" in entry:
            is_limited = options.glitches == "limit" and name not in companded
            entry["fill"] = _mean(columns, name, column[train], is_limited)
        if name in companded:
            entry["compand"] = list(median_and_spread(column[train]))
    slow = [entry["name"] for entry in entries if "held" in entry]
    if slow:
        notes.append(f"{listed(slow)} are read more slowly, and hold their last value.")
    counts = {entry["name"]: len(entry["values"]) for entry in entries if "values" in entry}
    if counts:
        notes.append(f"One-hot encoded {counted(counts)}.")
    return replace(recipe, columns=entries, shape=_shape(entries, notes))


def _categories(columns: Columns, name: str, column: Text, train: np.ndarray, fills: bool) -> Entry:
    codes, counts = np.unique(column.codes[train][column.codes[train] >= 0], return_counts=True)
    if len(codes) > MAX_CATEGORIES:
        raise DataError(
            f"{columns.facts.name}: column {name!r} has {len(codes):,} different values in "
            f"training rows, and one-hot encoding takes {MAX_CATEGORIES:,}. List it under `drop`."
        )
    warn_of_twins(columns, name, column)
    unseen = len(column.values) - len(codes)
    if unseen:
        columns.remarks.notes.append(f"{unseen:,} values of {name!r} are in no training row.")
    entry = {"values": [str(value) for value in column.values[codes]], "shape": [len(codes)]}
    return entry | ({"fill": np.float32(counts / counts.sum()).tolist()} if fills else {})


def _mean(columns: Columns, name: str, values: np.ndarray, is_limited: bool) -> list[float]:
    """The mean at each place in a column's cells, without its glitches if it is limited."""
    values = values.reshape(len(values), -1)
    is_missing = np.isnan(values)
    if is_missing.all(axis=0).any():
        columns.remarks.warnings.append(f"Column {name!r} has no training value, so it is all 0.")
        values = np.where(is_missing.all(axis=0), 0, values)
    limits = limits_of(values) if is_limited and values.shape[1] == 1 else None
    sound = values if limits is None else values.clip(*limits)
    return np.nanmean(sound, axis=0, dtype=np.float64).astype(values.dtype).tolist()


def _shape(entries: list[Entry], notes: list[str]) -> list[int]:
    """One list keeps its shape, and lists of one shape are channels. All else is a vector."""
    lists = [entry["name"] for entry in entries if entry["shape"] and "values" not in entry]
    shapes = {tuple(entry["shape"]) for entry in entries}
    if len(lists) == len(entries) == 1:
        return entries[0]["shape"]
    if len(lists) == len(entries) and len(shapes) == 1:
        notes.append(f"Stacked {listed(lists)} as channels.")
        return [len(lists), *shapes.pop()]
    if lists:
        notes.append(f"Flattened {listed(lists)} to stand beside the other features.")
    return [sum(math.prod(entry["shape"]) for entry in entries)]
