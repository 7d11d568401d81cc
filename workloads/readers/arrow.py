"""Parquet and Arrow (Feather), with what pandas and Hugging Face note in them, and their images."""

import io
import json
import math
from collections.abc import Iterator
from contextlib import suppress
from functools import reduce
from typing import IO, Any

import chardet
import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from pyarrow import ipc, parquet

from workloads.base import Remarks, refusing
from workloads.readers import frames
from workloads.readers.frames import cells_of, declare, declared, distinct_names, frame_of
from workloads.readers.image_files import common_shape, decode_all
from workloads.readers.limits import MAX_VALUES, Allowance, require_room
from workloads.readers.source import Hints, Source

_VIEWS = {pa.string_view(): pa.large_string(), pa.binary_view(): pa.large_binary()}


def read_parquet(source: Source, hints: Hints, remarks: Remarks) -> pd.DataFrame:
    with source.open() as raw, refusing(f"{source.name} is damaged or is not Parquet"):
        file = parquet.ParquetFile(raw)
        groups = map(file.metadata.row_group, range(file.num_row_groups))
        chunks = [(i, g.column(at)) for i, g in enumerate(groups) for at in range(g.num_columns)]
        require_room(source.name, sum(chunk.num_values for _, chunk in chunks))
        texts = [(i, chunk) for i, chunk in chunks if "BYTE_ARRAY" in chunk.physical_type]
        stated = (chunk.total_uncompressed_size for _, chunk in texts)
        for sizes in (stated, _text_sizes(raw, texts)):
            allowance = Allowance(source.name, raw.seek(0, io.SEEK_END), most=4 * MAX_VALUES)
            for size in sizes:
                allowance.spend(size)
        return _annotated(source.name, file.read(use_threads=False), remarks)


def _text_sizes(raw: IO[bytes], chunks: list[tuple[int, Any]]) -> Iterator[int]:
    """The bytes of these chunks, each with its row group, found without spelling out repeats."""
    coded = parquet.ParquetFile(raw, read_dictionary=[c.path_in_schema for _, c in chunks])
    plain = parquet.ParquetFile(raw)
    lengths = {column.path: column.length for column in plain.schema}
    for group, chunk in chunks:
        path, file, rows = chunk.path_in_schema, coded, 1 << 16
        if chunk.physical_type == "FIXED_LEN_BYTE_ARRAY":
            yield chunk.num_values * lengths[path]
            continue
        if "DELTA" in "".join(chunk.encodings):  # which pyarrow cannot read as a dictionary
            file, rows = plain, 128
        for batch in file.iter_batches(rows, [group], [path], use_threads=False):
            yield from map(_spelled_size, batch.columns)


def _spelled_size(cells: pa.Array) -> int:
    if pa.types.is_dictionary(cells.type):
        return pc.sum(pc.binary_length(cells.dictionary).take(cells.indices)).as_py() or 0
    if pa.types.is_struct(cells.type):
        return sum(map(_spelled_size, cells.flatten()))
    return _spelled_size(cells.values) if pa.types.is_nested(cells.type) else cells.nbytes


def read_arrow(source: Source, hints: Hints, remarks: Remarks) -> pd.DataFrame:
    data, batches = source.read(), []
    allowance = Allowance(source.name, len(data))
    with refusing(f"{source.name} is damaged, or is not Arrow or Feather 2"):
        if data.startswith(b"ARROW1"):
            reader = ipc.open_file(data)
            stored = map(reader.get_batch, range(reader.num_record_batches))
        else:
            stored = reader = ipc.open_stream(data)
        for batch in stored:
            allowance.spend(batch.nbytes)
            batch.validate(full=True)  # The format has no checksum, and a bad offset would crash.
            batches.append(batch)
        return _annotated(source.name, pa.Table.from_batches(batches, reader.schema), remarks)


def _plain(kind: pa.DataType) -> pa.DataType:
    """The type without the layouts that most of pyarrow's functions refuse, as Polars' strings."""
    if isinstance(kind, pa.BaseExtensionType) and not isinstance(kind, pa.FixedShapeTensorType):
        return _plain(kind.storage_type)
    if pa.types.is_dictionary(kind):
        return pa.dictionary(kind.index_type, _plain(kind.value_type), kind.ordered)
    if pa.types.is_struct(kind):
        return pa.struct([field.with_type(_plain(field.type)) for field in kind])
    return _VIEWS.get(kind, kind)


def _noted(table: pa.Table, maker: str, *keys: str) -> Any:
    """What a library has noted in the table's metadata under these keys, or else nothing."""
    with suppress(TypeError, KeyError, ValueError):
        return reduce(dict.__getitem__, keys, json.loads(table.schema.metadata[maker.encode()]))
    return {}


def _annotated(name: str, table: pa.Table, remarks: Remarks) -> pd.DataFrame:
    unordered = {
        column["field_name"]
        for column in _noted(table, "pandas", "columns")
        if column["pandas_type"] == "categorical" and not column["metadata"]["ordered"]
    }
    categorical = set(distinct_names(_noted(table, "daqubench", "categorical"), name))
    indexes = _noted(table, "pandas", "index_columns")
    columns, index, value_names = {}, set(), {}
    for field, tidy in zip(table.schema, distinct_names(table.column_names, name), strict=True):
        if tidy == frames.UNNAMED_INDEX and not pa.types.is_temporal(field.type):
            remarks.notes.append("Left out the index that pandas saved.")
            continue
        cells = columns[tidy] = table[field.name].cast(_plain(field.type))
        kind = getattr(field.type, "value_type", field.type)
        if field.name in unordered and (pa.types.is_integer(kind) or pa.types.is_floating(kind)):
            categorical.add(tidy)
        if field.name in indexes or tidy.startswith("__index_level_"):
            index.add(tidy)  # `node` or `time` can still name it
            remarks.notes.append(f"Column {tidy!r} is pandas' index, so no feature by default.")
        classes = _noted(table, "huggingface", "info", "features", field.name, "names")
        if classes and pa.types.is_integer(field.type):
            value_names[tidy] = dict(enumerate(map(str, classes)))
            columns[tidy] = pc.if_else(pc.less(cells, 0), None, cells)  # −1 keeps a class secret
    frame = frame_of(name, columns, value_names=value_names, index=frozenset(index))
    declare(frame, categorical=frozenset(categorical))
    if _noted(table, "daqubench"):  # the copy of a DataFrame, in which "NA" is text
        declare(frame, missing_text=("",))
        remarks.notes += _noted(table, "daqubench", "notes")
    return frame


def holds_files(cells: pa.ChunkedArray | np.ndarray) -> bool:
    if isinstance(cells, np.ndarray):
        return False
    if pa.types.is_struct(cells.type):
        return cells.type.get_field_index("bytes") >= 0
    is_binary = cells.type in (pa.binary(), pa.large_binary())
    return is_binary and chardet.detect(cells[0].as_py() or b"")["encoding"] is None


def read_images(
    frame: pd.DataFrame, name: str, size: int | tuple[int, ...] | None, remarks: Remarks
) -> np.ndarray:
    """uint8, channels first. `size` is a side, or the whole shape, or left to the images."""
    files = pa.chunked_array(cells_of(frame, name))
    if pa.types.is_struct(files.type):
        files = pc.struct_field(files, "bytes")
    if files.null_count:
        problem = "the file's bytes are not in the table. For images on disk, set `name: folder`."
        raise frames.cell_error(frame, pc.index(files.is_null(), True).as_py(), name, problem)
    cells = [io.BytesIO(file.as_py()) for file in files]
    for row, cell in enumerate(cells):
        cell.name = f"the image in {frames.place(frame, row)}"
    shape = size if isinstance(size, tuple) else common_shape(cells, size, remarks)
    require_room(declared(frame).name, len(cells) * math.prod(shape) // 4, "Lower `size`.")
    return decode_all(cells, shape)
