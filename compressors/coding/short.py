"""A code for short messages of integer rows: a binary range coder under a model that learns fast.

A message of 50 bytes is over before counts can learn a distribution. So each level first gets a
logistic distribution, whose centre and width start from a prior and are learned from all
coordinates together. Counts for each coordinate are mixed in as far as they prove better.

One kernel serves both directions. All arithmetic is in integers, and division rounds down.
The C encoder that `daqubench export` writes repeats it, and must change with it.
"""

import numpy as np

from compressors.coding.jit import bare_kernel, inlined_kernel
from compressors.errors import PayloadError

#: Levels lie strictly between −LIMIT and LIMIT, and numbers below 2**31.
LIMIT = 1 << 20
#: A message that states its own size holds no more levels, so garbage cannot exhaust the memory.
MOST_LEVELS = 1 << 26

_LOW, _RANGE, _POSITION, _OFFSET, _DECODING = range(5)
_CERTAIN = 1 << 16  # probabilities are in these units
_LEAST = 8  # so a decision costs between 1/5,700 of a bit and 13 bits
_MOST_BYTES = 100  # No level, count or size takes more than 61 decisions.
_LEVELS_A_BYTE = 23_000  # at most, since a level takes two decisions or more

_ONE = 1 << 12  # centres, weights and octaves are in these units
_MASS = 1 << 30
_COUNTED = 16  # thresholds below this have counts
# What is known of a coordinate. The first two start afresh with each group.
_MEAN, _GROUP_WIDTH, _WIDTH, _SLOPE, _TRUST = range(5)

#: Where the weights start that all coordinates share: those of the group's mean, of the last
#: coordinate's miss, of the recent surprises and of the counts. They and the rates of learning were
#: fitted to cluster centres of motion, vibration, speech, digits and flags.
STARTS = (2560, _ONE // 2, _ONE, 1792)

_SIZES, _COUNTS, _FLAGS = range(3)  # the contexts of numbers
_SAME, _POWERS = range(2)


class Stream:
    """One message. Each method writes its array, or fills it if there is a `payload` to read.

    For writing, `numbers` says how many levels, counts and sizes to make room for.
    """

    def __init__(self, payload: bytes | None = None, numbers: int = 0) -> None:
        self._reading = payload is not None
        if payload is None:
            self._bytes = np.zeros(_MOST_BYTES * numbers + 2, np.uint8)
        else:
            self._bytes = np.frombuffer(payload, np.uint8).copy()
        start = int.from_bytes((payload or b"")[:4].ljust(4, b"\0"), "big")
        if start == 0xFFFFFFFF:
            raise PayloadError("the payload's range-coded stream is malformed")
        self._coder = np.array([0, 0xFFFFFFFF, 0, start, self._reading], np.int64)
        self._seen = np.zeros((3, 64, 2), np.int64)

    def could_hold(self, levels: int) -> bool:
        """Whether so many levels fit in the payload: to be asked before room is made for them."""
        return levels <= min(MOST_LEVELS, _LEVELS_A_BYTE * len(self._bytes))

    def sizes(self, sizes: np.ndarray) -> None:
        """The number of rows in each group."""
        _code_sizes(self._coder, self._bytes, self._seen, sizes)

    def counts(self, counts: np.ndarray) -> None:
        """Numbers from 1, which are cheaper if all are powers of two."""
        _code_counts(self._coder, self._bytes, self._seen, counts)

    def levels(self, levels: np.ndarray, sizes: np.ndarray, octaves: int, last: int = 0) -> None:
        """Rows of int32, group after group.

        Their spread is expected to be 2**(octaves / 4096), and 2**last times that in the last
        coordinate.
        """
        known = np.zeros((levels.shape[1], 5), np.int64)
        known[-1:, _WIDTH] = last * _ONE
        seen = np.zeros((levels.shape[1], 2 * _COUNTED, 2), np.uint8)
        _code_levels(self._coder, self._bytes, levels, sizes, octaves, known, seen, STARTS)

    def finish(self) -> bytes:
        """The payload. No payload starts with another, and a reader accepts no other bytes."""
        low, width, position, offset, _ = self._coder.tolist()
        tail = 1 if -low % (1 << 24) + (1 << 24) <= width else 2
        gap = -low % (1 << 32 - 8 * tail)
        if self._reading:
            if position + tail != len(self._bytes) or offset != gap:
                raise PayloadError("the payload's range-coded stream is cut short or malformed")
            return self._bytes.tobytes()
        number = (int.from_bytes(self._bytes[:position].tobytes(), "big") << 32) + low + gap
        return number.to_bytes(position + 4, "big")[: position + tail]


@inlined_kernel
def _code_bit(coder: np.ndarray, data: np.ndarray, bit: bool, chance: int) -> bool:
    """Writes or reads one decision. `chance` is that of a one, which takes the lower part."""
    split = coder[_RANGE] * min(max(chance, _LEAST), _CERTAIN - _LEAST) >> 16
    if coder[_DECODING]:
        bit = coder[_OFFSET] < split
    skipped = 0 if bit else split
    coder[_RANGE] = split if bit else coder[_RANGE] - split
    coder[_LOW] += skipped
    coder[_OFFSET] -= skipped
    if coder[_LOW] >> 32 and not coder[_DECODING]:
        carried = coder[_POSITION] - 1
        while data[carried] == 255:
            data[carried] = 0
            carried -= 1
        data[carried] += 1
    coder[_LOW] &= 0xFFFFFFFF
    while coder[_RANGE] < 1 << 24:
        position = coder[_POSITION]
        if coder[_DECODING]:
            ahead = data[position + 4] if position + 4 < len(data) else 0
            coder[_OFFSET] = coder[_OFFSET] << 8 | ahead
        else:
            data[position] = coder[_LOW] >> 24
        coder[_LOW] = coder[_LOW] << 8 & 0xFFFFFFFF
        coder[_RANGE] <<= 8
        coder[_POSITION] += 1
    return bit


@bare_kernel
def _code_counted(coder: np.ndarray, data: np.ndarray, seen: np.ndarray, bit: bool) -> int:
    """A decision under the Krichevsky–Trofimov estimate."""
    chance = (2 * seen[1] + 1) * _CERTAIN // (2 * (seen[0] + seen[1]) + 2)
    coded = np.int64(_code_bit(coder, data, bit, chance))
    seen[coded] += 1
    return int(coded)


@bare_kernel
def _code_number(
    coder: np.ndarray, data: np.ndarray, seen: np.ndarray, number: int, is_power: bool
) -> int:
    """Elias's gamma code of a number from 1. Its length and its second bit are learned."""
    length = 0
    while length < 30 and _code_counted(coder, data, seen[length], number >> length + 1 != 0):
        length += 1
    if is_power:
        return 1 << length
    coded = 1
    for place in range(length - 1, -1, -1):
        bit = number >> place & 1 != 0
        if coded == 1:
            coded = 2 + _code_counted(coder, data, seen[32 + length], bit)
        else:
            coded = 2 * coded + _code_bit(coder, data, bit, _CERTAIN // 2)
    return coded


@bare_kernel
def _code_sizes(coder: np.ndarray, data: np.ndarray, seen: np.ndarray, sizes: np.ndarray) -> None:
    for i in range(len(sizes)):
        if i and _code_counted(coder, data, seen[_FLAGS, _SAME], sizes[i] == sizes[i - 1]):
            sizes[i] = sizes[i - 1]
        else:
            sizes[i] = _code_number(coder, data, seen[_SIZES], sizes[i] + 1, i < 0) - 1


@bare_kernel
def _code_counts(coder: np.ndarray, data: np.ndarray, seen: np.ndarray, counts: np.ndarray) -> None:
    others = 0
    for count in counts:
        others |= count & count - 1
    are_powers = _code_counted(coder, data, seen[_FLAGS, _POWERS], others == 0) != 0
    for i in range(len(counts)):
        if coder[_POSITION] > len(data):
            return
        counts[i] = _code_number(coder, data, seen[_COUNTS], counts[i], are_powers)


@inlined_kernel
def _clamp(value: int, low: int, high: int) -> int:
    return min(max(value, low), high)


@inlined_kernel
def _nudge(own: np.ndarray, what: int, change: int, limit: int) -> None:
    own[what] = _clamp(own[what] + change, -limit, limit)


@inlined_kernel
def _exp2(octaves: int) -> int:
    """4096 × 2**(octaves / 4096), by a parabola within each octave. `octaves` is not negative."""
    part = octaves & _ONE - 1
    return _ONE + (part * (2689 + (1407 * part >> 12)) >> 12) << (octaves >> 12)


@inlined_kernel
def _mass_from(threshold: int, centre: int, sharpness: int) -> int:
    """The mass of the levels from `threshold` up, under a logistic with longer tails."""
    distance = threshold * _ONE - _ONE // 2 - centre
    octaves = abs(distance) * sharpness >> 22
    octaves = min(octaves, (octaves + 5 * _ONE) >> 1, (octaves + 64 * _ONE) >> 3, 30 * _ONE)
    beyond = _MASS * _ONE // (_ONE + _exp2(octaves))
    return beyond if distance > 0 else _MASS - beyond


@inlined_kernel
def _code_level(
    coder: np.ndarray,
    data: np.ndarray,
    level: int,
    centre: int,
    width: int,
    seen: np.ndarray,
    trust: int,
) -> tuple[int, int]:
    """Asks "at least this?" of 0, then of the magnitude: 1, 2, 4, ..., and then by bisection.

    Returns the level, and how much better than the logistic the counts foretold it.
    """
    sign, low, high, threshold, gain = 1, -1, LIMIT, 0, 0
    mass_low, mass_high, sharpness = _MASS, 0, (1 << 35) // width
    while high - low > 1:
        mass = _mass_from(threshold, sign * centre, sharpness)
        smooth = (mass - mass_high + 1) * _CERTAIN // (mass_low - mass_high + 2)
        counted, slot = smooth, _COUNTED + sign * threshold
        if threshold < _COUNTED:
            no, yes = np.int64(seen[slot, 0]), np.int64(seen[slot, 1])
            counted = (16 * yes * _CERTAIN + smooth) // (16 * (no + yes) + 1)
        chance = smooth + ((counted - smooth) * trust >> 12)
        bit = _code_bit(coder, data, sign * level >= threshold, chance)
        if threshold < _COUNTED:
            lead = counted - smooth if bit else smooth - counted
            gain += lead * _ONE // ((chance if bit else _CERTAIN - chance) + 64)
            if seen[slot, np.int64(bit)] == 255:
                seen[slot, 0] >>= 1
                seen[slot, 1] >>= 1
            seen[slot, np.int64(bit)] += 1
        if bit:
            low, mass_low = threshold, mass
        elif threshold:
            high, mass_high = threshold, mass
        else:
            sign, low, mass_low = -1, 1, _MASS - mass
        threshold = max(2 * low, 1) if 2 * low < high else (low + high) >> 1
    return sign * low, gain


@bare_kernel
def _code_levels(
    coder: np.ndarray,
    data: np.ndarray,
    levels: np.ndarray,
    sizes: np.ndarray,
    octaves: int,
    known: np.ndarray,
    seen: np.ndarray,
    starts: tuple[int, int, int, int],
) -> None:
    likeness, slope, follow, trust = starts
    row, done = 0, 0
    for size in sizes:
        recent = 0  # in octaves, how much wider than foretold the last few levels were
        for member in range(size):
            if coder[_POSITION] > len(data):
                return
            before = 0  # how far the last coordinate lay from its group's mean, in widths
            age, group_age = min(row, 255), min(member, 255)
            for j in range(levels.shape[1]):
                own = known[j]
                if member == 0:
                    own[_MEAN], own[_GROUP_WIDTH] = 0, 0
                log_width = octaves + own[_WIDTH] + own[_GROUP_WIDTH] + (recent * follow >> 12)
                width = _exp2(_clamp(log_width + 4 * _ONE, 0, 25 * _ONE)) >> 5
                mean = own[_MEAN] * 8 * group_age // (8 * group_age + 3)
                plain = mean * likeness >> 12
                centre = plain + ((before * width >> 12) * (slope + own[_SLOPE]) >> 12)
                centre = _clamp(centre, -LIMIT * _ONE, LIMIT * _ONE)
                weight = _clamp(trust + own[_TRUST], 0, 3840)
                level = np.int64(levels[row, j])
                level, gain = _code_level(coder, data, level, centre, width, seen[j], weight)
                levels[row, j] = level

                # Each weight takes a step down the gradient of the code's length.
                miss = _clamp((level * _ONE - centre) * _ONE // width, -16 * _ONE, 16 * _ONE)
                surprise = abs(miss) - 3456
                pace = 48 * _ONE // (min(done, 4096) + 48)
                hint = _clamp(mean * _ONE // width, -3072, 3072)
                likeness = _clamp(likeness + (3 * miss * hint * pace >> 28), 0, 2 * _ONE)
                slope = _clamp(slope + (miss * before * pace >> 28), -_ONE, _ONE)
                follow = _clamp(follow + (surprise * recent * pace >> 28), 0, 2 * _ONE)
                trust = _clamp(trust + (gain * pace >> 15), 0, _ONE)
                _nudge(own, _WIDTH, 3 * surprise // (2 * age + 28), 20 * _ONE)
                _nudge(own, _GROUP_WIDTH, 5 * surprise // (4 * group_age + 25), 20 * _ONE)
                _nudge(own, _SLOPE, 3 * miss * before // (age + 20) >> 16, _ONE)
                _nudge(own, _TRUST, 3 * gain >> 7, _ONE)
                own[_MEAN] += (level * _ONE - own[_MEAN]) // (group_age + 1)
                before = _clamp((level * _ONE - plain) * _ONE // width, -10240, 10240)
                recent = (114 * recent + 13 * surprise) >> 7
                done += 1
            row += 1
