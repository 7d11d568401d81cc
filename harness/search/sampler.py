"""Where a method tries next. The draws depend on the seed and on its finished waves alone."""

from collections.abc import Callable, Iterator, Sequence

import numpy as np

from compressors.coding.seeds import generator
from harness.search.space import Point, SearchSpace

History = Sequence[tuple[Point, float]]  # each with its penalty
#: Gives as many points as are taken from it, for one wave.
Sampler = Callable[[SearchSpace, History, int], Iterator[Point]]

# A model of the penalty needs this many tries. Until then, draws stay near the best one.
_FIRST_TRIES = 8
_NEARBY = 0.2  # of an axis
_PARENTS, _NEIGHBOURS = 3, 32
_LENGTH = 0.3  # of an axis, over which the penalty is taken to be smooth
_NOISE = 0.15  # the share of the ranks' variance that is put down to the seed


def guided(space: SearchSpace, history: History, seed: int) -> Iterator[Point]:
    """The first guesses, then the best try's neighbours, and then those that a model favours."""
    if len(history) >= _FIRST_TRIES and space.axes:
        yield from _by_gaussian_process(space.axes, history, generator(seed, "gp", len(history)))
    yield from [space.start(), space.plain()][len(history) :]
    centre = min(history, key=lambda told: told[1])[0] if history else space.start()
    rng = generator(seed, "nearby", len(history))
    while True:
        yield {axis: _folded(rng.normal(centre[axis], _NEARBY)) for axis in space.axes}


def at_random(space: SearchSpace, history: History, seed: int) -> Iterator[Point]:
    rng = generator(seed, "random", len(history))
    while True:
        yield {axis: rng.random() for axis in space.axes}


def _folded(position: float) -> float:
    return float(1 - np.abs(position % 2 - 1))


def _by_gaussian_process(
    axes: Sequence[str], history: History, rng: np.random.Generator
) -> Iterator[Point]:
    """Of the best few tries' neighbours, the one with the lowest confidence bound."""
    from scipy.stats import rankdata  # late: the first tries do without scikit-learn
    from sklearn.gaussian_process import GaussianProcessRegressor, kernels

    points = np.array([[point[axis] for axis in axes] for point, _ in history])
    # Ranks, since the penalty of one diverged try would flatten all other differences.
    ranks = rankdata([penalty for _, penalty in history])
    ranks = (ranks - ranks.mean()) / (ranks.std() or 1)
    parents = points[np.argsort(ranks, kind="stable")[:_PARENTS]]
    kernel = kernels.RBF(_LENGTH * np.sqrt(len(axes)))
    model = GaussianProcessRegressor(kernel, alpha=_NOISE, optimizer=None)
    while True:
        centres = parents[rng.integers(_PARENTS, size=_NEIGHBOURS)]
        # Heavy tails reach other choices, and clipping reaches the ends, where the best often is.
        near = np.clip(centres + _NEARBY * rng.standard_t(4, centres.shape), 0, 1)
        mean, deviation = model.fit(points, ranks).predict(near, return_std=True)
        best = np.argmin(mean - deviation)
        # It counts as tried, so that the tries of one wave keep apart.
        points, ranks = np.vstack([points, near[best]]), np.append(ranks, mean[best])
        yield dict(zip(axes, map(float, near[best]), strict=True))
