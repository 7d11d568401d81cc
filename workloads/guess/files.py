"""Picks the workload that reads a path and, for a bare folder of clips, what labels them."""

import re
from collections import Counter
from collections.abc import Iterator, Mapping
from contextlib import suppress
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from workloads.base import DataError, Remarks
from workloads.clips.listing import folder_labels
from workloads.readers.dispatch import kind_of, read_frame
from workloads.readers.frames import name_key, usual_label
from workloads.readers.image_files import list_images
from workloads.readers.listing import clip_files, files_on_disk, source_of
from workloads.readers.outside_labels import match_rows
from workloads.readers.patterns import fields_in, found_files, how_to_label, suggest
from workloads.readers.source import Hints
from workloads.tables.columns import Columns, Text
from workloads.tables.kinds import bookkeeping

_TABLES = (".csv", ".tsv", ".txt", ".xlsx", ".parquet", ".json", ".jsonl")
_SIDE_NAME = re.compile(r"label|target|meta|annot|class|truth|reference|answer", re.IGNORECASE)
_FEWEST_CLIPS, _MOST_TRIED = 4, 6
_FILES, _LINES = 5, 200  # that are looked at, to tell prose from tables


def source_keys(path: Path, given: Mapping[str, Any], remarks: Remarks) -> dict[str, str]:
    """The workload's `name` and `path`, and perhaps `labels`. `given` has the user's own keys."""
    keys = {"name": "file", "path": str(path)}
    with suppress(DataError, OSError):  # The workload refuses it, and says how to mend it.
        if not (given.keys() & {"label", "node", "split", "drop", "labels"} or fields_in(path)):
            keys["name"] = _workload_name(path)
        is_open = path.is_dir() and not given.keys() & {"name", "path", "labels"}
        if keys["name"] == "file" and is_open:
            label = given.get("label")
            keys |= _clip_keys(path, None if label is None else str(label), remarks)
    return keys


def _workload_name(path: Path) -> str:
    with suppress(DataError):  # It has no images in class folders.
        images, strays = list_images(path)
        if len(images) > len(strays):
            return "folder"
    files = [path] if path.is_file() else (f for f in found_files(path) if f.name[0] != ".")
    some = list(islice(files, _FILES))
    return "text" if some and all(map(_is_prose, some)) else "file"


def _is_prose(path: Path) -> bool:
    """Whether it is mostly letters, in lines that no delimiter cuts into equally many fields."""
    if path.suffix.lower() not in (".txt", ".md", ".rst", ".text"):
        return False
    text = source_of(path.name, path).read(1 << 16).replace(b"\0", b"").decode("utf-8", "replace")
    lines = [line for line in text.splitlines() if line.strip()][:_LINES]
    for delimiter in (",", ";", "\t", "|", None):
        for fields, count in Counter(len(line.split(delimiter)) for line in lines).most_common(1):
            if fields > 1 and count > max(1, 0.9 * len(lines)):
                return False
    return sum(map(str.isalpha, text)) > 3 * sum(map(str.isdigit, text))


def _clip_keys(folder: Path, label: str | None, remarks: Remarks) -> dict[str, str]:
    """Keys that read the folder as clips, or none if each row has a label or nothing gives one."""
    files, clips = files_on_disk(folder, []), clip_files(folder, [])
    names = list(clips)
    if len(names) < _FEWEST_CLIPS:
        return {}
    sides = _odd_tables(files, names)
    usual = [name for name in names if name not in sides]

    def read(name: str) -> pd.DataFrame:
        return read_frame(source_of(name, files[name]), Hints(label), Remarks())

    is_table = kind_of(source_of(usual[0], files[usual[0]])) == "table"
    table = Columns(read(usual[0])) if is_table else None
    if table and _has_label(table, label):
        return {}
    for side in sides:
        with suppress(DataError):
            if len(match_rows(read(side), usual)[1]) >= 0.8 * len(usual):
                remarks.notes.append(f"{side} has a row for each file (`labels`).")
                return {"labels": str(files[side])}
    suffix = Path(usual[0]).suffix
    if table is None:  # A folder's tables would come before its audio.
        is_mixed = label is None and any(name.endswith(_TABLES) for name in files)
        return {"path": str(folder / "**" / f"*{suffix}")} if is_mixed else {}
    is_one_column = len(table.names) == 1
    if label is not None or (not is_one_column and any(_may_hold_classes(table))):
        return {}
    is_labelled = is_one_column or table.facts.has_header  # Else its last column is the label.
    folders = {Path(name).parent for name in names}
    if is_labelled and folder_labels(names) and len(folders) <= len(names) / 2:
        remarks.notes.append("No column holds classes, so each folder is one (`path`).")
        parts = *["{split}"] * (names[0].count("/") - 1), "{label}", f"*{suffix}"
        return {"path": str(folder.joinpath(*parts))}
    if is_one_column or (not is_labelled and suggest(names)):
        remarks.warnings.append(f"Is each file a sample? {how_to_label(folder, names)}")
    return {}


def _odd_tables(files: dict[str, Path], clips: list[str]) -> list[str]:
    """The tables that are not named as the clips are, the likeliest side table first."""
    shapes = {name: re.sub(r"\d+", "0", name) for name in files if name.lower().endswith(_TABLES)}
    counts, own = Counter(shapes.values()), set(clips)
    odd = [name for name, shape in shapes.items() if counts[shape] == 1 or name not in own]
    if len(odd) > min(_MOST_TRIED, len(files) // 2):
        odd = [name for name in odd if _SIDE_NAME.search(Path(name).name)]
    odd.sort(key=lambda name: not _SIDE_NAME.search(Path(name).name))
    return odd[: min(_MOST_TRIED, len(clips) // 2)]


def _has_label(table: Columns, label: str | None) -> bool:
    if label is not None or table.facts.label:
        return bool(table.look_for(label) or table.facts.label)
    found = name_key(usual_label(table.frame) or "")
    is_coordinate = found == "y" and {"x", "z"} & set(map(name_key, table.names))
    return bool(found and not is_coordinate)


def _may_hold_classes(table: Columns) -> Iterator[bool]:
    for name, column in zip(table.names, map(table.read, table.names), strict=True):
        if isinstance(column, Text):
            yield not bookkeeping(name, column)
        else:
            yield len(np.unique(column)) <= min(20, len(column) // 4) and not (column % 1).any()
