"""Users' models and compressors that several tests share."""

import types

import numpy as np
import torch
from torch import nn

import compressors
import workloads
from tests.support import small

DEPTH, SIZES, UNSET = 1, types.SimpleNamespace(width=4), object()


def _is_unset(value=UNSET):
    return value is UNSET


def sized(description):
    assert _is_unset()
    return nn.Sequential(
        nn.Flatten(), nn.Linear(64, SIZES.width * DEPTH), nn.Linear(SIZES.width * DEPTH, 10)
    )


def mine(make, *methods, **more):
    """A small suite with that model, on digits."""
    workloads.register_model("mine")(lambda description: make())
    return small(*methods, workload={"model": "mine"}, **more)


class Centred(nn.Module):
    """Keeps a mean of its own, in a new tensor each time, and uses it in training too."""

    def __init__(self):
        super().__init__()
        self.register_buffer("mean", torch.full([64], 3.0))
        self.register_buffer("calls", torch.tensor(0))

    def forward(self, x):
        if self.training:
            self.mean, self.calls = 0.8 * self.mean + 0.2 * x.mean(0).detach(), self.calls + 1
        return x - self.mean


def register_delta():
    @compressors.register("delta")
    class Delta(compressors.StatefulCompressor):
        def encode(self, x, seed, state):
            step = (x.numpy() - state.get("momentum", 0)).astype("<f2")
            state["momentum"] = state.get("momentum", 0) + step.astype("f")
            return step.tobytes()

        def decode(self, payload, shape, seed, state):
            state["sum"] = state.get("sum", 0) + np.frombuffer(payload, "<f2").astype("f")
            return torch.from_numpy(state["sum"])
