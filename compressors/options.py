"""Checks users' options against the annotated keyword arguments of a class or function."""

import difflib
import inspect
import types
import typing
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cache, cached_property
from pathlib import Path
from typing import Annotated, Any, Literal

import pydantic
from annotated_types import Ge, Gt, Le

from compressors.errors import OptionError

Count = Annotated[int, Ge(1)]
Positive = Annotated[float, Gt(0)]
NonNegative = Annotated[float, Ge(0)]
Fraction = Annotated[float, Gt(0), Le(1)]

REQUIRED = inspect.Parameter.empty
# The harness passes these itself, so they are no options.
_SUPPLIED = {"facts", "description"}
_PYDANTIC = pydantic.ConfigDict(
    allow_inf_nan=False, arbitrary_types_allowed=True, coerce_numbers_to_str=True
)


def _alternatives(annotation: Any) -> list[Any]:
    """The types that an annotation allows, without their constraints."""
    origin, arguments = typing.get_origin(annotation), typing.get_args(annotation)
    if origin is Annotated:
        return _alternatives(arguments[0])
    if origin in (typing.Union, types.UnionType):
        return [each for argument in arguments for each in _alternatives(argument)]
    return [annotation]


@dataclass(frozen=True)
class Option:
    name: str
    annotation: Any
    default: Any

    @property
    def choices(self) -> list[Any]:
        literals = [a for a in _alternatives(self.annotation) if typing.get_origin(a) is Literal]
        return [choice for literal in literals for choice in typing.get_args(literal)]

    def _takes(self, *kinds: type) -> bool:
        return any((typing.get_origin(a) or a) in kinds for a in _alternatives(self.annotation))

    @property
    def takes_list(self) -> bool:
        return self._takes(list, tuple, Sequence)

    @property
    def takes_mapping(self) -> bool:
        return self._takes(dict, Mapping)

    @property
    def takes_integer(self) -> bool:
        return self._takes(int) and not self._takes(float)

    @cached_property
    def _adapter(self) -> pydantic.TypeAdapter:
        return pydantic.TypeAdapter(self.annotation, config=_PYDANTIC)

    def check(self, value: Any) -> Any:
        """The value in the option's own type. `none` and `null` mean the same."""
        alternatives = _alternatives(self.annotation)
        if value is None or (isinstance(value, str) and value.lower() == "none"):
            if "none" in self.choices:
                value = "none"
            elif types.NoneType in alternatives or Any in alternatives:
                value = None
        if isinstance(value, bool) and not {bool, Any} & set(alternatives):
            raise OptionError(f"{self.name}: {str(value).lower()} is not a valid value")
        try:
            return self._adapter.validate_python(value)
        except pydantic.ValidationError as error:
            wanted = dict.fromkeys(e["msg"].removeprefix("Input ") for e in error.errors())
            close = difflib.get_close_matches(str(value), map(str, self.choices), n=1)
            hint = f". Did you mean {close[0]!r}?" if close else ""
            raise OptionError(f"{self.name}: {value!r} {', or '.join(wanted)}{hint}") from None


@cache
def options_of(factory: Callable[..., Any]) -> dict[str, Option]:
    options, skipped = {}, {*_SUPPLIED, *getattr(factory, "fields_of_other_kinds", ())}
    for name, parameter in inspect.signature(factory, eval_str=True).parameters.items():
        if name in skipped or parameter.kind in (parameter.VAR_KEYWORD, parameter.VAR_POSITIONAL):
            continue
        annotation = Any if parameter.annotation is parameter.empty else parameter.annotation
        options[name] = Option(name, annotation, parameter.default)
    return options


def unknown(what: str, name: object, valid: Collection[str]) -> str:
    """The message for a name that is not among the valid ones, with the nearest that is."""
    if not valid:
        return f"unknown {what} {name!r}. There are none to set."
    nearest = difflib.get_close_matches(str(name).lower(), valid, n=1, cutoff=0)[0]
    return f"unknown {what} {name!r}. Did you mean {nearest!r}? Valid: {', '.join(sorted(valid))}"


def check_options(factory: Callable[..., Any], given: Mapping[str, Any]) -> dict[str, Any]:
    """The given options in their own types. Raises `OptionError` for a wrong or missing one."""
    options = options_of(factory)
    for name in given:
        if name not in options:
            raise OptionError(unknown("key", name, options))
    for name, option in options.items():
        if option.default is REQUIRED and name not in given:
            raise OptionError(f"the key {name!r} is missing. It has no default, so give it.")
    return {name: options[name].check(value) for name, value in given.items()}


def map_paths(change: Callable[[Path], Any], value: Any) -> Any:
    """An option's value, or a dict of them, with every path in it changed."""
    if type(value) is dict:
        return {key: map_paths(change, item) for key, item in value.items()}
    if type(value) in (list, tuple):
        return type(value)(map_paths(change, item) for item in value)
    return change(value) if isinstance(value, Path) else value


@dataclass(frozen=True)
class Component:
    """A registered class or function, with the options that the suite gives it."""

    name: str
    factory: Callable[..., Any]
    options: Mapping[str, Any] = field(default_factory=dict)

    def settings(self) -> dict[str, Any]:
        """Every option, with its default if it was not given."""
        defaults = {name: option.default for name, option in options_of(self.factory).items()}
        return defaults | dict(self.options)

    def arguments(self) -> dict[str, Any]:
        """What `factory` is called with on this host, whose home folder `~` stands for."""
        return map_paths(Path.expanduser, dict(self.options))
