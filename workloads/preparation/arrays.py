"""Workloads that fit in memory as arrays."""

from abc import abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Annotated, Any, Literal, NamedTuple

import numpy as np
import torch
from annotated_types import Ge, Lt
from numpy.typing import ArrayLike

from workloads.base import DataError, Description, Progress, Samples, Split, Survey, Workload
from workloads.checks.classes import class_warnings
from workloads.preparation.holdout import count_for_test, hold_out
from workloads.preparation.samples import ArraySamples
from workloads.preparation.summary import Fingerprint, check_unchanged, chunks, mean_and_std
from workloads.preparation.units import number_nodes

Task = Literal["classification", "regression"]
TestShare = Annotated[float, Ge(0), Lt(1)]


@dataclass(frozen=True, eq=False)
class Origin:
    """What a reader knows of its arrays that they do not show. See Description and Survey."""

    label_names: tuple[str, ...] | None = None  # if the labels are positions in this
    is_text: bool = False
    encoding: Mapping[str, Any] | None = None
    train_spans: np.ndarray | None = None
    unseen_test_nodes: bool = False
    label_values: tuple[Any, ...] | None = None  # `label_names` in the labels' own type
    train_streams: np.ndarray | None = None
    train_groups: np.ndarray | None = None
    last_labels: Mapping[Split, np.ndarray] | None = None  # coded as the labels are
    validation_warning: str | None = None
    node_names: tuple[str, ...] | None = None  # if the nodes are positions in this
    test_groups: np.ndarray | None = None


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
        origin: For the built-in readers.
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
    origin: Origin = Origin()
    test_nodes: ArrayLike | None = None


class ArrayWorkload(Workload):
    """A workload in memory. Write `load`, and get the split, normalization and fingerprint.

    Attributes:
        task: "classification", or "regression" to predict a number.
        test_share: The share of the rows that is held out if `load` gives no test arrays.
    """

    task: Task = "classification"
    test_share: float = 0.2
    __surveyed: "_Data | None" = None  # so that `open` after `survey` loads nothing

    @abstractmethod
    def load(self) -> Arrays:
        """Reads the whole data set. Any process may call it, and must get the same arrays.

        Returns:
            numpy arrays, or anything that converts to them.

        Raises:
            DataError: The data cannot be found or used.
        """

    def survey(self, progress: Progress | None = None) -> Survey:
        arrays = self._load()
        data = _standard_form(arrays, self.task, self.test_share)
        object.__setattr__(self, "_ArrayWorkload__surveyed", data)  # a subclass may be frozen
        train, test, origin = data.train, data.test, arrays.origin
        mean, std = np.zeros(1, np.float32), np.ones(1, np.float32)
        if arrays.vocabulary is None:
            mean, std = mean_and_std(train.samples)
        label_mean, label_std, last = 0.0, 1.0, origin.last_labels
        names = values = None
        if data.classes is not None:
            values = tuple(data.classes)
            names = tuple(str(int(v) if isinstance(v, float) else v) for v in values)
            if origin.label_names:
                names = tuple(origin.label_names[code] for code in data.classes)
                values = origin.label_values and tuple(origin.label_values[c] for c in data.classes)
                # A class that is in no sample is coded as the one after the last.
                recoded = np.full(len(origin.label_names), len(names))
                recoded[data.classes] = np.arange(len(names))
                last = last and {split: recoded[codes] for split, codes in last.items()}
            if len(names) < 2:
                raise DataError(f"every label is {names[0]!r}. At least two classes are needed.")
        else:
            label_mean = float(train.labels.mean(dtype=np.float64))
            label_std = float(train.labels.std(dtype=np.float64)) or 1.0
        description = Description(
            sample_shape=train.samples.shape[1:],
            is_image=train.samples.dtype == np.uint8,
            classes=None if names is None else len(names),
            mean=mean,
            std=std,
            train_size=len(train),
            test_size=len(test),
            fingerprint=data.fingerprint,
            label_mean=label_mean,
            label_std=label_std,
            class_names=names,
            vocabulary=arrays.vocabulary,
            is_text=origin.is_text,
            encoding=origin.encoding,
            class_values=values,
        )
        lost = []
        if data.nodes is not None and arrays.test_x is None:
            holders = set(as_array(arrays.train_nodes, "train_nodes").ravel().tolist())
            if count := len(holders) - data.nodes.max() - 1:
                lost.append(f"{count:,} nodes do not train, as all their rows are held out.")
        is_unseen = False
        if data.nodes is not None and data.test_nodes is not None and arrays.test_x is not None:
            is_unseen = len(test) > 0 and bool(data.test_nodes.min() > data.nodes.max())
        return Survey(
            description,
            train.labels,
            data.nodes,
            (what_was_read(description, data.nodes), *arrays.notes),
            (*arrays.warnings, *class_warnings(names, train.labels), *lost),
            origin.train_spans,
            origin.unseen_test_nodes or is_unseen,
            origin.train_streams,
            origin.train_groups,
            last,
            origin.validation_warning,
            data.test_nodes,
            data.node_names
            and tuple(
                (origin.node_names[n] if origin.node_names else str(n)) for n in data.node_names
            ),
            origin.test_groups,
        )

    def open(self, split: Split, rows: np.ndarray, description: Description) -> Samples:
        data = self.__surveyed or _standard_form(self._load(), self.task, self.test_share)
        check_unchanged(data.fingerprint, description, self._source())
        whole = data.train if split == "train" else data.test
        return ArraySamples(whole.samples[rows], whole.labels[rows])

    def _source(self) -> str:
        return f"what {type(self).__name__}.load returns"

    def _load(self) -> Arrays:
        arrays = self.load()
        if not isinstance(arrays, Arrays):
            raise DataError(
                f"{type(self).__name__}.load returned {type(arrays).__name__}. "
                "Return workloads.Arrays(train_x, train_y, test_x, test_y)."
            )
        return arrays


def seeded_split(labels: np.ndarray, test_share: float) -> tuple[np.ndarray, np.ndarray]:
    """(training rows, test rows): stratified, and the same for every trial and seed."""
    count = count_for_test(len(labels), test_share)
    return hold_out(np.arange(len(labels)), labels, count, np.random.default_rng(0))


def what_was_read(description: Description, nodes: np.ndarray | None = None) -> str:
    shape = "×".join(map(str, description.sample_shape))
    sample = f"images of {shape}" if description.is_image else f"{shape} features"
    if description.is_text:
        sample = f"sentences of up to {shape} bytes"
    elif description.vocabulary:
        sample = f"{shape} tokens from a vocabulary of {description.vocabulary:,}"
    parts = [
        f"Read {description.train_size:,} training and {description.test_size:,} test rows",
        sample,
        f"{description.classes:,} classes" if description.classes else "a target for regression",
    ]
    if nodes is not None:
        parts.append(f"{nodes.max() + 1:,} nodes")
    return ", ".join(parts) + "."


@dataclass(frozen=True, eq=False)
class _Data:
    train: ArraySamples
    test: ArraySamples
    nodes: np.ndarray | None
    classes: list[Any] | None  # the label that each stands for
    test_nodes: np.ndarray | None
    node_names: tuple[Any, ...] | None

    @cached_property
    def fingerprint(self) -> str:
        train, test = self.train, self.test
        facts = train.samples.shape, len(test), train.samples.dtype.name, train.labels.dtype.name
        nodes = () if self.nodes is None else (self.nodes,)
        arrays = train.samples, train.labels, test.samples, test.labels, *nodes
        return str(Fingerprint(*facts).add(*arrays))


def _standard_form(arrays: Arrays, task: Task, test_share: float) -> _Data:
    if task not in ("classification", "regression"):
        raise DataError(f"`task` is {task!r}. Set it to 'classification' or 'regression'.")
    if (arrays.test_x is None) != (arrays.test_y is None):
        raise DataError("give both test_x and test_y, or neither")

    def stored(values: Any, name: str) -> np.ndarray:
        if arrays.vocabulary is None:
            return as_samples(values, name)
        return as_tokens(values, name, arrays.vocabulary)

    x = stored(arrays.train_x, "train_x")
    if not len(x):
        raise DataError("train_x has no rows")
    y = as_column(arrays.train_y, "train_y", len(x))
    nodes = test_nodes = names = None
    if arrays.train_nodes is not None:
        nodes = as_column(arrays.train_nodes, "train_nodes", len(x))
    if arrays.test_x is None:
        train, test = seeded_split(y, test_share)
        x, y, test_x, test_y = x[train], y[train], x[test], y[test]
        if nodes is not None:
            nodes, test_nodes = nodes[train], nodes[test]
    else:
        test_x = stored(arrays.test_x, "test_x")
        test_y = as_column(arrays.test_y, "test_y", len(test_x))
        if arrays.test_nodes is not None:
            test_nodes = as_column(arrays.test_nodes, "test_nodes", len(test_x))
        if (test_x.shape[1:], test_x.dtype) != (x.shape[1:], x.dtype):
            raise DataError(
                f"training samples are {x.dtype} of shape {x.shape[1:]}, but test samples are "
                f"{test_x.dtype} of shape {test_x.shape[1:]}. Make them alike."
            )
        if len(test_y) and (y.dtype.kind == "U") != (test_y.dtype.kind == "U"):
            raise DataError("one of train_y and test_y is text and the other numbers. Use one.")
    labels, classes = _labels(np.concatenate([y, test_y]), task)
    if nodes is not None:
        nodes, test_nodes, names = number_nodes(nodes, test_nodes)
    train_y, test_y = np.split(labels, [len(x)])
    return _Data(
        ArraySamples(x, train_y), ArraySamples(test_x, test_y), nodes, classes, test_nodes, names
    )


def _labels(values: np.ndarray, task: Task) -> tuple[np.ndarray, list[Any] | None]:
    if task == "regression":
        if values.dtype.kind == "U":
            raise DataError(f"regression needs numbers as labels, not {values[0].item()!r}")
        return as_float32(values, "the label"), None
    if values.dtype.kind == "f" and (fractional := values[values != np.round(values)]).size:
        raise DataError(
            f"the label {fractional[0]:g} is no class. "
            "To predict a quantity, set `task` to regression."
        )
    found, labels = np.unique(values, return_inverse=True)
    return labels.astype(np.int64), found.tolist()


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
    x = as_array(values, name)
    if x.ndim == 0 or 0 in x.shape[1:]:
        raise DataError(f"{name} has shape {x.shape}. Give it a row of values for each sample.")
    if x.dtype == np.uint8 and x.ndim == 3:
        return x[:, None]
    if x.dtype == np.uint8 and x.ndim == 4:
        channels_last = x.shape[3] <= 4 and x.shape[1] > x.shape[3]
        return x.transpose(0, 3, 1, 2) if channels_last else x
    return as_float32(x[:, None] if x.ndim == 1 else x, name)


def as_float32(values: np.ndarray, name: str) -> np.ndarray:
    try:
        with np.errstate(over="ignore"):
            if values.dtype.kind in "biufO":
                values = values.astype(np.float32, copy=False)
    except (TypeError, ValueError):
        pass  # refused below
    if values.dtype != np.float32:
        raise DataError(f"{name} holds {values.dtype} values. Convert them to real numbers.")
    if not all(np.isfinite(chunk).all() for chunk in chunks(values)):
        row = np.argwhere(~np.isfinite(values))[0, 0]
        raise DataError(
            f"{name} is missing, infinite or beyond float32 at index {row}. Mend or drop that row."
        )
    return values


def as_column(values: Any, name: str, length: int) -> np.ndarray:
    column = as_array(values, name)
    if column.shape not in ((length,), (length, 1)):
        raise DataError(
            f"{name} has shape {column.shape}. It needs one value for each of {length:,} rows."
        )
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


def as_tokens(values: Any, name: str, vocabulary: int) -> np.ndarray:
    ids = as_array(values, name)
    if ids.dtype.kind not in "iu" or (ids.size and not 0 <= ids.min() <= ids.max() < vocabulary):
        raise DataError(f"{name} must hold integers from 0 to below the vocabulary, {vocabulary}.")
    return (ids[:, None] if ids.ndim == 1 else ids).astype(np.int64, copy=False)
