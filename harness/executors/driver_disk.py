"""Checkpoints of an agent on another host, which go to the driver's disk array by array.

They pass through Ray's object store, which spills what does not fit in memory.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
import ray
from ray.exceptions import RayTaskError

from harness.executors.cluster import on_host
from harness.storage.checkpoints import Arrays, Checkpoint, CheckpointStore

References = dict[str, Any]  # to arrays, by name


class DriverCheckpoints(CheckpointStore):
    def __init__(self, store: CheckpointStore, driver_host: str) -> None:
        self._store, self._driver_host = store, driver_host
        self.folder = f"{self._store.folder} on the driver's host"

    def save(self, record: dict[str, Any], arrays: Arrays) -> None:
        self._there(_save, record, {name: ray.put(array) for name, array in arrays})

    @contextmanager
    def newest(self) -> Iterator[Checkpoint | None]:
        record, sent = self._there(_load)
        arrays = ((name, np.array(ray.get(array))) for name, array in sent.items())
        yield record and Checkpoint(record, arrays)

    def _there(self, task: Any, *arguments: Any) -> Any:
        task = task.options(**on_host(self._driver_host))
        try:
            return ray.get(task.remote(self._store, *arguments))
        except RayTaskError as error:
            raise error.cause from None


@ray.remote
def _save(store: CheckpointStore, record: dict[str, Any], sent: References) -> None:
    store.save(record, ((name, np.asarray(ray.get(array))) for name, array in sent.items()))


@ray.remote
def _load(store: CheckpointStore) -> tuple[dict[str, Any] | None, References]:
    with store.newest() as found:
        if found is None:
            return None, {}
        return found.record, {name: ray.put(array) for name, array in found.arrays}
