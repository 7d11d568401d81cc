"""Turns a column of lists into one array, and brings lists of uneven length to one."""

import math
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from workloads.base import DataError
from workloads.preparation.lengths import length_notes, resized, true_lengths, usual_length
from workloads.readers.frames import cell_error, cells_of, declared
from workloads.readers.hints import Remarks
from workloads.readers.limits import require_room, require_room_for_zeros

#: Arrays of (channels, readings), and the shape of all of them together without the readings.
_Series = tuple[list[np.ndarray], tuple[int, ...]]


def is_list(kind: pa.DataType) -> bool:
    return isinstance(kind, pa.ListType | pa.LargeListType | pa.FixedSizeListType)


def is_numeric(kind: pa.DataType) -> bool:
    tests = pa.types.is_integer, pa.types.is_floating, pa.types.is_boolean, pa.types.is_decimal
    return any(test(kind) for test in tests)


def to_numpy(values: pa.Array | pa.ChunkedArray) -> np.ndarray:
    if pa.types.is_boolean(values.type) or pa.types.is_decimal(values.type):
        values = values.cast(pa.float64())
    return values.to_numpy(zero_copy_only=False)


def unusable(frame: pd.DataFrame, name: str, kind: object) -> DataError:
    told = f"{declared(frame).name}: column {name!r} holds {kind}."
    return DataError(f"{told} Make it numbers, text or lists of numbers, or list it under `drop`.")


def nested(frame: pd.DataFrame, name: str, lists: pa.Array) -> np.ndarray:
    """An array of lists that have one shape, with NaN for a row that has none."""
    present = np.flatnonzero(to_numpy(lists.is_valid()))
    values, shape = lists.drop_null(), []
    while is_list(values.type) and len(values):
        lengths = _sizes(values)
        shape.append(int(np.sort(lengths)[len(lengths) // 2]))
        for odd in np.flatnonzero(lengths != shape[-1]):
            problem = f"a list has {lengths[odd]} values where others have {shape[-1]}. "
            row = present[odd * len(present) // len(values)]
            raise cell_error(frame, row, name, f"{problem}Mend it, or set `length` to even them.")
        values = values.flatten()
    if not len(values) or not is_numeric(values.type):
        raise unusable(frame, name, lists.type if len(values) else "only empty lists")
    numbers = to_numpy(values).reshape(len(present), *shape)
    if len(present) < len(lists):
        whole = np.full((len(lists), *shape), np.nan)
        whole[present] = numbers
        numbers = whole
    return numbers[:, 0] if shape == [1] else numbers


def padded(frame: pd.DataFrame, name: str, lists: pa.Array, remarks: Remarks) -> np.ndarray:
    """Lists of ids, with zeros after the shorter ones."""
    lengths, values = _sizes(lists), lists.flatten()
    if np.ptp(lengths) == 0 or not is_numeric(values.type):
        return nested(frame, name, lists)
    require_room_for_zeros(declared(frame).name, len(lists), int(lengths.max()), len(values))
    ids = np.zeros((len(lists), lengths.max()))
    ids[np.arange(lengths.max()) < lengths[:, None]] = to_numpy(values)
    remarks.notes.append(f"The shorter lists in {name!r} are filled up with the id 0.")
    return ids


def evened(
    frame: pd.DataFrame, name: str, how: dict[str, Any], remarks: Remarks
) -> np.ndarray | None:
    """The column's series at one length, or None if it holds none that need it.

    `how` has what the user or a stored recipe says of `length` and `uneven`, and gains the rest.
    """
    cells, is_padded = cells_of(frame, name), declared(frame).layout == "series"
    if isinstance(cells, np.ndarray):
        if cells.ndim > 3 or cells.dtype.kind not in "if":
            return None
        if is_padded and "length" not in how:
            how |= {"length": cells.shape[-1], "uneven": "pad"}
        if how.get("length") in (None, cells.shape[-1]):
            return None
        ends = true_lengths(cells) if is_padded else [None] * len(cells)
        series = [np.atleast_2d(row)[:, :end] for row, end in zip(cells, ends, strict=True)]
        shape = cells.shape[:-1]
    else:
        found = _series(cells.combine_chunks(), how) if is_list(cells.type) else None
        if found is None:
            return None
        series, shape = found
    lengths = np.array([values.shape[1] for values in series if values.size])
    # One odd list among many equal ones is more likely damage than a shorter gesture.
    is_even = np.sum(lengths != np.median(lengths)) <= max(shape[0] // 50, 1)
    if is_even and not how.keys() & {"length", "fields"}:
        return None
    if len(shape) == 1 and "length" not in how and all(map(_may_be_ids, series)):
        remarks.warnings.append(f"{name!r} is read as signals. For token ids, set `tokens: true`.")
    uneven = how.setdefault("uneven", "stretch")
    length = how.setdefault("length", usual_length(lengths, uneven))
    require_room(declared(frame).name, 2 * math.prod(shape) * length, "Lower `length`.")
    even = np.full((len(series), len(series[0]), length), np.nan)  # an empty list is missing
    for row, values in zip(even, series, strict=True):
        if values.size:
            row[:] = resized(values, length, uneven, how.get("filters", False))
    is_lossy = uneven == "pad" and lengths.max() > length
    told = remarks.warnings if is_lossy else remarks.notes
    told += length_notes(f"The lists in {name!r}", lengths, length, uneven)
    return even.reshape(*shape, length)


def _may_be_ids(values: np.ndarray) -> bool:
    return bool(((values >= 0) & (values == np.round(values))).all())


def _series(lists: pa.Array, how: dict[str, Any]) -> _Series | None:
    outer, items = _sizes(lists), lists.flatten()
    if isinstance(items.type, pa.StructType):  # points, such as {x, y}
        fields = dict(zip((field.name for field in items.type), items.flatten(), strict=True))
        numeric = sorted(name for name, values in fields.items() if _are_numbers(values))
        names = how.setdefault("fields", numeric)
        if not names or set(names) - set(numeric):
            return None
        return _cut(np.stack([to_numpy(fields[n]) for n in names]), outer), (len(lists), len(names))
    if _are_numbers(items):
        return _cut(to_numpy(items)[None], outer), (len(lists),)
    if not is_list(items.type) or not _are_numbers(items.flatten()):
        return None
    inner, values, is_outer_even = _sizes(items), to_numpy(items.flatten()), np.ptp(outer) == 0
    has_points = np.ptp(inner) == 0 and not (is_outer_even and outer[0] <= inner[0])
    if how.setdefault("points", bool(has_points)) and np.ptp(inner) == 0:
        return _cut(values.reshape(-1, inner[0]).T, outer), (len(lists), inner[0])
    return (_cut(values[None], inner), (len(lists), outer[0])) if is_outer_even else None


def _sizes(lists: pa.Array) -> np.ndarray:
    return pc.fill_null(pc.list_value_length(lists), 0).to_numpy()


def _are_numbers(values: pa.Array) -> bool:
    return len(values) > 0 and is_numeric(values.type)


def _cut(values: np.ndarray, sizes: np.ndarray) -> list[np.ndarray]:
    return np.split(values, np.cumsum(sizes)[:-1], axis=1)
