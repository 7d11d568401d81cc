"""Parts samples by their units, the same way for the test set, for validation and for folds."""

from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from workloads.base import DataError, Survey
from workloads.preparation import holdout
from workloads.preparation.holdout import Sides

_MOST_WEIGHED = 5000  # units. More are dealt in turn, which balances them as well.


@dataclass(frozen=True, eq=False)
class Ties:
    """What binds samples to one another. Each array has an entry a sample, as in `Survey`."""

    labels: np.ndarray | None  # to stratify by
    nodes: np.ndarray | None = None  # if whole nodes are held out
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
            holders = (holdout.class_counts(nodes, labels) > 0).sum(axis=0)
            if holders.max() == 1 < len(holders) and nodes.any():
                nodes = None  # With one held out, its classes could not be learnt.
        groups, spans, streams = survey.train_groups, survey.train_spans, survey.train_streams
        return cls(labels, nodes, groups, spans, streams, survey.train_copies)

    def hold_out(self, rows: np.ndarray, share: float, rng: np.random.Generator) -> Sides:
        """About `share` of the rows is held. What overlaps or copies those is on neither side."""
        count, labels, copies = holdout.count_for_test(len(rows), share), self.labels, self.copies
        if not count:
            return rows, rows[:0]
        if self.nodes is not None:
            classes = labels if labels is not None and labels.dtype.kind != "f" else None
            kept, held = holdout.hold_out_nodes(rows, self.nodes, count, rng, classes)
        elif self.streams is not None and self.spans is not None:
            kept, held = holdout.hold_out_latest(rows, self.streams, self.spans, share)
        elif self.groups is not None:
            kept, held = holdout.hold_out_groups(rows, self.groups, labels, share, rng)
        elif self.spans is not None:
            spans = self.spans if copies is None else copies[:, 0]
            kept, held = holdout.hold_out_windows(rows, labels, spans, count, rng)
        elif copies is not None:
            kept, held = holdout.hold_out_groups(rows, copies[:, 0, 0], labels, share, rng)
        else:
            kept, held = holdout.hold_out(rows, labels, count, rng)
        return self.without_copies(kept, held)

    def without_copies(self, kept: np.ndarray, held: np.ndarray) -> Sides:
        if self.copies is None:
            return kept, held
        return holdout.apart(kept, held, self.copies), held


def folds(survey: Survey, rows: np.ndarray, count: int) -> list[Sides]:
    """Up to `count` ways to part these training rows, as the test set was parted from them.

    No row is held twice. Where the test set is the future, each fold trains on what came before
    it, and the folds cover the later half. Otherwise every row is held once.

    Raises:
        DataError: The rows are too few for a single fold.
    """
    ties, rows, units = Ties.of(survey), np.sort(rows), survey.units.train
    is_by_node = ties.nodes is not None and len(np.unique(ties.nodes[rows])) > 1
    if ties.nodes is not None:
        units = ties.nodes
    if len(np.unique(units[rows])) < 2 or (survey.unseen_test_nodes and not is_by_node):
        units = np.empty_like(units)
        units[rows] = np.arange(len(rows)) * 4 * count // len(rows)
    sides = []
    if ties.streams is not None and ties.spans is not None and not is_by_node:
        step = min(0.5 / count, 0.2)
        with suppress(DataError):  # No stream has room for another.
            for done in range(count):
                share = step / (1 - done * step)
                rows, held = holdout.hold_out_latest(rows, ties.streams, ties.spans, share)
                sides.append((rows, held))
    else:
        fold = _dealt(units[rows], survey.train_labels[rows], max(count, 2))
        sides = [(rows[fold != each], rows[fold == each]) for each in np.unique(fold)[:count]]
        if ties.spans is not None and ties.groups is None and not is_by_node:
            sides = [(holdout.apart(kept, held, ties.spans[:, None]), held) for kept, held in sides]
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
    counts = holdout.class_counts(unit, labels)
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
    known, train = holdout.numbered(np.asarray(train))
    if test is None:
        return train, None, tuple(known.tolist())
    names = np.concatenate([known, np.setdiff1d(test, known)])
    order = np.argsort(names)
    return train, order[np.searchsorted(names, test, sorter=order)], tuple(names.tolist())
