"""Messages as a radio's packets: rows in packets that stand alone, or any payload in pieces.

The C encoder that `daqubench export` writes repeats `RowCode`, and must change with it.
"""

import binascii
import math
import sys
from dataclasses import dataclass
from typing import Any

import numpy as np

from compressors.coding.floats import require_finite
from compressors.coding.framing import Reader, varint
from compressors.coding.short import MOST_LEVELS, Stream
from compressors.data.rounded import Rounded
from compressors.errors import DomainError, PayloadError
from compressors.methods.base import Rows

#: A regression label's step is 2**LABEL_OCTAVES times finer than the samples'.
LABEL_OCTAVES = 2
CHECKSUM_BYTES = 2
UNLIMITED = sys.maxsize


@dataclass(frozen=True)
class RowCode:
    """Labelled rows as one stream of `rounded`. A packet is such a stream and its checksum."""

    codec: Rounded
    data: Any  # a `Task` or a workload's description, for its shapes and its labels' scale
    is_counted: bool
    digest: int = 0  # the checksum starts from it

    def stream(self, rows: Rows) -> bytes:
        """The classes' sizes, any counts, and the levels in order of class. No rows make no bytes.

        A regression's standardized label is one more coordinate.

        Raises:
            DomainError: A value is not finite or too large, or there are too many.
        """
        (x, labels, counts), classes = rows, self.data.classes
        if not len(x):
            return b""
        values, groups = np.asarray(x, np.float32).reshape(len(x), -1), self._groups(rows)
        if classes is None:
            targets = (labels.astype(np.float32) - self.data.label_mean) / self.data.label_std
            values = np.column_stack([values, targets.astype(np.float32) * 2**LABEL_OCTAVES])
        if values.size > MOST_LEVELS:
            raise DomainError(f"a message holds at most {MOST_LEVELS:,} values. Send fewer rows.")
        require_finite(bool(np.isfinite(values).all()))
        order, sizes = np.argsort(groups, kind="stable"), np.bincount(groups, None, classes or 1)
        levels = self.codec.levels_of(values[order])
        stream = Stream(numbers=levels.size + len(x) + len(sizes) + 1)
        stream.sizes(sizes)
        if counts is not None:
            stream.counts(counts[order].astype(np.int64))
        stream.levels(levels, sizes, self.codec.octaves, LABEL_OCTAVES * (classes is None))
        return stream.finish()

    def rows(self, payload: bytes) -> Rows:
        """What `stream` was given, rounded and in order of class. Raises `PayloadError`."""
        shape, classes = self.data.sample_shape, self.data.classes
        stream, sizes = Stream(payload), np.zeros(classes or 1, np.int64)
        if payload:
            stream.sizes(sizes)
        count, columns = int(sizes.sum()), math.prod(shape) + (classes is None)
        if not stream.could_hold(count * columns) or (payload and not count):
            raise PayloadError(f"the payload is malformed: {len(payload)} bytes for {count} rows")
        counts = np.zeros(count, np.int64) if self.is_counted else None
        levels = np.zeros((count, columns), np.int32)
        if payload:
            if counts is not None:
                stream.counts(counts)
            stream.levels(levels, sizes, self.codec.octaves, LABEL_OCTAVES * (classes is None))
            stream.finish()
        values, labels = self.codec.values_of(levels), np.repeat(np.arange(len(sizes)), sizes)
        if classes is None:
            values, targets = values[:, :-1].copy(), values[:, -1] / 2**LABEL_OCTAVES
            labels = (targets * self.data.label_std + self.data.label_mean).astype(np.float32)
        return Rows(values.reshape(count, *shape), labels, counts)

    def sealed(self, stream: bytes) -> bytes:
        return stream + binascii.crc_hqx(stream, self.digest).to_bytes(CHECKSUM_BYTES)

    def is_sealed(self, packet: bytes) -> bool:
        return self.sealed(packet[:-CHECKSUM_BYTES]) == packet

    def opened(self, packet: bytes) -> Rows:
        if not self.is_sealed(packet):
            raise PayloadError("its checksum is wrong: it is cut, damaged or from another export")
        return self.rows(packet[:-CHECKSUM_BYTES])

    def packets(
        self, rows: Rows, room: int = UNLIMITED, budget: int = UNLIMITED, most: int = UNLIMITED
    ) -> list[bytes]:
        """At most `most` packets of at most `room` bytes each, and of `budget` bytes in all.

        A row that fits no packet alone goes to the end of the queue, and at last stays unsent.
        """
        queue, misfits = self._sending_order(rows), 0
        packets: list[bytes] = []
        while misfits < len(queue) and len(packets) < most:
            taken, packet = self._fullest(rows, queue, min(room, budget))
            if taken:
                packets.append(packet)
                queue, misfits, budget = queue[taken:], 0, budget - len(packet)
            else:
                queue, misfits = np.roll(queue, -1), misfits + 1
        return packets

    def _groups(self, rows: Rows) -> np.ndarray:
        return rows.labels if self.data.classes else np.zeros(len(rows.x), np.int64)

    def _sending_order(self, rows: Rows) -> np.ndarray:
        """The rows' positions, with each class spread evenly, and its heaviest rows first."""
        groups = self._groups(rows)
        counts = np.ones(len(groups)) if rows.counts is None else rows.counts
        # Multiples of the golden ratio, so that no packet holds one stretch of a node's time.
        scattered = ranks_within(groups) * 0x9E3779B9 % 2**32
        order = np.lexsort((scattered, -counts))
        groups = groups[order]
        return order[np.lexsort((groups, ranks_within(groups) / np.bincount(groups)[groups]))]

    def _fullest(self, rows: Rows, queue: np.ndarray, room: int) -> tuple[int, bytes]:
        """How many rows from the queue's head fit, where one more does not, and their packet."""
        fitting, too_many, best = 0, len(queue) + 1, b""
        guess = 4 * room // math.prod(self.data.sample_shape)  # at two bits a value
        while fitting + 1 < too_many:
            count = min(max(guess, fitting + 1), too_many - 1)
            taken = np.sort(queue[:count])
            counts = None if rows.counts is None else rows.counts[taken]
            packet = self.sealed(self.stream(Rows(rows.x[taken], rows.labels[taken], counts)))
            if len(packet) <= room:
                fitting, best = count, packet
            else:
                too_many = count
            guess = count * room // len(packet)
        return fitting, best


def ranks_within(groups: np.ndarray) -> np.ndarray:
    """For each element, how many before it are of its group."""
    order, ranks = np.argsort(groups, kind="stable"), np.empty(len(groups), np.int64)
    ranks[order] = np.arange(len(groups)) - groups[order].searchsorted(groups[order])
    return ranks


def in_pieces(payload: bytes, room: int) -> list[bytes]:
    """Each piece follows a varint: twice its number, plus 1 if it is the last."""
    pieces: list[bytes] = []
    end = 0
    while end < len(payload) or not pieces:
        start, end = end, end + room - len(varint(2 * len(pieces)))
        pieces.append(varint(2 * len(pieces) + (end >= len(payload))) + payload[start:end])
    return pieces


def from_pieces(pieces: list[bytes]) -> bytes:
    numbered = {reader.varint(): reader.rest() for reader in map(Reader, pieces)}
    return b"".join(numbered[number] for number in sorted(numbered))
