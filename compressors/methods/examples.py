"""The paper's Examples 1 and 2: gradients that lie in so small a set that a few bits name one.

A gradient is f′·v(z)/√h, where v holds monomials of the sample. A node sends random signs whose
means are f′ and the powers z^(2^j), of which every monomial is a product. In Example 1 the
monomials are all 1, and f′ is the sample itself.
"""

from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import numpy as np
import torch

from compressors.base import Facts
from compressors.coding.packing import pack, unpack
from compressors.errors import OptionError
from compressors.methods import base
from compressors.methods.base import Decoded, Downlink, Message, Setup, Shard, State, Step, Visit
from compressors.methods.method import Method, Theory
from compressors.methods.registry import register_method


@register_method("example2")
class Example2(Method):
    """1 + d·⌈log powers⌉ random signs a sample. For the workload `example2` alone."""

    kind = "data"

    def sender(self, setup: Setup) -> base.Sender:
        return _SignSender(self, setup)

    def receiver(self, setup: Setup) -> base.Receiver:
        return _SignReceiver(self, setup)

    def check(self, task: base.Task) -> Iterator[str]:
        if task.workload != self.name:
            raise OptionError(f"it uses its own loss's form, so it needs the workload {self.name}")
        yield from ()

    def theory(self, facts: Facts, constants: Any) -> Theory:
        return Theory(constants.noise, covered=True)

    def digits(self, facts: Facts) -> np.ndarray:
        """For each exponent of a coordinate, its binary digits."""
        powers = round(facts.model_dim ** (1 / facts.data_dim))
        return np.arange(powers)[:, None] >> np.arange((powers - 1).bit_length()) & 1


@register_method("example1")
class Example1(Example2):
    """One random sign a sample. For the workload `example1` alone."""

    needs_downlink = False

    def digits(self, facts: Facts) -> np.ndarray:
        return np.zeros((facts.model_dim, 0))


class _SignSender(base.Sender):
    def send(self, visit: Visit, shard: Shard, downlink: Downlink, state: State) -> Message:
        learner, facts = self.setup.learner, self.setup.facts
        z, labels = shard.take(shard.positions())
        means = z.numpy()
        if downlink:  # The first monomial is 1, so the gradient's first entry gives f′.
            learner.adopt(downlink)
            gradients = (learner.gradient(z[[i]], labels[[i]], 0)[0] for i in range(len(z)))
            slopes = [float(gradient[0]) * facts.model_dim**0.5 for gradient in gradients]
            squares = means[:, :, None] ** (2 ** np.arange(self.method.digits(facts).shape[1]))
            means = np.column_stack([slopes, squares.reshape(len(z), -1)])
        bits = visit.generator("compress").random(means.size) < (means.ravel() + 1) / 2
        return Message(pack(bits, 2))


class _SignReceiver(base.Receiver[np.ndarray]):
    """It reads a payload as each sample's gradient, times √h."""

    def decode(self, visit: Visit, payload: bytes) -> Decoded[np.ndarray]:
        count, d = visit.size, self.setup.facts.data_dim
        digits = self.method.digits(self.setup.facts)
        signs = 2.0 * unpack(payload, count * (1 + d * digits.shape[1]), 2).reshape(count, -1) - 1
        gradients = signs[:, :1]
        for squares in np.split(signs[:, 1:], d, axis=1):
            powers = np.where(digits, squares[:, None, :], 1.0).prod(2)
            gradients = (gradients[:, :, None] * powers[:, None, :]).reshape(count, -1)
        return Decoded(visit, gradients, samples=count)

    def step(self, visits: Sequence[Visit], messages: Iterable[Decoded[np.ndarray]]) -> Step:
        rows = np.concatenate([message.content for message in messages])
        return Step(torch.from_numpy(rows.mean(0) / self.setup.facts.model_dim**0.5))
