"""Files that appear whole or not at all."""

import os
import time
from pathlib import Path

from results.errors import ResultsError

_PAUSES = (0.01, 0.03, 0.1, 0.3, 0.5, 1.0)  # seconds


class FileInUseError(PermissionError):
    """Windows cannot replace a file that another program has open."""


def replace_file(path: Path, content: bytes) -> None:
    """No reader sees half of it, and a crash leaves the old one."""
    partial = path.parent / f".{path.name}.partial"
    try:
        with partial.open("wb") as file:
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        _rename(partial, path)
    finally:
        partial.unlink(missing_ok=True)


def _rename(partial: Path, path: Path) -> None:
    for pause in _PAUSES:
        try:
            partial.replace(path)
        except PermissionError as error:
            refusal = error
            time.sleep(pause)
        else:
            return
    raise FileInUseError(
        f"{path} cannot be replaced ({refusal.strerror}). Close the program that has it open"
    ) from refusal


def write_output(path: Path, content: bytes) -> None:
    """For the report and the exports, whose place the user has chosen."""
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        replace_file(path, content)
    except FileInUseError as error:
        raise ResultsError(f"{error}.") from error
    except OSError as error:
        raise ResultsError(
            f"{path} cannot be written: {error.strerror}. Choose a place that you can write to."
        ) from error
