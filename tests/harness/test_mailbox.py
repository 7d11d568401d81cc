import os
from contextlib import closing

import numpy as np
import pytest

from harness.executors.mailbox import Mailbox

pytestmark = pytest.mark.skipif(not hasattr(os, "memfd_create"), reason="needs Linux")


@pytest.fixture
def ends():
    ours, theirs = Mailbox.pair()
    with closing(theirs):
        opened = Mailbox.open(theirs.address)
    with closing(ours), closing(opened):
        yield ours, opened


def test_values_of_any_size_pass_both_ways_and_outlast_the_next(ends):
    sent, taken = [], []
    for turn, size in enumerate([3, 10_000, 500_000, 0, 600_000, 7]):
        matrix = np.random.default_rng(turn).random((size, 2))
        sent.append([matrix, matrix.T, matrix[::2], matrix.tobytes()])
        ends[turn % 2].put(sent[-1])
        taken.append(ends[1 - turn % 2].take())
    np.testing.assert_equal(taken, sent)


@pytest.mark.parametrize("closed", [0, 1])
def test_nobody_waits_for_an_end_that_has_closed(ends, closed):
    ends[closed].close()
    with pytest.raises(EOFError):
        ends[1 - closed].take()
    with pytest.raises(EOFError):
        ends[1 - closed].put("anyone there?")
