"""Reads all that `path` and `test_path` name into one frame, and gives each file its split."""

import re
from collections.abc import Collection
from contextlib import suppress
from dataclasses import replace
from itertools import chain, repeat
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from workloads.base import DataError, Remarks, left_out, listed, refusing
from workloads.readers import frames
from workloads.readers.dispatch import read_frame
from workloads.readers.frames import cells_of, column_of, declare, declared, frame_of, name_key
from workloads.readers.limits import require_room, require_room_for_zeros
from workloads.readers.listing import data_files, files_on_disk, refusing_os_errors, splits_by_name
from workloads.readers.outside_labels import add_companions, add_labels, companions_of, file_labels
from workloads.readers.patterns import FIELD
from workloads.readers.source import Hints, SideTable, Source
from workloads.readers.text_formats import PADDED


def read_files(
    path: Path,
    test_path: Path | None,
    hints: Hints,
    remarks: Remarks,
    by_names: bool = True,
    side: SideTable | None = None,
) -> pd.DataFrame:
    """With `by_names`, words such as train and test in the files' paths give the split."""
    with refusing_os_errors(path):
        taken = [Path(side.path)] if side else []
        tests = files_on_disk(test_path, remarks.warnings, taken) if test_path else {}
        files = files_on_disk(path, remarks.warnings, [*taken, *tests.values()])
        tables: list[pd.DataFrame] = []
        splits = []
        for root, own in zip(filter(None, (path, test_path)), (files, tests), strict=False):
            sources = _sources(root, own, remarks)
            paired = [name for name in sources if "label" in companions_of(name, sources)]
            labels = file_labels(root, paired or list(sources), side, remarks)
            if declared(labels).label:
                if hints.label and not side:
                    raise DataError("both {label} in `path` and `label` give labels. Remove one.")
                hints = replace(hints, label=None)
            marks = dict.fromkeys(frames.files_of(labels)[0], "test" if own is tests else "train")
            if own is files and by_names and not declared(labels).split:
                marks = _splits(path, list(marks), bool(tests), remarks) or marks
            for name, split in marks.items():
                if tables and not declared(tables[0]).has_header:  # A short file cannot tell.
                    hints = replace(hints, header=False)
                frame = read_frame(sources[name], hints, remarks)
                add_companions(frame, sources, hints)
                add_labels(frame, labels)
                if split == "test" and not tests and _is_unlabelled(frame, tables[0]):
                    remarks.warnings.append(f"Left out {name!r}, which lacks the labels or more.")
                    continue
                tables.append(frame)
                splits.append(split)
    frame = join(path.name, tables, remarks, splits)
    if declared(frame).layout == "sparse":
        features = np.asarray(cells_of(frame, "features"))
        if not features[:, 0].any():  # Indices count from 1, unless some row uses 0.
            frame["features"] = column_of(features[:, 1:])
    remarks.notes[:] = dict.fromkeys(remarks.notes)
    return frame


def _splits(path: Path, names: list[str], only_train: bool, remarks: Remarks) -> dict[str, str]:
    """The split of each file that is used, training files first, or nothing if no names tell."""
    splits = splits_by_name(path, names)
    others = [name for name in names if splits and name not in splits]
    remarks.warnings += left_out(others, "not named for training or testing")
    train = {name: split for name, split in splits.items() if split == "train"}
    return train if only_train else train | splits


def _sources(path: Path, files: dict[str, Path], remarks: Remarks) -> dict[str, Source]:
    """The data files by name, with their companions."""
    last = FIELD.sub("*", path.name)
    by_pattern = not path.exists() and any(file.match(last) for file in files.values())
    is_chosen = path.is_file() or (by_pattern and not re.fullmatch(r"\*+", last))
    if path.is_file():
        beside = companions_of(path.name, {file.name for file in path.parent.glob("[yYs]*")})
        files = files | {name: path.with_name(name) for name in beside.values()}
    return {source.name: source for source in data_files(files, remarks.warnings, is_chosen)}


def _is_unlabelled(test: pd.DataFrame, train: pd.DataFrame) -> bool:
    """Whether it is a competition's test file, whose labels are secret."""
    is_short = set(map(name_key, test.columns)) < set(map(name_key, train.columns))
    return is_short or any(test[name].isna().all() for name in declared(test).value_names)


def join(
    name: str, tables: list[pd.DataFrame], remarks: Remarks, splits: list[str] | None = None
) -> pd.DataFrame:
    """The frames' rows in one, with a column of their `splits` unless all are for training."""
    first, facts = tables[0], declared(tables[0])
    if len(tables) == 1:
        return first
    splits = splits or ["train"] * len(tables)
    aligned = [_aligned(frame, first) for frame in tables]
    mismatch = next(filter(None, map(_mismatch, tables, aligned, repeat(first))), None)
    names = dict.fromkeys(chain(*aligned))
    if mismatch:
        require_room(name, len(names) * sum(map(len, tables)), mismatch)
    columns, gaps = {}, [pa.nulls(len(frame)) for frame in tables]
    for column in names:
        cells = [own.get(column, gap) for own, gap in zip(aligned, gaps, strict=True)]
        if facts.layout in ("series", "sparse") and isinstance(cells[0], np.ndarray):
            cells = _padded(name, cells, facts.layout, remarks)
        columns[column] = _concatenated(name, column, cells)
    joined = frame_of(name, columns)
    joined.index = _places(tables, splits)
    value_names = {
        column: {k: v for f in tables for k, v in declared(f).value_names.get(column, {}).items()}
        for column in facts.value_names
    }
    joined.attrs["declared"] = replace(facts, name=name, value_names=value_names, mismatch=mismatch)
    files = pd.Series([declared(frame).name for frame in tables])
    told = f"Read {len(tables):,} files: {listed(list(files), 3)}."
    if set(splits) != {"train"}:
        of_rows = np.repeat(np.arange(len(tables)), list(map(len, tables)))
        joined[frames.SPLIT_COLUMN] = column_of(pa.array(splits).take(of_rows))
        declare(joined, split=frames.SPLIT_COLUMN)
        groups = files.groupby(np.array(splits), sort=False)
        told = "; ".join(f"{split} from {listed(list(own), 3)}" for split, own in groups)
        told = f"The files give the split: {told}."
    remarks.notes.insert(0, told)
    return joined


def _places(tables: list[pd.DataFrame], splits: list[str]) -> pd.Index:
    """The joined index. A file that has an earlier one's name is told from it by its split."""
    seen: set[str] = set()
    indexes = []
    for frame, split in zip(tables, splits, strict=True):
        names = list(frame.index.levels[0])
        while seen & set(names):
            names = [f"{split}/{name}" for name in names]
        seen.update(names)
        indexes.append(frame.index.set_levels(names, level=0, verify_integrity=False))
    return indexes[0].append(indexes[1:])


def _aligned(frame: pd.DataFrame, first: pd.DataFrame) -> dict[str, Any]:
    """The frame's cells, under the first frame's spelling of each name."""
    spellings = {name_key(name): name for name in first.columns}
    names = [spellings.get(name_key(name), name) for name in frame.columns]
    if len(set(names)) < len(names):  # It has names that differ in spelling alone.
        names = list(frame.columns)
    if not declared(frame).has_header and len(names) == len(first.columns):
        names = list(first.columns)
    return {name: cells_of(frame, own) for name, own in zip(names, frame.columns, strict=True)}


def _mismatch(frame: pd.DataFrame, names: Collection[str], first: pd.DataFrame) -> str | None:
    """How the columns differ, if they may be those of two sensors. Any other case is an error."""
    lacks = [name for name in first.columns if name not in names]
    adds = [name for name in names if name not in first.columns]
    if not lacks and not adds:
        return None
    told = (
        f"{declared(frame).name} does not have the columns of {declared(first).name}: it lacks "
        f"{listed(lacks) or 'none'} and adds {listed(adds) or 'none'}. Every file needs the same "
        "ones, the label among them. To choose among a folder's files, give a glob as `path`."
    )
    if len(adds) == len(names) or not (declared(frame).has_header and declared(first).has_header):
        raise DataError(told)
    return told


def _concatenated(file: str, name: str, pieces: list[Any]) -> Any:
    with refusing(f"{file}: column {name!r} differs in type or shape between files", "Mend it."):
        if isinstance(pieces[0], np.ndarray):
            return np.concatenate(pieces)
        parts = [pa.table({name: piece}) for piece in pieces]
        with suppress(pa.ArrowException):  # as for text from a CSV file, and numbers from Parquet
            return pa.concat_tables(parts, promote_options="permissive")[name]
        return pa.concat_tables(t.cast(pa.schema({name: pa.string()})) for t in parts)[name]


def _padded(file: str, arrays: list[np.ndarray], layout: str, remarks: Remarks) -> list[np.ndarray]:
    """The arrays with zeros at the end of their last axis, up to the longest."""
    width = max(array.shape[-1] for array in arrays)
    require_room_for_zeros(file, sum(map(len, arrays)), width, sum(a.size for a in arrays))
    if layout == "series" and any(array.shape[-1] < width for array in arrays):
        remarks.notes.append(PADDED)
    return [np.pad(a, [(0, 0)] * (a.ndim - 1) + [(0, width - a.shape[-1])]) for a in arrays]
