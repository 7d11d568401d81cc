"""Chooses the columns that make a sample, and says what kind of sample they make."""

from typing import Literal

from workloads.base import DataError
from workloads.checks.columns import (
    bookkeeping,
    disguised_numbers,
    first_number,
    is_clock,
    is_sentences,
    is_split,
)
from workloads.readers.image_cells import holds_files
from workloads.readers.limits import MAX_CATEGORIES
from workloads.readers.table import Table, listed, name_key
from workloads.tables.columns import Column, ColumnReader, Text, as_stored, missing_rows
from workloads.tables.options import TableOptions
from workloads.tables.timeline import Times

Kind = Literal["numbers", "sentences", "tokens"]


def read_features(
    table: Table, reader: ColumnReader, roles: list[str], options: TableOptions, times: Times | None
) -> tuple[Kind, dict[str, Column]]:
    """`roles` are the label's column, then those of the node and the split."""
    names = _feature_names(table, options, roles, times.names if times else ())
    if names and (options.tokens or table.tokens):
        return "tokens", {name: reader.read_tokens(name) for name in names}
    chosen = options.features is not None
    if not chosen and (images := [name for name in names if holds_files(table.columns[name])]):
        names = _only(table, names, images[:1], "images")
    categorical = table.categorical | {table.find(n, "categorical") for n in options.categorical}
    columns = {
        name: reader.read_names(name, "categorical")
        if name in categorical
        else reader.read_quantity(name, "Mend it, or list the column under `categorical`.")
        for name in names
    }
    if times and isinstance(columns.get(name := times.names[0]), Text) and name not in categorical:
        columns[name] = times.values - times.record()["origin"]
    sentences = [n for n in names if n not in categorical and is_sentences(columns[n])]
    others = (name for name in names if name not in sentences)
    if sentences and all(_only_describes(name, columns[name], roles[0]) for name in others):
        return "sentences", {n: columns[n] for n in _only(table, names, sentences, "sentences")}
    features: dict[str, Column] = {}
    for name in names:
        column = columns.pop(name)  # so that its float64 is freed as the float32 is made
        if not chosen:
            _warn_of_role(table, name, column, options)
        if name in categorical or _is_usable(table, name, column, options):
            features[name] = column if isinstance(column, Text) else as_stored(table, name, column)
    if not features and not options.horizon:
        raise DataError(" ".join([f"{table.name} has no feature column left.", *table.warnings]))
    return "numbers", features


def _feature_names(
    table: Table, options: TableOptions, roles: list[str], time: tuple[str, ...]
) -> list[str]:
    dropped = {table.find(name, "drop") for name in options.drop}
    implied = (table.split, table.node, *table.index, *time)
    names = [name for name in table.columns if name not in roles and name not in implied]
    if options.features is not None:
        names = list(dict.fromkeys(table.find(name, "features") for name in options.features))
        names = [name for name in names if not options.horizon or name != roles[0]]
        if both := [name for name in names if name in roles]:
            raise DataError(
                f"column {both[0]!r} is the label, node or split, so it cannot be a feature too. "
                "Take it out of `features`."
            )
    names = [name for name in names if name not in dropped]
    used = {*names, *roles, *implied}
    if unused := [name for name in table.columns if name not in used]:
        option = "drop" if options.features is None else "features"
        table.notes.append(f"Left out {listed(unused)} (`{option}`).")
    return names


def _only(table: Table, names: list[str], kept: list[str], what: str) -> list[str]:
    others = [name for name in names if name not in kept]
    left_out = f" Left out {listed(others)}." if others else ""
    table.notes.append(f"The samples are the {what} in {listed(kept)}.{left_out}")
    return kept


def _only_describes(name: str, column: Column, label: str) -> bool:
    """Whether it is bookkeeping, or the label once more in words."""
    spelled_label = name_key(name) in (name_key(label) + "text", name_key(label) + "name")
    return spelled_label or _is_empty(column) or bookkeeping(name, column) is not None


def _is_empty(column: Column) -> bool:
    return (isinstance(column, Text) or column.ndim == 1) and bool(missing_rows(column).all())


def _warn_of_role(table: Table, name: str, column: Column, options: TableOptions) -> None:
    role = "split" if is_split(column) else name_key(name)
    if role in ("node", "split") and getattr(options, role) is None:
        table.warnings.append(
            f"Column {name!r} is used as a feature. Did you mean `{role}: {name}`?"
        )


def _is_usable(table: Table, name: str, column: Column, options: TableOptions) -> bool:
    """Numbers that the user has chosen draw no warning."""
    chosen = options.features is not None
    if not chosen and _is_empty(column):
        table.warnings.append(f"Left out column {name!r}, which is empty.")
        return False
    if isinstance(column, Text):
        return _is_category(table, name, column)
    kind = None if chosen else bookkeeping(name, column)
    if options.window_length and not chosen and (kind or is_clock(column)):
        table.notes.append(
            f"Left out column {name!r}, which looks like {kind or 'a clock'} and not a sensor. "
            "To use it, list it under `features`."
        )
        return False
    if kind:
        table.warnings.append(
            f"Column {name!r} looks like {kind}, and is used as a feature. "
            "If it is one, list it under `drop`."
        )
    return True


def _is_category(table: Table, name: str, column: Text) -> bool:
    if disguise := disguised_numbers(column):
        row, problem = disguise
        raise table.error(
            row, name, f"{problem}, or list the column under `categorical` or `drop`."
        )
    kind = bookkeeping(name, column)
    if is_sentences(column) and (kind or len(column.values) > MAX_CATEGORIES):
        table.warnings.append(
            f"Left out column {name!r}, which is free text. "
            f"To learn from it alone, set `features: {name}`."
        )
        return False
    if kind:
        table.warnings.append(
            f"Left out column {name!r}, which looks like {kind}. "
            "To use it, list it under `categorical`, or turn it into numbers."
        )
    elif number := first_number(column):
        table.warnings.append(
            f"Column {name!r} mixes text with numbers such as {number!r}, and is one-hot "
            "encoded. If that is right, list it under `categorical`."
        )
    return not kind
