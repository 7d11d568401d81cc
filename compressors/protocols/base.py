"""What a round is made of. A protocol has two halves, and only bytes go from one to the other."""

from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any, Generic, NamedTuple, Protocol, TypeVar

import numpy as np
import torch

from compressors.base import Facts
from compressors.coding.seeds import derive_seed

#: Named arrays. All that outlives a round has this form, so a checkpoint can hold it.
State = dict[str, np.ndarray]
#: What the agent broadcasts before a round. Its bytes are the downlink.
Downlink = dict[str, np.ndarray]


class Learner(Protocol):
    """One side's copy of the model. Tensors go in and come out on the CPU, except gradients."""

    shapes: list[torch.Size]  # of the parameters, in the order of `weights`
    weights: torch.Tensor  # flat, and a view of the parameters
    statistics: torch.Tensor  # the same for BatchNorm's running means and variances

    def normalize(self, stored: torch.Tensor) -> torch.Tensor: ...

    def losses(self, x: torch.Tensor, labels: torch.Tensor) -> torch.Tensor:
        """Each sample's loss in evaluation mode, with no augmentation."""
        ...

    def gradient(
        self, x: torch.Tensor, labels: torch.Tensor, seed: int, weights: torch.Tensor | None = None
    ) -> tuple[torch.Tensor, float]:
        """The flat gradient of the weighted mean loss of the augmented batch, and that loss."""
        ...

    def restart_statistics(self) -> None:
        """Makes `statistics` the plain mean over the batches from now on."""
        ...


@dataclass(frozen=True)
class Setup:
    """What both halves know before the first round."""

    options: Any  # the protocol's own
    create_compressor: Callable[..., Any]  # keyword arguments replace the method's options
    learner: Learner
    facts: Facts
    sample_shape: tuple[int, ...]
    classes: int | None
    momentum: float
    weight_decay: float


class Visit(NamedTuple):
    """One node's turn. Both sides can work it out from the suite and the seed."""

    seed: int
    node: int
    batch: int  # which of the node's batches in this epoch
    size: int
    epoch: int  # from 0
    round: int  # from 0
    lr: float
    sends_statistics: bool = False
    measured: bool = False  # `rate` wants distortion and times

    def seed_for(self, purpose: str, *more: int) -> int:
        return derive_seed(self.seed, purpose, self.node, self.round, self.batch, *more)

    def generator(self, purpose: str) -> np.random.Generator:
        return np.random.default_rng(self.seed_for(purpose))


class Shard(Protocol):
    """The visited node's samples."""

    size: int

    def positions(self, step: int = 0) -> np.ndarray:
        """Where in the shard the visit's batch lies, or the batch `step` places on, cycling."""
        ...

    def take(self, positions: np.ndarray) -> tuple[torch.Tensor, torch.Tensor]:
        """Samples as stored, and their labels."""
        ...


@dataclass
class Message:
    """A payload, and measurements that travel free. The agent's half sees the payload alone."""

    payload: bytes
    counts: dict[str, float] = field(default_factory=dict)  # summed over the trial
    measures: dict[str, float] = field(default_factory=dict)  # of this message, if measured


@dataclass
class Step:
    gradient: torch.Tensor
    counts: dict[str, float] = field(default_factory=dict)


Content = TypeVar("Content")


@dataclass
class Decoded(Generic[Content]):
    visit: Visit
    content: Content
    parts: Counter[str]  # bytes that are not values, by part
    samples: int = 0  # in the payload


class Sender(ABC):
    """The nodes' half. One object serves many nodes, so all that a node remembers is `state`."""

    @abstractmethod
    def __init__(self, setup: Setup) -> None: ...

    @abstractmethod
    def send(self, visit: Visit, shard: Shard, downlink: Downlink, state: State) -> Message: ...


class Receiver(ABC, Generic[Content]):
    """The agent's half."""

    #: False if the nodes apply momentum and weight decay themselves.
    wants_momentum = True

    @abstractmethod
    def __init__(self, setup: Setup) -> None: ...

    @abstractmethod
    def is_silent(self, epoch: int) -> bool:
        """Whether nodes need no downlink in that epoch, and so may work ahead of the agent."""

    @abstractmethod
    def broadcast(self, visit: Visit) -> Downlink:
        """The downlink for the round of this visit, in an epoch that is not silent."""

    @abstractmethod
    def decode(self, visit: Visit, payload: bytes) -> Decoded[Content]:
        """Changes nothing, so it may run ahead in another thread."""

    @abstractmethod
    def step(self, messages: Sequence[Decoded[Content]]) -> Step:
        """The round's gradient, from its messages in node order."""

    def end_epoch(self) -> None:
        pass

    def before_evaluation(self) -> None:
        pass

    def state(self) -> State:
        return {}

    def restore(self, state: State) -> None:
        pass


def load(target: torch.Tensor, array: np.ndarray) -> None:
    """Copies an array, which may be a read-only view of shared memory, into a tensor."""
    if target.is_cpu:
        np.copyto(target.numpy(), array)
    else:
        target.copy_(torch.tensor(array))


def weighted_sum(gradients: Sequence[torch.Tensor], weights: Sequence[float]) -> torch.Tensor:
    """Sums in the given order, in place."""
    total = gradients[0] if weights[0] == 1 else gradients[0].mul_(weights[0])
    for gradient, weight in zip(gradients[1:], weights[1:], strict=True):
        total.add_(gradient, alpha=weight)
    return total
