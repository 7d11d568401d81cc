"""Parquet and Arrow (Feather), with what pandas and Hugging Face note in them."""

import json
import warnings
from contextlib import suppress

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.feather
import pyarrow.ipc
import pyarrow.parquet

from workloads.base import DataError
from workloads.readers.limits import Allowance, require_room
from workloads.readers.source import Hints, Source
from workloads.readers.table import UNNAMED_INDEX, Table, table_of

_VIEWS = {pa.string_view(): pa.large_string(), pa.binary_view(): pa.large_binary()}


def read_parquet(source: Source, hints: Hints) -> Table:
    try:
        with source.open() as raw, pyarrow.parquet.ParquetFile(raw) as file:
            groups = map(file.metadata.row_group, range(file.num_row_groups))
            values = sum(g.column(i).num_values for g in groups for i in range(g.num_columns))
            require_room(source.name, values)
            return _annotated(source.name, file.read(use_threads=False))
    except (pa.ArrowException, OSError) as error:
        raise DataError(f"{source.name} is damaged or is not Parquet: {error}") from None


def read_arrow(source: Source, hints: Hints) -> Table:
    data = source.read()
    allowance, batches = Allowance(source.name, len(data)), []
    try:
        if data.startswith(b"FEA1"):  # Feather's first version, which is never compressed
            with warnings.catch_warnings(action="ignore"):  # of its deprecation
                return _annotated(source.name, pyarrow.feather.read_table(pa.BufferReader(data)))
        if data.startswith(b"ARROW1"):
            reader = pyarrow.ipc.open_file(data)
            stored = map(reader.get_batch, range(reader.num_record_batches))
        else:
            stored = reader = pyarrow.ipc.open_stream(data)
        for batch in stored:
            allowance.spend(batch.nbytes)
            batch.validate(full=True)  # The format has no checksum, and a bad offset would crash.
            batches.append(batch)
        return _annotated(source.name, pa.Table.from_batches(batches, reader.schema))
    except (pa.ArrowException, OSError) as error:
        raise DataError(f"{source.name} is damaged or is not Arrow: {error}") from None


def _plain(column: pa.ChunkedArray) -> pa.ChunkedArray | np.ndarray:
    """Without the layouts that most of pyarrow's functions do not take, as Polars' strings."""
    kind = column.type
    if isinstance(kind, pa.FixedShapeTensorType):
        return column if column.null_count else column.combine_chunks().to_numpy_ndarray()
    if isinstance(kind, pa.BaseExtensionType):
        return _plain(column.cast(kind.storage_type))
    if pa.types.is_run_end_encoded(kind):
        return _plain(pc.run_end_decode(column))
    return column if (plain := _without_views(kind)) == kind else column.cast(plain)


def _without_views(kind: pa.DataType) -> pa.DataType:
    if pa.types.is_dictionary(kind):
        return pa.dictionary(kind.index_type, _without_views(kind.value_type), kind.ordered)
    if pa.types.is_struct(kind):
        return pa.struct([field.with_type(_without_views(field.type)) for field in kind])
    return _VIEWS.get(kind, kind)


def _read_pandas_notes(table: Table, schema: pa.Schema) -> None:
    """An index stays a column that `node` or `time` can name, but is no feature unless asked."""
    index, categories = [], []
    with suppress(TypeError, KeyError, ValueError):  # there are none, or they are another's
        noted = json.loads(schema.metadata[b"pandas"])
        index = [name for name in noted["index_columns"] if isinstance(name, str)]
        categories = [
            column["field_name"]
            for column in noted["columns"]
            if column["pandas_type"] == "categorical" and not column["metadata"]["ordered"]
        ]
    tidy = dict(zip(schema.names, table.columns, strict=True))
    for name, field in zip(tidy.values(), schema, strict=True):
        kind = getattr(field.type, "value_type", field.type)
        if field.name in categories and (pa.types.is_integer(kind) or pa.types.is_floating(kind)):
            table.categorical.add(name)
        if name == UNNAMED_INDEX and not pa.types.is_temporal(kind):
            del table.columns[name]
            table.notes.append("Left out the index that pandas saved.")
        elif field.name in index or name.startswith("__index_level_"):
            table.index.add(name)
            table.notes.append(f"Column {name!r} is pandas' index, so no feature by default.")


def _annotated(name: str, content: pa.Table) -> Table:
    table = table_of(name, content.column_names, list(map(_plain, content.columns)))
    _read_pandas_notes(table, content.schema)
    if own := (content.schema.metadata or {}).get(b"daqubench"):  # the copy of a DataFrame
        own = json.loads(own)
        table.categorical |= {" ".join(name.split()) for name in own.get("categorical", ())}
        table.notes += own.get("notes", [])
        table.missing_text = ("",)
    for column, names in _class_labels(content.schema).items():
        if column in table.columns and pa.types.is_integer(content[column].type):
            table.value_names[column] = dict(enumerate(names))
            # Hugging Face's label for a row whose class is kept secret is −1.
            table.columns[column] = pc.if_else(pc.less(content[column], 0), None, content[column])
    return table


def _class_labels(schema: pa.Schema) -> dict[str, list[str]]:
    try:
        features = json.loads(schema.metadata[b"huggingface"])["info"]["features"]
        return {
            name: list(map(str, feature["names"]))
            for name, feature in features.items()
            if "names" in feature
        }
    except (TypeError, KeyError, ValueError, AttributeError):
        return {}
