"""What the methods around a compressor share: the compressor, and the downlink's options."""

import dataclasses
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any, ClassVar, Literal

from compressors import conformance
from compressors.base import DataCompressor, Facts, GradientCompressor
from compressors.errors import OptionError
from compressors.methods.base import Setup, Task
from compressors.methods.downlink import Anchored, Changes, Channel, CodedLink, CodedModel
from compressors.methods.method import CODEC_WORDS, Method, Words, plural, spelled
from compressors.options import Count
from compressors.registry import build, is_builtin
from compressors.spaces import Choice, Range, SearchFacts, Space
from compressors.stateful import StatefulCompressor

_DOWNLINK_OPTIONS = ("downlink", "downlink_every", "downlink_form", "anchor_every", "anchor")


@dataclass(frozen=True)
class CompressorMethod(Method):
    """A method around a compressor, with the options of the downlink.

    Args:
        downlink: A gradient compressor with no state that codes the model, as a name or as `{name:
            eden, bits: 4}`. With none, the model goes as float32.
        downlink_every: Rounds between two models. In between, nodes use the last.
        downlink_form: What is coded: the model, its difference from an anchor, or its changes since
            the last broadcast.
        anchor_every: Broadcasts between two anchors.
        anchor: The anchors' compressor, if it is not `downlink`.
    """

    downlink: dict[str, Any] | str | None = None
    downlink_every: Count = 1
    downlink_form: Literal["model", "anchor", "changes"] = "model"
    anchor_every: Count = 10
    anchor: dict[str, Any] | str | None = None

    codec_options: ClassVar[tuple[str, ...]] = ("downlink", "anchor")
    words: ClassVar[Words] = {
        **CODEC_WORDS,
        "downlink": lambda codec: f"downlink coded by {spelled(codec)}",
        "downlink_every": lambda n: f"a broadcast every {plural(n, 'round')}" * (n > 1),
    }

    def __post_init__(self) -> None:
        if self.downlink is None and self.downlink_form != "model":
            raise OptionError(
                f"`downlink_form: {self.downlink_form}` needs a compressor, "
                "as in `downlink: {name: eden, bits: 4}`"
            )

    @classmethod
    def search_space(cls, facts: SearchFacts) -> Space:
        if not facts.costs_downlink or facts.no_downlink or facts.fitted:
            return {}

        def hears(chosen: Mapping[str, Any]) -> bool:
            return cls.nodes_train or chosen["select"] not in ("none", "random")

        codes = Choice(*({"name": "eden", "bits": bits} for bits in (4, 4, 2, 6)))
        periods = Range(1, 8, start=1) if cls.nodes_train else Range(1, 300, start=30)
        return {
            "downlink": lambda chosen: codes if hears(chosen) else None,
            "downlink_every": lambda chosen: periods if hears(chosen) else None,
        }

    def unused(self) -> dict[str, str]:
        if not self.needs_downlink:
            return dict.fromkeys(_DOWNLINK_OPTIONS, "`select: loss`")
        anchors = ("anchor", "anchor_every") if self.downlink_form != "anchor" else ()
        return dict.fromkeys(anchors, "`downlink_form: anchor`")

    def check(self, task: Task) -> Iterator[str]:
        require_stateless(partial(self.create_compressor, task.facts), task.sample_shape)
        for key in ("downlink", "anchor"):
            if key not in self.codecs:
                continue
            coder = self._create_downlink(key, task.facts)
            if not isinstance(coder, GradientCompressor) or isinstance(coder, StatefulCompressor):
                raise OptionError(
                    f"{key}: {self.codecs[key].name} cannot code a model. "
                    "Name a gradient compressor with no state, such as eden."
                )
            require_stateless(partial(self._create_downlink, key, task.facts), task.sample_shape)
        yield from ()

    def create_compressor(self, facts: Facts, **changes: Any) -> Any:
        return build(self.component.factory, facts, self.component.arguments() | changes)

    def _create_downlink(self, key: str, facts: Facts) -> Any:
        # Coding the change from what nodes hold is error feedback.
        facts = dataclasses.replace(facts, memory=self.downlink_form == "changes")
        return self.create_codec(key if key in self.codecs else "downlink", facts)

    def channel(self, setup: Setup) -> Channel:
        def link(key: str) -> CodedLink:
            return CodedLink(partial(self._create_downlink, key, setup.facts), key, setup)

        forms: dict[str, Callable[[], CodedModel]] = {
            "model": lambda: CodedModel(link("downlink")),
            "anchor": lambda: Anchored(link("downlink"), link("anchor"), self.anchor_every),
            "changes": lambda: Changes(link("downlink"), setup.learner.weights.cpu().numpy()),
        }
        form = forms[self.downlink_form]() if self.downlink else None
        return Channel(setup, form, self.downlink_every)

    def vectors_kept(self) -> tuple[int, int]:
        return 0, 3 * bool(self.codecs)

    @property
    def _has_exact_downlink(self) -> bool:
        return not self.downlink and self.downlink_every == 1


def require_stateless(create: Callable[[], Any], sample_shape: tuple[int, ...]) -> None:
    """A user's compressor that kept anything on itself would pass it to the agent for free."""
    compressor = create()
    if not is_builtin(type(compressor)):
        shape: tuple[int, ...] = (16, 16) if getattr(compressor, "per_tensor", False) else (256,)
        if isinstance(compressor, DataCompressor):
            shape = (4, *sample_shape)
        conformance.require_stateless(create, conformance.example(compressor, shape))
