"""Reads the time of each row: dates as people spell them, Unix time, or a counter."""

import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from workloads.base import DataError
from workloads.readers.table import Table, name_key
from workloads.tables.columns import ColumnReader, Text
from workloads.tables.timeline import Times

_DAY = 86_400
#: The seconds in a unit, by the name of a column that counts it within a day.
_PARTS_OF_DAY = {"hour": 3600, "hr": 3600, "minute": 60, "min": 60, "second": 1, "sec": 1}
_CLOCK = (
    r"(?i)^(?:(?P<days>\d+) days?,? )?(?P<hour>\d+)[:.](?P<minute>[0-5]\d)"
    r"(?:[:.](?P<second>[0-6]\d))?(?:[.,:](?P<fraction>\d+))? ?(?:(?P<half>[ap])\.?m\.?)?"
    r" ?(?:[a-z]{1,5})? ?(?:(?P<sign>[-+])(?P<east>\d\d):?(?P<east_minute>\d\d)?)?$"
)
_DATE = (
    r"^(?P<a>\d{1,4})[-/. 年]+(?P<b>\d\d?)[-/. 月]+(?P<c>\d{4}|\d\d?)日?(?:[T_, ]+(?P<clock>.*))?$"
)
_ZONE_NAME = r"(?<=\d:\d\d) [A-Z]{2,4}T\b"
_COMPACT = {8: "%Y%m%d", 10: "%Y%m%d%H", 12: "%Y%m%d%H%M", 14: "%Y%m%d%H%M%S"}
_ORDERS = {"mdy": "month first", "dmy": "day first", "ymd": "year first"}


def read_times(
    table: Table,
    names: Sequence[str],
    sources: np.ndarray,
    decimal: str | None = None,
    date_order: str | None = None,
) -> Times:
    """The time that a column gives, or a date's column and those of the time of day.

    `sources` has each row's file and node, within which a clock passes midnight.
    """
    reader = ColumnReader(table, decimal)
    if [name_key(name) for name in names[:3]] == ["year", "month", "day"]:
        numbers = [part for part in map(reader.read, names[:3]) if not isinstance(part, Text)]
        if len(numbers) < 3:
            raise DataError(f"{table.name}: `time` needs the year, month and day as numbers.")
        times, rest = Times(_days(numbers, "ymd"), True), names[3:]
    else:
        times, rest = _read_one(table, reader, names[0], sources, date_order), names[1:]
    values = times.values // _DAY * _DAY if rest else times.values
    for name in rest:
        column, unit = reader.read(name), _PARTS_OF_DAY.get(name_key(name))
        if isinstance(column, Text):
            values = values + _by_row(table, name, column, _clock(_spellings(column)))
        elif unit and times.in_seconds:
            values = values + unit * column
        else:
            raise DataError(
                f"{table.name}: `time` takes a date, and then a time of day such as 18:30 or "
                f"columns named hour, minute and second. {name!r} is none of these."
            )
    return Times(values, times.in_seconds, times.date_order, tuple(names))


def _read_one(
    table: Table, reader: ColumnReader, name: str, sources: np.ndarray, order: str | None
) -> Times:
    raw = table.columns[name]
    if isinstance(raw, np.ndarray) and raw.dtype.kind == "m":
        return Times(raw / np.timedelta64(1, "s"), True)
    if isinstance(raw, pa.ChunkedArray) and hasattr(raw.type, "unit") and raw.type.bit_width == 64:
        ticks = pc.cast(raw.cast(pa.int64()), pa.float64(), safe=False).to_numpy()
        return Times(ticks / 1e3 ** ["s", "ms", "us", "ns"].index(raw.type.unit), True)
    column = reader.read(name)
    if not isinstance(column, Text):
        if column.ndim > 1:
            raise DataError(f"{table.name}: `time` needs one value a row, and {name!r} has lists.")
        return _from_numbers(np.where(np.isfinite(column), column.astype(np.float64), np.nan))
    spelled = _spellings(column)
    some = spelled[:: 1 + len(spelled) // 50]
    if some.str.contains(":").any() and np.isfinite(_clock(some)).mean() > 0.5:
        return Times(_past_midnight(_by_row(table, name, column, _clock(spelled)), sources), True)
    seconds, order = _dates(table, name, spelled, order)
    return Times(_by_row(table, name, column, seconds), True, order)


def _spellings(column: Text) -> pd.Series:
    return pd.Series(column.values, dtype=object)


def _by_row(table: Table, name: str, column: Text, seconds: np.ndarray) -> np.ndarray:
    if (wrong := np.append(np.isnan(seconds), False)[column.codes]).any():
        value = column.values[column.codes[wrong.argmax()]]
        problem = f"{value[:40]!r} is not a time as the column's others are. Mend or empty it."
        raise table.error(wrong.argmax(), name, problem)
    return np.append(seconds, np.nan)[column.codes]


def _seconds(dates: pd.Series, layout: str | None = None) -> np.ndarray:
    """Since 1970, or NaN for what is no date."""
    parsed = pd.to_datetime(dates, format=layout, errors="coerce", utc=True)
    return (parsed - pd.Timestamp(0, tz="UTC")).dt.total_seconds().to_numpy(copy=True)


def _from_numbers(numbers: np.ndarray) -> Times:
    known = ~np.isnan(numbers)
    usual = float(np.median(numbers[known])) if known.any() else 0.0
    digits = str(int(usual))
    if len(digits) in _COMPACT and digits[:2] in ("19", "20") and not (numbers[known] % 1).any():
        seconds = numbers.copy()
        spelled = pd.Series(numbers[known].astype(np.int64)).astype(str)
        seconds[known] = _seconds(spelled, _COMPACT[len(digits)])
        if not np.isnan(seconds[known]).any():
            return Times(seconds, True)
    for ticks in (1, 1e3, 1e6, 1e9):  # Unix time from 1998 to 2065
        if 9e8 <= usual / ticks < 3e9:
            return Times(numbers / ticks, True)
    return Times(numbers, False)


def _fields(spelled: Any, pattern: str) -> dict[str, pa.Array]:
    """Each named group: empty where it takes no part, and null where nothing matches."""
    found = pc.extract_regex(pa.array(spelled, pa.string()), pattern)
    return {field.name: cells for field, cells in zip(found.type, found.flatten(), strict=True)}


def _number(digits: pa.Array, before: str = "0") -> np.ndarray:
    joined = pc.binary_join_element_wise(before, digits, "")
    return joined.cast(pa.float64()).to_numpy(zero_copy_only=False)


def _clock(spelled: Any) -> np.ndarray:
    """Seconds since midnight in UTC, or NaN for what is no time of day."""
    parts = _fields(spelled, _CLOCK)
    days, hour, minute, second, east, east_minute = (
        _number(parts[name]) for name in ("days", "hour", "minute", "second", "east", "east_minute")
    )

    def has(name: str, *values: str) -> np.ndarray:
        return pc.is_in(parts[name], pa.array(values)).to_numpy(zero_copy_only=False)

    hour = np.where(has("half", ""), hour, hour % 12 + 12 * has("half", "p", "P"))
    whole = 3600 * hour + 60 * minute + second
    whole = np.where(has("second", "") & ~has("fraction", ""), whole / 60, whole)  # as in 12:30.5
    zone = np.where(has("sign", "-"), -1, 1) * (3600 * east + 60 * east_minute)
    return _DAY * days + whole + _number(parts["fraction"], "0.") - zone


def _past_midnight(seconds: np.ndarray, sources: np.ndarray) -> np.ndarray:
    """A clock with no date starts a new day where it falls back, if the rows are in order."""
    rows = np.flatnonzero(~np.isnan(seconds))
    rows = rows[np.argsort(sources[rows], kind="stable")]
    steps = np.where(np.diff(sources[rows]) == 0, np.diff(seconds[rows]), 0)
    if not len(steps) or (steps < 0).mean() > 0.3 or np.nanmax(seconds) > _DAY:
        return seconds
    days = np.append(0, np.cumsum(steps < -_DAY / 2))
    seconds[rows] += _DAY * (days - days[np.searchsorted(sources[rows], sources[rows])])
    return seconds


def _dates(
    table: Table, name: str, spelled: pd.Series, order: str | None
) -> tuple[np.ndarray, str | None]:
    """Each spelling in seconds, and the order of day and month if that had to be settled."""
    is_year_first = spelled[:100].str.match(r"\d{4}").all()
    if is_year_first and not np.isnan(seconds := _seconds(spelled, "ISO8601")).any():
        return seconds, None
    parts = _fields(spelled, _DATE)
    if 2 * parts["a"].null_count >= len(spelled):
        return _named_months(spelled.str.replace(_ZONE_NAME, "", regex=True)), None
    numbers = [_number(parts[name]) for name in "abc"]
    if is_plain := np.nanmedian(numbers[0]) > 99:
        order = "ymd"
    readings = {each: _days(numbers, each) for each in ([order] if order else _ORDERS)}
    fewest = min(np.isnan(days).sum() for days in readings.values())
    fitting = {each: days for each, days in readings.items() if np.isnan(days).sum() == fewest}
    order = min(fitting, key=lambda each: _unsteadiness(fitting[each]))
    if len(fitting) > 1 and len(np.unique(fitting[order])) > 1:
        table.notes.append(
            f"The dates in {name!r}, such as {spelled[0]!r}, can be read in several ways. They "
            f"are read {_ORDERS[order]}, which leaves the fewest gaps (`date_order`)."
        )
    is_settled = not is_plain and (len(fitting) == 1 or len(np.unique(fitting[order])) > 2)
    clock = _clock(pc.if_else(pc.equal(parts["clock"], ""), "0:00", parts["clock"]))
    return fitting[order] + clock, order if is_settled else None


def _named_months(spelled: pd.Series) -> np.ndarray:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)  # of a layout that cannot be inferred
        is_dated = spelled.str.contains(r"\d\D*\d")  # or pandas would take `May` and `now`
        seconds = _seconds(spelled.where(is_dated))
        if (odd := np.isnan(seconds) & is_dated.to_numpy(bool)).any():
            seconds[odd] = _seconds(spelled[odd], "mixed")
    return seconds


def _days(numbers: list[np.ndarray], order: str) -> np.ndarray:
    year, month, day = (numbers[order.index(letter)] * 1.0 for letter in "ymd")
    year = np.where(year >= 100, year, year + np.where(year < 69, 2000, 1900))
    spelled = np.where((month <= 12) & (day <= 31), 10_000 * year + 100 * month + day, 0)
    dates, date = np.unique(np.nan_to_num(spelled).astype(np.int64), return_inverse=True)
    return _seconds(pd.Series(dates).astype(str), "%Y%m%d")[date]


def _unsteadiness(days: np.ndarray) -> tuple[int, float]:
    """Taking days for months makes the gaps uneven, or else the whole longer."""
    gaps = np.diff(np.unique(days[~np.isnan(days)]))
    return (round(np.log2(gaps.max() / np.median(gaps)) / 2), gaps.sum()) if len(gaps) else (0, 0)
