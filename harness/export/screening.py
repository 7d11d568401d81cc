"""Finds the rows that a faulty node sent, before they can ruin a model."""

import math

import numpy as np
import pandas as pd

from workloads.base import Description

# In spreads: how far from its class a row may lie, and how far most of a device's rows may.
_FAR_ROW, _FAR_DEVICE = 6.0, 3.0
_LEAST_ROWS = 3  # by which to judge a whole device


def implausible(
    x: np.ndarray, labels: np.ndarray, devices: np.ndarray, description: Description
) -> np.ndarray:
    """Marks the normalized rows that lie far from the training data, or from other devices' rows.

    Rows are compared within their class, so that a rare fault's large readings stay. Each device
    has one vote on where a class lies, however much it sends.
    """
    values = x.reshape(len(x), -1).astype(np.float64)
    if description.classes is None:
        targets = (labels - description.label_mean) / description.label_std
        weight = math.sqrt(values.shape[1]) / 2  # that of half of all inputs
        values, labels = np.column_stack([values, targets]), np.zeros(len(x), int)
    # Of n standardized values, none can exceed the root of n.
    standardized = description.train_size * x[0].size / description.std.size
    is_far = ~(np.abs(values) <= 2 * math.sqrt(standardized) + _FAR_ROW).all(1)
    if description.classes is None:
        values[:, -1] *= weight

    def class_medians(table: pd.DataFrame) -> np.ndarray:
        by_device = table[~is_far].groupby([labels[~is_far], devices[~is_far]]).median()
        return np.asarray(by_device.groupby(level=0).median().reindex(labels))

    distances = np.sqrt(np.square(values - class_medians(pd.DataFrame(values))).mean(1))
    # The training data's spread is 1. A class that is tighter than that is not held to it.
    spreads = distances / np.maximum(class_medians(pd.DataFrame(distances))[:, 0], 1)
    spreads[is_far] = np.inf
    by_device = pd.Series(spreads > _FAR_DEVICE).groupby(devices)
    is_faulty = (by_device.transform("mean") > 0.5) & (by_device.transform("size") >= _LEAST_ROWS)
    return np.asarray((spreads > _FAR_ROW) | is_faulty.to_numpy())
