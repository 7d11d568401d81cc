"""The constants of `daqu_predict`, which runs an `svm` or a `linear` model on a node."""

import math
from typing import Any

import numpy as np
from torch import nn

from workloads.base import Description
from workloads.models.shapes import output_count
from workloads.models.svm import MARGIN_TO_LOGIT, KernelMachine

MOST_WEIGHTS = 1 << 20  # 4 MiB, which is more flash than microcontrollers have
WITH_PREDICT = "`linear` and `svm` have it, without `view: edges` or `mirror`, and with up to a"
WITH_PREDICT += " million weights"


def model_constants(network: nn.Module, description: Description) -> dict[str, Any] | None:
    """By their names in C. None for a model that has no C."""
    is_svm = type(network) is KernelMachine and network.view == "plain"
    # A hook, such as `mirror`'s, changes the outputs.
    if network._forward_hooks or not (is_svm or _is_linear(network, description)):
        return None
    held = {name: tensor.numpy() for name, tensor in network.state_dict().items()}
    if sum(array.size for array in held.values()) > MOST_WEIGHTS:
        return None
    if not is_svm:
        weights, offsets = held.values()
        return _outputs(weights.T, offsets, np.arange(len(offsets)))
    # A class that no row had has no output.
    classes = np.flatnonzero(held["columns"] < len(held["offset"]))
    if not held["sizes"].sum():
        weights = np.zeros((math.prod(description.sample_shape), len(held["offset"])))
        return _outputs(weights, held["offset"], classes)
    constants = _outputs(held["coefficients"], held["offset"], classes)
    constants["VECTORS"] = held["vectors"] / held["scale"] + held["centre"]
    constants["SHARPNESS"] = held["scale"].item() ** 2
    if len(held["sizes"]) > 1:
        constants["INTERCEPTS"] = held["intercepts"]
        constants["STARTS"] = np.cumsum([0, *held["sizes"]])
        constants["MARGIN_TO_LOGIT"] = MARGIN_TO_LOGIT
    return constants


def _is_linear(network: nn.Module, description: Description) -> bool:
    """Whether it is built as `linear` is. A plugin's may have no bias, or one logit for two."""
    if type(network) is not nn.Sequential or [*map(type, network)] != [nn.Flatten, nn.Linear]:
        return False
    return getattr(network[1].bias, "shape", None) == (output_count(description),)


def _outputs(weights: np.ndarray, offsets: np.ndarray, classes: np.ndarray) -> dict[str, Any]:
    return dict(OUTPUTS=len(offsets), OUTPUT_CLASSES=classes, BIASES=offsets, WEIGHTS=weights)
