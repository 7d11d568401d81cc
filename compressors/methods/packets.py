"""Messages as a radio's packets: rows in packets that stand alone, or any payload in pieces.

The C encoder that `daqubench export` writes repeats `RowCode`, and must change with it.
"""

import binascii
import math
import sys
from dataclasses import dataclass
from typing import Any

import numpy as np

from compressors.coding.framing import Reader, varint
from compressors.data.rounded import Rounded
from compressors.errors import PayloadError
from compressors.methods.base import Rows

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
        x, labels, counts = rows
        if self.data.classes is None:
            labels = (labels.astype(np.float32) - self.data.label_mean) / self.data.label_std
        return self.codec.encode_labelled(x, labels, counts, self.data.classes)

    def rows(self, stream: bytes) -> Rows:
        x, labels, counts = self.codec.decode_labelled(
            stream, self.data.sample_shape, self.data.classes, self.is_counted
        )
        if self.data.classes is None:
            labels = (labels * self.data.label_std + self.data.label_mean).astype(np.float32)
        return Rows(x, labels, counts)

    def sealed(self, stream: bytes) -> bytes:
        return stream + binascii.crc_hqx(stream, self.digest).to_bytes(CHECKSUM_BYTES)

    def opened(self, packet: bytes) -> Rows:
        stream = packet[:-CHECKSUM_BYTES]
        if self.sealed(stream) != packet:
            raise PayloadError("its checksum is wrong: it is cut, damaged or from another export")
        return self.rows(stream)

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

    def _sending_order(self, rows: Rows) -> np.ndarray:
        """The rows' positions, with each class spread evenly, and its heaviest rows first."""
        groups = rows.labels if self.data.classes else np.zeros(len(rows.x), np.int64)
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
