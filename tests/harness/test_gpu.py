"""Trials on a device with CUDA's rules. No real GPU is needed, and none has run these."""

from contextlib import contextmanager
from functools import partial
from types import SimpleNamespace
from unittest.mock import Mock

import pytest
import torch
from torch import nn

import compressors
import daqubench
from harness.planning import gpus
from harness.training import process
from harness.training.fleet import LocalHosts
from tests.fake_device import CPU, DEVICE, FakeDevice
from tests.gpu import test_real_gpu as real
from tests.harness.plugins_of_users import mine
from tests.support import CONVNET, small

TWO_ROUNDS = {"rounds": 2, "batchnorm_rounds": 1}
VARIANTS = [
    {"name": "daqusgd", "select": "loss"},
    {"name": "daqusgd", "select": "unbiased"},
    {"name": "daqusgd", "correction": True, "lipschitz": 1.0},
    {"name": "daqusgd", "replay": True, "select": "loss", "refine": {"levels": 16}},
    {"name": "topk", "memory": ["shared", "ef21", "diana"], "momentum_at": "agent"},
    {"name": "qsgd", "local_steps": 2, "momentum_at": "node"},
    {"name": "qsgd", "downlink": {"name": "eden", "bits": 4}},
    {"name": "sgd", "train": {"optimizer": "adam", "clip_norm": 1.0, "micro_batch": 5}},
    {"name": "sgd", "train": {"class_weights": "balanced", "label_smoothing": 0.1}},
]


@contextmanager
def simulated():
    with pytest.MonkeyPatch.context() as patch, FakeDevice():
        patch.setattr(process, "start_trial", lambda threads, gpu: DEVICE if gpu else CPU)
        patch.setattr(gpus, "_LEAST_MACS", 0)  # or these small models would take no GPU
        yield


@pytest.fixture
def on_device(run):
    def on_device(suite):
        with simulated():
            return run(suite).trials

    return on_device


def suite_of(method):
    workload = CONVNET | {"width": 0.125}
    if method == "features":
        workload |= {"freeze": "backbone"}
    return small(method, workload=workload, train=TWO_ROUNDS, keep_models=method == "sgd")


@pytest.mark.parametrize("method", [*compressors.names(), *VARIANTS], ids=str)
def test_every_method_runs_on_the_device_and_gives_the_processors_figures(run, on_device, method):
    there, here = on_device(suite_of(method)), run(suite_of(method)).trials
    assert there.error.isna().all(), there.error.tolist()
    assert set(there.device) == {"meta"}
    assert (there.deterministic & ~there.tf32).all() and here.tf32.isna().all()
    assert there.uplink_bits.tolist() == pytest.approx(here.uplink_bits.tolist(), rel=0.01)
    assert there.train_loss.tolist() == pytest.approx(here.train_loss.tolist(), rel=1e-3)


def test_the_nodes_get_the_device_where_they_run_the_model(on_device):
    methods = "sgd", "raw", {"name": "daqusgd", "select": "loss"}
    trials = on_device(small(*methods, train=TWO_ROUNDS))
    assert trials.node_device.tolist() == ["meta", "cpu", "meta"]
    refused = on_device(small("sgd", train=TWO_ROUNDS, resources={"agent_gpus": 0}))
    assert (refused.device[0], refused.node_device[0]) == ("cpu", "cpu")


def test_the_tests_for_a_real_gpu_pass_on_the_simulated_one(tmp_path, monkeypatch):
    monkeypatch.setattr(real, "DEVICE", DEVICE.type)
    monkeypatch.setattr(torch.cuda, "device_count", lambda: 1)
    method = real.FAMILIES["features"]
    here = real.run(real.suite_of(method, agent_gpus=0), tmp_path / "cpu").trials.iloc[0]
    with simulated():
        on_gpu = real.suite_of(method), real.run(real.suite_of(method), tmp_path / "gpu")
        real.test_it_learns_about_as_well_as_on_the_processor(on_gpu, here)
        real.test_a_second_run_gives_equal_tables(on_gpu, tmp_path / "again", monkeypatch)
        real.test_a_resumed_run_equals_an_unbroken_one(on_gpu, tmp_path / "resumed", monkeypatch)


def test_the_gpus_benchmark_has_a_row_a_method_and_with_no_gpu_says_that_it_has_none(
    monkeypatch, capsys
):
    from benchmarks import gpu, turns  # late, since it registers a workload

    monkeypatch.setattr(torch.cuda, "is_available", lambda: False)
    gpu.main()
    assert capsys.readouterr().out.startswith("NOTHING WAS MEASURED")
    for name, value in {"MODEL": "convnet", "BATCH": 5, "NODES": 2, "TURNS": 2}.items():
        monkeypatch.setattr(gpu, name, value)
    monkeypatch.setattr(turns, "TURN_SECONDS", 0)
    with simulated():
        gpu.measure(DEVICE, LocalHosts())
    rows = capsys.readouterr().out.splitlines()[2:]
    assert [row.split()[1] for row in rows] == ["sgd", "daqusgd", "qsgd", "qtopk"]


def test_running_out_of_the_gpus_memory_names_micro_batch(run, monkeypatch):
    fail = Mock(side_effect=torch.OutOfMemoryError("CUDA out of memory"))
    monkeypatch.setattr("harness.training.agent.Agent.learn", fail)
    assert "train.micro_batch" in run(small("raw")).trials.error[0]


def test_a_gpu_that_torch_cannot_use_gives_one_warning(monkeypatch, tmp_path, capsys):
    monkeypatch.setattr(torch.cuda, "device_count", lambda: 1)
    monkeypatch.setattr(torch.cuda, "is_available", lambda: False)
    suite = small("sgd", "raw", train=TWO_ROUNDS)
    assert set(daqubench.run(suite, tmp_path, executor="local").trials.device) == {"cpu"}
    assert capsys.readouterr().err.count("torch cannot use the GPU") == 1


@pytest.fixture
def cuda(monkeypatch):
    """Stands in for the few calls to CUDA that `process` makes."""
    calls = SimpleNamespace(
        is_available=lambda: True,
        is_initialized=lambda: True,
        max_memory_allocated=lambda: 10**12,
        reset_peak_memory_stats=Mock(),
        synchronize=Mock(),
    )
    for name, call in vars(calls).items():
        monkeypatch.setattr(torch.cuda, name, call)
    monkeypatch.setenv("CUBLAS_WORKSPACE_CONFIG", ":16:8")
    return calls


def test_a_gpu_gets_exact_kernels_and_the_user_gets_their_settings_back(cuda):
    def settings():
        cudnn, cuda = torch.backends.cudnn, torch.backends.cuda
        fused = {
            cuda.flash_sdp_enabled(),
            cuda.mem_efficient_sdp_enabled(),
            cuda.cudnn_sdp_enabled(),
        }
        is_strict = torch.are_deterministic_algorithms_enabled()
        return cudnn.allow_tf32, cudnn.deterministic, is_strict, fused

    with process.keeping_settings():
        assert process.start_trial(1, use_gpu=True).type == "cuda"
        assert settings() == (False, True, True, {False})
    assert settings() == (True, False, False, {True})


@pytest.mark.parametrize(
    ("owner", "name", "value"),
    [
        (torch.backends, "fp32_precision", "tf32"),
        (torch.backends.cuda.matmul, "fp32_precision", "tf32"),
        (torch.backends.cuda.matmul, "allow_tf32", True),
    ],
)
def test_tf32_is_off_however_the_user_switched_it_on(cuda, request, owner, name, value):
    matmul, cudnn = torch.backends.cuda.matmul, torch.backends.cudnn

    def precisions():
        return [level.fp32_precision for level in (matmul, cudnn.conv, cudnn.rnn)]

    request.addfinalizer(partial(setattr, matmul, "fp32_precision", "none"))
    request.addfinalizer(partial(setattr, owner, name, getattr(owner, name)))
    setattr(owner, name, value)
    with process.keeping_settings():
        process.start_trial(1, use_gpu=True)
        assert precisions() == ["ieee"] * 3
        assert not matmul.allow_tf32 and not cudnn.allow_tf32
    assert precisions() == ["tf32"] * 3 and getattr(owner, name) == value


class Recurrent(nn.Module):
    def __init__(self):
        super().__init__()
        self.layer, self.out = nn.GRU(32, 4, batch_first=True), nn.Linear(4, 10)

    def forward(self, x):
        self.layer.flatten_parameters()
        return self.out(self.layer(x.reshape(-1, 2, 32))[0][:, -1])


def test_a_recurrent_layer_learns_though_it_is_told_to_move_its_weights(
    on_device, run, monkeypatch
):
    def as_cudnn_does(layer):
        for weight in layer._flat_weights:
            weight.data = weight.data.clone()

    suite = mine(Recurrent, "sgd", train=TWO_ROUNDS)
    here = run(suite).trials.iloc[0]
    monkeypatch.setattr(nn.RNNBase, "flatten_parameters", as_cudnn_does)
    there = on_device(suite).iloc[0]
    assert there.test_loss == pytest.approx(here.test_loss, rel=1e-5)
    assert there.trial_id == here.trial_id


def test_times_wait_for_the_gpu_and_peak_memory_counts_it(cuda):
    process.wait_for(CPU)
    assert not cuda.synchronize.called
    process.wait_for(torch.device("cuda", 0))
    assert cuda.synchronize.called
    assert 10**12 < sum(process.peak_memory().values()) < 2 * 10**12


@pytest.mark.parametrize(("is_fast", "resolved"), [(True, "bf16"), (False, "fp32")])
def test_auto_precision_is_resolved_and_slow_bf16_is_warned_of(
    monkeypatch, tmp_path, capsys, is_fast, resolved
):
    monkeypatch.setattr(process, "has_fast_bf16", lambda use_gpu: is_fast)

    def trial(precision, hidden=20_000):
        workload = {"hidden": [hidden], "samples": 16, "nodes": 1}
        suite = small("sgd", workload=workload, train={"rounds": 1, "precision": precision})
        run = daqubench.run(suite, tmp_path / precision, executor="local")
        return run.trials.iloc[0], "no instructions for bf16" in capsys.readouterr().err

    (auto, auto_warned), (fixed, _) = trial("auto"), trial(resolved)
    assert (auto.trial_id, auto.config) == (fixed.trial_id, fixed.config)
    assert not auto_warned
    assert trial("auto", hidden=16)[0].precision == "fp32"
    assert is_fast or trial("bf16")[1]
