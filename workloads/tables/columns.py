"""Interprets a frame's columns as numbers or as text, the same way whatever the file's format."""

from collections.abc import Callable, Container, Hashable, Iterable
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, TypeVar

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from workloads.base import DataError, Remarks
from workloads.readers import frames
from workloads.readers.arrow import holds_files, read_images
from workloads.readers.limits import MAX_VOCABULARY
from workloads.tables import parsing
from workloads.tables.options import MissingValues

_FEWEST_WORDS, _LONGEST_SCALE = 5, 12
_T = TypeVar("_T")


@dataclass(frozen=True, eq=False)
class Text:
    values: np.ndarray  # distinct and sorted
    codes: np.ndarray  # into `values`, or −1 where missing

    @property
    def names(self) -> list[str]:
        return list(map(str, self.values))

    def at(self, rows: np.ndarray | slice, missing: Any = None) -> np.ndarray:
        """The value of each of these rows."""
        return np.append(self.values, [missing])[self.codes[rows]]

    def renamed(self, names: np.ndarray) -> "Text":
        """The column with one of these for each of its values. Those that are equal become one."""
        values, ranks = np.unique(names, return_inverse=True)
        return Text(values, np.append(ranks, -1).astype(np.int32)[self.codes])


#: Numbers are an array with a row a sample, and NaN where missing.
Column = np.ndarray | Text


def numbers_of(column: Column) -> np.ndarray:
    """Its numbers, or the codes of its text."""
    return column.codes if isinstance(column, Text) else column


def is_scalar(column: Column | None) -> bool:
    """Whether it has one number a row."""
    return isinstance(column, np.ndarray) and column.ndim == 1


def missing_rows(column: Column) -> np.ndarray:
    if isinstance(column, Text):
        return column.codes < 0
    return np.asarray(np.isnan(column).reshape(len(column), -1).any(axis=1))


@dataclass(eq=False)
class Columns:
    """A frame, and what it takes to interpret its cells. Each column is interpreted once."""

    frame: pd.DataFrame
    remarks: Remarks = field(default_factory=Remarks)
    decimal: str | None = None
    missing_values: MissingValues = ()
    image_size: int | tuple[int, ...] | None = None
    #: What to do to lists of uneven length, as `parsing.evened` takes it: at first, and by column.
    evening: dict[str, Any] = field(default_factory=dict)
    resized: dict[str, dict[str, Any]] = field(default_factory=dict)
    channels: dict[str, Any] | None = None  # how the frame was merged from a longer one
    _known: dict[Hashable, Any] = field(default_factory=dict, init=False)

    @property
    def facts(self) -> frames.Declared:
        return frames.declared(self.frame)

    @property
    def names(self) -> list[str]:
        return list(self.frame.columns)

    @cached_property
    def files(self) -> Text:
        """The file of each row. Its values are in the order that they were read."""
        names, codes = frames.files_of(self.frame)
        return Text(np.array(names, object), codes)

    @cached_property
    def absent(self) -> dict[str, tuple[str, ...]]:
        """What the user says stands for a missing value, by column."""
        if not isinstance(self.missing_values, dict):
            return dict.fromkeys(self.names, tuple(self.missing_values))
        return {self.find(n, "missing_values"): tuple(v) for n, v in self.missing_values.items()}

    def find(self, name: str, option: str) -> str:
        return frames.find(self.frame, name, option)

    def find_all(self, names: Iterable[str], option: str) -> list[str]:
        return list(dict.fromkeys(self.find(name, option) for name in names))

    def look_for(self, name: str | None) -> str | None:
        """The column of that name, if there is one."""
        with suppress(DataError):
            return name and self.find(name, "")
        return None

    def error(self, row: int | np.integer, name: str, problem: str) -> DataError:
        return frames.cell_error(self.frame, row, name, problem)

    def once(self, key: Hashable, compute: Callable[[], _T]) -> _T:
        """What `compute` gave when it was first called for this key."""
        if key not in self._known:
            self._known[key] = compute()
        return self._known[key]

    def release(self, kept: str) -> None:
        """Frees the cells of all other columns, and all that was read, to make room for samples."""
        self.frame = self.frame[[kept]]
        self._known.clear()
        pa.default_memory_pool().release_unused()

    def read(self, name: str, as_given: bool = False) -> Column:
        """Numbers if every value is one, and else text. `as_given` ignores `missing_values`."""
        absent = () if as_given else self.absent.get(name, ())
        return self.once((name, absent), lambda: self._read(name, absent))

    def read_all(self, names: Iterable[str]) -> dict[str, Column]:
        """Those that can be read and hold no images. Any other is refused only if it is used."""
        found = {}
        for name in names:
            if not holds_files(frames.cells_of(self.frame, name)):
                with suppress(DataError):
                    found[name] = self.read(name)
        return found

    def scalars(self, taken: Container[str | None] = ()) -> dict[str, Column]:
        """The columns that have one plain value a row, but for those that are `taken`."""
        cells = {n: frames.cells_of(self.frame, n) for n in self.names if n not in taken}
        types = {n: own.type for n, own in cells.items() if isinstance(own, pa.ChunkedArray)}
        return self.read_all(name for name, kind in types.items() if not kind.num_fields)

    def read_quantity(self, name: str, mend: str = "Mend it.") -> Column:
        """As `read`, but text among numbers is an error and not a reason to call them all text."""
        column = self.read(name)
        if isinstance(column, Text):
            absent = frames.MISSING_NUMBER + self.absent.get(name, ())
            cells = parsing.null_where(self._cells(name), absent)
            numeric = parsing.is_number(cells)
            share = pc.mean(numeric).as_py() or 0
            if share >= 0.5 and not _are_codes(cells.filter(pc.invert(numeric)), column):
                row = pc.index(numeric, False).as_py()
                problem = f"{cells[row].as_py()!r} is not a number, though most of the column is."
                raise self.error(row, name, f"{problem} {mend}")
        return column

    def read_names(self, name: str, option: str, as_given: bool = False) -> Text:
        """Values that tell rows apart: in numeric order if whole numbers, and never rounded."""
        absent = () if as_given else self.absent.get(name, ())
        return self.once((name, absent, Text), lambda: self._read_names(name, option, absent))

    def names_in(self, name: str | None) -> Text | None:
        """Those of nodes or of channels, if there is such a column."""
        name = self.look_for(name)
        return self.read_names(name, "node", as_given=True) if name else None

    def read_tokens(self, name: str) -> np.ndarray:
        """int64 ids. Lists that are shorter than the longest end in zeros."""
        raw = frames.cells_of(self.frame, name)
        if isinstance(raw, pa.ChunkedArray) and parsing.is_list(raw.type) and not raw.null_count:
            ids: Column = parsing.padded(self.frame, name, raw.combine_chunks(), self.remarks)
        else:
            ids = self.read(name)
        if isinstance(ids, Text):
            raise self.error(0, name, "`tokens` takes integer ids, and not text. Set `drop`.")
        is_id = (ids >= 0) & (ids < MAX_VOCABULARY) & (ids == np.floor(ids))
        for where in np.argwhere(~is_id):
            problem = f"is no token id: a whole number from 0 to {MAX_VOCABULARY - 1:,}."
            raise self.error(where[0], name, f"{ids[tuple(where)]:g} {problem}")
        return ids.astype(np.int64)

    def stored(self, name: str, numbers: np.ndarray, dtype: str) -> np.ndarray:
        """A copy in floats of that type, all of which float32 has room for."""
        for where in np.argwhere(np.abs(numbers) > np.finfo(np.float32).max):
            problem = "is infinite or beyond float32. Mend it, or leave it empty."
            raise self.error(where[0], name, f"{numbers[tuple(where)]:g} {problem}")
        stored = numbers.astype(dtype)
        stored += 0  # −0 becomes 0, as it does in a spreadsheet
        return stored

    def _read(self, name: str, absent: tuple[str, ...]) -> Column:
        cells = self._cells(name)
        if isinstance(cells, np.ndarray):
            return _nan_where(cells, absent)
        reader = self.once("numbers", lambda: parsing.NumberReader(self.frame, self.decimal))
        numbers = reader.read(name, cells, absent)
        if numbers is None:
            return _text(cells, self.facts.missing_text + absent)
        return _nan_where(numbers, absent)

    def _read_names(self, name: str, option: str, absent: tuple[str, ...]) -> Text:
        cells = self._cells(name)
        if isinstance(cells, np.ndarray):
            if cells.ndim > 1:
                raise self.error(0, name, f"`{option}` needs one value a row. Name another.")
            missing, raw = np.isnan(_nan_where(cells, absent)), frames.cells_of(self.frame, name)
            if isinstance(raw, pa.ChunkedArray) and pa.types.is_integer(raw.type):
                cells = pc.fill_null(raw, 0).to_numpy()
            return distinct(cells, missing)
        text = _text(cells, self.facts.missing_text + absent)
        spelled = pa.array(text.values, pa.string())
        if not pc.all(pc.match_substring_regex(spelled, r"^[-+]?\d{1,30}([.,]0{1,2})?$")).as_py():
            return text
        whole = [int(value.replace(",", ".").partition(".")[0]) for value in text.values]
        if len(set(whole)) < len(whole) and name in self.facts.categorical:
            return text  # 01 and 1 are declared to differ
        return text.renamed(np.array(whole, object))

    def _cells(self, name: str) -> pa.ChunkedArray | np.ndarray:
        """Trimmed strings, or numbers."""
        raw, how = frames.cells_of(self.frame, name), dict(self.resized.get(name, self.evening))
        even = parsing.evened(self.frame, name, how, self.remarks)
        if even is not None or (self.facts.layout == "series" and "length" in how):
            self.resized[name] = how
        if even is not None:
            return even
        if holds_files(raw):
            return read_images(self.frame, name, self.image_size, self.remarks)
        if isinstance(raw, np.ndarray):
            return raw
        if pa.types.is_dictionary(raw.type):
            raw = raw.cast(raw.type.value_type)
        if parsing.is_list(raw.type):
            return parsing.nested(self.frame, name, raw.combine_chunks())
        if parsing.is_numeric(raw.type):
            return parsing.to_numpy(raw)
        try:
            cells = raw.cast(pa.string())
        except pa.ArrowException:
            raise parsing.unusable(self.frame, name, raw.type) from None
        return cells if self.facts.delimiter else pc.utf8_trim_whitespace(cells)


def distinct(numbers: np.ndarray, missing: np.ndarray) -> Text:
    codes = np.full(len(numbers), -1, np.int32)
    values, codes[~missing] = np.unique(numbers[~missing], return_inverse=True)
    return Text(values.astype(object), codes)


def _are_codes(words: pa.ChunkedArray, column: Text) -> bool:
    """Whether the words among a column's numbers are too many to be slips of the hand."""
    if len(words) < max(_FEWEST_WORDS, len(column.codes) // 20):
        return False
    is_scale = len(column.values) <= _LONGEST_SCALE  # as in 2, 3, 4 and 5more
    lettered = [word for word in words.unique().to_pylist() if word[0].isalpha()]
    return is_scale or len(lettered) >= 2 * _FEWEST_WORDS  # as in 17599 and PC 17599


def _nan_where(numbers: np.ndarray, spellings: tuple[str, ...]) -> np.ndarray:
    if numbers.dtype == np.uint8 and numbers.ndim >= 3:
        return numbers
    for spelling in spellings:
        with suppress(ValueError):
            absent = numbers == float(spelling.replace("−", "-"))
            if absent.any():
                numbers = np.where(absent, np.nan, numbers)
    return numbers


def _text(cells: pa.ChunkedArray, missing: tuple[str, ...]) -> Text:
    encoded = parsing.null_where(cells, missing).dictionary_encode().combine_chunks()
    spellings = encoded.dictionary
    if pc.any(pc.match_substring_regex(spellings, "[^ -~]|  ")).as_py():
        spellings = pa.array(map(parsing.tidy, spellings.to_pylist()), pa.string())
    ranks = pc.rank(spellings, tiebreaker="dense").to_numpy().astype(np.int32) - 1
    # Objects, since a fixed-width array would give every value the longest one's room.
    values = np.empty(ranks.max(initial=-1) + 1, object)
    values[ranks] = spellings.to_numpy(zero_copy_only=False)
    return Text(values, np.append(ranks, np.int32(-1))[encoded.indices.fill_null(-1).to_numpy()])
