"""The constants that make `c/recipe.c` do to a node's readings what the run did to its own."""

import math
from contextlib import suppress
from typing import Any

import numpy as np

from workloads.base import Description
from workloads.preparation.ranges import steps_of

_LARGEST = float(np.finfo(np.float32).max)


def columns_of(given: Description) -> list[dict[str, Any]]:
    """A table's or its clips' columns, in a sample's order. `fill` is None where C fills no gap."""
    encoding, columns = given.encoding or {}, []
    for column in encoding.get("columns", ()):
        if isinstance(column, str):
            marks = encoding.get("missing_values", {}).get(column, ())
            column = {"name": column, "missing_values": marks, "held": column in encoding["held"]}
        # A slow sensor's gaps take its last value, and a forecast's own past may have none.
        is_filled = not column.get("held") and column["name"] != encoding.get("label")
        columns.append(column | {"fill": column.get("fill") if is_filled else None})
    return columns


def stretching(given: Description) -> list[dict[str, Any]]:
    """How the clips, or each column of lists, were stretched. Empty if nothing was."""
    encoding = dict(given.encoding or {})
    # Before format 3, no filter came before a clip was shrunk.
    ways = [encoding | {"filters": encoding.get("format", 1) >= 3, "is_clip": True}]
    ways += [encoding.get("resized", {}).get(column["name"], {}) for column in columns_of(given)]
    return [way for way in ways if way.get("uneven") == "stretch"]


def has_c(given: Description) -> bool:
    """Whether C can apply the whole recipe. It stretches all of a sample alike, or nothing."""
    lengths = [way["length"] for way in stretching(given) if "is_clip" not in way]
    return not lengths or lengths == [given.sample_shape[-1]] * len(columns_of(given))


def defines(given: Description) -> dict[str, Any]:
    """The macros' values, by their names without `DAQU_`."""
    shape, steps, found = given.sample_shape, steps_of(given), {}
    for way in stretching(given)[:1]:
        found = {"STRETCH_FILTERS": way.get("filters", False), "LIMITS_FIRST": "is_clip" in way}
    fills: list[float] = []
    marks = []
    for column in columns_of(given):
        width = len(column.get("values", ())) or math.prod(column.get("shape", ()))
        for mark in column.get("missing_values", ()) * ("values" not in column):
            with suppress(ValueError):  # A word such as ERR is no reading.
                marks += [(len(fills) + i, float(mark.replace("−", "-"))) for i in range(width)]
        fills += [*np.broadcast_to(np.array(column["fill"], float).ravel(), width)]
    marks = [(place, mark) for place, mark in marks if abs(mark) <= _LARGEST]
    if not steps and not marks and np.isnan(fills).all():
        return found
    is_companded, median, spread, offset, low, high = steps or (0, 0, 0, 0, -_LARGEST, _LARGEST)
    marked, values = np.array(marks or [(math.prod(shape), 0)], float).T  # C has no empty array.
    found |= {"MARKED_COLUMNS": marked.astype(int), "MARKS": values}
    found |= {"IS_FILLED": ~np.isnan(fills or [np.nan]), "FILLS": reals(np.nan_to_num(fills or 0))}
    found |= {"MEDIANS": reals(runs(median, shape)), "SPREADS": runs(is_companded * spread, shape)}
    found |= {"LOWS": runs(low, shape), "HIGHS": runs(high, shape)}
    return found | {"OFFSETS": reals(runs(offset, shape))}


def reals(values: Any) -> list[str]:
    """C's constants for the values, with all the precision that the data needs."""
    return [f"(DAQU_REAL){float(value)}" for value in np.ravel(values)]


def runs(values: Any, shape: tuple[int, ...]) -> np.ndarray:
    """One value for each run of features that share it, in runs of equal length."""
    for axis in range(len(shape) + 1):
        found = np.broadcast_to(values, shape).reshape(math.prod(shape[:axis]), -1)
        if (found == found[:, :1]).all():
            break
    return found[:, 0].astype(np.float64)
