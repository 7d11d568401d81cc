import math

import numpy as np
import pytest
import torch

import compressors
from compressors.conformance import round_trip
from compressors.data.level_coders import unary_decode, unary_encode

DATAQ = compressors.create("dataq_gradient")


def gaussian(size):
    return torch.randn(size, generator=torch.Generator().manual_seed(0))


def remark_3_bits(h):
    return math.log2(2 * h) + 2 * h * math.log2(3 * math.e)


def test_the_guarantee_is_within_remark_3():
    # The paper takes the norm as known. From 21 coordinates on, there is room for it as well.
    for h in [*range(2, 3000), 553_626, 25_557_032]:
        assert 8 * (DATAQ.max_bytes(h) - (4 if h < 21 else 0)) <= remark_3_bits(h)


@pytest.mark.parametrize("h", [1, 2, 3, 10, 37, 100, 1025, 5003])
def test_every_message_keeps_the_guarantee_and_remark_3s_error(h):
    signs = gaussian(h).sign()
    for x in (gaussian(h), signs, gaussian(h) ** 5, signs * torch.arange(1, h + 1)):
        for seed in range(10):
            payload, decoded = round_trip(DATAQ, x, seed)
            assert len(payload) <= DATAQ.max_bytes(h)
            assert (decoded - x).norm() <= x.norm()  # the paper says 2B


def test_the_unluckiest_rounding_keeps_the_guarantee():
    h = 99**2 + 1  # equal magnitudes then lie just above level 1, and all could round to 2
    levels = np.full(h, -2, np.int16)
    payload = unary_encode(levels)
    assert 4 + len(payload) <= DATAQ.max_bytes(h)
    assert np.array_equal(unary_decode(payload, h, 100), levels)


def test_a_full_size_gaussian_gradient_costs_its_entropy():
    x = gaussian(553_626)
    payload, decoded = round_trip(DATAQ, x, seed=0)
    steps = decoded * 745 / x.double().norm()  # ⌈√h⌉
    assert torch.allclose(steps, steps.round(), atol=1e-4)
    counts = steps.round().unique(return_counts=True)[1]
    assert 8 * len(payload) <= 1.005 * (counts * (len(x) / counts).log2()).sum()
    assert ((decoded - x).norm() / x.norm()) ** 2 == pytest.approx(0.166, abs=0.002)


def test_layers_of_different_sizes_cost_less_than_their_histogram():
    x = gaussian(60_000) * torch.tensor([1, 0.01, 8, 0.3]).repeat_interleave(15_000)
    payload, decoded = round_trip(DATAQ, x, seed=0)
    counts = decoded.unique(return_counts=True)[1]
    assert 8 * len(payload) < 0.85 * (counts * (len(x) / counts).log2()).sum()
