"""Where a method tries next. The draws depend on the seed and on its finished waves alone."""

from collections.abc import Iterator, Sequence

import numpy as np

from compressors.coding.seeds import generator
from harness.search.space import Point, SearchSpace

History = Sequence[tuple[Point, float]]  # each with its penalty

# A model of the penalty needs this many tries. Until then, draws stay near the best one.
_FIRST_TRIES = 8
_NEARBY, _MOVED = 0.22, 2.5  # of an axis, and so many axes on average
_PARENTS, _NEIGHBOURS = 3, 32
_LENGTH = 0.3  # of an axis, over which the penalty is taken to be smooth
_NOISE = 0.15  # the share of the ranks' variance that is put down to the seed


def guided(space: SearchSpace, history: History, seed: int, number: int) -> Iterator[Point]:
    """For the try of that number: the best try's neighbours, or those that a model favours."""
    rng = generator(seed, "guided", number)
    if len(history) >= _FIRST_TRIES and space.axes:
        yield from _by_gaussian_process(space.axes, history, rng)
    best = min(history, key=lambda told: told[1], default=(space.guesses()[0],))[0]
    centre = np.array([[best[axis] for axis in space.axes]])
    while True:
        yield dict(zip(space.axes, _near(centre, rng)[0].tolist(), strict=True))


def at_random(space: SearchSpace, seed: int, number: int) -> Iterator[Point]:
    rng = generator(seed, "random", number)
    while True:
        yield {axis: rng.random() for axis in space.axes}


def _near(centres: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """A neighbour of each, which differs in a few axes. To change all at once seldom helps."""
    moves = rng.random(centres.shape) < max(_MOVED / max(centres.shape[1], 1), 0.3)
    # Heavy tails reach other choices, and clipping reaches the ends, where the best often is.
    return np.clip(centres + moves * _NEARBY * rng.standard_t(4, centres.shape), 0, 1)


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
    near = _near(parents[rng.integers(_PARENTS, size=_NEIGHBOURS)], rng)
    mean, deviation = model.predict(near, return_std=True)
    for point in near[np.argsort(mean - deviation, kind="stable")]:
        yield dict(zip(axes, map(float, point), strict=True))
