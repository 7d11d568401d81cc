"""All that a survey says of a data set, but for its samples: labels, nodes and units."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from workloads.base import DataError, Description, Split, Survey
from workloads.preparation.ranges import offsets_of
from workloads.preparation.splits import Parted, Pool
from workloads.preparation.summary import Fingerprint
from workloads.preparation.units import number_nodes
from workloads.readers.hints import Remarks


class Outline:
    """A pool that is split, with its classes and nodes numbered from 0.

    Attributes:
        order: The pool's training samples, and then its test samples.
        labels: By split, as nodes store them.
    """

    def __init__(self, pool: Pool, parted: Parted, remarks: Remarks) -> None:
        self._pool, self._parted, self.remarks = pool, parted, remarks
        self.order = np.concatenate([parted.train, parted.test])
        self._classes, self._offset = np.zeros(0, np.int64), 0.0
        if pool.class_names:
            self._classes = np.unique(pool.labels[self.order])
        else:
            self._offset = float(offsets_of(pool.labels[parted.train, None])[0])
        self.labels = self._stored(pool.labels)
        self._nodes: dict[str, Any] = {}
        if pool.nodes is not None:
            known = pool.nodes[parted.test] if (pool.nodes[parted.test] >= 0).all() else None
            train, test, used = number_nodes(pool.nodes[parted.train], known)
            names = tuple(str(pool.node_names[node]) for node in used)
            self._nodes = {"train_nodes": train, "test_nodes": test, "node_names": names}

    @property
    def class_names(self) -> list[str]:
        return [self._pool.class_names[code] for code in self._classes]

    def sides(self, values: np.ndarray) -> dict[Split, np.ndarray]:
        """Values that are in `order`, by split."""
        size = len(self._parted.train)
        return {"train": values[:size], "test": values[size:]}

    def fingerprint(self, samples: np.ndarray, offsets: Sequence[float] | None = None) -> str:
        (x, test_x), (y, test_y) = self.sides(samples).values(), self.labels.values()
        facts = [x.shape, len(test_x), x.dtype.name, y.dtype.name]
        nodes = self._nodes.get("train_nodes", np.zeros(0))
        fingerprint = Fingerprint(*facts, *filter(None, [offsets, self._offset]))
        return str(fingerprint.add(x, y, test_x, test_y, nodes))

    def survey(self, **facts: Any) -> Survey:
        """`facts` are the fields of the description that tell of the samples."""
        pool, names, (labels, test) = self._pool, tuple(self.class_names), self.labels.values()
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
        fields = self._nodes | self._parted.survey_fields()
        read = what_was_read(description, fields.get("train_nodes"))
        fields["notes"] = tuple(dict.fromkeys([read, *self.remarks.notes]))
        fields["validation_warning"] = self._parted.validation_warning
        if pool.last_labels is not None:
            fields["last_labels"] = self._stored(pool.last_labels)
        warnings = *self.remarks.warnings, *class_warnings(description.class_names, labels)
        return Survey(description, labels, warnings=tuple(dict.fromkeys(warnings)), **fields)

    def _stored(self, labels: np.ndarray) -> dict[Split, np.ndarray]:
        """A class that is in no sample is coded as the one after the last."""
        if not self._pool.class_names:
            return self.sides((labels[self.order] - self._offset).astype(np.float32))
        codes = np.full(len(self._pool.class_names), len(self._classes))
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
