"""The 8×8 handwritten digits that scikit-learn bundles, so that a first run needs no network."""

from importlib.metadata import distribution
from typing import ClassVar

import numpy as np

from workloads.preparation.arrays import Arrays, ArrayWorkload
from workloads.registry import register

_GREY_STEP = 15  # spreads the levels 0..16 over a byte's range, which image codecs expect


@register("digits")
class Digits(ArrayWorkload):
    """1,797 handwritten digits of 8×8 pixels, 1,440 of them for training. Bundled."""

    defaults: ClassVar = {"nodes": 45, "model": "mlp"}
    test_share = 357 / 1797

    def load(self) -> Arrays:
        # Importing scikit-learn would cost every process a second.
        path = distribution("scikit-learn").locate_file("sklearn/datasets/data/digits.csv.gz")
        table = np.loadtxt(str(path), delimiter=",", dtype=np.uint8)
        return Arrays(table[:, :-1].reshape(-1, 1, 8, 8) * np.uint8(_GREY_STEP), table[:, -1])
