"""Parquet files that carry their format version."""

import io
import json
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from results.errors import ResultsError
from results.files import replace_file
from results.schema import DIRECTIONS, FORMAT_VERSION, MESSAGES, TABLES, TALLIES, Column
from results.tallies import Tallies

_KEY = b"daqubench"


def write_table(
    folder: Path, name: str, rows: Sequence[Mapping[str, Any]], metadata: Mapping[str, Any]
) -> None:
    """Writes `folder/NAME.parquet`. A column that a row lacks is empty there."""
    table = pa.Table.from_pylist(list(rows), _schema(TABLES[name], metadata))
    _write(folder / f"{name}.parquet", table)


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
    (folder / "messages").mkdir(exist_ok=True)
    _write(
        folder / "messages" / f"{trial_id}.parquet",
        pa.table(columns, _schema(MESSAGES, {})),
        use_dictionary=["node", "direction", "bytes", "macs"],
        column_encoding={"round": "DELTA_BINARY_PACKED"},
        write_statistics=False,
    )


def read_messages(folder: Path, trial_id: str) -> np.ndarray | None:
    """What `write_messages` was given. None for a trial that is unfinished, or an older one."""
    if not (folder / "messages" / f"{trial_id}.parquet").exists():
        return None
    import pyarrow.compute as pc  # Those who only write do without it.

    table = read_table(folder / "messages", trial_id)[0]
    try:
        columns = {name: table[name] for name in MESSAGES}
        columns["direction"] = pc.index_in(columns["direction"], pa.array(DIRECTIONS))
        log = np.column_stack([column.to_numpy() for column in columns.values()])
        return log.astype(np.int64, casting="safe", copy=False)
    except (KeyError, TypeError, pa.ArrowException) as error:
        raise ResultsError(
            f"{folder / 'messages' / trial_id}.parquet is damaged ({error}). Delete it, and mean "
            "lengths will stand in."
        ) from error


def write_tallies(folder: Path, trial_id: str, tallies: Tallies, names: Mapping[str, Any]) -> None:
    """`names` has those of the `nodes` and of the `classes`, each as a list by number."""
    (folder / "tallies").mkdir(exist_ok=True)
    table = pa.table(tallies, _schema(TALLIES, names))
    _write(folder / "tallies" / f"{trial_id}.parquet", table)


def read_tallies(folder: Path, trial_id: str) -> tuple[Tallies, dict[str, Any]] | None:
    """What `write_tallies` was given. None for a trial that has none."""
    if not (folder / "tallies" / f"{trial_id}.parquet").exists():
        return None
    table, metadata = read_table(folder / "tallies", trial_id)
    return {name: table[name].to_numpy() for name in TALLIES}, metadata


def _schema(columns: Mapping[str, Column], metadata: Mapping[str, Any]) -> pa.Schema:
    about = json.dumps({**metadata, "format_version": FORMAT_VERSION})
    return pa.schema([(name, spec.type) for name, spec in columns.items()], metadata={_KEY: about})


def _write(path: Path, table: pa.Table, **options: Any) -> None:
    file = io.BytesIO()
    pq.write_table(table, file, compression="zstd", **options)
    replace_file(path, file.getvalue())
