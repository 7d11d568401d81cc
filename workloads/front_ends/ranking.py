"""Orders features by how much each adds to those before it."""

from contextlib import suppress

import numba
import numpy as np
import torch
from torch import Tensor

from workloads.front_ends.transforms import LEAST_SPREAD
from workloads.preparation.samples import ArraySamples

_QUERIES, _NEIGHBOURS = 2048, 512  # at most
_BLOCK = 256  # queries whose weights stay in the processor's cache together
_STEP = 0.8  # Neighbours are rounded to this, as they are in a message.
_GRID = _STEP * torch.arange(-5, 6)
# At these steps every feature is tried, and at the others those that did best when last tried.
_FULL_STEPS, _TRIED = (0, 1, 2, 3, 8, 16, 32), 40
_ONE_BY_ONE = 32  # Later features matter little, and go by their gains at that step.


class Ranking:
    """Forward selection by the squared error of a soft nearest-neighbour rule.

    It sees a fixed number of rows. A row's neighbours are of other units, so a feature that only
    tells who or when gains nothing. It ranks as far as it is asked, and a longer list begins with
    the shorter one. Tensors have the axes (block, neighbour or label, query).
    """

    def __init__(self, train: ArraySamples, rows: np.ndarray, units: np.ndarray) -> None:
        rng, labels = np.random.default_rng(0), train.labels[rows]
        count = min(_QUERIES, len(rows) + -len(rows) % _BLOCK)
        drawn = np.r_[_drawn(labels, count, rng), _drawn(labels, min(_NEIGHBOURS, count), rng)]
        x, targets = train.samples[rows[drawn]], _targets(labels[drawn])
        self._variances = x.var(0, np.float64)
        queries, neighbours = np.split(_standardized(x), [count])
        self._queries = torch.from_numpy(queries.T.copy()).reshape(x.shape[1], -1, 1, _BLOCK)
        dithered = neighbours.T / _STEP + rng.uniform(-0.25, 0.25, neighbours.T.shape)
        self._levels = (np.rint(dithered).clip(-5, 5) + 5).astype(np.int64, order="C")
        self._wanted = torch.from_numpy(targets[:count]).unflatten(0, (-1, _BLOCK)).mT.contiguous()
        self._known = targets[count:]
        units = units[drawn] if np.ptp(units[drawn]) else drawn
        is_own = units[:count].reshape(-1, 1, _BLOCK) == units[count:, None]
        self._distances = 1e6 * torch.from_numpy(is_own)
        self._gains = np.zeros(x.shape[1])
        self._is_open: np.ndarray = np.asarray(queries.any(0) | neighbours.any(0))
        self._order: list[int] = []
        self._constant = np.flatnonzero(~self._is_open).tolist()

    def first(self, count: int) -> list[int]:
        """The positions of the `count` most useful features."""
        while len(self._order) < count and self._is_open.any():
            tried = np.flatnonzero(self._is_open)
            if len(self._order) not in _FULL_STEPS:
                tried = tried[np.argsort(-self._gains[tried], kind="stable")[:_TRIED]]
            self._gains[tried] = self._gains_of(tried)
            if len(self._order) == _ONE_BY_ONE:
                self._order += tried[np.argsort(-self._gains[tried], kind="stable")].tolist()
                self._is_open[:] = False
                break
            best = int(tried[self._gains[tried].argmax()])
            self._distances += (self._queries[best] - _GRID[self._levels[best], None]).square_()
            self._is_open[best] = False
            self._order.append(best)
        return (self._order + self._constant)[:count]

    def widest(self, count: int) -> list[int]:
        """The positions of the `count` features of highest variance."""
        return np.argsort(-self._variances, kind="stable")[:count].tolist()

    def _gains_of(self, features: np.ndarray) -> np.ndarray:
        """By how much each of these, as the next feature, would lower the error."""
        width = 0.6 * (len(self._order) + 1) ** 0.5  # of the kernel, as distances grow
        weights = _kernel(self._distances - self._distances.amin(1, keepdim=True), width)
        errors = []
        for some in np.array_split(features, 1 + len(features) * self._known.shape[1] // 256):
            factors = _kernel((self._queries[some] - _GRID[:, None]).square_(), width)
            votes = torch.zeros(len(some), *self._wanted.shape)
            _vote(weights.numpy(), factors.numpy(), self._levels[some], self._known, votes.numpy())
            errors.append(self._error(votes))
        return (self._error(torch.from_numpy(self._known.T) @ weights) - torch.cat(errors)).numpy()

    def _error(self, votes: Tensor) -> Tensor:
        return votes.div_(votes.sum(-2, True)).sub_(self._wanted).square_().sum((-3, -2, -1))


@numba.njit(nogil=True)
def _vote(
    weights: np.ndarray, factors: np.ndarray, levels: np.ndarray, known: np.ndarray, out: np.ndarray
) -> None:
    """Adds up the neighbours' labels. A feature's factor depends on a neighbour's level alone."""
    neighbours, labels = np.nonzero(known)
    for block in range(len(weights)):
        for feature in range(len(factors)):
            for neighbour, label in zip(neighbours, labels):  # noqa: B905 (numba has no `strict`)
                weight, sums = weights[block, neighbour], out[feature, block, label]
                factor = factors[feature, block, levels[feature, neighbour]]
                share = known[neighbour, label]
                for query in range(len(weight)):
                    sums[query] += share * weight[query] * factor[query]


with suppress(RuntimeError):  # if no folder for the cache can be written
    _vote.enable_caching()


def _kernel(squares: Tensor, width: float) -> Tensor:
    return squares.div_(-width).clamp_(min=-30).exp_()  # Less would be subnormal, which is slow.


def _drawn(labels: np.ndarray, count: int, rng: np.random.Generator) -> np.ndarray:
    """Rows with as few repeats as can be. A class counts by its size's root, so rare ones do."""
    order, shares = rng.permutation(len(labels)), np.ones(len(labels))
    if labels.dtype.kind != "f":
        shares = np.bincount(labels)[labels[order]] ** -0.5
    return order[np.searchsorted(shares.cumsum(), (np.arange(count) + 0.5) / count * shares.sum())]


def _targets(labels: np.ndarray) -> np.ndarray:
    """A row for each label that sums to 1: a flag for each class, or 1 − y and y."""
    if labels.dtype.kind != "f":
        return (labels[:, None] == np.unique(labels)).astype(np.float32)
    y = _standardized(labels / (labels.std() or 1))
    return np.stack([1 - y, y], 1)


def _standardized(x: np.ndarray) -> np.ndarray:
    spread = x.std(0, np.float64)
    scaled = (x - x.mean(0, np.float64)) / np.where(spread < LEAST_SPREAD, np.inf, spread)
    return scaled.clip(-6, 6).astype(np.float32)
