"""Field payloads: what a node's C encoder sends, which is `rounded`'s stream and a checksum."""

import binascii
import hashlib
import json
import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np

from compressors.data.rounded import Rounded, coarse_counts
from compressors.errors import PayloadError
from compressors.methods.base import Rows
from compressors.methods.summaries import Prototypes, Subsample
from compressors.options import check_options
from workloads.base import Description

CHECKSUM_BYTES = 2
_METHODS: dict[str, Any] = {"subsample": Subsample, "prototypes": Prototypes}


@dataclass(frozen=True)
class FieldCode:
    """All that a node and the agent must agree on."""

    method: Subsample | Prototypes
    codec: Rounded
    description: Description

    @classmethod
    def of(cls, settings: Mapping[str, Any], description: Description) -> Self | None:
        """From a method's name and options, as a trial's `config` has them. None if it has no C."""
        options = dict(settings)
        if (kind := _METHODS.get(options.pop("name"))) is None:
            return None
        method = kind(**check_options(kind, options))
        codec = {"name": method.codec} if isinstance(method.codec, str) else dict(method.codec)
        if codec.pop("name", None) != "rounded":
            return None
        return cls(method, Rounded(**check_options(Rounded, codec)), description)

    @property
    def most_rows(self) -> int:
        if isinstance(self.method, Subsample):
            return self.method.per_node
        return self.method.per_class * (self.description.classes or 1)

    @property
    def most_bytes(self) -> int:
        """Far above any real payload's size."""
        columns = math.prod(self.description.sample_shape) + 2
        return 100 * (self.most_rows * columns + (self.description.classes or 1) + 1)

    @cached_property
    def digest(self) -> int:
        """16 bits from all that gives a payload its meaning. The checksum starts from them."""
        described, method = self.description, self.method
        options = {k: v for k, v in vars(method).items() if k not in ("codec", "senders")}
        front_end = described.front_end or {}
        facts = [
            [type(method).__name__, options, self.codec.step],
            [front_end.get(key) for key in ("name", "options", "input_shape", "mean", "std")],
            [described.sample_shape, described.mean.tolist(), described.std.tolist()],
            [described.class_names, described.label_mean, described.label_std],
        ]
        text = json.dumps(facts, sort_keys=True).encode()
        return int.from_bytes(hashlib.sha256(text).digest()[:CHECKSUM_BYTES])

    def sealed(self, stream: bytes) -> bytes:
        return stream + binascii.crc_hqx(stream, self.digest).to_bytes(CHECKSUM_BYTES)

    def encode(self, rows: Rows) -> bytes:
        """What the C encoder sends when it holds just these rows, with their labels as stored."""
        described, (x, labels, counts) = self.description, rows
        if described.classes is None:
            mean, std = np.float32(described.label_mean), np.float32(described.label_std)
            labels = (labels.astype(np.float32) - mean) / std
        if counts is not None and getattr(self.method, "counts", None) == "coarse":
            counts = np.minimum(coarse_counts(counts), 1 << 30)
        sent = counts if self.method.is_counted else None
        return self.sealed(self.codec.encode_labelled(x, labels, sent, described.classes))

    def decode(self, payload: bytes) -> Rows:
        """Normalized rows, their labels as stored, and counts. Raises `PayloadError`."""
        described, stream = self.description, payload[:-CHECKSUM_BYTES]
        if self.sealed(stream) != payload:
            raise PayloadError(
                "its checksum is wrong, so it is cut, damaged or from another export"
            )
        x, labels, counts = self.codec.decode_labelled(
            stream, described.sample_shape, described.classes, self.method.is_counted
        )
        if len(x) > self.most_rows:
            raise PayloadError(
                f"it has {len(x):,} rows, and a node sends {self.most_rows:,} at most"
            )
        if described.classes is None:
            labels = (labels * described.label_std + described.label_mean).astype(np.float32)
        return Rows(x, labels, np.ones(len(x), np.int64) if counts is None else counts)
