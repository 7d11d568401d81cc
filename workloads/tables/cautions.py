"""Warns of what would mislead: leaks, placeholders, lost rows, and time that is ignored."""

import json
import re
from collections import defaultdict
from collections.abc import Mapping

import numpy as np

from workloads.preparation.splits import TRAIN, Parted, Pool
from workloads.readers.hints import Remarks
from workloads.readers.words import listed
from workloads.tables.columns import Column, Columns, Text, is_scalar, numbers_of
from workloads.tables.kinds import bookkeeping
from workloads.tables.options import TableOptions
from workloads.tables.order import Order
from workloads.tables.roles import Roles
from workloads.tables.times import Times
from workloads.tables.windows import Windows

FEW_CLASSES = 20
_MOST_ROWS, _LONGEST_LIST = 50_000, 256  # that are looked at
_FEWEST_ROWS = 20
_FEWEST_SIGNS = 5  # rows that a constant guess gets wrong, or that a flag marks
_ALONE = 0.98  # the share of a constant guess's errors that one column must remove
_TOGETHER = 0.9  # and that flags which are never wrong must
_PLACEHOLDER = re.compile(
    r"-1|-9|-?(9{2,}(\.9+|\.25)?|[1-9]0{2,}|7{3,}|8{3,})|-3276[78]|32767|65535|-?214748364[78]"
)
_MOST_VALUES = 1 << 21
_LONGEST_SCALE = 10  # distinct values. On a scale, −1 or a wide step may be meant.


def of_values(
    columns: Columns,
    roles: Roles,
    features: dict[str, Column],
    train_rows: np.ndarray,
    options: TableOptions,
) -> None:
    warnings, label, classes = columns.remarks.warnings, roles.label, roles.classes
    if not options.horizon:  # whose features are all known before its label is
        warnings += _leaks(features, roles.labels, train_rows)
    warnings += _placeholders(features | {label: roles.labels}, options)
    if classes is None or len(classes.values) <= FEW_CLASSES or label in columns.facts.categorical:
        return
    is_whole = all(isinstance(value, int) for value in classes.values)
    if is_whole and (label in columns.facts.quantities or is_graded(classes.codes, features)):
        warnings.append(
            f"Column {label!r} looks like a quantity, and is read as {len(classes.values):,} "
            "classes. To predict its value, set `task: regression`."
        )


def _leaks(features: dict[str, Column], labels: Column, rows: np.ndarray) -> list[str]:
    if len(rows) < _FEWEST_ROWS:
        return []
    if len(rows) > _MOST_ROWS:
        rows = np.random.default_rng(0).choice(rows, _MOST_ROWS, replace=False)
    plain = {n: c for n, c in features.items() if numbers_of(c).ndim == 1}
    for name, cells in features.items():
        if isinstance(cells, np.ndarray) and cells.ndim == 2 and cells.shape[1] <= _LONGEST_LIST:
            plain |= {f"{name}[{at}]": values for at, values in enumerate(cells.T)}
    if not isinstance(labels, Text):
        numbers = {name: c for name, c in plain.items() if not isinstance(c, Text)}
        return _alone([name for name, c in numbers.items() if _is_copy(c[rows], labels[rows])])
    y = labels.codes[rows]
    is_rare = y != np.bincount(y).argmax()
    if is_rare.sum() < _FEWEST_SIGNS:
        return []
    leaks, flags, marked = [], [], np.zeros(len(y), bool)
    for name, column in plain.items():
        groups = np.unique(numbers_of(column)[rows], return_inverse=True)[1]
        if _errors(groups, y, not isinstance(column, Text)) <= (1 - _ALONE) * is_rare.sum():
            leaks.append(name)
        elif groups.max() == 1 and name in features:
            flagged = groups == (groups.mean() < 0.5)
            if _is_sure(flagged, y, is_rare):
                flags.append(name)
                marked |= flagged
    share = (marked & is_rare).sum() / is_rare.sum()
    if share < _TOGETHER:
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
    """The errors of the best rule from value to class, or all rows if it learns them by heart."""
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


def is_graded(codes: np.ndarray, features: Mapping[str, Column]) -> bool:
    """Whether classes whose numbers are close have like rows, as a quantity's steps do."""
    known = np.flatnonzero(codes >= 0)[:: 1 + len(codes) // _MOST_ROWS]
    _, classes, counts = np.unique(codes[known], return_inverse=True, return_counts=True)
    likeness = []
    for name, column in list(features.items())[:: 1 + len(features) // 64]:
        if is_scalar(column) and not bookkeeping(name, column):
            ranks = np.unique(numbers_of(column)[known], return_inverse=True)[1]
            means = np.bincount(classes, ranks) / counts
            means -= means.mean()
            if means.any():
                likeness.append(means[1:] @ means[:-1] / (means @ means))
    return bool(likeness and np.quantile(likeness, 0.75) > max(0.5, 3 / np.sqrt(len(counts))))


def _placeholders(columns: dict[str, Column], options: TableOptions) -> list[str]:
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
            if is_local and not isinstance(told, dict):
                told = {name: told for name in numbers if told}
            if isinstance(told, dict):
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
    """The recurring extremes that look made up, and lie apart from all else."""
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


def of_losses(
    columns: Columns,
    roles: Roles,
    windows: Windows,
    pool: Pool,
    parted: Parted,
    options: TableOptions,
) -> None:
    """Names the readings, files, nodes and classes that are in a table but not in its samples."""
    notes, warnings, files = columns.remarks.notes, columns.remarks.warnings, columns.files
    short = windows.too_short(options.horizon or 0)
    if len(short):
        notes.append(f"Left out {len(short):,} readings in stretches too short for a window.")
        lost = _absent(files, files.codes[short], files.codes[windows.rows_at(0)])
        if lost:
            warnings.append(f"No window fits into {listed(lost)}. A lower `window` may.")
    if roles.nodes and pool.nodes is not None:
        owners = roles.nodes.codes[slice(None) if roles.parts is None else roles.parts == TRAIN]
        lost = _absent(roles.nodes, owners, pool.nodes)
        why = "no unbroken window" if options.window_length else "no complete row"
        if lost:
            warnings.append(
                f"{len(lost):,} nodes are left out, as they have {why}: {listed(lost)}."
            )
    if roles.classes:
        trained, tested = pool.labels[parted.train], pool.labels[parted.test]
        lost = _absent(roles.classes, roles.classes.codes, np.concatenate([trained, tested]))
        if lost:
            advice = " A lower `window` may keep them." * bool(options.window)
            warnings.append(
                f"No sample has the classes {listed(lost)}, though some rows do.{advice}"
            )
        lost = _absent(roles.classes, trained, tested)
        is_drawn = pool.parts is None and pool.streams is None and parted.ties.nodes is None
        if lost and len(tested):  # In a random draw they are just rare.
            told = f"No test sample has the classes {listed(lost)}, so the score ignores them."
            (notes if is_drawn else warnings).append(told)


def _absent(column: Text, among: np.ndarray, present: np.ndarray) -> list[str]:
    """The values whose codes are `among` those, and not `present`."""
    size = len(column.values) + 1
    counts = [np.bincount(codes + 1, minlength=size)[1:] for codes in (among, present)]
    return [str(value) for value in column.values[(counts[0] > 0) & (counts[1] == 0)]]


def of_order(
    order: Order,
    times: Times | None,
    roles: Roles,
    parted: Parted,
    options: TableOptions,
    remarks: Remarks,
) -> str | None:
    """The warning that only validation samples call for. Others of ignored time go to `remarks`."""
    is_cut, warnings, unread = bool(options.window_length), remarks.warnings, ""
    if order.time and not times:
        unread = (
            f"`time: {order.time[0]}`"
            if len(order.time) == 1
            else f"`time: [{', '.join(order.time)}]`"
        )
    if order.node and roles.nodes is None and is_cut:
        warnings.append(
            f"Each value of {order.node!r} has its own run of the same times. If it tells devices "
            f"apart, set `node: {order.node}`, so that no window mixes them."
        )
    if order.fault and (order.is_dependent or is_cut):
        warnings.append(f"Rows are taken in the file's order, not by time. {order.fault}")
    if unread and is_cut:
        warnings.append(f"Windows ignore pauses and rates. To use the time, set {unread}.")
    if parted.ties.nodes is not None or not (order.is_dependent or is_cut):
        return None
    fault = "Neighbouring rows depend on each other, and fall on both sides of"
    mend = f"Set `hold_out: latest`{unread and ' and '}{unread}."
    if roles.parts is not None and not is_cut:
        parts, recordings = roles.parts[order.line.rows], order.line.recordings
        changes = ((np.diff(parts) != 0) & (np.diff(recordings) == 0)).sum()
        if changes > 2 * len(np.unique(recordings)) + len(parts) / 50:
            warnings.append(
                f"{fault} the data's own split, so the test score flatters. Mark the end of "
                "each recording for testing, or whole nodes."
            )
    if options.hold_out == "latest":
        return None
    if roles.parts is None and len(parted.test):
        warnings.append(f"{fault} the random split, so the test score flatters. {mend}")
        return None
    return f"{fault} the validation split, so settings are chosen on a score that flatters. {mend}"
