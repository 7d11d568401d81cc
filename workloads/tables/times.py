"""Reads the time of each row: dates as people spell them, Unix time, or a counter."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from workloads.base import DataError
from workloads.readers.frames import cells_of, name_key
from workloads.tables.columns import Columns, Text, is_scalar, numbers_of
from workloads.tables.timeline import in_file_order

_HOUR, _DAY = 3600, 86_400
_LOOKED_AT = 5000  # rows, to tell a rate
_TICKS = {"s": 1, "ms": 1e3, "us": 1e6, "ns": 1e9}  # in a second
#: The seconds in a unit, by the name of a column that counts it within a day.
PARTS_OF_DAY = {"hour": 3600, "hr": 3600, "minute": 60, "min": 60, "second": 1, "sec": 1}
_CLOCK = (
    r"^(?:(?P<before>.*?)[T_, ]+)??(?:(?P<days>\d+) days?,? )?"
    r"(?P<hour>\d+):(?P<minute>[0-5]\d)(?:[:.分](?P<second>[0-6]\d))?"
    r"(?:[.,:](?P<fraction>\d+))? ?(?i:(?P<half>[ap])\.?m\b\.?)? ?"
    r"(?:(?P<summer>[A-Z]{1,3}DT|[CEWM]ES[TZ]|BST)|[A-Z]{2,4}T|UTC|MEZ|Z)? ?"
    r"(?:(?P<sign>[-+])(?P<east>\d\d):?(?P<east_minute>\d\d)?)?(?P<after>.*)"
)
#: How a time of day that has no colon gets one, as 184500, 18-45-00, 18.45 and 18h45 do.
_COLONS = {
    r"^([^:]*[T_ ]\d\d)-?(\d\d)-?(\d\d)$": r"\1:\2:\3",
    r"^([^:]*?[T_ ]\d\d?)[.h時](\d\d[^:]*)$": r"\1:\2",
}
_THREE_NUMBERS = r"^\D*(\d{1,4})[-/. 年]+(\d\d?)[-/. 月]+(\d{4}|\d\d?)\D*$"
_COMPACT = {8: "%Y%m%d", 10: "%Y%m%d%H", 12: "%Y%m%d%H%M", 14: "%Y%m%d%H%M%S"}
_ORDERS = {"mdy": "month first", "dmy": "day first", "ymd": "year first"}


@dataclass(frozen=True, eq=False)
class Times:
    """The time of each of a table's rows."""

    values: np.ndarray  # float64, with NaN where missing
    in_seconds: bool = True  # if not, they count something whose unit is unknown
    date_order: str | None = None  # that of day, month and year, if numbers spell them
    ticks: float | None = None  # what the column was divided by, if it holds numbers
    names: tuple[str, ...] = ()  # the columns that give it
    notes: tuple[str, ...] = ()
    unclear: np.ndarray | None = None  # rows whose time is given, but could be one of two

    @property
    def is_missing(self) -> np.ndarray:
        return np.isnan(self.values) & ~np.asarray(self.unclear, bool)

    def record(self) -> dict[str, Any]:
        """What it takes to read other rows' times alike, fit for JSON."""
        keys = {"columns": list(self.names), "date_order": self.date_order, "ticks": self.ticks}
        return keys | {"in_seconds": self.in_seconds, "origin": float(np.nanmin(self.values))}


def read_times(
    columns: Columns,
    names: Sequence[str],
    sources: np.ndarray,
    date_order: str | None = None,
    unit: str | None = None,
) -> Times:
    """The time that a column gives, or a date's column and those of the time of day.

    `sources` has each row's file and node, within which a clock passes midnight or is set back.
    """
    if [name_key(name) for name in names[:3]] == ["year", "month", "day"]:
        numbers = [columns.read(name, as_given=True) for name in names[:3]]
        if not all(map(is_scalar, numbers)):
            raise DataError(f"{columns.facts.name}: `time` needs year, month and day as numbers.")
        times, rest = Times(_days(list(map(numbers_of, numbers)), "ymd")), names[3:]
    else:
        key = Times, names[0], date_order, unit
        times = columns.once(key, lambda: _read_one(columns, names[0], date_order, unit))
        rest = names[1:]
    values = times.values
    if rest:
        values = values // _DAY * _DAY
    for name in rest:
        column = columns.read(name, as_given=True)
        if isinstance(column, Text):
            values = values + _by_row(columns, name, column, _split(" " + _spellings(column))[1])
        elif name_key(name) in PARTS_OF_DAY and times.in_seconds:
            values = values + PARTS_OF_DAY[name_key(name)] * column
        else:
            raise DataError(f"`time` needs a time of day such as 18:30 after a date, not {name!r}.")
    times = replace(times, values=values, names=tuple(names))
    if times.ticks or np.isnan(values).all():
        return times
    if np.nanmax(values) <= _DAY:
        times = replace(times, values=_past_midnight(values, sources))
    return _past_autumn(times, sources)


def usual_step(times: np.ndarray) -> float:
    """The usual gap between a row's time and the next different one, or else 0."""
    return _median(np.diff(np.unique(times[np.isfinite(times)][:_LOOKED_AT])))


def _median(values: np.ndarray) -> float:
    return float(np.median(values)) if len(values) else 0.0


def _read_one(columns: Columns, name: str, order: str | None, unit: str | None) -> Times:
    raw = cells_of(columns.frame, name)
    if isinstance(raw, pa.ChunkedArray) and hasattr(raw.type, "unit") and raw.type.bit_width == 64:
        ticks = pc.cast(raw.cast(pa.int64()), pa.float64(), safe=False).to_numpy()
        return Times(ticks / _TICKS[raw.type.unit])
    column = columns.read(name, as_given=True)
    if isinstance(column, Text):
        times = _from_text(name, _spellings(column), order)
        return replace(times, values=_by_row(columns, name, column, times.values))
    if column.ndim > 1:
        raise DataError(f"{columns.facts.name}: `time` needs one value a row, not {name!r}.")
    return _from_numbers(np.where(np.isfinite(column), column.astype(np.float64), np.nan), unit)


def _spellings(column: Text) -> pd.Series:
    return pd.Series(column.values, dtype="string[pyarrow]")


def _by_row(columns: Columns, name: str, column: Text, seconds: np.ndarray) -> np.ndarray:
    for row in np.flatnonzero(np.append(np.isnan(seconds), False)[column.codes]):
        problem = f"{column.values[column.codes[row]][:40]!r} is not a time that can be read."
        raise columns.error(row, name, f"{problem} Spell all like 2024-01-31 18:30, or empty it.")
    return np.append(seconds, np.nan)[column.codes]


def _seconds(dates: pd.Series, layout: str | None = None) -> np.ndarray:
    """Since 1970, or NaN for what is no date."""
    parsed = pd.to_datetime(dates, format=layout, errors="coerce", utc=True)
    return (parsed - pd.Timestamp(0, unit="s", tz="UTC")).dt.total_seconds().to_numpy(copy=True)


def _from_numbers(numbers: np.ndarray, unit: str | None) -> Times:
    if unit:
        return Times(numbers / _TICKS[unit], ticks=_TICKS[unit])
    known = ~np.isnan(numbers)
    usual = _median(numbers[known])
    digits = str(int(usual))
    if len(digits) in _COMPACT and digits[:2] in ("19", "20") and not (numbers[known] % 1).any():
        seconds = numbers.copy()
        spelled = pd.Series(numbers[known].astype(np.int64)).astype(str)
        seconds[known] = _seconds(spelled, _COMPACT[len(digits)])
        if not np.isnan(seconds[known]).any():
            return Times(seconds)
    for ticks in _TICKS.values():  # Unix time from 1998 to 2065
        if 9e8 <= usual / ticks < 3e9 and not _may_be_uptime(numbers[known], ticks):
            return Times(numbers / ticks, ticks=ticks)
    return Times(numbers, in_seconds=False, ticks=1)


def _may_be_uptime(numbers: np.ndarray, ticks: float) -> bool:
    """Whether they may count finer ticks since a boot, which pass through the same sizes.

    Read as Unix time, such a sensor would keep a steady beat that no one would choose.
    """
    gaps = np.abs(np.diff(numbers[:_LOOKED_AT]))
    if ticks == _TICKS["ns"] or not gaps.any():
        return False
    low, step, high = np.quantile(gaps[gaps > 0], [0.25, 0.5, 0.75])
    is_minutes = step / ticks > 30 and abs((step / ticks + 30) % 60 - 30) <= 1
    return bool(step >= min(1e3 * ticks, 1.5e6) and high < 1.5 * low and not is_minutes)


def _past_midnight(seconds: np.ndarray, sources: np.ndarray) -> np.ndarray:
    """A clock with no date starts a new day where it wraps, if the rows are in order."""
    line = in_file_order(sources)
    line = line.take(~np.isnan(seconds[line.rows]))
    rows, seconds = line.rows, seconds.copy()
    steps = np.where(np.diff(line.recordings) == 0, np.diff(seconds[rows]), 0)
    way = -1 if np.count_nonzero(steps < 0) > 3 * np.count_nonzero(steps > 0) else 1
    if len(steps) and (way * steps < 0).mean() <= 0.3:
        days = way * np.append(0, np.cumsum(way * steps < -_DAY / 2))
        seconds[rows] += _DAY * (days - days[np.searchsorted(line.recordings, line.recordings)])
    return seconds


def _past_autumn(times: Times, sources: np.ndarray) -> Times:
    """The times on a clock that is never set back, as a local one is when summer time ends."""
    rows = np.flatnonzero(times.values % _DAY < 5 * _HOUR)
    rows = rows[np.argsort(sources[rows], kind="stable")]
    night = pd.DataFrame({"source": sources[rows], "hour": times.values[rows] // _HOUR})
    values, unclear, notes = times.values.copy(), np.zeros(len(sources), bool), list(times.notes)
    for source, hour in _repeated_hours(night, times.values[rows]):
        own = (sources == source) & ~np.isnan(times.values)
        steps = np.diff(times.values[own])
        way = 1 if np.count_nonzero(steps > 0) >= np.count_nonzero(steps < 0) else -1
        twice = np.flatnonzero(own & (times.values // _HOUR == hour))[::way]
        falls = np.flatnonzero(np.diff(times.values[twice]) < (len(twice) == 2) * 1e-6)
        told = f"The clock goes back, and the hour from {pd.Timestamp(hour, unit='h')} comes twice"
        if len(falls) == 1 and (way * steps < 0).sum() <= 1 + len(steps) / 50:
            values[twice[falls[0] + 1 :]] += _HOUR
            notes.append(f"{told}. The rows' order tells which is which.")
        else:
            values[twice], unclear[twice] = np.nan, True
            notes.append(f"{told}. Its rows are left out, as their order does not tell them apart.")
        values[own & (times.values // _HOUR > hour)] += _HOUR
    return replace(times, values=values, unclear=unclear, notes=tuple(dict.fromkeys(notes)))


def _repeated_hours(night: pd.DataFrame, times: np.ndarray) -> list[tuple[int, int]]:
    """Each source and hour in which the clock wraps to the hour's start, or that is twice full."""
    steps = np.diff(times, prepend=np.nan)
    usual = _median(np.abs(steps[1:]))
    is_within = (night.diff() == 0).all(axis=1).to_numpy()
    is_against = steps * np.sign(np.nansum(np.sign(steps))) < 0
    wraps = night[is_within & is_against & (np.abs(steps) >= _HOUR - 3 * usual) & (usual < 600)]
    counts = night.value_counts()
    before, after = (counts.rename(lambda h, by=by: h + by, level="hour") for by in (1, -1))
    near = pd.concat([before, after], axis=1).reindex(counts.index)
    is_even = near.min(axis=1, skipna=False) >= 0.9 * near.max(axis=1)
    doubled = counts.index[is_even & (counts / near.max(axis=1)).between(1.8, 2.2)]
    days = pd.to_datetime(doubled.get_level_values("hour"), unit="h")
    in_season = doubled[days.month.isin([3, 4, 9, 10, 11]) & (days.day_name() == "Sunday")]
    if 2 * len(in_season) <= len(doubled):  # Rows are repeated at any time of the year.
        in_season = in_season[:0]
    found = {*in_season, *wraps.itertuples(index=False, name=None)}
    return sorted((int(source), int(hour)) for source, hour in found)


def _from_text(name: str, spelled: pd.Series, order: str | None) -> Times:
    """The time of each spelling. Dates recur far more than times do, so each is read apart."""
    if spelled[:100].str.match(r"\d{4}").all():
        seconds = _seconds(spelled, "ISO8601")
        if not np.isnan(seconds).any():
            return Times(seconds)
    dates, clock = _split(spelled)
    has_clock = ~np.isnan(clock)
    if has_clock.any() and not dates[has_clock].str.contains(r"\d").any():
        return Times(clock)
    codes, distinct = pd.factorize(dates)
    days = _dates(name, pd.Series(distinct, dtype="string"), order)
    return replace(days, values=days.values[codes] + np.nan_to_num(clock))


def _split(spelled: pd.Series) -> tuple[pd.Series, np.ndarray]:
    """Each spelling's date, and its seconds since midnight in UTC, or NaN if it has none."""
    spelled = spelled.astype(pd.ArrowDtype(pa.string()))  # whose patterns Arrow matches
    if not spelled.str.contains(":").all():
        for pattern, respelled in _COLONS.items():
            spelled = spelled.str.replace(pattern, respelled, regex=True)
    found = spelled.str.extract(_CLOCK)

    def number(name: str, start: str = "0") -> np.ndarray:
        return (start + found[name]).astype("double[pyarrow]").to_numpy(float, na_value=np.nan)

    def has(name: str, *values: str) -> np.ndarray:
        return found[name].isin(values).to_numpy()

    hour = number("hour")
    hour = np.where(has("half", ""), hour, hour % 12 + 12 * has("half", "p", "P"))
    whole = _HOUR * hour + 60 * number("minute") + number("second")
    whole = np.where(has("second", "") & ~has("fraction", ""), whole / 60, whole)  # as in 12:30.5
    zone = np.where(has("sign", "-"), -1, 1) * (_HOUR * number("east") + 60 * number("east_minute"))
    # Of a zone's name, only the change between summer and winter matters.
    is_summer = ~has("summer", "") & has("sign", "")
    zone += _HOUR * (is_summer & ~is_summer.all())
    dates = (found["before"] + " " + found["after"]).str.strip().fillna(spelled)
    return dates, _DAY * number("days") + whole + number("fraction", "0.") - zone


def _dates(name: str, spelled: pd.Series, order: str | None) -> Times:
    """The start of each day, and the order of day and month if that had to be settled."""
    numbers = list(spelled.str.extract(_THREE_NUMBERS).to_numpy(float, na_value=np.nan).T)
    if np.isnan(numbers[0]).mean() >= 0.5:
        # Left alone, pandas would take `May` and `now`.
        return Times(_seconds(spelled.where(spelled.str.fullmatch(r"[^:]*\d[^:]*")), "mixed"))
    if np.nanmedian(numbers[0]) > 99:
        return Times(_days(numbers, "ymd"))
    readings = {each: _days(numbers, each) for each in ([order] if order else _ORDERS)}
    fewest = min(np.isnan(days).sum() for days in readings.values())
    fitting = {each: days for each, days in readings.items() if np.isnan(days).sum() == fewest}
    order = min(fitting, key=lambda each: _unsteadiness(fitting[each]))
    days = len(np.unique(fitting[order]))
    note = f"{name!r} is read {_ORDERS[order]}, which leaves the fewest gaps (`date_order`)."
    is_settled = len(fitting) == 1 or days > 2
    notes = (note,) * (len(fitting) > 1 and days > 1)
    return Times(fitting[order], date_order=order if is_settled else None, notes=notes)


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
