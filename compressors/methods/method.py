"""A method: its options, its two halves, what it declares of itself, and its words."""

import dataclasses
import json
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, ClassVar, Literal, NamedTuple, Self

from compressors.base import Facts
from compressors.methods.base import Decoded, Message, Receiver, Sender, Setup, Task, Visit
from compressors.methods.downlink import Channel
from compressors.options import Component
from compressors.registry import build, named_compressor
from compressors.spaces import SearchFacts, Space

Delivery = Literal["gradient", "samples", "model"]
#: By option: a phrase for each value, or a function that makes one. An empty phrase is left out.
Words = Mapping[str, Mapping[Any, str] | Callable[[Any], str]]


class Theory(NamedTuple):
    noise: float  # a bound on that of the method's gradient
    covered: bool = False  # whether the theorems' bounds hold for it
    has_threshold: bool = False  # whether it selects as the thresholding theorem does


@dataclass(frozen=True)
class Method(ABC):
    """A whole protocol between the nodes and the agent. Its annotated fields are its options.

    Write `sender` and `receiver`, declare what differs from the defaults below, and decorate the
    class with `register_method`. The harness knows a method by these declarations alone.
    """

    #: What the nodes send, in a word, for the tables' column `kind`.
    kind: ClassVar[str] = "summary"
    #: What the agent's half gives the model, best first: a `Step.gradient` for the optimizer,
    #: `Step.rows` to fit it to, or `Receiver.models` outright.
    delivers: ClassVar[tuple[Delivery, ...]] = ("gradient",)
    #: Whether each node sends once, from its whole shard, and hears nothing.
    one_message: ClassVar[bool] = False
    #: Whether nodes compute gradients and send what they have learnt.
    nodes_train: ClassVar[bool] = False
    #: Whether such nodes also send BatchNorm's statistics. If not, models with them are refused.
    sends_statistics: ClassVar[bool] = False
    #: Whether the agent sees samples, or something close to them.
    shows_samples: ClassVar[bool] = True
    #: The model that it builds in place of the suite's, unless that has a frozen backbone.
    own_model: ClassVar[str | None] = None
    #: Whether it works only on a frozen backbone's output.
    needs_features: ClassVar[bool] = False
    #: The options that name a compressor.
    codec_options: ClassVar[tuple[str, ...]] = ()
    #: What `bytes_held` are, with the option that would shrink them.
    held_as: ClassVar[str] = "what the agent keeps of the messages"
    #: How to say its settings.
    words: ClassVar[Words] = {}
    #: Raise it when a built-in method gives other numbers, so that its stored trials run again.
    revision: ClassVar[int] = 1

    if TYPE_CHECKING:  # `bound` sets these. They are no options.
        component: ClassVar[Component]  # the class that the suite named, with its own options
        codecs: ClassVar[dict[str, Component]]  # the compressors that `codec_options` name

    @abstractmethod
    def sender(self, setup: Setup) -> Sender:
        """The nodes' half, as in `MyNodes(self, setup)`."""

    @abstractmethod
    def receiver(self, setup: Setup) -> Receiver:
        """The agent's half, as in `MyAgent(self, setup)`."""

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
        yield from ()

    def unused(self) -> Mapping[str, str]:
        """Options that do nothing under the others, each with the setting that would wake it."""
        return {}

    @property
    def needs_downlink(self) -> bool:
        """Whether nodes must hear from the agent."""
        return not self.one_message

    @property
    def node_work(self) -> Literal["none", "forward", "backward"]:
        """The most that a node does with the model."""
        return "backward" if self.nodes_train else "none"

    @property
    def nodes_normalize(self) -> bool:
        """Whether nodes need the normalization constants."""
        return True

    @property
    def takes_features(self) -> bool:
        """Whether the shards give it a frozen backbone's output, if the model has one."""
        return self.needs_features

    @property
    def takes_whole_shards(self) -> bool:
        """Whether a visit covers the node's shard, and not one batch."""
        return self.one_message

    @property
    def idealized(self) -> bool:
        """Whether all nodes share one state, as no real fleet could."""
        return False

    @property
    def has_error_feedback(self) -> bool:
        """Whether what its compressor leaves out is sent later."""
        return False

    # The rest is between the harness and the built-in methods.

    def bound(self, component: Component) -> Self:
        """Resolves compressors' names on the driver, so that a plugin's class travels with it."""
        settings = component.settings() | self.method_options()
        keys = (*self.codec_options, *getattr(self, "link_options", ()))
        given = {key: settings[key] for key in keys if settings[key]}
        codecs = {key: named_compressor(key, value) for key, value in given.items()}
        vars(self).update(component=component, codecs=codecs, links=codecs)
        return self

    def suited_to(self, is_fitted: bool) -> Self:
        """Itself, with the options that follow from the model."""
        return self

    def replace(self, **options: Any) -> Self:
        return dataclasses.replace(self, **options).bound(self.component)

    @property
    def name(self) -> str:
        return self.component.name

    @property
    def nodes_compute(self) -> bool:
        return self.node_work != "none" or self.takes_features

    def method_options(self) -> dict[str, Any]:
        return dataclasses.asdict(self)

    def settings(self) -> dict[str, Any]:
        return self.component.settings() | self.method_options()

    def create_codec(self, key: str, facts: Facts) -> Any:
        return build(self.codecs[key].factory, facts, self.codecs[key].arguments())

    create_link = create_codec

    def channel(self, setup: Setup) -> Channel:
        return Channel(setup)

    def cut(self, message: Message) -> Message:
        """The message as it goes on the air."""
        return message

    def receive(self, receiver: Receiver, visit: Visit, message: Message) -> Decoded:
        """What the agent reads of a message that went on the air."""
        return receiver.decode(visit, message.payload)

    def train_defaults(self, given: Mapping[str, Any]) -> dict[str, Any]:
        """The `train` keys that it has where the suite gives none."""
        return {}

    def agent_rate(self) -> float | None:
        """The agent's step size, if that is not `train.lr`."""
        return None

    def most_senders(self) -> int | None:
        """How many nodes a one-message method hears, if not all."""
        return None

    def samples_a_visit(self, batch: int, shard: float) -> float:
        """How many pass through the model, or the method's own arithmetic."""
        return shard if self.takes_whole_shards else batch

    def vectors_kept(self) -> tuple[int, int]:
        """How many of the model's size a node remembers, and the agent beyond its optimizer's."""
        return 0, 0

    def bytes_held(self, task: Task) -> float:
        """What the agent keeps of all messages."""
        return 0.0

    def node_bytes(self, task: Task, batch: int) -> int:
        """What a node needs beside its shard and the model: a batch as floats, and its code."""
        return 2 * 4 * task.facts.data_dim * batch

    def theory(self, facts: Facts, constants: Any) -> Theory:
        """What the paper's theorems say of it on a synthetic problem with those constants."""
        return Theory(constants.noise)


def phrase(words: Words, key: str, value: Any) -> str:
    """One setting in plain words. Options that `words` lacks are spelt out by name."""
    try:
        say = words[key]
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
    return value if isinstance(value, str) else json.dumps(value, default=str)


def plural(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


#: The options that compressors have in common.
CODEC_WORDS: Words = {
    "levels": lambda n: plural(n, "level"),
    "bits": lambda n: f"{plural(n, 'bit')} a value",
    "fraction": lambda share: f"{spelled(100 * share)}% of the coordinates",
    "resolution": lambda share: f"{spelled(100 * share)}% resolution",
    "budget": lambda n: f"{plural(n, 'bit')} a message",
    "rounding": lambda name: {"nearest": "rounding to the nearest", "floor": "rounding down"}.get(
        name, f"{name} rounding"
    ),
    "coder": lambda name: f"{name} coder",
    "codec": lambda codec: f"coded by {spelled(codec)}",
}
