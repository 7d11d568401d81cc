"""Intervals over the seeds and the units of the test set, for any figure that follows from scores.

A figure is worked out again without each seed, and without each unit. The two spreads (the
jackknife's) add up, and Student's t widens them for how few there are. All scores in a figure lose
the same seed or unit, so a comparison is paired: what a hard test node does to both cancels out.

One seed that explodes widens such an interval on both sides, as if it might as well have been
splendid. So the end that favours it goes no further than if such seeds were as rare as the
evidence allows.
"""

import math
import statistics
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import betaincinv, stdtrit

LEVEL = 0.9
#: What stands for the cost of a plan that a link would never finish.
FOR_EVER = 1e30
#: A perfect score on n rows has no spread, yet it leaves room for this many errors in n.
_UNSEEN_ERRORS = -math.log((1 - LEVEL) / 2)
_NO_UNITS = np.zeros(0)
#: A seed strays if its error, or its cost, is over so many times the median seed's.
_STRAY = 1.5


class Interval(NamedTuple):
    value: float
    low: float
    high: float


class Sample(NamedTuple):
    """What was measured of one setting's score, or of the logarithm of its cost."""

    by_seed: dict[int, float]
    #: How far the mean moves without each unit. Empty if that is unknown.
    shifts: np.ndarray = _NO_UNITS
    #: The sample without the seeds that stray, if any does.
    steady: "Sample | None" = None

    @property
    def mean(self) -> float:
        return self.without(None)

    def times(self, factor: float) -> "Sample":
        by_seed = {seed: factor * value for seed, value in self.by_seed.items()}
        return Sample(by_seed, factor * self.shifts, self.steady and self.steady.times(factor))

    def at_best(self) -> "Sample":
        """The steady seeds, moved towards the strays by the least share that those can have."""
        steady = self.steady or self
        seeds, strays = len(self.by_seed), len(self.by_seed) - len(steady.by_seed)
        least = betaincinv(strays, seeds - strays + 1, (1 - LEVEL) / 2)  # Clopper and Pearson's
        shift = least * (self.mean - steady.mean) * seeds / strays
        return Sample({seed: own + shift for seed, own in steady.by_seed.items()}, steady.shifts)

    def without(self, seed: int | None) -> float:
        """The mean of the other seeds, or of all if there is no other."""
        rest = [value for own, value in self.by_seed.items() if own != seed]
        rest = rest or list(self.by_seed.values()) or [math.nan]
        return sum(rest) / len(rest)


def steady_seeds(burdens: dict[int, float]) -> list[int]:
    """The seeds that do not stray, by each one's error or cost."""
    limit = _STRAY * abs(statistics.median(burdens.values() or [0]))
    return [seed for seed, burden in burdens.items() if not burden > limit]


def log_costs(seeds: pd.Series, costs: pd.Series) -> Sample:
    """The sample of these costs' logarithms. Nothing, and for ever, are merely very far out."""
    by_seed = dict(zip(seeds, costs.clip(1 / FOR_EVER, FOR_EVER), strict=True))
    logs = {seed: math.log(cost) for seed, cost in by_seed.items()}
    steady = {seed: logs[seed] for seed in steady_seeds(by_seed)}
    return Sample(logs, steady=Sample(steady) if len(steady) < len(logs) else None)


def interval(samples: Sequence[Sample], figure: Callable[[np.ndarray], float] = sum) -> Interval:
    """The interval of `figure`, a function of one value from each sample.

    One seed, or no record of the units, adds nothing to it. One unit leaves its ends unknown.
    """
    value, low, high = _jackknife(samples, figure)
    if not any(sample.steady for sample in samples):
        return Interval(value, low, high)
    raised, lowered = list(samples), list(samples)
    for place, sample in enumerate(samples):
        if sample.steady:
            means = np.array([each.mean for each in samples])
            means[place] = sample.steady.mean
            (raised if figure(means) > value else lowered)[place] = sample.at_best()
    high = min(high, max(_jackknife(raised, figure).high, value))
    return Interval(value, max(low, min(_jackknife(lowered, figure).low, value)), high)


def _jackknife(samples: Sequence[Sample], figure: Callable[[np.ndarray], float]) -> Interval:
    means = np.array([sample.mean for sample in samples])
    seeds = sorted({seed for sample in samples for seed in sample.by_seed})
    units = max(len(sample.shifts) for sample in samples)
    shifts = np.zeros((units, len(samples)))
    for column, sample in enumerate(samples):
        if len(sample.shifts) == units:
            shifts[:, column] = sample.shifts
    without_seeds = [np.array([sample.without(seed) for sample in samples]) for seed in seeds]

    value, variance, doubt = float(figure(means)), 0.0, 0.0
    for replicates in (without_seeds, means + shifts):
        if len(replicates):
            freedom = max(len(replicates) - 1, 1)
            part = freedom * float(np.var([figure(each) for each in replicates]))
            variance += part
            doubt += part**2 / freedom
    if doubt == 0:
        return Interval(value, value, value)
    satterthwaites_freedom = variance**2 / doubt
    half = float(stdtrit(satterthwaites_freedom, (1 + LEVEL) / 2)) * math.sqrt(variance)
    return Interval(value, value - half, value + half)


def score_interval(sample: Sample, metric: str, rows: float) -> Interval:
    """The interval of a score on so many test rows, within the range that the metric has."""
    value, low, high = interval([sample])
    if not len(sample.shifts):
        return Interval(value, math.nan, math.nan)
    if metric == "loss":
        return Interval(value, max(low, min(value, 0)), high)
    least = _UNSEEN_ERRORS / rows
    ends = np.clip([np.minimum(low, value - least), np.maximum(high, value + least)], 0, 1)
    return Interval(value, *ends)


def lead(first: Sample, others: Sequence[Sample], weights: Sequence[float] = (1,)) -> Interval:
    """How far `first` is above a weighted mean of the others."""
    return interval([first, *others], lambda values: values[0] - values[1:] @ weights)
