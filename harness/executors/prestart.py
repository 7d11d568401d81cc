"""Starts Ray and its first workers while the command still imports torch and reads the data."""

import importlib
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar

from harness.executors.ray_session import embedded_ray, uses_this_machine
from harness.imports import pause_gc

#: Whether the Ray of this process is one that `prestart_ray` started.
IS_PRESTARTED = ContextVar("is_prestarted", default=False)


@contextmanager
def prestart_ray(executor: str, address: str | None) -> Iterator[None]:
    """Enter it before anything imports torch. Afterwards there is nothing to gain."""
    if is_early := "torch" not in sys.modules:
        pause_gc()
    if not (is_early and executor == "ray" and uses_this_machine(address)):
        yield
        return
    # Before the second thread starts, since two must not meet within an import.
    import numpy  # noqa: F401
    import ray  # noqa: F401

    importing = threading.Thread(target=_import_torch, daemon=True)
    importing.start()
    with embedded_ray(warm_workers=True):
        token = IS_PRESTARTED.set(True)
        importing.join()
        try:
            yield
        finally:
            IS_PRESTARTED.reset(token)


def _import_torch() -> None:
    with suppress(Exception):  # The main thread will meet the same error.
        importlib.import_module("torch")
