"""A trial's checkpoints: NPZ files, on disk or wherever a `storage_path` can point."""

import contextlib
import json
import os
import uuid
import zipfile
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import IO, Any, Protocol

import numpy as np
from pyarrow import fs

from harness.errors import TrialError

FORMAT_VERSION = 1
_KEPT = 2  # the newest, and one to fall back on
_RECORD = "record.json"


class Checkpoint:
    def __init__(self, file: IO[bytes]) -> None:
        self._archive = zipfile.ZipFile(file)
        self.record: dict[str, Any] = json.loads(self._archive.read(_RECORD))

    def is_whole(self) -> bool:
        return self._archive.testzip() is None

    def arrays(self, folder: str) -> Iterator[tuple[str, np.ndarray]]:
        for name in self._archive.namelist():
            if name.startswith(f"{folder}/"):
                with self._archive.open(name) as file:
                    array = np.lib.format.read_array(file, allow_pickle=False)
                yield name.removeprefix(f"{folder}/").removesuffix(".npy"), array


def write_archive(
    file: IO[bytes], record: dict[str, Any], arrays: Iterable[tuple[str, np.ndarray]]
) -> None:
    text = json.dumps({**record, "format_version": FORMAT_VERSION})
    with zipfile.ZipFile(file, "w") as archive:
        for name, array in arrays:
            with archive.open(f"{name}.npy", "w", force_zip64=True) as entry:
                np.lib.format.write_array(entry, array, allow_pickle=False)
        archive.writestr(_RECORD, text)  # last, so that an archive that was cut short has none


class Checkpoints(Protocol):
    """Where one trial keeps them."""

    folder: str

    def save(self, record: dict[str, Any], arrays: Iterable[tuple[str, np.ndarray]]) -> None: ...

    def newest(self) -> contextlib.AbstractContextManager[Checkpoint | None]: ...


class CheckpointStore:
    def __init__(self, root: str, trial_id: str) -> None:
        self._fs, path = (
            fs.FileSystem.from_uri(root) if "://" in root else (fs.LocalFileSystem(), root)
        )
        self.folder = f"{path}/{trial_id}"

    def save(self, record: dict[str, Any], arrays: Iterable[tuple[str, np.ndarray]]) -> None:
        self._fs.create_dir(self.folder)
        # An object store moves a file by copying it, which S3 refuses above 5 GiB.
        is_disk = isinstance(self._fs, fs.LocalFileSystem)
        path = self.partial_path() if is_disk else self._path(record["round"])
        try:
            with self._fs.open_output_stream(path) as file:
                write_archive(file, record, arrays)
            if is_disk:
                self.commit(path, record["round"])
        except BaseException:
            with contextlib.suppress(OSError):
                self._fs.delete_file(path)
            raise
        self.prune()

    def _path(self, round_: int) -> str:
        return f"{self.folder}/round-{round_:012}.npz"

    def partial_path(self) -> str:
        return f"{self.folder}/{uuid.uuid4().hex}.partial"

    def commit(self, partial: str, round_: int) -> None:
        with Path(partial).open("rb+") as written:
            os.fsync(written.fileno())
        self._fs.move(partial, self._path(round_))

    def prune(self) -> None:
        for path in self._files(".partial") + self._files(".npz")[:-_KEPT]:
            with contextlib.suppress(OSError):
                self._fs.delete_file(path)

    @contextlib.contextmanager
    def newest(self) -> Iterator[Checkpoint | None]:
        if (found := self.newest_file()) is None:
            yield None
        else:
            with self._fs.open_input_file(found[0]) as file:
                yield Checkpoint(file)

    def newest_file(self) -> tuple[str, int] | None:
        """Path and size of the newest that is whole. Damaged ones after it are removed."""
        for path in reversed(self._files(".npz")):
            with self._fs.open_input_file(path) as file:
                if checkpoint := _if_whole(file):
                    if (version := checkpoint.record["format_version"]) > FORMAT_VERSION:
                        raise TrialError(
                            "failed", f"{path} has format {version}. Upgrade daqubench."
                        )
                    return path, file.size()
            self._fs.delete_file(path)
        return None

    def probe(self) -> None:
        """Raises now what the first checkpoint would raise."""
        self._fs.create_dir(self.folder)
        self.remove()

    def remove(self) -> None:
        with contextlib.suppress(FileNotFoundError):
            self._fs.delete_dir(self.folder)

    def _files(self, suffix: str) -> list[str]:
        entries = self._fs.get_file_info(fs.FileSelector(self.folder, allow_not_found=True))
        return sorted(entry.path for entry in entries if entry.path.endswith(suffix))


def _if_whole(file: Any) -> Checkpoint | None:
    try:
        checkpoint = Checkpoint(file)
        return checkpoint if checkpoint.is_whole() else None
    except (zipfile.BadZipFile, EOFError, KeyError, ValueError, NotImplementedError):
        return None
