"""From rows in any form to the samples that a stored model takes, and back to its labels."""

import math
import os
import re
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from PIL import Image

from workloads.base import DataError, Description
from workloads.clips.decoding import clip_samples
from workloads.front_ends.workload import input_description
from workloads.preparation.arrays import as_array, as_samples
from workloads.readers.image_files import decode
from workloads.readers.table import Table
from workloads.tables import new_rows as tables
from workloads.tables.encoding import FORMAT, Encoding


@dataclass(frozen=True, eq=False)
class Rows:
    """Samples as training stored them, before any front end and normalization."""

    samples: np.ndarray
    index: pd.DataFrame  # where each is from: its row, or its file, node, rows and time
    warnings: tuple[str, ...] = ()


def read_rows(description: Description, rows: Any, *, any_length: bool = False) -> Rows:
    """Prepares new rows as the training rows were prepared.

    Args:
        description: That of the training data.
        rows: A table in memory, files (a path, a folder, a glob or a list of them), texts, or an
            array that has the table's features or whole samples.
        any_length: Whether the model takes sentences longer than those that it was trained on.

    Returns:
        A sample for each row, window, file or text.

    Raises:
        DataError: The rows do not fit the model, or a file cannot be read.
    """
    description = input_description(description)
    encoding = description.encoding or {}
    if encoding.get("format", FORMAT) > FORMAT:
        raise DataError("this model was stored by a later daqubench. Upgrade to read rows for it.")
    items = _texts_or_paths(rows)
    takes_text = description.is_text or (description.vocabulary is not None and not encoding)
    if items and takes_text and all(isinstance(item, str) for item in items):
        return _from_texts(description, items, any_length)
    if items:
        return _from_files(description, [Path(item).expanduser() for item in items], any_length)
    if encoding.get("kind") == "clips" and isinstance(rows, pd.DataFrame):
        return _from_clips(encoding, rows)
    if "kind" not in encoding or encoding["kind"] == "clips":
        return _numbered(_checked(description, as_array(rows, "the data")))
    if (frame := _frame(rows)) is not None:
        return _from_table(encoding, tables.table_from_frame(encoding, frame), any_length)
    array = as_array(rows, "the data")
    length = encoding["window"]
    if length and array.ndim == 3 and array.shape[2] == length and array.size:
        readings = array.transpose(0, 2, 1).reshape(-1, array.shape[1])  # of windows, ready cut
        if table := tables.table_from_array(encoding, readings):
            whole = {**encoding, "stride": length, "time": {}, "missing": "refuse"}
            return _numbered(_from_table(whole, table).samples)
    if array.size and (table := tables.table_from_array(encoding, array)):
        return _from_table(encoding, table, any_length)
    if any("compand" in entry for entry in encoding["columns"]):
        raise DataError(
            f"an array of shape {array.shape} does not have the training table's features, which "
            "this model compands. Give a DataFrame with its columns."
        )
    return _numbered(_checked(description, array))


def labels_of(description: Description) -> np.ndarray | None:
    """The classes in the labels' own type, in the order of the outputs. None for regression."""
    if description.classes is None:
        return None
    if values := description.class_values:
        return np.array(values, None if len(set(map(type, values))) == 1 else object)
    # With no type on record, they are what pandas would read from a file of their names.
    names = description.class_names or ()
    are_characters = description.vocabulary is not None and not description.encoding
    are_numbers = all(re.fullmatch(r"0|-?[1-9]\d{0,17}", name) for name in names)
    return (
        np.array(names).astype(np.int64) if are_numbers and not are_characters else np.array(names)
    )


def _numbered(samples: np.ndarray, warnings: tuple[str, ...] = ()) -> Rows:
    return Rows(samples, pd.DataFrame({"row": np.arange(len(samples))}), warnings)


def _from_table(encoding: Encoding, table: Table, any_length: bool = False) -> Rows:
    samples, index = tables.samples_of(encoding, table, any_length)
    samples = as_samples(samples, table.name) if encoding["kind"] == "numbers" else samples
    return Rows(samples, index, tuple(table.warnings))


def _texts_or_paths(rows: Any) -> list[Any]:
    items = [rows] if isinstance(rows, str | os.PathLike) else rows
    is_flat = isinstance(items, list | tuple) or getattr(items, "ndim", None) == 1
    return list(items) if is_flat and all(isinstance(i, str | os.PathLike) for i in items) else []


def _frame(rows: Any) -> pd.DataFrame | None:
    """If the rows have named columns."""
    if isinstance(rows, pd.Series) and all(isinstance(name, str) for name in rows.index):
        rows = rows.to_dict()  # one row
    if isinstance(rows, Mapping):
        return pd.DataFrame(rows if all(map(np.ndim, rows.values())) else [rows])
    is_records = isinstance(rows, list) and rows and all(isinstance(row, Mapping) for row in rows)
    if (
        is_records
        or isinstance(rows, pd.DataFrame)
        or (isinstance(rows, np.ndarray) and rows.dtype.names)
    ):
        return pd.DataFrame(rows)
    return rows.to_pandas() if hasattr(rows, "to_pandas") else None


def _from_clips(encoding: Encoding, clips: list[Path] | pd.DataFrame) -> Rows:
    samples, names = clip_samples(encoding, clips)
    return Rows(samples, pd.DataFrame({"file": names}))


def _from_files(description: Description, paths: list[Path], any_length: bool) -> Rows:
    encoding = description.encoding or {}
    if encoding.get("kind") == "clips":
        return _from_clips(encoding, paths)
    files = [file for path in paths for file in _images_in(path)] if description.is_image else []
    if encoding:  # whose images were a table's cells, as the new ones may be
        files = [file for file in files if file.suffix.lower() in Image.registered_extensions()]
    if files:
        samples = np.stack([decode(str(file), description.sample_shape) for file in files])
        return Rows(samples, pd.DataFrame({"file": list(map(str, files))}))
    if encoding:
        return _from_table(encoding, tables.table_from_files(encoding, paths), any_length)
    if description.is_image:
        raise DataError(f"there is no image in {paths[0]}")
    raise DataError(
        "this model was not trained on a table, so it reads none. It takes numbers, as an array "
        f"of shape (rows, {', '.join(map(str, description.sample_shape))})."
    )


def _images_in(path: Path) -> list[Path]:
    if not path.is_dir() and (path.exists() or not set("*?[") & set(str(path))):
        return [path]
    found = (
        path.rglob("*")
        if path.is_dir()
        else Path(path.anchor).glob(str(path.relative_to(path.anchor)))
    )
    suffixes = Image.registered_extensions()
    return sorted(file for file in found if file.suffix.lower() in suffixes and file.name[0] != ".")


def _from_texts(description: Description, texts: list[str], any_length: bool) -> Rows:
    encoding, length = description.encoding or {}, description.sample_shape[0]
    if len(entries := encoding.get("columns", ())) == 1:
        frame = pd.DataFrame({entries[0]["name"]: texts})
        return _from_table(encoding, tables.table_from_frame(encoding, frame), any_length)
    if description.is_text:
        warnings: list[str] = []
        samples = tables.sentences([text.encode() for text in texts], length, any_length, warnings)
        return _numbered(samples, tuple(warnings))
    characters = description.class_names or ()
    if description.vocabulary != len(characters):
        raise DataError("this model takes numbers, not text. For a table, give a DataFrame.")
    ends = [text[-length:].rjust(length) for text in texts]
    if unseen := set("".join(ends)) - set(characters):
        raise DataError(f"the training text has no character {min(unseen)!r}. Replace it.")
    return _numbered(np.array([[characters.index(letter) for letter in end] for end in ends]))


def _checked(description: Description, x: np.ndarray) -> np.ndarray:
    """Whole samples, in the shape and the range that the model takes."""
    try:
        x = x if x.dtype.kind in "iuf" else x.astype(np.float64)
    except (TypeError, ValueError):
        raise DataError(
            "the rows are not all numbers of one shape. For a table, give a DataFrame with its "
            "columns."
        ) from None
    shape, given = description.sample_shape, x.shape[1:]
    if description.is_image and shape != given == (*shape[1:], shape[0]):
        x = x.transpose(0, 3, 1, 2)
    elif x.ndim and (shape in (given, (1, *given)) or given == (math.prod(shape),)):
        x = x.reshape(len(x), *shape)
    else:
        raise DataError(
            f"the model takes rows of shape {shape}, so an array of shape (rows, "
            f"{', '.join(map(str, shape))}), and was given {x.shape}. For a table, give a "
            "DataFrame with its columns."
        )
    if not np.isfinite(x).all():
        raise DataError("a value is missing or infinite. Fill it in, or give a DataFrame.")
    if description.vocabulary is None:
        return x if description.is_image and x.dtype == np.uint8 else x.astype(np.float32)
    if ((x < 0) | (x >= description.vocabulary) | (x % 1 != 0)).any():
        raise DataError(f"tokens must be whole numbers from 0 to {description.vocabulary - 1}")
    return x.astype(np.int64)
