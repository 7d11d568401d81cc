"""The interface between a data set and the harness, and how a data set tells the user."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, ClassVar, Literal, Protocol

import numpy as np
import torch
from torch.nn import functional

Split = Literal["train", "test"]
#: Told (what, bytes done, bytes in all or None) while a download runs.
Progress = Callable[[str, int, int | None], None]
# Blocks of time are as long as they can be while enough are left to judge a spread by.
_BLOCKS, _SHORTEST_BLOCK = 20, 4


class DataError(ValueError):
    """Data or options that cannot be used. The message names the cause and the mend."""


@dataclass
class Remarks:
    """What the user is told of the data, as it is gathered."""

    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)


@contextmanager
def refusing(problem: str, mend: str = "Replace it.") -> Iterator[None]:
    """Turns a library's error into the sentences `problem` and `mend`."""
    try:
        yield
    except DataError:
        raise
    except Exception as error:  # Libraries raise whatever the damage happens to cause.
        cause = getattr(error, "error_string", error)  # soundfile's is without the file's address
        raise DataError(f"{problem} ({str(cause).rstrip('.')}). {mend}") from None


def listed(names: Sequence[str], most: int = 8) -> str:
    more = f" and {len(names) - most:,} more" if len(names) > most else ""
    return ", ".join(repr(name[:60]) for name in names[:most]) + more


def left_out(names: Sequence[str], why: str) -> list[str]:
    """A warning that names them, or none if there are none."""
    return [f"Left out {listed(names, 4)}: {why}."] * bool(names)


@dataclass(frozen=True, eq=False)
class Description:
    """What the nodes and the agent know of a data set for free. It holds no sample.

    Attributes:
        sample_shape: The shape of one sample. Images are (channels, height, width).
        is_image: Whether samples are images, which are stored as uint8.
        classes: The number of classes, or None for regression.
        mean: float32, from training rows alone. It broadcasts to `sample_shape`.
        std: The same, and never zero. A model sees (sample − mean) / std.
        train_size: The number of training samples.
        test_size: That of test samples. 0 suits `rate`, but not training.
        fingerprint: Changes with the data's content, and not with its path or file format.
        label_mean: A regression's model predicts (label − label_mean) / label_std.
        label_std: See `label_mean`.
        class_names: A name for each class. By default they are "0", "1" and so on.
        vocabulary: If set, samples are int64 ids below it, and are never normalized.
        is_text: Whether those ids are a sentence's UTF-8 bytes, with zeros after them.
        encoding: How raw rows become samples, fit for JSON.
        front_end: The front end that made the samples, fit for JSON.
        class_values: The classes in the labels' own type, fit for JSON, if that is known.
        offsets: What was subtracted from each feature or channel before it became float32, if
            float32 would have lost its changes.
        limits: The lowest and the highest value that each was then cut to, if any had a glitch.
        label_offset: What was subtracted from a regression's labels, as with `offsets`.
        channel_names: A name for each entry along a sample's first axis, for `bank`'s features.
    """

    sample_shape: tuple[int, ...]
    is_image: bool
    classes: int | None
    mean: np.ndarray
    std: np.ndarray
    train_size: int
    test_size: int
    fingerprint: str
    label_mean: float = 0.0
    label_std: float = 1.0
    class_names: tuple[str, ...] | None = None
    vocabulary: int | None = None
    is_text: bool = False
    encoding: Mapping[str, Any] | None = None
    front_end: Mapping[str, Any] | None = None
    class_values: tuple[Any, ...] | None = None
    offsets: Sequence[float] | None = None
    limits: Sequence[Sequence[float]] | None = None
    label_offset: float = 0.0
    channel_names: Sequence[str] | None = None

    def __post_init__(self) -> None:
        if self.class_names is None and self.classes is not None:
            object.__setattr__(self, "class_names", tuple(map(str, range(self.classes))))


@dataclass(frozen=True, eq=False)
class Units:
    """What samples are grouped by. Those of one unit are not independent of each other.

    Attributes:
        kind: Whole nodes, recordings, blocks of time, or single rows with their copies.
        train: int64, the unit of each training sample.
        test: That of each test sample. The numbers may have gaps.
    """

    kind: Literal["node", "recording", "block", "row"]
    train: np.ndarray
    test: np.ndarray


@dataclass(frozen=True, eq=False)
class Survey:
    """One pass over a data set: its description, and what it takes to partition it.

    Each array whose name begins with `train_` has an entry for every training sample.

    Attributes:
        description: What every process needs to know.
        train_labels: int64 classes from 0, or float32 targets.
        train_nodes: int64 from 0, if the data says who holds each sample.
        notes: What was read and what was left out, for the user.
        warnings: What may mislead the user.
        train_spans: The positions of each window's first reading, and of the one after its last.
        unseen_test_nodes: Whether the test samples are of nodes that never train. Validation
            then holds out whole nodes too.
        train_streams: If the test set is the end of each stretch of time, the stretch that each
            sample lies in. Validation then takes their ends too, in the order of `train_spans`.
        train_groups: If samples belong together, as a clip's windows do, the group of each.
            Validation then holds out whole groups.
        last_labels: For a forecast, by split, the label at the end of each sample's window.
        validation_warning: What a user should know who holds out validation samples.
        test_nodes: Whose each test sample is, numbered as in `train_nodes`. Nodes that never train
            come after those that do.
        node_names: A name for each of these numbers. By default they are "0", "1" and so on.
        test_groups: The group or the stretch of time that each test sample belongs to.
        train_copies: If some samples repeat others, spans of shape (samples, any, 2) that overlap
            where they do. Validation then keeps them on one side.
    """

    description: Description
    train_labels: np.ndarray
    train_nodes: np.ndarray | None = None
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
    train_spans: np.ndarray | None = None
    unseen_test_nodes: bool = False
    train_streams: np.ndarray | None = None
    train_groups: np.ndarray | None = None
    last_labels: Mapping[Split, np.ndarray] | None = None
    validation_warning: str | None = None
    test_nodes: np.ndarray | None = None
    node_names: tuple[str, ...] | None = None
    test_groups: np.ndarray | None = None
    train_copies: np.ndarray | None = None

    def __post_init__(self) -> None:
        if self.node_names is None and self.train_nodes is not None:
            sides = self.train_nodes, self.test_nodes
            last = max(nodes.max(initial=0) for nodes in sides if nodes is not None)
            object.__setattr__(self, "node_names", tuple(map(str, range(last + 1))))

    @cached_property
    def units(self) -> Units:
        """The units of the test set, which serve the folds and the intervals too."""
        sizes = self.description.train_size, self.description.test_size
        if self.unseen_test_nodes and self.train_nodes is not None and self.test_nodes is not None:
            return Units("node", self.train_nodes, self.test_nodes)
        train, test = (np.arange(size) for size in sizes)
        if self.test_groups is not None:
            test = self.test_groups.astype(np.int64)
        if self.train_groups is not None:
            return Units("recording", np.unique(self.train_groups, return_inverse=True)[1], test)
        if self.train_spans is not None:
            train = _blocks(sizes[0], self.train_streams)
            return Units("block", train, _blocks(sizes[1], self.test_groups))
        if self.train_copies is not None:
            train = self.train_copies[:, 0, 0]
        return Units("row", train, test)


def _blocks(size: int, streams: np.ndarray | None) -> np.ndarray:
    """The block of each sample, of which no block spans two streams. Samples are in time order."""
    if streams is None:
        streams = np.zeros(size, np.int64)
    _, stream, lengths = np.unique(streams, return_inverse=True, return_counts=True)
    place = np.argsort(np.argsort(stream, kind="stable")) - (lengths.cumsum() - lengths)[stream]
    most = np.maximum(lengths // _SHORTEST_BLOCK, 1)
    pieces = np.clip(_BLOCKS * lengths // max(size, 1), 1, most)
    return (pieces.cumsum() - pieces)[stream] + place * pieces[stream] // lengths[stream]


class Samples(Protocol):
    """Some rows of a split, in the order that they were asked for."""

    def __len__(self) -> int: ...

    def take(self, positions: np.ndarray) -> tuple[torch.Tensor, torch.Tensor]:
        """Samples as stored and their labels. Positions count within these rows."""
        ...


class Workload(ABC):
    """A data set. Write `survey` and `open`, or subclass `ArrayWorkload` if it fits in memory.

    The annotated keyword arguments of `__init__` are the options that a suite can set. Creating a
    workload must be cheap and read nothing, since every process creates its own.

    Attributes:
        defaults: The suite's `workload` keys (`model`, `nodes`, `flip`, `shift`) where it gives
            none.
        streams: Whether `open` reads or makes a sample only when it is taken, so that rows need
            no memory.
    """

    defaults: ClassVar[Mapping[str, Any]] = {}
    streams: ClassVar[bool] = False

    @abstractmethod
    def survey(self, progress: Progress | None = None) -> Survey:
        """Finds the data, downloading it if need be, and describes it. A run calls it once.

        Args:
            progress: Called with (what, bytes done, bytes in all or None) during a download.

        Returns:
            The description, the training labels, and who holds each sample.

        Raises:
            DataError: The data cannot be found or used.
        """

    @abstractmethod
    def open(self, split: Split, rows: np.ndarray, description: Description) -> Samples:
        """Gives some rows, and holds no others in memory. Any process may call it.

        Args:
            split: "train" or "test".
            rows: Indices into that split.
            description: What `survey` gave, perhaps on another host.

        Returns:
            Those rows in that order, not normalized.

        Raises:
            DataError: The data is not what `description` describes.
        """

    def losses(
        self, outputs: torch.Tensor, labels: torch.Tensor, description: Description
    ) -> torch.Tensor:
        """Cross-entropy, or the squared error in units of the labels' spread. Override at will.

        Args:
            outputs: The model's outputs, a row a sample.
            labels: The labels, as `open` gives them.
            description: What `survey` gave.

        Returns:
            One loss a sample.
        """
        if description.classes is None:
            targets = (labels - description.label_mean) / description.label_std
            return (outputs.reshape(len(labels)) - targets) ** 2
        return functional.cross_entropy(outputs, labels, reduction="none")
