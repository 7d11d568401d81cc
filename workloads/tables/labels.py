"""Chooses the column to predict, reads it, and says which it is."""

from typing import Any

import numpy as np

from workloads.base import DataError
from workloads.checks.columns import is_sentences
from workloads.checks.values import merged_twins, warn_of_twins
from workloads.readers.table import Table, as_position, listed
from workloads.tables.columns import Column, ColumnReader, Text, as_stored, distinct
from workloads.tables.options import TableOptions


def guess_label(table: Table, options: TableOptions) -> None:
    """Sets `table.label` where the layout leaves one likely column and nothing names any."""
    if options.label is not None or table.label or table.usual_label():
        return
    reader = ColumnReader(table, options.decimal)
    names = [name for name in table.columns if name != table.split]
    if not table.has_header:
        table.label = names[-1], "the last, as there is no header"
        if options.task == "classification":
            _look_at_the_first_columns(table, reader, names)
    elif len(names) == 2:
        others = [name for name in names if not is_sentences(reader.read(name))]
        if len(others) == 1:
            table.label = others[0], "the only one beside the sentences"


def _look_at_the_first_columns(table: Table, reader: ColumnReader, names: list[str]) -> None:
    """Many files have the class first, or just after an id."""
    last, leading = reader.read(names[-1]), {name: reader.read(name) for name in names[:-1][:2]}
    texts = [name for name, c in leading.items() if isinstance(c, Text) and _has_classes(c)]
    if not _has_classes(last):
        if likely := texts or [name for name in names[:1] if _has_classes(leading[name])]:
            table.label = likely[0], "as there is no header, and the last holds no classes"
    elif texts and not isinstance(last, Text):
        table.warnings.append(
            f"Column {texts[0]} holds text, and the last, which is predicted, holds numbers. "
            f"If the classes are in column {texts[0]}, set `label: {texts[0]}`."
        )


def _has_classes(column: Column) -> bool:
    if isinstance(column, Text):
        return 2 <= len(column.values) <= max(len(column.codes) // 2, 3)
    values = np.unique(column[~np.isnan(column)])
    is_whole = bool((values == np.round(values)).all())
    return is_whole and 2 <= len(values) <= min(max(len(column) // 3, 3), 256)


def read_labels(table: Table, reader: ColumnReader, name: str, task: str) -> Column:
    """Classes as Text, or a regression's targets."""
    if task == "regression":
        targets = reader.read_quantity(name, "Mend it.")
        if isinstance(targets, Text) or targets.ndim > 1:
            raise DataError(
                f"{table.name}: regression needs one number a row, and column {name!r} holds "
                "something else. Name another `label`, or set `task: classification`."
            )
        return as_stored(table, name, targets)
    classes = reader.read_names(name, "label")
    if isinstance(numbers := reader.read(name), np.ndarray):
        absent = np.isnan(numbers)
        is_whole = (absent | (numbers == np.round(numbers))).all()
        if name in table.categorical and (
            not is_whole or len(classes.values) > len(np.unique(numbers[~absent]))
        ):
            return classes  # declared as categories, which 0.5 or 01 beside 1 may be
        if (fractional := np.flatnonzero(~absent & (numbers != np.round(numbers)))).size:
            problem = f"{numbers[fractional[0]]:g} is no class. To predict a quantity, set "
            raise table.error(
                fractional[0], name, problem + "`task: regression`, or else name another `label`."
            )
        if (infinite := np.flatnonzero(np.isinf(numbers))).size:
            raise table.error(infinite[0], name, "infinity is no class. Mend it.")
        # Integers beyond float64's precision stay as they were spelled.
        if not (np.abs(numbers) >= 2**53).any() and not absent[classes.codes >= 0].any():
            return _named(distinct(numbers, absent), classes, table.value_names.get(name, {}))
    classes = merged_twins(table, name, classes)
    warn_of_twins(table, name, classes)
    return classes


def _named(numbers: Text, spelled: Text, names: dict[int, str]) -> Text:
    if {str(value).lower() for value in spelled.values} == {"false", "true"}:
        names = {0: "false", 1: "true"}
    values = [names.get(int(value), int(value)) for value in numbers.values]
    return Text(np.array(values, object), numbers.codes)


def label_values(table: Table, name: str, classes: Text) -> tuple[Any, ...]:
    """Each class as the file gave it, or, if the file is all text, as pandas would read it."""
    cells, rows = table.columns[name], np.zeros(len(classes.values) + 1, np.int64)
    rows[classes.codes[::-1]] = np.arange(len(classes.codes))[::-1]  # the first of each class
    rows = rows[:-1]
    given = (
        cells[rows].ravel().tolist()
        if isinstance(cells, np.ndarray)
        else cells.take(rows).to_pylist()
    )
    if table.typed or not any(isinstance(value, str) for value in given):
        plain = zip(given, classes.values, strict=True)
        return tuple(v if isinstance(v, bool | int | float | str) else str(own) for v, own in plain)
    if {value.strip().lower() for value in given} == {"false", "true"}:
        return tuple(value.strip().lower() == "true" for value in given)
    if all(isinstance(value, int) for value in classes.values) and any("." in v for v in given):
        return tuple(map(float, classes.values))
    return tuple(classes.values)


def label_note(table: Table, name: str, option: str | None, classes: list[str] | None) -> str:
    if option is None:
        why = table.label[1] if table.label and table.label[0] == name else "chosen by its name"
        why += "; `label` sets another"
    elif as_position(option) is not None and (name != option or not table.has_header):
        why = f"at position {option}, as `label` says"
    else:
        why = "as `label` says"
    what = "a quantity" if classes is None else f"the classes {listed(classes, 12)}"
    return f"Predicting column {name!r} ({why}): {what}."
