"""Replay: nodes send a sample once, and the agent keeps it to train on again."""

import json
from collections import deque
from collections.abc import Callable
from typing import Any

import numpy as np
import torch

from compressors.methods.base import Batch, State, Visit


class Replay:
    """Keeps each payload, for checkpoints, and its decoded samples, to draw batches from.

    Batches come from passes over all held samples in a random order. Past `limit` bytes, the
    oldest messages are dropped.
    """

    def __init__(self, limit: float) -> None:
        self._limit, self.size = limit, 0
        self._messages: deque[tuple[Visit, bytes, Batch]] = deque()
        self._samples: dict[int, tuple[np.ndarray, np.ndarray]] = {}
        self._first = 0  # Samples are numbered as they arrive. Those before this one are dropped.
        self._queue = np.zeros(0, np.int64)

    def training_batch(self, visit: Visit, payload: bytes, fresh: Batch | None) -> Batch | None:
        """What has just arrived, filled up with samples that came earlier."""
        if not fresh:
            return self._draw(visit.size, visit)
        held = self._draw(visit.size - len(fresh[1]), visit)
        self._add(visit, payload, fresh)
        return (torch.cat([fresh[0], held[0]]), torch.cat([fresh[1], held[1]])) if held else fresh

    def _add(self, visit: Visit, payload: bytes, batch: Batch) -> None:
        x, labels = batch
        end = self._first + len(self._samples)
        self._samples.update(enumerate(zip(x.numpy(), labels.numpy(), strict=True), end))
        self._messages.append((visit, payload, batch))
        self.size += len(payload) + x.nbytes + labels.nbytes
        while self.size > self._limit:
            _, payload, (x, labels) = self._messages.popleft()
            for number in range(self._first, self._first + len(x)):
                del self._samples[number]
            self._first += len(x)
            self.size -= len(payload) + x.nbytes + labels.nbytes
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
        index = [[visit, len(payload)] for visit, payload, _ in self._messages]
        return {
            "replay_index": np.frombuffer(json.dumps(index).encode(), np.uint8),
            "replay_payloads": np.frombuffer(b"".join(m[1] for m in self._messages), np.uint8),
            "replay_first": np.array(self._first),
            "replay_queue": self._queue,
        }

    def restore(self, state: State, decode: Callable[[Visit, bytes], Any]) -> None:
        self._first, start = int(state["replay_first"]), 0
        for fields, length in json.loads(state["replay_index"].tobytes()):
            visit, payload = Visit(*fields), state["replay_payloads"][start:][:length].tobytes()
            self._add(visit, payload, decode(visit, payload).content.batch)
            start += length
        self._queue = state["replay_queue"]
