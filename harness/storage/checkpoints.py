"""A trial's checkpoints: NPZ files, on disk or wherever a `storage_path` can point."""

import contextlib
import json
import os
import uuid
import zipfile
from collections.abc import Iterable, Iterator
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
    record: dict[str, Any]
    arrays: Arrays  # read one by one, since together they may not fit in memory


class CheckpointStore:
    """Where one trial keeps its checkpoints."""

    def __init__(self, root: str, trial_id: str) -> None:
        self._fs, path = fs.LocalFileSystem(), root
        if "://" in root:
            self._fs, path = fs.FileSystem.from_uri(root)
        self.folder = f"{path}/{trial_id}"

    def save(self, record: dict[str, Any], arrays: Arrays) -> None:
        self._fs.create_dir(self.folder)
        name = f"round-{record['round']:012}.npz"
        path = final = f"{self.folder}/{name}"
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
        # Any of a later round is from an earlier start, which the trial could not go on from.
        kept = [each for each in self._files(".npz") if Path(each).name <= name][-_KEPT:]
        self._delete([each for each in self._files(".partial", ".npz") if each not in kept])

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

    def _files(self, *suffixes: str) -> list[str]:
        entries = self._fs.get_file_info(fs.FileSelector(self.folder, allow_not_found=True))
        return sorted(entry.path for entry in entries if entry.path.endswith(suffixes))


def _write(file: IO[bytes], record: dict[str, Any], arrays: Arrays) -> None:
    text = json.dumps({**record, "format_version": FORMAT_VERSION})
    with zipfile.ZipFile(file, "w") as archive:
        for name, array in arrays:
            with archive.open(f"{name}.npy", "w", force_zip64=True) as entry:
                np.lib.format.write_array(entry, array, allow_pickle=False)
        archive.writestr(_RECORD, text)  # last, so that an archive that was cut short has none


def _if_whole(file: IO[bytes]) -> Checkpoint | None:
    with contextlib.suppress(zipfile.BadZipFile, EOFError, KeyError, ValueError, RuntimeError):
        npz = np.lib.npyio.NpzFile(file, allow_pickle=False)
        if npz.zip and npz.zip.testzip() is None:
            arrays = ((name, npz[name]) for name in npz if name != _RECORD)
            return Checkpoint(json.loads(npz.zip.read(_RECORD)), arrays)
    return None
