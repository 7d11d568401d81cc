"""What may and what may not be kept from one call to the next."""

import numpy as np
import pytest
import torch

import compressors
from compressors import OptionError
from compressors.conformance import require_stateless

X = torch.linspace(-1, 2, 64) ** 3


class Half(compressors.GradientCompressor):
    def encode(self, x, seed):
        return x.half().numpy().tobytes()

    def decode(self, payload, shape, seed):
        return torch.tensor(np.frombuffer(payload, np.float16).astype("f")).reshape(shape)


class Delta(Half):
    sent = got = 0

    def encode(self, x, seed):
        step = (x - self.sent).half()
        self.sent = self.sent + step.float()
        return step.numpy().tobytes()

    def decode(self, payload, shape, seed):
        self.got = self.got + super().decode(payload, shape, seed)
        return self.got


class FeedbackOnTheClass(Half):
    left = 0

    def encode(self, x, seed):
        x = x + FeedbackOnTheClass.left
        FeedbackOnTheClass.left = x - x.half()
        return super().encode(x, seed)


class SmoothsWhatItDecodes(Half):
    last = 0

    def decode(self, payload, shape, seed):
        self.last = 0.1 * self.last + super().decode(payload, shape, seed)
        return self.last


class OwnGenerator(Half):
    def __init__(self):
        self.generator = torch.Generator().manual_seed(0)

    def encode(self, x, seed):
        return super().encode(x + torch.rand(x.shape, generator=self.generator), seed)


class Caches(Half):
    def __init__(self):
        self.signs, self.calls = {}, 0

    def encode(self, x, seed):
        self.calls += 1
        return super().encode(x * self.signs.setdefault(len(x), torch.ones(len(x))), seed)


class GlobalGenerator(Half):
    def encode(self, x, seed):
        return super().encode(x + torch.rand(x.shape), seed)


class SystemRandomness(Half):
    def encode(self, x, seed):
        return super().encode(x + torch.tensor(np.random.default_rng().random(len(x))), seed)


class Raises(Half):
    def encode(self, x, seed):
        raise KeyError("for the trial to tell")


class KeepsItsState(compressors.StatefulCompressor):
    def encode(self, x, seed, state):
        state["count"] = state.get("count", np.array(0)) + 1
        return Half().encode(x * float(state["count"]), seed)

    def decode(self, payload, shape, seed, state):
        return Half().decode(payload, shape, seed)


class IgnoresItsState(KeepsItsState):
    def __init__(self):
        self.state = {}

    def encode(self, x, seed, state):
        return super().encode(x, seed, self.state)


@pytest.mark.parametrize(
    "cls", [Delta, FeedbackOnTheClass, SmoothsWhatItDecodes, OwnGenerator, IgnoresItsState]
)
def test_output_that_depends_on_earlier_calls_is_refused(cls):
    with pytest.raises(OptionError, match="StatefulCompressor"):
        require_stateless(cls, X)


@pytest.mark.parametrize(
    "cls", [Half, Caches, GlobalGenerator, SystemRandomness, Raises, KeepsItsState]
)
def test_all_else_may_run_and_torchs_generator_is_left_as_it_was(cls):
    before = torch.get_rng_state()
    require_stateless(cls, X)
    assert torch.equal(before, torch.get_rng_state())
