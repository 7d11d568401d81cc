"""How large data may be. Each limit is checked before the memory is taken."""

import psutil

from workloads.base import DataError

MAX_VALUES = 1 << 31  # 8 GiB of float32
MAX_ZEROS = 1 << 28  # that sparse or uneven rows gain when they are stored in full
MAX_CLIP_VALUES = 1 << 28  # in one file: an hour of stereo at 32 kHz
MAX_SAMPLE_VALUES = 1 << 22  # in one sample that is made of a clip
MAX_CATEGORIES = 1000
MAX_VOCABULARY = 1 << 24
MAX_SENTENCE_BYTES = 2048
MAX_UNPACKED = 1 << 30
# Tables shrink far less than this, and slow codecs would take long to reach MAX_UNPACKED.
MAX_RATIO, ANY_RATIO_UP_TO = 200, 1 << 27
_COPIES = 3  # of the samples, that exist at once while they are read
_WAY_ON = "Use a part of it, or write a Workload that streams it."


def require_room(name: str, values: int, mend: str = _WAY_ON) -> None:
    needed = 4 * _COPIES * values / 2**30
    if values > MAX_VALUES:
        raise DataError(f"{name} gives {values:,} values, and the limit is {MAX_VALUES:,}. {mend}")
    if needed > 1:  # Asking costs time, and thousands of small clips ask.
        free = psutil.virtual_memory().available / 2**30
        if needed > free:
            told = f"Reading them takes about {needed:.1f} GiB, and {free:.1f} GiB are free."
            raise DataError(f"{name} gives {values:,} values. {told} {mend}")


def require_room_for_clip(name: str, values: int) -> None:
    mend, most = "Cut it into several files.", MAX_CLIP_VALUES
    if values > most:
        raise DataError(f"{name} has {values:,} values, and the limit is {most:,}. {mend}")
    require_room(name, 2 * values, mend)  # It is read as float64.


def require_room_for_zeros(name: str, rows: int, width: int, given: int, cost: int = 1) -> None:
    """For rows of `width` values, of which the file holds only `given` in all.

    `cost` is the room that a value takes while it is read, in float32s.
    """
    if rows * width - given > MAX_ZEROS // cost:
        told = f"{name} has {rows:,} rows of up to {width:,} values, nearly all zero or absent."
        size = f"In full they would take {rows * width / 2**28:,.1f} GiB, over the limit."
        raise DataError(f"{told} {size} {_WAY_ON}")
    require_room(name, rows * width)


class Allowance:
    """The bytes that one file on disk may unpack to, over all that is packed within it."""

    def __init__(self, name: str, packed: int, most: int | None = None) -> None:
        self._name, self._spent = name, 0
        self._limit = min(most or MAX_UNPACKED, max(ANY_RATIO_UP_TO, MAX_RATIO * packed))

    def spend(self, size: int) -> None:
        self._spent += size
        if self._spent > self._limit:
            limit = f"{self._limit >> 20:,} MiB, the limit for a file of its size"
            raise DataError(f"{self._name} unpacks to more than {limit}. Save it unpacked.")
