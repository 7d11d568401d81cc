"""Spots values that would mislead: leaks, placeholders, and names that are spelled twice."""

import json
import re
import unicodedata
from collections import defaultdict
from collections.abc import Mapping

import numpy as np

from workloads.checks.columns import bookkeeping
from workloads.readers.table import Table, listed
from workloads.tables.columns import Column, Text
from workloads.tables.options import TableOptions

FEW_CLASSES = 20
_MOST_ROWS = 50_000
_FEWEST_ROWS = 20
_FEWEST_SIGNS = 5  # rows that a constant guess gets wrong, or that a flag marks
_ALONE = 0.98  # the share of a constant guess's errors that one column must remove
_TOGETHER = 0.9  # and that flags which are never wrong must
_PLACEHOLDER = re.compile(
    r"-1|-9|-?(9{2,}(\.9+|\.25)?|[1-9]0{2,}|7{3,}|8{3,})|-3276[78]|32767|65535|-?214748364[78]"
)
_MOST_VALUES = 1 << 21
_LONGEST_SCALE = 10  # distinct values. On a scale, −1 or a wide step may be meant.


def leak_warnings(features: dict[str, Column], labels: Column, rows: np.ndarray) -> list[str]:
    if len(rows) < _FEWEST_ROWS:
        return []
    if len(rows) > _MOST_ROWS:
        rows = np.random.default_rng(0).choice(rows, _MOST_ROWS, replace=False)
    plain = {n: c for n, c in features.items() if isinstance(c, Text) or c.ndim == 1}
    if not isinstance(labels, Text):
        numbers = {name: c for name, c in plain.items() if not isinstance(c, Text)}
        return _alone([name for name, c in numbers.items() if _is_copy(c[rows], labels[rows])])
    y = labels.codes[rows]
    is_rare = y != np.bincount(y).argmax()
    if is_rare.sum() < _FEWEST_SIGNS:
        return []
    leaks, flags, marked = [], [], np.zeros(len(y), bool)
    for name, column in plain.items():
        values = column.codes[rows] if isinstance(column, Text) else column[rows]
        groups = np.unique(values, return_inverse=True)[1]
        if _errors(groups, y, not isinstance(column, Text)) <= (1 - _ALONE) * is_rare.sum():
            leaks.append(name)
        elif groups.max() == 1 and _is_sure(flagged := groups == (groups.mean() < 0.5), y, is_rare):
            flags.append(name)
            marked |= flagged
    if (share := (marked & is_rare).sum() / is_rare.sum()) < _TOGETHER:
        return _alone(leaks)
    together = (
        f"The flags {listed(flags)} may give the label away: each marks rows of one class only, "
        f"and together they mark {share:.0%} of the rows outside the commonest class. If they "
        "are not known when predicting, list them under `drop`."
    )
    return [*_alone(leaks), together]


def _alone(names: list[str]) -> list[str]:
    if not names:
        return []
    which = f"Column {names[0]!r}" if len(names) == 1 else f"Each of {listed(names)}"
    return [
        f"{which} gives the label away: it alone predicts the training rows all but perfectly. "
        "If it is not known when predicting, list it under `drop`."
    ]


def _errors(groups: np.ndarray, y: np.ndarray, is_ordered: bool) -> int:
    """Of the rule from value to class, or all rows if that rule only learns them by heart."""
    classes = int(y.max()) + 1
    pairs, counts = np.unique(groups * classes + y, return_counts=True)
    order = np.lexsort((counts, pairs // classes))
    best = order[np.diff(pairs[order] // classes, append=-1) != 0]
    is_short = 5 * len(best) <= len(y)
    is_thresholds = is_ordered and np.count_nonzero(np.diff(pairs[best] % classes)) < min(
        classes, len(y) // 5
    )
    return len(y) - int(counts[best].sum()) if is_short or is_thresholds else len(y)


def _is_sure(flagged: np.ndarray, y: np.ndarray, is_rare: np.ndarray) -> bool:
    if flagged.sum() < _FEWEST_SIGNS:
        return False
    return min(is_rare[flagged].mean(), np.bincount(y[flagged]).max() / flagged.sum()) >= 0.99


def _is_copy(values: np.ndarray, targets: np.ndarray) -> bool:
    """Whether the target is this column in other units."""
    known = ~np.isnan(values)
    x, y = values[known].astype(np.float64), targets[known].astype(np.float64)
    if len(x) < _FEWEST_ROWS or not np.ptp(x) or not np.ptp(y):
        return False
    return bool(abs(np.corrcoef(x, y)[0, 1]) > 0.9999)


def quantity_warnings(
    table: Table, label: str, labels: Column, features: dict[str, Column]
) -> list[str]:
    if not isinstance(labels, Text) or len(labels.values) <= FEW_CLASSES:
        return []
    if label in table.categorical or not all(isinstance(value, int) for value in labels.values):
        return []
    if label not in table.quantities and not is_graded(labels.codes, features):
        return []
    return [
        f"Column {label!r} looks like a quantity, and is read as {len(labels.values):,} classes. "
        "To predict its value, set `task: regression`."
    ]


def is_graded(codes: np.ndarray, features: Mapping[str, Column]) -> bool:
    """Whether classes whose numbers are close have like rows, as a quantity's steps do."""
    known = np.flatnonzero(codes >= 0)[:: 1 + len(codes) // _MOST_ROWS]
    _, classes, counts = np.unique(codes[known], return_inverse=True, return_counts=True)
    likeness = []
    for name, column in list(features.items())[:: 1 + len(features) // 64]:
        if isinstance(column, np.ndarray) and column.ndim == 1 and not bookkeeping(name, column):
            ranks = np.unique(column[known], return_inverse=True)[1]
            means = np.bincount(classes, ranks) / counts
            if (means := means - means.mean()).any():
                likeness.append(means[1:] @ means[:-1] / (means @ means))
    return bool(likeness and np.quantile(likeness, 0.75) > max(0.5, 3 / np.sqrt(len(counts))))


def sentinel_warnings(columns: dict[str, Column], options: TableOptions) -> list[str]:
    numbers = {
        n: c for n, c in columns.items() if isinstance(c, np.ndarray) and c.dtype.kind == "f"
    }
    numbers = {name: c[:: 1 + c.size // _MOST_VALUES] for name, c in numbers.items()}
    found = defaultdict(list)
    for name, column in numbers.items():
        for value in _sentinels(column):
            found[value].append(name)
    warnings = []
    for value, names in found.items():
        marks = {name: column == np.float32(value) for name, column in numbers.items()}
        if np.mean([marks[name].mean() for name in names]) > 0.4 and len(names) > 1:
            advice = 'So common a value is likely to mean "not heard", and is best left as it is.'
        else:
            # Where other columns have it as a reading, or other markers are set, names are needed.
            is_local = any(mark.any() for name, mark in marks.items() if name not in names)
            told = options.missing_values
            if isinstance(told, dict) or is_local:
                told = (
                    told if isinstance(told, dict) else dict.fromkeys(numbers if told else (), told)
                )
                lists = {n: [*told.get(n, ()), *[value] * (n in names)] for n in [*told, *names]}
                setting = json.dumps(lists, ensure_ascii=False)
            else:
                setting = f"[{', '.join([*told, value])}]" if told else value
            advice = f"If it means missing, set `missing_values: {setting}` with `missing: mean`."
        warnings.append(
            f"{value} recurs in {listed(names)}, far from the other values, and is read as a "
            f"measurement. {advice}"
        )
    return warnings


def _sentinels(column: np.ndarray) -> list[str]:
    """A recurring extreme that looks made up, and lies apart from all else."""
    values, counts = np.unique(column[~np.isnan(column)], return_counts=True)
    if len(values) < 4:
        return []
    found = []
    for end, rest in ((0, values[1:]), (-1, values[-2::-1])):
        spelled = np.format_float_positional(values[end], trim="-")
        if counts[end] < 2 or not _PLACEHOLDER.fullmatch(spelled):
            continue
        # Without the far tenth, where another placeholder may lie.
        spread = abs(float(rest[-1 - len(rest) // 10]) - float(rest[0]))
        gap = abs(float(values[end]) - float(rest[0]))
        is_only_negative = values[end] < 0 <= rest.min()
        if gap > 10 * spread or (len(rest) > _LONGEST_SCALE and (gap > spread or is_only_negative)):
            found.append(spelled)
    return found


def merged_twins(table: Table, name: str, classes: Text) -> Text:
    """Classes that differ only by a final full stop or by character width, made one."""
    spellings = defaultdict(list)
    for value in classes.values:
        spellings[_plain(str(value))].append(value)
    if len(spellings) == len(classes.values):
        return classes
    kept = {plain: plain if plain in own else own[0] for plain, own in spellings.items()}
    twins = [" and ".join(map(repr, own)) for own in spellings.values() if len(own) > 1]
    table.notes.append(
        f"In column {name!r}, names that differ only by a final full stop or by character width "
        f"are one class: {'; '.join(twins[:4])}{'; and more' if len(twins) > 4 else ''}."
    )
    merged = np.array([kept[_plain(str(value))] for value in classes.values], object)
    values, codes = np.unique(merged, return_inverse=True)
    return Text(values, np.append(codes, -1)[classes.codes])


def warn_of_twins(table: Table, name: str, column: Text) -> None:
    """Of values that differ only in letter case, character width or a final full stop."""
    seen: dict[str, str] = {}
    for value in map(str, column.values):
        if (twin := seen.setdefault(_plain(value).casefold(), value)) != value:
            table.warnings.append(
                f"Column {name!r} has both {twin!r} and {value!r}, which count as different. "
                "If they are the same, spell them alike."
            )
            return


def _plain(name: str) -> str:
    # NFKC on the whole would also make x² and x2 one.
    letters = (
        unicodedata.normalize("NFKC", letter)
        if unicodedata.decomposition(letter).startswith(("<wide>", "<narrow>"))
        else letter
        for letter in name
    )
    name = unicodedata.normalize("NFC", "".join(letters))
    return name[:-1] if len(name) > 1 and name[-1] in ".。" else name
