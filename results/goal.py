"""The one definition of a target and of a cost, and the one way of choosing among settings.

Lists in a suite, the pilot and the search all choose here, and on validation figures alone. It
needs no pandas, so that a trial can ask it when to stop.
"""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from statistics import fmean, median
from typing import Any, TypeVar

Row = Mapping[str, Any]  # an evaluation
K = TypeVar("K")

# An accuracy of exactly 95% may be computed, or stored, as a little below 0.95.
_ROUNDING = 1e-7
# A cost counts 4 times for each noise that it ends short of the margin, and twice more for a miss.
_MISS, _EACH_NOISE = math.log(2), math.log(4)
_DIVERGED = math.log(100)
_NO_SCORE = 1e12


def shortfall(score: Any, target: Any, metric: str) -> Any:
    """How far the score is from the target. Zero or less where it meets it."""
    return (score - target if metric == "loss" else target - score) - _ROUNDING * abs(target)


def best_of(scores: Iterable[float], metric: str) -> float:
    return min(scores) if metric == "loss" else max(scores)


def weighted_bits(row: Any, downlink_weight: float) -> Any:
    return row["uplink_bits"] + downlink_weight * row["downlink_bits"]


def computation(row: Row) -> int:
    return row["node_gradient_samples"] + row["agent_gradient_samples"]


@dataclass(frozen=True)
class Outcome:
    """How one trial did on validation data."""

    cost: float | None = None  # up to where it stops, if it meets the target there
    risk: float = 0.0  # the logarithm of a factor on its cost, for ending short of the margin
    best: float | None = None  # its best score
    last: float | None = None  # its score at the end, if it got there
    penalty: float = _NO_SCORE  # the logarithm of its cost, or of a charge for its miss
    pruned: bool = False  # by ASHA

    @property
    def reached(self) -> bool:
        return self.cost is not None


@dataclass(frozen=True)
class Goal:
    metric: str
    target: float | None = None
    #: A trial that barely reaches the target on validation misses it on the test set half the
    #: time. So it stops only this far beyond, or else at its last round.
    margin: float = 0.0
    noise: float = 1.0  # of a validation score near the target
    computation: float | None = None  # Evaluations after more than this do not count.
    tail: int = 1  # The last score is the median of this many.

    def clears(self, row: Row) -> bool:
        return self._gap(row) <= -self.margin

    def judge(self, curves: Sequence[Row], trial: Row, cost: Callable[[Row], float]) -> Outcome:
        """`trial` is its row in the table of trials, and `cost` prices one of its evaluations."""
        most, pruned = self.computation, trial.get("stopped") == "asha"
        rows = [row for row in curves if most is None or computation(row) <= most]
        if not rows:
            return Outcome(pruned=pruned)
        scores, is_done = [self._score(row) for row in rows], trial["status"] == "done"
        stop = next(filter(self.clears, rows), rows[-1])
        spent, cleared = cost(stop), self.clears(stop)
        is_whole = is_done and trial.get("stopped") in (None, "computation")
        reached = cleared or (is_whole and self._gap(stop) <= 0)
        gap = self._gap(stop) if reached else min(map(self._gap, rows))
        risk = 0.0 if cleared else _EACH_NOISE * (gap + self.margin) / self.noise
        penalty = (
            math.log(spent or 1) + risk + (0 if reached else _MISS + _DIVERGED * (not is_done))
        )
        return Outcome(
            cost=spent if reached else None,
            risk=risk,
            best=best_of(scores, self.metric),
            last=median(scores[-self.tail :]) if is_done else None,
            penalty=min(penalty, _NO_SCORE / 2),
            pruned=pruned,
        )

    def choose(self, settings: Mapping[K, Sequence[Outcome]], tolerance: float = 0.0) -> K:
        """The best setting, given each one's seeds. Of equals, the first.

        Reliability goes before cost. Where none reaches the target the last scores decide, and
        those within `tolerance` of the best count as equal.
        """
        ranks = {key: self._rank(outcomes) for key, outcomes in settings.items()}
        *top, last = min(ranks.values())
        return next(
            k for k, (*rank, own) in ranks.items() if rank == top and own <= last + tolerance
        )

    def _rank(self, outcomes: Sequence[Outcome]) -> tuple[float, ...]:
        costs = [each.cost * math.exp(each.risk) for each in outcomes if each.cost is not None]
        lasts = [each.last for each in outcomes if each.last is not None]
        return (
            fmean(each.pruned for each in outcomes),
            -len(costs),
            fmean(costs or [math.inf]),
            -len(lasts) / len(outcomes),  # or one could win on the only seed that did not diverge
            shortfall(fmean(lasts), 0, self.metric) if lasts else math.inf,
        )

    def _score(self, row: Row) -> float:
        return row[f"validation_{self.metric}"]

    def _gap(self, row: Row) -> float:
        if self.target is None:
            return math.inf
        return shortfall(self._score(row), self.target, self.metric)
