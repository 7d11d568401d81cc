"""Parts a data set into a training set and a test set, and outlines the two for a survey."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np

from workloads.base import DataError, Description, Remarks, Split, Survey, listed
from workloads.preparation.holdout import Ties, apart, class_counts, number_nodes, numbered
from workloads.preparation.ranges import offsets_of
from workloads.preparation.summary import Fingerprint

HoldOut = Literal["auto", "rows", "nodes", "latest"]
TRAIN, TEST, VALIDATION = range(3)
_LEFT_OVER = 0.15  # of a constant guess's error, up to which the node gives the label away


@dataclass(frozen=True, eq=False)
class Pool(Ties):
    """All samples before they are split. Each array has an entry a sample."""

    labels: np.ndarray  # int classes, or float targets
    nodes: np.ndarray | None = None  # positions in `node_names`, or −1 where unknown
    node_names: tuple[Any, ...] = ()
    parts: np.ndarray | None = None  # if the data gives the split
    noun: str = "rows"
    class_names: tuple[str, ...] = ()  # in which the labels are positions
    class_values: tuple[Any, ...] = ()  # those in the labels' own type
    last_labels: np.ndarray | None = None  # of a forecast, the label at each window's end
    has_named_nodes: bool = False  # whether the user named them, so that they are devices

    def named(self, nodes: np.ndarray) -> str:
        return listed([str(self.node_names[node]) for node in np.unique(nodes)])


def split(pool: Pool, hold_out: HoldOut, share: float, remarks: Remarks) -> "Outline":
    """The data's own split, or else one that is the same for every trial and seed."""
    if hold_out == "nodes" and pool.nodes is None:
        raise DataError("`hold_out: nodes` needs nodes. Name a `node` column, or give a folder.")
    if pool.parts is not None:
        return _own_split(pool, hold_out, remarks)
    if share and hold_out in ("auto", "latest"):
        hold_out = against_a_telling_node(pool, hold_out, remarks)
    if share and hold_out == "nodes":
        pool = replace(pool, whole_nodes=pool.nodes)
    rows = np.arange(len(pool.labels))
    train, test = pool.hold_out(rows, share, np.random.default_rng(0))
    if share and _is_all_copies(pool, train, test):
        remarks.warnings.append("Nearly all the data repeats itself, so no test sample is new.")
        return split(replace(pool, copies=None), hold_out, share, remarks)

    note = f"With no split given, {len(test):,} {pool.noun} are held out for testing."
    if pool.whole_nodes is not None:
        note = f"Testing on nodes that are never trained on: {pool.named(pool.whole_nodes[test])}."
    elif pool.streams is not None:
        note = f"The latest {len(test):,} {pool.noun} are held out for testing."
    remarks.notes.append(note)
    lost = len(rows) - len(train) - len(test)
    if lost:
        remarks.notes.append(f"Left out {lost:,} {pool.noun} that overlap or copy those.")
    if pool.copies is not None and share:
        remarks.notes.append(f"Some {pool.noun} are copies of others, and stay on one side.")
    if pool.nodes is not None and pool.whole_nodes is None:
        idle = np.setdiff1d(pool.nodes, pool.nodes[train])
        if len(idle):
            told = f"{len(idle):,} nodes do not train, as the test set takes all their {pool.noun}"
            remarks.warnings.append(f"{told}: {pool.named(idle)}.")
    return Outline(pool, train, test, remarks)


def _is_all_copies(pool: Pool, train: np.ndarray, test: np.ndarray) -> bool:
    """Whether nothing is left to train on without them, as in a signal that is free of noise."""
    if pool.copies is None:
        return False
    classes = len(np.unique(pool.labels)) if pool.labels.dtype.kind != "f" else 1
    originals = len(np.unique(pool.copies[:, 0, 0]))
    return 5 * len(train) < len(pool.labels) - len(test) or originals < 2 * classes


def _node_gives_label(pool: Pool) -> bool:
    """Whether knowing a sample's node all but settles its label, as is right for a forecast."""
    if pool.nodes is None or pool.last_labels is not None:
        return False
    is_known = pool.nodes >= 0
    node, labels = numbered(pool.nodes[is_known])[1], pool.labels[is_known]
    sizes = np.bincount(node)
    if len(sizes) < 2 or 4 * len(sizes) > 3 * len(node):
        return False
    if labels.dtype.kind == "f":
        overall = np.square(labels - labels.mean()).sum()
        within = np.square(labels - (np.bincount(node, labels) / sizes)[node]).sum()
    else:
        counts = class_counts(node, labels)
        overall, within = len(node) - counts.sum(axis=0).max(), len(node) - counts.max(axis=1).sum()
    return bool(within < _LEFT_OVER * overall * (1 - len(sizes) / len(node)))


def can_spare_nodes(nodes: np.ndarray, labels: np.ndarray) -> bool:
    """Whether some nodes can be tested on, and leave the others with the classes to learn."""
    node, labels = numbered(nodes[nodes >= 0])[1], labels[nodes >= 0]
    if labels.dtype.kind == "f" or not len(node):
        return bool(node.max(initial=0) >= 2)
    counts = class_counts(node, labels)
    counts = counts[:, counts.sum(axis=0) >= min(5, counts.sum(axis=0).max())]  # not a few strays
    return bool(((counts > 0).sum(axis=0) >= 2).mean() >= 0.9)


def against_a_telling_node(pool: Pool, hold_out: HoldOut, remarks: Remarks) -> HoldOut:
    """`nodes` if a model could otherwise score by telling the nodes apart."""
    if pool.nodes is None or not _node_gives_label(pool):
        return hold_out
    fault = "The label hardly changes within a node"
    if hold_out == "auto" and can_spare_nodes(pool.nodes, pool.labels):
        remarks.notes.append(f"{fault}, so whole nodes are held out (`hold_out`).")
        return "nodes"
    is_a_class_each = len(np.unique(pool.nodes)) <= len(pool.class_names)
    if hold_out == "auto" and pool.has_named_nodes and not is_a_class_each:
        told = f"{fault.lower()}, which gives it away, and the nodes are too few to spare one."
        raise DataError(f"{told} To test on known ones, set `hold_out: rows` or `latest`.")
    remarks.warnings.append(f"{fault}, so the score may only show that nodes can be told apart.")
    return hold_out


def _own_split(pool: Pool, hold_out: HoldOut, remarks: Remarks) -> "Outline":
    train, test, spare = (np.flatnonzero(pool.parts == p) for p in (TRAIN, TEST, VALIDATION))
    if not len(train):
        raise DataError("no row's split is train. Mark some, or leave `split` out.")
    if len(spare) and len(test):
        remarks.notes.append(f"Left out {len(spare):,} validation rows.")
    elif len(spare):
        remarks.notes.append("There are no test rows, so the validation rows serve as such.")
        test = spare
    kept = "The data's own split is kept, but"
    if pool.copies is not None:
        copied = len(test) - len(apart(test, train, pool.copies))
        told = f"{kept} {copied:,} of its {len(test):,} test {pool.noun} are copies"
        remarks.warnings += [f"{told} of training ones, which flatters the score."] * (copied > 0)
    if pool.nodes is None or not len(test):
        return Outline(pool, train, test, remarks)
    shared = np.intersect1d(pool.nodes[train], pool.nodes[test])
    if hold_out == "nodes" and len(shared):
        told = f"`hold_out` is nodes, but the data's own split has node {pool.named(shared)}"
        raise DataError(f"{told} on both sides. Remove `hold_out`, or the split.")
    if len(shared) and _node_gives_label(pool):
        told = f"{kept} its nodes are on both sides, and the label hardly changes within a node."
        remarks.warnings.append(f"{told} The score may only show that nodes can be told apart.")
    if not len(shared) and (hold_out == "nodes" or (pool.nodes[test] >= 0).all()):
        pool = replace(pool, whole_nodes=pool.nodes)
    return Outline(pool, train, test, remarks)


class Outline:
    """A pool that is split, with its classes and nodes numbered from 0.

    Attributes:
        train: The positions in the pool of the training samples, as `test` has those of the others.
        order: Both, one after the other.
        labels: By split, as nodes store them.
        fields: Those of a survey that say whose the samples are, and how they belong together.
    """

    def __init__(self, pool: Pool, train: np.ndarray, test: np.ndarray, remarks: Remarks) -> None:
        self.pool, self.train, self.test, self.remarks = pool, train, test, remarks
        self.order = np.concatenate([train, test])
        self._classes, self._offset = np.zeros(0, np.int64), 0.0
        if pool.class_names:
            self._classes = numbered(pool.labels[self.order])[0]
        else:
            self._offset = float(offsets_of(pool.labels[train, None])[0])
        self.labels = self._stored(pool.labels)
        self.class_names = [pool.class_names[code] for code in self._classes]
        self.fields: dict[str, Any] = {"unseen_test_nodes": pool.whole_nodes is not None}
        for name in ("groups", "spans", "streams", "copies"):
            if getattr(pool, name) is not None:
                self.fields[f"train_{name}"] = getattr(pool, name)[train]
        if pool.copies is not None and pool.spans is None:
            self.fields["test_groups"] = pool.copies[test, 0, 0]
        for groups in (pool.streams, pool.groups):
            if groups is not None:
                self.fields["test_groups"] = groups[test]
        if pool.last_labels is not None:
            self.fields["last_labels"] = self._stored(pool.last_labels)
        if pool.nodes is not None:
            known = pool.nodes[test] if (pool.nodes[test] >= 0).all() else None
            trained, tested, used = number_nodes(pool.nodes[train], known)
            names = tuple(str(pool.node_names[node]) for node in used)
            self.fields |= {"train_nodes": trained, "test_nodes": tested, "node_names": names}

    def sides(self, values: np.ndarray) -> dict[Split, np.ndarray]:
        """Values that are in `order`, by split."""
        return {"train": values[: len(self.train)], "test": values[len(self.train) :]}

    def fingerprint(self, samples: np.ndarray, offsets: Sequence[float] | None = None) -> str:
        (x, test_x), (y, test_y) = self.sides(samples).values(), self.labels.values()
        facts = [x.shape, len(test_x), x.dtype.name, y.dtype.name]
        nodes = self.fields.get("train_nodes", np.zeros(0))
        fingerprint = Fingerprint(*facts, *filter(None, [offsets, self._offset]))
        return str(fingerprint.add(x, y, test_x, test_y, nodes))

    def survey(self, **facts: Any) -> Survey:
        """`facts` are the fields of the description that tell of the samples."""
        pool, names, (labels, test) = self.pool, tuple(self.class_names), self.labels.values()
        if len(names) == 1:
            raise DataError(f"every label is {names[0]!r}. At least two classes are needed.")
        if names:
            facts["class_names"] = names
            facts["class_values"] = tuple(pool.class_values[code] for code in self._classes)
        else:
            facts["label_mean"] = float(labels.mean(dtype=np.float64))
            facts["label_std"] = float(labels.std(dtype=np.float64)) or 1.0
        facts |= {"train_size": len(labels), "test_size": len(test), "label_offset": self._offset}
        description = Description(classes=len(names) or None, **facts)
        read = what_was_read(description, self.fields.get("train_nodes"))
        notes = tuple(dict.fromkeys([read, *self.remarks.notes]))
        told = *self.remarks.warnings, *class_warnings(description.class_names, labels)
        warnings = tuple(dict.fromkeys(told))
        return Survey(description, labels, notes=notes, warnings=warnings, **self.fields)

    def _stored(self, labels: np.ndarray) -> dict[Split, np.ndarray]:
        """A class that is in no sample is coded as the one after the last."""
        if not self.pool.class_names:
            return self.sides((labels[self.order] - self._offset).astype(np.float32))
        codes = np.full(len(self.pool.class_names), len(self._classes))
        codes[self._classes] = np.arange(len(self._classes))
        return self.sides(codes[labels[self.order]])


def what_was_read(description: Description, nodes: np.ndarray | None = None) -> str:
    shape = "×".join(map(str, description.sample_shape))
    sample = f"images of {shape}" if description.is_image else f"{shape} features"
    if description.is_text:
        sample = f"sentences of up to {shape} bytes"
    elif description.vocabulary:
        sample = f"{shape} tokens from a vocabulary of {description.vocabulary:,}"
    sizes = f"{description.train_size:,} training and {description.test_size:,} test rows"
    rest = f"{description.classes:,} classes" if description.classes else "a target for regression"
    if nodes is not None:
        rest += f", {nodes.max() + 1:,} nodes"
    return f"Read {sizes}, {sample}, {rest}."


def class_warnings(names: Sequence[str] | None, train_labels: np.ndarray) -> list[str]:
    if names is None:
        return []
    warnings = []
    unseen = np.flatnonzero(np.bincount(train_labels, minlength=len(names)) == 0)
    if len(unseen):
        told = f"No training row has {len(unseen):,} of the classes, such as {names[unseen[0]]!r}"
        warnings.append(f"{told}, so no model can learn them.")
    if len(names) > max(20, len(train_labels) // 4):
        told = f"There are {len(names):,} classes in {len(train_labels):,} training rows."
        warnings.append(f"{told} If the label is a quantity, set `task` to regression.")
    return warnings
