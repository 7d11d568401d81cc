"""Gradients that are taken without autograd."""

import numpy as np
import pytest
import torch
from torch import nn

from harness.training.job import CPU
from harness.training.perceptron import Perceptron
from tests.support import jobs_of, small


@pytest.fixture(params=["digits", "regression"])
def workload(request, tmp_path):
    if request.param == "digits":
        return {}
    x = np.random.default_rng(0).normal(size=(300, 3))
    rows = np.c_[x, 5 + x @ [1, 2, 3]]
    np.savetxt(tmp_path / "rows.csv", rows, delimiter=",", header="a,b,c,y", comments="")
    return {"name": "file", "path": tmp_path / "rows.csv", "label": "y", "task": "regression"}


@pytest.mark.parametrize("hidden", [[], [1], [64], [33, 7]])
def test_they_are_autograds_to_the_bit(workload, hidden, monkeypatch):
    (job,) = jobs_of(small("sgd", workload={**workload, "model": "mlp", "hidden": hidden}))
    quick, plain = job.create_learner(CPU), job.create_learner(CPU)
    quick.skip_autograd()
    monkeypatch.setattr(quick, "_by_autograd", None)
    for size, weights in ((1, None), (2, None), (32, None), (101, torch.arange(1.0, 102))):
        stored, labels = job.data.open("train", np.arange(size)).take(np.arange(size))
        got, wanted = (
            each.gradient(each.normalize(stored), labels, 0, weights) for each in (quick, plain)
        )
        assert torch.equal(got[0], wanted[0])
        assert got[1] == wanted[1]
        quick.weights.copy_(plain.weights.sub_(wanted[0], alpha=0.1))


@pytest.mark.parametrize(
    "change",
    [
        lambda model: model.insert(3, nn.Dropout()),
        lambda model: model.insert(3, model[2]),
        lambda model: model[1].bias.requires_grad_(False),
        lambda model: model[1].register_forward_hook(lambda *_: None),
        lambda model: model.__setitem__(2, nn.Tanh()),
        lambda model: model.__setitem__(3, nn.Linear(16, 11)),
    ],
)
def test_any_other_model_is_left_to_autograd(change):
    (job,) = jobs_of(small("sgd"))
    model = job.create_learner(CPU).model
    assert Perceptron.of(model, job.description)
    change(model)
    assert Perceptron.of(model, job.description) is None
