"""Image files inside a table's cells, as in Hugging Face's Parquet."""

import io
import math

import chardet
import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from workloads.base import Remarks
from workloads.readers.frames import cell_error, cells_of, declared, place
from workloads.readers.image_files import common_shape, decode_all
from workloads.readers.limits import require_room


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
        raise cell_error(frame, pc.index(files.is_null(), True).as_py(), name, problem)
    cells = [io.BytesIO(file.as_py()) for file in files]
    for row, cell in enumerate(cells):
        cell.name = f"the image in {place(frame, row)}"
    shape = size if isinstance(size, tuple) else common_shape(cells, size, remarks)
    require_room(declared(frame).name, len(cells) * math.prod(shape) // 4, "Lower `size`.")
    return decode_all(cells, shape)
