"""What a column looks like: a clock, an id, a split, sentences, or numbers in disguise."""

import re
from collections.abc import Mapping, Sequence

import numpy as np

from workloads.readers.frames import name_key
from workloads.readers.limits import MAX_CATEGORIES
from workloads.tables.columns import Column, Text, is_scalar, missing_rows, numbers_of
from workloads.tables.timeline import Timeline

SPLIT_WORDS = {
    **dict.fromkeys(["train", "training"], "train"),
    **dict.fromkeys(["test", "testing"], "test"),
    **dict.fromkeys(["val", "valid", "validation", "dev"], "validation"),
}
# Three words, or a run of a script that has no spaces. Mon Apr 06 22:19:45 PDT 2009 is a date.
_WORDS = re.compile(
    r"(?!.{0,12}\d\d:\d\d:\d\d)(.{0,200}?[^\W\d]\S{0,40} \S{0,40}[^\W\d]\S{0,40} \S"
    r"|.{0,200}?[\u0e00-\u0eff\u3040-\u30ff\u4e00-\u9fff]{5})"
)
DATE = re.compile(
    r"\d{4}([-/.])\d\d?\1\d\d?|\d\d?([-/.])\d\d?\2\d\d(\d\d)?\b|\d\d?:\d\d"
    r"|\d\d?[-. ]+[A-Za-z]{3,9}[-. ]+\d{2,4}|[A-Za-z]{3,9}\.? \d\d?,? \d{4}"
)
_DISGUISES = {
    re.compile(r"\[[-+\d\s\[]"): "is a list written as text. Save such lists as Parquet",
    re.compile(
        r"[-+(]?[$€£¥] ?[-+]?\d|[-+]?\d[\d.,]* ?[%$€£¥°]|[-+(']?\d+([.,]\d+| )[^\d.,]+$"
    ): "is a number with a unit or a mark attached. Remove that",
}
DEVICE_WORDS = {"device", "node", "machine", "station", "site", "subject", "user", "unit", "host"}
_ID_NAMES = {"id", "uuid", "guid", "index", "idx", "unnamed"}
_TIME_NAMES = {"timestamp", "datetime", "date"}
_CLOCK_WORDS = {
    *(*_TIME_NAMES, "time", "t", "ts", "epoch", "elapsed", "uptime", "sec", "secs", "seconds"),
    *("ms", "millis", "micros", "nanos", "step", "cycle", "cycles", "tick", "ticks", "frame"),
    *("counter", "stamp"),
}
_FEWEST_ROWS = 10  # below this, patterns arise by chance
_LOOKED_AT = 200_000  # readings, to tell a clock
FEW_CLASSES = 20


def words_in(name: str) -> set[str]:
    return {word.lower() for word in re.findall(r"[A-Z]?[a-z]+|[A-Z]+(?![a-z])", name)}


def is_named_for_time(name: str) -> bool:
    return bool(words_in(name) & _CLOCK_WORDS) or "time" in name_key(name) or name == "s"


def is_clock(column: Column, line: Timeline) -> bool:
    """Whether it keeps going one way in each recording, as no sensor's signal does.

    It may start again now and then. It may fall if the line is the file's, since a file may have
    its newest row first.
    """
    if isinstance(column, Text) or column.ndim > 1 or len(column) < _FEWEST_ROWS:
        return False
    steps = line.take(slice(_LOOKED_AT)).steps_of(column)
    rises, falls = np.sum(steps > 0), np.sum(steps < 0)
    if not line.is_timed and falls > rises:
        rises, falls = falls, rises
    return bool(falls < 0.03 * len(steps) and rises > len(steps) / 2)


def bookkeeping(name: str, column: Column, line: Timeline | None = None) -> str | None:
    """'a row number', 'an id' or 'a timestamp', if the column looks like one.

    With a `line`, a time is told within each recording.
    """
    if isinstance(column, Text):
        if most(column.values, DATE):
            return "a timestamp"
        rows = int((column.codes >= 0).sum())
        # Serial numbers, of which only some have letters, are often shared by a few rows.
        digits = np.array([*(str(value).isdecimal() for value in column.values), False])
        share = 0.5 if 2 * digits[column.codes].sum() >= rows else 0.9
        return "an id" if rows >= _FEWEST_ROWS and len(column.values) > share * rows else None
    if column.ndim > 1:
        return None
    words = words_in(name)
    values = column[np.isfinite(column)].astype(np.float64)
    if len(values) >= _FEWEST_ROWS:
        steps = np.diff(values)
        rising = bool((steps >= 0).all()) and values[0] < values[-1]
        rising = rising or (line is not None and is_clock(column, line))
        whole = bool((values == np.round(values)).all())
        if whole and (np.abs(steps) == 1).all() and np.ptp(values) == len(values) - 1:
            return "a row number"
        # Unix time from 2001 to 2065, in seconds down to nanoseconds.
        low, high = values.min(), values.max()
        is_unix = any(1e9 <= low / 1e3**k < high / 1e3**k < 3e9 for k in range(4))
        is_days = 30_000 < low <= high < 60_000 and words & {"day", "time"}  # counted from 1900
        if is_days or (is_unix and (rising or whole)) or (rising and "time" in words):
            return "a timestamp"
        if whole and np.ptp(values) < 2 * len(values) == 2 * len(np.unique(values)):
            return "an id"
    if words & _TIME_NAMES:
        return "a timestamp"
    # A body mass index is a measurement.
    return "an id" if words & _ID_NAMES and ("index" not in words or len(words) == 1) else None


def disguised_numbers(column: Text) -> tuple[int, str] | None:
    """If this text stands for numbers: a row that shows it, and what is wrong there."""
    for pattern, problem in _DISGUISES.items():
        if most(column.values, pattern) and not most(column.values, DATE):
            code = next(code for code, value in enumerate(column.values) if pattern.match(value))
            return int(np.argmax(column.codes == code)), f"{column.values[code][:40]!r} {problem}"
    return None


def is_spoilt(name: str, column: Column) -> bool:
    """Whether it is text only because some of its measurements are not spelled as numbers."""
    if not isinstance(column, Text) or words_in(name) & (_ID_NAMES | _TIME_NAMES):
        return False
    return most(column.values, r"[-+]?\d+$", 0.95) or most(column.values, r"[-+(]?\d*[.,]\d+[-)]?$")


def is_split(column: Column) -> bool:
    """Whether its values are only words such as train and test."""
    if not isinstance(column, Text) or not 2 <= len(column.values) <= len(SPLIT_WORDS):
        return False
    return all(name_key(str(value)) in SPLIT_WORDS for value in column.values)


def is_sentences(column: Column) -> bool:
    """Whether it is free text: words, and seldom the same twice."""
    if not isinstance(column, Text):
        return False
    is_varied = len(column.values) > min((column.codes >= 0).sum() // 2, MAX_CATEGORIES)
    return bool(is_varied) and most(column.values, _WORDS)


def is_slow(column: Column, line: Timeline) -> bool:
    """Whether it is a sensor that is read in only every so many of the line's rows."""
    is_missing = missing_rows(column)
    if numbers_of(column).ndim > 1 or not is_missing.any():
        return False
    gaps = np.diff(np.flatnonzero(~is_missing[line.rows]))
    return len(gaps) >= 4 and bool(np.quantile(gaps, 0.4) >= 2)


def is_empty(column: Column, is_log: bool, share: float = 0.01) -> bool:
    """Whether less than this share of it is filled, and it is no slow sensor of a log."""
    present, cells = np.sum(~missing_rows(column)), numbers_of(column)
    is_sensor = is_log and present >= 5 and not isinstance(column, Text)
    return cells.ndim == 1 and not is_sensor and present < share * len(cells)


def is_graded(codes: np.ndarray, features: Mapping[str, Column]) -> bool:
    """Whether classes whose numbers are close have like rows, as a quantity's steps do."""
    known = np.flatnonzero(codes >= 0)[:: 1 + len(codes) // 50_000]
    _, classes, counts = np.unique(codes[known], return_inverse=True, return_counts=True)
    likeness = []
    for name, column in list(features.items())[:: 1 + len(features) // 64]:
        if is_scalar(column) and not bookkeeping(name, column):
            ranks = np.unique(numbers_of(column)[known], return_inverse=True)[1]
            means = np.bincount(classes, ranks) / counts
            means -= means.mean()
            if means.any():
                likeness.append(means[1:] @ means[:-1] / (means @ means))
    return bool(likeness and np.quantile(likeness, 0.75) > max(0.5, 3 / np.sqrt(len(counts))))


def most(texts: np.ndarray | Sequence[str], pattern: re.Pattern | str, share: float = 0.5) -> bool:
    """Whether more than this share of them begin with the pattern."""
    some = texts[:: max(1, len(texts) // 200)]
    return sum(bool(re.match(pattern, str(text))) for text in some) / max(1, len(some)) > share
