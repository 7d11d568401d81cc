"""Sums over held-out rows, from which every metric follows for any subset of their units.

A trial keeps those of its last test evaluation, with the columns of `schema.TALLIES`. It needs no
pandas, since trials score themselves by it.
"""

import numpy as np

Tallies = dict[str, np.ndarray]  # by column

SUMS = ("rows", "hits", "guessed", "loss", "area", "area_shift")


def summed(tallies: Tallies, by: str) -> tuple[np.ndarray, np.ndarray]:
    """The values of the column `by`, and their sums in the shape (value, class, `SUMS`)."""
    values, groups = np.unique(tallies[by], return_inverse=True)
    sums = np.zeros((len(values), tallies["label"].max() + 1, len(SUMS)))
    np.add.at(sums, (groups, tallies["label"]), np.column_stack([tallies[name] for name in SUMS]))
    return values, sums


def metric_of(sums: np.ndarray, metric: str) -> np.ndarray:
    """The metric of sums in the shape (..., class, `SUMS`). A class with no row is left out."""
    rows, hits, guessed, loss, area, area_shift = np.moveaxis(sums, -1, 0)
    match metric:
        case "loss":
            return loss.sum(-1) / rows.sum(-1)
        case "accuracy":
            return hits.sum(-1) / rows.sum(-1)
        case "balanced_accuracy":
            return _mean_ratio(hits, rows)
        case "f1":
            return _mean_ratio(2 * hits, rows + guessed)
    return _mean_ratio(area, rows) + area_shift.sum(-1)


def _mean_ratio(above: np.ndarray, below: np.ndarray) -> np.ndarray:
    return (above / np.maximum(below, 1)).sum(-1) / (below > 0).sum(-1)
