"""The files that users' code has read in this process, from Python's audit hook for `open`.

A stored result holds only as long as they are the same. The record outlasts a trial, since a
plugin may keep what it has read for the next.
"""

import functools
import json
import os
import sys
import traceback
from collections.abc import Iterable, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

from harness.config.plugins import OPENED, content
from harness.imports import OURS

_READERS_OF_CODE = ("importlib", "linecache", "numba")
_READERS_OF_DATA = ("open", "survey", "take")  # of ours. The data has a fingerprint.


@functools.cache
def _install_hook() -> None:
    sys.addaudithook(_on_event)  # It cannot be removed, so a process with no plugin has none.


def watch(modules: Iterable[str]) -> None:
    """From now on, notes what those modules open whenever the harness has called them."""
    for module in modules:
        _install_hook()
        OPENED.setdefault(module, {})


def _on_event(event: str, arguments: tuple[Any, ...]) -> None:
    if event != "open" or isinstance(arguments[0], int):
        return
    users = set()
    for frame, _ in traceback.walk_stack(sys._getframe(1)):
        module = str(frame.f_globals.get("__name__"))
        top = module.partition(".")[0]
        if module in OPENED:
            users.add(module)
        elif top in _READERS_OF_CODE:
            return
        elif top in OURS:
            callers = (each.f_code.co_name for each, _ in traceback.walk_stack(frame))
            if users and not any(name in _READERS_OF_DATA for name in callers):
                _note(users, Path(os.fsdecode(arguments[0])), arguments[2])
            return


def _note(modules: set[str], path: Path, flags: int) -> None:
    if str(path).startswith(("/proc/", "/sys/", "/dev/")) or "-packages" in str(path):
        return
    if path.is_relative_to(Path.cwd()):  # A Ray job has another working folder each time.
        path = path.relative_to(Path.cwd())
    for files in (OPENED[module] for module in modules):
        is_written = flags & (os.O_WRONLY | os.O_RDWR) or files.get(str(path), "") is None
        files[str(path)] = None if is_written else _hash_of(path)


def _hash_of(path: Path) -> str:
    with suppress(OSError):
        if path.is_file():
            return content(path)
    return "missing"


def files_of(modules: Iterable[str], before: Mapping[str, str]) -> dict[str, str]:
    """The hash of each file that those modules have read here, or had read `before`."""
    files = {**before, **{k: v for name in modules for k, v in OPENED.get(name, {}).items()}}
    return {path: hashed for path, hashed in files.items() if hashed is not None}


def have_changed(column: str | None) -> bool:
    """Whether a file in a trial's `opened_files` is no longer as that trial found it."""
    files = json.loads(column or "{}")
    return any(_hash_of(Path(path)) != hashed for path, hashed in files.items())
