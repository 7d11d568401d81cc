"""Drafts the recipe for a table's features, and takes its constants from the training rows."""

import math
from dataclasses import asdict, replace

import numpy as np

from workloads.base import DataError
from workloads.preparation.ranges import limits_of, median_and_spread
from workloads.readers.limits import MAX_CATEGORIES, MAX_SENTENCE_BYTES
from workloads.readers.words import listed
from workloads.tables import sentences
from workloads.tables.columns import Text, stored_type
from workloads.tables.features import choose_features
from workloads.tables.kinds import is_slow
from workloads.tables.labels import warn_of_twins
from workloads.tables.recipe import Entry, Features, Recipe, counted
from workloads.tables.roles import Roles
from workloads.tables.timeline import Timeline
from workloads.tables.times import Times


def draft(roles: Roles, line: Timeline, times: Times | None) -> Recipe:
    """The recipe but for its constants: enough to read the features, and to cut them."""
    columns, options = roles.columns, roles.options
    kind, features = choose_features(roles, line, times)
    if (kind != "numbers" and options.horizon) or (kind == "sentences" and options.window):
        raise DataError(f"`horizon` and `window` are for readings, and these samples are {kind}.")
    if roles.classes and options.window_label == "mean":
        raise DataError("classes have no mean. Remove `window_label`, or set `task: regression`.")
    rule = "majority" if roles.classes else "mean"
    if options.horizon:
        features[roles.label], rule = roles.labels, "last"
    may_hold = kind == "numbers" and options.missing != "drop" and (times or options.window_length)
    entries = []
    for name, column in features.items():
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
        window_label=options.window_label or rule,
        time=times.record() | {"pause": options.pause, "step": None} if times else {},
        channels=columns.channels,
    )


def fitted(recipe: Recipe, roles: Roles, features: Features, train: np.ndarray) -> Recipe:
    """The draft with the categories, means and scales of these training rows."""
    notes, entries = roles.remarks.notes, [dict(entry) for entry in recipe.columns]
    companded = {*roles.columns.find_all(roles.options.compand, "compand")}
    for name in companded - {e["name"] for e in entries if e.get("type", "").startswith("float")}:
        raise DataError(f"`compand` takes features that are numbers, and {name!r} is none.")
    if recipe.kind == "sentences":
        lengths = np.array([len(text) for text in sentences.of_rows(features, slice(None))])
        length = int(np.clip(lengths[train].max(), 1, MAX_SENTENCE_BYTES))
        if lengths.max() > length:
            notes.append(f"Cut {np.sum(lengths > length):,} sentences to {length:,} bytes.")
        return replace(recipe, shape=[length])
    for entry in entries:
        name, column = entry["name"], features[entry["name"]]
        if isinstance(column, Text):
            _fit_categories(roles, entry, column, train)
            continue
        if "fill" in entry:
            is_limited = roles.options.glitches == "limit" and name not in companded
            entry["fill"] = _mean(roles, name, column[train], is_limited)
        if name in companded:
            entry["compand"] = list(median_and_spread(column[train]))
    slow = [entry["name"] for entry in entries if "held" in entry]
    if slow:
        notes.append(f"{listed(slow)} are read more slowly, and hold their last value.")
    counts = {entry["name"]: len(entry["values"]) for entry in entries if "values" in entry}
    if counts:
        notes.append(f"One-hot encoded {counted(counts)}.")
    return replace(recipe, columns=entries, shape=_shape(entries, notes))


def _fit_categories(roles: Roles, entry: Entry, column: Text, train: np.ndarray) -> None:
    codes, counts = np.unique(column.codes[train][column.codes[train] >= 0], return_counts=True)
    name, unseen = entry["name"], len(column.values) - len(codes)
    if len(codes) > MAX_CATEGORIES:
        told = f"column {name!r} has {len(codes):,} different values in training rows"
        raise DataError(f"{told}, and one-hot encoding takes {MAX_CATEGORIES:,}. Set `drop`.")
    warn_of_twins(roles.columns, name, column)
    if unseen:
        roles.remarks.notes.append(f"{unseen:,} values of {name!r} are in no training row.")
    entry |= {"values": [str(value) for value in column.values[codes]], "shape": [len(codes)]}
    if "fill" in entry:
        entry["fill"] = np.float32(counts / counts.sum()).tolist()


def _mean(roles: Roles, name: str, values: np.ndarray, is_limited: bool) -> list[float]:
    """The mean at each place in a column's cells, without its glitches if it is limited."""
    values = values.reshape(len(values), -1)
    is_empty = np.isnan(values).all(axis=0)
    if is_empty.any():
        roles.remarks.warnings.append(f"Column {name!r} has no training value, so it is all 0.")
        values = np.where(is_empty, 0, values)
    limits = is_limited and values.shape[1] == 1 and limits_of(values)
    sound = values.clip(*limits or (-np.inf, np.inf))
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
