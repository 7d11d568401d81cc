"""DaQuSGD's message: the scales as float32, then DataQ's levels under a lossless coder."""

import math
import warnings
from dataclasses import dataclass
from typing import Literal

import numpy as np
import torch

from compressors.base import DataCompressor, Facts, Shape
from compressors.coding.floats import FLOAT32_MAX, finite_array, read_scales
from compressors.coding.framing import Reader
from compressors.data import dataq, level_coders
from compressors.errors import CompressorWarning, DomainError, OptionError
from compressors.options import Positive
from compressors.registry import register
from compressors.spaces import Choice, Range, SearchFacts, Space

# Below this share of non-zero levels, among the features that were not zero, the data is gone.
_ERASED_SHARE = 0.01
_ERASED = "daqusgd quantizes over 99% of the features to zero, since"
_BY_OUTLIER = "a few large values set the scale. Raise levels, or clip the outliers."
_BY_NORM = "they lie below a step of B/(levels − 1). Use scale: batch_max, or far over √d levels."


@register("daqusgd")
@dataclass(frozen=True)
class DaQuSGD(DataCompressor):
    """DataQ: each feature to one of 2·levels − 1 evenly spaced values (Hanna et al.).

    The step is B/(levels − 1). `scale` says what B is: the batch's largest magnitude, each
    sample's 2-norm, or the option `bound`. `levels="theory"` is ⌈h·√d⌉. The `coder` is lossless.
    """

    levels: dataq.Levels | Literal["theory"] = 8
    scale: Literal["batch_max", "norm", "bound"] = "batch_max"
    bound: Positive | None = None
    rounding: dataq.Rounding = "floor"
    coder: level_coders.CoderName = "context"
    facts: Facts | None = None

    def __post_init__(self) -> None:
        if self.scale == "bound" and self.bound is None:
            raise OptionError("scale: bound needs the key 'bound', the largest norm of a sample")
        if self.scale != "bound" and self.bound is not None:
            raise OptionError("bound has no effect without scale: bound")
        if self.bound is not None and self.bound > FLOAT32_MAX:
            raise OptionError("bound must fit in float32")
        if self.coder == "index" and self.scale == "batch_max":
            raise OptionError("coder: index needs scale: norm or scale: bound, to bound its set")
        if self.facts and self.top >= dataq.MAX_LEVELS:
            raise OptionError(f"levels: theory gives {self.top + 1:,}, above 2**40. Give a number.")
        if self.facts and self.coder == "index":
            try:
                level_coders.index_set(self.facts.data_dim, self.top, self.rounding)
            except DomainError as error:
                raise OptionError(str(error)) from None

    @classmethod
    def search_space(cls, facts: SearchFacts) -> Space:
        return {"levels": Range(2, 16, start=4), "rounding": Choice(*["nearest"] * 4, "floor")}

    @property
    def top(self) -> int:
        """The highest level, m − 1."""
        if self.levels != "theory":
            return self.levels - 1
        if self.facts is None:
            raise OptionError("levels: theory needs the model's size. Pass facts, or a number.")
        return max(1, math.isqrt(self.facts.model_dim**2 * self.facts.data_dim - 1))

    @property
    def unbiased(self) -> bool:
        return self.rounding == "stochastic"

    def encode(self, x: torch.Tensor, seed: int) -> bytes:
        rows = finite_array(x).reshape(len(x), -1)
        sent = self._scales_to_send(rows)
        levels = dataq.quantize(rows, self._row_scales(sent, len(x)), self.top, self.rounding, seed)
        self._warn_if_erased(rows, levels)
        coded = level_coders.encode_levels(levels.reshape(x.shape), *self._code)
        return sent.astype("<f4").tobytes() + coded

    def decode(self, payload: bytes, shape: Shape, seed: int) -> torch.Tensor:
        reader = Reader(payload)
        scales = self._read_scales(reader, shape)
        levels = level_coders.decode_levels(reader.rest(), shape, *self._code).reshape(shape[0], -1)
        values = dataq.dequantize(levels, scales, self.top, self.rounding)
        return torch.from_numpy(values.reshape(shape))

    def parts(self, payload: bytes, shape: Shape) -> dict[str, int]:
        return {"scales": self._scale_bytes(shape)}

    def error_bound(self, payload: bytes, shape: Shape) -> float:
        largest = float(self._read_scales(Reader(payload), shape).max())
        return largest * math.sqrt(math.prod(shape[1:])) / self.top

    @property
    def _code(self) -> tuple[level_coders.CoderName, int, dataq.Rounding]:
        return self.coder, self.top, self.rounding

    def _scales_to_send(self, rows: np.ndarray) -> np.ndarray:
        if self.scale == "batch_max":
            return np.abs([rows.min(), rows.max()]).max(keepdims=True)
        if self.bound is None:
            return dataq.norm_scales(rows)
        longest = dataq.norms(rows).max()
        if longest > self.bound * dataq.NORM_SLACK:
            raise DomainError(f"a sample has norm {longest:.7g}. Raise bound, or use scale: norm.")
        return np.empty(0, np.float32)

    def _scale_bytes(self, shape: Shape) -> int:
        return {"batch_max": 4, "norm": 4 * shape[0], "bound": 0}[self.scale]

    def _read_scales(self, reader: Reader, shape: Shape) -> np.ndarray:
        size = self._scale_bytes(shape)
        return self._row_scales(read_scales(reader.take(size), size // 4), shape[0])

    def _row_scales(self, sent: np.ndarray, count: int) -> np.ndarray:
        return np.full(count, self.bound or sent, np.float64)

    def _warn_if_erased(self, rows: np.ndarray, levels: np.ndarray) -> None:
        kept = np.count_nonzero(levels) / _ERASED_SHARE
        # A few features can all be small by chance.
        if max(kept, 1 / _ERASED_SHARE - 1) < rows.size and kept < np.count_nonzero(rows):
            cause = _BY_OUTLIER if self.scale == "batch_max" else _BY_NORM
            warnings.warn(f"{_ERASED} {cause}", CompressorWarning, stacklevel=3)
