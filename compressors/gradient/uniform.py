"""One step size for everything: Mitchell, Ballé, Charles and Konečný, arXiv 2201.02664.

Signed levels are held folded into unsigned codes: 0, −1, 1, −2, 2, … become 0, 1, 2, 3, 4, …
"""

import math
from dataclasses import dataclass
from typing import Annotated, Literal

import numpy as np
import torch
from annotated_types import Ge, Le

from compressors.base import GradientCompressor, Shape
from compressors.coding import runs
from compressors.coding.floats import finite_array, flat_array
from compressors.coding.jit import kernel
from compressors.coding.seeds import derive_seed, uniform
from compressors.errors import NonFiniteError, PayloadError
from compressors.registry import register
from compressors.spaces import NO_MEMORY, Range, SearchFacts, Space

_TOO_HIGH = 2**30 - 1  # a level; its code still fits an int32


@register("uniform")
@dataclass(frozen=True)
class Uniform(GradientCompressor):
    """Stochastic rounding to multiples of one `step`, then a lossless code.

    No norm is sent, so messages shrink as the updates do.
    """

    step: Annotated[float, Ge(1e-30), Le(1e20)] = 0.01
    coder: Literal["entropy", "gamma"] = "entropy"

    unbiased = True

    @classmethod
    def search_space(cls, facts: SearchFacts) -> Space:
        # An update's norm is of the order of 1, and its coordinates share that.
        root = math.sqrt(facts.model_dim)
        low, high, start = (float(f"{factor / root:.3g}") for factor in (1, 300, 20))
        return {"step": Range(low, high, start), **NO_MEMORY}

    def encode(self, x: torch.Tensor, seed: int) -> bytes:
        values = flat_array(x)
        codes = np.empty(values.size, np.uint32)
        largest, nonzeros = _quantize(values, self.step, derive_seed(seed, "rounding"), codes)
        if largest >= 2 * _TOO_HIGH - 1:
            # Nearly always a trial on its way to infinity, which should count as diverged.
            raise NonFiniteError(
                f"a value of {np.abs(finite_array(x)).max():.3g} is too many steps of {self.step}. "
                "If training has not diverged, raise `step`."
            )
        if self.coder == "gamma":
            return runs.runs_encode(codes)
        return runs.shortest_encode(codes, nonzeros)

    def decode(self, payload: bytes, shape: Shape, seed: int) -> torch.Tensor:
        decode = runs.runs_decode if self.coder == "gamma" else runs.shortest_decode
        codes = decode(payload, math.prod(shape))
        if runs.unfold_in_place(codes, self.step) > 2 * _TOO_HIGH:
            raise PayloadError("the payload holds a level out of range")
        return torch.from_numpy(codes.view(np.float32)).reshape(tuple(shape))


@kernel
def _quantize(values: np.ndarray, step: float, key: int, codes: np.ndarray) -> tuple[int, int]:
    """The largest code, and the count of non-zeros. NaN too gets the level `_TOO_HIGH`."""
    largest, nonzeros, ratio = np.int32(0), 0, 1 / step
    for i in range(values.size):
        exact = np.float64(abs(values[i])) * ratio + (np.float64(uniform(key, i)) + 2.0**-25)
        level = np.int32(exact if exact < _TOO_HIGH else _TOO_HIGH)
        codes[i] = code = max(np.int32(2 * level - (values[i] < 0)), np.int32(0))
        largest = max(largest, code)
        nonzeros += code != 0
    return int(largest), nonzeros
