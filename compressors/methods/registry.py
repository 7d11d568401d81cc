"""Every name that a suite can give as a method: the methods, and the compressors in theirs."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, TypeVar, get_args

from compressors.base import DataCompressor, GradientCompressor
from compressors.data.features import Features
from compressors.errors import OptionError
from compressors.methods.data import DataMethod, FeatureMethod
from compressors.methods.gradient import GradientMethod
from compressors.methods.method import Delivery, Method
from compressors.options import REQUIRED, Component, Option, check_options, options_of
from compressors.registry import REGISTRY, enter, is_builtin
from compressors.spaces import NO_MEMORY, Choice, Range, SearchFacts, Space
from compressors.stateful import StatefulCompressor

M = TypeVar("M", bound=type[Method])

METHODS: dict[str, type[Method]] = {}
_WRAPPERS: dict[type, type[Method]] = {
    Features: FeatureMethod,
    GradientCompressor: GradientMethod,
    DataCompressor: DataMethod,
}


def register_method(name: str) -> Callable[[M], M]:
    """Makes a `Method` available to suites, as in `@register_method("vote")`.

    The class becomes a frozen dataclass, whose fields are the options that a suite can set.

    Args:
        name: What suites call it. It replaces any method of that name, as `register` does.

    Returns:
        A decorator for a subclass of `Method`.

    Raises:
        TypeError: If the name is missing, or the class is no `Method`, lacks one of its halves,
            or declares something wrong.
    """
    if not isinstance(name, str) or not name:
        raise TypeError('register_method needs a name, as in @daqubench.register_method("vote")')

    def add(cls: M) -> M:
        if not isinstance(cls, type) or not issubclass(cls, Method):
            raise TypeError(f"method {name!r} must subclass Method. For a compressor use register.")
        lacking = " and ".join(sorted(cls.__abstractmethods__))
        if lacking:
            raise TypeError(f"method {name!r} must define {lacking}")
        if "__dataclass_fields__" not in vars(cls):
            dataclass(frozen=True)(cls)
        _require_sound(name, cls)
        enter(METHODS, name, cls)
        return cls

    return add


def _require_sound(name: str, cls: type[Method]) -> None:
    for key, field in cls.__dataclass_fields__.items():
        is_own = key in options_of(cls) and field is not Method.__dataclass_fields__.get(key)
        is_own &= key != "senders" and not is_builtin(cls)
        if is_own and (hasattr(Method, key) or key in ("component", "codecs")):
            raise TypeError(
                f"method {name!r} has an option {key!r}, and Method has that name. To declare "
                "it, leave out the annotation. Otherwise rename the option, or use Method's."
            )
    for key, valid in ("delivers", get_args(Delivery)), ("codec_options", tuple(options_of(cls))):
        declared = getattr(cls, key)
        if isinstance(declared, str) or not set(declared) <= set(valid) or not cls.delivers:
            raise TypeError(f"method {name!r}: {key} is {declared!r}. Give a tuple from {valid}.")


@dataclass(frozen=True)
class MethodType:
    """A registered class, with the `Method` that runs it: itself, or a compressor's wrapper."""

    name: str
    cls: Any

    @property
    def method(self) -> type[Method]:
        wrappers = (method for kind, method in _WRAPPERS.items() if issubclass(self.cls, kind))
        return next(wrappers, self.cls)

    @property
    def options(self) -> dict[str, Option]:
        return options_of(self.method) | options_of(self.cls)

    @property
    def defaults(self) -> dict[str, Any]:
        usual = {key: option.default for key, option in self.options.items()}
        return {k: v for k, v in usual.items() if v is not REQUIRED} | _preferred(self.cls)

    def search_space(self, facts: SearchFacts) -> Space:
        """The compressor's word wins over its method's."""
        own = self.cls.search_space(facts)
        if not isinstance(own, Mapping):
            raise OptionError('search_space must return a dict, such as {"levels": Range(2, 16)}')
        if issubclass(self.cls, StatefulCompressor):
            own = {**own, **NO_MEMORY}
        return {**self.method.search_space(facts), **self._downlink_space(facts), **own}

    def _downlink_space(self, facts: SearchFacts) -> Space:
        method = self.method
        has_model = "gradient" in method.delivers and not (facts.fitted or method.one_message)
        may_listen = method.needs_downlink is not False  # On the class it may be a property.
        if facts.no_downlink or not (has_model and facts.costs_downlink and may_listen):
            return {}

        def hears(chosen: Mapping[str, Any]) -> bool:
            return method.nodes_train or chosen.get("select", "none") not in ("none", "random")

        codes = Choice(*({"name": "eden", "bits": bits} for bits in (4, 4, 2, 6)))
        periods = Range(1, 8, start=1) if method.nodes_train else Range(1, 300, start=30)
        return {
            "downlink": lambda chosen: codes if hears(chosen) else None,
            "downlink_every": lambda chosen: periods if hears(chosen) else None,
        }

    def create(self, options: Mapping[str, Any]) -> Method:
        """A key that a compressor has is the compressor's, and any other its method's."""
        own = {key: value for key, value in options.items() if key in options_of(self.cls)}
        rest = {key: value for key, value in options.items() if key not in own}
        component = Component(self.name, self.cls, check_options(self.cls, own))
        given = component.arguments() if self.method is self.cls else _preferred(self.cls) | rest
        return self.method(**given).bound(component)


def _preferred(cls: type) -> dict[str, Any]:
    return dict(getattr(cls, "defaults", {}))


def methods() -> dict[str, MethodType]:
    """By name. What a user has registered wins over what is built in."""
    found = sorted([*REGISTRY.items(), *METHODS.items()], key=lambda item: not is_builtin(item[1]))
    return {name: MethodType(name, cls) for name, cls in found}
