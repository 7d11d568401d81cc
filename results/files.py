"""Files that appear whole or not at all."""

import os
from pathlib import Path

from results.errors import ResultsError


def replace_file(path: Path, content: bytes) -> None:
    """No reader sees half of it, and a crash leaves the old one."""
    partial = path.parent / f".{path.name}.partial"
    try:
        with partial.open("wb") as file:
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)


def write_output(path: Path, content: bytes) -> None:
    """For the report and the exports, whose place the user has chosen."""
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        replace_file(path, content)
    except OSError as error:
        raise ResultsError(
            f"{path} cannot be written: {error.strerror}. Choose a place that you can write to."
        ) from error
