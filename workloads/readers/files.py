"""Reads all that `path` and `test_path` name into one table, and gives each file its split."""

import dataclasses
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa

from workloads.base import DataError
from workloads.readers import hints as new
from workloads.readers.formats import as_table
from workloads.readers.patterns import how_to_label
from workloads.readers.reading import read_files
from workloads.readers.series import PADDED
from workloads.readers.source import Hints, SideTable
from workloads.readers.table import SPLIT_COLUMN, Table, listed, name_key


def read_table(
    path: Path,
    test_path: Path | None,
    hints: Hints,
    by_names: bool = True,
    side: SideTable | None = None,
) -> Table:
    remarks, given = new.Remarks(), new.Hints(**dataclasses.asdict(hints))
    table = as_table(read_files(path, test_path, given, remarks, by_names, side), remarks)
    if len(names := table.files) > 2:
        table.other_labels = lambda: f" Or is each file a sample? {how_to_label(path, names)}"
    return table


def join(name: str, tables: list[Table], splits: list[str]) -> Table:
    first = tables[0]
    if len(tables) == 1:
        return first
    sizes = [table.rows for table in tables]
    starts = np.cumsum([0, *sizes])
    places = [(table.name, table.locate) for table in tables]  # and not their columns

    def locate(row: int) -> str:
        index = int(np.searchsorted(starts, row, side="right")) - 1
        file, within = places[index]
        return f"{within(row - int(starts[index]))} of {file}"

    joined = dataclasses.replace(first, name=name, columns={}, locate=locate)
    joined.files = [table.name for table in tables]
    joined.file_of_row = np.repeat(np.arange(len(tables)), sizes)
    joined.notes = list(dict.fromkeys(note for table in tables for note in table.notes))
    joined.warnings = [warning for table in tables for warning in table.warnings]
    joined.value_names = {
        column: {k: v for table in tables for k, v in table.value_names.get(column, {}).items()}
        for column in first.value_names
    }
    aligned = [_aligned(table, first) for table in tables]
    for column, *pieces in zip(first.columns, *aligned, strict=True):
        joined.columns[column] = _concatenated(joined, column, pieces)
    told = f"Read {len(tables):,} files: {listed(joined.files, 3)}."
    if set(splits) != {"train"}:
        joined.split = SPLIT_COLUMN
        names = pa.array(splits).take(joined.file_of_row)
        joined.columns[SPLIT_COLUMN] = pa.chunked_array([names])
        by_split = {
            split: [file for file, its in zip(joined.files, splits, strict=True) if its == split]
            for split in dict.fromkeys(splits)
        }
        told = "; ".join(f"{split} from {listed(files, 3)}" for split, files in by_split.items())
        told = f"The files give the split: {told}."
    joined.notes.insert(0, told)
    return joined


def _aligned(table: Table, first: Table) -> list[Any]:
    """Its columns in the order of the first table's."""
    if table.columns.keys() == first.columns.keys():
        return [table.columns[name] for name in first.columns]
    if not table.has_header and len(table.columns) == len(first.columns):
        return list(table.columns.values())
    by_key = {name_key(name): column for name, column in table.columns.items()}
    wanted = set(map(name_key, first.columns))
    if by_key.keys() == wanted and len(wanted) == len(first.columns) == len(table.columns):
        return [by_key[name_key(name)] for name in first.columns]
    lacking = [name for name in first.columns if name_key(name) not in by_key]
    extra = [name for name in table.columns if name_key(name) not in wanted]
    differences = [f"{verb} {listed(n)}" for verb, n in (("lacks", lacking), ("adds", extra)) if n]
    raise DataError(
        f"{table.name} does not have the columns of {first.name}: it "
        f"{' and '.join(differences) or 'spells them otherwise'}. Every file needs the same ones, "
        "the label among them. To choose among a folder's files, give a glob as `path`."
    )


def _concatenated(table: Table, name: str, pieces: list[Any]) -> Any:
    try:
        if all(hasattr(piece, "toarray") for piece in pieces):
            return _stacked_sparse(pieces)
        if all(isinstance(piece, np.ndarray) for piece in pieces):
            return np.concatenate(_padded(table, pieces) if table.is_series else pieces)
        pieces = [p if isinstance(p, pa.ChunkedArray) else pa.chunked_array([p]) for p in pieces]
        if len({piece.type for piece in pieces}) == 1:
            return pa.chunked_array([c for piece in pieces for c in piece.chunks], pieces[0].type)
        try:
            parts = [pa.table({name: piece}) for piece in pieces]
            return pa.concat_tables(parts, promote_options="permissive")[name]
        except pa.ArrowException:
            return _concatenated(table, name, [piece.cast(pa.string()) for piece in pieces])
    except (ValueError, TypeError, pa.ArrowException) as error:
        raise DataError(
            f"{table.name}: column {name!r} differs in type or shape between files ({error}). "
            "Make them alike."
        ) from None


def _stacked_sparse(pieces: list[Any]) -> Any:
    from scipy import sparse

    width = max(piece.shape[1] for piece in pieces)
    for piece in pieces:
        piece.resize(piece.shape[0], width)
    return sparse.vstack(pieces, "csr")


def _padded(table: Table, pieces: list[np.ndarray]) -> list[np.ndarray]:
    lengths = {piece.shape[-1] for piece in pieces}
    if len(lengths) > 1 and PADDED not in table.notes:
        table.notes.append(PADDED)
    return [np.pad(p, ((0, 0), (0, 0), (0, max(lengths) - p.shape[-1]))) for p in pieces]
