"""Jobs on their way from the driver to the actors, with their rows, files and variables.

Ray copies an object to a host once, when an actor there first reads it.
"""

import copy
import dataclasses
import functools
import os
import shutil
import uuid
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from itertools import chain
from pathlib import Path
from typing import Any, NamedTuple

import filelock
import numpy as np
import ray
from ray import cloudpickle

from harness.config.plugin_walk import Walk
from harness.config.plugins import LOADED, is_users
from harness.errors import SuiteError, last_line
from harness.executors.cluster import this_host
from harness.training.job import DataSource, Job
from workloads.base import Samples, Split
from workloads.preparation.samples import ArraySamples
from workloads.readers.patterns import base_of, found_files

_MOST_DATA = 1 << 30  # Of streamed files beyond this many bytes, each host needs its own copy.
_PIECE_BYTES = 64 << 20


class _StoredRows(NamedTuple):
    split: Split
    rows: np.ndarray  # sorted
    arrays: Any  # a reference to (samples, labels)

    def positions(self, split: Split, rows: np.ndarray) -> np.ndarray | None:
        """Where those rows are, if all are here."""
        found = np.searchsorted(self.rows, rows).clip(max=len(self.rows) - 1)
        return found if split == self.split and np.array_equal(self.rows[found], rows) else None


class _Parcel(NamedTuple):
    """A file, or the files of a folder."""

    source: Path
    origin: str  # the host that has them
    top: Path  # the name of the file or folder, or a pattern from its folder on
    pieces: Mapping[Path, list[Any]]  # references, by paths that begin with that name
    name: str

    def unpacked(self) -> Path:
        if this_host() == self.origin:
            return self.source
        context = ray.get_runtime_context()
        folder = Path(context.get_temp_dir(), context.get_session_name(), "daqubench", self.name)
        partial = folder.with_suffix(".partial")
        with filelock.FileLock(folder.with_suffix(".lock")):  # which makes the folder above
            if not folder.exists():
                shutil.rmtree(partial, ignore_errors=True)
                for name, pieces in self.pieces.items():
                    (partial / name).parent.mkdir(parents=True, exist_ok=True)
                    with (partial / name).open("wb") as file:
                        file.writelines(map(ray.get, pieces))
                partial.rename(folder)
        return folder / self.top


@dataclasses.dataclass(frozen=True, eq=False)
class ShippedData(DataSource):
    #: Held-out rows come first and apart, so that the agent never fetches a training row.
    rows: tuple[_StoredRows, ...] = ()
    parcels: tuple[_Parcel, ...] = ()
    #: A host imports a user's module afresh, without what the driver's script has set in it.
    variables: tuple[tuple[Any, str, Any], ...] = ()  # owner, name, and a reference to a pickle

    def localize(self, job: Job) -> Job:
        for owner, name, reference in self.variables:
            # One that is equal stays, since code may know it by its identity.
            if ray.get(reference) != _pickled(owner, name):
                setattr(owner, name, cloudpickle.loads(ray.get(reference)))
        if not self.parcels:
            return job
        here = {parcel.source: parcel.unpacked() for parcel in self.parcels}
        spec = _with_paths(job.spec, lambda path: here.get(path, path))
        data = dataclasses.replace(self, workload=spec.workload, parcels=())
        return dataclasses.replace(job, spec=spec, data=data)

    def open(self, split: Split, rows: np.ndarray) -> Samples:
        for held in self.rows:
            positions = held.positions(split, rows)
            if positions is not None:
                return ArraySamples(*(array[positions] for array in ray.get(held.arrays)))
        return super().open(split, rows)


class ObjectStore:
    """The driver's side. Whatever many jobs need is read and stored once."""

    def __init__(self, sends_files: bool) -> None:
        self._sends_files = sends_files
        self._rows: dict[tuple[str, ...], list[_StoredRows]] = {}
        self._pack, self._variables = functools.cache(_pack), functools.cache(_variables)

    def put(self, job: Job) -> Any:
        """A reference to the loaded job."""
        with plugins_by_value():
            loaded = self.load(job)
            try:
                return ray.put(loaded)
            except TypeError as error:
                cause = last_line(error.__cause__ or error)
                raise SuiteError(f"a plugin cannot be sent to the actors: {cause}") from error

    def load(self, job: Job) -> Job:
        method, workload = job.spec.method, job.spec.workload
        streams, parcels = workload.create().streams, []
        if self._sends_files:
            others = method, workload.model, job.spec.rivals
            _with_paths(others, lambda path: parcels.append(self._pack(path, np.inf)))
        if self._sends_files and streams:
            _with_paths(workload.data, lambda path: parcels.append(self._pack(path, _MOST_DATA)))
        parts = workload.data, workload.model, method.component, *method.codecs.values()
        users = [part.factory for part in parts if part and is_users(part.factory)]
        data = ShippedData(
            job.data.workload,
            job.data.description,
            rows=() if streams else tuple(self._rows_of(job)),
            parcels=tuple(filter(None, parcels)),
            variables=tuple(each for factory in users for each in self._variables(factory)),
        )
        # Only here can the files that options name be told from the others that a plugin read.
        return dataclasses.replace(job, data=data, opened=job.files_read())

    def _rows_of(self, job: Job) -> Iterator[_StoredRows]:
        description = job.data.description
        if description.test_size and not job.spec.is_blind:
            yield self._stored(job, "test", "test", np.arange(description.test_size))
        if len(job.validation_rows):
            yield self._stored(job, "validation", "train", job.validation_rows)
        rows = np.concatenate([shards.rows for shards in (job.shards, job.pilot) if shards])
        if 2 * len(rows) > description.train_size:  # Seeds leave different rows out.
            rows = np.arange(description.train_size)
        yield self._stored(job, "shards", "train", rows)

    def _stored(self, job: Job, purpose: str, split: Split, rows: np.ndarray) -> _StoredRows:
        key = purpose, repr(job.data.workload.data), job.data.description.fingerprint
        for held in self._rows.setdefault(key, []):
            if held.positions(split, rows) is not None:
                return held
        rows = np.unique(rows)
        samples, labels = job.data.open(split, rows).take(np.arange(len(rows)))
        self._rows[key].append(_StoredRows(split, rows, ray.put((samples.numpy(), labels.numpy()))))
        return self._rows[key][-1]


@contextmanager
def plugins_by_value() -> Iterator[None]:
    with ExitStack() as undo:
        for module in LOADED.values():
            cloudpickle.register_pickle_by_value(module)
            undo.callback(cloudpickle.unregister_pickle_by_value, module)
        yield


def _variables(factory: Any) -> list[tuple[Any, str, Any]]:
    pickles = {variable: _pickled(*variable) for variable in Walk(factory).variables}
    return [(*variable, ray.put(pickled)) for variable, pickled in pickles.items() if pickled]


def _pickled(owner: Any, name: str) -> bytes | None:
    with suppress(Exception):  # If the code reads what pickle refuses, the user has been warned.
        return cloudpickle.dumps(vars(owner)[name])
    return None


def _pack(source: Path, most_bytes: float) -> _Parcel | None:
    """The parcel of a path. None for what is too large, or is not there, as a file to write."""
    path, files, size = Path(os.path.normpath(source.expanduser().absolute())), [], 0
    root = base_of(path)  # Of a pattern, only the files that it finds travel.
    found = found_files(path) if root != path else chain([root], root.rglob("*"))
    for file in filter(Path.is_file, found):
        files.append(file)
        size += file.stat().st_size
        if size > most_bytes:
            return None
    pieces = {file.relative_to(root.parent): list(_pieces(file)) for file in files}
    top = path.relative_to(root.parent)
    return _Parcel(source, this_host(), top, pieces, uuid.uuid4().hex) if pieces else None


def _pieces(path: Path) -> Iterator[Any]:
    with path.open("rb") as file:
        yield from map(ray.put, iter(lambda: file.read(_PIECE_BYTES), b""))


def _with_paths(value: Any, change: Callable[[Path], Any]) -> Any:
    """A copy of a trial's settings, or of a part of them, with every path in it changed."""
    if isinstance(value, dict):
        return {key: _with_paths(item, change) for key, item in value.items()}
    if type(value) in (list, tuple):
        return type(value)(_with_paths(item, change) for item in value)
    if dataclasses.is_dataclass(value) and not isinstance(value, type):
        value = copy.copy(value)
        vars(value).update(_with_paths(vars(value), change))  # with what it has cached
    return change(value) if isinstance(value, Path) else value
