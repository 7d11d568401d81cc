"""The one definition of a target and of a cost. It needs no pandas, so that a trial can ask it."""

from collections.abc import Mapping
from typing import Any

Row = Mapping[str, Any]  # an evaluation

# An accuracy of exactly 95% may be computed, or stored, as a little below 0.95.
_ROUNDING = 1e-7


def shortfall(score: Any, target: Any, metric: str) -> Any:
    """How far the score is from the target. Zero or less where it meets it."""
    return (score - target if metric == "loss" else target - score) - _ROUNDING * abs(target)


def weighted_bits(row: Any, downlink_weight: float) -> Any:
    return row["uplink_bits"] + downlink_weight * row["downlink_bits"]


def computation(row: Row) -> int:
    return row["node_gradient_samples"] + row["agent_gradient_samples"]
