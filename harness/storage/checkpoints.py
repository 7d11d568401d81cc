"""A trial's checkpoints: NPZ files, on disk or wherever a `storage_path` can point."""

import contextlib
import json
import os
import uuid
import zipfile
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import IO, Any, NamedTuple

import numpy as np
from pyarrow import fs

from harness.errors import TrialError

FORMAT_VERSION = 1
_KEPT = 2  # the newest, and one to fall back on
_RECORD = "record.json"

Arrays = Iterable[tuple[str, np.ndarray]]


class Checkpoint(NamedTuple):
    """Its arrays are read one by one, since together they may not fit in memory."""

    record: dict[str, Any]
    names: list[str]
    read: Callable[[str], np.ndarray]

    def arrays(self, folder: str) -> Iterator[tuple[str, np.ndarray]]:
        for name in self.names:
            if name.startswith(f"{folder}/"):
                yield name.removeprefix(f"{folder}/"), self.read(name)


class CheckpointStore:
    """Where one trial keeps its checkpoints."""

    def __init__(self, root: str, trial_id: str) -> None:
        self._fs, path = fs.LocalFileSystem(), root
        if "://" in root:
            self._fs, path = fs.FileSystem.from_uri(root)
        self.folder = f"{path}/{trial_id}"

    def save(self, record: dict[str, Any], arrays: Arrays) -> None:
        self._fs.create_dir(self.folder)
        path = final = f"{self.folder}/round-{record['round']:012}.npz"
        # An object store moves a file by copying it, which S3 refuses above 5 GiB.
        if isinstance(self._fs, fs.LocalFileSystem):
            path = f"{self.folder}/{uuid.uuid4().hex}.partial"
        try:
            with self._fs.open_output_stream(path) as file:
                _write(file, record, arrays)
            if path != final:
                with Path(path).open("rb+") as written:
                    os.fsync(written.fileno())
                self._fs.move(path, final)
        except BaseException:
            self._delete([path])
            raise
        self._delete(self._files(".partial") + self._files(".npz")[:-_KEPT])

    @contextlib.contextmanager
    def newest(self) -> Iterator[Checkpoint | None]:
        """The newest checkpoint that is whole. Damaged ones after it are removed."""
        for path in reversed(self._files(".npz")):
            with self._fs.open_input_file(path) as file:
                checkpoint = _if_whole(file)
                if checkpoint:
                    if checkpoint.record["format_version"] > FORMAT_VERSION:
                        raise TrialError("failed", f"{path} has a newer format. Upgrade daqubench.")
                    yield checkpoint
                    return
            self._fs.delete_file(path)
        yield None

    def probe(self) -> None:
        """Raises now what the first checkpoint would raise."""
        self._fs.create_dir(self.folder)
        self.remove()

    def remove(self) -> None:
        with contextlib.suppress(FileNotFoundError):
            self._fs.delete_dir(self.folder)

    def _delete(self, paths: list[str]) -> None:
        for path in paths:
            with contextlib.suppress(OSError):
                self._fs.delete_file(path)

    def _files(self, suffix: str) -> list[str]:
        entries = self._fs.get_file_info(fs.FileSelector(self.folder, allow_not_found=True))
        return sorted(entry.path for entry in entries if entry.path.endswith(suffix))


def _write(file: IO[bytes], record: dict[str, Any], arrays: Arrays) -> None:
    text = json.dumps({**record, "format_version": FORMAT_VERSION})
    with zipfile.ZipFile(file, "w") as archive:
        for name, array in arrays:
            with archive.open(f"{name}.npy", "w", force_zip64=True) as entry:
                np.lib.format.write_array(entry, array, allow_pickle=False)
        archive.writestr(_RECORD, text)  # last, so that an archive that was cut short has none


def _if_whole(file: IO[bytes]) -> Checkpoint | None:
    def read(name: str) -> np.ndarray:
        with archive.open(f"{name}.npy") as entry:
            return np.lib.format.read_array(entry, allow_pickle=False)

    with contextlib.suppress(zipfile.BadZipFile, EOFError, KeyError, ValueError, RuntimeError):
        archive = zipfile.ZipFile(file)
        if archive.testzip() is None:
            names = [name.removesuffix(".npy") for name in archive.namelist() if name != _RECORD]
            return Checkpoint(json.loads(archive.read(_RECORD)), names, read)
    return None
