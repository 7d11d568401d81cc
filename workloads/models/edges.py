"""How `svm` sees an image with `view: edges`. The agent does this, and it has no weights."""

import hashlib
import math
import pickle

import numpy as np
import torch
from torch import nn
from torch.nn import functional

from workloads.base import DataError, Description
from workloads.front_ends.transforms import cosines
from workloads.front_ends.workload import front_end_of, input_description

_DIRECTIONS, _CELLS = 8, 7  # the latter along a side
# A search scores hundreds of models on the same rows, so the edges of recent blocks are kept.
_BLOCK_ROWS, _KEPT_BLOCKS = 256, 256
_recent: dict[bytes, torch.Tensor] = {}


def has_pictures(description: Description) -> bool:
    """Whether the samples are images, or cosine coefficients of images."""
    record = description.front_end
    if record is None:
        return description.is_image
    return record["is_image"] and record["options"].get("of", record["name"]) == "dct"


class Edges(nn.Module):
    """Turns flat, normalized samples back into pictures, and describes those by their edges.

    For each cell of a coarse grid it gives the root of the brightness, and of the gradient's
    strength in eight directions. A stroke may then move by a pixel or two and look the same.
    """

    def __init__(self, description: Description) -> None:
        super().__init__()
        if not has_pictures(description):
            raise DataError("`view: edges` takes images, or their `dct` or `bank`. Remove it.")
        self._described, self._images = description, input_description(description)
        self._basis = None
        if description.front_end:
            channels, height, width = self._images.sample_shape
            channel, row, column = np.array([f[1:] for f in front_end_of(description).outputs]).T
            factors = np.eye(channels)[channel], cosines(height, height)[row]
            self._basis = np.einsum("fc,fy,fx->fcyx", *factors, cosines(width, width)[column])
            self._basis = self._basis.reshape(len(row), -1).astype(np.float32)
        scales = [(each.mean, each.std, each.sample_shape) for each in (description, self._images)]
        self._key = hashlib.blake2b(pickle.dumps((self._basis, scales))).digest()

    def forward(self, x: torch.Tensor) -> torch.Tensor:
        if torch.compiler.is_compiling() or not x.is_cpu or x.requires_grad:
            return self._edges(x)
        return torch.cat([*map(self._remembered, x.split(_BLOCK_ROWS))])

    def _remembered(self, block: torch.Tensor) -> torch.Tensor:
        key = hashlib.blake2b(block.contiguous().numpy().tobytes(), key=self._key).digest()
        _recent[key] = _recent.pop(key) if key in _recent else self._edges(block)
        if len(_recent) > _KEPT_BLOCKS:
            del _recent[next(iter(_recent))]
        return _recent[key]

    def _edges(self, x: torch.Tensor) -> torch.Tensor:
        if self._basis is not None:
            x = _restored(x, self._described) @ x.new_tensor(self._basis)
        pictures = _restored(x.reshape(-1, *self._images.sample_shape), self._images).relu()
        framed = functional.pad(pictures, (1, 1, 1, 1), "replicate")
        across = framed[..., 1:-1, 2:] - framed[..., 1:-1, :-2]
        down = framed[..., 2:, 1:-1] - framed[..., :-2, 1:-1]
        rows, columns = (x.new_tensor(_pooling(side)) for side in pictures.shape[2:])
        # A gradient counts for the directions within 45° of its own.
        broad = 0.7 * (across.square() + down.square()).sqrt()
        cells = [0.06 * rows @ (pictures @ columns.T)]  # Brightness says less than edges do.
        for angle in np.arange(_DIRECTIONS) * 2 * math.pi / _DIRECTIONS:
            strength = (across * math.cos(angle) + down * math.sin(angle) - broad).relu()
            cells.append(rows @ (strength @ columns.T))
        return (torch.cat(cells, 1).flatten(1) + 0.3).sqrt()


def _restored(x: torch.Tensor, description: Description) -> torch.Tensor:
    return x * x.new_tensor(description.std) + x.new_tensor(description.mean)


def _pooling(side: int) -> np.ndarray:
    """For each cell, the Gaussian weights of the pixels along one side."""
    stride = max(side / _CELLS, 1)
    centres = np.arange(min(side, _CELLS))[:, None] * stride + (stride - 1) / 2
    weights = np.exp(-0.5 * ((np.arange(side) - centres) / (0.5 * stride)) ** 2).round(6)
    return weights / weights.sum(1, keepdims=True)
