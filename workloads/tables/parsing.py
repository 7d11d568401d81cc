"""Turns Arrow's cells into arrays of numbers.

Text may have a decimal point or comma, and the mark is never guessed. Lists become one array, and
those of uneven length are brought to one.
"""

import math
import unicodedata
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from workloads.base import DataError, Remarks
from workloads.preparation.lengths import length_notes, resized, true_lengths, usual_length
from workloads.preparation.ranges import offsets_of
from workloads.readers.frames import MISSING_NUMBER, cell_error, cells_of, declared
from workloads.readers.limits import require_room, require_room_for_zeros

_SPACERS = " '’\u00a0\u202f"
_OTHER = {".": ",", ",": "."}
_HEAD = 1000
#: Arrays of (channels, readings), and the shape of all of them together without the readings.
_Series = tuple[list[np.ndarray], tuple[int, ...]]


def _pattern(decimal: str) -> str:
    grouped = rf"[1-9]\d{{0,2}}([{_OTHER[decimal]}{_SPACERS}]\d{{3}})+"
    digits = rf"({grouped}|\d+)([{decimal}]\d*)?|[{decimal}]\d+"
    return rf"(?i)^([-+−]?(({digits})(e[-+]?\d+)?|inf|infinity)|true|false)$"


def is_number(cells: pa.ChunkedArray, decimal: str = ".,") -> pa.ChunkedArray:
    """Which cells are numbers with any of these decimal marks. Null stays null."""
    return pc.match_substring_regex(cells, "|".join(map(_pattern, decimal)))


def null_where(cells: pa.ChunkedArray, spellings: tuple[str, ...]) -> pa.ChunkedArray:
    absent = pc.is_in(cells, pa.array(spellings, pa.string()))
    return pc.if_else(absent, None, cells) if pc.any(absent).as_py() else cells


def _all_numbers(cells: pa.ChunkedArray, decimal: str) -> bool:
    # The head settles most columns, at a thousandth of the cost.
    return all(pc.all(is_number(c, decimal), min_count=0).as_py() for c in (cells[:_HEAD], cells))


def _cast(cells: pa.ChunkedArray) -> np.ndarray | None:
    try:
        pc.cast(cells[:_HEAD], pa.float64())  # failing costs time in proportion to the length
        return pc.cast(cells, pa.float64()).to_numpy()
    except pa.ArrowInvalid:
        return None


class NumberReader:
    """A column shows its decimal mark, or the other columns do, or the user must."""

    def __init__(self, frame: pd.DataFrame, decimal: str | None) -> None:
        self._frame, self._decimal, self._delimiter = frame, decimal, declared(frame).delimiter

    def read(self, name: str, cells: pa.ChunkedArray, absent: tuple[str, ...]) -> np.ndarray | None:
        """float64 with NaN for what is missing, or None if some other cell is not a number."""
        plain = _cast(cells)
        if plain is None or np.isnan(plain).any() or absent:
            cells = null_where(cells, MISSING_NUMBER + absent)
            plain = _cast(cells)
        if plain is not None:
            if self._decimal == "." or not pc.any(pc.match_substring(cells, ".")).as_py():
                return plain
            if self._decimal is None and not _all_numbers(cells, ","):
                return plain
        fitting = [mark for mark in ".," if _all_numbers(cells, mark)]
        if not fitting and not _all_numbers(cells, ".,"):
            return None
        if not fitting or self._decimal not in (None, *fitting):
            mark = self._decimal or max(".,", key=lambda m: pc.sum(is_number(cells, m)).as_py())
            row = pc.index(is_number(cells, mark), False).as_py()
            reason = "`decimal` says" if self._decimal else "the column's other numbers have"
            problem = f"{cells[row].as_py()!r} does not have the decimal mark {mark!r}, as {reason}"
            raise cell_error(self._frame, row, name, f"{problem}. Use one mark throughout.")
        mark = self._decimal or (fitting[0] if len(fitting) == 1 else self._settle(name, cells))
        return _convert(cells, mark)

    def _settle(self, name: str, cells: pa.ChunkedArray) -> str:
        """The mark for a column like 1.234 or 1,234, which reads both ways."""
        row = pc.index(pc.match_substring_regex(cells, "[.,]"), True).as_py()
        commas = pc.any(pc.match_substring(cells, ",")).as_py()
        if row < 0 or (not commas and self._delimiter in (",", None)):
            return "."
        if len(self._marks_shown) == 1:
            return self._marks_shown[0]
        if not commas and not self._marks_shown and self._delimiter != ";":
            return "."
        problem = f"{cells[row].as_py()!r} is ambiguous: its mark may be for decimals or thousands."
        raise cell_error(self._frame, row, name, f'{problem} Set `decimal: "."` or `decimal: ","`.')

    @cached_property
    def _marks_shown(self) -> list[str]:
        """The decimal marks that some column can only be read with."""
        shown = set()
        for cells in (cells_of(self._frame, name) for name in self._frame.columns):
            if isinstance(cells, pa.ChunkedArray) and cells.type == pa.string():
                head = cells[: 10 * _HEAD]
                head = head.filter(is_number(head))
                if 2 * len(head) > min(len(cells), 10 * _HEAD):
                    shown |= {_OTHER[mark] for mark in ".," if not _all_numbers(head, mark)}
        return sorted(shown)


def _convert(cells: pa.ChunkedArray, decimal: str) -> np.ndarray | None:
    cells = pc.replace_substring(cells, _OTHER[decimal], "")
    cells = pc.replace_substring(cells, decimal, ".")
    plain = _cast(cells)
    if plain is not None:
        return plain
    cells = pc.ascii_lower(pc.replace_substring_regex(cells, f"[{_SPACERS}]", ""))
    for spelling, number in {"−": "-", "true": "1", "false": "0"}.items():
        cells = pc.replace_substring(cells, spelling, number)
    return _cast(cells)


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
            problem = f"a list has {lengths[odd]} values, not {shape[-1]}. Mend it or set `length`."
            raise cell_error(frame, present[odd * len(present) // len(values)], name, problem)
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
    is_whole = (((values >= 0) & (values == np.round(values))).all() for values in series)
    if len(shape) == 1 and "length" not in how and all(is_whole):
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


def stored_type(numbers: np.ndarray) -> str:
    """uint8 for images, and else float32, or float64 if that would lose its changes."""
    if numbers.dtype == np.uint8 and numbers.ndim >= 3:
        return "uint8"
    channels = numbers.reshape(len(numbers), *numbers.shape[1:] or [1])
    return "float64" if offsets_of(channels).any() else "float32"


def tidy(text: str) -> str:
    """The text with one spelling for its accents and its spaces."""
    return " ".join(unicodedata.normalize("NFC", text).split())
