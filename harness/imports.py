"""How our processes import: our own packages first, and quickly."""

import gc
import sys
from collections.abc import Sequence
from importlib.machinery import ModuleSpec, PathFinder
from pathlib import Path
from types import ModuleType

_ROOT = str(Path(__file__).parents[1])
_PAUSED = 1_000_001  # allocations between two collections
_usual = gc.get_threshold()


class _OursFirst:
    @staticmethod
    def find_spec(
        name: str, path: Sequence[str] | None = None, target: ModuleType | None = None
    ) -> ModuleSpec | None:
        is_ours = name in ("compressors", "daqubench", "results", "workloads")
        return PathFinder.find_spec(name, [_ROOT]) if is_ours else None


def prefer_our_packages() -> None:
    """Keeps a user's own `results/`, `workloads.py` or `compressors.py` from hiding ours."""
    if _OursFirst not in sys.meta_path:
        sys.meta_path.insert(0, _OursFirst)


def pause_gc() -> None:
    """A quarter of the time that torch and Ray take to import is the garbage collector's.

    Only for a process of our own, which must go on to call `resume_gc`.
    """
    gc.set_threshold(_PAUSED)


def resume_gc() -> None:
    if gc.get_threshold()[0] == _PAUSED:
        gc.freeze()  # What was imported stays, so no later collection need look at it.
        gc.set_threshold(*_usual)
