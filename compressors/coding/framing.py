"""Byte-level layout: variable-length integers, floats, and a reader that checks every length."""

import math
import struct

from compressors.errors import PayloadError

_FLOAT32 = struct.Struct("<f")


def varint(value: int) -> bytes:
    """Writes an integer, for `Reader.varint`.

    Args:
        value: From 0 to 2**63 − 1.

    Returns:
        A byte for each seven bits.
    """
    out = bytearray()
    while value >= 0x80:
        out.append(value & 0x7F | 0x80)
        value >>= 7
    out.append(value)
    return bytes(out)


def float32(value: float) -> bytes:
    """Writes a number, for `Reader.float32`.

    Args:
        value: A finite number.

    Returns:
        Four bytes, little-endian.

    Raises:
        OverflowError: It is too large for float32.
    """
    return _FLOAT32.pack(value)


def sized(block: bytes) -> bytes:
    """Frames a block that is not the payload's last, for `Reader.sized`.

    Args:
        block: Any bytes.

    Returns:
        The block behind its length.
    """
    return varint(len(block)) + block


class Reader:
    """Reads a payload front to back. Each method raises `PayloadError` if it is cut or malformed.

    Args:
        payload: The bytes.
    """

    def __init__(self, payload: bytes) -> None:
        self._payload = payload
        self.position = 0

    def take(self, size: int) -> bytes:
        """Returns the next `size` bytes."""
        end = self.position + size
        if size < 0 or end > len(self._payload):
            raise PayloadError(f"the payload is cut short: {len(self._payload)} bytes of {end}")
        block = self._payload[self.position : end]
        self.position = end
        return block

    def rest(self) -> bytes:
        """Returns all bytes that are left."""
        return self.take(len(self._payload) - self.position)

    def varint(self) -> int:
        """Returns the integer that `varint` wrote."""
        value = 0
        for shift in range(0, 63, 7):
            byte = self.take(1)[0]
            value |= (byte & 0x7F) << shift
            if byte < 0x80:
                return value
        raise PayloadError("the payload holds an integer of more than 63 bits")

    def float32(self) -> float:
        """Returns the number that `float32` wrote, which must be finite."""
        (value,) = _FLOAT32.unpack(self.take(4))
        if not math.isfinite(value):
            raise PayloadError("the payload holds NaN or infinity")
        return value

    def sized(self) -> bytes:
        """Returns the block that `sized` framed."""
        return self.take(self.varint())

    def finish(self) -> None:
        """Refuses a payload that has bytes left."""
        if self.position != len(self._payload):
            raise PayloadError(f"the payload has {len(self.rest())} bytes too many")
