"""Chooses a table's features, drafts their recipe, and fits it to the training rows."""

import math
import re
from dataclasses import asdict, replace

import numpy as np

from workloads.base import DataError, listed
from workloads.preparation.ranges import limits_of, median_and_spread
from workloads.readers.arrow import holds_files
from workloads.readers.frames import cells_of, name_key
from workloads.readers.limits import MAX_CATEGORIES, MAX_SENTENCE_BYTES
from workloads.tables import kinds
from workloads.tables.columns import Column, Text
from workloads.tables.parsing import stored_type
from workloads.tables.recipe import Entry, Features, Kind, Recipe, counted, sentences_of
from workloads.tables.roles import Roles, warn_of_twins
from workloads.tables.timeline import Timeline
from workloads.tables.times import Times


def draft(roles: Roles, line: Timeline, times: Times | None) -> Recipe:
    """The recipe but for its constants: enough to read the features, and to cut them."""
    columns, options = roles.columns, roles.options
    kind, features = _choose_features(roles, line, times)
    if (kind != "numbers" and options.horizon) or (kind == "sentences" and options.window):
        raise DataError(f"`horizon` and `window` are for readings, and these samples are {kind}.")
    if roles.classes and options.window_label == "mean":
        raise DataError("classes have no mean. Remove `window_label`, or set `task: regression`.")
    rule = "majority" if roles.classes else "mean"
    if options.horizon:
        features[roles.label], rule = roles.labels, "last"
    may_hold = kind == "numbers" and options.missing != "drop" and (times or options.window_length)
    companded, entries = columns.find_all(options.compand, "compand"), []
    for name, column in features.items():
        entry: Entry = {"name": name}
        if columns.absent.get(name):
            entry["missing_values"] = list(columns.absent[name])
        if not isinstance(column, Text):
            own = stored_type(column) if kind == "numbers" else column.dtype.name
            entry |= {"shape": list(column.shape[1:]), "type": own}
        elif kind == "numbers":
            entry |= {"values": column.names, "shape": [min(len(column.values), MAX_CATEGORIES)]}
        if may_hold and name != roles.label and kinds.is_slow(column, line):
            entry |= {"held": True, "fill": []}
        if kind == "numbers" and options.missing == "mean" and entry.get("type") != "uint8":
            entry["fill"] = []
        if name in companded and entry.get("type", "").startswith("float"):
            entry["compand"] = []
        entries.append(entry)
    for name in {*companded} - {entry["name"] for entry in entries if "compand" in entry}:
        raise DataError(f"`compand` takes features that are numbers, and {name!r} is none.")
    hints = asdict(replace(options.hints, label=None))
    positions = [name for name in columns.names if name != columns.facts.split]
    return Recipe(
        kind,
        entries,
        [1] if kind == "sentences" else _shape(entries),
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


def fitted(
    recipe: Recipe, roles: Roles, features: Features, train: np.ndarray, line: Timeline
) -> Recipe:
    """The draft with the categories, means and scales of these training rows, and the rate."""
    entries = [dict(entry) for entry in recipe.columns]
    if recipe.time:
        recipe = replace(recipe, time=recipe.time | {"step": line.step or None})
    if recipe.kind == "sentences":
        lengths = np.array([len(text) for text in sentences_of(features, slice(None))])
        length = int(np.clip(lengths[train].max(), 1, MAX_SENTENCE_BYTES))
        if lengths.max() > length:
            roles.note(f"Cut {np.sum(lengths > length):,} sentences to {length:,} bytes.")
        return replace(recipe, shape=[length])
    cuts_glitches = roles.options.glitches == "limit" and recipe.kind == "numbers"
    for entry in entries:
        name, column = entry["name"], features[entry["name"]]
        if isinstance(column, Text):
            _fit_categories(roles, entry, column, train)
            continue
        is_limited = cuts_glitches and column.ndim == 1
        if "fill" in entry:
            entry["fill"] = _mean(roles, name, column[train], is_limited and "compand" not in entry)
        limits = is_limited and line.resampling and limits_of(column[train], column)
        if limits:
            entry["limits"] = list(map(float, limits))
            roles.warn(f"Far-off readings of {name!r} are cut before resampling (`glitches`).")
        if "compand" in entry:
            entry["compand"] = list(median_and_spread(column[train]))
    slow = [entry["name"] for entry in entries if "held" in entry]
    if slow:
        roles.note(f"{listed(slow)} are read more slowly, and hold their last value.")
    counts = {entry["name"]: len(entry["values"]) for entry in entries if "values" in entry}
    if counts:
        roles.note(f"One-hot encoded {counted(counts)}.")
    return replace(recipe, columns=entries, shape=_shape(entries))


def _fit_categories(roles: Roles, entry: Entry, column: Text, train: np.ndarray) -> None:
    codes, counts = np.unique(column.codes[train][column.codes[train] >= 0], return_counts=True)
    if len(codes) > MAX_CATEGORIES:
        told = f"column {entry['name']!r} has {len(codes):,} different values in training rows"
        raise DataError(f"{told}, and one-hot encoding takes {MAX_CATEGORIES:,}. Set `drop`.")
    warn_of_twins(roles.columns, entry["name"], column)
    entry |= {"values": [str(value) for value in column.values[codes]], "shape": [len(codes)]}
    if "fill" in entry:
        entry["fill"] = np.float32(counts / counts.sum()).tolist()


def _mean(roles: Roles, name: str, values: np.ndarray, is_limited: bool) -> list[float]:
    """The mean at each place in a column's cells, without its glitches if it is limited."""
    values = values.reshape(len(values), -1)
    is_empty = np.isnan(values).all(axis=0)
    if is_empty.any():
        roles.warn(f"Column {name!r} has no training value, so it is all 0.")
        values = np.where(is_empty, 0, values)
    limits = is_limited and limits_of(values)
    if limits:
        values = values[(limits[0] <= values) & (values <= limits[1]), None]
    return np.nanmean(values, axis=0, dtype=np.float64).astype(values.dtype).tolist()


def _shape(entries: list[Entry]) -> list[int]:
    """One list keeps its shape, and lists of one shape are channels. All else is a vector."""
    shapes = [entry["shape"] for entry in entries]
    if all(e["shape"] and e["shape"] == shapes[0] and "values" not in e for e in entries):
        return shapes[0] if len(shapes) == 1 else [len(shapes), *shapes[0]]
    return [sum(map(math.prod, shapes))]


def _choose_features(roles: Roles, line: Timeline, times: Times | None) -> tuple[Kind, Features]:
    """`line` has each recording's rows in order, which is that of the `times` if there are any."""
    columns, options, names = roles.columns, roles.options, _feature_names(roles, times)
    if names and (options.tokens or columns.facts.layout == "tokens"):
        return "tokens", {name: columns.read_tokens(name) for name in names}
    images = [name for name in names if holds_files(cells_of(columns.frame, name))]
    if images and options.features is None:
        names = _only(roles, names, images[:1], "images")
    given = columns.find_all(options.categorical, "categorical")
    categorical = columns.facts.categorical.union(given)
    read: Features = {}
    for name in names:
        if name in categorical:
            read[name] = columns.read_names(name, "categorical")
        elif times and name == times.names[0] and isinstance(columns.read(name), Text):
            read[name] = times.values - times.record()["origin"]
        else:
            read[name] = columns.read_quantity(name, "Mend it, or list it under `categorical`.")
    sentences = [n for n in names if n not in categorical and kinds.is_sentences(read[n])]
    others = (name for name in names if name not in sentences)
    if sentences and all(_only_describes(name, read[name], roles.label) for name in others):
        return "sentences", {n: read[n] for n in _only(roles, names, sentences, "sentences")}
    features = {}
    for name, column in read.items():
        role = "split" if kinds.is_split(column) else name_key(name)
        if role in ("node", "split") and options.features is None is getattr(options, role):
            roles.warn(f"Column {name!r} is used as a feature. Did you mean `{role}: {name}`?")
        if name in categorical or _is_usable(roles, name, column, line):
            features[name] = column
    if not features and not options.horizon:
        told = f"{columns.facts.name} has no feature column left."
        raise DataError(" ".join([told, *roles.remarks.warnings]))
    return "numbers", features


def _feature_names(roles: Roles, times: Times | None) -> list[str]:
    columns, options, taken = roles.columns, roles.options, {roles.label, roles.node, roles.split}
    implied = {columns.facts.split, columns.facts.node, *columns.facts.index}
    if times:
        implied.update(times.names)
    names, option = [name for name in columns.names if name not in taken | implied], "drop"
    if options.features is not None:
        names, option = columns.find_all(options.features, "features"), "features"
        names = [name for name in names if not options.horizon or name != roles.label]
        for name in taken.intersection(names):
            raise DataError(f"{name!r} is the label, node or split, so it cannot be a feature too.")
    dropped = columns.find_all(options.drop, "drop")
    names = [name for name in names if name not in dropped]
    unused = [name for name in columns.names if name not in {*names, *taken, *implied}]
    if unused:
        roles.note(f"Left out {listed(unused)} (`{option}`).")
    return names


def _only(roles: Roles, names: list[str], kept: list[str], what: str) -> list[str]:
    others = [name for name in names if name not in kept]
    left_out = f" Left out {listed(others)}." * bool(others)
    roles.note(f"The samples are the {what} in {listed(kept)}.{left_out}")
    return kept


def _only_describes(name: str, column: Column, label: str) -> bool:
    """Whether it is bookkeeping, or the label once more in words."""
    spelled_label = name_key(name) in (name_key(label) + "text", name_key(label) + "name")
    return (
        spelled_label
        or kinds.is_empty(column, False)
        or kinds.bookkeeping(name, column) is not None
    )


def _is_usable(roles: Roles, name: str, column: Column, line: Timeline) -> bool:
    """Whether it is kept, with a warning if that is in doubt. The user's own numbers draw none."""
    is_log = bool(roles.options.window_length)
    share = 0.01 if roles.options.missing == "mean" else 0.05  # Else it would cost all other rows.
    if roles.options.features is None and kinds.is_empty(column, is_log, share):
        roles.warn(f"Left out column {name!r}, which is empty, or all but.")
        return False
    if isinstance(column, Text):
        return _is_category(roles, name, column)
    if roles.options.features is not None:
        return True
    kind = kinds.bookkeeping(name, column, line)
    if is_log and (kind or kinds.is_clock(column, line)):
        roles.note(f"Left out column {name!r}, which looks like {kind or 'a clock'} (`features`).")
        return False
    if kind:
        roles.warn(f"The feature {name!r} looks like {kind}. If it is one, list it under `drop`.")
    return True


def _is_category(roles: Roles, name: str, column: Text) -> bool:
    disguise = kinds.disguised_numbers(column)
    if disguise:
        mend = "or list the column under `categorical` or `drop`"
        raise roles.columns.error(disguise[0], name, f"{disguise[1]}, {mend}.")
    kind, left_out = kinds.bookkeeping(name, column), f"Left out column {name!r}, which"
    if kinds.is_sentences(column) and (kind or len(column.values) > MAX_CATEGORIES):
        roles.warn(f"{left_out} is free text. To learn from it alone, set `features: {name}`.")
        return False
    if kind:
        roles.warn(f"{left_out} looks like {kind}. To use it, list it under `categorical`.")
    elif any(re.fullmatch(r"-?\d+([.,]\d+)?", value) for value in column.values):
        roles.warn(f"Column {name!r} mixes text with numbers, and is read as `categorical`.")
    return not kind
