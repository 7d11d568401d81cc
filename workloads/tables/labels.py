"""Chooses the column to predict, and reads it."""

import re
import unicodedata
from collections import defaultdict
from typing import Any

import numpy as np

from workloads.readers.frames import declare, usual_label
from workloads.readers.words import listed
from workloads.tables.columns import Column, Columns, Text, distinct, stored_type, tidy
from workloads.tables.kinds import is_sentences

_WIDE_OR_NARROW = re.compile("[\u3000\uff01-\uffee]")


def guess_label(columns: Columns, task: str) -> None:
    """Declares the label where the layout leaves one likely column and nothing names any."""
    if columns.facts.label or usual_label(columns.frame):
        return
    names = [name for name in columns.names if name != columns.facts.split]
    if not columns.facts.has_header:
        declare(columns.frame, label=(names[-1], "the last, as there is no header"))
        if task == "classification":
            _look_at_the_first_columns(columns, names)
    elif len(names) == 2:
        others = [name for name in names if not is_sentences(columns.read(name))]
        if len(others) == 1:
            declare(columns.frame, label=(others[0], "the only one beside the sentences"))


def _look_at_the_first_columns(columns: Columns, names: list[str]) -> None:
    """Many files have the class first, or just after an id."""
    last = columns.read(names[-1])
    leading = [name for name in names[:-1][:2] if _has_classes(columns.read(name))]
    texts = [name for name in leading if isinstance(columns.read(name), Text)]
    likely = texts or [name for name in leading if name == names[0]]
    if likely and not _has_classes(last):
        why = "as there is no header, and the last holds no classes"
        declare(columns.frame, label=(likely[0], why))
    elif texts and not isinstance(last, Text):
        told = f"Column {texts[0]} holds text, and the last, which is predicted, holds numbers."
        columns.remarks.warnings.append(f"{told} If it has the classes, set `label: {texts[0]}`.")


def _has_classes(column: Column) -> bool:
    if isinstance(column, Text):
        return 2 <= len(column.values) <= max(len(column.codes) // 2, 3)
    values = np.unique(column[~np.isnan(column)])
    return not (values % 1).any() and 2 <= len(values) <= min(max(len(column) // 3, 3), 256)


def read_labels(columns: Columns, name: str, task: str) -> Column:
    """Classes as Text, or a regression's targets."""
    if task == "regression":
        targets = columns.read_quantity(name)
        if isinstance(targets, Text) or targets.ndim > 1:
            mend = "Name another `label`, or set `task: classification`."
            raise columns.error(0, name, f"regression needs one number a row. {mend}")
        return columns.stored(name, targets, stored_type(targets))
    classes, numbers = columns.read_names(name, "label"), columns.read(name)
    if isinstance(numbers, np.ndarray):
        absent = np.isnan(numbers)
        odd = np.flatnonzero(~absent & (np.isinf(numbers) | (numbers != np.round(numbers))))
        by_value = distinct(numbers, absent)
        is_spelled = len(odd) or len(classes.values) > len(by_value.values)
        if name in columns.facts.categorical and is_spelled:
            return classes  # declared as categories, which 0.5 or 01 beside 1 may be
        for row in odd:
            mend = "To predict a quantity, set `task: regression`, or else name another `label`."
            raise columns.error(row, name, f"{numbers[row]:g} is no class. {mend}")
        # Integers beyond float64's precision stay as they were spelled.
        if not (np.abs(numbers) >= 2**53).any() and not absent[classes.codes >= 0].any():
            words = columns.facts.value_names.get(name, {})
            if {value.lower() for value in classes.names} == {"false", "true"}:
                words = {0: "false", 1: "true"}
            values = [words.get(int(value), int(value)) for value in by_value.values]
            return Text(np.array(values, object), by_value.codes)
    classes = _merged_twins(columns, name, classes)
    warn_of_twins(columns, name, classes)
    return classes


def class_values(columns: Columns, name: str, labels: Text) -> tuple[Any, ...]:
    """Each class's value, as the file or else pandas would give it."""
    rows = np.zeros(len(labels.values) + 1, np.int64)
    rows[labels.codes[::-1]] = np.arange(len(labels.codes))[::-1]  # the first of each class
    given: list[Any] = columns.frame[name].array.take(rows[:-1]).tolist()
    pairs = list(zip(given, labels.values, strict=True))
    if columns.facts.typed or not any(isinstance(value, str) for value in given):
        return tuple(v if isinstance(v, bool | int | float | str) else str(own) for v, own in pairs)
    if {value.strip().lower() for value in given} == {"false", "true"}:
        return tuple(value.strip().lower() == "true" for value in given)
    if all(isinstance(own, int) for _, own in pairs) and any("." in value for value in given):
        return tuple(map(float, labels.values))
    return tuple(value if tidy(value) == own else own for value, own in pairs)


def _merged_twins(columns: Columns, name: str, classes: Text) -> Text:
    """Classes that differ only by a final full stop or by character width, made one."""
    spellings = defaultdict(list)
    for value in classes.values:
        spellings[plain(str(value))].append(value)
    if len(spellings) == len(classes.values):
        return classes
    kept = {bare: bare if bare in own else own[0] for bare, own in spellings.items()}
    twins = [" and ".join(own) for own in spellings.values() if len(own) > 1]
    told = f"In column {name!r}, names that differ only by a final full stop or by character width"
    columns.remarks.notes.append(f"{told} are one class: {listed(twins, 4)}.")
    merged = np.array([kept[plain(value)] for value in classes.names], object)
    values, codes = np.unique(merged, return_inverse=True)
    return Text(values, np.append(codes, -1)[classes.codes])


def warn_of_twins(columns: Columns, name: str, column: Text) -> None:
    """Warns of values that differ only in letter case, character width or a final full stop."""
    seen: dict[str, str] = {}
    for value in column.names:
        twin = seen.setdefault(plain(value).casefold(), value)
        if twin != value:
            told = f"Column {name!r} has both {twin!r} and {value!r}, which count as different."
            return columns.remarks.warnings.append(f"{told} If they are one, spell them alike.")


def plain(name: str) -> str:
    """The name without a final full stop, and with characters of the usual width."""
    # NFKC on the whole would also make x² and x2 one.
    name = _WIDE_OR_NARROW.sub(lambda letter: unicodedata.normalize("NFKC", letter[0]), name)
    return re.sub(r"(?s)(?<=.)[.。]\Z", "", unicodedata.normalize("NFC", name))
