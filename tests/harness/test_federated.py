"""FedAvg, memory that converges, state for plugins, and large rounds."""

import os
import weakref
from pathlib import Path

import numpy as np
import pytest
import torch
from sklearn.linear_model import LogisticRegression

import compressors
import workloads
from compressors.gradient.sgd import SGD
from harness import SuiteError
from harness.training.job import CPU
from harness.training.node import Node
from tests.harness.plugins_of_users import register_delta
from tests.support import assert_same_tables, jobs_of, rounds_of, small, training_of
from workloads.preparation.augmentation import normalize

UNEVEN = {"partition": "dirichlet", "alpha": 0.3}


def weights_after(suite, rounds):
    training = training_of(suite)
    rounds_of(training, rounds)
    return training.agent.learner.weights


@pytest.mark.parametrize("more", [{"momentum": 0}, {"momentum": 0.9, "schedule": "constant"}])
def test_fedavg_on_one_node_with_one_batch_equals_sgd(more):
    train = {"batch_size": 192, "epochs": 5, "weight_decay": 0.01, **more}
    both = (small(name, workload={"nodes": 1}, train=train) for name in ("fedavg", "sgd"))
    torch.testing.assert_close(*(weights_after(suite, 5) for suite in both))


@pytest.mark.parametrize("agent_lr", [None, 0.5])
def test_fedavg_is_the_mean_of_the_nodes_models_weighted_by_shard_size(agent_lr):
    method = {"name": "fedavg", "local_epochs": 2, "agent_lr": agent_lr}
    suite = small(method, workload=UNEVEN, train={"nodes_per_round": 6, "schedule": "constant"})
    (job,), training = jobs_of(suite), training_of(suite)
    node, agent = Node(job, 0, 1, CPU), training.agent.learner
    for number in range(2):  # The second round would show any momentum.
        start, mean = agent.weights.clone(), 0
        for visit in training.schedule.visits(number):
            learner, shard = job.create_learner(CPU), node.shard(visit)
            learner.weights.copy_(start)
            batches = list(shard.epochs(2))
            assert sorted(np.concatenate(batches)) == sorted([*range(shard.size)] * 2)
            for stored, labels in map(shard.take, batches):
                learner.weights -= 0.05 * learner.gradient(learner.normalize(stored), labels, 0)[0]
            mean = mean + learner.weights * shard.size / 192
        rounds_of(training, 1)
        torch.testing.assert_close(agent.weights, start + (agent_lr or 1) * (mean - start))
    assert training.figures()["node_gradient_samples"] == 2 * 2 * 192


def test_fedpaq_and_fedadam_learn(run):
    methods = [
        {"name": "qsgd", "local_epochs": 1},
        {"name": "fedavg", "train": {"optimizer": "adam"}},
    ]
    train = {"epochs": 10, "nodes_per_round": 2, "batch_size": 8, "lr": 0.2}
    assert run(small(*methods, train=train)).trials.test_accuracy.min() > 0.7


def distance_to_optimum(method, workload, rounds, lr):
    """Of full-batch logistic regression, relative to the optimum's own length."""
    train = {"rounds": rounds, "lr": lr, "momentum": 0, "weight_decay": 0.1, "schedule": "constant"}
    train |= {"batch_size": 10**6, "nodes_per_round": 4}
    suite = {"workload": workload | {"model": "linear"}, "methods": [method], "train": train}
    (job,), training = jobs_of(suite), training_of(suite)
    samples = Node(job, 0, 1, CPU).samples
    stored, labels = samples.take(np.arange(len(samples)))
    x = np.c_[normalize(stored, job.description).double(), np.ones(len(labels))]
    # The two logits are ∓w/2 at the optimum, so their decay is half as much on w.
    solver = LogisticRegression(C=2 / (0.1 * len(x)), fit_intercept=False, solver="newton-cholesky")
    optimum = solver.set_params(tol=1e-12).fit(x, labels).coef_[0]
    rounds_of(training, rounds)
    weight, bias = (p.detach().numpy() for p in training.agent.learner.model.parameters())
    found = np.r_[weight[1] - weight[0], bias[1] - bias[0]]
    return np.linalg.norm(found - optimum) / np.linalg.norm(optimum)


@pytest.mark.parametrize(("name", "memory"), [("topk", "ef21"), ("randk", "diana")])
def test_memory_reaches_the_exact_optimum_on_unlike_shards_and_none_does_not(name, memory):
    @workloads.register("uneven")
    class Uneven(workloads.ArrayWorkload):
        def load(self):
            rng = np.random.default_rng(0)
            x = rng.normal(size=(200, 6))
            y = (x @ rng.normal(size=6) + rng.normal(size=200) > 0).astype(int)
            return workloads.Arrays(x, y, x, y, 2 * y + (x[:, 0] > 1))

    exact, rough = (
        distance_to_optimum(
            {"name": name, "fraction": 0.25, "memory": kept}, {"name": "uneven"}, 300, 0.4
        )
        for kept in (memory, "none")
    )
    assert exact < 1e-5 and rough > 0.02


def test_on_mushrooms_top_k_reaches_the_optimum_only_with_ef21():
    path = Path(os.environ.get("DAQUBENCH_DATA", "~"), "libsvm", "mushrooms")
    if not path.exists():
        pytest.skip("libsvm/mushrooms is not in $DAQUBENCH_DATA")
    workload = {"name": "file", "path": path, "partition": "by_label", "nodes": 4}
    exact, rough = (
        distance_to_optimum({"name": "topk", "fraction": 0.1, "memory": kept}, workload, 600, 0.2)
        for kept in ("ef21", "none")
    )
    assert exact < 1e-5 and rough > 0.1


def test_a_plugin_keeps_state_for_each_node_and_its_mirror_at_the_agent(run):
    register_delta()
    suite = small({"name": "delta", "momentum_at": "node"}, train={"nodes_per_round": 2})
    training = training_of(suite, actors=2)
    rounds_of(training, 12)
    nodes, agent = dict(training.fleet.state()), training.agent.state()
    for node in range(6):
        assert np.array_equal(nodes[f"nodes/{node}/own/momentum"], agent[f"mirror/{node}/sum"])
    exact = weights_after(suite | {"methods": [{"name": "sgd", "momentum_at": "node"}]}, 12)
    torch.testing.assert_close(training.agent.learner.weights, exact, atol=1e-3, rtol=0)
    assert_same_tables(run(suite), run(suite, overrides={"resources.node_actors": 4}))


def test_state_that_a_checkpoint_could_not_hold_is_named(run):
    @compressors.register("listy")
    class Listy(compressors.StatefulCompressor):
        def encode(self, x, seed, state):
            state["last"] = x
            return b""

        def decode(self, payload, shape, seed, state):
            return torch.zeros(shape)

    assert "Tensor under 'last'" in run(small("listy")).trials.error[0]


@pytest.mark.parametrize("method", ["leaky", {"name": "sgd", "downlink": "leaky"}], ids=str)
def test_state_on_self_is_refused_before_a_run_and_a_cache_is_not(method):
    @compressors.register("leaky")
    class Leaky(compressors.GradientCompressor):
        last = 0

        def encode(self, x, seed):
            payload, self.last = SGD().encode(x - self.last, seed), x.clone()
            return payload

        def decode(self, payload, shape, seed):
            return SGD().decode(payload, shape, seed)

    with pytest.raises(SuiteError, match="StatefulCompressor"):
        jobs_of(small(method))
    Leaky.encode = lambda self, x, seed: vars(self).setdefault("codec", SGD()).encode(x, seed)
    assert len(jobs_of(small(method))) == 1


@pytest.mark.parametrize("method", ["sgd", "fedavg", "raw"])
def test_the_agent_holds_no_more_of_a_large_round_than_of_a_small_one(method, monkeypatch):
    def most_held(nodes):
        suite = small(method, workload={"nodes": 96}, train={"nodes_per_round": nodes})
        training, alive, counts = training_of(suite), [], []
        request, decode = training.fleet.request, training.agent.receiver.decode

        def watch(made):
            alive.append(weakref.ref(made))
            counts.append(sum(each() is not None for each in alive))
            return made

        training.fleet.request = lambda *a: lambda: [watch(m) for m in request(*a)()]
        training.agent.receiver.decode = lambda *a: watch(decode(*a))
        training.advance(0)
        assert len(alive) == 2 * nodes
        return max(counts)

    assert most_held(96) == most_held(24) <= 12


def test_a_new_revision_of_one_method_reruns_that_method_alone(monkeypatch):
    suite = small("qsgd", "topk", {"name": "sgd", "downlink": "qsgd"})
    before = [job.trial_id for job in jobs_of(suite)]
    monkeypatch.setattr(type(compressors.create("qsgd")), "revision", 2)
    after = [job.trial_id for job in jobs_of(suite)]
    assert [old == new for old, new in zip(before, after, strict=True)] == [False, True, False]
