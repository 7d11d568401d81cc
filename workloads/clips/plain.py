"""Reads small tables that share one layout. To find it in each takes twenty times as long."""

import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from workloads.readers.frames import declared
from workloads.readers.source import Source

_SORTABLE = re.compile(r"(\d{4}-\d\d-\d\d[T ])?\d\d:\d\d:\d\d(\.\d+)?Z?")


class PlainText(NamedTuple):
    heading: str  # all that stands above the rows
    delimiter: str | None  # None for whitespace
    width: int
    positions: Sequence[int]  # of the channels
    clock: int | None = None  # its position

    def read(self, source: Source) -> np.ndarray | None:
        """(channels, readings), or None if anything is otherwise."""
        text = _text(source)
        lines = [line for line in text[len(self.heading) :].split("\n") if line.strip()]
        rows = [line.split(self.delimiter) for line in lines]
        if not text.startswith(self.heading) or set(map(len, rows)) != {self.width}:
            return None
        try:
            if self.clock is not None and not _is_rising([row[self.clock] for row in rows]):
                return None
            values = np.loadtxt(lines, float, None, self.delimiter, usecols=self.positions, ndmin=2)
        except (ValueError, IndexError):
            return None
        return values.T if np.isfinite(values).all() else None


def plain_layout(
    source: Source, frame: pd.DataFrame, names: list[str], decimal: str | None, values: np.ndarray
) -> PlainText | None:
    """The layout that gives this file's `values`, if one does. A clock ends the `names`."""
    lines = _text(source).rstrip().split("\n")
    heading = "".join(f"{line}\n" for line in lines[: -len(frame)])
    at = [declared(frame).first_position + list(frame.columns).index(name) for name in names]
    # Between semicolons, one file's 1.5 does not settle what another's 1.234 means.
    for delimiter in (",", None, *";" * (decimal == ".")):
        width = len(lines[-1].split(delimiter))
        plain = PlainText(heading, delimiter, width, at[: len(values)], *at[len(values) :])
        found = plain.read(source)
        if found is not None and np.array_equal(found, values):
            return plain
    return None


def _text(source: Source) -> str:
    return source.read().replace(b"\r\n", b"\n").replace(b";\n", b"\n").decode("latin-1")


def _is_rising(cells: list[str]) -> bool:
    """Whether these numbers, or times that are spelled so that they sort as text, never fall."""
    if all(map(_SORTABLE.fullmatch, cells)):
        return cells == sorted(cells)
    return bool((np.diff(np.array(cells, float)) >= 0).all())
