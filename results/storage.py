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
        raise ResultsError(f"{path} has the newer format {version}. Upgrade daqubench.")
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
        table = _of_trial(folder, "messages", trial_id)[0]
        columns = {name: table[name] for name in MESSAGES}
        columns["direction"] = pc.index_in(columns["direction"], pa.array(DIRECTIONS))
        log = np.column_stack([column.to_numpy() for column in columns.values()])
        return log.astype(np.int64, casting="safe", copy=False)
    except (ResultsError, KeyError, OSError, TypeError, pa.ArrowException):
        return None


def write_tallies(folder: Path, trial_id: str, tallies: Tallies, names: Mapping[str, Any]) -> None:
    """`names` has those of the `nodes` and of the `classes`, each as a list by number."""
    table = pa.table(tallies, _schema(TALLIES, names))
    replace_file(folder / "tallies" / f"{trial_id}.parquet", _encoded(table))


def read_tallies(folder: Path, trial_id: str) -> tuple[Tallies, dict[str, Any]] | None:
    """What `write_tallies` was given. None if that is missing or damaged."""
    try:
        table, names = _of_trial(folder, "tallies", trial_id)
        return {name: table[name].to_numpy() for name in TALLIES}, names
    except (ResultsError, KeyError, OSError):
        return None


def _of_trial(folder: Path, kind: str, trial_id: str) -> tuple[pa.Table, dict[str, Any]]:
    """The trial's own file, or in a published search its rows of one `KIND.parquet`."""
    if (folder / kind / f"{trial_id}.parquet").exists():
        return read_table(folder / kind, trial_id)
    return _by_trial(folder, kind, (folder / f"{kind}.parquet").stat().st_mtime_ns)[trial_id]


@functools.lru_cache(maxsize=16)
def _by_trial(folder: Path, kind: str, written: int) -> dict[str, tuple[pa.Table, dict[str, Any]]]:
    """Each trial's rows of `KIND.parquet`. `written` keeps the cache from going stale."""
    table, about = read_table(folder, kind)
    places = table.select(["trial_id"]).to_pandas().groupby("trial_id").indices
    return {trial_id: (table.take(rows), about) for trial_id, rows in places.items()}


def _schema(columns: Mapping[str, Column], metadata: Mapping[str, Any]) -> pa.Schema:
    about = json.dumps({**metadata, "format_version": FORMAT_VERSION})
    return pa.schema([(name, spec.type) for name, spec in columns.items()], metadata={_KEY: about})


def _encoded(table: pa.Table, **options: Any) -> bytes:
    file = io.BytesIO()
    pq.write_table(table, file, compression="zstd", **options)
    return file.getvalue()
