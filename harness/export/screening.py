"""Finds the rows that a faulty node sent, before they can ruin a model."""

import math

import numpy as np
import pandas as pd

from workloads.base import Description

# In spreads: how far from its class a row may lie, and how far most of a device's rows may.
_FAR_ROW, _FAR_DEVICE = 6.0, 3.0
_LEAST_ROWS, _LEAST_FOR_FEATURES = 3, 8  # by which to judge a device, and its single features
_LEAST_LEVELS, _STUCK_SHARE = 3, 0.1  # that a live feature takes, and of a device's features


def screened(
    x: np.ndarray, labels: np.ndarray, devices: np.ndarray, description: Description
) -> tuple[np.ndarray, np.ndarray]:
    """Marks for the normalized rows that must be left out, and for those of doubtful devices.

    The former lie far from the training data, or from other devices' rows. Rows are compared within
    their class, so that a rare fault's large readings stay. Each device has one vote on where a
    class lies, however much it sends.

    A doubtful device differs in a few features, which a distance over all of them hides. A sound
    device of another kind may do that too, and its rows do a model little harm.
    """
    values = x.reshape(len(x), -1).astype(np.float64)
    has_several_labels = pd.Series(labels).groupby(devices).nunique() > 1
    if description.classes is None:
        targets = (labels - description.label_mean) / description.label_std
        values, labels = np.column_stack([values, targets]), np.zeros(len(x), int)
    # Of n standardized values, none can exceed the root of n.
    standardized = description.train_size * x[0].size / description.std.size
    is_far = ~(np.abs(values) <= 2 * math.sqrt(standardized) + _FAR_ROW).all(1)
    if description.classes is None:
        values[:, -1] *= math.sqrt(x[0].size) / 2  # the weight of half of all inputs

    def in_spreads(distances: np.ndarray) -> np.ndarray:
        # The training data's spread is 1. A class that is tighter than that is not held to it.
        return np.asarray(distances / np.maximum(class_medians(distances), 1))

    def class_medians(table: np.ndarray) -> np.ndarray:
        by_device = pd.DataFrame(table[~is_far]).groupby([labels[~is_far], devices[~is_far]])
        return np.asarray(by_device.median().groupby(level=0).median().reindex(labels))

    apart = np.abs(values - class_medians(values))
    spreads = in_spreads(np.sqrt(np.square(apart).mean(1, keepdims=True)))[:, 0]
    spreads[is_far] = np.inf
    sizes = np.bincount(devices)
    is_faulty = (np.bincount(devices, spreads > _FAR_DEVICE) > sizes / 2) & (sizes >= _LEAST_ROWS)

    is_shifted = pd.DataFrame(in_spreads(apart)).groupby(devices).median().max(axis=1) > _FAR_DEVICE
    levels = pd.DataFrame(values).groupby(devices).nunique()
    is_live = levels[sizes >= _LEAST_FOR_FEATURES].quantile(0.25) >= _LEAST_LEVELS
    is_stuck = (((levels == 1) & is_live).mean(axis=1) >= _STUCK_SHARE) & has_several_labels
    is_doubtful = (is_shifted | is_stuck).to_numpy() & (sizes >= _LEAST_FOR_FEATURES) & ~is_faulty
    return (spreads > _FAR_ROW) | is_faulty[devices], is_doubtful[devices]
