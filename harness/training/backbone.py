"""Runs a model's frozen start once for each sample, and trains the rest on what it gave."""

import hashlib
import importlib.metadata
import math
import os
import sqlite3
import threading
import warnings
import zlib
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager, nullcontext, suppress
from dataclasses import dataclass
from functools import cache, cached_property
from pathlib import Path

import numpy as np
import torch
from torch import nn

from harness.training.learner import seeded
from workloads.base import DataError
from workloads.models.hub import cache_folder

#: Raise this when built-in code gives other features for the same model and sample.
REVISION = 2

_FORMAT = 1  # of the cache's file
_DEFAULT_GIGABYTES = 2.0
_SAMPLES_A_WRITE = 64
_KEYS_A_QUERY = 500
_WAIT_SECONDS = 30
_DAMAGED = (sqlite3.SQLITE_CORRUPT, sqlite3.SQLITE_NOTADB)

# A process keeps the last backbone that it built, for its next trial. Building draws from torch's
# global generator, so threads take turns.
_built: dict[bytes, nn.Module] = {}
_lock = threading.Lock()


@dataclass(frozen=True, eq=False)
class Cut:
    """A model that is cut after its frozen start. A trial needs no more until a sample is new."""

    head: nn.Module  # untrained
    feature_shape: tuple[int, ...]
    digest: str  # of the backbone's code, options and tensors
    macs: int = 0  # the backbone's multiply-accumulates for one sample


class Backbone:
    """From normalized samples to their features.

    Each sample runs alone. Kernels round differently for other shapes, so in a batch its features
    would depend on its company, and a table on what an earlier trial left in the cache.
    """

    def __init__(
        self, cut: Cut, build: Callable[[], nn.Module], precision: str, device: torch.device
    ) -> None:
        self.cut, self._build = cut, build
        self._is_bf16, self._device = precision == "bf16", device
        self._cache = FeatureCache()

    def __call__(self, x: torch.Tensor) -> torch.Tensor:
        x = x.detach().cpu().contiguous()
        keys = [self._key(sample) for sample in x.numpy()]
        known = self._cache.read(keys)
        new = list({key: i for i, key in enumerate(keys) if key not in known}.items())
        for start in range(0, len(new), _SAMPLES_A_WRITE):
            some = new[start : start + _SAMPLES_A_WRITE]
            computed = {key: self._compute(x[i : i + 1]) for key, i in some}
            self._cache.write(computed)
            known |= computed
        values = np.frombuffer(b"".join(known[key] for key in keys), "<f4").astype(np.float32)
        return torch.from_numpy(values).reshape(len(x), *self.cut.feature_shape)

    @cached_property
    def _identity(self) -> bytes:
        """All that could change a feature's last bit."""
        place = REVISION, _software(), _hardware(self._device), torch.get_num_threads()
        return hashlib.sha256(repr((self.cut.digest, self._is_bf16, place)).encode()).digest()

    def _key(self, sample: np.ndarray) -> bytes:
        digest = hashlib.sha256(self._identity)
        digest.update(sample.data)
        return digest.digest()[:20]

    def _compute(self, sample: torch.Tensor) -> bytes:
        # Some models draw numbers even when evaluating, which must not shift the head's dropout.
        with _lock, seeded(0, self._device):
            if self._identity not in _built:
                _built.clear()
                _built[self._identity] = self._network()
            # A copy, since a model may change its input, and alignment may choose the kernel.
            sample = sample.to(self._device, copy=True)
            kind = self._device.type
            precision = torch.autocast(kind, torch.bfloat16) if self._is_bf16 else nullcontext()
            with torch.no_grad(), precision:
                features = _built[self._identity](sample)
        return features.float().cpu().numpy().astype("<f4").tobytes()

    def _network(self) -> nn.Module:
        network = self._build().to(self._device, torch.float32)
        if self._is_bf16:  # Autocast would convert these weights anew for each sample.
            for module in network.modules():
                if isinstance(module, nn.Linear | nn.Conv2d):
                    module.bfloat16()
        return network


@cache
def _software() -> dict[str, str]:
    versions = {}
    for package in ("torch", "torchvision", "timm", "transformers", "tokenizers"):
        with suppress(importlib.metadata.PackageNotFoundError):
            versions[package] = importlib.metadata.version(package)
    return versions


def _hardware(device: torch.device) -> object:
    if device.type == "cuda":
        return torch.cuda.get_device_name(device)
    features: dict[str, object] = getattr(torch.cpu, "get_capabilities", dict)()  # in newer torch
    kinds = sorted(item for item in features.items() if not item[0].startswith("num_"))
    return device.type, torch.backends.cpu.get_cpu_capability(), kinds


def size_limit() -> int:
    given = os.environ.get("DAQUBENCH_CACHE_GB") or _DEFAULT_GIGABYTES
    with suppress(ValueError):
        if 0 <= float(given) < math.inf:
            return int(1e9 * float(given))
    raise DataError(f"DAQUBENCH_CACHE_GB is {given!r}. Set it to a number, or to 0 for no cache.")


class FeatureCache:
    """Features on disk, by the content of backbone and sample, for all trials and runs of a host.

    SQLite gives what is needed: many processes at once, and no half-written row after a kill. Past
    the size limit, the oldest rows go. The cache only saves time, so when it cannot be used, it is
    left out.
    """

    def __init__(self, folder: Path | None = None, limit: int | None = None) -> None:
        self._connection: sqlite3.Connection | None = None
        self.file = (folder or cache_folder()) / f"features-{_FORMAT}.sqlite"
        self._limit = size_limit() if limit is None else limit
        self._lock = threading.Lock()

    def read(self, keys: Sequence[bytes]) -> dict[bytes, bytes]:
        """The values of those keys that are there, and whole."""
        rows = []
        with self._lock, self._sparing():
            for start in range(0, len(keys) if self._limit else 0, _KEYS_A_QUERY):
                some = keys[start : start + _KEYS_A_QUERY]
                marks = ",".join("?" * len(some))
                query = f"SELECT key, value, checksum FROM features WHERE key IN ({marks})"
                rows += self._database().execute(query, some).fetchall()
        return {key: value for key, value, checksum in rows if _checksum(key, value) == checksum}

    def write(self, values: Mapping[bytes, bytes]) -> None:
        if not self._limit:
            return
        rows = [(key, value, _checksum(key, value)) for key, value in values.items()]
        with self._lock, self._sparing(), self._database() as database:
            database.executemany("INSERT OR REPLACE INTO features VALUES (?, ?, ?)", rows)
            self._trim(database)

    def close(self) -> None:
        if self._connection:
            self._connection.close()
        self._connection = None

    __del__ = close

    def _trim(self, database: sqlite3.Connection) -> None:
        def pragma(name: str) -> int:
            return database.execute(f"PRAGMA {name}").fetchone()[0]

        oldest = "DELETE FROM features WHERE rowid = (SELECT min(rowid) FROM features)"
        pages = self._limit // pragma("page_size")
        while pragma("page_count") - pragma("freelist_count") > pages:
            if not database.execute(oldest).rowcount:
                break

    def _database(self) -> sqlite3.Connection:
        if self._connection is None:
            self.file.parent.mkdir(parents=True, exist_ok=True)
            self._connection = sqlite3.connect(self.file, _WAIT_SECONDS, check_same_thread=False)
            self._connection.executescript(
                "PRAGMA page_size = 16384; PRAGMA auto_vacuum = FULL; PRAGMA journal_mode = WAL;"
                "PRAGMA synchronous = NORMAL; PRAGMA wal_autocheckpoint = 64;"
                "CREATE TABLE IF NOT EXISTS features (key BLOB UNIQUE, value BLOB, checksum INT);"
            )
        return self._connection

    @contextmanager
    def _sparing(self) -> Iterator[None]:
        try:
            yield
        except (sqlite3.Error, OSError) as error:
            self.close()
            code = getattr(error, "sqlite_errorcode", 0) & 0xFF
            if code in _DAMAGED:
                for ending in ("", "-wal", "-shm"):
                    with suppress(OSError):
                        Path(f"{self.file}{ending}").unlink()
            elif code != sqlite3.SQLITE_BUSY:  # which passes
                self._limit = 0
                warnings.warn(
                    f"{self.file} cannot be used ({error}), so features are computed anew. "
                    "Set DAQUBENCH_CACHE to a folder on a local disk with room.",
                    stacklevel=1,
                )


def _checksum(key: bytes, value: object) -> int | None:
    return zlib.crc32(value, zlib.crc32(key)) if isinstance(value, bytes) else None
