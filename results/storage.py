"""Parquet files that carry their format version."""

import contextlib
import functools
import io
import json
import warnings
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from results.errors import ResultsError
from results.files import adopt, replace_file, replace_files
from results.schema import DIRECTIONS, FORMAT_VERSION, MESSAGES, TABLES, TALLIES, Column
from results.tallies import Tallies

_KEY = b"daqubench"


def write_table(
    folder: Path, name: str, rows: Sequence[Mapping[str, Any]], metadata: Mapping[str, Any]
) -> None:
    """Writes `folder/NAME.parquet`. A column that a row lacks is empty there."""
    table = pa.Table.from_pylist(list(rows), _schema(TABLES[name], metadata))
    path = folder / f"{name}.parquet"
    with contextlib.suppress(OSError, pa.ArrowException):
        if _KEY in (pq.read_schema(path).metadata or {}):
            adopt(folder, path.name, "run")
    replace_files(folder, {path.name: _encoded(table)}, "run", warnings.warn)


def read_table(folder: Path, name: str) -> tuple[pa.Table, dict[str, Any]]:
    """The table in `folder/NAME.parquet`, and its metadata."""
    path = folder / f"{name}.parquet"
    try:
        # Read in one piece, so that a run which replaces the file meanwhile does no harm.
        table = pq.ParquetFile(pa.BufferReader(path.read_bytes())).read()
        metadata = json.loads((table.schema.metadata or {})[_KEY])
        version = int(metadata["format_version"])
    except (OSError, pa.ArrowException) as error:
        raise ResultsError(f"{path} cannot be read: {error}") from error
    except (KeyError, TypeError, ValueError) as error:
        raise ResultsError(f"{path} was not written by daqubench: no format version") from error
    if version > FORMAT_VERSION:
        raise ResultsError(
            f"{path} has format {version}, and this daqubench reads up to {FORMAT_VERSION}. "
            "Upgrade daqubench."
        )
    return table, metadata


def write_messages(folder: Path, trial_id: str, log: np.ndarray) -> None:
    """Writes a trial's messages to a file of their own, so that they are written only once."""
    columns = {name: pa.array(column) for name, column in zip(MESSAGES, log.T, strict=True)}
    columns["direction"] = pa.array(DIRECTIONS).take(columns["direction"])
    content = _encoded(
        pa.table(columns, _schema(MESSAGES, {})),
        use_dictionary=["node", "direction", "bytes", "macs"],
        column_encoding={"round": "DELTA_BINARY_PACKED"},
        write_statistics=False,
    )
    replace_file(folder / "messages" / f"{trial_id}.parquet", content)


def read_messages(folder: Path, trial_id: str) -> np.ndarray | None:
    """What `write_messages` was given. None if that is missing or damaged: links then estimate."""
    import pyarrow.compute as pc  # Those who only write do without it.

    try:
        table = read_table(folder / "messages", trial_id)[0]
        columns = {name: table[name] for name in MESSAGES}
        columns["direction"] = pc.index_in(columns["direction"], pa.array(DIRECTIONS))
        log = np.column_stack([column.to_numpy() for column in columns.values()])
        return log.astype(np.int64, casting="safe", copy=False)
    except (ResultsError, KeyError, TypeError, pa.ArrowException):
        return None


def write_tallies(folder: Path, trial_id: str, tallies: Tallies, names: Mapping[str, Any]) -> None:
    """`names` has those of the `nodes` and of the `classes`, each as a list by number."""
    table = pa.table(tallies, _schema(TALLIES, names))
    replace_file(folder / "tallies" / f"{trial_id}.parquet", _encoded(table))


def read_tallies(folder: Path, trial_id: str) -> tuple[Tallies, dict[str, Any]] | None:
    """What `write_tallies` was given. None if that is missing or damaged.

    A published search has those of all its trials in one `tallies.parquet`, by `trial_id`.
    """
    try:
        if (folder / "tallies" / f"{trial_id}.parquet").exists():
            table, names = read_table(folder / "tallies", trial_id)
            return {name: table[name].to_numpy() for name in TALLIES}, names
        return _joined_tallies(folder, (folder / "tallies.parquet").stat().st_mtime_ns)[trial_id]
    except (ResultsError, KeyError, OSError):
        return None


@functools.lru_cache(maxsize=16)
def _joined_tallies(folder: Path, written: int) -> dict[str, tuple[Tallies, dict[str, Any]]]:
    """Each trial's tallies in `tallies.parquet`. `written` keeps the cache from going stale."""
    table, names = read_table(folder, "tallies")
    groups = table.to_pandas().groupby("trial_id")
    return {own: ({c: rows[c].to_numpy() for c in TALLIES}, names) for own, rows in groups}


def _schema(columns: Mapping[str, Column], metadata: Mapping[str, Any]) -> pa.Schema:
    about = json.dumps({**metadata, "format_version": FORMAT_VERSION})
    return pa.schema([(name, spec.type) for name, spec in columns.items()], metadata={_KEY: about})


def _encoded(table: pa.Table, **options: Any) -> bytes:
    file = io.BytesIO()
    pq.write_table(table, file, compression="zstd", **options)
    return file.getvalue()
