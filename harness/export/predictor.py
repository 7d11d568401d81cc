"""The constants of `daqu_predict`, which runs an `svm` or a `linear` model on a node."""

from typing import Any

import numpy as np
from torch import nn

from workloads.models.svm import MARGIN_TO_LOGIT, KernelMachine

MOST_WEIGHTS = 1 << 20  # 4 MiB, which is more flash than microcontrollers have


def model_constants(network: nn.Module, features: int) -> dict[str, Any] | None:
    """By their names in C. None for a model that has no C."""
    held = {name: tensor.numpy() for name, tensor in network.state_dict().items()}
    if sum(array.size for array in held.values()) > MOST_WEIGHTS:
        return None
    if type(network) is nn.Sequential and [*map(type, network)] == [nn.Flatten, nn.Linear]:
        weights, offsets = held.values()
        return _outputs(weights.T, offsets, np.arange(len(offsets)))
    if type(network) is not KernelMachine or network.view != "plain":
        return None
    # A class that no row had has no output.
    classes = np.flatnonzero(held["columns"] < len(held["offset"]))
    if not held["sizes"].sum():
        return _outputs(np.zeros((features, len(held["offset"]))), held["offset"], classes)
    constants = _outputs(held["coefficients"], held["offset"], classes)
    constants["VECTORS"] = held["vectors"] / held["scale"] + held["centre"]
    constants["SHARPNESS"] = held["scale"].item() ** 2
    if len(held["sizes"]) > 1:
        constants["INTERCEPTS"] = held["intercepts"]
        constants["STARTS"] = np.cumsum([0, *held["sizes"]])
        constants["MARGIN_TO_LOGIT"] = MARGIN_TO_LOGIT
    return constants


def _outputs(weights: np.ndarray, offsets: np.ndarray, classes: np.ndarray) -> dict[str, Any]:
    return dict(OUTPUTS=len(offsets), OUTPUT_CLASSES=classes, BIASES=offsets, WEIGHTS=weights)
