"""Numbers and names as people read them."""

import math
import re
import unicodedata
from collections.abc import Mapping
from typing import Any

BLANK = "–"
IDEALIZED = "†"
IDEALIZED_NOTE = f"{IDEALIZED} Idealized: it uses a setting that no real fleet could have."
ONE_SEED = "This rests on one seed, so a small gap may be chance."
UPPER_BOUND_NOTE = "≤ An upper bound: the target was met at the first evaluation."

_METRIC_NAMES = {"balanced_accuracy": "balanced accuracy", "f1": "F1", "auc": "AUC"}
_CODE = re.compile(r"(?<![^\s(])`([^`]+)`(?![^\s.,:;)])")
_TIMES = (
    (63_115_200, 31_557_600, "years"),
    (172_800, 86_400, "days"),
    (7_200, 3_600, "h"),
    (120, 60, "min"),
)
_DIRECTION_MARKS = {chr(code) for code in (*range(0x202A, 0x202F), *range(0x2066, 0x206A))}


def printable(text: object) -> str:
    """The text with its control characters spelt out, so that none can act on a display."""
    return "".join(
        character.encode("unicode_escape").decode()
        if unicodedata.category(character) in ("Cc", "Cs", "Cn", "Zl", "Zp")
        or character in _DIRECTION_MARKS
        else character
        for character in str(text)
    )


def inert(cell: object) -> object:
    """A spreadsheet runs text that begins like a formula, unless an apostrophe comes first."""
    if not isinstance(cell, str):
        return cell
    shown = printable(cell)
    return f"'{shown}" if shown.lstrip().startswith(("=", "+", "-", "@")) else shown


def line(words: str) -> str:
    """A stored message on one line."""
    return " ".join(map(printable, words.split()))


def code_spans(words: str) -> list[str]:
    """Prose and `code` in turn, starting with prose."""
    return _CODE.split(words)


def marked(label: str, idealized: bool) -> str:
    return printable(label) + (IDEALIZED if idealized else "")


def number(value: float, digits: int = 3) -> str:
    """To so many significant digits."""
    if not math.isfinite(value):
        return BLANK
    if value == 0:
        return "0"
    rounded = float(f"{value:.{digits}g}")
    if not 1e-3 <= abs(rounded) < 1e7:
        return f"{value:.{digits - 1}e}"
    return f"{rounded:,.{max(0, digits - 1 - math.floor(math.log10(abs(rounded))))}f}"


def count(value: float) -> str:
    return f"{value:,.0f}" if math.isfinite(value) else BLANK


def short_count(value: float) -> str:
    for size, letter in ((1e9, "G"), (1e6, "M"), (1e3, "k")):
        if value >= 0.9995 * size:
            return number(value / size) + letter
    return count(value)


def bits(value: float) -> str:
    if not math.isfinite(value):
        return BLANK
    size, unit = bit_unit(value)
    return "0" if value == 0 else f"{number(value / size)} {unit}"


def bit_unit(value: float) -> tuple[float, str]:
    """The size and name of the unit that suits this many bits. A kbit is 1,000 bits."""
    for size, unit in ((1e12, "Tbit"), (1e9, "Gbit"), (1e6, "Mbit"), (1e3, "kbit")):
        if value >= 0.9995 * size:
            return size, unit
    return 1, "bit"


def seconds(value: float, digits: int = 3) -> str:
    for start, size, unit in _TIMES:
        if start <= value < math.inf:
            return f"{number(value / size, digits)} {unit}"
    return _with_prefix(value, "s", digits, {"": 1, "m": 1e-3})


def joules(value: float) -> str:
    return _with_prefix(value, "J", 2, {"M": 1e6, "k": 1e3, "": 1, "m": 1e-3, "µ": 1e-6})


def memory(size: float) -> str:
    return _with_prefix(size, "B", 2, {"Gi": 2**30, "Mi": 2**20, "Ki": 2**10, "": 1})


def rough_count(value: float) -> str:
    """To two digits, and a small whole number as it is."""
    if value < 100 and value % 1 == 0:
        return count(value)
    return _with_prefix(value, "", 2, {"G": 1e9, "M": 1e6, "k": 1e3, "": 1}).replace(" ", "")


def _with_prefix(value: float, unit: str, digits: int, prefixes: dict[str, float]) -> str:
    if value == 0 or not math.isfinite(value):
        return number(value)
    fitting = (name for name, size in prefixes.items() if float(f"{value:.{digits}g}") >= size)
    prefix = next(fitting, list(prefixes)[-1])
    return f"{number(value / prefixes[prefix], digits)} {prefix}{unit}"


def factor(value: float) -> str:
    return f"{number(value)}×" if math.isfinite(value) else BLANK


def percent(value: float, target: float = math.nan) -> str:
    """To one decimal, or to two where a miss would otherwise read as the target."""
    if not math.isfinite(value):
        return BLANK
    if value < target - 1e-6 <= round(value, 3):
        return f"{min(value, target - 1e-4):.2%}"
    return f"{value:.1%}"


def metric_name(metric: str) -> str:
    return _METRIC_NAMES.get(metric, metric)


def score(metric: str, value: float, target: float = math.nan) -> str:
    return number(value) if metric == "loss" else percent(value, target)


def score_range(metric: str, value: float, low: float, high: float) -> str:
    """A score with its interval, if it has one: `85.0% (83.1–86.9)`."""
    if not math.isfinite(high - low):
        return score(metric, value)
    ends = (score(metric, end).removesuffix("%") for end in (low, high))
    return f"{score(metric, value)} ({'–'.join(ends)})"


def gap(metric: str, difference: float) -> str:
    """The difference of two scores."""
    return number(difference, 2) if metric == "loss" else f"{number(100 * difference, 2)} points"


def figure(metric: str, value: float, target: float = math.nan) -> str:
    """A test figure with its metric's name."""
    shown = score(metric, value, target)
    return f"test loss {shown}" if metric == "loss" else f"{shown} test {metric_name(metric)}"


def goal(metric: str, target: float) -> str:
    if metric == "loss":
        return f"test loss {target:g}"
    return f"{100 * target:g}% test {metric_name(metric)}"


def plural(amount: int, noun: str, nouns: str = "") -> str:
    return f"{amount:,} {noun if amount == 1 else nouns or f'{noun}s'}"


def listed(names: list[str]) -> str:
    return " and ".join(filter(None, [", ".join(names[:-1]), *names[-1:]]))


def those(phrases: Mapping[str, Any]) -> list[str]:
    """The phrases whose conditions hold."""
    return [phrase for phrase, holds in phrases.items() if phrase and holds]


def mishaps(row: Any) -> list[str]:
    """What went wrong with a row's trials, such as `1 diverged`."""
    statuses = ("diverged", "failed", "incomplete")
    return [f"{getattr(row, status)} {status}" for status in statuses if getattr(row, status)]


def with_mishaps(name: str, row: Any) -> str:
    return f"{name} ({', '.join(mishaps(row))})".removesuffix(" ()")
