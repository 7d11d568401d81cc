"""A table as its file holds it, before any value is interpreted."""

import difflib
import re
import unicodedata
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pyarrow as pa

from workloads.base import DataError

#: The label column's names, tried in this order when the suite gives none.
USUAL_LABELS = ("label", "labels", "target", "class", "y")
MISSING = ("", "NA", "N/A", "n/a", "#N/A", "<NA>", "NaN", "nan", "NAN", "NULL", "null", "?")
#: These are missing among numbers, and may be categories among text.
MISSING_NUMBER = (*MISSING, "None", "none", "na", "Null", "-", "--", "–", "—", ".", "\\N")
SPLIT_COLUMN = "train or test"
UNNAMED_INDEX = "__index_level_0__"  # pandas' name for it


def name_key(name: str) -> str:
    """A name without its letter case, the spelling of its spaces, and a leading #."""
    return re.sub(r"^#|[\s_\-\u200b\ufeff]+", "", unicodedata.normalize("NFKC", name).casefold())


def as_position(name: str) -> int | None:
    return int(name) if re.fullmatch(r"-?[0-9]{1,9}", name) else None


@dataclass
class Table:
    name: str
    columns: dict[str, pa.ChunkedArray | np.ndarray]
    #: Names a row as the user would look for it in the file.
    locate: Callable[[int], str] = lambda row: f"row {row + 1}"
    delimiter: str | None = None
    has_header: bool = True  # if not, columns are named by their positions
    first_position: int = 0  # 1 if the file's first column was left out
    # What the format says, where the user says nothing:
    label: tuple[str, str] | None = None  # the column, and why it is that one
    is_label_given: bool = False  # by the path or a side table, so no column's name overrules it
    split: str | None = None
    node: str | None = None
    categorical: set[str] = field(default_factory=set)
    index: set[str] = field(default_factory=set)  # these name the rows, and are no features
    quantities: set[str] = field(default_factory=set)  # declared as numbers, so never classes
    missing_text: tuple[str, ...] = MISSING  # what stands for a missing value among text
    value_names: dict[str, dict[int, str]] = field(default_factory=dict)  # by column
    tokens: bool = False
    is_series: bool = False  # shorter series may be padded
    typed: bool = False  # whether a cell of text is text, even if it spells a number
    # The options for lists of uneven length, and what was done to each such column:
    length: int | None = None
    uneven: str = "auto"
    resized: dict[str, dict[str, Any]] = field(default_factory=dict)
    # If it was joined from several files:
    files: list[str] = field(default_factory=list)
    file_of_row: np.ndarray | None = None
    other_labels: Callable[[], str] = lambda: ""  # how else they might be given
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    @property
    def rows(self) -> int:
        return len(next(iter(self.columns.values())))

    def find(self, name: str | int, option: str) -> str:
        """The column that an option names. A name in the header wins over a position."""
        name = str(name)
        if name in self.columns:
            return name
        if (position := as_position(name)) is not None:
            return self._at(position, option)
        matches = [column for column in self.columns if name_key(column) == name_key(name)]
        if len(matches) == 1:
            return matches[0]
        if matches:
            raise DataError(
                f"{self.name}: `{option}: {name}` could be any of {listed(matches)}. "
                "Spell it exactly."
            )
        nearest = difflib.get_close_matches(name, list(self.columns), n=1)
        hint = f" Did you mean {nearest[0]!r}?" if nearest else ""
        raise DataError(
            f"{self.name} has no column {name!r}, which `{option}` names.{hint} "
            f"Its columns are {listed(list(self.columns), 30)}."
        )

    def find_label(self, label: str | None) -> str:
        if label is not None:
            return self.find(label, "label")
        if usual := self.usual_label():
            return usual
        if self.label is None:
            raise DataError(
                f"{self.name}: set `label` to the column to predict, "
                f"one of {listed(list(self.columns), 30)}.{self.other_labels()}"
            )
        return self.label[0]

    def usual_label(self) -> str | None:
        """The column that has one of the usual names for a label, if just one has."""
        keys = {name_key(column) for column in self.columns}
        usual = [name for name in USUAL_LABELS if name in keys]
        if "y" in usual and "x" in keys and (len(usual) > 1 or self.label):
            usual.remove("y")  # a coordinate
        return self.find(usual[0], "label") if len(usual) == 1 and not self.is_label_given else None

    def _at(self, position: int, option: str) -> str:
        own = [name for name in self.columns if name not in (self.split, UNNAMED_INDEX)]
        names = [""] * self.first_position + own
        if not -len(names) <= position < len(names) or not names[position]:
            raise DataError(
                f"{self.name} has no column named {position} or at that position, which "
                f"`{option}` names. Positions go from {self.first_position} to {len(names) - 1}, "
                f"and -1 is the last. Its columns are {listed(list(self.columns), 30)}."
            )
        return names[position]

    def error(self, row: int | np.integer, column: str, problem: str) -> DataError:
        return DataError(f"{self.name}, {self.locate(int(row))}, column {column!r}: {problem}")


def table_of(name: str, names: Sequence[str], columns: Sequence[Any]) -> Table:
    tidy = [" ".join(column.split()) for column in names]
    check_distinct(tidy, name)
    return Table(name, dict(zip(tidy, columns, strict=True)), typed=True)


def arrow_column(cells: Any) -> pa.ChunkedArray:
    """Python values as a column. Of mixed types they become text, as in a CSV."""
    try:
        column = pa.array(cells, from_pandas=True)
    except (pa.ArrowException, OverflowError):
        column = pa.array([None if cell is None else str(cell) for cell in cells], pa.string())
    return column if isinstance(column, pa.ChunkedArray) else pa.chunked_array([column])


def cells_of(column: pa.ChunkedArray | np.ndarray) -> list[Any]:
    return column.tolist() if isinstance(column, np.ndarray) else column.to_pylist()


def check_distinct(names: list[str], file: str) -> None:
    seen = set()
    for name in names:
        if name in seen:
            raise DataError(f"{file} has two columns named {name!r}. Rename one.")
        seen.add(name)


def listed(names: list[str], most: int = 8) -> str:
    more = f" and {len(names) - most:,} more" if len(names) > most else ""
    return ", ".join(repr(name[:60]) for name in names[:most]) + more
