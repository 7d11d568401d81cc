"""Chooses the columns that make a sample, and says what kind of sample they make."""

from workloads.base import DataError
from workloads.readers.frames import cells_of, name_key
from workloads.readers.images import holds_files
from workloads.readers.limits import MAX_CATEGORIES
from workloads.readers.words import listed
from workloads.tables import kinds
from workloads.tables.columns import Column, Text
from workloads.tables.recipe import Features, Kind
from workloads.tables.roles import Roles
from workloads.tables.timeline import Timeline
from workloads.tables.times import Times


def choose_features(roles: Roles, line: Timeline, times: Times | None) -> tuple[Kind, Features]:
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
            told = f"Column {name!r} is used as a feature. Did you mean `{role}: {name}`?"
            roles.remarks.warnings.append(told)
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
    used = {*names, *taken, *implied}
    unused = [name for name in columns.names if name not in used]
    if unused:
        roles.remarks.notes.append(f"Left out {listed(unused)} (`{option}`).")
    return names


def _only(roles: Roles, names: list[str], kept: list[str], what: str) -> list[str]:
    others = [name for name in names if name not in kept]
    left_out = f" Left out {listed(others)}." * bool(others)
    roles.remarks.notes.append(f"The samples are the {what} in {listed(kept)}.{left_out}")
    return kept


def _only_describes(name: str, column: Column, label: str) -> bool:
    """Whether it is bookkeeping, or the label once more in words."""
    spelled_label = name_key(name) in (name_key(label) + "text", name_key(label) + "name")
    return spelled_label or kinds.is_empty(column) or kinds.bookkeeping(name, column) is not None


def _is_usable(roles: Roles, name: str, column: Column, line: Timeline) -> bool:
    """Whether it is kept, with a warning if that is in doubt. The user's own numbers draw none."""
    remarks, is_log = roles.remarks, bool(roles.options.window_length)
    if roles.options.features is None and kinds.is_empty(column, is_log):
        remarks.warnings.append(f"Left out column {name!r}, which is empty, or all but.")
        return False
    if isinstance(column, Text):
        return _is_category(roles, name, column)
    if roles.options.features is not None:
        return True
    kind = kinds.bookkeeping(name, column, line)
    if is_log and (kind or kinds.is_clock(column, line)):
        told = f"Left out column {name!r}, which looks like {kind or 'a clock'} and not a sensor."
        remarks.notes.append(f"{told} To use it, list it under `features`.")
        return False
    if kind:
        told = f"Column {name!r} looks like {kind}, and is used as a feature."
        remarks.warnings.append(f"{told} If it is one, list it under `drop`.")
    return True


def _is_category(roles: Roles, name: str, column: Text) -> bool:
    disguise, warn = kinds.disguised_numbers(column), roles.remarks.warnings.append
    if disguise:
        mend = "or list the column under `categorical` or `drop`"
        raise roles.columns.error(disguise[0], name, f"{disguise[1]}, {mend}.")
    kind, left_out = kinds.bookkeeping(name, column), f"Left out column {name!r}, which"
    if kinds.is_sentences(column) and (kind or len(column.values) > MAX_CATEGORIES):
        warn(f"{left_out} is free text. To learn from it alone, set `features: {name}`.")
        return False
    if kind:
        warn(f"{left_out} looks like {kind}. To use it, list it under `categorical`.")
    elif kinds.first_number(column):
        told = f"Column {name!r} mixes text with numbers such as {kinds.first_number(column)!r}"
        warn(f"{told}, and is one-hot encoded. If that is right, list it under `categorical`.")
    return not kind
