"""What a node's C encoder sends. A packet is a payload of fewer rows, in the same format."""

import hashlib
import json
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np

from compressors.data.rounded import Rounded, coarse_counts
from compressors.errors import PayloadError
from compressors.methods.base import Rows
from compressors.methods.packets import CHECKSUM_BYTES, UNLIMITED, RowCode
from compressors.methods.summaries import Prototypes, Subsample
from compressors.options import check_options
from results import ResultsError
from workloads.base import Description

_METHODS: dict[str, Any] = {"subsample": Subsample, "prototypes": Prototypes}
_DIGESTED = ("per_node", "balanced", "per_class", "counts")  # Deployed nodes fix these.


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
        kind = _METHODS.get(options.pop("name"))
        if kind is None:
            return None
        method = kind(**check_options(kind, options))
        codec = {"name": method.codec} if isinstance(method.codec, str) else dict(method.codec)
        if codec.pop("name", None) != "rounded":
            return None
        return cls(method, Rounded(**check_options(Rounded, codec)), description)

    @classmethod
    def stored(cls, settings: Mapping[str, Any], description: Description) -> Self | None:
        """From an export's settings. None if it has no encoder. Raises `ResultsError`."""
        try:
            return cls.of(settings["method"], description) if settings["has_c"] else None
        except (KeyError, TypeError, ValueError) as error:
            raise ResultsError(f"The export is damaged ({error}). Export again.") from None

    @property
    def most_rows(self) -> int:
        if isinstance(self.method, Subsample):
            return self.method.per_node
        return self.method.per_class * (self.description.classes or 1)

    @cached_property
    def digest(self) -> int:
        """16 bits from all that gives a payload its meaning. The checksum starts from them."""
        described, method = self.description, self.method
        options = {k: v for k, v in vars(method).items() if k in _DIGESTED}
        front_end = described.front_end or {}
        facts = [
            [type(method).__name__, options, self.codec.step],
            [front_end.get(key) for key in ("name", "options", "input_shape", "mean", "std")],
            [described.sample_shape, described.mean.tolist(), described.std.tolist()],
            [described.class_names, described.label_mean, described.label_std],
        ]
        text = json.dumps(facts, sort_keys=True).encode()
        return int.from_bytes(hashlib.sha256(text).digest()[:CHECKSUM_BYTES])

    @cached_property
    def row_code(self) -> RowCode:
        return RowCode(self.codec, self.description, self.method.is_counted, self.digest)

    def packets(self, rows: Rows, room: int = UNLIMITED) -> list[bytes]:
        """What `daqu_next_packet` gives for just these rows, with their labels as stored."""
        counts = rows.counts if self.method.is_counted else None
        if counts is not None and getattr(self.method, "counts", None) == "coarse":
            counts = np.minimum(coarse_counts(counts), 1 << 30)
        budget, most = self.method.budget_bytes or UNLIMITED, self.method.most_packets
        return self.row_code.packets(rows._replace(counts=counts), room, budget, most)

    def encode(self, rows: Rows) -> bytes:
        """What `daqu_finish` gives for just these rows."""
        return next(iter(self.packets(rows)), self.row_code.sealed(b""))

    def decode(self, payload: bytes) -> Rows:
        """A payload's or a packet's normalized rows, labels and counts. Raises `PayloadError`."""
        x, labels, counts = self.row_code.opened(payload)
        if len(x) > self.most_rows:
            raise PayloadError(f"it has {len(x):,} rows, and a node sends up to {self.most_rows:,}")
        return Rows(x, labels, np.ones(len(x), np.int64) if counts is None else counts)
