"""A two-way protocol: SCAFFOLD (Karimireddy et al., 2020), with any codec on its uplink.

    daqubench check examples/scaffold.py

Each node keeps a control, which estimates its own gradient, and hears the mean of all controls.
Their difference steers its local steps away from its own optimum. As in SCALLION (Huang et al.,
2023) it sends one vector, the change of its control, from which the agent also gets its step.
With `codec: sgd` and `alpha: 1` that is SCAFFOLD's second option exactly.
"""

from collections.abc import Iterable, Sequence
from typing import Any, ClassVar

import numpy as np
import torch

import daqubench
from daqubench import Choice, Decoded, Message, Range, SearchFacts, Setup, Shard, Step, Visit


class Nodes(daqubench.Sender):
    def __init__(self, method: "Scaffold", setup: Setup) -> None:
        super().__init__(method, setup)
        self.codec = method.vector_codec("codec", setup)

    def send(self, visit: Visit, shard: Shard, downlink: dict, state: dict) -> Message:
        method, setup, seed = self.method, self.setup, visit.seed_for("compress")
        setup.learner.adopt(downlink)
        mean = torch.tensor(downlink["control"])
        own = torch.from_numpy(state.setdefault("control", np.zeros(len(mean), np.float32)))
        update = method.train_locally(setup, visit, shard, correction=mean - own)
        change = update / method.update_scale(setup, visit) - mean
        payload = self.codec.encode(method.alpha * change, seed)
        own += self.codec.decode(payload, seed)  # The agent adds the same to its mean.
        return Message(payload)


class Agent(daqubench.Receiver):
    def __init__(self, method: "Scaffold", setup: Setup) -> None:
        super().__init__(method, setup)
        self.codec = method.vector_codec("codec", setup)
        self.control = torch.zeros(setup.facts.model_dim)
        self.shares = setup.shard_sizes / setup.shard_sizes.sum()

    def broadcast(self, visit: Visit) -> dict:
        return self.setup.learner.share() | {"control": self.control.numpy()}

    def decode(self, visit: Visit, payload: bytes) -> Decoded:
        change = self.codec.decode(payload, visit.seed_for("compress"))
        return Decoded(visit, change, self.codec.parts(payload))

    def step(self, visits: Sequence[Visit], messages: Iterable[Decoded]) -> Step:
        update, control = torch.zeros_like(self.control), self.control.clone()
        samples = sum(visit.size for visit in visits)
        for message in messages:
            visit, change = message.visit, message.content
            scale = self.method.update_scale(self.setup, visit)
            update += visit.size / samples * scale * (self.control + change)
            control += self.shares[visit.node] * change
        self.control = control
        return Step(update)

    def state(self) -> dict:
        return {"control": self.control.numpy()}

    def restore(self, state: dict) -> None:
        self.control = torch.tensor(state["control"])


@daqubench.register_method("scaffold")
class Scaffold(daqubench.UpdateMethod):
    """Local steps that a control at each node keeps from drifting."""

    codec: dict[str, Any] | str = "sgd"
    alpha: float = 1.0  # the share of a control's change that is sent. A noisy codec needs less.

    codec_options: ClassVar = ("codec",)

    @classmethod
    def search_space(cls, facts: SearchFacts) -> dict:
        # What a sparse code leaves out stays in the next change of the control, as under EF21.
        root = facts.model_dim**0.5
        shares = [min(1.0, float(f"{factor / root:.3g}")) for factor in (2, 0.5, 1, 4, 10)]
        sparse = [{"name": "stc", "fraction": share} for share in shares]
        codecs = Choice(*sparse, {"name": "eden", "bits": 2})
        return {**super().search_space(facts), "codec": codecs, "alpha": Range(0.1, 1.0, start=0.7)}

    def sender(self, setup: Setup) -> Nodes:
        return Nodes(self, setup)

    def receiver(self, setup: Setup) -> Agent:
        return Agent(self, setup)
