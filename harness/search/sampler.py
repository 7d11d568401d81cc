"""Where a method tries next. The draws depend on the seed and on its finished waves alone."""

from collections.abc import Iterator, Sequence

import numpy as np

from compressors.coding.seeds import generator
from harness.search.space import Point, SearchSpace

History = Sequence[tuple[Point, float]]  # each with its penalty

# A model of the penalty needs this many tries. Until then, draws stay near the best one.
_FIRST_TRIES = 8
_NEARBY = 0.2  # of an axis
_PARENTS, _NEIGHBOURS = 3, 32
_LENGTH = 0.3  # of an axis, over which the penalty is taken to be smooth
_NOISE = 0.15  # the share of the ranks' variance that is put down to the seed


def guided(space: SearchSpace, history: History, seed: int, number: int) -> Iterator[Point]:
    """For the try of that number: the best try's neighbours, or those that a model favours."""
    rng = generator(seed, "guided", number)
    if len(history) >= _FIRST_TRIES and space.axes:
        yield from _by_gaussian_process(space.axes, history, rng)
    centre = min(history, key=lambda told: told[1], default=(space.guesses()[0],))[0]
    while True:
        yield {axis: _folded(rng.normal(centre[axis], _NEARBY)) for axis in space.axes}


def at_random(space: SearchSpace, seed: int, number: int) -> Iterator[Point]:
    rng = generator(seed, "random", number)
    while True:
        yield {axis: rng.random() for axis in space.axes}


def _folded(position: float) -> float:
    return float(1 - np.abs(position % 2 - 1))


def _by_gaussian_process(
    axes: Sequence[str], history: History, rng: np.random.Generator
) -> Iterator[Point]:
    """The best few tries' neighbours, from the lowest confidence bound up."""
    from scipy.stats import rankdata  # late: the first tries do without scikit-learn
    from sklearn.gaussian_process import GaussianProcessRegressor, kernels

    points = np.array([[point[axis] for axis in axes] for point, _ in history])
    # Ranks, since the penalty of one diverged try would flatten all other differences.
    ranks = rankdata([penalty for _, penalty in history])
    ranks = (ranks - ranks.mean()) / (ranks.std() or 1)
    parents = points[np.argsort(ranks, kind="stable")[:_PARENTS]]
    kernel = kernels.RBF(_LENGTH * np.sqrt(len(axes)))
    model = GaussianProcessRegressor(kernel, alpha=_NOISE, optimizer=None).fit(points, ranks)
    centres = parents[rng.integers(_PARENTS, size=_NEIGHBOURS)]
    # Heavy tails reach other choices, and clipping reaches the ends, where the best often is.
    near = np.clip(centres + _NEARBY * rng.standard_t(4, centres.shape), 0, 1)
    mean, deviation = model.predict(near, return_std=True)
    for point in near[np.argsort(mean - deviation, kind="stable")]:
        yield dict(zip(axes, map(float, point), strict=True))
