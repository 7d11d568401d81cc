"""What a plugin's code reads beyond what `CodeHash` holds.

That is objects such as settings, values in other modules, files and environment variables. They are
gathered apart, so that a plugin which reads none keeps the identity of its stored trials.
"""

import ast
import copyreg
import dis
import functools
import importlib.util
import inspect
import itertools
import logging
import os
import struct
import sys
import types
from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from pathlib import Path, PurePath
from typing import Any

import numpy as np
import torch

from compressors.spaces import Choice, Range
from harness.config.plugins import (
    LOADED,
    NOT_USERS,
    SCALARS,
    CodeHash,
    cells_of,
    codes_in,
    content,
    imported_from,
    is_member,
    names_in,
)
from workloads import ArrayWorkload

_PLAIN = (*SCALARS, np.ndarray, np.generic, torch.Tensor, torch.dtype, Path)
_DESCRIPTORS = (types.MemberDescriptorType, types.GetSetDescriptorType)
_NO_INPUTS = (logging.Logger, Range, Choice, type(os.environ), *_DESCRIPTORS)
_CONTAINERS = (list, tuple, dict, set, frozenset)
_METHODS = (staticmethod, classmethod, property, functools.cached_property)
_ATTRIBUTES = ("LOAD_ATTR", "LOAD_METHOD")
# How the names of functions begin that read a file, or write one.
_READING = ("read", "load", "fromfile", "genfromtxt", "safe_load")
_WRITING = ("write_", "save", "tofile", "to_csv", "touch", "unlink")
_WRITING_MODES = {"w", "wb", "w+", "a", "ab", "a+", "x", "xb", "r+", "r+b"}


class Inputs:
    """Gathers them by value in `found`, and the names of those that have none in `unhashable`."""

    def __init__(self, code: CodeHash, home: str) -> None:
        self._code, self._package = code, home.split(".")[0]
        self._seen: dict[int, tuple[int, Any]] = {}  # with the values, so that no id is reused
        self._literals = functools.cache(_literals)
        self.found: list[Any] = []
        self.unhashable: list[str] = []
        #: By owner and name: variables of imported modules and classes that a script may have set.
        self.variables: set[tuple[Any, str]] = set()

    def visit(self, value: Any, name: str, is_hashed: bool) -> None:
        """`is_hashed`: whether `CodeHash`, or a file's text, holds this value if it is plain."""
        if isinstance(value, _PLAIN):
            self.found += [] if is_hashed else [self._code.of(value)]
        elif isinstance(value, _CONTAINERS):
            self.found += [] if is_hashed else [len(value)]
            if isinstance(value, tuple) or self._is_new(value, is_hashed):
                for key, item in _items(value):
                    self.visit(key, name, is_hashed)
                    self.visit(item, name, is_hashed)
        elif isinstance(value, types.ModuleType):
            if value.__name__ not in self._code.sources and not self._is_library(value):
                self.found.append(self._code.of(value))
        elif isinstance(value, _METHODS):
            inner = next(filter(None, (getattr(value, n, 0) for n in ("__func__", "fget", "func"))))
            self.visit(inner, name, is_hashed)
        elif isinstance(value, type | types.FunctionType):
            self._definition(value, is_hashed)
        elif not (isinstance(value, _NO_INPUTS) or value is sys.stdout or value is sys.stderr):
            self._object(value, name, is_hashed)

    def _is_new(self, value: Any, is_hashed: bool) -> bool:
        if (known := self._seen.get(id(value))) and not is_hashed:
            self.found.append(f"as number {known[0]}")
        self._seen.setdefault(id(value), (len(self._seen), value))
        return not known

    def _is_library(self, module: types.ModuleType | None) -> bool:
        top = getattr(module, "__name__", "__main__").split(".")[0]
        if top in (*NOT_USERS, "harness", "results"):
            return True
        if top in ("__main__", *LOADED):
            return False
        folders = PurePath(getattr(module, "__file__", None) or "").parts
        is_installed = "site-packages" in folders or "dist-packages" in folders
        return top in sys.stdlib_module_names or (is_installed and top != self._package)

    def _object(self, value: Any, name: str, is_hashed: bool) -> None:
        owner = getattr(value, "__self__", None)
        if wrapped := getattr(value, "__wrapped__", None):
            self.visit([wrapped, owner], name, is_hashed)
        elif inspect.isroutine(value) or isinstance(value, np.ufunc):
            # `sqrt` says all by its name, and `ACTIVATION = torch.relu` does not.
            self.found += [] if _is_called(value, name) else [value.__name__]
            if not isinstance(owner, types.ModuleType | None):
                self.visit([owner, getattr(value, "__func__", None)], name, is_hashed=False)
        elif self._is_new(value, is_hashed=False):
            try:
                self.visit(_state(value), name, is_hashed=False)
            except Exception:  # It may be anything that a user's or a library's pickling raises.
                self.unhashable.append(f"{name} ({type(value).__name__})")

    def _definition(self, value: Any, is_hashed: bool) -> None:
        self.found += [] if is_hashed else [value.__qualname__]
        # A library's decorator leaves the user's module in `__module__`, but not in the globals.
        home = getattr(value, "__globals__", {}).get("__name__", value.__module__)
        if self._is_library(sys.modules.get(home)):
            if isinstance(value, types.FunctionType):
                self.visit(getattr(value, "__wrapped__", None), "", is_hashed)
        elif self._is_new(value, is_hashed=True):
            if id(value) not in self._code.seen and home not in self._code.sources:
                self.found.append(self._code.of(value))
            if isinstance(value, type):
                for name, member in _members(value):
                    self._variable(member, name, imported_from(value), owner=value)
            else:
                self._function(value)

    def _variable(
        self, value: Any, name: str, module: types.ModuleType | None, owner: Any = None
    ) -> None:
        """Of an imported `module` only the text is hashed, and a script may have changed more."""
        is_hashed = module is None or isinstance(value, _METHODS)
        if module and isinstance(value, (*SCALARS, *_CONTAINERS)):
            is_hashed = (name, repr(value)) in self._literals(module)
        is_hashed |= callable(value) and _is_called(value, name)
        self.visit(value, name, is_hashed)
        if not is_hashed:
            self._note(value, name, module, owner)

    def _note(self, value: Any, name: str, module: types.ModuleType | None, owner: Any) -> None:
        if module is None or module.__name__ in ("__main__", *LOADED):  # Those travel by value.
            return
        # A path or a device that the module works out may rightly differ from host to host.
        is_of_host = isinstance(value, str | Path | torch.device) and not any(
            name == written for written, _ in self._literals(module)
        )
        is_variable = vars(owner or module).get(name) is value and not name.startswith("__")
        if is_variable and not (is_of_host or isinstance(value, (types.ModuleType, *_NO_INPUTS))):
            self.variables.add((owner or module, name))

    def _function(self, function: types.FunctionType) -> None:
        code, home = function.__code__, imported_from(function)
        arguments = code.co_varnames[: code.co_argcount][::-1]
        defaults = dict(zip(arguments, (function.__defaults__ or ())[::-1], strict=False))
        defaults |= function.__kwdefaults__ or {}
        for name, value in defaults.items():
            self._variable(value, name, home)
        named = [value for each in codes_in(code) for value in each.co_consts]
        named += defaults.values()
        scope = function.__globals__ | cells_of(function)
        for name, *attributes in _loads(code):
            if name in scope and not (home and self._is_cache(name, code, home)):
                named.append(self._read(scope[name], name, attributes, home))
        for module in self._imports(function):
            self.visit(module, module.__name__, is_hashed=False)
            names = [name for name in names_in(code) if name in vars(module)]
            named += [self._read(module, module.__name__, [name], None) for name in names]
        self._outside(function, [word for word in named if isinstance(word, str | Path)])

    def _is_cache(self, name: str, code: types.CodeType, module: types.ModuleType) -> bool:
        """Whether it starts empty and this code fills it. Each run would find it changed."""
        steps = [step for each in codes_in(code) for step in _steps(each)]
        literals = self._literals(module)
        if (name, "{}") in literals:
            return any(s.opname == "STORE_SUBSCR" or s.argval == "setdefault" for s in steps)
        is_set = any(step.opname == "STORE_GLOBAL" and step.argval == name for step in steps)
        return is_set and not literals.isdisjoint({(name, "None"), (name, "0")})

    def _read(
        self, value: Any, name: str, attributes: list[str], home: types.ModuleType | None
    ) -> Any:
        """Of `settings.width` it takes the width alone, so that other settings rerun nothing."""
        path, is_of_object = name, False
        for attribute in attributes:
            is_module = isinstance(value, types.ModuleType)
            is_whole = isinstance(value, (*_PLAIN, *_CONTAINERS, *_NO_INPUTS, type))
            if is_whole or (is_module and self._is_library(value)) or not hasattr(value, attribute):
                break
            if is_module:
                self.visit(home := value, path, is_hashed=False)
            elif not is_of_object:
                self._note(value, name, home, None)
                is_of_object = True
            value, name, path = getattr(value, attribute), attribute, f"{path}.{attribute}"
        if is_of_object:
            self.visit(value, path, is_hashed=False)
        elif name != "__file__":
            self._variable(value, name, home)
        return value

    def _imports(self, function: types.FunctionType) -> Iterator[types.ModuleType]:
        """The user's own modules that it imports only when it runs."""
        for code in codes_in(function.__code__):
            for level, _, step in zip(*(_steps(code)[at:] for at in range(3)), strict=False):
                with suppress(ImportError, ValueError):  # The trial will meet the same error.
                    if step.opname == "IMPORT_NAME":
                        package = function.__globals__.get("__package__")
                        name = importlib.util.resolve_name(
                            "." * level.argval + step.argval, package
                        )
                        if not self._is_library(_without_running(name.split(".")[0])):
                            yield importlib.import_module(name)

    def _outside(self, function: types.FunctionType, words: list[str | Path]) -> None:
        """The environment variables and the files that a function names and reads."""
        names = names_in(function.__code__)
        if "environ" in names or "getenv" in names:
            given = {key: text for key, text in os.environ.items() if not key.startswith("RAY_")}
            self.found += [[word, given[word]] for word in map(str, words) if word in given]
        reads = any(name.startswith(_READING) for name in names)
        writes = any(name.startswith(_WRITING) for name in names) or (
            "open" in names and not _WRITING_MODES.isdisjoint(words)
        )
        if not writes and (reads or "open" in names):
            self.found += sorted(set(map(content, _files(words))))
        elif reads:  # It may be a log or a cache, which would rerun the trial each time.
            self.unhashable += [f"{file}, which it may also write" for file in _files(words)]


def _is_called(value: Any, name: str) -> bool:
    return getattr(value, "__name__", None) == name.split(".")[-1]


def _without_running(name: str) -> types.ModuleType:
    """Enough of a module to tell whose it is."""
    if name in sys.modules:
        return sys.modules[name]
    module, spec = types.ModuleType(name), importlib.util.find_spec(name)
    module.__file__ = spec.origin if spec else None
    return module


def _files(words: list[str | Path]) -> list[Path]:
    """Those that the words name, alone or two together, as in `FOLDER / "codebook.npy"`."""
    files = set()
    for first, second in itertools.product(["", *words], words):
        with suppress(OSError, RuntimeError, ValueError):  # Most words are no paths.
            start = Path(first).expanduser()
            file = (start.parent if start.is_file() else start) / Path(second).expanduser()
            files |= {file} if file.is_file() and file.suffix != ".py" else set()
    return sorted(files)


def _state(value: Any) -> Any:
    """Plain values and other objects, which together say all about it. Mostly what pickle takes."""
    if (pandas := sys.modules.get("pandas")) and isinstance(
        value, pandas.DataFrame | pandas.Series
    ):
        frame = pandas.DataFrame(value)  # Its own pickle depends on how it was put together.
        return [pandas.util.hash_pandas_object(frame).to_numpy(), repr(frame.dtypes.to_dict())]
    if isinstance(value, struct.Struct | types.MappingProxyType):
        return value.format if isinstance(value, struct.Struct) else dict(value)
    reduce = copyreg.dispatch_table.get(type(value))
    parts = reduce(value) if reduce else value.__reduce_ex__(4)
    return [list(part) if isinstance(part, Iterator) else part for part in parts]


def _items(value: Any) -> Iterable[tuple[Any, Any]]:
    if isinstance(value, Mapping):
        return value.items()
    return enumerate(sorted(value, key=repr) if isinstance(value, set | frozenset) else value)


def _members(cls: type) -> Iterator[tuple[str, Any]]:
    yield from ((base.__name__, base) for base in cls.__bases__)
    for name, item in vars(cls).items():
        is_special = isinstance(item, types.FunctionType) and name not in vars(object)
        # The fingerprint of the data stands for all that `load` reads.
        is_loader = name == "load" and issubclass(cls, ArrayWorkload)
        if (is_member(name) or is_special or name == "__pydantic_fields__") and not is_loader:
            yield name, item


def _steps(code: types.CodeType) -> list[dis.Instruction]:
    return [step for step in dis.get_instructions(code) if step.opname != "EXTENDED_ARG"]


def _loads(code: types.CodeType) -> Iterator[list[str]]:
    """Each name that it reads from outside itself, with the attributes that it takes from that."""
    for steps in map(_steps, codes_in(code)):
        for at, step in enumerate(steps):
            is_free = step.opname == "LOAD_DEREF" and step.argval in code.co_freevars
            if is_free or step.opname in ("LOAD_GLOBAL", "LOAD_NAME"):
                taken = itertools.takewhile(lambda s: s.opname in _ATTRIBUTES, steps[at + 1 :])
                chain = [step.argval, *(each.argval for each in taken)]
                after = [each.opname for each in steps[at + len(chain) :][:2]]
                # As in `log.sizes.append(n)`, `log.last = n` and `log.calls += 1`.
                is_written = after[0] == "STORE_ATTR" or after == ["COPY", "LOAD_ATTR"]
                if not (is_written or chain[1:][-1:] == ["append"]):
                    yield chain


def _literals(module: types.ModuleType) -> set[tuple[str, str]]:
    """The names to which its file gives a literal, each with that value's `repr`."""
    try:
        nodes = list(ast.walk(ast.parse(Path(inspect.getfile(module)).read_bytes())))
    except (OSError, TypeError, SyntaxError, ValueError):
        return set()
    pairs: list[tuple[Any, Any]] = []
    for node in nodes:
        if isinstance(node, ast.Assign | ast.AnnAssign):
            for target in node.targets if isinstance(node, ast.Assign) else [node.target]:
                both = [(target, node.value)]
                if isinstance(target, ast.Tuple) and isinstance(node.value, ast.Tuple):
                    both = list(zip(target.elts, node.value.elts, strict=False))
                pairs += [(getattr(name, "id", ""), written) for name, written in both]
        elif isinstance(node, ast.arguments):
            names = [each.arg for each in (*node.posonlyargs, *node.args, *node.kwonlyargs)]
            pairs += zip(names[::-1], [*node.defaults, *node.kw_defaults][::-1], strict=False)
    literals = set()
    for name, written in pairs:
        with suppress(ValueError, TypeError):
            literals.add((name, repr(ast.literal_eval(written))))
    return literals
