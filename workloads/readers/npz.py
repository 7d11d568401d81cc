"""NPZ and MATLAB files. An array is a column, and names such as x_train give the split."""

import re
import zipfile
from functools import partial

import numpy as np
import pandas as pd

from workloads.base import DataError
from workloads.readers.frames import SPLIT_COLUMN, declare, find, frame_of, usual_label
from workloads.readers.hints import Hints, Remarks
from workloads.readers.limits import require_room
from workloads.readers.signals import matlab_variables, read_npy, variables_like
from workloads.readers.source import Source
from workloads.readers.words import listed

Arrays = dict[str, np.ndarray]

_SPLIT_IN_NAME = re.compile(r"(train|test)_(.+)|(.+)_(train|test)", re.IGNORECASE)


def read_npz(source: Source, hints: Hints, remarks: Remarks) -> pd.DataFrame:
    arrays = {}
    with source.open() as raw, zipfile.ZipFile(raw) as archive:
        require_room(source.name, sum(member.file_size for member in archive.infolist()) // 4)
        for name in archive.namelist():
            member = Source(f"{name} in {source.name}", partial(archive.open, name))
            arrays[name.removesuffix(".npy")] = read_npy(member)
    return _frame(source.name, arrays, hints, remarks)


def read_matlab(source: Source, hints: Hints, remarks: Remarks) -> pd.DataFrame:
    arrays = matlab_variables(source)
    label = _label(source.name, arrays, hints)
    if hints.variable is not None:
        wanted = {label, *variables_like(source.name, arrays, hints.variable)}
        arrays = {name: array for name, array in arrays.items() if name in wanted}
    for name, array in arrays.items():  # MATLAB's users often count samples along the last axis
        if label and array.shape[:1] != arrays[label].shape[:1] == array.shape[-1:]:
            arrays[name] = np.moveaxis(array, -1, 0)
    return _frame(source.name, arrays, hints, remarks)


def _label(file: str, arrays: Arrays, hints: Hints) -> str | None:
    """The array of labels. New rows for a stored model have none."""
    names = pd.DataFrame(columns=list(arrays))
    declare(names, name=file)
    return find(names, hints.label, "label") if hints.label else usual_label(names)


def _frame(file: str, arrays: Arrays, hints: Hints, remarks: Remarks) -> pd.DataFrame:
    split = _joined_splits(file, arrays, remarks)
    arrays = split or arrays
    label = _label(file, arrays, hints)
    largest = max(arrays.values(), key=np.size, default=np.empty(0))
    rows = len(np.atleast_1d(arrays[label] if label else largest))
    kept = {name: array for name, array in arrays.items() if array.shape[:1] == (rows,) and rows}
    if label and len(kept) < 2:
        raise DataError(f"{file} has no array of samples as long as its label, {rows:,} rows.")
    if len(kept) < len(arrays):
        others = [name for name in arrays if name not in kept]
        remarks.warnings.append(f"Left out {listed(others)}: not {rows:,} rows long.")
    return frame_of(file, kept, "index", np.arange(rows), split=SPLIT_COLUMN if split else None)


def _joined_splits(file: str, arrays: Arrays, remarks: Remarks) -> Arrays:
    """One x for arrays such as x_train and x_test, and the split. Nothing if there are none."""
    halves: dict[str, Arrays] = {"train": {}, "test": {}}
    others = []
    for name, array in arrays.items():
        match = _SPLIT_IN_NAME.fullmatch(name)
        if match and array.ndim:
            halves[(match[1] or match[4]).lower()][match[2] or match[3]] = array
        else:
            others.append(name)
    train, test = halves.values()
    if len(train.keys() & test.keys()) < 2:
        return {}
    sizes = [size for half in (train, test) for size in set(map(len, half.values()))]
    forms = [{n: (a.shape[1:], a.dtype.kind) for n, a in half.items()} for half in (train, test)]
    if len(sizes) > 2 or forms[0] != forms[1]:
        shapes = ", ".join(f"{name} {array.dtype} {array.shape}" for name, array in arrays.items())
        raise DataError(f"{file}: the arrays for train and test do not fit each other: {shapes}.")
    if others:
        remarks.warnings.append(f"Left out {listed(others)}: not named for train or test.")
    joined = {name: np.concatenate([array, test[name]]) for name, array in train.items()}
    return joined | {SPLIT_COLUMN: np.repeat(["train", "test"], sizes)}
