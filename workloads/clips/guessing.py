"""What labels the files of a bare folder: a side table, or the folders that hold them."""

import re
from collections import Counter
from contextlib import suppress
from pathlib import Path

import numpy as np

from workloads.base import DataError
from workloads.checks.columns import bookkeeping
from workloads.clips.decoding import read_clip_table, sort_of
from workloads.clips.rows import label_by_folders
from workloads.readers.file_labels import match_rows
from workloads.readers.formats import read_file
from workloads.readers.listing import clip_files, files_on_disk, source_of
from workloads.readers.patterns import how_to_label, suggest
from workloads.readers.source import Hints
from workloads.readers.table import Table, name_key
from workloads.tables.columns import ColumnReader, Text

_TABLES = (".csv", ".tsv", ".txt", ".xlsx", ".parquet", ".json", ".jsonl")
_SIDE_NAME = re.compile(r"label|target|meta|annot|class|truth|reference|answer", re.IGNORECASE)
_FEWEST_CLIPS, _MOST_TRIED = 4, 6


def guess_keys(folder: Path, label: str | None) -> tuple[dict[str, str], str | None]:
    """Keys of the workload `file` that read the folder as clips, and what to tell the user.

    There are none if the files have a label for each row, or if nothing labels them.
    """
    files, clips = files_on_disk(folder), clip_files(folder, [])
    names = list(clips)
    if len(names) < _FEWEST_CLIPS:
        return {}, None
    sides = _odd_tables(files, names)
    usual = [name for name in names if name not in sides]
    source = source_of(usual[0], clips[usual[0]])
    table = read_clip_table(source, Hints(label)) if sort_of(source) == "table" else None
    if table and (table.label or _has_label(table, label)):
        return {}, None
    for side in sides:
        with suppress(DataError):
            found = match_rows(read_file(source_of(side, files[side]), Hints(label)), usual)
            if found and sum(map(bool, found[1])) >= 0.8 * len(usual):
                return {"labels": str(files[side])}, f"{side} has a row for each file (`labels`)."
    suffix = Path(usual[0]).suffix
    if table is None:  # A folder's tables would come before its audio.
        is_mixed = label is None and any(name.endswith(_TABLES) for name in files)
        return {"path": str(folder / "**" / f"*{suffix}")} if is_mixed else {}, None
    is_one_column = len(table.columns) == 1
    if label is not None or (not is_one_column and _may_hold_classes(table)):
        return {}, None
    if not is_one_column and not table.has_header:  # Its last column is the label.
        advice = f"Each row is a sample. Or is each file one? {how_to_label(folder, names)}"
        return {}, advice if suggest(names)[0] else None
    label_by_folders(by_folder := Table("", {}, files=names))
    if by_folder.label is None or len({Path(name).parent for name in names}) > len(names) / 2:
        return {}, how_to_label(folder, names) if is_one_column else None
    pattern = folder.joinpath(*["{split}"] * (names[0].count("/") - 1), "{label}", f"*{suffix}")
    return {"path": str(pattern)}, "No column holds classes, so each folder is one (`path`)."


def _odd_tables(files: dict[str, Path], clips: list[str]) -> list[str]:
    """Those that are not named as the clips are, the likeliest side table first."""
    shapes = {name: re.sub(r"\d+", "0", name) for name in files if name.lower().endswith(_TABLES)}
    counts, own = Counter(shapes.values()), set(clips)
    odd = [name for name, shape in shapes.items() if counts[shape] == 1 or name not in own]
    if len(odd) > min(_MOST_TRIED, len(files) // 2):
        odd = [name for name in odd if _SIDE_NAME.search(Path(name).name)]
    odd.sort(key=lambda name: not _SIDE_NAME.search(Path(name).name))
    return odd[: min(_MOST_TRIED, len(clips) // 2)]


def _has_label(table: Table, label: str | None) -> bool:
    if label is None:
        found = name_key(table.usual_label() or "")
        is_coordinate = found == "y" and {"x", "z"} & set(map(name_key, table.columns))
        return bool(found) and not is_coordinate
    with suppress(DataError):
        return bool(table.find(label, "label"))
    return False


def _may_hold_classes(table: Table) -> bool:
    reader = ColumnReader(table, None)
    for name in table.columns:
        if isinstance(column := reader.read(name), Text):
            if not bookkeeping(name, column):
                return True
        elif len(np.unique(column)) <= min(20, table.rows // 4) and not (column % 1).any():
            return True
    return False
