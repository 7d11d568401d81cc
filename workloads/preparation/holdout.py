"""Ways to set rows aside for testing or validation. Each gives (kept, held), both ascending."""

import numpy as np

from workloads.base import DataError

_BLOCK_LENGTHS = 8  # of a window. A held block costs a window's length at each end.


def hold_out(
    rows: np.ndarray, labels: np.ndarray | None, count: int, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """`count` random rows. A label's share is right to one row."""
    rows = rng.permutation(rows).astype(np.int64)
    if labels is not None:
        rows = rows[np.argsort(labels[rows], kind="stable")]
    held = np.zeros(len(rows), bool)
    if count:
        # Even steps through the sorted rows stratify classes and regression targets alike.
        held[(np.arange(count) * len(rows) + rng.integers(len(rows))) // count] = True
    return np.sort(rows[~held]), np.sort(rows[held])


def hold_out_nodes(
    rows: np.ndarray, node_of_row: np.ndarray, count: int, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """All rows of some random nodes, about `count` in all. Each side gets a node at least."""
    nodes, sizes = np.unique(node_of_row[rows], return_counts=True)
    if len(nodes) < 2:
        raise DataError(
            "whole nodes are held out, and there is only one to train on. "
            "Add nodes, or lower `test_share`, or test on rows of every node."
        )
    order = rng.permutation(len(nodes))
    taken = np.abs(np.cumsum(sizes[order])[:-1] - count).argmin() + 1
    held = np.isin(node_of_row[rows], nodes[order[:taken]])
    return np.sort(rows[~held]), np.sort(rows[held])


def hold_out_windows(
    rows: np.ndarray,
    labels: np.ndarray | None,
    spans: np.ndarray,
    count: int,
    rng: np.random.Generator,
) -> tuple[np.ndarray, np.ndarray]:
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
    begun = np.searchsorted(starts[held], stops)
    ended = np.searchsorted(stops[held], starts, side="right")
    if not (apart := begun == ended).any():
        raise DataError(
            "every window overlaps one that is held out. Raise `stride`, or lower `window`."
        )
    return np.sort(rows[apart]), np.sort(rows[held])


def hold_out_latest(
    rows: np.ndarray, streams: np.ndarray, spans: np.ndarray, share: float
) -> tuple[np.ndarray, np.ndarray]:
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
        raise DataError(
            "no recording is long enough to hold out its end. Lower `window` or `horizon`, or "
            "set `hold_out: nodes`."
        )
    return np.sort(np.concatenate(kept)), np.sort(np.concatenate(held))
