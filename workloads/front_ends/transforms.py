"""The front ends themselves, in operations that `torch.export` can trace.

The C encoder that `daqubench export` writes repeats each of them, and must change with it.
"""

import itertools
import math
from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Annotated, Any, ClassVar, Literal, NamedTuple

import numpy as np
import torch
from annotated_types import Ge
from torch import Tensor, nn

from workloads.base import DataError, Description
from workloads.preparation.samples import ArraySamples

Count = Annotated[int, Ge(1)]

#: Added to a band's energy, in units of the channel's variance, so that silence has a logarithm.
ENERGY_FLOOR = 1e-7
LEAST_SPREAD = 1e-5  # Below this a feature varies by rounding alone, and is left unscaled.
# Multiply-adds for each reading, beyond the mean and the variance. A comparison counts as none.
_PASSES = {"slope": 2, "change": 1, "log change": 1, "correlation": 1, "skewness": 2}
_PASSES |= {"log kurtosis": 2, "autocorrelation": 1}
_LONGEST_WINDOW = 1024  # of `bands`, so that a node's memory does not grow with the sample


class Feature(NamedTuple):
    """One output of a front end.

    `row` and `column` place it in its channel's plane: a band and a frame, the two frequencies of
    a cosine, or a value's position. A correlation's `row` is the other channel, and an
    autocorrelation's is log₂ of its lag.
    """

    kind: str
    channel: int
    row: int = 0
    column: int = 0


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
    outputs: list[Feature]

    def __init__(self, description: Description, is_table: bool = False) -> None:
        super().__init__()
        shape = description.sample_shape
        if description.vocabulary is not None:
            raise DataError(f"front_end {self.name} takes numbers, not tokens. Remove it.")
        if len(shape) > 2 + self.takes_images:
            raise DataError(f"front_end {self.name} cannot take shape {shape}. Use dct for images.")
        self.shape = shape
        if len(shape) == 1:  # Each column of a table is a channel, and is normalized by itself.
            self.shape = (*shape, 1) if is_table else (1, *shape)
        self.channels, self.length = self.shape[0], self.shape[-1]
        #: Whether the zeros that end a sample are no part of it.
        self.padded = bool((description.encoding or {}).get("padded"))
        means, stds = (
            np.broadcast_to(values, shape).reshape(self.channels, -1).astype(np.float64)
            for values in (description.mean, description.std)
        )
        self.mean = means.mean(1).astype(np.float32)
        self.std = np.sqrt((stds**2).mean(1) + means.var(1)).astype(np.float32)

    @property
    def output_shape(self) -> tuple[int, ...]:
        return (len(self.outputs),)

    @cached_property
    def parts(self) -> "dict[FrontEnd, list[Feature]]":
        """The front ends that it draws on, each with the outputs that it takes."""
        return {self: self.outputs}

    @property
    def macs(self) -> int:
        """The multiply-adds for one sample."""
        return sum(part.work(features) for part, features in self.parts.items())

    @property
    def inputs(self) -> list[int]:
        """The channels that a node must read."""
        read = [part.channels_read(features) for part, features in self.parts.items()]
        return sorted(set().union(*read))

    @property
    def constants(self) -> int:
        """How many numbers of 32 bits a node needs that come from the data."""
        return 2 * len(self.inputs)

    def scales(self, variance: np.ndarray, train: ArraySamples) -> np.ndarray:
        """What the outputs are divided by, given their variances on those training rows."""
        spread = np.sqrt(variance.mean().reshape(1) if self.one_scale else variance)
        return np.where(spread < LEAST_SPREAD, 1, spread)

    def work(self, features: Sequence[Feature]) -> int:
        """The multiply-adds for these outputs alone."""
        raise NotImplementedError

    def channels_read(self, features: Sequence[Feature]) -> set[int]:
        """The channels that these outputs depend on."""
        return {feature.channel for feature in features}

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

    def pick(self, x: Tensor, lengths: Tensor, features: Sequence[Feature]) -> Tensor:
        """Those of the outputs, as (samples, features)."""
        places = {feature: place for place, feature in enumerate(self.outputs)}
        return self.features(x, lengths).flatten(1)[:, [places[each] for each in features]]

    def _planes(self, kind: str, rows: int, columns: int) -> list[Feature]:
        places = itertools.product(range(self.channels), range(rows), range(columns))
        return [Feature(kind, *place) for place in places]

    def _times(self, x: Tensor) -> Tensor:
        return torch.arange(self.length, dtype=x.dtype, device=x.device)

    def _at_most(self, key: str, value: int, most: int, of: str) -> int:
        if value > most:
            raise DataError(f"front_end {self.name}: there are only {most:,} {of}. Lower `{key}`.")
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


def _cosine_work(features: Sequence[Feature], height: int, width: int) -> int:
    """The multiply-adds along each row for every column in use, and then down those columns."""
    columns = {(feature.channel, feature.column) for feature in features}
    return len(columns) * height * width + len(features) * height * (height > 1)


class Dct(FrontEnd):
    """The lowest `keep` cosine coefficients of each channel, or `keep` × `keep` of an image's."""

    name = "dct"
    takes_images = True

    def __init__(self, description: Description, keep: Count | None = None) -> None:
        super().__init__(description)
        side = min(self.shape[1:])
        self.keep = self._at_most("keep", keep or min(8, side), side, "values along a side")
        self.options = {"keep": self.keep}
        self.height = math.prod(self.shape[1:-1])
        self.outputs = self._planes("cosine", min(self.keep, self.height), self.keep)

    def work(self, features: Sequence[Feature]) -> int:
        readings = len(self.channels_read(features)) * self.height * self.length
        return readings + _cosine_work(features, self.height, self.length)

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
    kinds: tuple[str, ...] = ("mean", "spread", "least", "greatest", "last", "slope", "change")

    def __init__(self, description: Description) -> None:
        super().__init__(description)
        self.options = {}
        self.lags = [lag for lag in (1, 2, 4, 8, 16, 32) if 2 * lag < self.length]
        self.outputs = [Feature(kind, at) for at in range(self.channels) for kind in self.kinds]

    def work(self, features: Sequence[Feature]) -> int:
        """Two passes over a channel give its mean and variance. Other kinds take more."""
        passes = sum(_PASSES.get(feature.kind, 0) for feature in features)
        return self.length * (2 * len(self.channels_read(features)) + passes)

    def features(self, x: Tensor, lengths: Tensor) -> Tensor:
        return self.pick(x, lengths, self.outputs)

    def pick(self, x: Tensor, lengths: Tensor, features: Sequence[Feature]) -> Tensor:
        measures = self._measures(x, lengths)
        blocks = {kind: measures[kind]() for kind in {feature.kind for feature in features}}
        return torch.stack([blocks[kind][:, channel, row] for kind, channel, row, _ in features], 1)

    def _measures(self, x: Tensor, lengths: Tensor) -> dict[str, Callable[[], Tensor]]:
        """For each kind, a function that gives it as (samples, channels, values)."""
        times = self._times(x)
        inside = (times < lengths).to(x.dtype)
        mean = x.sum(2, keepdim=True) / lengths
        apart = (x - mean) * inside
        variance = apart.square().sum(2, keepdim=True) / lengths
        level = (variance + ENERGY_FLOOR).log()
        scaled = apart / (variance + ENERGY_FLOOR).sqrt()

        def total(values: Tensor) -> Tensor:
            return values.sum(2, keepdim=True)

        def change() -> Tensor:
            steps = (x[..., 1:] - x[..., :-1]).abs() * inside[..., 1:]
            return total(steps) / (lengths - 1).clamp(min=1)

        def median() -> Tensor:
            ordered = x.masked_fill(inside == 0, math.inf).sort(2).values
            return ordered.gather(2, ((lengths.long() - 1) // 2).expand(*x.shape[:2], 1))

        def autocorrelation() -> Tensor:
            sums = [total(scaled[..., lag:] * scaled[..., :-lag]) for lag in self.lags]
            return torch.cat(sums, 2) / lengths

        return {
            "mean": lambda: mean,
            "spread": variance.sqrt,
            "least": lambda: mean + apart.amin(2, keepdim=True),
            "greatest": lambda: mean + apart.amax(2, keepdim=True),
            "last": lambda: total(x * (times == lengths - 1)),
            # The fitted line's rise over the whole sample.
            "slope": lambda: 12 * total(apart * times) / (lengths**2 - 1).clamp(min=1),
            "change": change,
            "median": median,
            "log change": lambda: (change() + math.sqrt(ENERGY_FLOOR)).log(),
            "log variance": lambda: level,
            "relative log variance": lambda: level - level.mean(1, keepdim=True),
            "mean log variance": lambda: level.mean(1, keepdim=True),
            "skewness": lambda: total(scaled**3) / lengths,
            "log kurtosis": lambda: (1 + total(scaled**4) / lengths).log(),
            "correlation": lambda: scaled @ scaled.transpose(1, 2) / lengths,
            "autocorrelation": autocorrelation,
        }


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
        self.outputs = self._planes("band", bands, frames)

    def work(self, features: Sequence[Feature]) -> int:
        transform = self.window * (2 * (self.window.bit_length() - 1) + 3)
        return len(self.channels_read(features)) * self.frames * self.hops * transform

    def features(self, x: Tensor, lengths: Tensor) -> Tensor:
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
            raise DataError(f"`window` must be a power of two, such as {1 << window.bit_length()}")
        hops = max(1, self.length // (frames * window))
        self._divide(bands or min(20, window // 2), "log", window, frames, hops)
        self.relative, self.keep = relative, [keep, keep] if isinstance(keep, int) else keep
        if self.keep:
            rows = self._at_most("keep", self.keep[0], self.bands, "bands")
            columns = self._at_most("keep", self.keep[1], frames, "frames")
            self.outputs = self._planes("cosine", rows, columns)
        self.options = {"bands": self.bands, "frames": frames, "window": window}
        self.options |= {"relative": relative, "keep": self.keep and list(self.keep)}

    @property
    def output_shape(self) -> tuple[int, ...]:
        if self.keep:
            return super().output_shape
        return self.channels, self.bands, self.frames

    def work(self, features: Sequence[Feature]) -> int:
        lowest = bool(self.keep) * _cosine_work(features, self.bands, self.frames)
        return super().work(features) + lowest

    def channels_read(self, features: Sequence[Feature]) -> set[int]:
        return super().channels_read(self.outputs if self.relative else features)

    def features(self, x: Tensor, lengths: Tensor) -> Tensor:
        cells = super().features(x, lengths)
        if self.relative:
            cells = cells - cells.mean((1, 2, 3), keepdim=True)
        if self.keep:
            return _lowest(cells, *self.keep)
        return cells


#: `workloads.front_ends.bank` adds its own.
FRONT_ENDS: dict[str, type[FrontEnd]] = {
    cls.name: cls for cls in (Dct, Bands, Spectrogram, Statistics)
}
