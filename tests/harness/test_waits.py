"""A round waits for a GPU only where bytes must leave it. The device is simulated."""

import pickle

import numpy as np
import pytest

from harness.training import process
from harness.training.fleet import Fleet, LocalHosts
from harness.training.rounds import Training
from tests.fake_device import DEVICE, FakeDevice
from tests.support import CONVNET, jobs_of, rounds_of, small

WIDE = {"hidden": [2000]}  # Beside this model, a batch is next to nothing.


@pytest.fixture
def device(monkeypatch):
    monkeypatch.setattr(process, "start_trial", lambda threads, gpu: DEVICE)
    with FakeDevice() as simulated:
        yield simulated


def training_on_device(method, workload):
    (job,) = jobs_of(small(method, workload=workload, train={"batchnorm_rounds": 1}))
    return Training(job, Fleet(job, LocalHosts(use_gpu=True), 1, 1), DEVICE)


@pytest.mark.parametrize(
    ("method", "workload", "waits", "trips"),
    [
        ("sgd", WIDE, 2, 2),  # for the update and the loss
        ({"name": "qtopk", "local_steps": 5}, WIDE, 2, 2),
        ("fedavg", WIDE, 2, 2),
        ("sgd", CONVNET | {"width": 1}, 2, 2),
        ("daqusgd", WIDE, 1, 0),  # for the loss
        ({"name": "sgd", "downlink": "eden"}, WIDE, 3, 4),  # Its codec runs on the host.
    ],
    ids=str,
)
def test_a_rounds_waits_and_the_models_trips_over_the_bus(device, method, workload, waits, trips):
    training = training_on_device(method, workload)
    rounds_of(training, 1)
    device.counts.clear()
    rounds_of(training, 1)
    moved = device.counts["bytes_to"] + device.counts["bytes_from"]
    assert device.counts["waits"] == waits
    assert moved / training.agent.learner.weights.nbytes == pytest.approx(trips, abs=0.1)


def test_weights_that_stay_on_the_device_reach_another_process_as_an_array(device):
    learner = training_on_device("sgd", {}).agent.learner
    sent = pickle.loads(pickle.dumps(learner.lend()))["weights"]
    assert type(sent) is np.ndarray
    assert np.array_equal(sent, learner.weights.cpu().numpy())
