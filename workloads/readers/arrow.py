"""Parquet and Arrow (Feather), with what pandas and Hugging Face note in them."""

import json

import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.ipc
import pyarrow.parquet

from workloads.base import DataError
from workloads.readers.limits import Allowance, require_room
from workloads.readers.source import Hints, Source
from workloads.readers.table import Table, table_of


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
        # A file is a stream between a magic word and an index.
        stream = pyarrow.ipc.open_stream(pa.py_buffer(data)[8 if data[:1] == b"A" else 0 :])
        for batch in stream:
            allowance.spend(batch.nbytes)
            batches.append(batch)
    except (pa.ArrowException, OSError) as error:
        raise DataError(f"{source.name} is damaged or is not Arrow: {error}") from None
    return _annotated(source.name, pa.Table.from_batches(batches, stream.schema))


def _annotated(name: str, content: pa.Table) -> Table:
    table = table_of(name, content.column_names, content.columns)
    if table.columns.pop("__index_level_0__", None) is not None:
        table.notes.append("Left out the index that pandas saved.")
    if own := (content.schema.metadata or {}).get(b"daqubench"):  # the copy of a DataFrame
        own = json.loads(own)
        table.categorical = {" ".join(name.split()) for name in own.get("categorical", ())}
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
