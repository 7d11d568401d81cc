"""Orders features by how much each adds to those before it."""

import numpy as np
import torch

from workloads.front_ends.transforms import LEAST_SPREAD
from workloads.preparation.samples import ArraySamples

_QUERIES, _NEIGHBOURS = 1000, 300
_FIRST_TRIED, _FEWEST_TRIED = 160, 10  # features at a step; the first steps matter most
_NOISE = 0.8  # the width of the uniform noise on neighbours, as rounding would give


class Ranking:
    """Forward selection by the squared error of a soft nearest-neighbour rule.

    It sees a fixed number of rows. A row's neighbours are of other units, so a feature that only
    tells who or when gains nothing. It ranks as far as it is asked, and a longer list begins with
    the shorter one.
    """

    def __init__(self, train: ArraySamples, rows: np.ndarray, units: np.ndarray) -> None:
        rng, labels = np.random.default_rng(0), train.labels[rows]
        is_regression = labels.dtype.kind == "f"
        # A class is drawn in proportion to the root of its size, so that rare ones count.
        shares = np.ones(len(rows)) if is_regression else np.bincount(labels)[labels] ** -0.5
        drawn = rng.choice(len(rows), _QUERIES + _NEIGHBOURS, p=shares / shares.sum())
        x, labels = _standardized(train.samples[rows[drawn]]), labels[drawn]
        self._variances = train.samples[rows[drawn]].var(0, np.float64)
        if is_regression:
            targets = _standardized(labels[:, None] / (labels.std() or 1))
        else:
            targets = torch.from_numpy(labels[:, None] == np.unique(labels)).float()
        units = units[drawn] if np.ptp(units[drawn]) else drawn
        self._wanted, self._known = targets.split([_QUERIES, _NEIGHBOURS])
        self._queries, neighbours = x.T.contiguous().split([_QUERIES, _NEIGHBOURS], 1)
        noise = _NOISE * (rng.random(neighbours.shape, np.float32) - 0.5)
        self._neighbours = neighbours + torch.from_numpy(noise)
        self._distances = 1e6 * torch.from_numpy(units[:_QUERIES, None] == units[_QUERIES:])
        self._is_open = x.any(0)
        self._order: list[int] = []
        self._constant = torch.where(~self._is_open)[0].tolist()

    def first(self, count: int) -> list[int]:
        """The positions of the `count` most useful features."""
        while len(self._order) < count and self._is_open.any():
            width = 0.6 * (len(self._order) + 1) ** 0.5  # of the kernel, as distances grow
            best = min(self._shortlist(width), key=lambda column: self._error(column, width))
            self._distances = self._with(best)
            self._is_open[best] = False
            self._order.append(best)
        return (self._order + self._constant)[:count]

    def widest(self, count: int) -> list[int]:
        """The positions of the `count` features of highest variance."""
        return np.argsort(-self._variances, kind="stable")[:count].tolist()

    def _with(self, column: int) -> torch.Tensor:
        apart = self._queries[column, :, None] - self._neighbours[column]
        return torch.addcmul(self._distances, apart, apart)

    def _error(self, column: int, width: float) -> float:
        guesses = _weights(self._with(column), width) @ self._known
        return float((guesses - self._wanted).square().sum())

    def _shortlist(self, width: float) -> list[int]:
        """The features whose distances lower the error fastest, to first order."""
        weights = _weights(self._distances, width)
        guesses = weights @ self._known
        errors = guesses - self._wanted
        pulls = weights * (errors @ self._known.T - (errors * guesses).sum(1, keepdim=True))
        # The cosine of a difference stands in for the kernel. It splits into two products, and
        # unlike the square it also finds a feature on which the label depends as a U.
        queries, neighbours = self._queries.clamp(-2, 2), self._neighbours.clamp(-2, 2)
        waves = [wave(queries) @ pulls * wave(neighbours) for wave in (torch.cos, torch.sin)]
        gains = -torch.add(*waves).sum(1)
        count = max(_FIRST_TRIED // (len(self._order) + 1), _FEWEST_TRIED)
        count = min(count, int(self._is_open.sum()))
        return gains.masked_fill(~self._is_open, -torch.inf).topk(count).indices.tolist()


def _weights(distances: torch.Tensor, width: float) -> torch.Tensor:
    # Smaller weights would be subnormal, which is slow.
    excess = (distances - distances.amin(1, keepdim=True)).clamp_(max=30 * width)
    return excess.div_(-width).softmax(1)


def _standardized(x: np.ndarray) -> torch.Tensor:
    spread = x.std(0, np.float64)
    scaled = (x - x.mean(0, np.float64)) / np.where(spread < LEAST_SPREAD, np.inf, spread)
    return torch.from_numpy(scaled.clip(-6, 6)).float()
