"""Workloads that fit in memory as arrays."""

from abc import abstractmethod
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Annotated, Any, Literal, NamedTuple

import numpy as np
import torch
from annotated_types import Ge, Lt
from numpy.typing import ArrayLike

from workloads import base
from workloads.base import DataError, Description, Progress, Remarks, Split, Survey, Workload
from workloads.preparation.copies import copied_rows
from workloads.preparation.ranges import Ranges
from workloads.preparation.samples import ArraySamples
from workloads.preparation.splits import TEST, TRAIN, HoldOut, Outline, Pool, split
from workloads.preparation.summary import check_unchanged, mean_and_std

Task = Literal["classification", "regression"]
TestShare = Annotated[float, Ge(0), Lt(1)]
Glitches = Literal["limit", "keep"]


class Arrays(NamedTuple):
    """A data set with a row a sample. With no test arrays, a share of the rows is held out.

    Attributes:
        train_x: The samples. uint8 of 3 or 4 axes is images, and all else becomes float32.
        train_y: The labels: text or any integers, or numbers for regression.
        test_x: The test samples, of the same shape and type.
        test_y: Their labels.
        train_nodes: Who holds each training row: text or any integers.
        notes: Sentences that the run prints.
        warnings: Sentences that it prints as warnings.
        vocabulary: If the samples are token ids, a bound above them. They then stay integers.
        test_nodes: Whose each test row is. If none of them trains, validation holds out whole nodes
            too, and intervals are over nodes.
    """

    train_x: ArrayLike
    train_y: ArrayLike
    test_x: ArrayLike | None = None
    test_y: ArrayLike | None = None
    train_nodes: ArrayLike | None = None
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
    vocabulary: int | None = None
    test_nodes: ArrayLike | None = None


class Stored:
    """Samples in the types that nodes store. `x` is in the outline's order.

    `names` are those along a sample's first axis, and `facts` more fields of the description.
    """

    def __init__(
        self, x: np.ndarray, outline: Outline, glitches: str, names: Sequence[str], **facts: Any
    ) -> None:
        ranges = Ranges()
        if x.dtype.kind == "f":
            train, test = outline.sides(x).values()
            ranges = Ranges.fit(train, test, keeps_glitches=glitches == "keep")
            x = ranges.apply(x)
        outline.remarks.warnings += ranges.warnings(names)
        self.outline, self.samples = outline, outline.sides(x)
        self.fingerprint = outline.fingerprint(x, ranges.offsets)
        self._facts = facts | ranges._asdict() | {"fingerprint": self.fingerprint}

    def survey(self) -> Survey:
        x, mean, std = self.samples["train"], np.zeros(1, np.float32), np.ones(1, np.float32)
        if x.dtype != np.int64:
            mean, std = mean_and_std(x)
        facts = {"sample_shape": x.shape[1:], "is_image": x.dtype == np.uint8, **self._facts}
        return self.outline.survey(mean=mean, std=std, **facts)


class InMemory(Workload):
    """A workload that reads all its samples at once."""

    __surveyed: Stored | None = None  # so that `open` after `survey` reads nothing

    def survey(self, progress: Progress | None = None) -> Survey:
        stored = self._stored()
        object.__setattr__(self, "_InMemory__surveyed", stored)  # a subclass may be frozen
        return stored.survey()

    def open(self, split: Split, rows: np.ndarray, description: Description) -> base.Samples:
        stored = self.__surveyed or self._stored()
        source = getattr(self, "path", f"what {type(self).__name__}.load returns")
        check_unchanged(stored.fingerprint, description, source)
        return ArraySamples(stored.samples[split][rows], stored.outline.labels[split][rows])

    @abstractmethod
    def _stored(self) -> Stored: ...


class ArrayWorkload(InMemory):
    """A workload in memory. Write `load`, and get the split, normalization and fingerprint.

    Attributes:
        task: "classification", or "regression" to predict a number.
        test_share: The share of the rows that is held out if `load` gives no test arrays.
        hold_out: "rows" or "nodes". By default it is nodes if the node gives the label away.
        glitches: "keep" leaves readings as they are that lie far beyond all others.
    """

    task: Task = "classification"
    test_share: float = 0.2
    hold_out: HoldOut = "auto"
    glitches: Glitches = "limit"

    @abstractmethod
    def load(self) -> Arrays:
        """Reads the whole data set. Any process may call it, and must get the same arrays.

        Returns:
            numpy arrays, or anything that converts to them.

        Raises:
            DataError: The data cannot be found or used.
        """

    def _stored(self) -> Stored:
        arrays = self.load()
        if not isinstance(arrays, Arrays):
            raise DataError(f"{type(self).__name__}.load must return daqubench.Arrays.")
        x, y, size = _joined(arrays)
        pool = _pool_of_labels(y, self.task)
        pool = replace(pool, copies=copied_rows([x, pool.labels]))
        if arrays.test_x is not None:
            parts = np.repeat([TRAIN, TEST], [size, len(x) - size])
            pool = replace(pool, parts=parts)
        if arrays.train_nodes is not None:
            nodes = _as_column(arrays.train_nodes, "train_nodes", size)
            if arrays.test_nodes is not None:
                nodes = np.append(nodes, _as_column(arrays.test_nodes, "test_nodes", len(x) - size))
            names, codes = np.unique(nodes, return_inverse=True)
            codes = np.pad(codes, (0, len(x) - len(codes)), constant_values=-1)
            pool = replace(pool, nodes=codes, node_names=tuple(names.tolist()))
        remarks = Remarks([*arrays.notes], [*arrays.warnings])
        outline = split(pool, self.hold_out, self.test_share, remarks)
        if pool.parts is None:
            x = x[outline.order]
        return Stored(x, outline, self.glitches, (), vocabulary=arrays.vocabulary)


def _joined(arrays: Arrays) -> tuple[np.ndarray, np.ndarray, int]:
    """The samples and the labels of both splits, and how many are for training."""
    if (arrays.test_x is None) != (arrays.test_y is None):
        raise DataError("give both test_x and test_y, or neither")
    x = _checked(arrays.train_x, "train_x", arrays.vocabulary)
    if not len(x):
        raise DataError("train_x has no rows")
    y = _as_column(arrays.train_y, "train_y", len(x))
    if arrays.test_x is None:
        return x, y, len(x)
    test_x = _checked(arrays.test_x, "test_x", arrays.vocabulary)
    test_y = _as_column(arrays.test_y, "test_y", len(test_x))
    if (test_x.shape[1:], test_x.dtype.kind) != (x.shape[1:], x.dtype.kind):
        raise DataError("train_x and test_x differ in their shape or type. Make them alike.")
    if len(test_y) and (y.dtype.kind == "U") != (test_y.dtype.kind == "U"):
        raise DataError("one of train_y and test_y is text and the other numbers. Use one.")
    return np.concatenate([x, test_x]), np.concatenate([y, test_y]), len(x)


def _checked(values: Any, name: str, vocabulary: int | None) -> np.ndarray:
    if vocabulary is None:
        return as_samples(values, name)
    ids = as_array(values, name)
    if ids.dtype.kind not in "iu" or (ids.size and not 0 <= ids.min() <= ids.max() < vocabulary):
        raise DataError(f"{name} must hold integers from 0 to below the vocabulary, {vocabulary}.")
    return ids.reshape(len(ids), *ids.shape[1:] or [1]).astype(np.int64, copy=False)


def _pool_of_labels(labels: np.ndarray, task: Task) -> Pool:
    if task == "regression":
        return Pool(_as_real(labels, "a regression's label"))
    if task != "classification":
        raise DataError(f"`task` is {task!r}. Set it to 'classification' or 'regression'.")
    values, codes = np.unique(labels, return_inverse=True)
    names = map(str, values.tolist())
    if values.dtype.kind == "f":
        for value in values[values % 1 > 0]:
            raise DataError(f"{value:g} is no class. For a quantity, set `task` to regression.")
        names = map(str, map(int, values))
    return Pool(codes, class_names=tuple(names), class_values=tuple(values.tolist()))


def as_array(values: Any, name: str) -> np.ndarray:
    """From a tensor, a sparse matrix or lists. What is masked becomes NaN."""
    if isinstance(values, torch.Tensor):
        return (values.float() if values.dtype == torch.bfloat16 else values).numpy(force=True)
    if isinstance(values, np.ma.MaskedArray):
        return np.where(np.ma.getmaskarray(values), np.nan, values.data.astype(object))
    try:
        return np.asarray(values.toarray() if hasattr(values, "toarray") else values)
    except ValueError:
        raise DataError(f"the rows of {name} differ in shape. Cut or pad them to one.") from None


def as_samples(values: Any, name: str) -> np.ndarray:
    """uint8 images with their channels first, or else real numbers."""
    x = as_array(values, name)
    if x.ndim == 0 or 0 in x.shape[1:]:
        raise DataError(f"{name} has shape {x.shape}. Give it a row of values for each sample.")
    if x.dtype == np.uint8 and x.ndim == 3:
        return x[:, None]
    if x.dtype == np.uint8 and x.ndim == 4:
        channels_last = x.shape[3] <= 4 and x.shape[1] > x.shape[3]
        return x.transpose(0, 3, 1, 2) if channels_last else x
    return _as_real(x.reshape(len(x), *x.shape[1:] or [1]), name)


def _as_real(values: np.ndarray, name: str) -> np.ndarray:
    """Finite numbers that float32 has room for, in a type that loses none of their digits."""
    if values.dtype.kind in "biufO":
        with suppress(TypeError, ValueError):
            is_narrow = np.can_cast(values.dtype, np.float32)
            values = values.astype(np.float32 if is_narrow else np.float64, copy=False)
    if values.dtype.kind != "f":
        raise DataError(f"{name} holds {values.dtype} values. Convert them to real numbers.")
    largest = np.finfo(np.float32).max
    if not -largest <= values.min(initial=0) <= values.max(initial=0) <= largest:
        row = np.argwhere(~(np.abs(values) <= largest))[0, 0]
        raise DataError(f"{name} is missing, infinite or beyond float32 at index {row}. Mend it.")
    return values


def _as_column(values: Any, name: str, length: int) -> np.ndarray:
    column = as_array(values, name)
    if column.shape not in ((length,), (length, 1)):
        raise DataError(f"{name} needs one value for each of {length:,} rows, not {column.shape}.")
    column = column.reshape(length)
    absent = np.zeros(length, bool)
    if column.dtype.kind == "O":
        import pandas as pd  # late, since it is slow to import

        absent = pd.isna(column)
        column = np.array(column.tolist())
    elif column.dtype.kind == "f":
        absent = ~np.isfinite(column)
    if absent.any():
        raise DataError(f"{name} is missing at index {absent.argmax()}. Mend or drop that row.")
    return column if column.dtype.kind in "biuf" else column.astype(str)
