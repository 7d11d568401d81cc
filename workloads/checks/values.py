"""Spots values that would mislead: leaks, placeholders, and names that are spelled twice."""

import re
import unicodedata
from collections import defaultdict

import numpy as np

from workloads.readers.table import Table, listed
from workloads.tables.columns import Column, Text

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


def sentinel_warnings(columns: dict[str, Column]) -> list[str]:
    found = defaultdict(list)
    for name, column in columns.items():
        if isinstance(column, np.ndarray) and column.dtype.kind == "f":
            for value in _sentinels(column[:: 1 + column.size // _MOST_VALUES]):
                found[value].append(name)
    return [
        f"{value} recurs in {listed(names)}, far from the other values, and is read as a "
        f"measurement. If it means missing, set `missing_values: {value}` with `missing: drop` "
        "or `missing: mean`."
        for value, names in found.items()
    ]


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


def warn_of_case_twins(table: Table, name: str, column: Text) -> None:
    seen: dict[str, str] = {}
    for value in map(str, column.values):
        if (twin := seen.setdefault(value.casefold(), value)) != value:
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
