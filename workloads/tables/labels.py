"""Chooses the column to predict, and reads it."""

import unicodedata
from collections import defaultdict
from dataclasses import replace
from typing import Any

import numpy as np

from workloads.base import DataError
from workloads.preparation.arrays import Origin
from workloads.readers.frames import as_position, declare, usual_label
from workloads.readers.words import listed
from workloads.tables.columns import Column, Columns, Text, distinct, stored_type, tidy
from workloads.tables.kinds import is_sentences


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
        columns.remarks.warnings.append(
            f"Column {texts[0]} holds text, and the last, which is predicted, holds numbers. "
            f"If the classes are in column {texts[0]}, set `label: {texts[0]}`."
        )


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
            raise DataError(
                f"{columns.facts.name}: regression needs one number a row, and column {name!r} "
                "holds something else. Name another `label`, or set `task: classification`."
            )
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


def with_classes(origin: Origin, columns: Columns, name: str, labels: Column) -> Origin:
    """`origin` with each class's name, and its value as the file or else pandas would give it."""
    if not isinstance(labels, Text):
        return origin
    rows = np.zeros(len(labels.values) + 1, np.int64)
    rows[labels.codes[::-1]] = np.arange(len(labels.codes))[::-1]  # the first of each class
    given: list[Any] = columns.frame[name].array.take(rows[:-1]).tolist()
    pairs = list(zip(given, labels.values, strict=True))
    if columns.facts.typed or not any(isinstance(value, str) for value in given):
        values = [v if isinstance(v, bool | int | float | str) else str(own) for v, own in pairs]
    elif {value.strip().lower() for value in given} == {"false", "true"}:
        values = [value.strip().lower() == "true" for value in given]
    elif all(isinstance(own, int) for _, own in pairs) and any("." in value for value in given):
        values = list(map(float, labels.values))
    else:
        values = [value if tidy(value) == own else own for value, own in pairs]
    return replace(origin, label_names=tuple(labels.names), label_values=tuple(values))


def label_note(columns: Columns, name: str, given: str | None, classes: list[str] | None) -> str:
    found, why = columns.facts.label or (None, "")
    why = why if found == name else "chosen by its name"
    why += "; `label` sets another" * (not columns.facts.is_label_given)
    if given is not None:
        is_position = as_position(given) is not None and not (
            columns.facts.has_header and given == name
        )
        why = f"at position {given}, " * is_position + "as `label` says"
    what = "a quantity" if classes is None else f"the classes {listed(classes, 12)}"
    return f"Predicting column {name!r} ({why}): {what}."


def _merged_twins(columns: Columns, name: str, classes: Text) -> Text:
    """Classes that differ only by a final full stop or by character width, made one."""
    spellings = defaultdict(list)
    for value in classes.values:
        spellings[plain(str(value))].append(value)
    if len(spellings) == len(classes.values):
        return classes
    kept = {bare: bare if bare in own else own[0] for bare, own in spellings.items()}
    twins = [" and ".join(own) for own in spellings.values() if len(own) > 1]
    columns.remarks.notes.append(
        f"In column {name!r}, names that differ only by a final full stop or by character width "
        f"are one class: {listed(twins, 4)}."
    )
    merged = np.array([kept[plain(value)] for value in classes.names], object)
    values, codes = np.unique(merged, return_inverse=True)
    return Text(values, np.append(codes, -1)[classes.codes])


def warn_of_twins(columns: Columns, name: str, column: Text) -> None:
    """Warns of values that differ only in letter case, character width or a final full stop."""
    seen: dict[str, str] = {}
    for value in column.names:
        twin = seen.setdefault(plain(value).casefold(), value)
        if twin != value:
            columns.remarks.warnings.append(
                f"Column {name!r} has both {twin!r} and {value!r}, which count as different. "
                "If they are the same, spell them alike."
            )
            return


def plain(name: str) -> str:
    """The name without a final full stop, and with characters of the usual width."""
    # NFKC on the whole would also make x² and x2 one.
    letters = (
        unicodedata.normalize("NFKC", letter)
        if unicodedata.decomposition(letter).startswith(("<wide>", "<narrow>"))
        else letter
        for letter in name
    )
    name = unicodedata.normalize("NFC", "".join(letters))
    return name[:-1] if len(name) > 1 and name[-1] in ".。" else name
