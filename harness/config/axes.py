"""Grid axes and search spaces: from one mapping with several values to several with one each."""

import itertools
import math
from collections.abc import Iterator, Mapping
from typing import Any

from compressors.coding.seeds import derive_seed
from compressors.errors import OptionError
from compressors.options import Option, unknown
from compressors.spaces import Choice, Dimension, Range
from harness.errors import SuiteError

_MOST_TRIALS = 10_000
_SPACES = {"uniform", "loguniform", "choice"}


def is_axis(option: Option, value: Any) -> bool:
    """A list is an axis, unless the option takes a list. Then a list of lists is."""
    if not isinstance(value, list):
        return False
    return not option.takes_list or any(isinstance(item, list) for item in value)


def is_space(option: Option, value: Any) -> bool:
    return isinstance(value, dict) and not (option.takes_mapping and _SPACES.isdisjoint(value))


def require_few(trials: int) -> None:
    if trials > _MOST_TRIALS:
        raise SuiteError(f"there are {trials:,} trials or more, and the limit is {_MOST_TRIALS:,}")


def grid(given: Mapping[str, Any], options: Mapping[str, Option]) -> Iterator[dict[str, Any]]:
    """Every combination of the axes, with checked values. Search spaces pass unchanged."""
    axes = {}
    for key, value in given.items():
        if key not in options:
            raise OptionError(unknown("key", key, options))
        option = options[key]
        values = value if is_axis(option, value) else [value]
        if not values:
            raise OptionError(f"{key}: an empty list leaves nothing to run")
        axes[key] = values if is_space(option, value) else list(map(option.check, values))
    require_few(math.prod(map(len, axes.values())))
    return (dict(zip(axes, values, strict=True)) for values in itertools.product(*axes.values()))


def draw(option: Option, value: Any, attempt: int, tries: int) -> Any:
    """The value, or for a search space one of `tries` values from a Latin hypercube.

    The draws depend on the key's name alone, so every method meets the same ones.
    """
    if not is_space(option, value):
        return value
    kind, values = _kind_and_values(option, value)
    order = sorted(range(tries), key=lambda i: derive_seed("search", option.name, i))
    quantile = (order[attempt] + 0.5) / tries
    if kind == "choice":
        return option.check(values[int(quantile * len(values))])
    low, high = values
    value = low + (high - low) * quantile if kind == "uniform" else low * (high / low) ** quantile
    return option.check(round(value) if option.takes_integer else float(f"{value:.3g}"))


def dimension_of(option: Option, value: Any) -> Dimension | None:
    """What `search` makes of an axis or a search space. None for a single value."""
    if is_axis(option, value):
        value = {"choice": value}
    elif not is_space(option, value):
        return None
    kind, values = _kind_and_values(option, value)
    if kind == "choice":
        return Choice(*map(option.check, values))
    low, high = (round(end) if option.takes_integer else float(end) for end in values)
    return Range(low, high, log=kind == "loguniform" and low > 0)


def _kind_and_values(option: Option, space: Mapping[str, Any]) -> tuple[str, list[Any]]:
    match list(space.items()):
        case [("choice", [_, *_] as values)]:
            return "choice", list(values)
        case [(kind, [int() | float() as low, int() | float() as high])] if low < high:
            if kind == "uniform" or (kind == "loguniform" and low > 0):
                return kind, [low, high]
    raise OptionError(
        f"{option.name}: {dict(space)} is no search space. Write {{choice: [a, b]}}, "
        "{uniform: [low, high]}, or {loguniform: [low, high]} with both above 0."
    )
