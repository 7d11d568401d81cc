"""`raw` and `lossless` on clips of signed integers."""

import hashlib

import numpy as np
import pytest
import torch

import compressors
from compressors.conformance import round_trip
from tests.compressors.fixed import fixed_integers

both = pytest.mark.parametrize("name", ["raw", "lossless"])


def clips(dtype=np.int16):
    """A ringing tone in noise, with 400, 250 and 0 readings in each of two channels."""
    tone = np.tile([0, 3, 5, 5, 3, 0, -3, -5, -5, -3], 40) * 2000
    inside = np.arange(400) < np.array([400, 250, 0])[:, None, None]
    return torch.from_numpy(((tone + fixed_integers((3, 2, 400)) // 64) * inside).astype(dtype))


@both
@pytest.mark.parametrize("dtype", [np.int8, np.int16, np.int32])
def test_clips_come_back_exactly_in_their_own_type(name, dtype):
    limits, rng = np.iinfo(dtype), np.random.default_rng(0)
    extremes = rng.choice([limits.min, limits.max, 0, -1], (2, 1, 300)).astype(dtype)
    # Some of these lengths would make a payload as long as one of pixels or of floats.
    short = [(np.arange(9) < end).astype(dtype)[None] * limits.max for end in range(10)]
    for x in [
        clips(dtype),
        clips(dtype) // 8 * 8,
        *map(torch.from_numpy, [extremes, extremes[:, 0, 0], *short]),
    ]:
        _, decoded = round_trip(compressors.create(name), x, seed=0)
        assert decoded.dtype == x.dtype and torch.equal(decoded, x)


def test_raw_counts_the_readings_and_lossless_far_less():
    raw, lossless = compressors.create("raw"), compressors.create("lossless")
    assert len(raw.encode(clips(), 0)) == 5 + 2 * 1300 + 1
    assert len(raw.encode(clips(np.int32), 0)) == 5 + 3 * 1300 + 1
    payload = lossless.encode(clips(), 0)
    assert len(payload) < 1300
    assert len(lossless.encode(clips(np.int32) * 64, 0)) == len(payload)
    assert hashlib.sha256(payload).hexdigest()[:16] == "20ec2beeb2ccc791"


@both
def test_a_cut_or_longer_payload_of_clips_is_refused(name):
    compressor, x = compressors.create(name), clips()
    payload = compressor.encode(x, 0)
    for broken in [payload + payload[-1:], payload[:-1], payload[:4], payload[:9] + payload[-1:]]:
        with pytest.raises(compressors.PayloadError):
            compressor.decode(broken, x.shape, 0)
