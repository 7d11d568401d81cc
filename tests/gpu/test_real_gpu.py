"""What only a real GPU can show. `make test-gpu` runs it, and it downloads nothing."""

import pytest
import torch

import daqubench
from harness.training.rounds import Training
from tests.support import CONVNET, assert_same_tables, small

pytestmark = [
    pytest.mark.gpu,
    pytest.mark.skipif(not torch.cuda.is_available(), reason="NOTHING WAS TESTED: there is no GPU"),
]

DEVICE = "cuda"
FROZEN = {"name": "digits", "samples": 384, "nodes": 6, "model": "mlp", "freeze": "backbone"}
FAMILIES = {
    "gradients": "sgd",
    "quantized gradients": {"name": "qsgd", "downlink": {"name": "eden", "bits": 4}},
    "sparse gradients": {"name": "qtopk", "fraction": 0.1},
    "low-rank gradients": "powersgd",
    "local epochs": {"name": "fedavg", "train": {"epochs": 16, "lr": 0.1}},
    "samples": "daqusgd",
    "selected samples": {"name": "daqusgd", "select": "loss", "replay": True},
    "features": {"name": "features", "workload": FROZEN},
    "one message": {"name": "subsample", "per_node": 64},
    "a model a node": {"name": "local_model", "workload": {"model": "linear"}},
}


def suite_of(*methods, precision="fp32", **resources):
    return small(
        *methods,
        workload=CONVNET | {"samples": 384, "flip": False, "width": 0.5},
        train={"epochs": 8, "batch_size": 32, "precision": precision},
        resources={"agent_gpus": 1} | resources,
    )


def run(suite, folder, executor="local"):
    tables = daqubench.run(suite, folder, executor=executor, quiet=True)
    assert set(tables.trials.status) == {"done"}, tables.trials.error.tolist()
    return tables


@pytest.fixture(scope="module", params=FAMILIES)
def method(request):
    return FAMILIES[request.param]


@pytest.fixture(scope="module")
def on_processor(method, tmp_path_factory):
    return run(suite_of(method, agent_gpus=0), tmp_path_factory.mktemp("cpu")).trials.iloc[0]


@pytest.fixture(scope="module", params=["fp32", "bf16"])
def on_gpu(method, request, tmp_path_factory):
    suite = suite_of(method, precision=request.param)
    return suite, run(suite, tmp_path_factory.mktemp("gpu"))


def test_it_learns_about_as_well_as_on_the_processor(on_gpu, on_processor):
    trial = on_gpu[1].trials.iloc[0]
    assert trial.device == DEVICE
    assert on_processor.test_accuracy > 0.3
    assert trial.test_accuracy == pytest.approx(on_processor.test_accuracy, abs=0.1)


def test_the_tables_name_the_gpu_and_its_settings(tmp_path):
    trial = run(suite_of("sgd"), tmp_path).trials.iloc[0]
    assert trial.gpu == torch.cuda.get_device_name(0)
    assert (trial.node_device, trial.tf32, trial.deterministic) == (DEVICE, False, True)


def test_a_second_run_gives_equal_tables(on_gpu, tmp_path, monkeypatch):
    monkeypatch.setenv("DAQUBENCH_CACHE_GB", "0")  # so that features too are computed again
    assert_same_tables(run(on_gpu[0], tmp_path), on_gpu[1])


def test_a_resumed_run_equals_an_unbroken_one(on_gpu, tmp_path, monkeypatch):
    suite, learn = on_gpu[0], Training.learn

    def learn_three_rounds(training, round_):
        if training.round == 3:
            raise KeyboardInterrupt
        learn(training, round_)

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(Training, "learn", learn_three_rounds)
        run(suite | {"resources": suite["resources"] | {"checkpoint_seconds": 0}}, tmp_path)
    assert list(tmp_path.glob("checkpoints/*/*.npz"))
    assert_same_tables(run(suite, tmp_path), on_gpu[1])


def test_an_agent_in_a_ray_actor_holds_the_gpu_and_gives_the_same_tables(tmp_path):
    pytest.importorskip("ray", reason="Ray is not installed, so no actor was tested")
    suite = suite_of("daqusgd", "qsgd")
    in_actor = run(suite, tmp_path / "ray", executor="ray")
    assert set(in_actor.trials.device) == {DEVICE}
    assert_same_tables(in_actor, run(suite, tmp_path / "local"))
