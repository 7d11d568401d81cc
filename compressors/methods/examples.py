"""The paper's Examples 1 and 2: gradients that lie in so small a set that a few bits name one."""

from abc import abstractmethod
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
import torch

from compressors.base import Facts
from compressors.coding.packing import pack, unpack
from compressors.errors import OptionError
from compressors.methods.base import (
    Decoded,
    Downlink,
    Message,
    Receiver,
    Sender,
    Setup,
    Shard,
    State,
    Step,
    Task,
    Visit,
)
from compressors.methods.method import Method, Theory
from compressors.methods.registry import register_method


@dataclass(frozen=True)
class _Example(Method):
    kind: ClassVar[str] = "data"

    def check(self, task: Task) -> Iterator[str]:
        if task.workload != self.name:
            raise OptionError(
                f"it uses the structure of its own loss, so it needs the workload {self.name}"
            )
        yield from ()

    def theory(self, facts: Facts, constants: Any) -> Theory:
        return Theory(constants.noise, covered=True)


@register_method("example1")
class Example1(_Example):
    """One random sign a sample. For the workload `example1` alone."""

    needs_downlink = False

    def sender(self, setup: Setup) -> Sender:
        return Example1Sender(self, setup)

    def receiver(self, setup: Setup) -> Receiver:
        return Example1Receiver(self, setup)


@register_method("example2")
class Example2(_Example):
    """1 + d·⌈log powers⌉ random signs a sample. For the workload `example2` alone."""

    def sender(self, setup: Setup) -> Sender:
        return Example2Sender(self, setup)

    def receiver(self, setup: Setup) -> Receiver:
        return Example2Receiver(self, setup)


def _encode_signs(values: np.ndarray, visit: Visit) -> bytes:
    """Each value in [−1, 1] becomes a sign whose mean it is."""
    bits = visit.generator("compress").random(values.size) < (values.ravel() + 1) / 2
    return pack(bits.astype(np.uint8), 2)


class _ExampleHalf:
    def __init__(self, method: Method, setup: Setup) -> None:
        self.method, self.setup, self._learner = method, setup, setup.learner
        self._h, self._d = setup.facts.model_dim, setup.facts.data_dim
        # Example 2's exponents run below `powers`, and each is a sum of some 2^j with j < digits.
        self._powers = round(self._h ** (1 / self._d))
        self._digits = (self._powers - 1).bit_length()


class Example1Sender(_ExampleHalf, Sender):
    def send(self, visit: Visit, shard: Shard, downlink: Downlink, state: State) -> Message:
        return Message(_encode_signs(shard.take(shard.positions())[0].numpy(), visit))


class Example2Sender(_ExampleHalf, Sender):
    def send(self, visit: Visit, shard: Shard, downlink: Downlink, state: State) -> Message:
        self._learner.adopt(downlink)
        z, labels = shard.take(shard.positions())
        # The gradient is f′·v(z)/√h and the first monomial is 1, so its first entry gives f′.
        gradients = (self._learner.gradient(z[[i]], labels[[i]], 0)[0] for i in range(len(z)))
        slopes = np.array([float(gradient[0]) * self._h**0.5 for gradient in gradients])
        squares = z.numpy()[:, :, None] ** (2 ** np.arange(self._digits))
        values = np.column_stack([slopes, squares.reshape(len(z), -1)])
        return Message(_encode_signs(values, visit))


class _ExampleReceiver(_ExampleHalf, Receiver[np.ndarray]):
    @abstractmethod
    def gradients(self, payload: bytes, count: int) -> np.ndarray:
        """One row a sample, times √h."""

    def decode(self, visit: Visit, payload: bytes) -> Decoded[np.ndarray]:
        return Decoded(visit, self.gradients(payload, visit.size), samples=visit.size)

    def step(self, visits: Sequence[Visit], messages: Iterable[Decoded[np.ndarray]]) -> Step:
        rows = np.concatenate([message.content for message in messages])
        return Step(torch.from_numpy(rows.mean(0) / self._h**0.5))


class Example1Receiver(_ExampleReceiver):
    def gradients(self, payload: bytes, count: int) -> np.ndarray:
        return np.outer(2.0 * unpack(payload, count, 2) - 1, np.ones(self._h))


class Example2Receiver(_ExampleReceiver):
    def gradients(self, payload: bytes, count: int) -> np.ndarray:
        each = 1 + self._d * self._digits
        signs = 2.0 * unpack(payload, count * each, 2).reshape(count, each) - 1
        uses = (np.arange(self._powers)[:, None] >> np.arange(self._digits)) & 1
        gradients = signs[:, :1]
        for squares in np.split(signs[:, 1:], self._d, axis=1):
            powers = np.where(uses, squares[:, None, :], 1.0).prod(2)
            gradients = (gradients[:, :, None] * powers[:, None, :]).reshape(count, -1)
        return gradients
