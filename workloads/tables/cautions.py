"""Warns of what would mislead: leaks, placeholders, lost rows, and time that is ignored."""

import json
import re
from collections import defaultdict

import numpy as np

from workloads.base import listed
from workloads.preparation.ranges import LONGEST_SCALE, markers_in
from workloads.preparation.splits import Outline
from workloads.tables.columns import Text, numbers_of
from workloads.tables.kinds import FEW_CLASSES, is_graded
from workloads.tables.order import Order
from workloads.tables.recipe import Features
from workloads.tables.roles import Roles
from workloads.tables.timeline import Windows
from workloads.tables.times import Times

_MOST_ROWS, _MOST_VALUES, _LONGEST_LIST = 50_000, 1 << 21, 256  # that are looked at
_FEWEST_ROWS = 20
_FEWEST_SIGNS = 5  # rows that a constant guess gets wrong, or that a flag marks
_ALONE = 0.98  # the share of a constant guess's errors that one column must remove
_TOGETHER = 0.9  # and that flags which are never wrong must
_PLACEHOLDER = re.compile(
    r"-1|-9|-?(9{2,}(\.9+|\.25)?|[1-9]0{2,}|7{3,}|8{3,})|-3276[78]|32767|65535|-?214748364[78]"
)


def of_values(roles: Roles, features: Features, train_rows: np.ndarray) -> None:
    label, classes, facts = roles.label, roles.classes, roles.columns.facts
    # A forecast's features are all known before its label is.
    if not roles.options.horizon and len(train_rows) >= _FEWEST_ROWS:
        rows = np.random.default_rng(0).choice(train_rows, min(len(train_rows), _MOST_ROWS), False)
        _of_leaks(roles, features, rows)
    _of_placeholders(roles, features | {label: roles.labels})
    if classes is None or len(classes.values) <= FEW_CLASSES or label in facts.categorical:
        return
    is_whole = all(isinstance(value, int) for value in classes.values)
    if is_whole and (label in facts.quantities or is_graded(classes.codes, features)):
        roles.warn(f"The classes in {label!r} look like a quantity. If so, set `task: regression`.")


def _of_leaks(roles: Roles, features: Features, rows: np.ndarray) -> None:
    plain = {n: numbers_of(c)[rows] for n, c in features.items() if numbers_of(c).ndim == 1}
    for name, cells in features.items():
        if isinstance(cells, np.ndarray) and cells.ndim == 2 and cells.shape[1] <= _LONGEST_LIST:
            plain |= {f"{name}[{at}]": values for at, values in enumerate(cells[rows].T)}
    y, leaks, flags = numbers_of(roles.labels)[rows], [], {}
    is_rare = y != np.bincount(y).argmax() if roles.classes else np.zeros(len(y), bool)
    for name, values in plain.items():
        is_ordered = not isinstance(features.get(name), Text)
        if not roles.classes and is_ordered and _is_copy(values, y):
            leaks.append(name)
        elif is_rare.sum() >= _FEWEST_SIGNS:
            groups = np.unique(values, return_inverse=True)[1]
            flagged = groups == (groups.mean() < 0.5)
            if _errors(groups, y, is_ordered) <= (1 - _ALONE) * is_rare.sum():
                leaks.append(name)
            elif groups.max() == 1 and name in features and _is_sure(flagged, y, is_rare):
                flags[name] = flagged
    mend = "If that is not known when predicting, list it under `drop`."
    if leaks:
        which = "Column" if len(leaks) == 1 else "Each of"
        roles.warn(f"{which} {listed(leaks)} gives the label away on its own. {mend}")
    if flags and np.any(list(flags.values()), axis=0)[is_rare].mean() >= _TOGETHER:
        roles.warn(f"The flags {listed(list(flags))} may give the label away together. {mend}")


def _errors(groups: np.ndarray, y: np.ndarray, is_ordered: bool) -> int:
    """The errors of the best rule from value to class, or all rows if it learns them by heart."""
    classes = int(y.max()) + 1
    pairs, counts = np.unique(groups * classes + y, return_counts=True)
    order = np.lexsort((counts, pairs // classes))
    best = order[np.diff(pairs[order] // classes, append=-1) != 0]
    thresholds = np.count_nonzero(np.diff(pairs[best] % classes))
    is_short = 5 * len(best) <= len(y) or (is_ordered and thresholds < min(classes, len(y) // 5))
    return len(y) - int(is_short * counts[best].sum())


def _is_sure(flagged: np.ndarray, y: np.ndarray, is_rare: np.ndarray) -> bool:
    purity = min(is_rare[flagged].mean(), np.bincount(y[flagged]).max() / flagged.sum())
    return flagged.sum() >= _FEWEST_SIGNS and purity >= 0.99


def _is_copy(values: np.ndarray, targets: np.ndarray) -> bool:
    """Whether the target is this column in other units."""
    x, y = np.array([values, targets], np.float64)[:, ~np.isnan(values)]
    is_varied = len(x) >= _FEWEST_ROWS and np.ptp(x) and np.ptp(y)
    return bool(is_varied and abs(np.corrcoef(x, y)[0, 1]) > 0.9999)


def _of_placeholders(roles: Roles, columns: Features) -> None:
    arrays, found = {n: numbers_of(c) for n, c in columns.items()}, defaultdict(list)
    real = {n: c[:: 1 + c.size // _MOST_VALUES] for n, c in arrays.items() if c.dtype.kind == "f"}
    for name, column in real.items():
        for value in _sentinels(column):
            found[value].append(name)
    for value, names in found.items():
        shares = {name: np.mean(column == np.float32(value)) for name, column in real.items()}
        setting = value
        # Where other columns have it as a reading, or other markers are set, names are needed.
        if roles.options.missing_values or np.count_nonzero(list(shares.values())) > len(names):
            absent = roles.columns.absent
            lists = {n: [*absent.get(n, ()), *[value] * (n in names)] for n in [*absent, *names]}
            setting = json.dumps({n: own for n, own in lists.items() if own}, ensure_ascii=False)
        advice = f"If it means missing, set `missing_values: {setting}` with `missing: mean`."
        if len(names) > 1 and np.mean([shares[name] for name in names]) > 0.4:
            advice = 'So common a value is likely to mean "not heard", and not missing.'
        roles.warn(f"{value} recurs in {listed(names)}, far from the other measurements. {advice}")


def _sentinels(column: np.ndarray) -> list[str]:
    """The recurring values that look made up, and lie apart from all others or alone below 0."""
    values = column[~np.isnan(column)]
    found, negative = set(markers_in(values, 2.5, 0) if len(values) else ()), values[values < 0]
    if len(negative) > 1 and not np.ptp(negative) and len(np.unique(values)) >= LONGEST_SCALE:
        found.add(negative[0])
    spelled = (np.format_float_positional(value, trim="-") for value in sorted(found))
    return list(filter(_PLACEHOLDER.fullmatch, spelled))


def of_losses(roles: Roles, windows: Windows, outline: Outline) -> None:
    """Names the readings, nodes and classes that are in a table but not in its samples."""
    pool, lengths = outline.pool, np.bincount(windows.line.runs)
    short = lengths[lengths < windows.length + (roles.options.horizon or 0)].sum()
    if short:
        roles.note(f"Left out {short:,} readings in stretches too short for a window.")
        files = roles.columns.files
        for lost in _absent(files, files.codes[windows.line.rows], files.codes[windows.rows_at(0)]):
            roles.warn(f"No window fits into {lost}. A lower `window` may.")
    if roles.nodes and pool.nodes is not None:
        why = "no unbroken window" if roles.options.window_length else "no complete row"
        for lost in _absent(roles.nodes, roles.nodes.codes[roles.trains], pool.nodes):
            roles.warn(f"Some nodes are left out, as they have {why}: {lost}.")
    if roles.classes:
        trained, tested = pool.labels[outline.train], pool.labels[outline.test]
        for lost in _absent(roles.classes, roles.classes.codes, np.concatenate([trained, tested])):
            roles.warn(f"No sample has the classes {lost}, though some rows do.")
        is_drawn = pool.parts is None and pool.streams is None and pool.whole_nodes is None
        tell = roles.note if is_drawn else roles.warn  # In a random draw they are just rare.
        for lost in _absent(roles.classes, trained, tested) * bool(len(tested)):
            tell(f"No test sample has the classes {lost}, so the score ignores them.")


def _absent(column: Text, among: np.ndarray, present: np.ndarray) -> list[str]:
    """The values whose codes are `among` those and not `present`, in words, if there are any."""
    lost = column.values[np.unique(among[(among >= 0) & ~np.isin(among, present)])]
    return [listed(list(map(str, lost)))] * bool(len(lost))


def of_order(roles: Roles, order: Order, times: Times | None, outline: Outline) -> str | None:
    """The warning that only validation samples call for. Others of ignored time are remarked."""
    is_cut, warn, unread = bool(roles.options.window_length), roles.warn, ""
    if order.time and not times:
        unread = f"`time: {order.time[0]}`"
        if len(order.time) > 1:
            unread = f"`time: [{', '.join(order.time)}]`"
    if order.node and roles.nodes is None and is_cut:
        mend = f"Set `node: {order.node}` if they are devices', or `channels` if they are sensors'."
        warn(f"Windows mix rows of the same times. {mend}")
    if order.fault and (order.is_dependent or is_cut):
        warn(f"Rows are taken in the file's order, not by time. {order.fault}")
    if unread and is_cut:
        warn(f"Windows ignore pauses and rates. To use the time, set {unread}.")
    if outline.pool.whole_nodes is not None or not (order.is_dependent or is_cut):
        return None
    fault = "Neighbouring rows depend on each other, and fall on both sides of"
    mend = f"Set `hold_out: latest`{unread and ' and '}{unread}."
    if roles.parts is not None and not is_cut:
        changes = np.count_nonzero(order.line.steps_of(roles.parts))
        if changes > 2 * len(np.unique(order.line.recordings)) + len(order.line.rows) / 50:
            warn(f"{fault} the data's own split, so the score flatters. Split by time or node.")
    if roles.options.hold_out == "latest":
        return None
    if roles.parts is None and len(outline.test):
        warn(f"{fault} the random split, so the test score flatters. {mend}")
        return None
    return f"{fault} the validation split, so settings are chosen on a score that flatters. {mend}"
