"""Interprets a column as numbers or as text, the same way whatever the file's format."""

import unicodedata
from contextlib import suppress
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from workloads.base import DataError
from workloads.clips.lengths import evened
from workloads.readers.image_cells import holds_files, read_images
from workloads.readers.limits import MAX_VOCABULARY, require_room_for_zeros
from workloads.readers.table import MISSING_NUMBER, Table
from workloads.tables.numbers import NumberReader, is_number
from workloads.tables.options import MissingValues

_FEWEST_WORDS, _LONGEST_SCALE = 5, 12


@dataclass(frozen=True, eq=False)
class Text:
    values: np.ndarray  # distinct and sorted
    codes: np.ndarray  # into `values`, or −1 where missing


#: Numbers are an array with a row a sample, and NaN where missing.
Column = np.ndarray | Text


def missing_rows(column: Column) -> np.ndarray:
    if isinstance(column, Text):
        return column.codes < 0
    if column.dtype.kind != "f":
        return np.zeros(len(column), bool)
    return np.asarray(np.isnan(column).reshape(len(column), -1).any(axis=1))


def as_stored(table: Table, name: str, numbers: np.ndarray) -> np.ndarray:
    """uint8 for images, and otherwise float32 with no infinity."""
    if numbers.dtype == np.uint8 and numbers.ndim >= 3:
        return numbers
    with np.errstate(over="ignore"):
        stored = numbers.astype(np.float32)
    stored += 0  # −0 becomes 0, as it does in a spreadsheet
    if (infinite := np.isinf(stored)).any():
        where = tuple(np.argwhere(infinite)[0])
        problem = f"{numbers[where]:g} is infinite or beyond float32. Mend it, or leave it empty."
        raise table.error(where[0], name, problem)
    return stored


class ColumnReader:
    def __init__(
        self,
        table: Table,
        decimal: str | None,
        missing_values: MissingValues = (),
        image_size: int | tuple[int, ...] | None = None,
    ) -> None:
        self._table, self._image_size = table, image_size
        self._numbers = NumberReader(table, decimal)
        if not isinstance(missing_values, dict):
            missing_values = dict.fromkeys(table.columns, missing_values)
        self._missing_values = {
            table.find(name, "missing_values"): tuple(own) for name, own in missing_values.items()
        }

    def missing_values(self, name: str) -> tuple[str, ...]:
        """What the user says stands for a missing value in this column."""
        return self._missing_values.get(name, ())

    def read(self, name: str) -> Column:
        """Numbers if every value is one, and otherwise text."""
        cells = self._present(name)
        if isinstance(cells, np.ndarray):
            return cells
        present = _null_where(cells, MISSING_NUMBER)
        numbers = self._numbers.read(name, present)
        if numbers is None:
            return _text(cells, self._table.missing_text)
        return _nan_where(numbers, self.missing_values(name))

    def read_quantity(self, name: str, mend: str) -> Column:
        """As `read`, but text among numbers is an error and not a reason to call them all text."""
        column = self.read(name)
        if isinstance(column, Text):
            cells = _null_where(self._present(name), MISSING_NUMBER)
            numeric = is_number(cells)
            share = pc.mean(numeric).as_py() or 0
            if share >= 0.5 and not _are_codes(cells.filter(pc.invert(numeric)), column):
                row = pc.index(numeric, False).as_py()
                problem = f"{cells[row].as_py()!r} is not a number, though most of the column is."
                raise self._table.error(row, name, f"{problem} {mend}")
        return column

    def read_names(self, name: str, option: str, as_given: bool = False) -> Text:
        """Values that tell rows apart: in numeric order if whole numbers, and never rounded.

        With `as_given`, the user's missing values do not apply.
        """
        cells = self._cells(name) if as_given else self._present(name)
        if isinstance(cells, np.ndarray):
            if cells.ndim > 1:
                raise DataError(
                    f"{self._table.name}: `{option}` needs one value a row, but {name!r} has "
                    f"shape {cells.shape[1:]} in each. Name another column."
                )
            raw = self._table.columns[name]
            if isinstance(raw, pa.ChunkedArray) and pa.types.is_integer(raw.type):
                return distinct(pc.fill_null(raw, 0).to_numpy(), missing_rows(cells))
            return distinct(cells, missing_rows(cells))
        text = _text(cells, self._table.missing_text)
        spelled = pa.chunked_array([text.values.tolist()], pa.string())
        if not pc.all(pc.match_substring_regex(spelled, r"^[-+]?\d{1,30}([.,]0{1,2})?$")).as_py():
            return text
        whole = [int(value.replace(",", ".").partition(".")[0]) for value in text.values]
        values, ranks = np.unique(np.array(whole, object), return_inverse=True)
        if len(values) < len(whole) and name in self._table.categorical:
            return text  # 01 and 1 are declared to differ
        return Text(values, np.where(text.codes < 0, -1, ranks[text.codes]))

    def read_tokens(self, name: str) -> np.ndarray:
        """int64 ids. Lists that are shorter than the longest end in zeros."""
        raw = self._table.columns[name]
        if isinstance(raw, pa.ChunkedArray) and is_list(raw.type) and not raw.null_count:
            ids: Column = padded(self._table, name, raw.combine_chunks())
        else:
            ids = self.read(name)
        if isinstance(ids, Text):
            raise DataError(
                f"{self._table.name}: `tokens` takes integer ids, and column {name!r} holds text. "
                "List it under `drop`. Sentences need no `tokens`."
            )
        if (wrong := ~((ids >= 0) & (ids < MAX_VOCABULARY) & (ids == np.floor(ids)))).any():
            where = tuple(np.argwhere(wrong)[0])
            problem = (
                f"{ids[where]:g} is no token id: a whole number from 0 to {MAX_VOCABULARY - 1:,}."
            )
            raise self._table.error(where[0], name, problem)
        return ids.astype(np.int64)

    def _present(self, name: str) -> pa.ChunkedArray | np.ndarray:
        cells, absent = self._cells(name), self.missing_values(name)
        if not absent:
            return cells
        if isinstance(cells, np.ndarray):
            return _nan_where(cells, absent)
        return _null_where(cells, absent)

    def _cells(self, name: str) -> pa.ChunkedArray | np.ndarray:
        """Trimmed strings, or numbers."""
        raw = evened(self._table, name)
        if holds_files(raw):
            return read_images(self._table, name, self._image_size)
        if isinstance(raw, np.ndarray):
            raw = raw[:, 0] if raw.shape[1:] == (1,) else raw
            if raw.dtype.kind in "biuf" and raw.size:
                return raw.astype(np.int8) if raw.dtype == bool else raw
            if raw.ndim > 1 or raw.dtype.kind not in "USM":
                raise unusable(self._table, name, f"{raw.dtype} of shape {raw.shape}")
            raw = pa.chunked_array([raw])
        if pa.types.is_dictionary(raw.type):
            raw = raw.cast(raw.type.value_type)
        if is_list(raw.type):
            return nested(self._table, name, raw.combine_chunks())
        if is_numeric(raw.type):
            return to_numpy(raw)
        try:
            cells = raw.cast(pa.string())
        except pa.ArrowException:
            raise unusable(self._table, name, raw.type) from None
        return cells if self._table.delimiter else pc.utf8_trim_whitespace(cells)


def _are_codes(words: pa.ChunkedArray, column: Text) -> bool:
    """Whether the words among a column's numbers are too many to be slips of the hand."""
    if len(words) < max(_FEWEST_WORDS, len(column.codes) // 20):
        return False
    is_scale = len(column.values) <= _LONGEST_SCALE  # as in 2, 3, 4 and 5more
    lettered = [word for word in words.unique().to_pylist() if word[0].isalpha()]
    return is_scale or len(lettered) >= 2 * _FEWEST_WORDS  # as in 17599 and PC 17599


def _null_where(cells: pa.ChunkedArray, spellings: tuple[str, ...]) -> pa.ChunkedArray:
    absent = pc.is_in(cells, pa.array(spellings))
    return pc.if_else(absent, None, cells) if pc.any(absent).as_py() else cells


def _nan_where(numbers: np.ndarray, spellings: tuple[str, ...]) -> np.ndarray:
    if numbers.dtype == np.uint8 and numbers.ndim >= 3:
        return numbers
    for spelling in spellings:
        with suppress(ValueError):
            if (absent := numbers == float(spelling.replace("−", "-"))).any():
                numbers = np.where(absent, np.nan, numbers)
    return numbers


def _text(cells: pa.ChunkedArray, missing: tuple[str, ...]) -> Text:
    encoded = _null_where(cells, missing).combine_chunks().dictionary_encode()
    spellings = encoded.dictionary.to_pylist()
    tidy = [" ".join(unicodedata.normalize("NFC", value).split()) for value in spellings]
    # Objects, since a fixed-width array would give every value the longest one's room.
    values, ranks = np.unique(np.array(tidy, object), return_inverse=True)
    return Text(values, np.append(ranks, -1)[pc.fill_null(encoded.indices, -1).to_numpy()])


def distinct(numbers: np.ndarray, missing: np.ndarray) -> Text:
    codes = np.full(len(numbers), -1)
    values, codes[~missing] = np.unique(numbers[~missing], return_inverse=True)
    return Text(values.astype(object), codes)


def is_list(kind: pa.DataType) -> bool:
    return isinstance(kind, pa.ListType | pa.LargeListType | pa.FixedSizeListType)


def is_numeric(kind: pa.DataType) -> bool:
    tests = pa.types.is_integer, pa.types.is_floating, pa.types.is_boolean, pa.types.is_decimal
    return any(test(kind) for test in tests)


def to_numpy(values: pa.Array | pa.ChunkedArray) -> np.ndarray:
    if pa.types.is_boolean(values.type) or pa.types.is_decimal(values.type):
        values = values.cast(pa.float64())
    return values.to_numpy(zero_copy_only=False)


def nested(table: Table, name: str, lists: pa.Array) -> np.ndarray:
    present = np.flatnonzero(lists.is_valid().to_numpy(zero_copy_only=False))
    values, shape = lists.drop_null(), []
    while is_list(values.type) and len(values):
        lengths = pc.fill_null(pc.list_value_length(values), 0).to_numpy()
        usual = int(np.sort(lengths)[len(lengths) // 2])
        if (odd := np.flatnonzero(lengths != usual)).size:
            raise table.error(
                present[odd[0] * len(present) // len(values)],
                name,
                f"a list has {lengths[odd[0]]} values where others have {usual}. "
                "Mend it, or set `length` to bring all to one.",
            )
        shape.append(usual)
        values = values.flatten()
    if not len(values) or not is_numeric(values.type):
        raise unusable(table, name, lists.type if len(values) else "only empty lists")
    numbers = to_numpy(values).reshape(len(present), *shape)
    if len(present) < len(lists):
        whole = np.full((len(lists), *shape), np.nan)
        whole[present] = numbers
        numbers = whole
    return numbers[:, 0] if shape == [1] else numbers


def unusable(table: Table, name: str, kind: object) -> DataError:
    return DataError(
        f"{table.name}: column {name!r} holds {kind}. Numbers, text and lists of "
        "numbers can be read. Convert it, or list it under `drop`."
    )


def padded(table: Table, name: str, lists: pa.Array) -> np.ndarray:
    lengths, values = pc.list_value_length(lists).to_numpy(), lists.flatten()
    if np.ptp(lengths) == 0 or not is_numeric(values.type):
        return nested(table, name, lists)
    require_room_for_zeros(table.name, len(lists), int(lengths.max()), len(values))
    padded = np.zeros((len(lists), lengths.max()))
    padded[np.arange(lengths.max()) < lengths[:, None]] = to_numpy(values)
    table.notes.append(f"The shorter lists in {name!r} are filled up with the id 0.")
    return padded
