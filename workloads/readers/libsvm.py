"""LIBSVM and SVMlight."""

import io
from bisect import bisect
from typing import Any

import numpy as np
import pandas as pd

from workloads.base import DataError
from workloads.readers.frames import frame_of
from workloads.readers.hints import Hints, Remarks
from workloads.readers.limits import require_room_for_zeros
from workloads.readers.source import Source


def read_libsvm(source: Source, hints: Hints, remarks: Remarks) -> pd.DataFrame:
    """Features from index 0 on. Only all files together tell whether that one is used."""
    lines = source.text(hints.encoding, []).split("\n")
    parsed = _parsed(lines)
    if parsed is None:
        good = bisect(range(1, len(lines)), False, key=lambda end: not _parsed(lines[:end]))
        form = "one number as the label, then `index:value` in rising order of index"
        raise DataError(f"{source.name}, line {good + 1} is not LIBSVM, which has {form}.")
    features, labels = parsed
    features.resize(len(labels), max(features.shape[1], 2))
    require_room_for_zeros(source.name, len(labels), features.shape[1], features.nnz)
    numbers = [at for at, line in enumerate(lines, 1) if line.partition("#")[0].strip()]
    columns = {"label": labels, "features": features.toarray()}
    label = "label", "the first value of each line"
    return frame_of(source.name, columns, "line", numbers, label=label, layout="sparse")


def _parsed(lines: list[str]) -> tuple[Any, np.ndarray] | None:
    from sklearn.datasets import load_svmlight_file

    try:
        file = io.BytesIO("\n".join(lines).encode())
        return load_svmlight_file(file, dtype=np.float32, zero_based=True)
    except (ValueError, OverflowError):
        return None
