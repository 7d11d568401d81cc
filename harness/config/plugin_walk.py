"""What a user's class or function does, as a value that is equal in the next process too.

A class from a notebook has no file to hash. So a walk follows its code to all that this names:
functions, classes, objects, values in other modules, files and environment variables.
"""

import ast
import copyreg
import dis
import functools
import hashlib
import importlib.util
import inspect
import itertools
import logging
import os
import struct
import sys
import types
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
import torch

from compressors.spaces import Choice, Range
from harness.config.plugins import FRAMEWORKS, LOADED, content
from harness.imports import OURS
from workloads import ArrayWorkload

_SCALARS = (types.NoneType, bool, int, float, complex, str, bytes, Path, torch.dtype, torch.device)
_ARRAYS = (np.ndarray, np.generic, torch.Tensor)
_CONTAINERS = (list, tuple, dict, set, frozenset)
_ROUTINES = (types.BuiltinFunctionType, types.MethodType, types.MethodDescriptorType, np.ufunc)
_DESCRIPTORS = (types.MemberDescriptorType, types.GetSetDescriptorType)
_NO_INPUTS = (logging.Logger, Range, Choice, type(os.environ), *_DESCRIPTORS)
_SPECIAL_MEMBERS = ("__init__", "__post_init__", "__pydantic_fields__")
# How the names of functions begin that read a file, or write one.
_READING = ("read", "load", "fromfile", "genfromtxt", "safe_load", "imread", "open")
_WRITING = ("write_", "save", "tofile", "to_csv", "touch", "unlink")
_WRITING_MODES = {"w", "wb", "w+", "a", "ab", "a+", "x", "xb", "r+", "r+b"}


class Walk:
    """All that some code depends on.

    Attributes:
        found: Its code and what it reads, by value.
        unhashable: The names of what it reads that has no value.
        names: Every global and attribute that the user's code mentions.
        modules: The names of the user's modules that it lies in.
        variables: By owner and name, what a script may have set in imported modules and classes.
    """

    def __init__(self, root: Any, name: str = "") -> None:
        self.found: list[Any] = []
        self.unhashable: list[str] = []
        self.names: set[str] = set()
        self.modules: set[str] = set()
        self.variables: set[tuple[Any, str]] = set()
        self._root, self._package = root, getattr(root, "__module__", "").partition(".")[0]
        self._seen: dict[int, tuple[int, Any]] = {}  # with the values, so that no id is reused
        self._assignments = functools.cache(_assignments)
        self._visit(root, name)

    def _visit(self, value: Any, name: str) -> None:
        if isinstance(value, _SCALARS):
            self.found.append(repr(value))
        elif isinstance(value, _ARRAYS):
            self.found.append(_array_hash(value))
        elif id(value) in self._seen:
            self.found.append(self._seen[id(value)][0])
        elif not (isinstance(value, _NO_INPUTS) or value is sys.stdout or value is sys.stderr):
            # The compiler shares equal constants or not, as it likes.
            if not isinstance(value, tuple | frozenset | types.CodeType):
                self._seen[id(value)] = len(self._seen), value
            for part in self._parts(value, name):
                self._visit(part, name)

    def _parts(self, value: Any, name: str) -> list[Any]:
        """Other values that together say all about this one."""
        if isinstance(value, set | frozenset):
            value = sorted(value, key=repr)
        if isinstance(value, dict | types.MappingProxyType):
            value = list(value.items())
        if isinstance(value, list | tuple):
            return [len(value), *value]
        if isinstance(value, types.CodeType):
            return [value.co_code, value.co_names, value.co_consts]
        if isinstance(value, types.ModuleType):
            return [value.__name__, self._version(value)]
        if isinstance(value, property | functools.cached_property):
            return [getattr(value, "fget", None), getattr(value, "func", None)]
        if isinstance(value, type | types.FunctionType):
            return self._definition(value)
        # Methods, and what `numba.njit`, `functools.cache` or `staticmethod` made of a function.
        if isinstance(value, _ROUTINES) or hasattr(value, "__wrapped__"):
            keys = ("__name__", "__self__", "__func__", "__wrapped__")
            return [getattr(value, key, None) for key in keys]
        try:
            return _state(value)
        except Exception:  # It may be anything that a user's or a library's pickling raises.
            self.unhashable.append(f"{name} ({type(value).__name__})")
            return []

    def _is_library(self, module: str) -> bool:
        top = module.partition(".")[0]
        if top in LOADED or top == "__main__":
            return False
        if top in (*OURS, *FRAMEWORKS) or top in sys.stdlib_module_names:
            return True
        found = sys.modules.get(top) or importlib.util.find_spec(top)  # if it is not imported yet
        file = getattr(found, "__file__", None) or getattr(found, "origin", None)
        return top != self._package and "-packages" in str(file)

    def _version(self, module: types.ModuleType) -> str | None:
        """A hash of a user's module's file, or a library's version. A framework's is left out."""
        top, file = module.__name__.partition(".")[0], Path(vars(module).get("__file__") or "")
        if not self._is_library(top):
            return content(file) if top != "__main__" and file.is_file() else None
        if top in (*OURS, *FRAMEWORKS):
            return None
        return str(getattr(sys.modules.get(top), "__version__", ""))

    def _definition(self, value: Any) -> list[Any]:
        # A library's decorator leaves the user's module in `__module__`, but not in the globals.
        home = getattr(value, "__globals__", {}).get("__name__", value.__module__) or "builtins"
        parts = [value.__qualname__, sys.modules.get(home)]
        if self._is_library(home) and value is not self._root:
            return [*parts, vars(value).get("__wrapped__")]
        self.modules.add(home)
        if isinstance(value, type):
            for name, member in _members(value):
                self._variable(member, name, home, owner=value)
            return [*parts, value.__bases__]
        self._function(value, home)
        return [*parts, value.__code__]

    def _function(self, function: types.FunctionType, home: str) -> None:
        code, scope = function.__code__, function.__globals__ | _cells(function)
        steps = [s for c in _codes(code) for s in dis.Bytecode(c) if s.opcode != dis.EXTENDED_ARG]
        names = [name for each in _codes(code) for name in each.co_names]
        self.names.update(names)
        defaults = [*(function.__defaults__ or ()), *(function.__kwdefaults__ or {}).values()]
        self._visit(defaults, f"a default of {function.__name__}")
        words = [*defaults, *(value for each in _codes(code) for value in each.co_consts)]
        for name, *attributes in _loads(steps, code.co_freevars):
            if name in scope and not self._is_cache(name, steps, home):
                words.append(self._read(scope[name], name, attributes, home))
        for module in self._imports(steps, scope.get("__package__")):
            words += [self._read(module, "", [key], home) for key in names if key in vars(module)]
        self._outside(names, [word for word in words if isinstance(word, str | Path)])

    def _read(self, value: Any, name: str, attributes: list[str], home: str) -> Any:
        """The value of `settings.width`. It alone counts, so that other settings rerun nothing."""
        path, is_of_object = name, False
        for attribute in attributes:
            is_module = isinstance(value, types.ModuleType)
            is_whole = isinstance(value, (*_SCALARS, *_ARRAYS, *_CONTAINERS, *_NO_INPUTS, type))
            is_whole |= is_module and self._is_library(value.__name__)
            if is_whole or not hasattr(value, attribute):
                break
            if is_module:
                self._visit(value, path)
                home = value.__name__
            elif not is_of_object:
                self._note(value, name, home)
                is_of_object = True
            value, name, path = getattr(value, attribute), attribute, f"{path}.{attribute}"
        if is_of_object:
            self._visit(value, path)
        elif name != "__file__":
            self._variable(value, name, home)
        return value

    def _variable(self, value: Any, name: str, home: str, owner: Any = None) -> None:
        self.found.append(name)
        self._visit(value, name)
        self._note(value, name, home, owner)

    def _note(self, value: Any, name: str, home: str, owner: Any = None) -> None:
        """Adds to `variables`. What plugin files and notebooks define travels by value anyway."""
        module = sys.modules.get(home)
        if module is None or home in ("__main__", *LOADED) or name.startswith("__"):
            return
        is_code = isinstance(value, (types.ModuleType, property, *_NO_INPUTS))
        is_code |= getattr(value, "__name__", None) == name
        # A path or a device that the module works out may rightly differ from host to host.
        is_of_host = isinstance(value, str | Path | torch.device)
        is_of_host &= not isinstance(self._assignments(module).get(name), ast.Constant)
        if vars(owner or module).get(name) is value and not (is_code or is_of_host):
            self.variables.add((owner or module, name))

    def _is_cache(self, name: str, steps: list[dis.Instruction], home: str) -> bool:
        """Whether the variable starts empty and this code fills it, so that each run changes it."""
        if home in ("__main__", *LOADED) or home not in sys.modules:
            return False
        first = ast.unparse(self._assignments(sys.modules[home]).get(name, ast.Pass()))
        if first == "{}":
            return any(s.opname == "STORE_SUBSCR" or s.argval == "setdefault" for s in steps)
        is_set = any(step.opname == "STORE_GLOBAL" and step.argval == name for step in steps)
        return is_set and first in ("None", "0")

    def _imports(self, steps: list[dis.Instruction], package: str | None) -> list[types.ModuleType]:
        """The user's own modules that a function imports only when it runs."""
        modules = []
        for level, step in zip(steps, steps[2:], strict=False):
            if step.opname == "IMPORT_NAME":
                with suppress(ImportError, ValueError):  # The trial will meet the same error.
                    name = importlib.util.resolve_name("." * level.argval + step.argval, package)
                    if not self._is_library(name):
                        modules.append(importlib.import_module(name))
        self._visit(modules, "")
        return modules

    def _outside(self, names: list[str], words: list[str | Path]) -> None:
        """Adds the environment variables and the files that a function names and reads."""
        if "environ" in names or "getenv" in names:
            given = {key: text for key, text in os.environ.items() if not key.startswith("RAY_")}
            self.found += [[word, given[word]] for word in map(str, words) if word in given]
        reading = {name for name in names if name.startswith(_READING)}
        writes = any(name.startswith(_WRITING) for name in names)
        writes |= "open" in names and not _WRITING_MODES.isdisjoint(words)
        if reading and not writes:
            self.found += sorted(set(map(content, _files(words))))
        elif reading - {"open"}:  # It may be a log or a cache, which would rerun the trial always.
            self.unhashable += [f"{file}, which it may also write" for file in _files(words)]


def _array_hash(array: Any) -> list[Any]:
    if isinstance(array, torch.Tensor):
        tensor = array.detach().cpu().to_dense()
        array = (tensor.float() if tensor.dtype == torch.bfloat16 else tensor).numpy()
    data = repr(array.tolist()).encode() if array.dtype == object else array.tobytes()
    return [array.shape, hashlib.sha256(data).hexdigest()]


def _state(value: Any) -> list[Any]:
    """What pickle takes of an object, unless that is nothing or depends on the object's past."""
    pandas = sys.modules.get("pandas")
    if pandas and isinstance(value, pandas.DataFrame | pandas.Series):
        frame = pandas.DataFrame(value)
        return [pandas.util.hash_pandas_object(frame).to_numpy(), repr(frame.dtypes.to_dict())]
    if isinstance(value, struct.Struct):
        return [value.format]
    reduce = copyreg.dispatch_table.get(type(value), lambda each: each.__reduce_ex__(4))
    return [list(part) if isinstance(part, Iterator) else part for part in reduce(value)]


def _members(cls: type) -> Iterator[tuple[str, Any]]:
    for name, item in vars(cls).items():
        is_plain = not name.startswith(("__", "_abc")) or name in _SPECIAL_MEMBERS
        is_operator = isinstance(item, types.FunctionType) and name not in vars(object)
        # The fingerprint of the data stands for all that `load` reads.
        if name == "load" and issubclass(cls, ArrayWorkload):
            yield name, getattr(item, "__code__", None)
        elif is_plain or is_operator:
            yield name, item


def _cells(function: types.FunctionType) -> dict[str, Any]:
    cells = {}
    for name, cell in zip(function.__code__.co_freevars, function.__closure__ or (), strict=True):
        with suppress(ValueError):  # not assigned yet
            cells[name] = cell.cell_contents
    return cells


def _codes(code: types.CodeType) -> Iterator[types.CodeType]:
    yield code
    for constant in code.co_consts:
        if isinstance(constant, types.CodeType):
            yield from _codes(constant)


def _loads(steps: list[dis.Instruction], free: tuple[str, ...]) -> Iterator[list[str]]:
    """Each name that code reads from outside itself, with the attributes taken from it."""
    for at, step in enumerate(steps):
        is_free = step.opname == "LOAD_DEREF" and step.argval in free
        if is_free or step.opname in ("LOAD_GLOBAL", "LOAD_NAME"):
            end = at + 1
            while steps[end].opname in ("LOAD_ATTR", "LOAD_METHOD"):
                end += 1
            after = [each.opname for each in steps[end : end + 2]]
            # As in `log.last = n`, `log.calls += 1` and `log.sizes.append(n)`.
            is_written = after[0] == "STORE_ATTR" or after == ["COPY", "LOAD_ATTR"]
            if not (is_written or steps[end - 1].argval == "append"):
                yield [each.argval for each in steps[at:end]]


def _files(words: list[str | Path]) -> list[Path]:
    """The files that the words name, alone or two together, as in `FOLDER / "codebook.npy"`."""
    files = set()
    for first, second in itertools.product(["", *words], words):
        with suppress(OSError, RuntimeError, ValueError):  # Most words are no paths.
            start = Path(first).expanduser()
            file = (start.parent if start.is_file() else start) / Path(second).expanduser()
            if file.is_file() and file.suffix != ".py":
                files.add(file)
    return sorted(files)


def _assignments(module: types.ModuleType) -> dict[str, ast.AST]:
    """What the module's source first assigns to each name."""
    pairs: list[tuple[ast.AST, Any]] = []
    with suppress(OSError, TypeError, SyntaxError, ValueError):  # It has no source.
        for node in ast.walk(ast.parse(Path(inspect.getfile(module)).read_bytes())):
            if isinstance(node, ast.Assign | ast.AnnAssign) and node.value:
                target = node.targets[0] if isinstance(node, ast.Assign) else node.target
                pairs.append((target, node.value))
                if isinstance(target, ast.Tuple) and isinstance(node.value, ast.Tuple):
                    pairs += zip(target.elts, node.value.elts, strict=False)
    return {ast.unparse(target): value for target, value in reversed(pairs)}
