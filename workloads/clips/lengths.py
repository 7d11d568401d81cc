"""Brings clips and lists of uneven length to one."""

from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from workloads.readers.limits import require_room
from workloads.readers.table import Table

_LISTS = pa.ListType | pa.LargeListType | pa.FixedSizeListType


def true_lengths(samples: np.ndarray) -> np.ndarray:
    """The readings of each stored sample, up to the zeros that fill it in all channels."""
    is_used = (samples != 0).reshape(len(samples), -1, samples.shape[-1]).any(axis=1)
    return np.where(is_used.any(axis=1), samples.shape[-1] - is_used[:, ::-1].argmax(axis=1), 1)


def usual_length(lengths: np.ndarray, uneven: str) -> int:
    """The median to stretch to. To pad, the longest, unless a few are far beyond the rest."""
    if uneven == "stretch":
        return int(np.quantile(lengths, 0.5, method="higher"))
    most = int(np.quantile(lengths, 0.98, method="higher"))
    return int(lengths.max()) if lengths.max() <= 1.25 * most else most


def resized(values: np.ndarray, length: int, uneven: str) -> np.ndarray:
    """(channels, length) from (channels, readings)."""
    count = values.shape[1]
    if uneven == "pad" or count == length:
        return np.pad(values[:, :length], ((0, 0), (0, max(length - count, 0))))
    if count < 2 * length:
        places = np.linspace(0, count - 1, length)
        return np.array([np.interp(places, np.arange(count), channel) for channel in values])
    # Means, since points that lie far apart would turn quick changes into slow ones.
    edges = np.arange(length) * count // length
    return np.add.reduceat(values, edges, axis=1, dtype=np.float64) / np.diff(edges, append=count)


def length_note(what: str, lengths: np.ndarray, length: int, uneven: str) -> list[str]:
    if (lengths == length).all():
        return []
    low, high = lengths.min(), lengths.max()
    told = f"{what} have {f'{low:,} to ' * int(low < high)}{high:,} readings. "
    if uneven == "stretch":
        return [f"{told}Each is stretched to {length:,} (`length`, `uneven`)."]
    shorter, longer = (lengths < length).sum(), (lengths > length).sum()
    return [
        f"{told}To make {length:,} (`length`, `uneven`), {shorter:,} are padded with zeros and "
        f"{longer:,} lose their ends."
    ]


def evened(table: Table, name: str) -> pa.ChunkedArray | np.ndarray:
    """The column, after series that need it have become an array of one length.

    How is noted in `table.resized`. Where that already has the column, as for a stored model, it
    is followed. What cannot be read as series stays as it is, for the caller to refuse.
    """
    column, how = table.columns[name], dict(table.resized.get(name, {}))
    if isinstance(column, np.ndarray):
        is_signal = column.ndim in (2, 3) and column.shape[-1] > 1 and column.dtype.kind in "if"
        wanted = how.get("length") or table.length
        if not is_signal or wanted in (None, column.shape[-1]):
            if is_signal and table.is_series:
                table.resized.setdefault(name, {"length": column.shape[-1], "uneven": "pad"})
            return column
        ends = true_lengths(column) if table.is_series else [None] * len(column)
        series = [np.atleast_2d(row)[:, :end] for row, end in zip(column, ends, strict=True)]
        shape = column.shape[:-1]
    elif isinstance(column.type, _LISTS) and (found := _series(column.combine_chunks(), how)):
        series, shape = found
    else:
        return column
    lengths = np.array([values.shape[1] for values in series if values.size])
    # One odd list among many equal ones is more likely damage than a shorter gesture.
    is_even = np.sum(lengths != np.median(lengths)) <= max(shape[0] // 50, 1)
    if is_even and not (table.length or "length" in how or "fields" in how):
        return column
    uneven = how.setdefault("uneven", "pad" if table.uneven == "pad" else "stretch")
    length = how.setdefault("length", table.length or usual_length(lengths, uneven))
    require_room(table.name, 2 * int(np.prod(shape)) * length, "Lower `length`.")
    even = np.full((len(series), len(series[0]), length), np.nan)  # an empty list is missing
    for row, values in zip(even, series, strict=True):
        if values.size:
            row[:] = resized(values, length, uneven)
    table.notes += length_note(f"The lists in {name!r}", lengths, length, uneven)
    if len(shape) == 1 and not table.length and _are_ids(series):
        table.warnings.append(
            f"The lists in {name!r} are read as signals. If they are token ids, set `tokens: true`."
        )
    table.resized[name], table.columns[name] = how, even.reshape(*shape, length)
    return table.columns[name]


def _are_ids(series: list[np.ndarray]) -> bool:
    return all(((values >= 0) & (values == np.round(values))).all() for values in series)


def _series(lists: pa.Array, how: dict[str, Any]) -> tuple[list[np.ndarray], tuple] | None:
    """Arrays of (channels, readings), and the shape of all of them without the readings."""
    outer, items = _sizes(lists), lists.flatten()
    if isinstance(items.type, pa.StructType):  # points, such as {x, y}
        fields = dict(zip((field.name for field in items.type), items.flatten(), strict=True))
        names = how.setdefault("fields", sorted(n for n, v in fields.items() if _is_numbers(v)))
        if not names or not all(name in fields and _is_numbers(fields[name]) for name in names):
            return None
        points = np.stack([_numbers(fields[name]) for name in names])
        return _cut(points, outer), (len(lists), len(names))
    if not isinstance(items.type, _LISTS):
        return (_cut(_numbers(items)[None], outer), (len(lists),)) if _is_numbers(items) else None
    inner, values = _sizes(items), items.flatten()
    if not _is_numbers(values):
        return None
    is_outer_even = np.ptp(outer) == 0
    has_points = np.ptp(inner) == 0 and not (is_outer_even and outer[0] <= inner[0])
    if how.setdefault("points", bool(has_points)) and np.ptp(inner) == 0:
        return _cut(_numbers(values).reshape(-1, inner[0]).T, outer), (len(lists), inner[0])
    return (_cut(_numbers(values)[None], inner), (len(lists), outer[0])) if is_outer_even else None


def _sizes(lists: pa.Array) -> np.ndarray:
    return pc.fill_null(pc.list_value_length(lists), 0).to_numpy()


def _is_numbers(values: pa.Array) -> bool:
    return len(values) > 0 and (
        pa.types.is_floating(values.type) or pa.types.is_integer(values.type)
    )


def _numbers(values: pa.Array) -> np.ndarray:
    return values.to_numpy(zero_copy_only=False)


def _cut(values: np.ndarray, sizes: np.ndarray) -> list[np.ndarray]:
    return np.split(values, np.cumsum(sizes)[:-1], axis=1)
