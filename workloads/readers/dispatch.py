"""Tells a file's format from its content. A new format is one reader, and one line here."""

import re
from collections.abc import Callable

import pandas as pd

from workloads.base import DataError, Remarks
from workloads.readers.arrow import read_arrow, read_parquet
from workloads.readers.delimited import read_delimited, read_workbook
from workloads.readers.listing import AUDIO_SUFFIXES, kind_of_archive
from workloads.readers.signals import read_matlab, read_npz
from workloads.readers.source import Hints, Source
from workloads.readers.text_formats import read_arff, read_json, read_libsvm, read_ts, series_if_ucr

Reader = Callable[[Source, Hints, Remarks], pd.DataFrame]

_AUDIO = rb"(?s)(RIFF|RF64)....WAVE|fLaC[\0\x80]|OggS\0|ID3[\2-\4]|FORM....AIF|NIST_1A"
_MATLAB = rb"MATLAB \d\.\d MAT-file"
_NUMBER = rb"[-+]?(\d+(\.\d*)?|\.\d+)([eE][-+]?\d+)?"
#: What may stand before the text that marks a format: a byte-order mark, and remarks.
_TEXT = rb"(?i)[\xbb\xbf\xef\xfe\xff]*+(\s|(#|%|//|```)[^\r\n]*)*+"
_BY_START: dict[bytes, Reader] = {
    rb"PAR1\x15": read_parquet,
    rb"ARROW1|FEA1|\xff{4}": read_arrow,
    rb"\xd0\xcf\x11\xe0": read_workbook,
    _MATLAB: read_matlab,
    _TEXT + rb"@relation\s": read_arff,
    _TEXT + rb"@(problemName|timeStamps|univariate|classLabel|targetLabel)\s": read_ts,
    _TEXT + rb'(\{\s*"|\[\s*\{)': read_json,
    # A row of zeros is its label alone.
    _TEXT + rb"(%b\s*\n)*%b(,\d+)*[ \t]+(qid:\d+\s+)?\d+:%b\s" % ((_NUMBER,) * 3): read_libsvm,
}
#: By the kind of zip, or else by the suffix. MATLAB's version 4 has no mark.
_BY_KIND: dict[str | None, Reader] = {"npz": read_npz, "workbook": read_workbook}
_BY_SUFFIX: dict[str, Reader] = {"parquet": read_parquet, "mat": read_matlab, "json": read_json}


def read_frame(source: Source, hints: Hints, remarks: Remarks) -> pd.DataFrame:
    head = source.read(1 << 16).replace(b"\0", b"")  # so that UTF-16 shows its marks too
    by_start = (reader for start, reader in _BY_START.items() if re.match(start, head))
    by_suffix = _BY_SUFFIX.get(source.name.lower().rpartition(".")[2], read_delimited)
    reader = _BY_KIND.get(kind_of_archive(source)) or next(by_start, by_suffix)
    frame = reader(source, hints, remarks)
    if frame.empty:
        raise DataError(f"{source.name} has no rows")
    return series_if_ucr(frame, hints, remarks)


def kind_of(source: Source) -> str:
    """What a clip is: 'audio', 'signal' (MATLAB's or NumPy's) or 'table'."""
    head, name = source.read(32), source.name.lower()
    if re.match(_AUDIO, head) or name.endswith(AUDIO_SUFFIXES):
        return "audio"
    is_signal = re.match(_MATLAB + rb"|\x93NUMPY", head) or name.endswith(".mat")
    return "signal" if is_signal else "table"
