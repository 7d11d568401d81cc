"""What a round is made of. A method has two halves, and only bytes go from one to the other."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Generic, NamedTuple, Protocol, TypeVar

import numpy as np
import torch

from compressors.base import Facts
from compressors.coding.seeds import derive_seed
from compressors.stateful import State as State

#: What nodes have from the agent in a round.
Downlink = dict[str, np.ndarray]
#: Samples and their labels.
Batch = tuple[torch.Tensor, torch.Tensor]


class Learner(Protocol):
    """One side's copy of the model. The harness counts the work that a node does with it.

    Attributes:
        weights: The trained parameters as one flat tensor, on the model's device. To change it in
            place is to change the model.
        shapes: Those of the parameters, in that order.
    """

    weights: torch.Tensor
    shapes: list[torch.Size]

    def normalize(self, stored: torch.Tensor) -> torch.Tensor:
        """The model's inputs, from samples as `Shard.take` gives them."""

    def share(self, with_statistics: bool = False) -> Downlink:
        """The model as named arrays. On a processor `weights` is a view, so copy it to keep it.

        BatchNorm's statistics matter only to whoever calls `losses`.
        """

    def lend(self, with_statistics: bool = False) -> Downlink:
        """As `share`, but weights on a GPU stay there until they are pickled or made an array."""

    def adopt(self, model: Downlink) -> None:
        """Becomes the model that another learner shared. Other arrays beside it are ignored."""

    def losses(self, x: torch.Tensor, labels: torch.Tensor) -> torch.Tensor:
        """Each sample's loss in evaluation mode, with no augmentation, on the CPU."""

    def gradient(
        self, x: torch.Tensor, labels: torch.Tensor, seed: int, weights: torch.Tensor | None = None
    ) -> tuple[torch.Tensor, float]:
        """The flat gradient of a batch's mean loss, on the model's device, and that loss.

        Args:
            x, labels: On the CPU. `x` comes from `normalize`.
            seed: For augmentation and dropout, such as `visit.seed_for("augment")`.
            weights: One for each sample, if they are not equal.
        """

    def backpropagate(
        self, x: torch.Tensor, labels: torch.Tensor, seed: int, weights: torch.Tensor | None = None
    ) -> tuple[torch.Tensor, torch.Tensor]:
        """As `gradient`, but it leaves all on the device and waits for nothing."""


class Rows(NamedTuple):
    """Samples that a model is fitted to.

    Attributes:
        x: Normalized, as float32, with a row for each.
        labels: int64 class positions, or float32 targets in their own units.
        counts: How many samples each row stands for, if not one.
    """

    x: np.ndarray
    labels: np.ndarray
    counts: np.ndarray | None = None


@dataclass(frozen=True)
class Task:
    """What is known of a trial before any model is built."""

    facts: Facts
    workload: str  # its name
    sample_shape: tuple[int, ...]  # of what `Shard.take` gives
    classes: int | None  # None for regression
    label_mean: float
    label_std: float
    is_image: bool
    is_tokens: bool
    is_fitted: bool  # whether the model is fitted to samples, and has no gradient
    allows_for_noise: bool  # whether the step size follows from the method's `theory`
    shard_sizes: np.ndarray


@dataclass(frozen=True)
class Setup(Task):
    """What both halves know before the first round.

    Attributes:
        learner: This side's `Learner`.
        fit: Trains `learner` from the seed's start on some `Rows`, with a seed, as the suite's
            `train` says. It returns how many samples it took gradients on.
        facts: The sizes of the model and of a sample.
        sample_shape: That of what `Shard.take` gives.
        classes: The number of classes, or None for regression.
        shard_sizes: How many samples each node holds.
        batch_size, momentum, weight_decay, clip_norm: As in the suite's `train`.
    """

    learner: Learner
    fit: Callable[[Rows, int], int]
    batch_size: int
    momentum: float
    weight_decay: float
    clip_norm: float | None


class Visit(NamedTuple):
    """One node's turn. Both sides can work it out from the suite and the seed.

    Attributes:
        seed: The trial's.
        node: The node's number.
        batch: Which of the node's batches in this epoch.
        size: How many samples that has.
        epoch: From 0.
        round: From 0.
        lr: The step size of this round.
        sends_statistics: Whether an evaluation is near, which needs BatchNorm's statistics.
        measured: Whether `daqubench rate` wants the message's distortion and times.
    """

    seed: int
    node: int
    batch: int
    size: int
    epoch: int
    round: int
    lr: float
    sends_statistics: bool = False
    measured: bool = False

    def seed_for(self, purpose: str, *more: int) -> int:
        """A seed that both sides share, and that differs with the visit and the purpose."""
        return derive_seed(self.seed, purpose, self.node, self.round, self.batch, *more)

    def generator(self, purpose: str) -> np.random.Generator:
        """A generator from `seed_for`."""
        return np.random.default_rng(self.seed_for(purpose))


class Shard(Protocol):
    """The visited node's samples."""

    size: int

    def positions(self, step: int = 0) -> np.ndarray:
        """Where in the shard the visit's batch lies, or the batch `step` places on, cycling."""
        ...

    def epochs(self, count: int) -> Iterator[np.ndarray]:
        """The positions of each batch in that many passes over the whole shard."""
        ...

    def labels(self) -> np.ndarray:
        """Of the whole shard. A node knows them without any work on its samples."""
        ...

    def take(self, positions: np.ndarray) -> Batch:
        """Samples as stored, and their labels."""
        ...


@dataclass
class Message:
    """What a node sends. The agent's half sees the payload alone.

    Attributes:
        payload: The bytes that are counted.
        counts: Work to add to the trial's columns, such as `node_macs`. What the node did
            with its `Learner` is counted already.
        measures: Distortion and times of this message, if the visit is `measured`.
        packets: The payload as it was cut for the radio, if it was. Empty if nothing was sent.
    """

    payload: bytes
    counts: dict[str, float] = field(default_factory=dict)
    measures: dict[str, float] = field(default_factory=dict)
    packets: list[bytes] | None = None


@dataclass
class Step:
    """What the agent's model learns from one round.

    Attributes:
        gradient: Flat, for the optimizer of a method that delivers a gradient.
        counts: Work to add to the trial's columns, such as `agent_gradient_samples`.
        rows: Samples to fit the model to, from a method that delivers samples.
    """

    gradient: torch.Tensor | None = None
    counts: dict[str, float] = field(default_factory=dict)
    rows: Sequence[Rows] = ()


Content = TypeVar("Content")


@dataclass
class Decoded(Generic[Content]):
    """A payload as the agent has read it.

    Attributes:
        visit: The visit that sent it.
        content: Whatever `Receiver.step` needs of it.
        parts: How many of its bytes are `index`, `scale`, `label`, `correction` or `framing`. The
            rest counts as values.
        samples: How many samples it holds.
        is_lost: Whether it did not arrive. Its bits count, and `step` does not get it.
    """

    visit: Visit
    content: Content
    parts: Mapping[str, int] = field(default_factory=dict)
    samples: int = 0
    is_lost: bool = False
    buffers: bytes = b""  # what the harness took from the front of the payload


class Sender(ABC):
    """The nodes' half of a method. One object serves many nodes, so keep nothing of one on it.

    Args:
        method: The `Method`, whose fields are the options.
        setup: The node's own copy of the model as `learner`, and the facts of the data.
    """

    def __init__(self, method: Any, setup: Setup) -> None:
        self.method, self.setup = method, setup

    @abstractmethod
    def send(self, visit: Visit, shard: Shard, downlink: Downlink, state: State) -> Message:
        """One node's message.

        Args:
            visit: Whose turn it is. Draw all randomness from `visit.generator(purpose)`.
            shard: The node's samples. `shard.take(shard.positions())` is the visit's batch.
            downlink: This node's copy of what the agent has broadcast. `learner.adopt` takes the
                model from it. It is empty for a method of one message.
            state: All that this node remembers, as named NumPy arrays. Change it in place.
        """


class Receiver(ABC, Generic[Content]):
    """The agent's half of a method. If it remembers anything, write `state` and `restore`.

    Args:
        method: The `Method`, whose fields are the options.
        setup: The agent's model as `learner`, and the facts of the data.
    """

    def __init__(self, method: Any, setup: Setup) -> None:
        self.method, self.setup = method, setup

    def is_silent(self, epoch: int) -> bool:
        """Whether nodes need no downlink in that epoch, and so may work ahead of the agent."""
        return not self.method.needs_downlink

    def broadcast(self, visit: Visit) -> Downlink:
        """What the visited node hears before it sends: by default the model. All is counted.

        It is called once a round, or for each visit if it reads anything of the node, such as
        `visit.node` or `visit.generator`. An array that differs among them counts for each.
        """
        return self.setup.learner.share()

    @abstractmethod
    def decode(self, visit: Visit, payload: bytes) -> Decoded[Content]:
        """Reads one payload. In a silent epoch it must change nothing, since it runs ahead.

        Raises:
            PayloadError: If no node could have sent those bytes.
        """

    def in_place_of(self, visit: Visit) -> Decoded[Content] | None:
        """What `step` gets for a node that does not answer. Usually the node is left out."""
        return None

    @abstractmethod
    def step(self, visits: Sequence[Visit], messages: Iterable[Decoded[Content]]) -> Step:
        """Combines the messages of those visits. They arrive one by one: read them all."""

    def models(self) -> list[Downlink]:
        """From a method that delivers a model: one as `learner.share` gives it, or several to vote.

        With none, the model stays as it started.
        """
        return []

    def end_epoch(self) -> None:
        """Called after an epoch's last round."""

    def state(self) -> State:
        """All that it remembers, as named NumPy arrays, for a checkpoint."""
        return {}

    def restore(self, state: State) -> None:
        """Takes back what `state` gave. The agent's other arrays stand beside those."""


def add_weighted(total: torch.Tensor | None, term: torch.Tensor, weight: float) -> torch.Tensor:
    """One step of a weighted sum that starts as None, and takes over its first term."""
    if total is None:
        return term if weight == 1 else term.mul_(weight)
    return total.add_(term, alpha=weight)


def clip(gradient: torch.Tensor, norm: float | None) -> None:
    """As `torch.nn.utils.clip_grad_norm_`, for a tensor that is no parameter's `grad`."""
    if norm is not None:
        gradient.mul_((norm / (gradient.norm() + 1e-6)).clamp(max=1.0))


def prefixed(prefix: str, state: State) -> State:
    return {f"{prefix}/{name}": array for name, array in state.items()}


def under(prefix: str, state: State) -> State:
    """The inverse of `prefixed`."""
    start = f"{prefix}/"
    return {name[len(start) :]: array for name, array in state.items() if name.startswith(start)}
