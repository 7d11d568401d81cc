"""How our processes import: our own packages first, and quickly."""

import gc
import os
import sys
from importlib.machinery import ModuleSpec, PathFinder
from pathlib import Path

OURS = ("compressors", "daqubench", "harness", "results", "workloads")
ROOT = str(Path(__file__).parents[1])
#: The variable in which the workers of an embedded Ray find the user's home folder.
USERS_HOME = "DAQUBENCH_HOME"
_PAUSED = 1_000_001  # allocations between two collections
_usual = gc.get_threshold()


class _OursFirst:
    @staticmethod
    def find_spec(name: str, path: object = None, target: object = None) -> ModuleSpec | None:
        return PathFinder.find_spec(name, [ROOT]) if name in OURS else None


def prefer_our_packages() -> None:
    """Keeps a user's own `results/`, `workloads.py` or `compressors.py` from hiding ours."""
    if _OursFirst not in sys.meta_path:
        sys.meta_path.insert(0, _OursFirst)


def start_worker() -> None:
    """Readies a worker of an embedded Ray, and does nothing in any other process.

    Such a worker imports `harness` first: before the user's folder, which could hide our packages,
    joins `sys.path`, and before any library has looked at `~`.
    """
    if USERS_HOME in os.environ:
        os.environ["HOME"] = os.environ["USERPROFILE"] = os.environ.pop(USERS_HOME)
        pause_gc()


def pause_gc() -> None:
    """Stops the garbage collector, which takes a quarter of the time of importing torch and Ray.

    Only for a process of our own, which must go on to call `resume_gc`.
    """
    gc.set_threshold(_PAUSED)


def resume_gc() -> None:
    if gc.get_threshold()[0] == _PAUSED:
        gc.freeze()  # What was imported stays, so no later collection need look at it.
        gc.set_threshold(*_usual)
