"""Sets rows aside by their units, the same way for the test set, for validation and for folds."""

from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.random import Generator
from numpy.typing import ArrayLike

from workloads.base import DataError, Survey

Ints = np.ndarray
#: The rows that are kept and those that are held out, both ascending.
Sides = tuple[np.ndarray, np.ndarray]
Labels = np.ndarray | None  # to stratify by
_BLOCK_LENGTHS = 8  # of a window. A held block costs a window's length at each end.
_SKEW = 0.15  # the share of held rows that would have to change class to match all rows
_MOST_WEIGHED = 5000  # units. More are dealt in turn, which balances them as well.


def count_for_test(rows: int, share: float) -> int:
    """That share of the rows, but one at least, and never all."""
    return min(max(round(share * rows), int(share > 0)), rows - 1)


def hold_out(rows: np.ndarray, labels: Labels, count: int, rng: Generator) -> Sides:
    """`count` random rows. A label's share is right to one row."""
    rows = rng.permutation(rows).astype(np.int64)
    if labels is not None:
        rows = rows[stable_order(labels[rows])]
    held = np.zeros(len(rows), bool)
    if count:
        # Even steps through the sorted rows stratify classes and regression targets alike.
        held[(np.arange(count) * len(rows) + rng.integers(len(rows))) // count] = True
    return np.sort(rows[~held]), np.sort(rows[held])


def _by_groups(rows: Ints, groups: Ints, labels: Labels, share: float, rng: Generator) -> Sides:
    """All rows of a `share` of the groups, in each of which the rows have one label."""
    _, first, group = np.unique(groups[rows], True, True)
    if len(first) < 2:
        raise DataError("all samples are of one recording or copies of one row. Add others.")
    if labels is not None:
        labels = labels[rows[first]]
    count = count_for_test(len(first), share)
    held = np.isin(group, hold_out(np.arange(len(first)), labels, count, rng)[1])
    return rows[~held], rows[held]


def hold_out_nodes(
    rows: np.ndarray, node_of_row: np.ndarray, count: int, rng: Generator, classes: Labels = None
) -> Sides:
    """All rows of some random nodes, about `count` in all. Each side gets a node at least.

    If nodes differ in their `classes`, each side gets its share of the nodes of each class.
    """
    node = numbered(node_of_row[rows])[1]
    sizes = np.bincount(node)
    if len(sizes) < 2:
        raise DataError("nodes are held out, with only one to train on. Set `hold_out: rows`.")
    order = rng.permutation(len(sizes))
    taken = order[: np.abs(np.cumsum(sizes[order])[:-1] - count).argmin() + 1]
    if classes is not None:
        taken = _with_all_classes(taken, order, class_counts(node, classes[rows]))
    held = np.isin(node, taken)
    return np.sort(rows[~held]), np.sort(rows[held])


def class_counts(units: np.ndarray, classes: np.ndarray) -> np.ndarray:
    """The rows of each unit in each class that occurs. Units are numbered from 0."""
    values, classes = numbered(classes)
    size = (int(units.max()) + 1) * len(values)
    return np.bincount(units * len(values) + classes, minlength=size).reshape(-1, len(values))


def numbered(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The distinct values in order, and each one's place among them. Codes need no sorting."""
    is_int = values.dtype.kind == "i"
    if not (is_int and 0 <= values.min(initial=0) <= values.max(initial=0) < 1 << 20):
        return np.unique(values, return_inverse=True)
    is_used = np.bincount(values) > 0
    return np.flatnonzero(is_used), (is_used.cumsum() - 1)[values]


def stable_order(keys: np.ndarray) -> np.ndarray:
    """Integers that fit 16 bits are sorted by radix, which is several times faster."""
    if keys.dtype.kind == "i" and np.abs(keys).max(initial=0) < 1 << 15:
        keys = keys.astype(np.int16)
    return np.argsort(keys, kind="stable")


def _with_all_classes(taken: np.ndarray, order: np.ndarray, counts: np.ndarray) -> np.ndarray:
    """The nodes `taken` if their classes are like the rest's, and else a stratified choice."""
    holders, total, held = (counts > 0).sum(axis=0), counts.sum(axis=0), counts[taken].sum(axis=0)
    is_lost = (held == total) | ((held == 0) & (holders > 1))
    skew = np.abs(held / held.sum() - total / total.sum()).sum() / 2
    if counts.all() or (skew < _SKEW and not is_lost.any()):
        return taken
    rarest = np.where(counts[order] > 0, holders, len(order) + 1).argmin(axis=1)
    chosen = []
    for stratum in np.unique(rarest):
        own = order[rarest == stratum]
        chosen += own[: count_for_test(len(own), len(taken) / len(order))].tolist()
    return np.array(chosen or taken)


def hold_out_windows(rows: Ints, labels: Labels, spans: Ints, count: int, rng: Generator) -> Sides:
    """Blocks of successive windows. One that overlaps a held window is on neither side.

    Row i covers the readings from `spans[i, 0]` up to `spans[i, 1]`, and all are equally long.
    """
    rows = rows[np.argsort(spans[rows, 0], kind="stable")]
    starts, stops = spans[rows].T
    depth = int((np.searchsorted(starts, stops) - np.arange(len(rows))).max())
    if depth == 1 or not count:
        return hold_out(rows, labels, count, rng)
    size = min(_BLOCK_LENGTHS * depth, max(count // 4, depth), count)
    middles = rows[np.minimum(np.arange(0, len(rows), size) + size // 2, len(rows) - 1)]
    blocks = min(round(count / size), len(middles) - 1)
    strata = None if labels is None else labels[middles]
    _, chosen = hold_out(np.arange(len(middles)), strata, blocks, rng)
    held = np.isin(np.arange(len(rows)) // size, chosen)
    kept = apart(rows[~held], rows[held], spans[:, None])
    if not len(kept):
        raise DataError("every window overlaps one that is held out. Lower `window`.")
    return np.sort(kept), np.sort(rows[held])


def apart(kept: np.ndarray, held: np.ndarray, spans: np.ndarray) -> np.ndarray:
    """Those of `kept` that overlap none of `held`. `spans` has the shape (rows, any, 2)."""
    starts, stops = np.sort(spans[held].reshape(-1, 2), axis=0).T
    begun = np.searchsorted(starts, spans[kept, :, 1])
    ended = np.searchsorted(stops, spans[kept, :, 0], side="right")
    return kept[(begun == ended).all(axis=1)]


def hold_out_latest(rows: Ints, streams: Ints, spans: Ints, share: float) -> Sides:
    """The last `share` of each stream. A row that reaches into a held one is on neither side.

    Row i lies in `streams[i]`, from `spans[i, 0]` up to `spans[i, 1]`. A stream keeps its first
    row, so that no node is left without one.
    """
    rows = rows[np.lexsort((spans[rows, 0], streams[rows]))]
    kept, held, owed = [], [], 0.0
    for own in np.split(rows, np.flatnonzero(np.diff(streams[rows])) + 1):
        starts, stops = spans[own].T
        owed += share * len(own)  # what one stream's rounding leaves, the next makes up for
        first = max(len(own) - max(round(owed), 0), int(np.searchsorted(starts, stops[0])))
        border = starts[first] if first < len(own) else np.inf
        kept.append(own[stops <= border])
        held.append(own[starts >= border])
        owed = float(np.clip(owed - len(held[-1]), -1, 1))
    if share and not sum(map(len, held)):
        raise DataError("no recording is long enough to hold out its end. Lower `window`.")
    return np.sort(np.concatenate(kept)), np.sort(np.concatenate(held))


@dataclass(frozen=True, eq=False)
class Ties:
    """What binds samples to one another. Each array has an entry a sample, as in `Survey`."""

    labels: np.ndarray | None  # to stratify by
    whole_nodes: np.ndarray | None = None  # if whole nodes are held out
    groups: np.ndarray | None = None
    spans: np.ndarray | None = None
    streams: np.ndarray | None = None  # if their ends are held out
    copies: np.ndarray | None = None

    @classmethod
    def of(cls, survey: Survey) -> "Ties":
        """Those of the training samples."""
        labels = survey.train_labels if survey.description.classes else None
        nodes = survey.train_nodes if survey.unseen_test_nodes else None
        if nodes is not None and labels is not None:
            holders = (class_counts(nodes, labels) > 0).sum(axis=0)
            if holders.max() == 1 < len(holders) and nodes.any():
                nodes = None  # With one held out, its classes could not be learnt.
        groups, spans, streams = survey.train_groups, survey.train_spans, survey.train_streams
        return cls(labels, nodes, groups, spans, streams, survey.train_copies)

    def hold_out(self, rows: np.ndarray, share: float, rng: Generator) -> Sides:
        """About `share` of the rows is held. What overlaps or copies those is on neither side."""
        count, labels, copies = count_for_test(len(rows), share), self.labels, self.copies
        if not count:
            return rows, rows[:0]
        if self.whole_nodes is not None:
            classes = labels if labels is not None and labels.dtype.kind != "f" else None
            kept, held = hold_out_nodes(rows, self.whole_nodes, count, rng, classes)
        elif self.streams is not None and self.spans is not None:
            kept, held = hold_out_latest(rows, self.streams, self.spans, share)
        elif self.groups is not None:
            kept, held = _by_groups(rows, self.groups, labels, share, rng)
        elif self.spans is not None:
            spans = self.spans if copies is None else copies[:, 0]
            kept, held = hold_out_windows(rows, labels, spans, count, rng)
        elif copies is not None:
            kept, held = _by_groups(rows, copies[:, 0, 0], labels, share, rng)
        else:
            kept, held = hold_out(rows, labels, count, rng)
        return self.without_copies(kept, held)

    def without_copies(self, kept: np.ndarray, held: np.ndarray) -> Sides:
        if self.copies is None:
            return kept, held
        return apart(kept, held, self.copies), held


def folds(survey: Survey, rows: np.ndarray, count: int) -> list[Sides]:
    """Up to `count` ways to part these training rows, as the test set was parted from them.

    No row is held twice. Where the test set is the future, each fold trains on what came before
    it, and the folds cover the later half. Otherwise every row is held once.

    Raises:
        DataError: The rows are too few for a single fold.
    """
    ties, rows, units = Ties.of(survey), np.sort(rows), survey.units.train
    is_by_node = ties.whole_nodes is not None and len(np.unique(ties.whole_nodes[rows])) > 1
    if ties.whole_nodes is not None:
        units = ties.whole_nodes
    if len(np.unique(units[rows])) < 2 or (survey.unseen_test_nodes and not is_by_node):
        units = np.empty_like(units)
        units[rows] = np.arange(len(rows)) * 4 * count // len(rows)
    sides = []
    if ties.streams is not None and ties.spans is not None and not is_by_node:
        step = min(0.5 / count, 0.2)
        with suppress(DataError):  # No stream has room for another.
            for done in range(count):
                share = step / (1 - done * step)
                rows, held = hold_out_latest(rows, ties.streams, ties.spans, share)
                sides.append((rows, held))
    else:
        fold = _dealt(units[rows], survey.train_labels[rows], max(count, 2))
        sides = [(rows[fold != each], rows[fold == each]) for each in np.unique(fold)[:count]]
        if ties.spans is not None and ties.groups is None and not is_by_node:
            sides = [(apart(kept, held, ties.spans[:, None]), held) for kept, held in sides]
    sides = [ties.without_copies(kept, held) for kept, held in sides]
    sides = [(kept, held) for kept, held in sides if len(kept)]
    if not sides:
        raise DataError("each fold's samples overlap all others. Add data, or lower `window`.")
    return sides


def _dealt(units: np.ndarray, labels: np.ndarray, count: int) -> np.ndarray:
    """The fold of each row. A unit stays whole, and each fold gets its share of each class."""
    _, first, unit, sizes = np.unique(units, True, True, True)
    order = np.random.default_rng(0).permutation(len(first))
    fold = np.empty(len(first), np.int64)
    if len(first) > _MOST_WEIGHED or sizes.max() == 1:
        fold[order[np.argsort(labels[first[order]], kind="stable")]] = np.arange(len(order)) % count
        return fold[unit]
    if labels.dtype.kind == "f":
        labels = labels > np.median(labels)
    counts = class_counts(unit, labels)
    # More folds than a class has units would leave some without it.
    count = int(np.clip(np.median((counts > 0).sum(axis=0)), 2, count))
    shares = counts / counts.sum(axis=0)
    loads = np.zeros((count, shares.shape[1]))
    for each in order[np.argsort(-shares[order].max(axis=1), kind="stable")]:
        fold[each] = np.lexsort((loads.sum(axis=1), loads @ shares[each]))[0]
        loads[fold[each]] += shares[each]
    return fold[unit]


def number_nodes(
    train: ArrayLike, test: ArrayLike | None
) -> tuple[np.ndarray, np.ndarray | None, tuple[Any, ...]]:
    """The nodes of both splits as numbers, those that train first, and what each stands for."""
    known, train = numbered(np.asarray(train))
    if test is None:
        return train, None, tuple(known.tolist())
    names = np.concatenate([known, np.setdiff1d(test, known)])
    order = np.argsort(names)
    return train, order[np.searchsorted(names, test, sorter=order)], tuple(names.tolist())
