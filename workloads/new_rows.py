"""From rows in any form to the samples that a stored model takes, and back to its labels."""

import math
import os
import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from PIL import Image

from workloads.base import DataError, Description, Remarks, listed
from workloads.clips.form import Form
from workloads.clips.listing import labelled_clips
from workloads.front_ends.workload import input_description
from workloads.preparation.arrays import as_array, as_samples
from workloads.preparation.lengths import true_lengths
from workloads.preparation.ranges import Ranges
from workloads.readers.frames import declared, frame_of
from workloads.readers.image_files import decode
from workloads.readers.limits import MAX_SENTENCE_BYTES
from workloads.readers.listing import refusing_os_errors, source_of
from workloads.readers.patterns import found_files
from workloads.tables.columns import Columns, numbers_of
from workloads.tables.frames import from_pandas
from workloads.tables.new_table import NewTable, frame_of_array, frame_of_files, frame_of_records
from workloads.tables.recipe import FORMAT, Recipe, as_bytes, places_of, sentences_of
from workloads.tables.roles import plain, read_labels

#: A clip's name, what `Form.read` gives for it, its label and its node.
_Clip = tuple[str, Any, float, Any]


@dataclass(frozen=True, eq=False)
class Rows:
    """Samples as training stored them, before any front end and normalization."""

    samples: np.ndarray
    index: pd.DataFrame  # where each is from: its row, or its file, node, rows and time
    warnings: tuple[str, ...] = ()
    #: float64: a class's number, −1 for one that training lacked, or a value. NaN if missing.
    labels: np.ndarray | None = None
    nodes: np.ndarray | None = None  # names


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
    reader = _Reader(description, any_length, labelled)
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


class _Reader:
    def __init__(self, description: Description, any_length: bool, labelled: bool) -> None:
        self.description, self.any_length, self.labelled = description, any_length, labelled
        self._encoding, self.remarks = description.encoding or {}, Remarks()
        self._ranges = Ranges(description.offsets, description.limits)

    def read(self, rows: Any) -> Rows:
        description, kind = self.description, self._encoding.get("kind")
        items = _texts_or_paths(rows)
        takes_text = description.is_text or (description.vocabulary is not None and not kind)
        if items and takes_text and all(isinstance(item, str) for item in items):
            return self._from_texts(items)
        if items:
            return self._from_files([Path(item).expanduser() for item in items])
        if kind == "clips" and isinstance(rows, pd.DataFrame):
            form = Form.of(self._encoding)
            if form.sort != "table":
                raise DataError("this model takes files of clips, or an array of samples.")
            clip = form.read_table(from_pandas(rows))
            return self._from_clips(form, [("the table", clip, np.nan, None)])
        if kind in (None, "clips"):
            return _numbered(self._checked(as_array(rows, "the data")))
        recipe = Recipe.of(self._encoding)
        frame = frame_of_records(recipe, rows)
        if frame is None:
            return self._from_array(recipe, as_array(rows, "the data"))
        return self._from_table(recipe, frame)

    def _from_array(self, recipe: Recipe, array: np.ndarray) -> Rows:
        if array.ndim == 3 and array.shape[2] == recipe.window:  # windows that are ready cut
            frame = frame_of_array(recipe, array.transpose(0, 2, 1).reshape(-1, array.shape[1]))
            if frame is not None:
                whole = replace(recipe, stride=recipe.window, time={}, missing="refuse")
                return _numbered(self._from_table(whole, frame).samples)
        frame = frame_of_array(recipe, array)
        if frame is not None:
            return self._from_table(recipe, frame)
        if any("compand" in entry for entry in recipe.columns):
            raise DataError("this model compands some columns, so give a DataFrame with them all.")
        return _numbered(self._checked(array))

    def _from_table(self, recipe: Recipe, frame: pd.DataFrame) -> Rows:
        table = NewTable(recipe, frame, self.remarks)
        if recipe.kind == "sentences":
            samples = self._sentences(sentences_of(table.features, table.last_rows))
        else:
            samples = table.samples()
        if recipe.kind == "numbers":
            samples = self._in_range(as_samples(samples, table.columns.facts.name))
        if not self.labelled:
            return Rows(samples, table.index())
        label = table.columns.look_for(recipe.label)
        labels = table.labels(self._labels(table.columns, label)) if label else None
        return Rows(samples, table.index(), labels=labels, nodes=table.nodes())

    def _sentences(self, texts: list[bytes]) -> np.ndarray:
        length = self.description.sample_shape[0]
        if self.any_length:
            length = max(length, min(max(map(len, texts)), 8 * MAX_SENTENCE_BYTES))
        longer = sum(len(text) > length for text in texts)
        if longer:
            self.remarks.warnings.append(f"Cut {longer:,} sentences to {length:,} bytes.")
        return as_bytes(texts, length)

    def _in_range(self, x: np.ndarray) -> np.ndarray:
        if self.description.is_image and x.dtype == np.uint8:
            return x
        stored = self._ranges.apply(x)
        if self._encoding.get("padded"):  # The zeros that end a clip stay zeros.
            return stored * (np.arange(x.shape[-1]) < true_lengths(x)[:, None, None])
        return stored

    def _from_files(self, paths: list[Path]) -> Rows:
        description, encoding = self.description, self._encoding
        if encoding.get("kind") == "clips":
            return self._from_clips(Form.of(encoding), self._clips_in(paths, Form.of(encoding)))
        files = [file for path in paths if description.is_image for file in _images_in(path)]
        if encoding:  # whose images were a table's cells, as the new ones may be
            files = [file for file in files if file.suffix.lower() in Image.registered_extensions()]
        if files:
            samples = np.stack([decode(str(file), description.sample_shape) for file in files])
            folders = Columns(frame_of("", {"": [file.parent.name for file in files]}))
            labels, index = self._labels(folders, ""), pd.DataFrame({"file": list(map(str, files))})
            return Rows(samples, index, labels=labels if (labels >= 0).any() else None)
        if encoding:
            recipe = Recipe.of(encoding)
            return self._from_table(recipe, frame_of_files(recipe, paths, self.remarks))
        if description.is_image:
            raise DataError(f"there is no image in {paths[0]}")
        raise DataError(f"this model was not trained on a table, so it reads none. {self._shapes}.")

    @property
    def _shapes(self) -> str:
        sizes = ", ".join(map(str, self.description.sample_shape))
        return f"It takes numbers, as an array of shape (rows, {sizes})"

    def _labels(self, columns: Columns, name: str | None) -> np.ndarray:
        """A column as `Rows.labels`."""
        if name is None or not self.labelled:
            return np.full(len(columns.frame), np.nan)
        if self.description.class_names is None:
            read_labels(columns, name, "regression")  # for its checks
            return numbers_of(columns.read(name)).astype(np.float64)
        classes, words = columns.read_names(name, "label"), columns.facts.value_names.get(name, {})
        spelled = [plain(str(words.get(value, value))) for value in classes.values]
        places = places_of(spelled, list(map(plain, self.description.class_names)))
        return np.where(classes.codes < 0, np.nan, places[classes.codes])

    def _clips_in(self, paths: list[Path], form: Form) -> Iterator[_Clip]:
        for path in paths:
            with refusing_os_errors(path):
                frame, files = labelled_clips(path, None, set(), Remarks())
                facts = declared(frame)
                labels = self._labels(Columns(frame), facts.label and facts.label[0])
                nodes = frame[facts.node] if facts.node and self.labelled else [None] * len(files)
                for file, label, node in zip(files, labels, nodes, strict=True):
                    if file.name != self._encoding.get("side_table"):
                        yield str(file), form.read(source_of(str(file), file)), label, node

    def _from_clips(self, form: Form, clips: Iterable[_Clip]) -> Rows:
        pieces, found, cut = [np.empty((0, form.channels, form.length), form.dtype)], [], []
        for name, (extent, values), label, node in clips:
            readings = form.readings(name, extent, values, self._ranges)
            samples, starts, is_whole = form.parts(readings)
            pieces.append(samples)
            found += [(name, start, label, node) for start in starts]
            cut += [Path(name).name] * (not is_whole)
        table, index = pd.DataFrame(found, columns=["file", "start", "label", "node"]), ["file"]
        if cut:
            self.remarks.warnings.append(f"The model cuts off the ends of {listed(cut, 4)}.")
        long = [Path(name).name for name in table["file"][table["start"] > 0].unique()]
        if long and form.stride is None:
            index.append("start")
            self.remarks.warnings.append(f"Each part of {listed(long, 4)} gets its own prediction.")
        known = {f"{n}s": table[n].to_numpy() for n in ("label", "node") if table[n].notna().any()}
        return Rows(np.concatenate(pieces), table[index], (), **known)

    def _from_texts(self, texts: list[str]) -> Rows:
        description, entries = self.description, self._encoding.get("columns", ())
        length, characters = description.sample_shape[0], description.class_names or ()
        if len(entries) == 1:
            frame = frame_of("the table", {entries[0]["name"]: texts})
            return self._from_table(Recipe.of(self._encoding), frame)
        if description.is_text:
            return _numbered(self._sentences([text.encode() for text in texts]))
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
            if x.dtype.kind not in "iuf":
                x = x.astype(np.float64)
        except (TypeError, ValueError):
            raise DataError(f"the rows are not all numbers of one shape. {advice}") from None
        shape, given = description.sample_shape, x.shape[1:]
        if description.is_image and shape != given == (*shape[1:], shape[0]):
            x = x.transpose(0, 3, 1, 2)
        elif x.ndim and (shape in (given, (1, *given)) or given == (math.prod(shape),)):
            x = x.reshape(len(x), *shape)
        else:
            told = f"the model takes rows of shape {shape}, and was given {x.shape}."
            raise DataError(f"{told} {self._shapes}. {advice}")
        if not np.isfinite(x).all():
            raise DataError("a value is missing or infinite. Fill it in, or give a DataFrame.")
        if description.vocabulary is None:
            return self._in_range(x)
        if ((x < 0) | (x >= description.vocabulary) | (x % 1 != 0)).any():
            raise DataError(f"tokens must be whole numbers from 0 to {description.vocabulary - 1}")
        return x.astype(np.int64)


def _numbered(samples: np.ndarray) -> Rows:
    return Rows(samples, pd.DataFrame({"row": np.arange(len(samples))}))


def _texts_or_paths(rows: Any) -> list[Any]:
    items = [rows] if isinstance(rows, str | os.PathLike) else rows
    is_flat = isinstance(items, list | tuple) or getattr(items, "ndim", None) == 1
    return list(items) if is_flat and all(isinstance(i, str | os.PathLike) for i in items) else []


def _images_in(path: Path) -> list[Path]:
    if not path.is_dir() and (path.exists() or not set("*?[") & set(str(path))):
        return [path]
    suffixes = Image.registered_extensions()
    return sorted(f for f in found_files(path) if f.suffix.lower() in suffixes and f.name[0] != ".")
