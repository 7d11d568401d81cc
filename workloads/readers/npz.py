"""NPZ and MATLAB files. An array is a column, and names such as x_train give the split."""

import re
import zipfile

import numpy as np

from workloads.base import DataError
from workloads.readers.archives import check_zip, unpacking
from workloads.readers.limits import require_room
from workloads.readers.signals import matlab_variables, variables_like
from workloads.readers.source import Hints, Source
from workloads.readers.table import SPLIT_COLUMN, Table, listed

_SPLIT_IN_NAME = re.compile(r"(train|test)_(.+)|(.+)_(train|test)", re.IGNORECASE)


def read_npz(source: Source, hints: Hints) -> Table:
    return _table(source, _arrays(source), hints)


def read_matlab(source: Source, hints: Hints) -> Table:
    arrays = matlab_variables(source)
    whole = Table(source.name, {**arrays})
    label = whole.find_label(hints.label) if hints.label else whole.usual_label()
    if hints.variable is not None:
        wanted = {label, *variables_like(source.name, arrays, hints.variable)}
        arrays = {name: array for name, array in arrays.items() if name in wanted}
    if label:  # MATLAB's users often count samples along the last axis
        rows = arrays[label].shape[:1]
        for name, array in arrays.items():
            if array.shape[:1] != rows == array.shape[-1:]:
                arrays[name] = np.moveaxis(array, -1, 0)
    return _table(source, arrays, hints)


def _table(source: Source, arrays: dict[str, np.ndarray], hints: Hints) -> Table:
    table = Table(source.name, {**arrays}, lambda row: f"index {row}", typed=True)
    _join_splits(table)
    # New rows for a stored model have no label.
    label = table.find_label(hints.label) if hints.label else table.usual_label()
    lengths = [np.atleast_1d(table.columns[name]) for name in ([label] if label else table.columns)]
    rows = len(max(lengths, key=np.size, default=()))
    if not rows:
        raise DataError(f"{source.name} has no rows")
    other = [name for name, array in table.columns.items() if array.shape[:1] != (rows,)]
    if other:
        table.warnings.append(f"Left out {listed(other)}: not {rows:,} rows long, as the label is.")
    if label and len(table.columns) - len(other) < 2:
        raise DataError(
            f"{source.name} has no array of samples as long as its label, which has {rows:,} rows. "
            "Save both, with one row a sample."
        )
    table.columns = {name: array for name, array in table.columns.items() if name not in other}
    return table


def _arrays(source: Source) -> dict[str, np.ndarray]:
    arrays = {}
    with source.open() as raw, unpacking(source.name), zipfile.ZipFile(raw) as archive:
        require_room(source.name, sum(member.file_size for member in archive.infolist()) // 4)
        if any(member.compress_type > zipfile.ZIP_DEFLATED for member in archive.infolist()):
            check_zip(source.name, archive)  # NumPy's own two kinds are read within their sizes
        for member in archive.infolist():
            name = member.filename.removesuffix(".npy")
            try:
                with archive.open(member) as file:
                    arrays[name] = np.lib.format.read_array(file, allow_pickle=False)
            except (ValueError, MemoryError) as error:
                raise DataError(
                    f"{source.name}: cannot load {name!r} ({error}). Save it as an array of "
                    "numbers or of text: Python objects are never loaded, as that runs code."
                ) from None
    return arrays


def _join_splits(table: Table) -> None:
    """Turns arrays such as x_train and x_test into one column x, and a split column."""
    halves: dict[str, dict[str, np.ndarray]] = {"train": {}, "test": {}}
    others = []
    for name, array in table.columns.items():
        if (match := _SPLIT_IN_NAME.fullmatch(name)) and array.ndim:
            halves[(match[1] or match[4]).lower()][match[2] or match[3]] = array
        else:
            others.append(name)
    train, test = halves.values()
    if len(train.keys() & test.keys()) < 2:
        return
    sizes = [{len(array) for array in half.values()} for half in (train, test)]
    if train.keys() != test.keys() or any(len(lengths) > 1 for lengths in sizes):
        shapes = ", ".join(f"{name} {array.shape}" for name, array in table.columns.items())
        raise DataError(
            f"{table.name}: each train array needs a test array, and a split's arrays need equal "
            f"lengths. They are {shapes}."
        )
    table.columns = {}
    for name, array in train.items():
        other = test[name]
        if array.shape[1:] != other.shape[1:] or array.dtype.kind != other.dtype.kind:
            raise DataError(
                f"{table.name}: {name!r} is {array.dtype} {array.shape} for training but "
                f"{other.dtype} {other.shape} for testing. Make them alike."
            )
        table.columns[name] = np.concatenate([array, other])
    train_size, test_size = (lengths.pop() for lengths in sizes)
    table.split = SPLIT_COLUMN
    table.columns[table.split] = np.repeat(["train", "test"], [train_size, test_size])
    table.locate = lambda row: (
        f"train index {row}" if row < train_size else f"test index {row - train_size}"
    )
    if others:
        table.warnings.append(f"Left out {listed(others)}: not named for train or test.")
