"""What `search` may vary in a method: ranges and choices, each with a first guess."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

from compressors.errors import OptionError


@dataclass(frozen=True)
class SearchFacts:
    """What a search space may be scaled by.

    Attributes:
        model_dim: h, the number of parameters that are trained.
        data_dim: d, the number of values in a sample.
        samples: The training samples, at all nodes together.
        nodes: The number of nodes.
        classes: The number of classes, or None for regression.
        is_image: Whether the samples are images.
        idealized: Whether settings that no real fleet could have are welcome.
        no_downlink: Whether only settings that need no downlink are.
        costs_downlink: Whether the downlink counts toward the cost.
        fitted: Whether the model is fitted to samples, as a forest is.
        lopsided: Whether one class has most rows, and the metric rewards knowing that.
    """

    model_dim: int
    data_dim: int
    samples: int
    nodes: int
    classes: int | None
    is_image: bool = False
    idealized: bool = False
    no_downlink: bool = False
    costs_downlink: bool = False
    fitted: bool = False
    lopsided: bool = False


@dataclass(frozen=True)
class Range:
    """Numbers for a search to try, which are whole if both ends are.

    Args:
        low: The least.
        high: The greatest.
        start: The one to try first. By default it is the middle.
        log: Whether to spread them by ratio, and not by difference.

    Raises:
        OptionError: If `low` exceeds `high`, or is not above 0 under `log`.
    """

    low: float
    high: float
    start: float | None = None
    log: bool = True

    def __post_init__(self) -> None:
        if not self.low <= self.high or (self.log and self.low <= 0):
            raise OptionError(f"{self} needs low ≤ high, and low above 0 unless log=False")

    def at(self, position: float) -> float:
        """The value at a position from 0 to 1."""
        low, high = self._ends()
        value = low + position * (high - low)
        value = math.exp(value) if self.log else value
        rounded = round(value) if self.is_whole else float(f"{value:.3g}")
        return min(max(rounded, self.low), self.high)

    def position(self, value: Any = None) -> float:
        """The position of the value nearest to that one, or of the start."""
        value = value if isinstance(value, int | float) else self.start
        low, high = self._ends()
        if value is None or low == high:
            return 0.5
        value = min(max(value, self.low), self.high)
        return ((math.log(value) if self.log else value) - low) / (high - low)

    @property
    def is_whole(self) -> bool:
        return isinstance(self.low, int) and isinstance(self.high, int)

    def _ends(self) -> tuple[float, float]:
        # Whole numbers at the ends get as much room as those between.
        room = 0.5 if self.is_whole else 0
        low, high = self.low - room, self.high + room
        return (math.log(low), math.log(high)) if self.log else (low, high)


class Choice:
    """Values for a search to try.

    Args:
        *values: The first is tried first, and a repeated one is drawn more often.

    Raises:
        OptionError: If there are none.
    """

    def __init__(self, *values: Any) -> None:
        if not values:
            raise OptionError("a Choice needs a value")
        self.values = values

    def __repr__(self) -> str:
        return f"Choice({', '.join(map(repr, self.values))})"

    def at(self, position: float) -> Any:
        return self.values[min(int(position * len(self.values)), len(self.values) - 1)]

    def position(self, value: Any = None) -> float:
        index = self.values.index(value) if value is not None and value in self.values else 0
        return (index + 0.5) / len(self.values)


Dimension = Range | Choice
#: By the name of an option or a `train` key. None leaves it unset. A function gives its dimension
#: from the settings that stand before it, so that a range can follow another option.
Space = Mapping[str, Dimension | Callable[[Mapping[str, Any]], Dimension | None] | None]

#: Error feedback gains nothing on an exact code, and blows up on a coarse unbiased one.
NO_MEMORY: Space = {"memory": None}


def levels_of_the_norm(facts: SearchFacts, fewest: int) -> Range:
    """Levels of a gradient's 2-norm. With s of them, rounding adds about √h/s times the norm²."""
    root = math.sqrt(facts.model_dim)
    low, high, start = (max(fewest, round(root / divisor)) for divisor in (120, 4, 32))
    # A small model has no parameters to spare for that noise.
    return Range(low, max(high, 16), max(start, 6))
