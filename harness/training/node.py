"""Hosts many logical nodes: their shards, their memory, and the sending half of the method."""

import time
import warnings
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import torch

from compressors.coding.seeds import generator
from compressors.errors import CompressorWarning
from compressors.methods.base import Downlink, Message, State, Visit
from compressors.registry import is_builtin
from compressors.stateful import require_arrays
from harness.training.backbone import HeadLearner
from harness.training.job import Job
from harness.training.learner import Work
from harness.training.schedule import batch_span, batches_in
from workloads.base import Samples

#: The owner of the state under `memory: shared`.
_EVERYONE = -1
_UNDECLARED = "its nodes take gradients, so declare `nodes_train = True`. Without that, BatchNorm's"
_UNDECLARED += " statistics do not travel, and a node's memory is understated."


@dataclass
class _Shard:
    samples: Samples
    start: int
    size: int
    batch_size: int
    visit: Visit
    backbone: Callable[[torch.Tensor], torch.Tensor] | None  # if the method takes features
    taken: int = 0

    @cached_property
    def _order(self) -> np.ndarray:
        if self.size <= self.batch_size:
            return np.arange(self.size)
        visit = self.visit
        return generator(visit.seed, "batches", visit.node, visit.epoch).permutation(self.size)

    def positions(self, step: int = 0) -> np.ndarray:
        return self._order[slice(*batch_span(self.size, self.batch_size, self.visit.batch + step))]

    def epochs(self, count: int) -> Iterator[np.ndarray]:
        batches, rng = int(batches_in(self.size, self.batch_size)), self.visit.generator("epochs")
        for _ in range(count):
            order = rng.permutation(self.size) if batches > 1 else np.arange(self.size)
            for batch in range(batches):
                yield order[slice(*batch_span(self.size, self.batch_size, batch))]

    def labels(self) -> np.ndarray:
        return self.samples.take(self.start + np.arange(self.size))[1].numpy()

    def take(self, positions: np.ndarray) -> tuple[torch.Tensor, torch.Tensor]:
        stored, labels = self.samples.take(self.start + positions)
        self.taken += len(labels)
        return self.backbone(stored) if self.backbone else stored, labels


class Node:
    """Number `index` of `count`. It holds the logical nodes n with n % count == index."""

    def __init__(self, job: Job, index: int, count: int, device: torch.device) -> None:
        self._job, self._sizes = job, job.shard_sizes
        mine = np.arange(job.nodes) % count == index
        rows = job.shards.rows[np.repeat(mine, self._sizes)]
        self._starts = (self._sizes * mine).cumsum() - self._sizes
        self.samples = job.data.open("train", rows)
        self._learner = learner = job.create_learner(device)
        learner.skip_autograd()
        self._buffers = job.buffer_exchange(learner)
        self._sender = job.spec.method.sender(job.setup(learner))
        self._backbone = None
        if isinstance(learner, HeadLearner) and job.sends_features:
            self._backbone = learner.features
        self._states: dict[int, State] = defaultdict(dict)

    def send(
        self, visits: Sequence[Visit], downlink: Downlink, apart: Mapping[int, Downlink]
    ) -> tuple[list[Message], set[str]]:
        """One message a visit, and the compressor's warnings."""
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", CompressorWarning)
            messages = [self._send(visit, downlink | apart.get(visit.node, {})) for visit in visits]
        return messages, {str(w.message) for w in caught if w.category is CompressorWarning}

    def shard(self, visit: Visit) -> _Shard:
        start, size = int(self._starts[visit.node]), int(self._sizes[visit.node])
        batch_size = self._job.spec.train.batch_size
        return _Shard(self.samples, start, size, batch_size, visit, self._backbone)

    def _send(self, visit: Visit, downlink: Downlink) -> Message:
        began, method, shard = time.thread_time(), self._job.spec.method, self.shard(visit)
        owner = _EVERYONE if method.idealized else visit.node
        state = self._states[owner]
        self._learner.work = work = Work()
        if self._buffers:
            self._buffers.begin()
        is_users = not is_builtin(type(self._sender))
        if is_users:  # It may keep or change these arrays, which can be views of the agent's.
            downlink = {name: np.array(array) for name, array in downlink.items()}
        message = self._sender.send(visit, shard, downlink, state)
        self._require_countable(message, state)
        if is_users and work.batches and method.node_work != "backward":
            warnings.warn(_UNDECLARED, CompressorWarning, stacklevel=1)
        if self._buffers:
            message.payload = self._buffers.encode(visit) + message.payload
        message = method.into_packets(message)
        counts: dict[str, float] = {
            "node_forward_samples": work.forward_samples,
            "node_gradient_samples": sum(work.batches),
            "state_bytes": sum(array.nbytes for array in state.values()),
        }
        if method.nodes_train and not method.one_message:
            counts |= {"loss_sum": work.loss_sum(), "loss_weight": sum(work.batches)}
        message.counts = counts = counts | message.counts
        if self._backbone:
            counts["node_forward_samples"] = shard.taken
        counts["node_macs"] = self._job.node_macs(counts, min(shard.taken, shard.size))
        if not state:
            del self._states[owner]
        counts["node_seconds"] = time.thread_time() - began
        return message

    def _require_countable(self, message: Message, state: State) -> None:
        name = type(self._sender).__name__
        if not isinstance(message, Message) or not isinstance(message.payload, bytes):
            raise TypeError(f"{name}.send must return Message(payload), with bytes to count")
        require_arrays(state, name)

    def files_read(self) -> dict[str, str]:
        return self._job.files_read()

    def owners(self) -> list[int]:
        return sorted(self._states)

    def states(self, owners: Sequence[int]) -> dict[int, State]:
        return {owner: self._states[owner] for owner in owners}

    def adopt(self, states: dict[int, State]) -> None:
        for owner, state in states.items():
            self._states[owner].update({key: array.copy() for key, array in state.items()})
