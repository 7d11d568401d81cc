"""Reads numbers from text, with a decimal point or comma, and never guesses between the two."""

from functools import cached_property

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from workloads.readers.frames import MISSING_NUMBER, cell_error, cells_of, declared

_SPACERS = " '’\u00a0\u202f"
_OTHER = {".": ",", ",": "."}
_WORDS = {"true": "1", "false": "0"}
_HEAD = 1000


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
        if not fitting:
            if _all_numbers(cells, ".,"):
                mark = max(".,", key=lambda mark: pc.sum(is_number(cells, mark)).as_py())
                self._refuse_other_mark(name, cells, self._decimal or mark)
            return None
        if self._decimal and self._decimal not in fitting:
            self._refuse_other_mark(name, cells, self._decimal)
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

    def _refuse_other_mark(self, name: str, cells: pa.ChunkedArray, mark: str) -> None:
        row = pc.index(is_number(cells, mark), False).as_py()
        reason = "`decimal` says" if self._decimal else "the column's other numbers have"
        problem = f"{cells[row].as_py()!r} does not have the decimal mark {mark!r}, as {reason}."
        raise cell_error(self._frame, row, name, f"{problem} Use one mark throughout.")


def _convert(cells: pa.ChunkedArray, decimal: str) -> np.ndarray | None:
    cells = pc.replace_substring(cells, _OTHER[decimal], "")
    cells = pc.replace_substring(cells, decimal, ".")
    plain = _cast(cells)
    if plain is not None:
        return plain
    cells = pc.ascii_lower(pc.replace_substring_regex(cells, f"[{_SPACERS}]", ""))
    for spelling, number in {"−": "-", **_WORDS}.items():
        cells = pc.replace_substring(cells, spelling, number)
    return _cast(cells)
