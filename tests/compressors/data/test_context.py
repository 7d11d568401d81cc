"""The context coder's kernels against the same format in plain Python."""

import itertools
from collections import defaultdict

import numpy as np
import pytest

from compressors import PayloadError
from compressors.coding.context import MAX_MAGNITUDE, context_decode, context_encode, neighbours_of

NEAR = (2, 5, 8, 12, 17, 24, 34, 50, 80, 140, 280, 600, 1400, 4000, 12000)
ACROSS = (5, 12, 28)


class PlainEncoder:
    """With unbounded integers, so that carries take care of themselves."""

    def __init__(self):
        self.low, self.width, self.words = 0, 2**62, 0
        self.statistics = defaultdict(lambda: (2**21, 0))

    def put(self, context, bit):
        p, seen = self.statistics[context]
        split = (self.width >> 16) * (p >> 6 | 1)
        self.low, self.width = (self.low, split) if bit else (self.low + split, self.width - split)
        p += (bit * (2**22 - 1) - p) * (2**17 // (2 * seen + 3)) >> 16
        self.statistics[context] = p, min(seen + 1, 511)
        if self.width < 2**30:
            self.low, self.width, self.words = self.low << 32, self.width << 32, self.words + 1

    def finish(self):
        tail = next(n for n in itertools.count(1) if 2 ** (63 - 8 * n) <= self.width)
        return (-(-self.low // 2 ** (62 - 8 * tail))).to_bytes(4 * self.words + tail, "big")


def plain_stream(values, neighbours, weights):
    samples = [[*sample.ravel().tolist(), 0] for sample in values]
    errors = [[0] * len(sample) for sample in samples]
    plane, coder = values[0].size // len(weights), PlainEncoder()
    for at in range(values[0].size):
        lanes = []
        for sample, error in zip(samples, errors, strict=True):
            taps = zip(weights[at // plane].tolist(), neighbours.predictors[at], strict=True)
            guess = sum(weight * sample[source] for weight, source in taps)
            a, b, c, d, e, f = (error[source] for source in neighbours.witnesses[at])
            near = sum(a + b + (c + d) // 2 >= bound for bound in NEAR)
            across = sum(e + f // 2 >= bound for bound in ACROSS)
            rounded, fraction = divmod(min(abs(guess) + 32, 64 * MAX_MAGNITUDE), 64)
            difference = (-sample[at] if guess < 0 else sample[at]) - rounded
            lanes.append((difference, (near, across), (min(rounded, 2), fraction // 8)))
            error[at] = min(abs(64 * sample[at] - guess) // 4, 2**14)
        for difference, grades, kind in lanes:
            coder.put(("zero", grades, kind), difference != 0)
        for difference, grades, kind in lanes:
            if difference:
                coder.put(("side", grades, kind), difference < 0)
        for length in range(1, 16):
            for difference, grades, _ in lanes:
                if difference.bit_length() >= length:
                    coder.put(("length", length, grades), difference.bit_length() > length)
            for digit in reversed(range(length - 1)):
                for difference, _, _ in lanes:
                    if difference.bit_length() == length:
                        coder.put(("digit", length, digit), abs(difference) >> digit & 1)
    return coder.finish()


def walk(shape, size):
    values = np.random.default_rng(0).normal(size=shape).cumsum(-1) * size
    return values.clip(-MAX_MAGNITUDE, MAX_MAGNITUDE).astype(np.int16)


@pytest.mark.parametrize("size", [0, 0.7, 40, 10**6])
@pytest.mark.parametrize(
    ("shape", "geometry"),
    [
        ((37, 3, 4, 5), (3, 4, 5)),
        ((1, 4, 9, 1), (4, 9, 1)),
        ((3, 6, 25), (6, 1, 25)),
        ((70, 9), (1, 1, 9)),
        ((1,), (1, 1, 1)),
    ],
)
def test_the_kernels_write_and_read_the_plain_format(shape, geometry, size):
    values, neighbours = walk(shape, size), neighbours_of(*geometry)
    payload = context_encode(values, max_bytes=10**5)
    header = neighbours.weighted.sum()
    weights = np.zeros(neighbours.weighted.shape, np.int8)
    weights[neighbours.weighted] = np.frombuffer(payload[:header], np.int8)
    assert payload[header:] == plain_stream(values, neighbours, weights)
    assert np.array_equal(context_decode(payload, shape), values)


@pytest.mark.parametrize("geometry", list(itertools.product([1, 4], [1, 2, 5], [1, 2, 5])))
def test_every_neighbour_is_decoded_earlier_or_absent(geometry):
    neighbours = neighbours_of(*geometry)
    sources = np.hstack([neighbours.predictors, neighbours.witnesses])
    assert ((sources < np.arange(len(sources))[:, None]) | (sources == len(sources))).all()


def test_the_encoder_gives_up_exactly_past_its_limit():
    values = walk((9, 3, 6, 6), 5)
    payload = context_encode(values, max_bytes=10**5)
    assert context_encode(values, len(payload)) == payload
    assert all(context_encode(values, limit) is None for limit in (0, 50, len(payload) - 1))


def test_every_cut_is_refused():
    values = walk((9, 3, 6, 6), 1)
    payload = context_encode(values, max_bytes=10**5)
    for end in range(len(payload)):
        with pytest.raises(PayloadError):
            context_decode(payload[:end], values.shape)


def test_random_bytes_are_refused_or_decode_within_range():
    rng, shape = np.random.default_rng(0), (5, 3, 4, 4)
    for _ in range(500):
        try:
            values = context_decode(rng.bytes(rng.integers(33, 600)), shape)
        except PayloadError:
            continue
        assert values.shape == shape and np.abs(values.astype(int)).max() <= MAX_MAGNITUDE
