"""`rounded`, and the stream that holds rows, labels and counts together."""

import hashlib
import math
from types import SimpleNamespace

import numpy as np
import pytest
import torch

from compressors import DomainError, PayloadError
from compressors.coding import entropy_encode, short
from compressors.data.rounded import Rounded, coarse_counts
from compressors.methods.base import Rows
from compressors.methods.packets import RowCode
from tests.compressors.fixed import fixed_integers

CODEC = Rounded(step=0.5)


def row_code(shape, classes, counted):
    data = SimpleNamespace(sample_shape=shape, classes=classes, label_mean=0.0, label_std=1.0)
    return RowCode(CODEC, data, counted)


def encoded(x, labels, counts, classes):
    return row_code(x.shape[1:], classes, counts is not None).stream(Rows(x, labels, counts))


def decoded(payload, shape, classes, counted):
    return row_code(shape, classes, counted).rows(payload)


def centres(seed=0, classes=5, each=6, shape=(6, 3)):
    rng = np.random.default_rng(seed)
    labels = rng.permutation(np.repeat(np.arange(classes), each))
    x = rng.normal(size=(classes, *shape))[labels] + 0.4 * rng.normal(size=(len(labels), *shape))
    return x.astype(np.float32), labels, rng.integers(1, 40, len(labels))


def test_rows_come_back_rounded_and_sorted_with_their_labels_and_counts():
    x, labels, counts = centres()
    labels, counts[0], x[0, 0, 0] = 2 * labels + 1, 2**31 - 1, 0.5 * (1 - short.LIMIT)
    order = np.argsort(labels, kind="stable")
    for sent in (counts, coarse_counts(counts // 2 + 1), None):
        payload = encoded(x, labels, sent, 12)
        rows, classes, got = decoded(payload, (6, 3), 12, sent is not None)
        assert (rows == np.rint(2 * x[order]) / 2).all() and (classes == labels[order]).all()
        assert got is None if sent is None else (got == sent[order]).all()


def test_a_regression_label_has_a_finer_step():
    x, _, _ = centres()
    y = x[:, 0, 0] * 0.7
    payload = encoded(x, y, None, None)
    rows, labels, _ = decoded(payload, (6, 3), None, False)
    assert (rows == np.rint(2 * x) / 2).all() and (labels == np.rint(8 * y) / 8).all()


@pytest.mark.parametrize("classes", [3, None])
def test_no_rows_are_no_bytes(classes):
    assert encoded(np.zeros((0, 4)), np.zeros(0), np.zeros(0), classes) == b""
    rows, labels, counts = decoded(b"", (4,), classes, True)
    assert (rows.shape, labels.shape, counts.shape) == ((0, 4), (0,), (0,))


@pytest.mark.parametrize("value", [math.nan, 1e6])
def test_what_cannot_be_coded_is_refused(value):
    with pytest.raises(DomainError):
        encoded(np.array([[value]]), np.array([0]), np.array([1]), 5)
    with pytest.raises(DomainError):
        encoded(np.zeros((1, 1)), np.array([value]), None, None)


def test_a_message_ends_within_two_bytes_of_its_ideal_length():
    rng = np.random.default_rng(0)
    for size in range(1, 120):
        chances = rng.integers(8, 65528, size)
        bits = rng.integers(0, 65536, size) < chances
        stream = short.Stream(numbers=10)
        for bit, chance in zip(bits.tolist(), chances.tolist(), strict=True):
            short._code_bit.py_func(stream._coder, stream._bytes, bit, chance)
        ideal = -np.log2(np.where(bits, chances, 65536 - chances) / 65536).sum() / 8
        assert ideal <= len(stream.finish()) < ideal + 1.26


def test_short_messages_gain_from_their_groups_and_beat_a_table():
    x, labels, _ = centres()
    grouped = len(encoded(x, labels, None, 5))
    assert grouped < 0.9 * len(CODEC.encode(torch.from_numpy(x), 0))
    assert grouped < 0.8 * len(entropy_encode(np.rint(2 * x).astype(np.int32).ravel()))


def test_a_long_batch_costs_little_more_than_its_columns_entropies():
    rng = np.random.default_rng(0)
    smooth = rng.normal(size=(2000, 6)) * np.geomspace(0.1, 20, 6) + rng.normal(size=6)
    x = np.column_stack([smooth, 3.0 * (rng.random((2000, 4)) < 0.2), np.full(2000, 2.0)])
    tallies = [np.unique(column, return_counts=True)[1] for column in np.rint(2 * x).T]
    entropy = sum(-(n * np.log2(n / 2000)).sum() for n in tallies) / 8
    assert len(CODEC.encode(torch.from_numpy(x), 0)) < 1.07 * entropy


def test_any_bytes_are_refused_or_decode_to_rows_that_could_have_been_sent():
    rng, (x, labels, counts) = np.random.default_rng(0), centres(each=1, shape=(2,))
    payload, accepted = encoded(x, labels, counts, 5), 0
    for broken in [payload + b"\0", *(payload[:end] for end in range(1, len(payload)))]:
        with pytest.raises(PayloadError):
            decoded(broken, (2,), 5, True)
    noise = [rng.bytes(rng.integers(1, 5)) for _ in range(3000)]
    for garbage in [*noise, *(bytes([b]) * n for b in (0, 1, 255) for n in (3, 50, 10**5))]:
        try:
            rows = decoded(garbage, (2,), 2, False)
        except PayloadError:
            continue
        accepted += 1
        again = decoded(encoded(*rows, 2), (2,), 2, False)
        assert np.array_equal(again[0], rows[0]) and np.array_equal(again[1], rows[1])
    assert accepted


def test_the_labelled_stream_is_unchanged():
    x, rows = fixed_integers((12, 7)) / 256, np.arange(12)
    payloads = [
        encoded(x, rows % 5, rows + 1, 7),
        encoded(x, x[:, 0], 1 << rows % 3, None),
    ]
    assert hashlib.sha256(b"".join(payloads)).hexdigest()[:16] == "dc6ace8e880ecd58"
