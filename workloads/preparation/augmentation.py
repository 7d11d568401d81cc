"""From stored samples to a model's input: normalization, then augmentation."""

import numba
import numpy as np
import torch
from numpy.random import Generator
from numpy.typing import NDArray

from workloads.base import Description


def normalize(stored: torch.Tensor, description: Description) -> torch.Tensor:
    """(stored − mean) / std, as a new contiguous float32 tensor."""
    x = stored.to(torch.float32, memory_format=torch.contiguous_format, copy=True)
    return x.sub_(x.new_tensor(description.mean)).div_(x.new_tensor(description.std))


def augment(
    x: torch.Tensor, rng: Generator, flip: bool, shift: int, jitter: float = 0.0, cutout: int = 0
) -> torch.Tensor:
    """A channels-last copy of the normalized images, each changed by a draw of its own.

    A shift is uniform on −shift..shift along each axis, and reflects at the border. `jitter`
    scales the contrast by up to 1 ± jitter, and moves the brightness by up to ± jitter. `cutout`
    is the side of a square within the image that is set to zero, which is the data's mean.
    Sample i's draw is the same whatever the batch's size, and whichever changes are asked for.
    """
    count, channels, height, width = x.shape
    draws = rng.random((count, 3))
    flipped = (draws[:, 0] < 0.5) & flip
    moves = (draws[:, 1:] * (2 * shift + 1)).astype(np.int64)
    out = torch.empty((count, height, width, channels), dtype=x.dtype)
    rows, columns, images = _reflected(height, shift), _reflected(width, shift), out.numpy()
    _compiled_gather(x.detach().contiguous().numpy(), rows, columns, moves, flipped, images)
    if jitter or cutout:
        more = rng.spawn(1)[0].random((count, 4), np.float32)
        if jitter:
            _jitter(images, jitter * (2 * more[:, :2] - 1))
        if cutout:
            _cut_out(images, cutout, more[:, 2:])
    return out.permute(0, 3, 1, 2)


def _jitter(images: np.ndarray, changes: np.ndarray) -> None:
    pixels, contrast, brightness = images.reshape(len(images), -1), changes[:, :1], changes[:, 1:]
    offset = brightness - contrast * pixels.mean(1, keepdims=True)
    pixels *= 1 + contrast
    pixels += offset


def _cut_out(images: np.ndarray, side: int, draws: np.ndarray) -> None:
    places = np.maximum(np.array(images.shape[1:3]) - side + 1, 1)
    for image, (top, left) in zip(images, (draws * places).astype(int).tolist(), strict=True):
        image[top : top + side, left : left + side] = 0


def _reflected(length: int, shift: int) -> np.ndarray:
    """The source of each position on an axis that is padded by `shift` at both ends."""
    period = max(2 * length - 2, 1)
    phase = np.arange(-shift, length + shift) % period
    # Unsigned, so that numba does not test every index for wrapping around.
    return np.minimum(phase, period - phase).astype(np.uint64)


def _gather(
    images: NDArray, rows: NDArray, columns: NDArray, moves: NDArray, flipped: NDArray, out: NDArray
) -> None:
    count, channels, height, width = images.shape
    sources = np.empty(width, np.uint64)
    for i in range(count):
        for x in range(width):
            sources[x] = columns[moves[i, 1] + (width - 1 - x if flipped[i] else x)]
        for y in range(height):
            row = rows[moves[i, 0] + y]
            if channels == 3:  # unrolled, so that colour images are written in order
                for x in range(width):
                    column = sources[x]
                    out[i, y, x, 0] = images[i, 0, row, column]
                    out[i, y, x, 1] = images[i, 1, row, column]
                    out[i, y, x, 2] = images[i, 2, row, column]
            else:
                for channel in range(channels):
                    for x in range(width):
                        out[i, y, x, channel] = images[i, channel, row, sources[x]]


try:
    _compiled_gather = numba.njit(cache=True, nogil=True)(_gather)
except RuntimeError:  # Neither the package's folder nor the user's cache can be written.
    _compiled_gather = numba.njit(nogil=True)(_gather)
