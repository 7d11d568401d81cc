"""A method: its options, its two halves, what it declares of itself, and its words."""

import dataclasses
import json
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Annotated, Any, ClassVar, Literal, NamedTuple, Self

import numpy as np
from annotated_types import Ge, Lt

from compressors import conformance
from compressors.base import Facts, GradientCompressor
from compressors.calls import VectorCodec
from compressors.errors import OptionError
from compressors.methods.base import Decoded, Message, Receiver, Sender, Setup, Task, Visit
from compressors.methods.packets import UNLIMITED, from_pieces, in_pieces
from compressors.options import Component, Count, options_of
from compressors.registry import build, is_builtin, named_compressor, replaces_builtin
from compressors.spaces import SearchFacts, Space
from compressors.stateful import StatefulCompressor

DOWNLINK_OPTIONS = ("downlink", "downlink_every", "downlink_form", "anchor_every", "anchor")

Delivery = Literal["gradient", "samples", "model"]
#: By option: a phrase for each value, or a function that makes one. An empty phrase is left out.
Words = Mapping[str, Mapping[Any, str] | Callable[[Any], str]]


class Theory(NamedTuple):
    noise: float  # a bound on that of the method's gradient
    covered: bool = False  # whether the theorems' bounds hold for it
    has_threshold: bool = False  # whether it selects as the thresholding theorem does


@dataclass(frozen=True, kw_only=True)
class Method(ABC):
    """A whole protocol between the nodes and the agent. Its annotated fields are its options.

    Write `sender` and `receiver`, declare what differs from the defaults below, and decorate the
    class with `register_method`. The harness knows a method by these declarations alone. A
    method of one message has the option `senders`, and any other has those of the downlink. All
    have those of packets, but for methods whose nodes train in many rounds.

    Args:
        senders: How many nodes take part, if not all.
        packet_bytes: The room in a packet, if messages are cut into packets.
        packet_loss: The share of packets that never arrive. Their bits count. Nodes that need a
            downlink send until they are heard, so they lose none.
        downlink: A gradient compressor with no state, as a name or as `{name: eden, bits: 4}`. It
            codes the model, and any other float32 vector of its size. With none, they go whole.
        downlink_every: Rounds between two models. In between, nodes use the last.
        downlink_form: What is coded: the model, its difference from an anchor, or its changes since
            the last broadcast.
        anchor_every: Broadcasts between two anchors.
        anchor: The anchors' compressor, if it is not `downlink`.
    """

    senders: Count | None = None
    packet_bytes: Annotated[int, Ge(5)] | None = None  # Less leaves no room beside a checksum.
    packet_loss: Annotated[float, Ge(0), Lt(1)] = 0.0
    downlink: dict[str, Any] | str | None = None
    downlink_every: Count = 1
    downlink_form: Literal["model", "anchor", "changes"] = "model"
    anchor_every: Count = 10
    anchor: dict[str, Any] | str | None = None

    #: What the nodes send, in a word, for the tables' column `kind`.
    kind: ClassVar[str] = "summary"
    #: What the agent's half gives the model, best first: `"gradient"` (`Step.gradient`, for the
    #: optimizer), `"samples"` (`Step.rows`, to fit it to) or `"model"` (`Receiver.models`).
    delivers: ClassVar[tuple[Delivery, ...]] = ("gradient",)
    #: Whether each node sends once, from its whole shard, and hears nothing.
    one_message: ClassVar[bool] = False
    #: Whether nodes compute gradients and send what they have learnt. BatchNorm's statistics and
    #: any other buffers that training changes then go in front of the payload, and are counted.
    nodes_train: ClassVar[bool] = False
    #: Whether such nodes put the buffers into the payload themselves.
    codes_buffers: ClassVar[bool] = False
    #: Whether the agent sees samples, or something close to them.
    shows_samples: ClassVar[bool] = True
    #: The model that it builds in place of the suite's, unless that has a frozen backbone.
    own_model: ClassVar[str | None] = None
    #: Whether it works only on a frozen backbone's output.
    needs_features: ClassVar[bool] = False
    #: Its options that name a compressor, as `eden` or `{name: eden, bits: 4}` does.
    codec_options: ClassVar[tuple[str, ...]] = ()
    #: What `bytes_held` are, with the option that would shrink them.
    held_as: ClassVar[str] = "what the agent keeps of the messages"
    #: How to say its settings.
    words: ClassVar[Words] = {}
    #: Raise it when a built-in method gives other numbers, so that its stored trials run again.
    revision: ClassVar[int] = 1

    #: Whether nodes need the normalization constants.
    nodes_normalize = True
    #: Whether all nodes share one state, as no real fleet could.
    idealized = False
    #: Whether what its compressor leaves out is sent later.
    has_error_feedback = False
    #: Which of `momentum`, `weight_decay` and `clip_norm` the nodes have applied already.
    done_at_nodes = frozenset[str]()

    if TYPE_CHECKING:  # `bound` and `__init_subclass__` set these.
        component: ClassVar[Component]  # the class that the suite named, with its own options
        codecs: ClassVar[dict[str, Component]]  # the compressors that `codec_options` name
        fields_of_other_kinds: ClassVar[set[str]]  # `options_of` leaves them out

    def __init_subclass__(cls) -> None:
        others = set(DOWNLINK_OPTIONS) if cls.one_message else {"senders"}
        if cls.nodes_train and not cls.one_message:
            others |= {"packet_bytes", "packet_loss"}
        cls.fields_of_other_kinds = others - set(vars(cls))

    @abstractmethod
    def sender(self, setup: Setup) -> Sender:
        """The nodes' half, as in `MyNodes(self, setup)`."""

    @abstractmethod
    def receiver(self, setup: Setup) -> Receiver:
        """The agent's half, as in `MyAgent(self, setup)`."""

    def vector_codec(self, key: str, setup: Setup) -> VectorCodec:
        """The compressor that one of the `codec_options` names, for vectors of the model's size.

        Raises:
            OptionError: If it is no gradient compressor, or keeps a state.
        """
        return VectorCodec(self._vector_compressor(key, setup.facts), setup.learner.shapes)

    @classmethod
    def search_space(cls, facts: SearchFacts) -> Space:
        """What `search` varies, as in `{"keep": Range(2, 16)}`, beside the training settings."""
        return {}

    @classmethod
    def suits(cls, facts: SearchFacts) -> bool:
        """Whether some setting of it could take part in such a search."""
        if facts.fitted and "samples" not in cls.delivers and not cls.own_model:
            return False
        return not (facts.no_downlink and cls.nodes_train and not cls.one_message)

    def check(self, task: Task) -> Iterator[str]:
        """Yields warnings before the run.

        Raises:
            OptionError: If its settings do not suit the task.
        """
        if self.component.factory is not type(self):
            _require_stateless(partial(self.create_compressor, task.facts), task)
        for key in self.codecs:
            create = self._vector_compressor if key in DOWNLINK_OPTIONS else self.create_codec
            _require_stateless(partial(create, key, task.facts), task)
        for name in self.replaced:
            yield f"a plugin replaces the built-in {name}."
        holders = (task.shard_sizes > 0).sum()
        if self.one_message and (self.senders or 0) > holders:
            yield f"senders is {self.senders:,}, and only {holders:,} nodes hold data."

    def unused(self) -> dict[str, str]:
        """Options that do nothing under the others, each with the setting that would wake it."""
        idle = {}
        if not self.needs_downlink:
            idle = dict.fromkeys(DOWNLINK_OPTIONS, "nodes that hear, as under `select: loss`")
        elif self.downlink_form != "anchor":
            idle = dict.fromkeys(("anchor", "anchor_every"), "`downlink_form: anchor`")
        return {key: how for key, how in idle.items() if key not in self.fields_of_other_kinds}

    @property
    def needs_downlink(self) -> bool:
        """Whether nodes must hear from the agent."""
        return not self.one_message

    @property
    def node_work(self) -> Literal["none", "forward", "backward"]:
        """The most that a node does with the model."""
        return "backward" if self.nodes_train else "none"

    @property
    def takes_features(self) -> bool:
        """Whether the shards give it a frozen backbone's output, if the model has one."""
        return self.needs_features

    @property
    def takes_whole_shards(self) -> bool:
        """Whether a visit covers the node's shard, and not one batch."""
        return self.one_message

    # The rest is between the harness and the built-in methods.

    def bound(self, component: Component) -> Self:
        """Resolves compressors' names on the driver, so that a plugin's class travels with it."""
        if self.downlink is None and self.downlink_form != "model":
            raise OptionError("downlink_form needs a compressor, as in `downlink: eden`")
        settings = component.settings() | dataclasses.asdict(self)
        keys = ("downlink", "anchor", *self.codec_options)
        codecs = {key: named_compressor(key, settings[key]) for key in keys if settings[key]}
        vars(self).update(component=component, codecs=codecs)
        return self

    def suited_to(self, is_fitted: bool) -> Self:
        """Itself, with the options that follow from the model."""
        return self

    @property
    def name(self) -> str:
        return self.component.name

    @property
    def shown_name(self) -> str:
        """Its name in a label, which must not pass a plugin off as the built-in of that name."""
        marks = ["plugin" if name == self.name else f"plugin {name}" for name in self.replaced]
        return f"{self.name} ({', '.join(marks)})" if marks else self.name

    @property
    def replaced(self) -> list[str]:
        """The names of the built-ins in whose place it has a plugin."""
        parts = (self.component, *self.codecs.values())
        return list(dict.fromkeys(part.name for part in parts if replaces_builtin(part)))

    @property
    def nodes_compute(self) -> bool:
        return self.node_work != "none" or self.takes_features

    @property
    def has_exact_downlink(self) -> bool:
        return not self.downlink and self.downlink_every == 1

    def method_options(self) -> dict[str, Any]:
        return {k: v for k, v in dataclasses.asdict(self).items() if k in options_of(type(self))}

    def settings(self) -> dict[str, Any]:
        return self.component.settings() | self.method_options()

    def create_compressor(self, facts: Facts, **changes: Any) -> Any:
        """The compressor of a method that wraps one."""
        return build(self.component.factory, facts, self.component.arguments() | changes)

    def create_codec(self, key: str, facts: Facts) -> Any:
        return build(self.codecs[key].factory, facts, self.codecs[key].arguments())

    def _vector_compressor(self, key: str, facts: Facts) -> GradientCompressor:
        if key in DOWNLINK_OPTIONS:  # Coding the change from what nodes hold is error feedback.
            facts = dataclasses.replace(facts, memory=self.downlink_form == "changes")
            key = key if key in self.codecs else "downlink"
        if key not in self.codecs:
            raise OptionError(f"{key!r} names no compressor. List it in `codec_options`.")
        coder = self.create_codec(key, facts)
        if not isinstance(coder, GradientCompressor) or isinstance(coder, StatefulCompressor):
            raise OptionError(f"{key}: name a gradient compressor with no state, such as eden")
        return coder

    def into_packets(self, message: Message) -> Message:
        """The message as it goes on the air."""
        is_cut = self.packet_bytes or (self.packet_loss and not self.needs_downlink)
        if is_cut and message.payload and message.packets is None:
            message.packets = in_pieces(message.payload, self.packet_bytes or UNLIMITED)
            message.payload = b"".join(message.packets)
        return message

    def from_packets(self, receiver: Receiver, visit: Visit, message: Message) -> Decoded:
        """What the agent reads of a message that went on the air."""
        if message.packets is None:
            return receiver.decode(visit, message.payload)
        payload = from_pieces(message.packets)
        decoded = receiver.decode(visit, payload)
        framing = decoded.parts.get("framing", 0) + len(message.payload) - len(payload)
        decoded.parts = {**decoded.parts, "framing": framing}
        decoded.is_lost = not self._arrivals(visit, len(message.packets)).all()
        return decoded

    def _arrivals(self, visit: Visit, packets: int) -> np.ndarray:
        """Whether each of a message's packets arrives."""
        draws = visit.generator("packet loss").random(packets)
        return (draws >= self.packet_loss) | self.needs_downlink

    def train_defaults(self, given: Mapping[str, Any]) -> dict[str, Any]:
        """The `train` keys that it has where the suite gives none."""
        return {}

    def agent_rate(self) -> float | None:
        """The agent's step size, if that is not `train.lr`."""
        return None

    def samples_a_visit(self, batch: int, shard: float) -> float:
        """How many pass through the model, or the method's own arithmetic."""
        return shard if self.takes_whole_shards else batch

    def vectors_kept(self) -> tuple[int, int]:
        """How many of the model's size a node remembers, and the agent beyond its optimizer's."""
        return 0, 3 * bool(self.downlink)

    def bytes_held(self, task: Task) -> float:
        """What the agent keeps of all messages."""
        return 0.0

    def node_bytes(self, task: Task, batch: int) -> int:
        """What a node needs beside its shard and the model: a batch as floats, and its code."""
        return 2 * 4 * task.facts.data_dim * batch

    def theory(self, facts: Facts, constants: Any) -> Theory:
        """What the paper's theorems say of it on a synthetic problem with those constants."""
        return Theory(constants.noise)


def _require_stateless(create: Callable[[], Any], task: Task) -> None:
    """A user's compressor that kept anything on itself would pass it to the agent for free."""
    compressor, shape = create(), (4, *task.sample_shape)
    if isinstance(compressor, GradientCompressor):
        shape = conformance.shapes_for(compressor)[0]
    if not is_builtin(type(compressor)):
        conformance.require_stateless(create, conformance.example(compressor, shape))


def phrase(words: Words, key: str, value: Any) -> str:
    """One setting in plain words. Options that `words` lacks are spelt out by name."""
    try:
        say = {**_SHARED_WORDS, **words}[key]
        return say(value) if callable(say) else say[value]
    except (KeyError, TypeError, ValueError):  # a plugin's option, or its own use of a name
        name = key.replace("_", " ")
        if isinstance(value, bool):
            return name if value else f"no {name}"
        return f"{name} {spelled(value)}"


def spelled(value: Any) -> str:
    if isinstance(value, Mapping):
        options = (phrase(CODEC_WORDS, key, item) for key, item in value.items() if key != "name")
        listed = ", ".join(filter(None, options))
        return f"{value.get('name', '')} ({listed})".strip().removesuffix(" ()")
    if isinstance(value, float):
        return f"{float(f'{value:.3g}'):g}"
    if isinstance(value, str):
        return value
    return json.dumps(value, default=str)


def plural(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


_ROUNDINGS = {"nearest": "rounding to the nearest", "floor": "rounding down"}
#: The options that compressors have in common.
CODEC_WORDS: Words = {
    "levels": lambda n: plural(n, "level"),
    "bits": lambda n: f"{plural(n, 'bit')} a value",
    "fraction": lambda share: f"{spelled(100 * share)}% of the coordinates",
    "resolution": lambda share: f"{spelled(100 * share)}% resolution",
    "budget": lambda n: f"{plural(n, 'bit')} a message",
    "rounding": lambda name: _ROUNDINGS.get(name, f"{name} rounding"),
    "coder": lambda name: f"{name} coder",
}
#: The options that any method may have.
_SHARED_WORDS: Words = {
    "codec": lambda codec: f"coded by {spelled(codec)}",
    "senders": lambda n: f"from {plural(n, 'node')}",
    "packet_bytes": lambda n: f"in packets of {n:,} bytes",
    "packet_loss": lambda share: f"{spelled(100 * share)}% of packets lost",
    "downlink": lambda codec: f"downlink coded by {spelled(codec)}",
    "downlink_every": lambda n: f"a broadcast every {plural(n, 'round')}" * (n > 1),
    "local_steps": lambda n: plural(n, "local step") * (n > 1),
    "local_epochs": lambda n: plural(n, "local epoch"),
    "agent_lr": lambda step: f"agent's step {spelled(step)}",
}
