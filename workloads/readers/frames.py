"""The DataFrames that readers return.

Their columns are Arrow's, and text is not yet read as numbers or dates. The index has each row's
file and its place there, so both outlast sorting and filtering. `attrs` has what the format
declares.
"""

import difflib
import re
import unicodedata
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Literal, Self

import numpy as np
import pandas as pd
import pyarrow as pa

from workloads.base import DataError, listed, refusing

#: The label column's names, tried in this order when the suite gives none.
USUAL_LABELS = ("label", "labels", "target", "class", "y")
MISSING = ("", "NA", "N/A", "n/a", "#N/A", "<NA>", "NaN", "nan", "NAN", "NULL", "null", "?")
#: These are missing among numbers, and may be categories among text.
MISSING_NUMBER = (*MISSING, "None", "none", "na", "Null", "-", "--", "–", "—", ".", "\\N")
SPLIT_COLUMN = "train or test"
UNNAMED_INDEX = "__index_level_0__"  # pandas' name for it


@dataclass(frozen=True)
class Declared:
    """What a file's format says of its columns. The user's options overrule it."""

    name: str = "the table"
    label: tuple[str, str] | None = None  # the column, and why it is that one
    is_label_given: bool = False  # by the path or a side table, so no column's name overrules it
    node: str | None = None
    split: str | None = None
    categorical: frozenset[str] = frozenset()
    index: frozenset[str] = frozenset()  # these name the rows, and are no features
    quantities: frozenset[str] = frozenset()  # declared as numbers, so never classes
    value_names: Mapping[str, dict[int, str]] = field(default_factory=dict)  # by column
    missing_text: tuple[str, ...] = MISSING
    layout: Literal["tokens", "series", "sparse"] | None = None  # of the column of samples
    delimiter: str | None = None
    has_header: bool = True  # if not, columns are named by their positions
    first_position: int = 0  # 1 if the file's first column was left out
    mismatch: str | None = None  # how the files' columns differ. What a file lacks is null.
    typed: bool = True  # whether a cell of text is text, even if it spells a number

    def __deepcopy__(self, memo: object) -> Self:
        return self  # pandas copies `attrs` each time that a column is taken


def declared(frame: pd.DataFrame) -> Declared:
    return frame.attrs.get("declared", Declared())


def declare(frame: pd.DataFrame, **changes: Any) -> None:
    frame.attrs["declared"] = replace(declared(frame), **changes)


def frame_of(
    name: str, columns: Mapping[str, Any], unit: str = "row", numbers: Any = None, **facts: Any
) -> pd.DataFrame:
    """A frame of the file `name`, whose rows are the `unit`s of these `numbers`, or from 1 on."""
    names = distinct_names(list(columns), name)
    with refusing(f"{name} holds what is neither real numbers nor text", "Convert it."):
        cells = dict(zip(names, map(column_of, columns.values()), strict=True))
    frame = pd.DataFrame(cells, copy=False)
    if numbers is None:
        numbers = np.arange(1, len(frame) + 1)
    zeros = np.zeros(len(frame), np.int8)
    levels = [name], [unit], pd.RangeIndex(np.max(numbers, initial=0) + 1)
    frame.index = pd.MultiIndex(levels, [zeros, zeros, numbers], verify_integrity=False)
    declare(frame, name=name, **facts)
    return frame


def distinct_names(names: Sequence[str], file: str) -> list[str]:
    """The names with tidy spaces, or an error if two are then the same."""
    tidy = [" ".join(name.split()) for name in names]
    for name, count in Counter(tidy).items():
        if name and count > 1:
            raise DataError(f"{file} has two columns named {name!r}. Rename one.")
    return tidy


def column_of(cells: Any) -> pd.arrays.ArrowExtensionArray:
    """A column of Arrow's, NumPy's or Python's values. Mixed types become text, as in a CSV."""
    if isinstance(cells, np.ndarray) and cells.dtype != object:
        cells = _from_numpy(np.ascontiguousarray(cells, cells.dtype.newbyteorder("=")))
    elif not isinstance(cells, pa.Array | pa.ChunkedArray):
        try:
            cells = pa.array(cells, from_pandas=True)
        except (pa.ArrowException, OverflowError):
            cells = pa.array(pd.Series(cells, dtype=object).map(str, "ignore"), pa.string())
    return pd.arrays.ArrowExtensionArray(cells)


def _from_numpy(array: np.ndarray) -> pa.Array:
    if array.shape[1:] in ((), (1,)):
        return pa.array(array.ravel())
    if array.dtype == bool:  # Arrow's tensors hold no single bits
        array = array.view(np.int8)
    return pa.FixedShapeTensorArray.from_numpy_ndarray(array)


def cells_of(frame: pd.DataFrame, name: str) -> pa.ChunkedArray | np.ndarray:
    """A column's cells, uncopied. They are NumPy's only if each row holds an array."""
    cells = frame[name].array.__arrow_array__()
    if not isinstance(cells.type, pa.FixedShapeTensorType) or cells.null_count:
        return cells
    if cells.num_chunks == 1:
        return cells.chunk(0).to_numpy_ndarray()
    return cells.combine_chunks().to_numpy_ndarray()


def files_of(frame: pd.DataFrame) -> tuple[list[str], np.ndarray]:
    """The files that the rows are from, in order, and each row's position among them."""
    codes, used = pd.factorize(frame.index.codes[0])
    return frame.index.levels[0][used].tolist(), codes


def place(frame: pd.DataFrame, row: int | np.integer) -> str:
    """Where the user would look for the row at this position."""
    file, unit, number = frame.index[row]
    return f"{file}, {unit} {number}" if unit else file


def cell_error(frame: pd.DataFrame, row: int | np.integer, column: str, problem: str) -> DataError:
    return DataError(f"{place(frame, row)}, column {column!r}: {problem}")


def name_key(name: str) -> str:
    """A name without its letter case, the spelling of its spaces, and a leading #."""
    return re.sub(r"^#|[\s_\-\u200b\ufeff]+", "", unicodedata.normalize("NFKC", name).casefold())


def as_position(name: str) -> int | None:
    return int(name) if re.fullmatch(r"-?[0-9]{1,9}", name) else None


def find(frame: pd.DataFrame, name: str | int, option: str) -> str:
    """The column that an option names. A name in the header wins over a position."""
    name, facts = str(name), declared(frame)
    if name in frame.columns:
        return name
    names, position = list(frame.columns), as_position(name)
    matches = [column for column in names if name_key(column) == name_key(name)]
    hint = "".join(f" Did you mean {n!r}?" for n in difflib.get_close_matches(name, names, 1))
    if position is not None:
        own = [""] * facts.first_position
        own += [column for column in names if column not in (facts.split, UNNAMED_INDEX)]
        matches = [column for at, column in enumerate(own) if position in (at, at - len(own))]
        hint = f" Positions go from {facts.first_position} to {len(own) - 1}, and -1 is the last."
    if len(matches) > 1:
        raise DataError(f"{facts.name}: `{option}: {name}` could be any of {listed(matches)}.")
    if not any(matches):
        hint += f" Its columns are {listed(names, 30)}."
        raise DataError(f"{facts.name} has no column {name!r}, which `{option}` names.{hint}")
    return matches[0]


def usual_label(frame: pd.DataFrame) -> str | None:
    """The column that has one of the usual names for a label, if just one has."""
    keys, facts = set(map(name_key, frame.columns)), declared(frame)
    usual = [name for name in USUAL_LABELS if name in keys]
    if "y" in usual and "x" in keys and (len(usual) > 1 or facts.label):
        usual.remove("y")  # a coordinate
    return find(frame, usual[0], "label") if len(usual) == 1 and not facts.is_label_given else None


def find_label(frame: pd.DataFrame, label: str | None) -> str:
    """The column that `label` names, or that has a usual name, or that the format marks."""
    if label is not None:
        return find(frame, label, "label")
    facts = declared(frame)
    found = usual_label(frame) or (facts.label and facts.label[0])
    if not found:
        names = listed(list(frame.columns), 30)
        raise DataError(f"{facts.name}: set `label` to the column to predict, one of {names}.")
    return found
