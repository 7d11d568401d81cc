"""The round in which a node sends an update: local work, then memory, then the compressor.

The payload is [buffers] compressed update.
"""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, Literal, NamedTuple

import torch

from compressors.base import Facts
from compressors.coding.framing import Reader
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
    add_weighted,
    prefixed,
    under,
)
from compressors.methods.buffers import BufferExchange, SentBuffers
from compressors.methods.calls import Tensorwise, measure
from compressors.methods.local_work import LocalEpochs, LocalSteps, NodeMomentum
from compressors.methods.memory import EF21, Diana, ErrorFeedback, NoMemory, OwnMemory
from compressors.methods.method import Theory, Words, plural, spelled
from compressors.methods.wrapper import CompressorMethod
from compressors.options import Count, Fraction, Positive
from compressors.spaces import Choice, Range, SearchFacts, Space
from compressors.stateful import StatefulCompressor


@dataclass(frozen=True)
class GradientMethod(CompressorMethod):
    """The method around any gradient compressor.

    Args:
        memory: What a node keeps from message to message. A compressor may have another default.
        momentum_at: `node` applies momentum and weight decay before compression.
        local_steps: Plain SGD steps on the node's batches. It sends the sum of their gradients.
        local_epochs: Passes of plain SGD over the node's whole shard, at `train.lr`. It sends the
            change of the model. This excludes `local_steps`.
        agent_lr: The step size of the agent's optimizer: by default `train.lr`, and under
            `local_epochs` 1, or 0.01 for Adam.
        alpha: The rate of `memory: diana`, best near 1/(1 + the compressor's distortion).
    """

    memory: Literal["none", "node", "shared", "ef21", "diana"] = "none"
    momentum_at: Literal["agent", "node"] = "agent"
    local_steps: Count = 1
    local_epochs: Count | None = None
    agent_lr: Positive | None = None
    alpha: Fraction = 0.1

    kind: ClassVar[str] = "gradient"
    nodes_train: ClassVar[bool] = True
    sends_statistics: ClassVar[bool] = True
    shows_samples: ClassVar[bool] = False
    words: ClassVar[Words] = {
        **CompressorMethod.words,
        "memory": {
            "none": "",
            "node": "error memory at each node",
            "shared": "one error memory for all nodes",
            "ef21": "EF21 memory",
            "diana": "DIANA memory",
        },
        "momentum_at": {"agent": "", "node": "momentum at the nodes"},
        "local_steps": lambda n: plural(n, "local step") * (n > 1),
        "local_epochs": lambda n: plural(n, "local epoch"),
        "agent_lr": lambda step: f"agent's step {spelled(step)}",
    }

    def sender(self, setup: Setup) -> Sender:
        return GradientSender(self, setup)

    def receiver(self, setup: Setup) -> Receiver:
        return GradientReceiver(self, setup)

    @classmethod
    def search_space(cls, facts: SearchFacts) -> Space:
        def memory(chosen: Mapping[str, Any]) -> Choice:
            usual = chosen["memory"]
            other = "node" if usual == "none" else "none"
            return Choice(usual, usual, other, *["shared"] * facts.idealized)

        return {
            "memory": memory,
            "local_epochs": lambda chosen: Range(1, 20, 5) if chosen["local_epochs"] else None,
            "local_steps": lambda chosen: None if chosen["local_epochs"] else Range(1, 24, 10),
            **super().search_space(facts),
        }

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.local_epochs and self.local_steps > 1:
            raise OptionError("set local_steps or local_epochs, not both")

    def unused(self) -> dict[str, str]:
        return super().unused() | ({} if self.memory == "diana" else {"alpha": "`memory: diana`"})

    def check(self, task: Task) -> Iterator[str]:
        if isinstance(compressor := self.create_compressor(task.facts), StatefulCompressor):
            if self.memory != "none":
                raise OptionError("a stateful compressor is its own memory. Set `memory: none`.")
            if compressor.per_tensor:
                raise OptionError(
                    "a stateful compressor gets the flat gradient. Remove `per_tensor`."
                )
        yield from super().check(task)

    @property
    def takes_whole_shards(self) -> bool:
        return bool(self.local_epochs)

    @property
    def idealized(self) -> bool:
        return self.memory == "shared"

    @property
    def has_error_feedback(self) -> bool:
        return self.memory not in ("none", "diana")

    def train_defaults(self, given: Mapping[str, Any]) -> dict[str, Any]:
        """FedAvg is plain SGD on both sides, unless the suite asks for more."""
        if not self.local_epochs:
            return {}
        is_sgd = given.get("optimizer", "sgd") == "sgd"
        return {"weight_decay": 0.0, **({"momentum": 0.0} if is_sgd else {})}

    def agent_rate(self) -> float | None:
        return self.agent_lr

    def samples_a_visit(self, batch: int, shard: float) -> float:
        return self.local_epochs * shard if self.local_epochs else self.local_steps * batch

    def vectors_kept(self) -> tuple[int, int]:
        at_agent = super().vectors_kept()[1] + {"ef21": 1, "diana": 2}.get(self.memory, 0)
        return (self.memory != "none") + (self.momentum_at == "node"), at_agent

    def theory(self, facts: Facts, constants: Any) -> Theory:
        is_plain = self.local_steps == 1 and not (self.local_epochs or self.agent_lr)
        is_plain &= self._has_exact_downlink and self.memory not in ("ef21", "diana")
        return Theory(constants.noise, covered=is_plain and self.name == "sgd")


class _GradientHalf:
    """The parts that the two halves must agree on."""

    def __init__(self, method: GradientMethod, setup: Setup) -> None:
        self.method, self.setup, self._learner = method, setup, setup.learner
        compressor = method.create_compressor(setup.facts)
        self._work = LocalSteps(setup, method.local_steps)
        if method.local_epochs:
            self._work = LocalEpochs(setup, method.local_epochs)
        at_node = ["clip_norm", "weight_decay", "momentum"] if method.momentum_at == "node" else []
        self._momentum = NodeMomentum(setup, frozenset(at_node) - self._work.applies)
        self._codec = codec = Tensorwise(compressor, setup.learner.shapes)
        self._memory: StatefulCompressor = {
            "none": NoMemory(codec),
            "node": ErrorFeedback(codec),
            "shared": ErrorFeedback(codec),
            "ef21": EF21(codec),
            "diana": Diana(codec, method.alpha),
        }[method.memory]
        if isinstance(compressor, StatefulCompressor):
            self._memory = OwnMemory(compressor)
        self._buffers = BufferExchange(setup.learner)


class GradientSender(_GradientHalf, Sender):
    def send(self, visit: Visit, shard: Shard, downlink: Downlink, state: State) -> Message:
        message, seed = Message(b""), visit.seed_for("compress")
        self._learner.adopt(downlink)
        self._codec.warm = downlink
        self._buffers.begin(visit)
        update = self._work.update(visit, shard, message)
        self._momentum.apply(update, downlink, state)
        if visit.measured:
            message.measures = self._measure(update, seed)
        message.payload = self._buffers.encode(visit) + self._memory.encode(update, seed, state)
        return message

    def _measure(self, update: torch.Tensor, seed: int) -> dict[str, float]:
        """Of the compressor alone, as on a node's first message."""
        if isinstance(memory := self._memory, OwnMemory):
            return measure(
                update,
                lambda: memory.encode(update, seed, {}),
                lambda payload: memory.decode(payload, update.shape, seed, {}),
            )
        return measure(
            update,
            lambda: self._codec.encode(update, seed),
            lambda payload: self._codec.decode(payload, seed),
        )


class GradientContent(NamedTuple):
    update: torch.Tensor
    buffers: SentBuffers
    warm_start: State


class GradientReceiver(_GradientHalf, Receiver[GradientContent]):
    def __init__(self, method: GradientMethod, setup: Setup) -> None:
        super().__init__(method, setup)
        self.done_at_nodes = self._work.applies | self._momentum.applies
        self._shares = setup.shard_sizes / setup.shard_sizes.sum()
        self._mirrors: dict[int, State] = defaultdict(dict)
        self._pooled: State = {}

    def broadcast(self, visit: Visit) -> Downlink:
        return self._learner.share() | self._codec.warm

    def decode(self, visit: Visit, payload: bytes) -> Decoded[GradientContent]:
        reader, seed = Reader(payload), visit.seed_for("compress")
        buffers, body = self._buffers.decode(visit, reader), reader.rest()
        shape, mirror = self._learner.weights.shape, self._mirrors[visit.node]
        update = self._memory.decode(body, shape, seed, mirror)
        if not mirror:
            del self._mirrors[visit.node]
        parts = self._codec.parts(body)
        parts["batchnorm"] = len(payload) - len(body)
        content = GradientContent(update, buffers, self._codec.next_warm_start(body, seed))
        return Decoded(visit, content, parts)

    def step(self, visits: Sequence[Visit], messages: Iterable[Decoded[GradientContent]]) -> Step:
        mean, samples = None, sum(visit.size for visit in visits)
        for message in messages:
            visit, (update, buffers, self._codec.warm) = message.visit, message.content
            self._buffers.absorb(visit, buffers)
            self._memory.absorb(update, float(self._shares[visit.node]), self._pooled)
            mean = add_weighted(mean, update, visit.size / samples)
        assert mean is not None
        self._buffers.end_round()
        return Step(self._memory.estimate(mean, self._pooled).to(self._learner.weights.device))

    def before_evaluation(self) -> None:
        self._buffers.before_evaluation()

    def state(self) -> State:
        state = self._buffers.state() | self._codec.warm | prefixed("pooled", self._pooled)
        for node, mirror in self._mirrors.items():
            state |= prefixed(f"mirror/{node}", mirror)
        return state

    def restore(self, state: State) -> None:
        self._buffers.restore(state)
        self._codec.warm = {key: value for key, value in state.items() if key.startswith("warm")}
        self._pooled = under("pooled", state)
        for name, array in under("mirror", state).items():
            node, _, key = name.partition("/")
            self._mirrors[int(node)][key] = array
