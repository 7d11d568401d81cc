"""Runs a model's frozen start once for each sample, and trains the rest on what it gave."""

import copy
import hashlib
import math
import os
import sqlite3
import threading
import warnings
import zlib
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from functools import cache, cached_property
from importlib.metadata import distributions

import diskcache
import numpy as np
import torch
from torch import nn

from compressors.methods.base import Batch
from harness.config.settings import Layout, Train
from harness.training.learner import Learner, seeded
from harness.training.loss import Loss
from workloads.base import DataError, Samples
from workloads.models.hub import cache_folder

#: Raise this when built-in code gives other features for the same model and sample.
REVISION = 2

_DEFAULT_GIGABYTES = 2.0
_SAMPLES_A_PASS = 32
_CHECKSUM_BYTES = 4

# A process keeps the last backbone that it built, for its next trial. Building draws from torch's
# global generator, so threads take turns.
_built: dict[bytes, nn.Module] = {}
_lock = threading.Lock()
_SAMPLES_AT_ONCE = 256
_HELD_BYTES = 1 << 30


@dataclass(frozen=True, eq=False)
class Cut:
    """A model that is cut after its frozen start. A trial needs no more until a sample is new."""

    head: nn.Module  # untrained
    feature_shape: tuple[int, ...]
    digest: str  # of the backbone's code, options and tensors
    macs: int = 0  # the backbone's multiply-accumulates for one sample
    mixes_samples: bool = False  # whether a sample's features depend on its batch, beyond rounding


class Backbone:
    """From normalized samples to their features.

    Kernels round differently for other shapes, which would make a table depend on what an earlier
    trial left in the cache. So a processor takes each sample alone, and a GPU, which that would
    leave idle, takes batches that are filled up to one size.
    """

    def __init__(
        self, cut: Cut, build: Callable[[], nn.Module], precision: str, device: torch.device
    ) -> None:
        self.cut, self._build = cut, build
        self._is_bf16, self._device = precision == "bf16", device
        self._cache = FeatureCache()

    def __call__(self, x: torch.Tensor) -> torch.Tensor:
        x = x.detach().cpu().contiguous()
        keys = [hashlib.sha256(self._identity + each.tobytes()).digest()[:20] for each in x.numpy()]
        known = self._cache.read(keys)
        new = list({key: i for i, key in enumerate(keys) if key not in known}.items())
        for start in range(0, len(new), _SAMPLES_A_PASS):
            some = dict(new[start : start + _SAMPLES_A_PASS])
            features = self._features(x[list(some.values())]).numpy().astype("<f4")
            computed = {key: row.tobytes() for key, row in zip(some, features, strict=True)}
            self._cache.write(computed)
            known |= computed
        values = np.frombuffer(b"".join(known[key] for key in keys), "<f4").astype(np.float32)
        return torch.from_numpy(values).reshape(len(x), *self.cut.feature_shape)

    @cached_property
    def _identity(self) -> bytes:
        """A digest of all that could change a feature's last bit."""
        place = REVISION, _software(), _hardware(self._device), torch.get_num_threads()
        return hashlib.sha256(repr((self.cut.digest, self._is_bf16, place)).encode()).digest()

    def _features(self, samples: torch.Tensor) -> torch.Tensor:
        if self._device.type == "cpu" or self.cut.mixes_samples:
            return torch.cat([self._pass(sample) for sample in samples.split(1)])
        filled = samples[torch.arange(_SAMPLES_A_PASS) % len(samples)]
        return self._pass(filled)[: len(samples)].cpu()

    def _pass(self, samples: torch.Tensor) -> torch.Tensor:
        # Some models draw numbers even when evaluating, which must not shift the head's dropout.
        with _lock, seeded(0, self._device), ExitStack() as modes:
            if self._identity not in _built:
                _built.clear()
                _built[self._identity] = self._network()
            if self._is_bf16:
                modes.enter_context(torch.autocast(self._device.type, torch.bfloat16))
            modes.enter_context(torch.no_grad())
            # A copy, since a model may change its input, and alignment may choose the kernel.
            return _built[self._identity](samples.to(self._device, copy=True)).float()

    def _network(self) -> nn.Module:
        network = self._build().to(self._device, torch.float32)
        for module in network.modules():  # Autocast would convert these anew for each sample.
            if self._is_bf16 and isinstance(module, nn.Linear | nn.Conv2d):
                module.bfloat16()
        return network


@cache
def _software() -> list[tuple[str, str]]:
    packages = "torch", "torchvision", "timm", "transformers", "tokenizers"
    return [(name, found.version) for name in packages for found in distributions(name=name)]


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

    Past the size limit, the oldest go. The cache only saves time, so when it cannot be used, it is
    left out.
    """

    def __init__(self) -> None:
        self.folder, self._limit = cache_folder() / "features", size_limit()

    @cached_property
    def _disk(self) -> diskcache.Cache:
        return diskcache.Cache(self.folder, size_limit=self._limit, sqlite_mmap_size=0)

    def read(self, keys: Sequence[bytes]) -> dict[bytes, bytes]:
        """The values of those keys that are there, and whole."""
        found: dict[bytes, bytes] = {}
        if not self._limit:
            return found
        with self._sparing():
            for key in keys:
                stored = self._disk.get(key, b"")
                if stored == _sealed(key, stored[_CHECKSUM_BYTES:]):
                    found[key] = stored[_CHECKSUM_BYTES:]
        return found

    def write(self, values: Mapping[bytes, bytes]) -> None:
        if not self._limit:
            return
        with self._sparing():
            for key in values:
                self._disk.set(key, _sealed(key, values[key]), retry=True)

    @contextmanager
    def _sparing(self) -> Iterator[None]:
        try:
            yield
        except (sqlite3.Error, OSError) as error:
            self._limit = 0
            mend = "Delete it, or set DAQUBENCH_CACHE to a folder on a local disk with room."
            warnings.warn(f"The cache {self.folder} cannot be used ({error}). {mend}", stacklevel=1)


def _sealed(key: bytes, value: bytes) -> bytes:
    return zlib.crc32(value, zlib.crc32(key)).to_bytes(_CHECKSUM_BYTES) + value


class HeadLearner(Learner):
    """It takes samples, as any learner does. Its twin `on_features()` takes their features."""

    def __init__(
        self,
        backbone: Backbone,
        loss: Loss,
        train: Train,
        device: torch.device,
        buffer_names: Sequence[str],
    ) -> None:
        head = copy.deepcopy(backbone.cut.head)
        super().__init__(head, loss, Layout(), train, device, buffer_names)
        self._backbone, self._takes_features = backbone, False

    def on_features(self) -> "HeadLearner":
        """A twin that shares the head, and takes features."""
        twin = copy.copy(self)
        twin._takes_features = True
        return twin

    def features(self, stored: torch.Tensor) -> torch.Tensor:
        return self._backbone(super().normalize(stored))

    def normalize(self, stored: torch.Tensor) -> torch.Tensor:
        return stored if self._takes_features else super().normalize(stored)

    def judge_of(self, samples: Samples) -> tuple[Learner, Samples]:
        return self.on_features(), _HeldFeatures(samples, self.features)

    def _apply(self, x: torch.Tensor, labels: torch.Tensor) -> tuple[torch.Tensor, torch.Tensor]:
        return super()._apply(x if self._takes_features else self._backbone(x), labels)


class _HeldFeatures:
    """Rows as their features. Evaluations take the same batches, so those stay in memory."""

    def __init__(self, samples: Samples, features: Callable[[torch.Tensor], torch.Tensor]) -> None:
        self._samples, self._features = samples, features
        self._held: dict[bytes, Batch] = {}
        self._room = _HELD_BYTES

    def __len__(self) -> int:
        return len(self._samples)

    def take(self, positions: np.ndarray) -> Batch:
        key = positions.tobytes()
        features, labels = self._held.get(key) or self._read(positions)
        if key not in self._held and features.nbytes <= self._room:
            self._held[key], self._room = (features, labels), self._room - features.nbytes
        return features.clone(), labels  # A head may change its input.

    def _read(self, positions: np.ndarray) -> Batch:
        parts = np.array_split(positions, -(-len(positions) // _SAMPLES_AT_ONCE))
        batches = [(self._features(x), labels) for x, labels in map(self._samples.take, parts)]
        features, labels = map(torch.cat, zip(*batches, strict=True))
        return features, labels
