"""Workloads that fit in memory as arrays."""

from abc import abstractmethod
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Annotated, Any, Literal, NamedTuple

import numpy as np
import torch
from annotated_types import Ge, Lt
from numpy.typing import ArrayLike

from workloads.base import DataError, Description, Progress, Samples, Split, Survey, Workload
from workloads.preparation import splits
from workloads.preparation.copies import copied_rows
from workloads.preparation.ranges import Ranges, offsets_of
from workloads.preparation.samples import ArraySamples
from workloads.preparation.splits import HoldOut, Parted, Pool
from workloads.preparation.summary import Fingerprint, check_unchanged, mean_and_std
from workloads.preparation.units import number_nodes
from workloads.readers.hints import Remarks

Task = Literal["classification", "regression"]
TestShare = Annotated[float, Ge(0), Lt(1)]
Glitches = Literal["limit", "keep"]


@dataclass(frozen=True, eq=False)
class Origin:
    """What a reader knows of its arrays that they do not show. See Description and Survey."""

    label_names: tuple[str, ...] | None = None  # if the labels are positions in this
    label_values: tuple[Any, ...] | None = None  # `label_names` in the labels' own type
    is_text: bool = False
    encoding: Mapping[str, Any] | None = None
    feature_names: Sequence[str] = ()  # along a sample's first axis
    last_labels: Mapping[Split, np.ndarray] | None = None  # coded as the labels are
    validation_warning: str | None = None
    node_names: Sequence[Any] = ()  # if the nodes are positions in this
    parted: Parted | None = None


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


def arrays_of(
    x: np.ndarray, pool: Pool, parted: Parted, remarks: Remarks, origin: Origin
) -> Arrays:
    """`x` has the training samples, and then the test samples."""
    train, test = parted.train, parted.test
    arrays = Arrays(
        x[: len(train)],
        pool.labels[train],
        x[len(train) :],
        pool.labels[test],
        notes=tuple(dict.fromkeys(remarks.notes)),
        warnings=tuple(dict.fromkeys(remarks.warnings)),
        origin=replace(origin, node_names=pool.node_names, parted=parted),
    )
    if pool.nodes is None:
        return arrays
    test_nodes = pool.nodes[test] if (pool.nodes[test] >= 0).all() else None
    return arrays._replace(train_nodes=pool.nodes[train], test_nodes=test_nodes)


class ArrayWorkload(Workload):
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
        data = self._data()
        object.__setattr__(self, "_ArrayWorkload__surveyed", data)  # a subclass may be frozen
        arrays, origin, labels = data.arrays, data.arrays.origin, data.train.labels
        description, last = _description(data), dict(origin.last_labels or {})
        for split, values in last.items():
            if data.classes is None:
                last[split] = np.float32(values - data.label_offset)
            else:  # A class that is in no sample is coded as the one after the last.
                is_known = np.isin(values, data.classes)
                codes = np.searchsorted(data.classes, values)
                last[split] = np.where(is_known, codes, len(data.classes))
        assert origin.parted is not None
        return Survey(
            description,
            labels,
            data.nodes,
            (what_was_read(description, data.nodes), *arrays.notes),
            (
                *arrays.warnings,
                *data.ranges.warnings(origin.feature_names),
                *class_warnings(description.class_names, labels),
            ),
            last_labels=last or None,
            validation_warning=origin.validation_warning,
            test_nodes=data.test_nodes,
            node_names=data.node_names,
            **origin.parted.survey_fields(),
        )

    def open(self, split: Split, rows: np.ndarray, description: Description) -> Samples:
        data = self.__surveyed or self._data()
        check_unchanged(data.fingerprint, description, self._source())
        whole = data.train if split == "train" else data.test
        return ArraySamples(whole.samples[rows], whole.labels[rows])

    def _source(self) -> str:
        return f"what {type(self).__name__}.load returns"

    def _data(self) -> "_Data":
        arrays = self.load()
        if not isinstance(arrays, Arrays):
            raise DataError(
                f"{type(self).__name__}.load returned {type(arrays).__name__}. "
                "Return workloads.Arrays(train_x, train_y, test_x, test_y)."
            )
        if self.task not in ("classification", "regression"):
            raise DataError(f"`task` is {self.task!r}. Set it to 'classification' or 'regression'.")
        if arrays.origin.parted is None:
            arrays = _parted(arrays, self)
        return _stored(arrays, self)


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


def class_warnings(names: Sequence[str] | None, train_labels: np.ndarray) -> list[str]:
    if names is None:
        return []
    warnings = []
    unseen = np.flatnonzero(np.bincount(train_labels, minlength=len(names)) == 0)
    if len(unseen):
        warnings.append(
            f"No training row has {len(unseen):,} of the classes, such as {names[unseen[0]]!r}, "
            "so no model can learn them."
        )
    if len(names) > max(20, len(train_labels) // 4):
        warnings.append(
            f"There are {len(names):,} classes in {len(train_labels):,} training rows. "
            "If the label is a quantity, set `task` to regression."
        )
    return warnings


def _parted(arrays: Arrays, workload: ArrayWorkload) -> Arrays:
    """A user's arrays once they are checked and split, with classes and nodes as positions."""
    if (arrays.test_x is None) != (arrays.test_y is None):
        raise DataError("give both test_x and test_y, or neither")
    x = _checked(arrays.train_x, "train_x", arrays.vocabulary)
    if not len(x):
        raise DataError("train_x has no rows")
    size, parts, origin = len(x), None, arrays.origin
    y = as_column(arrays.train_y, "train_y", size)
    if arrays.test_x is not None:
        test_x = _checked(arrays.test_x, "test_x", arrays.vocabulary)
        test_y = as_column(arrays.test_y, "test_y", len(test_x))
        if (test_x.shape[1:], test_x.dtype.kind) != (x.shape[1:], x.dtype.kind):
            raise DataError(
                f"training samples are {x.dtype} of shape {x.shape[1:]}, but test samples are "
                f"{test_x.dtype} of shape {test_x.shape[1:]}. Make them alike."
            )
        if len(test_y) and (y.dtype.kind == "U") != (test_y.dtype.kind == "U"):
            raise DataError("one of train_y and test_y is text and the other numbers. Use one.")
        x, y = np.concatenate([x, test_x]), np.concatenate([y, test_y])
        parts = np.where(np.arange(len(x)) < size, splits.TRAIN, splits.TEST)
    y, origin = _coded(y, workload.task, origin)
    pool = Pool(y, parts=parts, copies=copied_rows([x, y]))
    if arrays.train_nodes is not None:
        nodes = as_column(arrays.train_nodes, "train_nodes", size)
        if arrays.test_nodes is not None:
            nodes = np.append(nodes, as_column(arrays.test_nodes, "test_nodes", len(x) - size))
        names, codes = np.unique(nodes, return_inverse=True)
        codes = np.pad(codes, (0, len(x) - len(codes)), constant_values=-1)
        pool = replace(pool, nodes=codes, node_names=tuple(names.tolist()))
    remarks = Remarks([*arrays.notes], [*arrays.warnings])
    parted = splits.split(pool, workload.hold_out, workload.test_share, remarks)
    if parts is None:
        x = x[np.concatenate([parted.train, parted.test])]
    return arrays_of(x, pool, parted, remarks, origin)._replace(vocabulary=arrays.vocabulary)


def _checked(values: Any, name: str, vocabulary: int | None) -> np.ndarray:
    if vocabulary is None:
        return as_samples(values, name)
    ids = as_array(values, name)
    if ids.dtype.kind not in "iu" or (ids.size and not 0 <= ids.min() <= ids.max() < vocabulary):
        raise DataError(f"{name} must hold integers from 0 to below the vocabulary, {vocabulary}.")
    return (ids[:, None] if ids.ndim == 1 else ids).astype(np.int64, copy=False)


def _coded(labels: np.ndarray, task: Task, origin: Origin) -> tuple[np.ndarray, Origin]:
    """A regression's targets, or the positions of classes and an origin that names them."""
    if task == "regression":
        if labels.dtype.kind == "U":
            raise DataError(f"regression needs numbers as labels, not {labels[0].item()!r}")
        return _as_real(labels, "the label"), origin
    if labels.dtype.kind == "f" and (labels % 1).any():
        raise DataError(
            f"the label {labels[labels % 1 > 0][0]:g} is no class. "
            "To predict a quantity, set `task` to regression."
        )
    if origin.label_names:
        return labels, origin
    values, codes = np.unique(labels, return_inverse=True)
    names = tuple(str(int(v) if isinstance(v, float) else v) for v in values.tolist())
    return codes, replace(origin, label_names=names, label_values=tuple(values.tolist()))


@dataclass(frozen=True, eq=False)
class _Data:
    arrays: Arrays  # without its samples
    train: ArraySamples
    test: ArraySamples
    classes: np.ndarray | None  # the position of each among the origin's names
    ranges: Ranges
    label_offset: float
    nodes: np.ndarray | None = None
    test_nodes: np.ndarray | None = None
    node_names: tuple[str, ...] | None = None

    @cached_property
    def fingerprint(self) -> str:
        train, test = self.train, self.test
        facts = [train.samples.shape, len(test), train.samples.dtype.name, train.labels.dtype.name]
        facts += filter(None, [self.ranges.offsets, self.label_offset])
        nodes = () if self.nodes is None else (self.nodes,)
        arrays = train.samples, train.labels, test.samples, test.labels, *nodes
        return str(Fingerprint(*facts).add(*arrays))


def _stored(arrays: Arrays, workload: ArrayWorkload) -> _Data:
    """Arrays that are split, in the types that nodes store."""
    x, test_x = (_checked(part, "a sample", arrays.vocabulary) for part in arrays[0:3:2])
    ranges, classes, offset = Ranges(), None, 0.0
    if x.dtype.kind == "f":
        ranges = Ranges.fit(x, test_x, workload.glitches == "keep")
        x, test_x = ranges.apply(x), ranges.apply(test_x)
    labels = np.append(arrays.train_y, np.asarray(arrays.test_y))
    if workload.task == "regression":
        offset = float(offsets_of(labels[: len(x), None])[0])
        labels = (labels - offset).astype(np.float32)
    else:
        classes, labels = np.unique(labels, return_inverse=True)
    train, test = ArraySamples(x, labels[: len(x)]), ArraySamples(test_x, labels[len(x) :])
    data = _Data(arrays._replace(train_x=(), test_x=()), train, test, classes, ranges, offset)
    if arrays.train_nodes is None:
        return data
    nodes, test_nodes, used = number_nodes(arrays.train_nodes, arrays.test_nodes)
    names = tuple(str(arrays.origin.node_names[node]) for node in used)
    return replace(data, nodes=nodes, test_nodes=test_nodes, node_names=names)


def _description(data: _Data) -> Description:
    train, origin, vocabulary = data.train, data.arrays.origin, data.arrays.vocabulary
    mean, std = np.zeros(1, np.float32), np.ones(1, np.float32)
    if vocabulary is None:
        mean, std = mean_and_std(train.samples)
    of_labels: dict[str, Any] = {"classes": None, "label_offset": data.label_offset}
    if data.classes is None:
        of_labels["label_mean"] = float(train.labels.mean(dtype=np.float64))
        of_labels["label_std"] = float(train.labels.std(dtype=np.float64)) or 1.0
    else:
        names = tuple((origin.label_names or ())[code] for code in data.classes)
        if len(names) < 2:
            raise DataError(f"every label is {names[0]!r}. At least two classes are needed.")
        values = origin.label_values and tuple(origin.label_values[code] for code in data.classes)
        of_labels |= {"classes": len(names), "class_names": names, "class_values": values}
    return Description(
        sample_shape=train.samples.shape[1:],
        is_image=train.samples.dtype == np.uint8,
        mean=mean,
        std=std,
        train_size=len(train),
        test_size=len(data.test),
        fingerprint=data.fingerprint,
        vocabulary=vocabulary,
        is_text=origin.is_text,
        encoding=origin.encoding,
        **data.ranges._asdict(),
        **of_labels,
    )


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
    return _as_real(x[:, None] if x.ndim == 1 else x, name)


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
