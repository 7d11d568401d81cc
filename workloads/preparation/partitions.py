"""Ways to deal training rows to nodes.

`rows` are indices into the training split. `labels` and `node_of_row` cover that whole split.
"""

from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

from workloads.base import DataError, Survey
from workloads.preparation.holdout import Ints, Sides, Ties, class_counts, stable_order


@dataclass(frozen=True, eq=False)
class Shards:
    """Node k holds `rows[offsets[k]:offsets[k + 1]]`."""

    rows: np.ndarray  # int64
    offsets: np.ndarray  # int64, one more than there are nodes
    left_out: int  # rows that no node holds


def iid(rows: Ints, nodes: int, rng: Generator) -> Shards:
    """Equal shards of random rows. The remainder is left out."""
    size, left_out = divmod(len(rows), nodes)
    dealt = rng.permutation(rows)[: size * nodes].astype(np.int64)
    return Shards(dealt, size * np.arange(nodes + 1, dtype=np.int64), left_out)


def by_label(rows: Ints, labels: np.ndarray, nodes: int, rng: Generator, pieces: int = 1) -> Shards:
    """The rows in label order are cut into equal pieces, and a node gets `pieces` of them.

    Two pieces a node, drawn at random, are the skewed partition of McMahan et al., 2017.
    """
    if nodes * pieces > len(rows):
        told = f"{len(rows):,} samples cannot be cut into {pieces:,} pieces for each of {nodes:,}"
        raise DataError(f"{told} nodes. Lower `pieces` or `nodes`.")
    cut = iid(rows, nodes * pieces, rng)
    dealt = _sorted_by(labels, cut.rows).reshape(nodes * pieces, -1)
    if pieces > 1:
        dealt = rng.permutation(dealt)
    return Shards(dealt.ravel(), cut.offsets[::pieces].copy(), cut.left_out)


def dirichlet(rows: Ints, labels: np.ndarray, nodes: int, alpha: float, rng: Generator) -> Shards:
    """Each class is spread over the nodes in shares drawn from Dirichlet(alpha, ..., alpha).

    Pólya's urn gives that law without drawing the shares, which would underflow for small alpha
    and cost classes × nodes: a class's row number i goes to a uniform node with probability
    nodes·alpha / (nodes·alpha + i), and otherwise follows a uniform earlier row of its class.
    """
    rows = _sorted_by(labels, rng.permutation(rows))
    position = np.arange(len(rows))
    class_start = np.searchsorted(labels[rows], labels[rows])
    earlier = position - class_start
    follows = rng.random(len(rows)) < earlier / (nodes * alpha + earlier)
    leader = np.where(follows, class_start + rng.integers(np.maximum(earlier, 1)), position)
    while not np.array_equal(leader, further := leader[leader]):
        leader = further
    return _grouped(rows, rng.integers(nodes, size=len(rows))[leader], nodes)


def by_node(rows: Ints, node_of_row: np.ndarray) -> Shards:
    """The shards that the data itself names. A node with none of `rows` stays, empty."""
    return _grouped(rows, node_of_row[rows], int(node_of_row.max()) + 1)


def hold_out_validation(survey: Survey, rows: Ints, share: float, rng: Generator) -> Sides:
    """(kept, held), parted as the test set is. Windows that overlap a held one are in neither."""
    count = round(share * len(rows))
    if not 0 < count < len(rows):
        raise DataError(f"validation would hold out {count} of {len(rows)} samples")
    return Ties.of(survey).hold_out(rows, share, rng)


def validation_mends(survey: Survey) -> str:
    """Words for a trial's identity, where earlier releases held out other validation rows."""
    mends = "" if survey.train_copies is None else " with copies on one side"
    if survey.unseen_test_nodes and survey.train_nodes is not None and survey.description.classes:
        is_even = class_counts(survey.train_nodes, survey.train_labels).all()
        mends += "" if is_even else " with nodes by class"
    return mends


def losses(survey: Survey, kept: np.ndarray, held: np.ndarray) -> list[str]:
    """Warnings of what is lost if only the `kept` rows train, and the `held` ones validate."""
    warnings, nodes, names = [], survey.train_nodes, survey.description.class_names
    cause = "`samples` or `validation` takes all"
    if nodes is not None:
        # Nodes that are held out whole are meant not to train.
        used = np.concatenate([kept, held]) if survey.unseen_test_nodes else kept
        idle = len(np.setdiff1d(nodes, nodes[used]))
        told = f"{idle:,} of {nodes.max() + 1:,} nodes have nothing to train on"
        warnings += [f"{told}, as {cause} their rows."] * bool(idle)
    lost = np.setdiff1d(survey.train_labels, survey.train_labels[kept])
    if names and len(lost):
        told = f"{cause} training rows of {len(lost):,} classes, such as {names[lost[0]]!r}"
        warnings.append(f"{told}, so no model can learn them.")
    return warnings


def _sorted_by(labels: np.ndarray, rows: np.ndarray) -> np.ndarray:
    return rows[stable_order(labels[rows])]


def _grouped(rows: Ints, owners: np.ndarray, nodes: int) -> Shards:
    offsets = np.append(0, np.cumsum(np.bincount(owners, minlength=nodes), dtype=np.int64))
    return Shards(rows[np.argsort(owners, kind="stable")].astype(np.int64), offsets, 0)
