"""One registry for gradient and data compressors."""

import inspect
from collections.abc import Callable, Mapping
from typing import Any, TypeVar

from compressors.base import Compressor, DataCompressor, Facts, GradientCompressor
from compressors.errors import OptionError
from compressors.options import Component, check_options, unknown

C = TypeVar("C", bound=type[Compressor])

REGISTRY: dict[str, type[Compressor]] = {}
BUILTIN_NAMES: set[str] = set()  # of compressors and of methods


def is_builtin(cls: Any) -> bool:
    return cls.__module__.startswith("compressors.")


def replaces_builtin(component: Component) -> bool:
    return component.name in BUILTIN_NAMES and not is_builtin(component.factory)


def enter(table: dict[str, Any], name: str, cls: type) -> None:
    table[name] = cls
    if is_builtin(cls):
        BUILTIN_NAMES.add(name)


def register(name: str) -> Callable[[C], C]:
    """Makes a compressor available as a method, as in `@register("half")`.

    It replaces any of that name. If that is a built-in, runs say so and labels show it.

    Args:
        name: What suites call it.

    Returns:
        A decorator for a subclass of `GradientCompressor` or `DataCompressor`.

    Raises:
        TypeError: If the name is missing, or the class is no compressor.
    """
    if not isinstance(name, str):
        raise TypeError('register needs a name, as in @compressors.register("half")')

    def add(cls: C) -> C:
        if not issubclass(cls, GradientCompressor | DataCompressor):
            raise TypeError(f"{cls.__name__} must subclass GradientCompressor or DataCompressor")
        enter(REGISTRY, name, cls)
        return cls

    return add


def names() -> list[str]:
    """The names of all registered compressors, in order."""
    return sorted(REGISTRY)


def create(name: str, *, facts: Facts | None = None, **options: Any) -> Compressor:
    """Builds a compressor.

    Args:
        name: Its registered name.
        facts: The sizes of the run. Only options such as `levels="theory"` need them.
        **options: Its options, as a suite would give them.

    Returns:
        An object with `encode` and `decode`.

    Raises:
        OptionError: For an unknown name, or a wrong or missing option.
    """
    if name not in REGISTRY:
        raise OptionError(unknown("compressor", name, REGISTRY))
    return build(REGISTRY[name], facts, options)


def build(cls: Callable[..., Any], facts: Facts | None, options: dict[str, Any]) -> Any:
    checked = check_options(cls, options)
    if "facts" in inspect.signature(cls).parameters:
        checked["facts"] = facts
    return cls(**checked)


def named_compressor(key: str, given: Mapping[str, Any] | str) -> Component:
    """From an option's value, such as `eden` or `{name: eden, bits: 4}`."""
    options = {"name": given} if isinstance(given, str) else dict(given)
    name = options.pop("name", None)
    try:
        if not isinstance(name, str) or name not in REGISTRY:
            raise OptionError(unknown("compressor", name, REGISTRY))
        return Component(name, REGISTRY[name], check_options(REGISTRY[name], options))
    except OptionError as error:
        raise OptionError(f"{key}: {error}") from None
