"""Replay: nodes send a sample once, and the agent keeps it to train on again."""

import json
from collections import deque
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import torch

from compressors.methods.base import Batch, State, Visit

Redecode = Callable[[Visit, bytes], Batch]


class NoReplay:
    """Nodes send a sample in every epoch, and the agent trains on what has just arrived."""

    size = 0  # bytes that the agent holds

    def unsent(self, positions: np.ndarray, state: State) -> np.ndarray:
        return positions

    def mark_sent(self, positions: np.ndarray, shard_size: int, state: State) -> None:
        pass

    def training_batch(self, visit: Visit, payload: bytes, fresh: Batch | None) -> Batch | None:
        return fresh

    def state(self) -> State:
        return {}

    def restore(self, state: State, decode: Redecode) -> None:
        pass


class _Held(NamedTuple):
    visit: Visit
    payload: bytes
    samples: int
    size: int


class Replay(NoReplay):
    """Keeps each payload, for checkpoints, and its decoded samples, to draw batches from.

    Batches come from passes over all held samples in a random order. Past `limit` bytes, the
    oldest messages are dropped.
    """

    def __init__(self, limit: float) -> None:
        self._limit = limit
        self._messages: deque[_Held] = deque()
        self._samples: dict[int, tuple[np.ndarray, np.ndarray]] = {}
        self._first = 0  # Samples are numbered as they arrive. Those before this one are dropped.
        self._queue = np.zeros(0, np.int64)
        self.size = 0

    def unsent(self, positions: np.ndarray, state: State) -> np.ndarray:
        return positions[~state["sent"][positions]] if "sent" in state else positions

    def mark_sent(self, positions: np.ndarray, shard_size: int, state: State) -> None:
        state.setdefault("sent", np.zeros(shard_size, bool))[positions] = True

    def training_batch(self, visit: Visit, payload: bytes, fresh: Batch | None) -> Batch | None:
        """What has just arrived, filled up with samples that came earlier."""
        held = self._draw(visit.size - (len(fresh[1]) if fresh else 0), visit)
        if fresh:
            self._add(visit, payload, fresh)
        if fresh and held:
            return torch.cat([fresh[0], held[0]]), torch.cat([fresh[1], held[1]])
        return fresh or held

    def _add(self, visit: Visit, payload: bytes, batch: Batch) -> None:
        x, labels = (tensor.numpy() for tensor in batch)
        end = self._first + len(self._samples)
        self._samples.update(enumerate(zip(x, labels, strict=True), end))
        self._messages.append(
            _Held(visit, payload, len(x), len(payload) + x.nbytes + labels.nbytes)
        )
        self.size += self._messages[-1].size
        while self.size > self._limit:
            oldest = self._messages.popleft()
            for number in range(self._first, self._first + oldest.samples):
                del self._samples[number]
            self._first += oldest.samples
            self.size -= oldest.size
            self._queue = self._queue[self._queue >= self._first]

    def _draw(self, count: int, visit: Visit) -> Batch | None:
        """Up to `count` held samples."""
        count = min(count, len(self._samples))
        if count <= 0:
            return None
        if len(self._queue) < count:
            order = visit.generator("replay").permutation(len(self._samples)) + self._first
            self._queue = np.concatenate([self._queue, order])
        numbers, self._queue = self._queue[:count], self._queue[count:]
        x, labels = zip(*(self._samples[number] for number in numbers.tolist()), strict=True)
        return torch.from_numpy(np.array(x)), torch.from_numpy(np.array(labels))

    def state(self) -> State:
        index = [[held.visit, len(held.payload)] for held in self._messages]
        return {
            "replay_index": np.frombuffer(json.dumps(index).encode(), np.uint8),
            "replay_payloads": np.frombuffer(b"".join(m.payload for m in self._messages), np.uint8),
            "replay_first": np.array(self._first),
            "replay_queue": self._queue,
        }

    def restore(self, state: State, decode: Redecode) -> None:
        self._first = int(state["replay_first"])
        start = 0
        for fields, length in json.loads(state["replay_index"].tobytes()):
            visit, payload = Visit(*fields), state["replay_payloads"][start : start + length]
            self._add(visit, payload.tobytes(), decode(visit, payload.tobytes()))
            start += length
        self._queue = state["replay_queue"]
