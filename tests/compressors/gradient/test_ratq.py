import math

import numpy as np
import pytest
import torch

from compressors import Facts, OptionError, create
from compressors.coding.rotation import chunk_norms, rotate, unrotate
from compressors.gradient.ratq import GainQuantizer
from tests.compressors.gradient.measures import (
    bias_ratio,
    gaussian,
    round_trip,
    rounding_noise,
    vnmse,
)

TETRATIONS = np.array([1, math.e, math.exp(math.e), math.exp(math.exp(math.e))])


def plain_quantize(rotated, block, noise):
    ranges = np.sqrt(3 * TETRATIONS + 2 * math.log(block))
    index = np.searchsorted(ranges[:-1], np.abs(rotated).reshape(-1, block).max(1))
    limit = ranges[index].repeat(block)
    position = rotated / limit * 3
    points = (np.floor(position) + (noise < position % 1)) * limit / 3
    return np.where(np.abs(rotated) > limit, 0, points).astype(np.float32)


@pytest.mark.parametrize("bound", [None, 8.0, 0.01])  # the bounds reach every range, and overflow
@pytest.mark.parametrize(("block", "budget"), [(2, None), (1, 10**6)])
def test_the_kernels_equal_plain_numpy(bound, block, budget):
    x = gaussian(1024)
    norms = chunk_norms(x.numpy()) if bound is None else np.array([bound])
    points = plain_quantize(rotate(x.numpy(), norms, 3), block, rounding_noise(3, 1024))
    decoded = round_trip(create("ratq", bound=bound, budget=budget), x, 3)
    np.testing.assert_allclose(decoded, unrotate(points, norms, 1024, 3), atol=1e-5)


@pytest.mark.parametrize("size", [16, 2**23])
def test_the_papers_formulas_give_the_built_in_constants_for_every_chunk(size):
    log_ranges = math.ceil(math.log2(1 + np.searchsorted(TETRATIONS, size / 3)))
    assert log_ranges == 2
    for block in (1, log_ranges):
        assert math.ceil(math.log2(2 + math.sqrt(9 + 3 * math.log(block)))) == 3


@pytest.mark.parametrize("size", [16, 1024, 2**17])
def test_cost_is_four_bits_a_coordinate_and_the_norm_unless_bounded(size):
    x = gaussian(size)
    assert len(create("ratq").encode(x, 0)) == size // 2 + 4
    assert len(create("ratq", bound=1000).encode(x, 0)) == size // 2


def test_errors_are_the_known_ones():
    ratq = create("ratq")
    assert vnmse(ratq, torch.eye(1, 2**18)[0]) == pytest.approx(0.11962, abs=3e-4)
    assert vnmse(ratq, gaussian(300_001)) == pytest.approx(0.091, abs=1e-3)
    for x in (torch.ones(1000), gaussian(1000) ** 5, torch.arange(17.0)):
        assert vnmse(ratq, x, 20) <= 0.308


@pytest.mark.parametrize("share", [1, 0.25])
def test_subsampling_meets_its_budget_with_the_known_error(share):
    x, budget = gaussian(2**17), int(5 * share * 2**17)
    ratq = create("ratq", budget=budget + 4)
    assert len(ratq.encode(x, 0)) == 4 + budget // 8
    assert vnmse(ratq, x, 4) == pytest.approx(1.0655 / share - 1, rel=0.015)


def test_adaptive_gain_is_unbiased_above_its_bound_and_costs_under_a_byte():
    ratq = create("ratq", adaptive=True, bound=5, facts=Facts(1024, 1, 1024))
    x = gaussian(1024)  # its norm is about 32
    assert len(ratq.encode(x, 0)) == 1 + 512
    assert bias_ratio(ratq, x) < 1.5
    assert not round_trip(ratq, 2 * x).any()  # the top range ends at 5·2**3.5


@pytest.mark.parametrize(("rounds", "ranges", "points"), [(1, 1, 3), (1024, 8, 3), (2**16, 16, 7)])
def test_gain_ranges_and_points_follow_the_rounds(rounds, ranges, points):
    gain = GainQuantizer(2.0, rounds)
    np.testing.assert_allclose(gain.ranges**2, 4 * 2.0 ** np.arange(ranges))
    assert gain.points == points


def test_adaptive_needs_a_bound_and_the_rounds():
    with pytest.raises(OptionError, match="bound"):
        create("ratq", adaptive=True)
    with pytest.raises(OptionError, match="rounds"):
        create("ratq", adaptive=True, bound=1).encode(gaussian(16), 0)
