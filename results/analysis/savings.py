"""How many times less one method costs than a baseline, over the baseline's range of scores."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from results.analysis.intervals import FOR_EVER, Sample, interval

#: For each plan of a method's front, its test merit and the logarithm of its cost.
Curve = Sequence[tuple[Sample, Sample]]
_STEPS = 64


class Saving(NamedTuple):
    saving: float
    saving_low: float
    saving_high: float
    #: The share of the baseline's range that lies below the curve's best score.
    range_covered: float


def saving(curve: Curve, baseline: Curve) -> Saving:
    """The geometric mean of the baseline's cost over the curve's, at equal scores.

    The scores are the baseline's, as far up as the curve gets. Below its cheapest plan, the curve
    pays for that plan. So no method gains by having plans only where the baseline does worst.
    """
    samples = [sample for plan in (*curve, *baseline) for sample in plan]

    def lines(values: np.ndarray) -> list[np.ndarray]:
        # By chance a costlier plan may score less. Sorting mends that, and favours neither side.
        return [np.sort(line, axis=0) for line in np.split(values.reshape(-1, 2), [len(curve)])]

    def gap(values: np.ndarray) -> float:
        ours, theirs = lines(values)
        high = min(ours[-1, 0], theirs[-1, 0])
        scores = np.linspace(min(theirs[0, 0], high), high, 2 * _STEPS + 1)[1::2]
        return float(np.mean(_log_cost(theirs, scores) - _log_cost(ours, scores)))

    ours, theirs = lines(np.array([sample.mean for sample in samples]))
    best, (least, most) = ours[-1, 0], theirs[[0, -1], 0]
    covered = np.interp(best, [least, most], [0, 1])
    if best < least or max(ours[-1, 1], theirs[-1, 1]) > math.log(FOR_EVER / 2):
        return Saving(math.nan, math.nan, math.nan, covered)
    middle, low, high = np.exp(interval(samples, gap))
    return Saving(middle, low, high, covered)


def _log_cost(line: np.ndarray, scores: np.ndarray) -> np.ndarray:
    """The line's cost at these scores. Of plans that score the same, the cheapest counts."""
    merits, first = np.unique(line[:, 0], return_index=True)
    return np.interp(scores, merits, line[first, 1])
