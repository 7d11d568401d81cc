"""Checkpoints of an agent on another host, which go to the driver's disk piece by piece."""

import io
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
import ray
from ray.exceptions import RayTaskError

from harness.executors.cluster import on_host
from harness.storage.checkpoints import Checkpoint, CheckpointStore, write_archive

T = TypeVar("T")

_PIECE_BYTES = 16 << 20


class DriverCheckpoints:
    """Implements `Checkpoints` by tasks that use a `CheckpointStore` on the driver's host."""

    def __init__(self, root: str, trial_id: str, driver_host: str) -> None:
        self._store = CheckpointStore(root, trial_id)
        self._task = _apply.options(**on_host(driver_host))
        self.folder = f"{self._store.folder} on the driver's host"

    def save(self, record: dict[str, Any], arrays: Iterable[tuple[str, np.ndarray]]) -> None:
        partial = self._store.partial_path()
        try:
            with io.BufferedWriter(_FarFile(self._there, partial), _PIECE_BYTES) as file:
                write_archive(file, record, arrays)
            self._there(CheckpointStore.commit, self._store, partial, record["round"])
        finally:
            self._there(CheckpointStore.prune, self._store)

    @contextmanager
    def newest(self) -> Iterator[Checkpoint | None]:
        found = self._there(CheckpointStore.newest_file, self._store)
        if found is None:
            yield None
            return
        with io.BufferedReader(_FarFile(self._there, *found), _PIECE_BYTES) as file:
            yield Checkpoint(file)

    def _there(self, function: Callable[..., T], *arguments: Any) -> T:
        try:
            return ray.get(self._task.remote(function, *arguments))
        except RayTaskError as error:
            raise error.cause from None


class _FarFile(io.RawIOBase):
    """With a size it is read, and with none it is written from start to end."""

    def __init__(self, there: Callable[..., Any], path: str, size: int | None = None) -> None:
        self._there, self._path, self._size, self._position = there, path, size, 0

    def readable(self) -> bool:
        return self._size is not None

    seekable = readable

    def writable(self) -> bool:
        return self._size is None

    def tell(self) -> int:
        return self._position

    def seek(self, offset: int, whence: int = io.SEEK_SET) -> int:
        self._position = offset + (0, self._position, self._size or 0)[whence]
        return self._position

    def readinto(self, buffer: Any) -> int:
        piece = self._there(_read, self._path, self._position, min(len(buffer), _PIECE_BYTES))
        buffer[: len(piece)] = piece
        self._position += len(piece)
        return len(piece)

    def write(self, buffer: Any) -> int:
        piece = bytes(buffer[:_PIECE_BYTES])
        self._there(_write, self._path, self._position, piece)
        self._position += len(piece)
        return len(piece)


@ray.remote
def _apply(function: Callable[..., T], *arguments: Any) -> T:
    return function(*arguments)


def _read(path: str, position: int, count: int) -> bytes:
    with Path(path).open("rb") as file:
        file.seek(position)
        return file.read(count)


def _write(path: str, position: int, piece: bytes) -> None:
    """At a position, since Ray repeats a task whose worker has died."""
    Path(path).parent.mkdir(parents=True, exist_ok=True)
    with Path(path).open("r+b" if position else "wb") as file:
        file.seek(position)
        file.write(piece)
