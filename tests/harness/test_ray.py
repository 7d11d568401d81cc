"""Real actors under Tune, in one Ray that the user has started. It has two logical GPUs."""

import functools
import os
import signal
import types
from pathlib import Path

import grpc
import numpy as np
import pytest
import ray
import torch
from ray import tune

import compressors
import daqubench
import workloads
from compressors.methods import Method
from compressors.methods.base import Decoded, Message, Receiver, Sender, Step
from compressors.methods.registry import register_method
from harness import RunError, SuiteError
from harness.executors import on_ray, sweep
from harness.executors.ray_session import embedded_ray
from tests.harness import plugins_of_users
from tests.harness.test_watchers import Witness
from tests.support import CONVNET, assert_same_tables, jobs_of, small

pytestmark = pytest.mark.ray
EXAMPLE = Path(__file__).parents[2] / "examples/my_compressor.py"


@pytest.fixture(scope="module", autouse=True)
def users_ray():
    """Its host is examined once, and not by each run: that takes a process and its imports."""
    examine = on_ray._examined
    once = functools.cache(lambda hosts, use_gpus: list(examine(hosts, use_gpus)))
    with embedded_ray(num_cpus=2, num_gpus=2), pytest.MonkeyPatch.context() as patch:
        patch.setattr(on_ray, "_examined", lambda hosts, use_gpus: once(tuple(hosts), use_gpus))
        yield
        assert ray.is_initialized()


def register_float32(on_encode=lambda: None, on_decode=lambda: None):
    """A class defined on the spot, as in a notebook, which no actor could import."""

    @compressors.register("mine")
    class Mine(compressors.GradientCompressor):
        def encode(self, x, seed):
            on_encode()
            return x.numpy().tobytes()

        def decode(self, payload, shape, seed):
            on_decode()
            return torch.frombuffer(bytearray(payload), dtype=torch.float32).reshape(shape)


def register_halves():
    """A whole method of that sort, which reads a settings object."""
    settings = types.SimpleNamespace(dtype="<f2")

    class Nodes(Sender):
        def send(self, visit, shard, downlink, state):
            (learner := self.setup.learner).adopt(downlink)
            x, labels = shard.take(shard.positions())
            gradient, _ = learner.gradient(learner.normalize(x), labels, visit.seed_for("step"))
            return Message(gradient.numpy().astype(settings.dtype).tobytes())

    class Agent(Receiver):
        def decode(self, visit, payload):
            return Decoded(visit, torch.tensor(np.frombuffer(payload, settings.dtype)).float())

        def step(self, visits, messages):
            return Step(sum(message.content for message in messages) / len(visits))

    @register_method("halves")
    class Halves(Method):
        def sender(self, setup):
            return Nodes(self, setup)

        def receiver(self, setup):
            return Agent(self, setup)

    return settings


def assert_as_local(run, *more, **resources):
    methods = [
        {"name": "daqusgd", "select": ["none", "loss"]},
        {"name": "image", "replay": True},
        {"name": "qtopk", "memory": ["node", "shared"]},
        {"name": "powersgd", "train": {"nodes_per_round": 3}},
        "dither",
    ]
    suite = small(*methods, *more, workload=CONVNET, plugins=[EXAMPLE], resources=resources)
    seen, one_by_one = Witness(), {"resources.concurrent_trials": 1}
    in_actors = run(suite, executor="ray", overrides=one_by_one, callbacks=[seen])
    assert sum(event == "result" for event, *_ in seen.events) == len(in_actors.curves)
    assert set(in_actors.trials.status) == {"done"}
    assert_same_tables(in_actors, run(suite | {"resources": {}}))
    return suite


def test_ray_and_local_give_identical_tables_also_for_what_a_notebook_defines_or_sets(
    run, monkeypatch
):
    workloads.register_model("sized")(plugins_of_users.sized)  # which actors import by its name
    monkeypatch.setattr(plugins_of_users, "DEPTH", 2)
    monkeypatch.setattr(plugins_of_users.SIZES, "width", 7)
    settings, method = (
        register_halves(),
        {"name": "halves", "workload": {"name": "digits", "samples": 64, "model": "sized"}},
    )
    assert_as_local(run, method)
    before = jobs_of(small("halves"))[0].trial_id
    settings.dtype = "<f4"
    assert jobs_of(small("halves"))[0].trial_id != before


def test_node_actors_give_identical_tables_too_and_get_the_gpus_that_they_ask_for(run, tmp_path):
    driver = os.getpid()

    def note(role):
        def hook():
            if os.getpid() != driver:
                (tmp_path / f"{role} {os.getpid()} {len(ray.get_gpu_ids())}").touch()

        return hook

    register_float32(note("node"), note("agent"))
    suite = assert_as_local(run, "mine", node_actors=2, agent_gpus=0.5, node_gpus=0.5)
    roles, pids, gpus = zip(*sorted(f.name.split() for f in tmp_path.glob("* *")), strict=True)
    assert (roles, len(set(pids)), gpus) == (("agent", "node", "node"), 3, ("1", "1", "1"))
    with pytest.raises(SuiteError, match="asks for 3, and this machine has 2"):
        run(suite, executor="ray", overrides={"resources": {"agent_gpus": 3}})


def test_a_killed_node_actor_and_a_killed_agent_lose_nothing(run, tmp_path):
    driver = os.getpid()

    def die_once(role, at):
        def hook():
            if os.getpid() == driver:  # which tries the compressor before the run
                return
            with (tmp_path / role).open("ab") as calls:
                calls.write(b".")
            if (tmp_path / role).stat().st_size == at:
                os.kill(os.getpid(), signal.SIGKILL)

        return hook

    # With no error memory, only nodes encode and only the agent decodes.
    register_float32(die_once("node", 8), die_once("agent", 18))
    resources = {"checkpoint_seconds": 0, "node_actors": 1}
    suite = small({"name": "mine", "momentum_at": "node"}, resources=resources)
    disturbed = run(suite, executor="ray")
    assert [(tmp_path / role).stat().st_size for role in ("node", "agent")] == [26, 25]
    assert_same_tables(disturbed, run(suite))


def test_errors_are_short_name_the_users_line_or_the_host_and_stop_no_other_trial(run):
    def fail():
        raise ValueError("my mistake")

    register_float32(on_encode=fail)
    driver = os.getpid()

    @workloads.register("elsewhere")
    class Elsewhere(workloads.registry.WORKLOADS["blobs"]):
        def open(self, split, rows, description):
            if split == "train" and os.getpid() != driver:
                raise workloads.DataError("no such file")
            return super().open(split, rows, description)

    suite = small("mine", {"name": "raw", "workload": {"name": "elsewhere"}}, "sgd")
    trials = run(suite, executor="ray", overrides={"resources.concurrent_trials": 1}).trials
    assert trials.status.tolist() == ["failed", "failed", "done"]
    assert trials.error[0].startswith(__file__)
    assert trials.error[0].endswith("in fail: ValueError: my mistake")
    assert trials.error[1] == "on the host 127.0.0.1: no such file"


def test_an_actor_that_cannot_start_ends_the_run_with_its_own_error(run, monkeypatch):
    class Broken(sweep.AgentActor):
        def setup(self, config):
            raise ImportError("libfoo.so is missing")

    monkeypatch.setattr(sweep, "AgentActor", Broken)
    with pytest.raises(RunError, match=r"cannot start: ImportError: libfoo\.so is missing$"):
        run(small("sgd"), executor="ray")


def test_a_caller_without_the_token_is_refused():
    with grpc.insecure_channel(ray.get_runtime_context().gcs_address) as channel:
        ask = channel.unary_unary("/ray.rpc.NodeInfoGcsService/GetAllNodeInfo")
        with pytest.raises(grpc.RpcError) as refusal:
            ask(b"", timeout=60)
        assert refusal.value.code() == grpc.StatusCode.UNAUTHENTICATED
        token = os.environ["RAY_AUTH_TOKEN"]
        assert ask(b"", timeout=60, metadata=[("authorization", f"Bearer {token}")])


class PausesOnce(tune.schedulers.FIFOScheduler):
    def on_trial_result(self, tune_controller, trial, result):
        is_first = result["training_iteration"] == 1 and trial.config["train.lr"] == 0.1
        return self.PAUSE if is_first else self.CONTINUE

    def choose_trial_to_run(self, tune_controller):
        paused = (trial for trial in tune_controller.get_trials() if trial.status == "PAUSED")
        return next(paused, None) or super().choose_trial_to_run(tune_controller)


def test_a_users_tuner_gets_the_validation_curve_of_a_run_even_across_a_pause(run, tmp_path):
    register_float32()
    suite = small("mine", "sgd", workload={"validation": 0.25}, train={"epochs": 3})
    trainable = daqubench.trainable(suite, overrides={"methods": ["mine"]})
    seen = Witness()  # Tune's own log of a paused trial may lose a row that was not yet synced.
    grid = tune.Tuner(
        tune.with_resources(trainable, {"cpu": 2}),
        param_space={"train.lr": tune.grid_search([0.1, 1e30])},
        tune_config=tune.TuneConfig(
            metric="validation_accuracy", mode="max", scheduler=PausesOnce(), reuse_actors=True
        ),
        run_config=tune.RunConfig(storage_path=str(tmp_path / "tune"), verbose=0, callbacks=[seen]),
    ).fit()
    assert not grid.errors
    curves = run(suite, overrides={"methods": ["mine"], "train.lr": 0.1}).curves
    best, columns = grid.get_best_result(), ["round", "uplink_bits", "validation_accuracy"]
    own = ("result", best.metrics["trial_id"])
    heard = [[event[2][name] for name in columns] for event in seen.events if event[:2] == own]
    assert np.array(heard) == pytest.approx(curves[columns].to_numpy())
    assert not [name for name in best.metrics if name.startswith("test_")]
    assert grid[1].metrics["status"] == "diverged"
    assert np.isnan(grid[1].metrics["validation_accuracy"])
