"""Tells a file's format from its content. A new format is one reader, and one line here."""

import re
from collections.abc import Callable

from workloads.base import DataError
from workloads.readers import unreadable
from workloads.readers.archives import zip_format
from workloads.readers.arrow import read_arrow, read_parquet
from workloads.readers.charsets import first_text
from workloads.readers.delimited import read_delimited, read_workbook
from workloads.readers.json_records import read_json
from workloads.readers.ml_formats import read_arff, read_libsvm, read_ts, series_if_ucr
from workloads.readers.npz import read_matlab, read_npz
from workloads.readers.source import Hints, Source
from workloads.readers.table import Table

Reader = Callable[[Source, Hints], Table]

_HEAD_BYTES = 1 << 16
_REMARKS = ("#", "%", "//", "```")
_NUMBER = r"[-+]?(\d+(\.\d*)?|\.\d+)(e[-+]?\d+)?"
_ZIPPED: dict[str | None, Reader] = {"npz": read_npz, "workbook": read_workbook}
_BY_FIRST_BYTES: dict[bytes, Reader] = {
    b"PAR1\x15": read_parquet,
    b"ARROW1\0\0": read_arrow,
    b"FEA1": read_arrow,
    b"\xff\xff\xff\xff": read_arrow,
    b"\xd0\xcf\x11\xe0": read_workbook,
    b"MATLAB 5.0 MAT": read_matlab,
    b"MATLAB 7.3 MAT": read_matlab,
}
_BY_FIRST_LINES: dict[str, Reader] = {
    r"@relation\s": read_arff,
    r"@(problemName|timeStamps|univariate|classLabel|targetLabel)\s": read_ts,
    r'\{\s*"|\[\s*\{': read_json,
    # A row of zeros is its label alone.
    rf"({_NUMBER}\n)*{_NUMBER}(,\d+)*[ \t]+(qid:\d+\s+)?\d+:{_NUMBER}\s": read_libsvm,
}


def read_file(source: Source, hints: Hints) -> Table:
    table = _reader(source)(source, hints)
    if not table.columns or not table.rows:
        raise DataError(f"{source.name} has no rows")
    return table


def _reader(source: Source) -> Reader:
    if (zipped := zip_format(source)) in _ZIPPED:
        return _ZIPPED[zipped]
    if zipped == "pytorch":
        raise DataError(f"{source.name} {unreadable.PYTORCH}")
    head = source.read(_HEAD_BYTES)
    for magic, reader in _BY_FIRST_BYTES.items():
        if head.startswith(magic):
            return reader
    unreadable.refuse_unreadable(source.name, head)
    if source.name.lower().endswith(".parquet"):
        return read_parquet
    if source.name.lower().endswith(".mat"):  # version 4 has no mark
        return read_matlab
    lines = (line.strip() for line in first_text(head).splitlines())
    start = "".join(f"{line[:200]}\n" for line in lines if line and not line.startswith(_REMARKS))
    for pattern, reader in _BY_FIRST_LINES.items():
        if re.match(pattern, start[:2000], re.IGNORECASE):
            return reader
    return read_json if source.name.lower().endswith((".json", ".jsonl")) else _read_plain_text


def _read_plain_text(source: Source, hints: Hints) -> Table:
    return series_if_ucr(read_delimited(source, hints), hints)
