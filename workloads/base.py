"""The interface between a data set and the harness."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, ClassVar, Literal, Protocol

import numpy as np
import torch
from torch.nn import functional

Split = Literal["train", "test"]
#: Told (what, bytes done, bytes in all or None) while a download runs.
Progress = Callable[[str, int, int | None], None]


class DataError(ValueError):
    """Data or options that cannot be used. The message names the cause and the mend."""


@dataclass(frozen=True, eq=False)
class Description:
    """What both sides know of a data set for free. It holds no sample and no label."""

    sample_shape: tuple[int, ...]  # images are (channels, height, width)
    is_image: bool  # images are stored as uint8, and other numbers as float32
    classes: int | None  # None for regression
    mean: np.ndarray  # float32, from training rows alone; broadcasts to sample_shape
    std: np.ndarray  # the same, and never zero
    train_size: int
    test_size: int  # may be 0, which suits `rate` but not training
    fingerprint: str  # changes with the data's content, and not with its path or file format
    label_mean: float = 0.0  # regression models predict (label − mean) / std
    label_std: float = 1.0
    class_names: tuple[str, ...] | None = None
    vocabulary: int | None = None  # samples are int64 ids below this, and are never normalized
    is_text: bool = False  # the ids are a sentence's UTF-8 bytes, with zeros after them
    encoding: Mapping[str, Any] | None = None  # how a table's rows become samples; fit for JSON
    front_end: Mapping[str, Any] | None = None  # the one that made the samples; fit for JSON

    def __post_init__(self) -> None:
        if self.class_names is None and self.classes is not None:
            object.__setattr__(self, "class_names", tuple(map(str, range(self.classes))))


@dataclass(frozen=True, eq=False)
class Survey:
    """One pass over a data set: its description, and what partitioning it needs."""

    description: Description
    train_labels: np.ndarray  # int64 classes from 0, or float32 targets
    train_nodes: np.ndarray | None = None  # int64 from 0, if the data says who holds each row
    notes: tuple[str, ...] = ()  # what was read and what was left out, for the user
    warnings: tuple[str, ...] = ()
    train_spans: np.ndarray | None = None  # of windows: each row's first reading, and its end
    unseen_test_nodes: bool = False  # whether the test rows are of nodes that never train


class Samples(Protocol):
    """Some rows of a split, in the order that they were asked for."""

    def __len__(self) -> int: ...

    def take(self, positions: np.ndarray) -> tuple[torch.Tensor, torch.Tensor]:
        """Samples as stored and their labels. Positions count within these rows."""
        ...


class Workload(ABC):
    """A data set. The keyword arguments of `__init__` are the options that a suite can set.

    Creating one is cheap and reads nothing, since every process creates its own.
    """

    #: The suite's `workload` keys (`model`, `nodes`, `flip`, `shift`) where it gives none.
    defaults: ClassVar[Mapping[str, Any]] = {}
    #: Whether `open` reads or makes a sample only when it is taken, so that rows need no memory.
    streams: ClassVar[bool] = False

    @abstractmethod
    def survey(self, progress: Progress | None = None) -> Survey:
        """Finds the data, downloading it if need be, and describes it."""

    @abstractmethod
    def open(self, split: Split, rows: np.ndarray, description: Description) -> Samples:
        """Those rows, holding no others in memory."""

    def losses(
        self, outputs: torch.Tensor, labels: torch.Tensor, description: Description
    ) -> torch.Tensor:
        """One loss a sample: cross-entropy, or the squared error in units of the labels' spread."""
        if description.classes is None:
            targets = (labels - description.label_mean) / description.label_std
            return (outputs.reshape(len(labels)) - targets) ** 2
        return functional.cross_entropy(outputs, labels, reduction="none")
