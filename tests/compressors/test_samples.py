"""How the data round calls a compressor."""

from types import SimpleNamespace

import pytest

from compressors.data.raw import Raw
from compressors.methods.base import Visit
from compressors.methods.samples import SampleCodec


class Unsure(Raw):
    def error_bound(self, payload, shape):
        return None


def test_an_error_bound_that_gives_none_is_refused_with_a_mend():
    setup = SimpleNamespace(learner=None, sample_shape=(2,))
    visit = Visit(seed=0, node=0, batch=0, size=1, epoch=0, round=0, lr=0.1)
    with pytest.raises(TypeError, match=r"Unsure\.error_bound must return a number.* Remove"):
        SampleCodec(setup, Unsure()).error_bound(visit, bytes(8), 1)
