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
_DIRECTION_MARKS = {chr(code) for code in (*range(0x202A, 0x202F), *range(0x2066, 0x206A))}
#: Units by their names, the largest first. A kbit is 1,000 bits.
BITS = {"Tbit": 1e12, "Gbit": 1e9, "Mbit": 1e6, "kbit": 1e3, "bit": 1}
_TIMES = {"years": 31_557_600, "days": 86_400, "h": 3_600, "min": 60, "s": 1, "ms": 1e-3}


def printable(text: object) -> str:
    """The text with its control characters spelt out, so that none can act on a display."""
    return "".join(map(_spelt_out, str(text)))


def _spelt_out(character: str) -> str:
    is_control = unicodedata.category(character) in ("Cc", "Cs", "Cn", "Zl", "Zp")
    if is_control or character in _DIRECTION_MARKS:
        return character.encode("unicode_escape").decode()
    return character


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


def _in_units(value: float, units: Mapping[str, float], digits: int) -> str:
    if value == 0 or not math.isfinite(value):
        return number(value)
    rounded = float(f"{value:.{digits}g}")
    unit = next((name for name, size in units.items() if rounded >= size), list(units)[-1])
    return f"{number(value / units[unit], digits)} {unit}"


def bits(value: float) -> str:
    return _in_units(value, BITS, 3)


def seconds(value: float) -> str:
    return _in_units(value, _TIMES, 2)


def joules(value: float) -> str:
    return _in_units(value, {"MJ": 1e6, "kJ": 1e3, "J": 1, "mJ": 1e-3, "µJ": 1e-6}, 2)


def memory(size: float) -> str:
    return _in_units(size, {"GiB": 2**30, "MiB": 2**20, "KiB": 2**10, "B": 1}, 2)


def rough_count(value: float) -> str:
    """To two digits, and a small whole number as it is."""
    if value < 100 and value % 1 == 0:
        return count(value)
    return _in_units(value, {"G": 1e9, "M": 1e6, "k": 1e3, "": 1}, 2).replace(" ", "")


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


def with_spread(metric: str, value: float, spread: float, target: float = math.nan) -> str:
    """A score with a ±, if it has one: `85.0 ± 0.4%`."""
    mean = score(metric, value, target)
    if not math.isfinite(spread):
        return mean
    if metric == "loss":
        return f"{mean} ± {spread:.2g}"
    return f"{mean.removesuffix('%')} ± {spread:.1%}"


def gap(metric: str, difference: float) -> str:
    """The difference of two scores."""
    return number(difference, 2) if metric == "loss" else f"{number(100 * difference, 2)} points"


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


def mishaps(row: Any, *more: tuple[str, Any]) -> str:
    """What went wrong with a row's trials, such as `1 diverged`, and `more` words if true."""
    counts = {status: getattr(row, status) for status in ("diverged", "failed", "incomplete")}
    return ", ".join(those({f"{n} {status}": n for status, n in counts.items()} | dict(more)))
