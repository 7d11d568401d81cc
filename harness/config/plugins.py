"""Users' code, from plugin files, installed packages and notebooks: its loading, and hashes."""

import functools
import hashlib
import importlib.metadata
import json
import sys
import types
from pathlib import Path
from typing import Any

from harness.errors import SuiteError, describe
from harness.imports import OURS

FRAMEWORKS = ("builtins", "numpy", "torch", "torchvision")

#: Plugin files by module name. Their classes travel to actors by value, so no host needs the file.
LOADED: dict[str, types.ModuleType] = {}
#: By a user's module and then by path: a hash of a file that it read, or None if it wrote that.
OPENED: dict[str, dict[str, str | None]] = {}


def load_file(path: Path) -> None:
    """Runs the file afresh. Plugins that are loaded later can import it by its name."""
    try:
        source = path.read_bytes()
    except OSError as error:
        raise SuiteError(f"plugin {path}: {error.strerror}") from None
    name = path.stem
    if name in OURS or (name in sys.modules and name not in LOADED):
        name = f"{name}_{hashlib.sha256(source).hexdigest()[:8]}"
    if getattr(LOADED.get(name), "__file__", None) != str(path):
        OPENED.pop(name, None)  # That was another plugin of this name.
    module = types.ModuleType(name)
    module.__file__ = str(path)
    sys.modules[name] = LOADED[name] = module
    try:
        # Compiled here, since a cached .pyc can miss an edit made within the same second.
        exec(compile(source, str(path), "exec"), vars(module))
    except Exception as error:
        del sys.modules[name], LOADED[name]
        raise SuiteError(f"plugin: {describe(error)}") from None


@functools.cache
def load_installed() -> None:
    for entry in importlib.metadata.entry_points(group="daqubench"):
        try:
            entry.load()
        except Exception as error:
            raise SuiteError(f"the installed plugin {entry.name!r}: {describe(error)}") from None


def digest(value: Any) -> str:
    text = json.dumps(value, sort_keys=True, default=repr)
    return hashlib.sha256(text.encode()).hexdigest()[:16]


@functools.cache
def _file_hash(file: Path, size: int, changed: int) -> str:
    with file.open("rb") as opened:
        return hashlib.file_digest(opened, "sha256").hexdigest()


def content(path: Path) -> str:
    """A hash of a file, or of all the files in a folder with their names."""
    if path.is_dir():
        files = sorted(file for file in path.rglob("*") if file.is_file())
        return digest([[file.relative_to(path).as_posix(), content(file)] for file in files])
    status = path.stat()
    # A small file can be edited twice within the clock's step, and costs nothing to read again.
    read = _file_hash if status.st_size > 1 << 20 else _file_hash.__wrapped__
    return read(path, status.st_size, status.st_ctime_ns)


def is_users(value: Any) -> bool:
    return str(getattr(value, "__module__", None)).split(".")[0] not in (*OURS, *FRAMEWORKS)
