"""Parquet files that carry their format version."""

import io
import json
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import pyarrow as pa
import pyarrow.parquet as pq

from results.errors import ResultsError
from results.files import replace_file
from results.schema import FORMAT_VERSION, TABLES

_KEY = b"daqubench"


def write_table(
    folder: Path, name: str, rows: Sequence[Mapping[str, Any]], metadata: Mapping[str, Any]
) -> None:
    """Writes `folder/NAME.parquet`. A column that a row lacks is empty there."""
    schema = pa.schema(
        [(column, spec.type) for column, spec in TABLES[name].items()],
        metadata={_KEY: json.dumps({**metadata, "format_version": FORMAT_VERSION})},
    )
    file = io.BytesIO()
    pq.write_table(pa.Table.from_pylist(list(rows), schema), file, compression="zstd")
    replace_file(folder / f"{name}.parquet", file.getvalue())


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
