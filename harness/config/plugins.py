"""Users' code, from plugin files, installed packages and notebooks: its loading and its hash."""

import functools
import hashlib
import importlib.metadata
import inspect
import json
import sys
import types
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
import torch

from harness.errors import SuiteError, describe

_OURS = ("compressors", "daqubench", "harness", "results", "workloads")  # imported yet or not
NOT_USERS = ("daqubench", "compressors", "workloads", "torch", "torchvision", "builtins", "abc")
SCALARS = (types.NoneType, bool, int, float, complex, str, bytes)

#: Plugin files by module name. Their classes travel to actors by value, so no host needs the file.
LOADED: dict[str, types.ModuleType] = {}


def load_file(path: Path) -> None:
    """Runs the file afresh. Plugins that are loaded later can import it by its name."""
    try:
        source = path.read_bytes()
    except OSError as error:
        raise SuiteError(f"plugin {path}: {error.strerror}") from None
    name = path.stem
    if name in _OURS or (name in sys.modules and name not in LOADED):
        name = f"{name}_{hashlib.sha256(source).hexdigest()[:8]}"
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
    return str(getattr(value, "__module__", None)).split(".")[0] not in NOT_USERS


class CodeHash:
    """What a user's class or function does, as a value that is equal in the next process too.

    A class from a notebook has no file to hash, so this follows its code to the functions, classes
    and plain values that it names. Stored trials are known by the result, so it must not change.
    """

    def __init__(self) -> None:
        self.seen: dict[int, Any] = {}
        self.sources = set(LOADED)  # modules whose whole files count

    def of(self, value: Any) -> Any:
        if isinstance(value, SCALARS):
            return repr(value)
        if isinstance(value, np.ndarray | np.generic | torch.Tensor):
            array = _as_array(value)
            data = repr(array.tolist()).encode() if array.dtype == object else array.tobytes()
            return [array.shape, hashlib.sha256(data).hexdigest()]
        if isinstance(value, set | frozenset):
            return sorted(digest(self.of(item)) for item in value)
        if isinstance(value, list | tuple | dict):
            items = value.items() if isinstance(value, dict) else enumerate(value)
            return [[str(key), self.of(item)] for key, item in items]
        if isinstance(value, types.CodeType):
            return [value.co_code.hex(), value.co_names, self.of(value.co_consts)]
        if isinstance(value, types.ModuleType):
            return [value.__name__, self._source(value)]
        if isinstance(value, staticmethod | classmethod | property):
            return self.of(value.fget if isinstance(value, property) else value.__func__)
        if isinstance(value, torch.dtype | Path):
            return str(value)
        if not isinstance(value, type | types.FunctionType):
            wrapped = getattr(value, "__wrapped__", None)  # as of numba.njit and functools.cache
            return self.of(wrapped or type(value))
        if id(value) in self.seen or not is_users(value):
            return value.__qualname__
        self.seen[id(value)] = value
        if module := imported_from(value):
            return [value.__qualname__, self._source(module)]
        if isinstance(value, type):
            members = {name: item for name, item in vars(value).items() if is_member(name)}
            return [self.of(value.__bases__), self.of(members)]
        cells, names = list(cells_of(value).values()), names_in(value.__code__)
        named = {name: value.__globals__[name] for name in names if name in value.__globals__}
        return self.of([value.__code__, value.__defaults__, value.__kwdefaults__, cells, named])

    def _source(self, module: types.ModuleType) -> str | None:
        """A hash of an imported module's file, unless it is ours, a framework's or Python's."""
        self.sources.add(module.__name__)
        top = module.__name__.split(".")[0]
        if top in (*NOT_USERS, "numpy") or top in sys.stdlib_module_names:
            return None
        try:
            return hashlib.sha256(Path(inspect.getfile(module)).read_bytes()).hexdigest()
        except (OSError, TypeError):
            return None


def _as_array(value: Any) -> np.ndarray:
    if not isinstance(value, torch.Tensor):
        return value
    tensor = value.detach().cpu().to_dense()
    return (tensor.float() if tensor.dtype == torch.bfloat16 else tensor).numpy()


def imported_from(value: Any) -> types.ModuleType | None:
    """The module of a class or function that is known by that module's file."""
    is_own = value.__module__ in ("__main__", *LOADED) or "<locals>" in value.__qualname__
    return None if is_own else sys.modules.get(value.__module__)


def is_member(name: str) -> bool:
    return not name.startswith(("__", "_abc")) or name in ("__init__", "__post_init__")


def cells_of(function: types.FunctionType) -> dict[str, Any]:
    cells = {}
    for name, cell in zip(function.__code__.co_freevars, function.__closure__ or (), strict=True):
        with suppress(ValueError):  # not assigned yet
            cells[name] = cell.cell_contents
    return cells


def codes_in(code: types.CodeType) -> Iterator[types.CodeType]:
    yield code
    for constant in code.co_consts:
        if isinstance(constant, types.CodeType):
            yield from codes_in(constant)


def names_in(code: types.CodeType) -> list[str]:
    return [name for each in codes_in(code) for name in each.co_names]
