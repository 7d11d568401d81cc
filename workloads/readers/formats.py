"""A frame as a Table."""

from dataclasses import asdict
from functools import partial

import pandas as pd

from workloads.base import DataError
from workloads.readers import hints as new
from workloads.readers.dispatch import read_frame
from workloads.readers.frames import cells_of, declared, files_of
from workloads.readers.source import Hints, Source
from workloads.readers.table import Table


def read_file(source: Source, hints: Hints) -> Table:
    remarks = new.Remarks()
    return as_table(read_frame(source, new.Hints(**asdict(hints)), remarks), remarks)


def _locate(index: pd.Index, several: bool, row: int) -> str:
    file, unit, number = index[row]
    return f"{unit} {number}" + f" of {file}" * several if unit else file


def as_table(frame: pd.DataFrame, remarks: new.Remarks) -> Table:
    facts = dict(vars(declared(frame)))
    layout = facts.pop("layout")
    if mismatch := facts.pop("mismatch"):
        raise DataError(mismatch)
    facts |= {key: set(facts[key]) for key in ("categorical", "index", "quantities")}
    files, codes = files_of(frame)
    table = Table(columns={name: cells_of(frame, name) for name in frame.columns}, **facts)
    table.locate = partial(_locate, frame.index, len(files) > 1)
    table.tokens, table.is_series = layout == "tokens", layout == "series"
    table.notes, table.warnings = remarks.notes, remarks.warnings
    if len(files) > 1:
        table.files, table.file_of_row = files, codes
    return table
