"""From rows in any form to the samples that a stored model takes, and back to its labels."""

import math
import os
import re
from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from PIL import Image

from workloads.base import DataError, Description
from workloads.clips.form import Form
from workloads.clips.listing import labelled_clips
from workloads.front_ends.workload import input_description
from workloads.preparation.arrays import as_array, as_samples
from workloads.preparation.ranges import Ranges
from workloads.readers.frames import declared, frame_of
from workloads.readers.hints import Remarks
from workloads.readers.image_files import decode
from workloads.readers.listing import refusing_os_errors, source_of
from workloads.readers.patterns import found_files
from workloads.readers.words import listed
from workloads.tables import unseen
from workloads.tables.columns import Columns
from workloads.tables.frames import from_pandas
from workloads.tables.recipe import FORMAT, Recipe
from workloads.tables.unseen import Rows


def read_rows(
    description: Description, rows: Any, *, any_length: bool = False, labelled: bool = False
) -> Rows:
    """Prepares new rows as the training rows were prepared.

    Args:
        description: That of the training data.
        rows: A table in memory, files (a path, a folder, a glob or a list of them), texts, or an
            array that has the table's features or whole samples.
        any_length: Whether the model takes sentences longer than those that it was trained on.
        labelled: Whether to read the rows' labels and nodes too, if they have any.

    Returns:
        A sample for each row, window, file or text.

    Raises:
        DataError: The rows do not fit the model, or a file cannot be read.
    """
    description = input_description(description)
    if (description.encoding or {}).get("format", FORMAT) > FORMAT:
        raise DataError("this model was stored by a later daqubench. Upgrade to read rows for it.")
    reader = _Reader(description, any_length, labelled, Remarks())
    return replace(reader.read(rows), warnings=tuple(dict.fromkeys(reader.remarks.warnings)))


def labels_of(description: Description) -> np.ndarray | None:
    """The classes in the labels' own type, in the order of the outputs. None for regression."""
    values, names = description.class_values, description.class_names or ()
    if description.classes is None:
        return None
    if values:
        return np.array(values, None if len(set(map(type, values))) == 1 else object)
    # With no type on record, they are what pandas would read from a file of their names.
    are_characters = description.vocabulary is not None and not description.encoding
    are_numbers = all(re.fullmatch(r"0|-?[1-9]\d{0,17}", name) for name in names)
    return np.array(names).astype(np.int64 if are_numbers and not are_characters else str)


@dataclass(frozen=True)
class _Reader:
    description: Description
    any_length: bool
    labelled: bool
    remarks: Remarks

    @property
    def _encoding(self) -> Mapping[str, Any]:
        return self.description.encoding or {}

    @property
    def _ranges(self) -> Ranges:
        return Ranges(self.description.offsets, self.description.limits)

    def read(self, rows: Any) -> Rows:
        description, kind = self.description, self._encoding.get("kind")
        items = _texts_or_paths(rows)
        takes_text = description.is_text or (description.vocabulary is not None and not kind)
        if items and takes_text and all(isinstance(item, str) for item in items):
            return self._from_texts(items)
        if items:
            return self._from_files([Path(item).expanduser() for item in items])
        if kind == "clips" and isinstance(rows, pd.DataFrame):
            return self._from_clips(rows)
        if kind in (None, "clips"):
            return _numbered(self._checked(as_array(rows, "the data")))
        recipe, frame = Recipe.of(self._encoding), _with_named_columns(rows)
        if frame is not None:
            return self._from_table(recipe, unseen.from_memory(recipe, frame))
        array, length = as_array(rows, "the data"), recipe.window
        if length and array.ndim == 3 and array.shape[2] == length:  # windows that are ready cut
            frame = unseen.from_array(recipe, array.transpose(0, 2, 1).reshape(-1, array.shape[1]))
            if frame is not None:
                whole = replace(recipe, stride=length, time={}, missing="refuse")
                return _numbered(self._from_table(whole, frame).samples)
        frame = unseen.from_array(recipe, array)
        if frame is not None:
            return self._from_table(recipe, frame)
        if any("compand" in entry for entry in recipe.columns):
            raise DataError(
                f"an array of shape {array.shape} does not have the training table's features, "
                "which this model compands. Give a DataFrame with its columns."
            )
        return _numbered(self._checked(array))

    def _from_table(self, recipe: Recipe, frame: pd.DataFrame) -> Rows:
        columns = recipe.open(frame, self.remarks)
        labelled_as = self.description if self.labelled else None
        rows = unseen.apply(recipe, columns, self.any_length, labelled_as)
        if recipe.kind != "numbers":
            return rows
        samples = as_samples(rows.samples, columns.facts.name)
        return replace(
            rows, samples=samples if samples.dtype == np.uint8 else self._ranges.apply(samples)
        )

    def _from_files(self, paths: list[Path]) -> Rows:
        description, encoding = self.description, self._encoding
        if encoding.get("kind") == "clips":
            return self._from_clips(paths)
        files = [file for path in paths if description.is_image for file in _images_in(path)]
        if encoding:  # whose images were a table's cells, as the new ones may be
            files = [file for file in files if file.suffix.lower() in Image.registered_extensions()]
        if files:
            samples = np.stack([decode(str(file), description.sample_shape) for file in files])
            folders = Columns(frame_of("", {"folder": [file.parent.name for file in files]}))
            labels = unseen.labels_in(folders, "folder", description) if self.labelled else None
            is_known = labels is not None and (labels >= 0).any()
            return Rows(
                samples,
                pd.DataFrame({"file": list(map(str, files))}),
                (),
                labels if is_known else None,
            )
        if encoding:
            recipe = Recipe.of(encoding)
            return self._from_table(recipe, unseen.from_files(recipe, paths, self.remarks))
        if description.is_image:
            raise DataError(f"there is no image in {paths[0]}")
        raise DataError(
            "this model was not trained on a table, so it reads none. It takes numbers, as an "
            f"array of shape (rows, {', '.join(map(str, description.sample_shape))})."
        )

    def _from_clips(self, given: list[Path] | pd.DataFrame) -> Rows:
        form, found = Form.of(self._encoding), []
        if isinstance(given, pd.DataFrame):
            if form.sort != "table":
                raise DataError("this model takes files of clips, or an array of samples.")
            found.append(("the table", form.read_table(from_pandas(given)), np.nan, None))
        for path in [] if isinstance(given, pd.DataFrame) else given:
            with refusing_os_errors(path):
                frame, files = labelled_clips(path, None, set(), Remarks())
                clips, facts = Columns(frame), declared(frame)
                labels, nodes = np.full(len(files), np.nan), [None] * len(files)
                if self.labelled and facts.label:
                    labels = unseen.labels_in(clips, facts.label[0], self.description)
                if facts.node:
                    nodes = frame[facts.node].tolist()
                for file, label, node in zip(files, labels, nodes, strict=True):
                    if file.name != self._encoding.get("side_table"):
                        found.append(
                            (str(file), form.read(source_of(str(file), file)), label, node)
                        )
        pieces, starts, lost = [np.empty((0, form.channels, form.length), form.dtype)], [], []
        for name, clip, _, _ in found:
            readings = form.readings(name, *clip, self._ranges)
            samples, own, is_whole = _pieces(form, readings)
            pieces.append(samples)
            starts.append(own)
            lost += [Path(name).name] * (not is_whole)
        table = pd.DataFrame(found, columns=["file", "clip", "label", "node"]).assign(start=starts)
        table = table.explode("start", ignore_index=True).astype({"start": np.int64})
        if lost:
            self.remarks.warnings.append(
                f"The model takes {form.length:,} readings, so the ends of {listed(lost, 4)} are "
                "cut off, and are not predicted."
            )
        is_parted = form.stride is None and len(table) > len(found)
        if is_parted:
            long = table.loc[table["start"] > 0, "file"].unique()
            self.remarks.warnings.append(
                f"{listed([Path(name).name for name in long], 4)}: far longer than any clip that the model was trained on, so "
                "each part of the usual length gets a prediction of its own."
            )
        return Rows(
            np.concatenate(pieces),
            table[["file", "start"] if is_parted else ["file"]],
            labels=table["label"].to_numpy(float) if table["label"].notna().any() else None,
            nodes=table["node"].to_numpy()
            if self.labelled and table["node"].notna().any()
            else None,
        )

    def _from_texts(self, texts: list[str]) -> Rows:
        description, entries = self.description, self._encoding.get("columns", ())
        length, characters = description.sample_shape[0], description.class_names or ()
        if len(entries) == 1:
            frame = frame_of("the table", {entries[0]["name"]: texts})
            return self._from_table(Recipe.of(self._encoding), frame)
        if description.is_text:
            encoded = [text.encode() for text in texts]
            return _numbered(unseen.sentences(encoded, length, self.any_length, self.remarks))
        if description.vocabulary != len(characters):
            raise DataError("this model takes numbers, not text. For a table, give a DataFrame.")
        ends = [text[-length:].rjust(length) for text in texts]
        for letter in sorted(set("".join(ends)) - set(characters)):
            raise DataError(f"the training text has no character {letter!r}. Replace it.")
        return _numbered(np.array([[characters.index(letter) for letter in end] for end in ends]))

    def _checked(self, x: np.ndarray) -> np.ndarray:
        """Whole samples, in the shape and the range that the model takes."""
        description, advice = self.description, "For a table, give a DataFrame with its columns."
        try:
            x = x if x.dtype.kind in "iuf" else x.astype(np.float64)
        except (TypeError, ValueError):
            raise DataError(f"the rows are not all numbers of one shape. {advice}") from None
        shape, given = description.sample_shape, x.shape[1:]
        if description.is_image and shape != given == (*shape[1:], shape[0]):
            x = x.transpose(0, 3, 1, 2)
        elif x.ndim and (shape in (given, (1, *given)) or given == (math.prod(shape),)):
            x = x.reshape(len(x), *shape)
        else:
            raise DataError(
                f"the model takes rows of shape {shape}, so an array of shape (rows, "
                f"{', '.join(map(str, shape))}), and was given {x.shape}. {advice}"
            )
        if not np.isfinite(x).all():
            raise DataError("a value is missing or infinite. Fill it in, or give a DataFrame.")
        if description.vocabulary is None:
            return x if description.is_image and x.dtype == np.uint8 else self._ranges.apply(x)
        if ((x < 0) | (x >= description.vocabulary) | (x % 1 != 0)).any():
            raise DataError(f"tokens must be whole numbers from 0 to {description.vocabulary - 1}")
        return x.astype(np.int64)


def _pieces(form: Form, readings: np.ndarray) -> tuple[np.ndarray, np.ndarray, bool]:
    """A clip's samples, the reading at which each starts, and whether they cover all readings."""
    count, length = readings.shape[1], form.length
    if form.longest and count > 1.5 * max(form.longest, length):
        starts = np.linspace(0, count - length, -(-count // length)).astype(int)
        parts = [form.samples(readings[:, start : start + length]) for start in starts]
        return np.concatenate(parts), starts, True
    samples = form.samples(readings)
    starts = np.arange(len(samples)) * (form.stride or 0)
    is_stretched = form.stride is None and form.uneven == "stretch"
    return samples, starts, is_stretched or starts[-1] + length >= count


def _numbered(samples: np.ndarray) -> Rows:
    return Rows(samples, pd.DataFrame({"row": np.arange(len(samples))}))


def _texts_or_paths(rows: Any) -> list[Any]:
    items = [rows] if isinstance(rows, str | os.PathLike) else rows
    is_flat = isinstance(items, list | tuple) or getattr(items, "ndim", None) == 1
    return list(items) if is_flat and all(isinstance(i, str | os.PathLike) for i in items) else []


def _with_named_columns(rows: Any) -> pd.DataFrame | None:
    """The rows as a DataFrame, or None if their columns have no names."""
    if isinstance(rows, pd.Series) and all(isinstance(name, str) for name in rows.index):
        rows = rows.to_dict()  # one row
    if isinstance(rows, Mapping):
        return pd.DataFrame(rows if all(map(np.ndim, rows.values())) else [rows])
    is_records = isinstance(rows, list) and rows and all(isinstance(row, Mapping) for row in rows)
    has_fields = isinstance(rows, np.ndarray) and rows.dtype.names
    if is_records or has_fields or isinstance(rows, pd.DataFrame):
        return pd.DataFrame(rows)
    return rows.to_pandas() if hasattr(rows, "to_pandas") else None


def _images_in(path: Path) -> list[Path]:
    if not path.is_dir() and (path.exists() or not set("*?[") & set(str(path))):
        return [path]
    suffixes = Image.registered_extensions()
    return sorted(f for f in found_files(path) if f.suffix.lower() in suffixes and f.name[0] != ".")
