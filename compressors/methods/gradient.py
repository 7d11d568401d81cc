"""The round in which a node sends an update: local work, then memory, then the compressor."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, Literal

import numpy as np
import torch

from compressors.base import Facts
from compressors.calls import VectorCodec, measure
from compressors.errors import OptionError
from compressors.methods import base
from compressors.methods.base import Decoded, Downlink, Message, Setup, Shard, State, Step, Visit
from compressors.methods.memory import with_memory
from compressors.methods.method import CODEC_WORDS, Theory
from compressors.methods.update import UpdateMethod
from compressors.options import Fraction
from compressors.spaces import Choice, SearchFacts, Space
from compressors.stateful import StatefulCompressor

_OF_THE_OPTIMIZER = frozenset(["clip_norm", "weight_decay", "momentum"])


@dataclass(frozen=True)
class GradientMethod(UpdateMethod):
    """The method around any gradient compressor.

    Args:
        memory: What a node keeps from message to message. A compressor may have another default.
        momentum_at: `node` applies momentum and weight decay before compression.
        alpha: The rate of `memory: diana`, best near 1/(1 + the compressor's distortion).
    """

    memory: Literal["none", "node", "shared", "ef21", "diana"] = "none"
    momentum_at: Literal["agent", "node"] = "agent"
    alpha: Fraction = 0.1

    words = {
        **CODEC_WORDS,
        "memory": {
            "none": "",
            "node": "error memory at each node",
            "shared": "one error memory for all nodes",
            "ef21": "EF21 memory",
            "diana": "DIANA memory",
        },
        "momentum_at": {"agent": "", "node": "momentum at the nodes"},
    }

    def sender(self, setup: Setup) -> base.Sender:
        return GradientSender(self, setup)

    def receiver(self, setup: Setup) -> base.Receiver:
        return GradientReceiver(self, setup)

    @classmethod
    def search_space(cls, facts: SearchFacts) -> Space:
        def memory(chosen: Mapping[str, Any]) -> Choice:
            usual = chosen["memory"]
            other = "node" if usual == "none" else "none"
            return Choice(usual, usual, other, *["shared"] * facts.idealized)

        return {"memory": memory, **super().search_space(facts)}

    def unused(self) -> dict[str, str]:
        return super().unused() | ({} if self.memory == "diana" else {"alpha": "`memory: diana`"})

    def check(self, task: base.Task) -> Iterator[str]:
        compressor = self.create_compressor(task.facts)
        is_stateful = isinstance(compressor, StatefulCompressor)
        if is_stateful and self.memory != "none":
            raise OptionError("a stateful compressor is its own memory. Set `memory: none`.")
        if is_stateful and compressor.per_tensor:
            raise OptionError("a stateful compressor gets the flat gradient. Remove `per_tensor`.")
        yield from super().check(task)

    @property
    def idealized(self) -> bool:  # type: ignore[override]
        return self.memory == "shared"

    @property
    def has_error_feedback(self) -> bool:  # type: ignore[override]
        return self.memory not in ("none", "diana")

    @property
    def done_at_nodes(self) -> frozenset[str]:  # type: ignore[override]
        return _OF_THE_OPTIMIZER if self.momentum_at == "node" else super().done_at_nodes

    def vectors_kept(self) -> tuple[int, int]:
        at_agent = super().vectors_kept()[1] + {"ef21": 1, "diana": 2}.get(self.memory, 0)
        return (self.memory != "none") + (self.momentum_at == "node"), at_agent

    def theory(self, facts: Facts, constants: Any) -> Theory:
        is_plain = self.local_steps == 1 and not (self.local_epochs or self.agent_lr)
        is_plain &= self.has_exact_downlink and self.memory not in ("ef21", "diana")
        return Theory(constants.noise, covered=is_plain and self.name == "sgd")


class _GradientHalf:
    """The parts that the two halves must agree on."""

    def __init__(self, method: GradientMethod, setup: Setup) -> None:
        self.method, self.setup, self._learner = method, setup, setup.learner
        self._codec = VectorCodec(method.create_compressor(setup.facts), setup.learner.shapes)
        self._memory = with_memory(self._codec, method.memory, method.alpha)


class GradientSender(_GradientHalf, base.Sender):
    def send(self, visit: Visit, shard: Shard, downlink: Downlink, state: State) -> Message:
        self._learner.adopt(downlink)
        self._codec.warm = downlink
        update = self.method.train_locally(self.setup, visit, shard)
        if self.method.momentum_at == "node":
            self._apply_momentum(update, downlink, state)
        seed = visit.seed_for("compress")
        measures = self._measure(update, seed) if visit.measured else {}
        return Message(self._memory.encode(update, seed, state), measures=measures)

    def _apply_momentum(self, update: torch.Tensor, downlink: Downlink, state: State) -> None:
        setup, method = self.setup, self.method
        if not method.local_epochs:  # Several local steps have clipped, and epochs have decayed.
            base.clip(update, setup.clip_norm if method.local_steps == 1 else None)
            update.add_(torch.from_numpy(np.array(downlink["weights"])), alpha=setup.weight_decay)
        if "momentum" in state:
            update.add_(torch.from_numpy(state["momentum"]), alpha=setup.momentum)
        state["momentum"] = update.numpy().copy()

    def _measure(self, update: torch.Tensor, seed: int) -> dict[str, float]:
        """The distortion and times of the compressor alone, as on a node's first message."""
        bare = with_memory(self._codec, "none")
        encode = partial(bare.encode, update, seed)
        return measure(update, lambda: encode({}), lambda payload: bare.decode(payload, seed, {}))


class GradientReceiver(_GradientHalf, base.Receiver[tuple[torch.Tensor, State]]):
    """It reads a payload as an update, and the warm start that follows from it."""

    def __init__(self, method: GradientMethod, setup: Setup) -> None:
        super().__init__(method, setup)
        self._shares = (setup.shard_sizes / setup.shard_sizes.sum()).tolist()
        self._mirrors: dict[int, State] = defaultdict(dict)
        self._pooled: State = {}

    def broadcast(self, visit: Visit) -> Downlink:
        return self._learner.lend() | self._codec.warm

    def decode(self, visit: Visit, payload: bytes) -> Decoded:
        seed, mirror = visit.seed_for("compress"), self._mirrors[visit.node]
        update = self._memory.decode(payload, seed, mirror)
        if not mirror:
            del self._mirrors[visit.node]
        warm_start = self._codec.next_warm_start(payload, seed)
        return Decoded(visit, (update, warm_start), self._codec.parts(payload))

    def step(self, visits: Sequence[Visit], messages: Iterable[Decoded]) -> Step:
        mean, samples = None, sum(visit.size for visit in visits)
        for message in messages:
            visit, (update, self._codec.warm) = message.visit, message.content
            self._memory.absorb(update, self._shares[visit.node], self._pooled)
            mean = base.add_weighted(mean, update, visit.size / samples)
        assert mean is not None
        return Step(self._memory.estimate(mean, self._pooled))

    def state(self) -> State:
        state = self._codec.warm | base.prefixed("pooled", self._pooled)
        for node, mirror in self._mirrors.items():
            state |= base.prefixed(f"mirror/{node}", mirror)
        return state

    def restore(self, state: State) -> None:
        self._codec.warm = {key: value for key, value in state.items() if key.startswith("warm")}
        self._pooled = base.under("pooled", state)
        for name, array in base.under("mirror", state).items():
            node, _, key = name.partition("/")
            self._mirrors[int(node)][key] = array
