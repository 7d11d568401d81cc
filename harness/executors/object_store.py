"""Rows, files and variables on their way from the driver to the actors, through Ray's object store.

Ray copies an object to a host once, when an actor there first reads it.
"""

import copy
import dataclasses
import os
import shutil
import uuid
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import filelock
import numpy as np
import ray
from ray import cloudpickle

from compressors.options import Component
from harness.config.plugin_inputs import Inputs
from harness.config.plugins import CodeHash, is_users
from harness.config.settings import TrialSpec
from harness.executors.cluster import this_host
from harness.training.job import DataSource, Job
from workloads.base import Samples, Split
from workloads.preparation.samples import ArraySamples
from workloads.readers.patterns import base_of, found_files

_LARGEST_STREAMED_FILES = 1 << 30  # Beyond this, each host needs a copy of its own.
_PIECE_BYTES = 64 << 20


@dataclass(frozen=True, eq=False)
class _Rows:
    """Some rows of a split."""

    split: Split
    rows: np.ndarray | int  # sorted, or the size of the whole split
    arrays: Any  # a reference to (samples, labels)

    def positions(self, split: Split, rows: np.ndarray) -> np.ndarray | None:
        """Where those rows are, if all are here."""
        if split != self.split:
            return None
        if isinstance(self.rows, int):
            return rows
        found = np.searchsorted(self.rows, rows).clip(max=len(self.rows) - 1)
        return found if np.array_equal(self.rows[found], rows) else None


@dataclass(frozen=True, eq=False)
class _Parcel:
    """A file, or the files of a folder."""

    source: Path
    origin: str  # the host that has them
    top: str  # the name of the file or folder, or a pattern from its folder on
    pieces: Mapping[str, list[Any]]  # references, by paths that begin with that name
    name: str = field(default_factory=lambda: uuid.uuid4().hex)

    def unpacked(self) -> Path:
        if this_host() == self.origin:
            return self.source
        context = ray.get_runtime_context()
        folder = Path(context.get_temp_dir(), context.get_session_name(), "daqubench", self.name)
        partial = folder.with_suffix(".partial")
        folder.parent.mkdir(parents=True, exist_ok=True)
        with filelock.FileLock(folder.with_suffix(".lock")):
            if not folder.exists():
                shutil.rmtree(partial, ignore_errors=True)
                partial.mkdir()
                for name, pieces in self.pieces.items():
                    (partial / name).parent.mkdir(parents=True, exist_ok=True)
                    with (partial / name).open("wb") as file:
                        for piece in pieces:
                            file.write(ray.get(piece))
                partial.rename(folder)
        return folder / self.top


@dataclass(frozen=True, eq=False)
class ShippedData(DataSource):
    #: Held-out rows come first and apart, so that the agent never fetches a training row.
    rows: tuple[_Rows, ...] = ()
    parcels: tuple[_Parcel, ...] = ()
    #: A host imports a user's module afresh, without what the driver's script has set in it.
    variables: tuple[tuple[Any, str, Any], ...] = ()  # owner, name, and a reference to a pickle

    def localize(self, job: Job) -> Job:
        for owner, name, reference in self.variables:
            # One that is equal stays, since code may know it by its identity.
            if (pickled := ray.get(reference)) != _pickled(owner, name):
                setattr(owner, name, cloudpickle.loads(pickled))
        if not self.parcels:
            return job
        here = {parcel.source: parcel.unpacked() for parcel in self.parcels}
        spec = _with_paths(job.spec, lambda path, is_data: here.get(path, path))
        data = dataclasses.replace(self, workload=spec.workload, parcels=())
        return dataclasses.replace(job, spec=spec, data=data)

    def open(self, split: Split, rows: np.ndarray) -> Samples:
        for held in self.rows:
            if (positions := held.positions(split, rows)) is not None:
                samples, labels = ray.get(held.arrays)
                return ArraySamples(samples[positions], labels[positions])
        return super().open(split, rows)


class ObjectStore:
    """The driver's side. Whatever many jobs need is read and stored once."""

    def __init__(self, sends_files: bool) -> None:
        self._sends_files = sends_files
        self._rows: dict[tuple[str, str], list[_Rows]] = {}  # by fingerprint and purpose
        self._parcels: dict[Path, _Parcel | None] = {}
        self._variables: dict[Any, list[tuple[Any, str, Any]]] = {}  # by factory

    def load(self, job: Job) -> Job:
        streams = job.spec.workload.create().streams
        parcels = []

        def pack(path: Path, is_data: bool) -> Path:
            if self._sends_files and (streams or not is_data):
                if path not in self._parcels:
                    self._parcels[path] = _pack(path, _LARGEST_STREAMED_FILES if is_data else None)
                parcels.append(self._parcels[path])
            return path

        _with_paths(job.spec, pack)
        data = ShippedData(
            job.data.workload,
            job.data.description,
            rows=() if streams else tuple(self._rows_of(job)),
            parcels=tuple(filter(None, parcels)),
            variables=tuple(self._variables_of(job.spec)),
        )
        return dataclasses.replace(job, data=data)

    def _variables_of(self, spec: TrialSpec) -> Iterator[tuple[Any, str, Any]]:
        method, workload = spec.method, spec.workload
        for part in (workload.data, workload.model, method.component, *method.links.values()):
            if part and is_users(part.factory):
                if part.factory not in self._variables:
                    inputs = Inputs(CodeHash(), part.factory.__module__)
                    inputs.visit(part.factory, part.name, is_hashed=True)
                    pickles = {key: _pickled(*key) for key in inputs.variables}
                    self._variables[part.factory] = [
                        (*key, ray.put(pickled)) for key, pickled in pickles.items() if pickled
                    ]
                yield from self._variables[part.factory]

    def _rows_of(self, job: Job) -> Iterator[_Rows]:
        description = job.data.description
        if description.test_size and not job.spec.is_blind:
            yield self._stored(job, "test", "test", np.arange(description.test_size), True)
        if len(job.validation_rows):
            yield self._stored(job, "validation", "train", job.validation_rows, False)
        # Seeds leave different rows out, and the whole split serves them all.
        is_most = 2 * len(job.shards.rows) > description.train_size
        rows = np.arange(description.train_size) if is_most else job.shards.rows
        yield self._stored(job, "shards", "train", rows, is_most)

    def _stored(
        self, job: Job, purpose: str, split: Split, rows: np.ndarray, is_whole: bool
    ) -> _Rows:
        key = f"{job.data.workload.data!r} {job.data.description.fingerprint}"
        known = self._rows.setdefault((key, purpose), [])
        for held in known:
            is_same_kind = isinstance(held.rows, int) == is_whole
            if is_same_kind and held.positions(split, rows) is not None:
                return held
        rows = np.unique(rows)
        samples, labels = job.data.open(split, rows).take(np.arange(len(rows)))
        arrays = ray.put((samples.numpy(), labels.numpy()))
        known.append(_Rows(split, len(rows) if is_whole else rows, arrays))
        return known[-1]


def _pickled(owner: Any, name: str) -> bytes | None:
    with suppress(Exception):  # If the code reads what pickle refuses, the user has been warned.
        return cloudpickle.dumps(vars(owner)[name])
    return None


def _pack(source: Path, most_bytes: int | None) -> _Parcel | None:
    """None for what is not there, such as a file to be written, or is too large."""
    path, files, size = Path(os.path.normpath(source.expanduser().absolute())), [], 0
    root = base_of(path)  # of a pattern, only the files that it finds travel
    found = found_files(path) if root != path else root.rglob("*") if root.is_dir() else [root]
    for file in filter(Path.is_file, found):
        files.append(file)
        size += file.stat().st_size
        if most_bytes is not None and size > most_bytes:
            return None
    pieces = {file.relative_to(root.parent).as_posix(): list(_pieces(file)) for file in files}
    top = path.relative_to(root.parent).as_posix()
    return _Parcel(source, this_host(), top, pieces) if pieces else None


def _pieces(path: Path) -> Iterator[Any]:
    with path.open("rb") as file:
        while piece := file.read(_PIECE_BYTES):
            yield ray.put(piece)


def _with_paths(spec: TrialSpec, change: Callable[[Path, bool], Path]) -> TrialSpec:
    """Applies `change` to each path among the options, and tells it which are the data set's."""

    def visit(value: Any, is_data: bool) -> Any:
        if isinstance(value, Path):
            return change(value, is_data)
        if type(value) in (list, tuple):
            return type(value)(visit(item, is_data) for item in value)
        if isinstance(value, dict):
            return {key: visit(item, is_data) for key, item in value.items()}
        if isinstance(value, Component):
            options = visit(dict(value.options), value is spec.workload.data)
            return dataclasses.replace(value, options=options)
        if dataclasses.is_dataclass(value) and not isinstance(value, type):
            changed = copy.copy(value)
            vars(changed).update(visit(vars(value), is_data))  # with what it has cached
            return changed
        return value

    return visit(spec, False)
