"""The front ends themselves, in operations that `torch.export` can trace.

The C encoder that `daqubench export` writes repeats each of them, and must change with it.
"""

import math
from typing import Annotated, Any, ClassVar, Literal

import numpy as np
import torch
from annotated_types import Ge
from torch import Tensor, nn

from workloads.base import DataError, Description

Count = Annotated[int, Ge(1)]

#: Added to a band's energy, in units of the channel's variance, so that silence has a logarithm.
ENERGY_FLOOR = 1e-7
_LONGEST_WINDOW = 1024  # of `bands`, so that a node's memory does not grow with the sample


class FrontEnd(nn.Module):
    """Takes a batch of samples as stored, in any float type, and gives features of that type.

    Samples are series of shape (length,) or (channels, length). Each channel is normalized first.
    A subclass's keyword arguments are its options.
    """

    name: ClassVar[str]
    #: Whether the features share a unit, so that normalization keeps their relative scale.
    one_scale: ClassVar[bool] = True
    takes_images: ClassVar[bool] = False

    options: dict[str, Any]  # with no default left open
    output_shape: tuple[int, ...]
    macs: int  # multiply-adds for one sample

    def __init__(self, description: Description) -> None:
        super().__init__()
        shape = description.sample_shape
        if description.vocabulary is not None:
            raise DataError(f"front_end {self.name} takes numbers, not tokens. Remove it.")
        if len(shape) > 2 + self.takes_images:
            raise DataError(
                f"front_end {self.name} takes series of shape (channels, length)"
                f"{' or images' * self.takes_images}, and these samples have shape {shape}. "
                f"{'Remove it' if len(shape) > 3 else 'Use dct'}."
            )
        self.shape = shape if len(shape) > 1 else (1, *shape)
        self.channels, self.length = self.shape[0], self.shape[-1]
        #: Whether the zeros that end a sample are no part of it.
        self.padded = bool((description.encoding or {}).get("padded"))
        means, stds = (
            np.broadcast_to(values, shape).reshape(self.channels, -1).astype(np.float64)
            for values in (description.mean, description.std)
        )
        self.mean = means.mean(1).astype(np.float32)
        self.std = np.sqrt((stds**2).mean(1) + means.var(1)).astype(np.float32)

    def forward(self, stored: Tensor) -> Tensor:
        x = stored.reshape(-1, self.channels, math.prod(self.shape[1:]))
        lengths = x.new_full((1, 1, 1), self.length)
        if self.padded:
            is_heard = (x.abs().sum(1, keepdim=True) > 0).to(x.dtype)
            lengths = (is_heard * (self._times(x) + 1)).amax(2, keepdim=True).clamp(min=1)
        x = (x - x.new_tensor(self.mean[:, None])) / x.new_tensor(self.std[:, None])
        if self.padded:
            x = x * (self._times(x) < lengths)
        return self.features(x, lengths).reshape(-1, *self.output_shape)

    def features(self, x: Tensor, lengths: Tensor) -> Tensor:
        """`x` is (samples, channels, values), and zero from each sample's length on."""
        raise NotImplementedError

    def _times(self, x: Tensor) -> Tensor:
        return torch.arange(self.length, dtype=x.dtype, device=x.device)

    def _at_most(self, key: str, value: int, most: int, of: str) -> int:
        if value > most:
            raise DataError(
                f"front_end {self.name}: `{key}` is {value:,}, and there are only {most:,} {of}. "
                "Lower it."
            )
        return value


def cosines(keep: int, length: int) -> np.ndarray:
    """The first rows of the orthonormal DCT-II."""
    rows = np.cos(np.pi * np.arange(keep)[:, None] * (np.arange(length) + 0.5) / length)
    rows[0] /= math.sqrt(2)
    return rows * math.sqrt(2 / length)


def _lowest(planes: Tensor, rows: int, columns: int) -> Tensor:
    height, width = planes.shape[-2:]
    across = planes @ planes.new_tensor(cosines(columns, width).T)
    return planes.new_tensor(cosines(rows, height)) @ across


class Dct(FrontEnd):
    """The lowest `keep` cosine coefficients of each channel, or `keep` × `keep` of an image's."""

    name = "dct"
    takes_images = True

    def __init__(self, description: Description, keep: Count | None = None) -> None:
        super().__init__(description)
        side = min(self.shape[1:])
        self.keep = self._at_most("keep", keep or min(8, side), side, "values along a side")
        self.options = {"keep": self.keep}
        self.output_shape = (self.channels * self.keep ** (len(self.shape) - 1),)
        self.macs = math.prod(self.shape) * (1 + self.keep)
        if len(self.shape) == 3:
            self.macs += self.output_shape[0] * self.shape[1]

    def features(self, x: Tensor, lengths: Tensor) -> Tensor:
        if len(self.shape) == 3:
            return _lowest(x.reshape(-1, *self.shape), self.keep, self.keep)
        if not self.padded:
            return x @ x.new_tensor(cosines(self.keep, self.length).T)
        # As if the clip were stretched to the full length.
        angles = math.pi * (self._times(x) + 0.5) / lengths
        sums = [(x * (k * angles).cos()).sum(2) * (2 if k else 1) ** 0.5 for k in range(self.keep)]
        return torch.stack(sums, 2) * math.sqrt(self.length) / lengths


class Statistics(FrontEnd):
    """Each channel's mean, spread, least, greatest and last value, slope, and mean change."""

    name = "statistics"
    one_scale = False

    def __init__(self, description: Description) -> None:
        super().__init__(description)
        self.options = {}
        self.output_shape = (7 * self.channels,)
        self.macs = 5 * math.prod(self.shape)

    def features(self, x: Tensor, lengths: Tensor) -> Tensor:
        times = self._times(x)
        inside = (times < lengths).to(x.dtype)
        mean = x.sum(2, keepdim=True) / lengths
        apart = (x - mean) * inside
        spread = (apart.square().sum(2, keepdim=True) / lengths).sqrt()
        least, greatest = mean + apart.amin(2, keepdim=True), mean + apart.amax(2, keepdim=True)
        last = (x * (times == lengths - 1)).sum(2, keepdim=True)
        # The fitted line's rise over the whole sample.
        slope = 12 * (apart * times).sum(2, keepdim=True) / (lengths**2 - 1).clamp(min=1)
        steps = (x[..., 1:] - x[..., :-1]).abs() * inside[..., 1:]
        change = steps.sum(2, keepdim=True) / (lengths - 1).clamp(min=1)
        return torch.cat([mean, spread, least, greatest, last, slope, change], 2)


class Spectral(FrontEnd):
    """Log energies in `bands` × `frames` cells, from windows spread evenly over the sample.

    A frame is the mean of `hops` windows. Band b has the bins from `edges[b]` to `edges[b + 1]`.
    """

    tapered: ClassVar[bool]

    def _divide(self, bands: int, spacing: str, window: int, frames: int, hops: int) -> None:
        self.bands = self._at_most("bands", bands, window // 2, "frequencies")
        self.window, self.frames, self.hops = window, frames, hops
        shares = np.arange(bands + 1) / bands
        if spacing == "log":  # even at first, as the mel scale is
            shares = (9**shares - 1) / 8
        self.edges = 1 + np.arange(bands + 1) + np.rint(shares * (window // 2 - bands)).astype(int)
        transform = window * (2 * (window.bit_length() - 1) + 3)
        self.macs = self.channels * frames * hops * transform

    def _log_energies(self, x: Tensor, lengths: Tensor) -> Tensor:
        """(samples, channels, bands, frames). White noise of variance 1 has energy 1."""
        count, size = self.frames * self.hops, self.window
        places = torch.arange(size, device=x.device)
        room = (lengths.long() - size).clamp(min=0)
        starts = torch.arange(count, device=x.device)[:, None] * room // max(count - 1, 1)
        index = (starts + places).reshape(-1, 1, count * size)
        x = nn.functional.pad(x, (0, max(size - self.length, 0)))
        windows = x.gather(2, index.expand(x.shape[0], self.channels, -1))
        windows = windows.reshape(-1, self.channels, count, size)
        heard = lengths.clamp(max=size).unsqueeze(3)
        windows = (windows - windows.sum(3, keepdim=True) / heard) * (places < heard)
        if self.tapered:  # Hann's window, with a mean square of 1
            taper = (1 - np.cos(2 * np.pi * np.arange(size) / size)) * math.sqrt(2 / 3)
            windows = windows * x.new_tensor(taper)
        power = torch.view_as_real(torch.fft.rfft(windows)).square().sum(4) / size
        bins = np.arange(size // 2 + 1)[:, None]
        means = ((self.edges[:-1] <= bins) & (bins < self.edges[1:])) / np.diff(self.edges)
        energy = (power @ x.new_tensor(means)).unflatten(2, (self.frames, self.hops)).mean(3)
        return (energy + ENERGY_FLOOR).log().transpose(2, 3)


class Bands(Spectral):
    """The log energy of each channel in `bands` frequency bands, for vibration."""

    name = "bands"
    tapered = False

    def __init__(
        self,
        description: Description,
        bands: Count | None = None,
        spacing: Literal["equal", "log"] = "equal",
    ) -> None:
        super().__init__(description)
        window = min(max(1 << (self.length - 1).bit_length(), 2), _LONGEST_WINDOW)
        self._divide(bands or min(8, window // 2), spacing, window, 1, -(-self.length // window))
        self.options = {"bands": self.bands, "spacing": spacing}
        self.output_shape = (self.channels * self.bands,)

    def features(self, x: Tensor, lengths: Tensor) -> Tensor:
        return self._log_energies(x, lengths)


class Spectrogram(Spectral):
    """Log energies of `bands` bands in `frames` frames that span the clip, for sound.

    `window` is the readings in one transform, a power of two. `relative` subtracts the mean, and
    with it the loudness. `keep: [9, 3]` leaves the lowest cosine coefficients: 9 along frequency
    by 3 along time.
    """

    name = "spectrogram"
    tapered = True

    def __init__(
        self,
        description: Description,
        bands: Count | None = None,
        frames: Count = 24,
        window: Annotated[int, Ge(4)] | None = None,
        relative: bool = True,
        keep: tuple[Count, Count] | Count | None = None,
    ) -> None:
        super().__init__(description)
        rate = (description.encoding or {}).get("rate") or 8000
        window = window or 1 << round(math.log2(max(min(0.032 * rate, self.length / 4), 16)))
        if window & window - 1:
            raise DataError(
                f"front_end spectrogram: `window` must be a power of two, such as "
                f"{1 << window.bit_length()}"
            )
        hops = max(1, self.length // (frames * window))
        self._divide(bands or min(20, window // 2), "log", window, frames, hops)
        self.relative, self.keep = relative, [keep, keep] if isinstance(keep, int) else keep
        self.output_shape = (self.channels, self.bands, frames)
        if self.keep:
            rows = self._at_most("keep", self.keep[0], self.bands, "bands")
            columns = self._at_most("keep", self.keep[1], frames, "frames")
            self.output_shape = (self.channels * rows * columns,)
            self.macs += self.channels * self.bands * columns * (frames + rows)
        self.options = {"bands": self.bands, "frames": frames, "window": window}
        self.options |= {"relative": relative, "keep": self.keep and list(self.keep)}

    def features(self, x: Tensor, lengths: Tensor) -> Tensor:
        cells = self._log_energies(x, lengths)
        if self.relative:
            cells = cells - cells.mean((1, 2, 3), keepdim=True)
        return _lowest(cells, *self.keep) if self.keep else cells


FRONT_ENDS: dict[str, type[FrontEnd]] = {
    cls.name: cls for cls in (Dct, Bands, Spectrogram, Statistics)
}
