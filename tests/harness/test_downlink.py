"""Nodes compute with the model that they decoded, and all that they hear is counted."""

import numpy as np
import pytest
import torch

import compressors
from harness import SuiteError
from harness.training.node import Node
from tests.support import CONVNET, jobs_of, rounds_of, small, training_of


def heard_weights(training, rounds):
    """For each round, the agent's weights and those that the nodes were given."""
    pairs = []
    for _ in range(rounds):
        before = training.agent.learner.weights.numpy().copy()
        round_ = training.exchange(training.schedule.visits(training.round))
        pairs.append((before, round_.broadcast.downlink["weights"].copy()))
        training.learn(round_)
    return pairs


@pytest.mark.parametrize("method", [{"name": "qsgd"}, {"name": "daqusgd", "select": "loss"}])
def test_float32_in_every_round_changes_no_figure(run, method):
    curves = run(small(method | {"downlink": [None, "sgd"]}, workload=CONVNET)).curves
    figures = curves[["uplink_bits", "downlink_bits", "received_bits", "test_loss"]].to_numpy()
    assert np.array_equal(figures[:2], figures[2:])


def test_nodes_compute_with_what_they_decoded_and_its_bytes_are_counted():
    @compressors.register("blank")
    class Blank(compressors.GradientCompressor):
        def encode(self, x, seed):
            return b"abc"

        def decode(self, payload, shape, seed):
            return torch.zeros(shape)

    training = training_of(
        small({"name": "sgd", "downlink": "blank"}, train={"nodes_per_round": 2})
    )
    for round_ in rounds_of(training, 3):
        gradient = np.frombuffer(round_.arrivals[0].message.payload, "<f4")
        assert not gradient[:-10].any()  # At zero weights only the last biases have a gradient.
    assert (training.figures()["downlink_bits"], training.figures()["received_bits"]) == (72, 144)


def test_between_broadcasts_nodes_have_the_older_model_and_hear_it_once():
    training = training_of(small({"name": "sgd", "downlink_every": 5}))
    pairs = heard_weights(training, 12)
    for number, (_, heard) in enumerate(pairs):
        assert np.array_equal(heard, pairs[number - number % 5][0])
    hearings = {(training.schedule.visits(n)[0].node, n // 5) for n in range(12)}
    assert len(hearings) < 12
    assert training.figures()["downlink_bits"] == 3 * 32 * 1210
    assert training.figures()["received_bits"] == len(hearings) * 32 * 1210


def test_a_new_threshold_goes_down_without_the_model(run):
    method = {"name": "raw", "select": "loss", "downlink_every": 100}
    bits = run(small(method, train={"epochs": 3})).curves.downlink_bits
    assert bits.tolist() == [0, 32 * (1210 + 1), 32 * (1210 + 2)]


def test_every_node_hears_all_changes_but_only_its_own_anchors():
    def figures(**options):
        training = training_of(small({"name": "sgd", "downlink": "fp16", **options}))
        rounds_of(training, 12)
        return training, training.figures()["downlink_bits"], training.figures()["received_bits"]

    _, sent, received = figures()
    assert received == sent
    assert figures(downlink_form="changes")[1:] == (sent, 6 * sent)
    training, anchored, received = figures(downlink_form="anchor", anchor="sgd", anchor_every=6)
    hearings = {(training.schedule.visits(n)[0].node, n // 6) for n in range(12)}
    assert (anchored, received) == (sent + 2 * 32 * 1210, sent + len(hearings) * 32 * 1210)


@pytest.mark.parametrize("form", [{"downlink_form": "changes"}, {"downlink_form": "anchor"}])
def test_coding_a_difference_brings_nodes_closer_than_coding_the_model(form):
    def error(options):
        method = {"name": "sgd", "downlink": {"name": "eden", "bits": 2}, **options}
        pairs = heard_weights(training_of(small(method, train={"lr": 0.005})), 12)
        return np.mean([np.sum((true - heard) ** 2) for true, heard in pairs])

    assert 0 < error(form) < error({}) / 5


def test_selection_keeps_96_percent_on_a_downlink_300_times_smaller(run):
    plain = {"name": "daqusgd", "select": "loss"}
    coded = plain | {"downlink": {"name": "eden", "bits": 4}, "downlink_every": 45}
    before, after = run("quickstart", overrides={"methods": [plain, coded]}).trials.itertuples()
    assert after.test_accuracy >= 0.96
    assert before.downlink_bits >= 300 * after.downlink_bits > 0
    assert after.samples_sent < after.samples_seen / 2


def test_a_node_is_given_nothing_but_the_broadcast(run, monkeypatch):
    given, send = [], Node.send
    monkeypatch.setattr(
        Node, "send", lambda *a: (given.append(a[2]["weights"].copy()), send(*a))[1]
    )
    run(small({"name": "fedavg", "downlink": "sign"}))
    assert all(len(np.unique(np.abs(weights))) <= 4 for weights in given) and len(given) == 12


@pytest.mark.parametrize(
    ("downlink", "words"),
    [
        ("edn", "Did you mean 'eden'"),
        ({"name": "eden", "bit": 4}, "downlink: unknown key 'bit'"),
        ({"bits": 4}, "unknown compressor"),
        ("daqusgd", "name a gradient compressor"),
    ],
)
def test_a_wrong_downlink_is_refused(downlink, words):
    with pytest.raises(SuiteError, match=words):
        jobs_of(small({"name": "sgd", "downlink": downlink}))
