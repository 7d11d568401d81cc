"""A whole protocol: signSGD with a majority vote (Bernstein et al., 2018), with abstentions.

    daqubench check examples/my_method.py

A compressor could send the signs, but only a method can make the agent count votes.
"""

from collections.abc import Iterable, Sequence
from typing import ClassVar

import numpy as np
import torch

import daqubench
from daqubench import Decoded, Message, Range, SearchFacts, Setup, Shard, Step, Visit, coding


class Voter(daqubench.Sender):
    def send(self, visit: Visit, shard: Shard, downlink: dict, state: dict) -> Message:
        learner = self.setup.learner
        learner.adopt(downlink)
        stored, labels = shard.take(shard.positions())
        gradient, _ = learner.gradient(learner.normalize(stored), labels, visit.seed_for("augment"))
        values = gradient.cpu().numpy()
        is_sure = np.abs(values) > self.method.doubt * np.abs(values).mean()
        votes = (np.sign(values) * is_sure).astype(np.int64)
        return Message(coding.entropy_encode(votes), {"node_gradient_samples": len(labels)})


class Teller(daqubench.Receiver):
    def decode(self, visit: Visit, payload: bytes) -> Decoded:
        return Decoded(visit, coding.entropy_decode(payload, self.setup.facts.model_dim))

    def step(self, visits: Sequence[Visit], messages: Iterable[Decoded]) -> Step:
        tally = sum(message.content for message in messages)
        return Step(torch.from_numpy(self.method.length * np.sign(tally)))


@daqubench.register_method("majority")
class Majority(daqubench.Method):
    """Nodes vote on each coordinate's sign, and the agent follows the majority."""

    doubt: float = 1.0  # A node abstains below this multiple of its mean magnitude.
    length: float = 0.03  # of a step in each coordinate, before `lr`

    kind = "gradient"
    nodes_train = True
    shows_samples = False
    words: ClassVar = {"doubt": lambda doubt: f"abstaining below {doubt:g}× the mean"}

    @classmethod
    def search_space(cls, facts: SearchFacts) -> dict:
        return {"doubt": Range(0.3, 5.0, start=2), "length": Range(0.003, 0.1)}

    def sender(self, setup: Setup) -> Voter:
        return Voter(self, setup)

    def receiver(self, setup: Setup) -> Teller:
        return Teller(self, setup)
