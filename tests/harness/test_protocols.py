"""Memory, local steps, selection, correction and replay, seen through real rounds."""

import math
import threading

import numpy as np
import pytest
import torch

import compressors
from compressors.data.raw import Raw
from compressors.methods.base import Visit
from compressors.methods.correction import Correction
from compressors.methods.threshold import Threshold
from harness.errors import SuiteError
from harness.training import rounds
from harness.training.node import Node
from tests.support import CONVNET, jobs_of, rounds_of, small, training_of

CPU = torch.device("cpu")
PLAIN = {"momentum": 0, "weight_decay": 0, "schedule": "constant"}


def gradient_sent(training, visit, downlink=None):
    """The agent's gradient for that visit, with no step taken."""
    receiver = training.agent.receiver
    (message,) = training.fleet.request([visit], downlink or receiver.broadcast(visit), {})()
    return receiver.step([visit], [receiver.decode(visit, message.payload)]).gradient


def weights_after(suite, rounds=24):
    training = training_of(suite)
    rounds_of(training, rounds)
    return training.agent.learner.weights


@pytest.mark.parametrize("memory", ["node", "shared"])
@pytest.mark.parametrize("name", ["qtopk", "sign", "powersgd", "randk", "qsgd"])
def test_sent_plus_remembered_equals_what_came_in(name, memory):
    exact, lossy = training_of(small("sgd")), training_of(small({"name": name, "memory": memory}))
    visits = [exact.schedule.visits(number)[0] for number in range(18)]
    came_in, sent = (sum(gradient_sent(t, v) for v in visits) for t in (exact, lossy))
    remembered = [torch.from_numpy(array) for _, array in lossy.fleet.state()]
    assert len(remembered) == (6 if memory == "node" else 1)
    assert sum(remembered).norm() > 1e-3
    torch.testing.assert_close(sent + sum(remembered), came_in, atol=1e-5, rtol=0)


def test_momentum_at_one_lossless_node_equals_momentum_at_the_agent():
    at_node = weights_after(small({"name": "sgd", "momentum_at": "node"}, workload={"nodes": 1}))
    torch.testing.assert_close(at_node, weights_after(small("sgd", workload={"nodes": 1})))


def test_local_steps_with_no_momentum_are_fedavg():
    suite = small({"name": "sgd", "local_steps": 3}, train=PLAIN | {"nodes_per_round": 2})
    (job,), training = jobs_of(suite), training_of(suite)
    node, models = Node(job, 0, 1, CPU), []
    for visit in training.schedule.visits(0):
        learner, shard = job.create_learner(CPU), node.shard(visit)
        assert not set(shard.positions(0)) & set(shard.positions(1))
        for step in range(3):
            stored, labels = shard.take(shard.positions(step))
            learner.weights -= 0.05 * learner.gradient(learner.normalize(stored), labels, 0)[0]
        models.append(learner.weights)
    rounds_of(training, 1)
    torch.testing.assert_close(training.agent.learner.weights, sum(models) / 2)


@pytest.mark.parametrize("method", ["sgd", "raw"])
def test_a_round_of_uneven_nodes_is_weighted_by_sample_count(method):
    train = PLAIN | {"batch_size": 192, "nodes_per_round": 6}
    uneven = small(method, workload={"partition": "dirichlet", "alpha": 0.3}, train=train)
    whole = small(method, workload={"nodes": 1}, train=train)
    assert np.ptp(jobs_of(uneven)[0].shard_sizes) > 10
    torch.testing.assert_close(weights_after(uneven, 2), weights_after(whole, 2))


def test_micro_batches_sum_to_the_whole_gradient():
    split = weights_after(small("sgd", train={"micro_batch": 5}))
    torch.testing.assert_close(split, weights_after(small("sgd")))


def test_the_threshold_is_a_share_of_the_last_epochs_mean_loss(run):
    suite = small({"name": "raw", "select": "loss", "select_factor": 0.9})
    training = training_of(suite)
    rounds_of(training, 12)
    (visit,) = training.schedule.visits(12)
    threshold = training.agent.receiver.broadcast(visit)["threshold"]
    assert threshold == pytest.approx(0.9 * run(suite).curves.train_loss[0])

    shard, learner = Node(jobs_of(suite)[0], 0, 1, CPU).shard(visit), training.agent.learner
    stored, labels = shard.take(shard.positions())
    hard = learner.losses(learner.normalize(stored), labels) > float(threshold)
    assert 0 < hard.sum() < 16
    assert torch.equal(
        next(training.exchange([visit]).arrivals).decoded.content.batch[0], stored[hard]
    )


def test_the_theory_schedule_meets_the_theorems_condition_at_every_horizon():
    threshold = Threshold("theory", factor=0.2)
    sums = np.cumsum([math.sqrt(threshold.at(round_)) for round_ in range(10_000)])
    assert (sums <= np.sqrt(np.arange(1, 10_001))).all()
    assert sums[-1] > 99


def test_the_two_averages_differ_by_the_share_selected():
    by_batch, by_selected = (
        training_of(small({"name": "raw", "select": "random", "average": average}))
        for average in ("batch", "selected")
    )
    (visit,) = by_batch.schedule.visits(0)
    count = next(by_batch.exchange([visit]).arrivals).decoded.samples
    assert 0 < count < 16
    expected = gradient_sent(by_selected, visit) * count / 16
    torch.testing.assert_close(gradient_sent(by_batch, visit), expected)


@pytest.mark.parametrize(("select", "is_unbiased"), [("unbiased", True), ("loss", False)])
def test_only_unbiased_selection_has_the_full_gradient_as_its_mean(select, is_unbiased):
    train = {"batch_size": 32}
    training = training_of(small({"name": "raw", "select": select}, train=train))
    (visit,) = training.schedule.visits(6)
    downlink = training.agent.receiver.broadcast(visit) | {"threshold": np.float32(2.3)}
    mean = sum(gradient_sent(training, visit._replace(seed=s), downlink) for s in range(400)) / 400
    full = gradient_sent(training_of(small("raw", train=train)), visit)
    assert ((mean - full).norm() < 0.1 * full.norm()) == is_unbiased


@pytest.mark.parametrize("method", ["sgd", "raw"])
def test_a_single_sample_works_under_batchnorm(run, method):
    suite = small(method, workload=CONVNET | {"samples": 12}, train={"lr": 0.001})
    trials = run(suite, overrides={"train.batch_size": 1}).trials
    assert trials.status.tolist() == ["done"]


def corrected(**options):
    method = {"name": "daqusgd", "levels": 4, "scale": "bound", "bound": 1, "coder": "index"}
    workload = {"name": "quadratic", "model_dim": 4, "data_dim": 2, "nodes": 16384}
    return {"workload": workload, "methods": [method | options], "train": {"batch_size": 1}}


@pytest.mark.parametrize("shared", [True, False])
def test_lemma_1_the_correction_is_unbiased(shared):
    correction, delta = Correction(3, shared), torch.tensor([0.9, -0.5, 0.0])
    total = np.zeros(3)
    for seed in range(4000):
        visit = Visit(seed, 0, 0, 1, 0, 0, 0.1)
        index, amount = correction.decode(correction.encode(delta, 1.0, visit)[0], 1.0, visit)
        total[index] += amount
    # Each coordinate has a standard error below √(3/4000) = 0.027.
    assert total / 4000 == pytest.approx(delta.numpy(), abs=0.09)


def test_lemma_1_the_agent_adds_r_times_h_and_stays_within_the_bound():
    options = ({"correction": True, "lipschitz": 1}, {"correction": True, "lipschitz": 1e-4}, {})
    training, clipped, uncorrected = (training_of(corrected(**each)) for each in options)
    exact = training_of(corrected() | {"methods": ["sgd"]})
    risk_gradient = jobs_of(corrected())[0].spec.workload.create().risk_gradient(torch.zeros(4))
    radius = math.sqrt(2) / (4 - 1)
    for number in range(30):
        (visit,) = training.schedule.visits(number)
        gradient, rough = gradient_sent(training, visit), gradient_sent(uncorrected, visit)
        assert sorted((gradient - rough).abs()) == pytest.approx([0, 0, 0, radius * 4])
        assert (gradient - risk_gradient).norm() <= 2 + (4 + 1) * radius
        # With too small an R the bit is the sign of Δ, which the paper's text has reversed.
        assert (gradient_sent(clipped, visit) - rough) @ (gradient_sent(exact, visit) - rough) > 0


@pytest.mark.parametrize(("shared", "size"), [(True, 1), (False, 2)])
def test_correction_costs_a_bit_or_an_index_and_a_bit_in_whole_bytes(shared, size):
    method = {"name": "daqusgd", "correction": True, "lipschitz": 1, "shared_randomness": shared}
    (round_,) = rounds_of(training_of(small(method)), 1)  # h = 1,210, so an index has 11 bits.
    assert round_.arrivals[0].decoded.parts["correction"] == size


def test_an_error_bound_that_gives_none_is_refused_with_a_mend():
    compressors.register("unsure")(type("Unsure", (Raw,), {"error_bound": lambda *_: None}))
    training = training_of(small({"name": "unsure", "correction": True, "lipschitz": 1}))
    with pytest.raises(Exception, match=r"Unsure\.error_bound must return a number.* Remove"):
        rounds_of(training, 1)


def test_clipped_corrections_are_counted(run):
    suite = corrected(correction=True, lipschitz=[1, 1e-3])
    right, too_small = run(suite, overrides={"train.rounds": 50}).trials.clipped_corrections
    assert right == 0
    assert too_small > 40


def test_a_run_warns_of_settings_that_wreck_training_or_erase_the_data(run, capsys):
    wrecked = {"name": "daqusgd", "correction": True, "lipschitz": 1}
    run(small(wrecked, {"name": "daqusgd", "scale": "norm", "levels": 2}), quiet=False)
    output = capsys.readouterr().err
    assert output.index("will likely wreck training") < output.index("2 trials")
    assert output.count("features to zero") == 1


@pytest.mark.parametrize("name", ["raw", "daqusgd", "image"])
def test_replay_sends_each_sample_once_and_trains_on(run, name):
    curves = run(small({"name": name, "replay": True}, train={"epochs": 3})).curves
    assert curves.samples_sent.tolist() == [192] * 3
    assert curves.uplink_bits.nunique() == 1
    assert curves.agent_gradient_samples.tolist() == [192, 384, 576]
    assert curves.downlink_bits.sum() == 0
    assert curves.test_loss.is_monotonic_decreasing


def test_replay_with_selection_starts_from_a_share_and_repeats_no_sample():
    method = {"name": "raw", "replay": True, "select": "loss", "select_share": 0.25}
    training = training_of(small(method, train={"epochs": 4}))
    sent = [
        [sample.numpy().tobytes() for sample in content.batch[0]] if content.batch else []
        for content in (round_.arrivals[0].decoded.content for round_ in rounds_of(training, 48))
    ]
    everything = [sample for samples in sent for sample in samples]
    assert 30 < sum(map(len, sent[:12])) < 66
    assert len(set(everything)) == len(everything) > 150


def test_selection_under_replay_ends_after_select_epochs(run):
    method = {
        "name": "raw",
        "replay": True,
        "select": "loss",
        "select_factor": 1,
        "select_epochs": 2,
    }
    curves = run(small(method, train={"epochs": 4})).curves
    assert curves.samples_sent[0] < curves.samples_sent[1] == curves.samples_sent[3] < 192
    assert 0 < curves.downlink_bits[1] == curves.downlink_bits[3]


def test_after_send_rounds_nothing_travels_and_the_agent_trains_on(run):
    method = {"name": "raw", "replay": True, "send_rounds": 3}
    curves = run(small(method, train={"epochs": 2, "eval_every": 1})).curves
    batch = curves.samples_sent[0]
    assert list(curves.samples_sent) == [batch * min(n, 3) for n in curves["round"]]
    assert list(curves.agent_gradient_samples) == [batch * n for n in curves["round"]]
    assert curves.uplink_bits.nunique() == 3
    assert not curves.downlink_bits.any()


@pytest.mark.parametrize(
    ("options", "mend"),
    [({}, "needs `replay: true`"), ({"replay": True, "select": "loss"}, "select_epochs")],
)
def test_send_rounds_is_refused_where_it_cannot_hold(run, options, mend):
    with pytest.raises(SuiteError, match=mend):
        run(small({"name": "raw", "send_rounds": 3, **options}))


def test_refine_sends_hard_samples_again_with_other_options(run):
    method = {"name": "daqusgd", "levels": 2, "coder": "fixed", "replay": True, "select": "loss"}
    method |= {"select_share": 1, "refine": {"levels": 128}}
    curves = run(small(method, train={"epochs": 3})).curves
    again = curves.samples_sent[2] - 192
    assert 0 < again <= 192
    assert curves.value_bits[0] / (192 * 64) == pytest.approx(math.log2(3), rel=0.03)
    assert curves.value_bits.diff().sum() / (again * 64) == pytest.approx(8, rel=0.03)


def test_replay_memory_is_reported_and_can_be_capped(run):
    method = {"name": "raw", "replay": True, "replay_megabytes": [None, 0.01]}
    trials = run(small(method)).trials
    whole, capped = trials.replay_bytes
    assert whole == trials.uplink_bits[0] / 8 + 192 * (64 + 8)
    assert 5000 < capped <= 10_000


def test_a_compressor_that_returns_no_bytes_cannot_be_counted(run):
    @compressors.register("pretend")
    class Pretend(compressors.GradientCompressor):
        def encode(self, x, seed):
            return x

        def decode(self, payload, shape, seed):
            return payload

    assert "must return bytes" in run(small("pretend")).trials.error[0]


@pytest.mark.parametrize("method", ["daqusgd", {"name": "lossless", "replay": True}], ids=str)
def test_large_messages_are_coded_on_a_spare_core_to_the_same_end(method, monkeypatch):
    def weights_and_threads(cores):
        monkeypatch.setattr(rounds, "usable_cpus", lambda: cores)
        training, threads = training_of(small(method)), set()
        request = training.fleet.request
        training.fleet.request = lambda *a: threads.add(threading.get_ident()) or request(*a)
        while training.round < 24:
            training.advance(np.inf)
        return training.agent.learner.weights, threads

    monkeypatch.setattr(rounds, "_THREAD_BYTES", 0)
    (alone, here), (helped, there) = map(weights_and_threads, (1, 2))
    assert here == {threading.get_ident()} and not here & there
    assert torch.equal(alone, helped)
