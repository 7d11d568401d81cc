"""The rules that make the numbers believable."""

import math

import numpy as np
import pytest
import torch
from torch.nn import functional

import compressors
from daqubench import Message
from harness.training.job import create_model
from harness.training.node import Node
from results.schema import PARTS
from tests.support import CONVNET, assert_same_tables, jobs_of, rounds_of, small, training_of
from workloads.preparation.augmentation import augment, normalize
from workloads.registry import WORKLOADS

METHODS = [
    "sgd",
    "raw",
    {"name": "daqusgd", "select": ["none", "loss", "unbiased"]},
    {"name": "daqusgd", "levels": "theory", "correction": True, "lipschitz": 0.1},
    {"name": "qtopk", "memory": ["node", "shared"]},
    "powersgd",
]


def test_uplink_is_eight_times_the_bytes_that_nodes_sent(run, monkeypatch):
    lengths = {}
    send = Node.send

    def spy(self, *arguments):
        messages, warnings = send(self, *arguments)
        lengths.setdefault(self._job.trial_id, []).extend(len(m.payload) for m in messages)
        return messages, warnings

    monkeypatch.setattr(Node, "send", spy)
    trials = run(small(*METHODS, workload=CONVNET)).trials.set_index("trial_id")
    assert set(trials.status) == {"done"}
    assert trials.uplink_bits.to_dict() == {i: 8 * sum(sizes) for i, sizes in lengths.items()}
    assert trials[[f"{part}_bits" for part in PARTS]].sum(axis=1).equals(trials.uplink_bits)


def test_plain_methods_cost_what_their_formats_say(run):
    trials = run(small("sgd", "raw")).trials.set_index("method")
    assert trials.uplink_bits["sgd"] == 24 * 32 * trials.model_dim["sgd"]
    assert trials.busiest_node_bits["sgd"] == 4 * 32 * trials.model_dim["sgd"]
    assert trials.value_bits["raw"] == 2 * 192 * 64 * 8
    assert trials.label_bits["raw"] == 24 * 8 * math.ceil(16 * math.log2(10) / 8)


def test_the_agent_opens_no_training_row_that_a_node_holds(monkeypatch):
    from harness.training.agent import Agent

    (job,) = jobs_of(small("raw", workload={"validation": 0.25}))
    opened, original = {}, WORKLOADS["digits"].open

    def spy(self, split, rows, description):
        opened[split] = rows
        return original(self, split, rows, description)

    monkeypatch.setattr(WORKLOADS["digits"], "open", spy)
    Agent(job, torch.device("cpu"))
    assert len(opened["train"]) == 48
    assert not set(opened["train"]) & set(job.shards.rows)


@pytest.mark.parametrize(
    "method",
    [
        "qsgd",
        "powersgd",
        {"name": "daqusgd", "select": "unbiased"},
        {"name": "image", "replay": True, "select": "loss", "format": "jpeg"},
        {"name": "raw", "correction": True, "lipschitz": 1, "shared_randomness": False},
    ],
    ids=str,
)
def test_payloads_alone_rebuild_the_model(method):
    suite = small(method, workload=CONVNET)
    first = training_of(suite)
    rounds = rounds_of(first, 24)
    second = training_of(suite)
    second.fleet = None  # It never meets a node.
    agent = second.agent
    for number, round_ in enumerate(rounds):
        (visit,) = second.schedule.visits(number)
        agent.learn(
            [visit], [visit], [agent.decode(visit, Message(round_.arrivals[0].message.payload))]
        )
        if number == 11:
            agent.receiver.end_epoch()
    assert torch.equal(agent.learner.weights, first.agent.learner.weights)
    assert agent.evaluate() == first.agent.evaluate()


def test_a_node_that_sends_nothing_costs_no_bit(run):
    curves = run(small({"name": "raw", "select": "loss", "select_factor": 1e6})).curves
    assert curves.samples_seen.tolist() == [192, 384]
    assert curves.samples_sent.tolist() == [192, 192]
    assert curves.uplink_bits[0] == curves.uplink_bits[1]


def test_batchnorm_statistics_travel_only_before_an_evaluation(run):
    suite = small("sgd", "raw", workload=CONVNET, train={"batchnorm_rounds": 3})
    trials = run(suite).trials.set_index("method")
    channels = 4 + 8 + 16
    assert trials.batchnorm_bits.to_dict() == {"sgd": 2 * 3 * 2 * channels * 32, "raw": 0}


def test_gradient_methods_are_not_handicapped_by_batchnorm(run):
    workload = CONVNET | {"samples": 1440, "nodes": 45, "flip": False, "shift": 0}
    suite = small("sgd", "raw", workload=workload, train={"batch_size": 32, "epochs": 3})
    accuracy = run(suite).trials.set_index("method").test_accuracy
    assert accuracy["sgd"] > 0.85
    assert abs(accuracy["sgd"] - accuracy["raw"]) < 0.015


def test_downlink_counts_each_broadcast_that_is_needed(run):
    methods = [
        {"name": "sgd"},
        {"name": "daqusgd", "label": "alone"},
        {"name": "daqusgd", "label": "random", "select": "random"},
        {"name": "daqusgd", "label": "loss", "select": "loss"},
        {"name": "daqusgd", "label": "corrected", "correction": True, "lipschitz": 1e-6},
    ]
    trials = run(small(*methods, workload=CONVNET)).trials.set_index("label")
    h, statistics = trials.model_dim["sgd"], 2 * (4 + 8 + 16)
    assert trials.downlink_bits.to_dict() == {
        "sgd": 24 * 32 * h,
        "alone": 0,
        "random": 0,
        "loss": 12 * 32 * (h + statistics + 1),  # The first epoch sends all, and needs no model.
        "corrected": 24 * 32 * h,
    }


def test_a_warm_start_is_downlink(run):
    trial = run(small({"name": "powersgd", "rank": 2})).trials.iloc[0]
    q_floats = 2 * (64 + 16)
    assert trial.downlink_bits == 32 * (24 * trial.model_dim + 23 * q_floats)


def test_sgd_gives_the_weights_of_a_plain_pytorch_loop():
    suite = small("sgd", workload=CONVNET)
    (job,), training = jobs_of(suite), training_of(suite)
    model = create_model(job.spec.workload, job.description, 0)
    optimizer = torch.optim.SGD(model.parameters(), 0.05, momentum=0.9, weight_decay=5e-4)
    node = Node(job, 0, 1, torch.device("cpu"))
    for number in range(24):
        (visit,) = training.schedule.visits(number)
        shard = node.shard(visit)
        stored, labels = shard.take(shard.positions())
        rng = np.random.default_rng(visit.seed_for("augment", 0))
        x = augment(normalize(stored, job.description), rng, True, 1)
        progress = (number + 0.5) / 24
        optimizer.param_groups[0]["lr"] = np.interp(progress, [0, 0.1, 1], [0, 0.05, 0])
        optimizer.zero_grad()
        functional.cross_entropy(model(x), labels).backward()
        optimizer.step()
    rounds_of(training, 24)
    pairs = zip(training.agent.learner.model.parameters(), model.parameters(), strict=True)
    for ours, plain in pairs:
        torch.testing.assert_close(ours, plain, rtol=0, atol=1e-5)


def test_every_method_meets_the_same_weights_order_and_augmentation():
    """Lossless data and lossless gradients can agree to the bit only if all three are the same."""
    trainings = [training_of(small(method, workload=CONVNET)) for method in ("sgd", "raw")]
    start = trainings[0].agent.learner.weights.clone()
    for training in trainings:
        rounds_of(training, 24)
    assert torch.equal(*(training.agent.learner.weights for training in trainings))
    assert not torch.equal(start, trainings[0].agent.learner.weights)


def test_tables_depend_on_neither_actor_count_nor_global_randomness(run):
    suite = small(*METHODS, workload=CONVNET, train={"nodes_per_round": 3})
    torch.manual_seed(1)
    one = run(suite)
    torch.manual_seed(2)
    assert_same_tables(one, run(suite, overrides={"resources.node_actors": 4}))


def test_seeds_give_different_trials(run):
    assert run(small("sgd", seeds=[0, 1])).trials.test_loss.nunique() == 2


def test_diverged_and_failed_trials_stay_in_the_tables_and_stop_no_other(run):
    @compressors.register("broken")
    class Broken(compressors.GradientCompressor):
        def encode(self, x, seed):
            raise KeyError("lost")

        def decode(self, payload, shape, seed):
            raise AssertionError

    wild = {"train": {"lr": 1e30}}
    methods = [{"name": "qsgd", **wild}, {"name": "daqusgd", **wild}, "broken", "sgd"]
    tables = run(small(*methods, target_accuracy=1.0))
    trials = tables.trials.set_index("method")
    assert trials.status.tolist() == ["diverged", "diverged", "failed", "done"]
    assert trials.uplink_bits["qsgd"] > 0
    assert "test_accounting.py, line" in trials.error["broken"]
    assert tables.bits_to_target().bits.isna().tolist() == [True] * 4


def test_shared_memory_is_marked_as_idealized(run):
    tables = run(small({"name": "qtopk", "memory": ["node", "shared"]}))
    assert tables.trials.idealized.tolist() == [False, True]
    assert tables.curves.idealized.tolist() == [False, False, True, True]
