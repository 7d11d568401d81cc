"""How many times less one method costs than another, over all the scores that both reach."""

import math
from collections.abc import Sequence

import numpy as np

from results.analysis.intervals import Sample, interval

#: For each plan of a method's front, its test merit and the logarithm of its cost.
Curve = Sequence[tuple[Sample, Sample]]
_STEPS = 64


def saving(curve: Curve, baseline: Curve) -> dict[str, float]:
    """The geometric mean of the baseline's cost over the curve's at equal scores, and its ends.

    `range_covered` is the share of the baseline's range of scores that this rests on, and
    `range_reached` the share that lies below the curve's best. A curve that lies wholly above the
    baseline is compared at the baseline's best, which understates its saving.
    """
    samples = [sample for plan in (*curve, *baseline) for sample in plan]

    def lines(values: np.ndarray) -> list[np.ndarray]:
        # By chance a costlier plan may score less. Sorting mends that, and favours neither side.
        return [np.sort(line, axis=0) for line in np.split(values.reshape(-1, 2), [len(curve)])]

    def gap(values: np.ndarray) -> float:
        ours, theirs = lines(values)
        low, high = _shared_range(ours, theirs)
        scores = np.linspace(min(low, high), high, 2 * _STEPS + 1)[1::2]
        return float(np.mean(_log_cost(theirs, scores) - _log_cost(ours, scores)))

    ours, theirs = lines(np.array([sample.mean for sample in samples]))
    low, high = _shared_range(ours, theirs)
    least, most = theirs[[0, -1], 0]
    figures = np.exp(interval(samples, gap)) if high >= least else [math.nan] * 3
    shares = [
        (high - start) / (most - least) if most > least else high >= start for start in (low, least)
    ]
    names = "saving", "saving_low", "saving_high", "range_covered", "range_reached"
    return dict(zip(names, [*figures, *np.clip(shares, 0, 1)], strict=True))


def _shared_range(ours: np.ndarray, theirs: np.ndarray) -> tuple[float, float]:
    return max(ours[0, 0], theirs[0, 0]), min(ours[-1, 0], theirs[-1, 0])


def _log_cost(line: np.ndarray, scores: np.ndarray) -> np.ndarray:
    """The line's cost at these scores. Of plans that score the same, the cheapest counts."""
    merits, first = np.unique(line[:, 0], return_index=True)
    return np.interp(scores, merits, line[first, 1])
