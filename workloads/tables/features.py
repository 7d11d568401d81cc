"""Chooses the columns that make a sample, and says what kind of sample they make."""

from typing import Literal

from workloads.base import DataError
from workloads.readers.frames import cells_of, name_key
from workloads.readers.images import holds_files
from workloads.readers.limits import MAX_CATEGORIES
from workloads.readers.words import listed
from workloads.tables import kinds
from workloads.tables.columns import Column, Columns, Text, missing_rows, numbers_of
from workloads.tables.options import TableOptions
from workloads.tables.roles import Roles
from workloads.tables.timeline import Timeline
from workloads.tables.times import Times

Kind = Literal["numbers", "sentences", "tokens"]
_FEWEST_VALUES = 5


def choose_features(
    columns: Columns, roles: Roles, options: TableOptions, line: Timeline, times: Times | None
) -> tuple[Kind, dict[str, Column]]:
    """`line` has each recording's rows in order, which is that of the `times` if there are any."""
    names = _feature_names(columns, roles, options, times.names if times else ())
    if names and (options.tokens or columns.facts.layout == "tokens"):
        return "tokens", {name: columns.read_tokens(name) for name in names}
    images = [name for name in names if holds_files(cells_of(columns.frame, name))]
    if images and options.features is None:
        names = _only(columns, names, images[:1], "images")
    categorical = {columns.find(name, "categorical") for name in options.categorical}
    categorical |= columns.facts.categorical
    read: dict[str, Column] = {}
    for name in names:
        if name in categorical:
            read[name] = columns.read_names(name, "categorical")
        elif times and name == times.names[0] and isinstance(columns.read(name), Text):
            read[name] = times.values - times.record()["origin"]
        else:
            mend = "Mend it, or list the column under `categorical`."
            read[name] = columns.read_quantity(name, mend)
    sentences = [n for n in names if n not in categorical and kinds.is_sentences(read[n])]
    others = (name for name in names if name not in sentences)
    if sentences and all(_only_describes(name, read[name], roles.label) for name in others):
        return "sentences", {n: read[n] for n in _only(columns, names, sentences, "sentences")}
    features = {}
    for name, column in read.items():
        role = "split" if kinds.is_split(column) else name_key(name)
        if role in ("node", "split") and options.features is None is getattr(options, role):
            told = f"Column {name!r} is used as a feature. Did you mean `{role}: {name}`?"
            columns.remarks.warnings.append(told)
        if name in categorical or _is_usable(columns, name, column, options, line):
            features[name] = column
    if not features and not options.horizon:
        told = f"{columns.facts.name} has no feature column left."
        raise DataError(" ".join([told, *columns.remarks.warnings]))
    return "numbers", features


def _feature_names(
    columns: Columns, roles: Roles, options: TableOptions, time: tuple[str, ...]
) -> list[str]:
    taken = {roles.label, roles.node, roles.split}
    implied = {columns.facts.split, columns.facts.node, *columns.facts.index, *time}
    names = [name for name in columns.names if name not in taken | implied]
    if options.features is not None:
        names = list(dict.fromkeys(columns.find(name, "features") for name in options.features))
        names = [name for name in names if not options.horizon or name != roles.label]
        for name in taken.intersection(names):
            raise DataError(
                f"column {name!r} is the label, node or split, so it cannot be a feature too. "
                "Take it out of `features`."
            )
    dropped = {columns.find(name, "drop") for name in options.drop}
    names = [name for name in names if name not in dropped]
    used = {*names, *taken, *implied}
    unused = [name for name in columns.names if name not in used]
    if unused:
        option = "drop" if options.features is None else "features"
        columns.remarks.notes.append(f"Left out {listed(unused)} (`{option}`).")
    return names


def _only(columns: Columns, names: list[str], kept: list[str], what: str) -> list[str]:
    others = [name for name in names if name not in kept]
    left_out = f" Left out {listed(others)}." * bool(others)
    columns.remarks.notes.append(f"The samples are the {what} in {listed(kept)}.{left_out}")
    return kept


def _only_describes(name: str, column: Column, label: str) -> bool:
    """Whether it is bookkeeping, or the label once more in words."""
    spelled_label = name_key(name) in (name_key(label) + "text", name_key(label) + "name")
    return spelled_label or is_empty(column) or kinds.bookkeeping(name, column) is not None


def is_empty(column: Column, is_log: bool = False) -> bool:
    """Whether it has no values, or so few that it marks events, such as a logger's stop."""
    rows = len(numbers_of(column))
    present = rows - missing_rows(column).sum()
    is_marks = present < _FEWEST_VALUES or (is_log and isinstance(column, Text))
    return numbers_of(column).ndim == 1 and bool(100 * present < rows and is_marks)


def _is_usable(
    columns: Columns, name: str, column: Column, options: TableOptions, line: Timeline
) -> bool:
    """Whether it is kept, with a warning if that is in doubt. The user's own numbers draw none."""
    remarks, is_log = columns.remarks, bool(options.window_length)
    if options.features is None and is_empty(column, is_log):
        remarks.warnings.append(f"Left out column {name!r}, which is empty, or all but.")
        return False
    if isinstance(column, Text):
        return _is_category(columns, name, column)
    if options.features is not None:
        return True
    kind = kinds.bookkeeping(name, column, line)
    if is_log and (kind or kinds.is_clock(column, line)):
        remarks.notes.append(
            f"Left out column {name!r}, which looks like {kind or 'a clock'} and not a sensor. "
            "To use it, list it under `features`."
        )
        return False
    if kind:
        remarks.warnings.append(
            f"Column {name!r} looks like {kind}, and is used as a feature. "
            "If it is one, list it under `drop`."
        )
    return True


def _is_category(columns: Columns, name: str, column: Text) -> bool:
    disguise, warnings = kinds.disguised_numbers(column), columns.remarks.warnings
    if disguise:
        mend = "or list the column under `categorical` or `drop`"
        raise columns.error(disguise[0], name, f"{disguise[1]}, {mend}.")
    kind = kinds.bookkeeping(name, column)
    if kinds.is_sentences(column) and (kind or len(column.values) > MAX_CATEGORIES):
        warnings.append(
            f"Left out column {name!r}, which is free text. "
            f"To learn from it alone, set `features: {name}`."
        )
        return False
    if kind:
        warnings.append(
            f"Left out column {name!r}, which looks like {kind}. "
            "To use it, list it under `categorical`, or turn it into numbers."
        )
    elif kinds.first_number(column):
        warnings.append(
            f"Column {name!r} mixes text with numbers such as {kinds.first_number(column)!r}, and "
            "is one-hot encoded. If that is right, list it under `categorical`."
        )
    return not kind
