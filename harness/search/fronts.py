"""The arithmetic of choosing: which tries are promising, and which plans make up a curve.

A *merit* is a validation score with the sign at which more is better.
"""

import math
from typing import NamedTuple

import numpy as np

MOST_PLANS = 8
# Shares of what a method gains over a constant guess.
_SHORT = 0.01  # To end this far short of a level counts as four times the cost.
_USEFUL = 0.5
_AS_GOOD = 0.002


class Scale(NamedTuple):
    floor: float  # the merit of a constant guess
    gain: float  # from there to the best

    def level(self, share: float) -> float:
        return self.floor + share * self.gain


def penalties(costs: np.ndarray, merits: np.ndarray, level: float, scale: Scale) -> np.ndarray:
    """The logarithm of each cost, with a charge for ending short of the level."""
    short = np.maximum(level - merits, 0) / (_SHORT * scale.gain)
    return np.log(costs) + math.log(4) * short


def front(costs: np.ndarray, merits: np.ndarray) -> np.ndarray:
    """The positions of those that are better than every cheaper one, cheapest first."""
    order = np.lexsort((-merits, costs))
    best = np.maximum.accumulate(merits[order])
    return order[np.diff(best, prepend=-np.inf) > 0]


def optimism(costs: np.ndarray, merits: np.ndarray) -> float:
    """How much choosing flatters the front of the mean merits, which have a column a pass.

    Each pass in turn scores the front that the others choose, as in nested cross-validation.
    """
    passes = merits.shape[1]
    if passes == 1:
        return 0.0
    means = merits.mean(1)
    chosen = front(costs, means)
    unseen = []
    for held in range(passes):
        theirs = front(costs, np.delete(merits, held, 1).mean(1))
        at_each_cost = theirs[costs[theirs].searchsorted(costs[chosen], "right") - 1]
        unseen.append(merits[at_each_cost, held])
    # The median, since one plan whose loss explodes in one pass says nothing of the others.
    return max(float(np.median(means[chosen] - np.mean(unseen, 0))), 0.0)


def spread(costs: np.ndarray, merits: np.ndarray, floor: float, target: float | None) -> list[int]:
    """The positions of the plans to test, the most needed first.

    They are those at the target, the best, the cheapest useful one, and then those that split the
    widest gaps of the front.
    """
    points = front(costs, merits)
    best = merits[points[-1]]
    gain = max(best - floor, 0)
    chosen = [] if target is None else points[merits[points] >= target][:2].tolist()
    points = points[merits[points] >= best - (1 - _USEFUL) * gain]
    points = points[: np.argmax(merits[points] >= best - _AS_GOOD * gain) + 1]
    chosen = list(dict.fromkeys([*chosen, int(points[-1]), int(points[0])]))
    places = np.log(costs)
    while len(chosen) < MOST_PLANS:
        gaps = np.abs(places[points, None] - places[chosen]).min(1)
        if not gaps.any():
            break
        chosen.append(int(points[gaps.argmax()]))
    return chosen
