from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from harness.config.settings import Train
from harness.training.job import CPU
from harness.training.node import Node
from harness.training.schedule import Calendar, Schedule
from tests.support import jobs_of, small, training_of

SIZES = st.lists(st.integers(0, 40), min_size=1, max_size=8).filter(any)


def epoch_of(sizes, batch_size, parallel, seed=0, whole_shards=False):
    train = Train(batch_size=batch_size, nodes_per_round=parallel)
    calendar = Calendar.of(train, np.array(sizes), whole_shards)
    schedule = Schedule(calendar, np.array(sizes), seed, 0.1, False, whole_shards)
    return [schedule.visits(number) for number in range(calendar.rounds_per_epoch)]


@given(SIZES, st.integers(1, 16), st.integers(1, 5))
def test_an_epoch_covers_every_shard_once_in_nearly_equal_batches(sizes, batch_size, parallel):
    """With one node a round, or one batch a node."""
    batch_size = batch_size if parallel == 1 else 40
    rounds = epoch_of(sizes, batch_size, parallel)
    assert all(visits and visits == sorted(visits) for visits in rounds)
    for node, size in enumerate(sizes):
        batches = [v.size for visits in rounds for v in visits if v.node == node]
        assert sum(batches) == size
        assert not size or max(batches) - 1 <= min(batches) <= max(batches) <= batch_size


@given(SIZES.filter(lambda sizes: max(sizes) > 8), st.integers(1, 8), st.integers(2, 10))
def test_a_round_visits_distinct_nodes_which_cycle_through_their_batches(sizes, batch, parallel):
    rounds, turns = epoch_of(sizes, batch, parallel), [-(-size // batch) for size in sizes]
    assert len(rounds) == -(-sum(turns) // parallel)
    for visits in rounds:
        assert (
            len({v.node for v in visits}) == len(visits) == min(parallel, np.count_nonzero(sizes))
        )
    for node, count in enumerate(turns):
        batches = [v.batch for visits in rounds for v in visits if v.node == node]
        assert len(batches) >= min(count, len(rounds))
        assert batches == [number % count for number in range(len(batches))]


def test_nodes_are_drawn_in_proportion_to_their_batches():
    sizes = [1, 2, 3, 3, 4]  # 7 rounds of 2, so one place is left to chance
    nodes = [v.node for seed in range(300) for r in epoch_of(sizes, 1, 2, seed) for v in r]
    assert np.bincount(nodes) / len(nodes) == pytest.approx(np.array(sizes) / 13, abs=0.005)


@given(SIZES, st.integers(1, 10))
def test_under_local_epochs_an_epoch_visits_each_node_once(sizes, parallel):
    visits = [v for round_ in epoch_of(sizes, 4, parallel, whole_shards=True) for v in round_]
    assert sorted((v.node, v.size) for v in visits) == [(i, s) for i, s in enumerate(sizes) if s]


def test_with_too_few_nodes_a_round_takes_them_all_and_the_run_says_so(run, capsys):
    suite = small("sgd", train={"nodes_per_round": 10, "rounds": 4})
    trial = run(suite, quiet=False).trials.iloc[0]
    assert trial.busiest_node_bits == trial.uplink_bits / 6 == 4 * 32 * trial.model_dim
    assert "only 6 nodes hold data" in " ".join(capsys.readouterr().err.split())


def test_replay_gets_every_sample_though_an_epoch_shows_only_some(run):
    suite = small({"name": "raw", "replay": True}, train={"nodes_per_round": 12, "epochs": 12})
    sent = run(suite).curves.samples_sent
    assert (sent.iloc[0], sent.iloc[-1]) == (96, 192)


def test_automatic_evaluations_lie_a_tenth_apart_at_most():
    calendar, rounds = Calendar(Train(rounds=100_000, eval_every="auto"), 7), [0]
    while rounds[-1] < 100_000:
        rounds.append(calendar.next_evaluation(rounds[-1]))
    assert all(0 < b - a <= max(a / 10, 1) for a, b in pairwise(rounds))
    assert rounds[-1] == 100_000 and len(rounds) < 120


def test_automatic_evaluations_follow_bits_that_come_in_a_burst(run):
    method = {"name": "raw", "replay": True, "select": "loss", "select_share": 0.1}
    suite = small(method, workload={"nodes": 96}, train={"eval_every": "auto"})
    curves = run(suite).curves.query("round >= 96")
    message = 8 * (2 * 64 + 2)
    assert curves.uplink_bits.iloc[-1] > 5 * curves.uplink_bits.iloc[0]
    assert all(b <= 1.1 * a + message for a, b in pairwise(curves.uplink_bits))


def test_a_node_actor_loads_only_its_own_shards():
    (job,) = jobs_of(small("sgd"))
    whole, part = Node(job, 0, 1, CPU), Node(job, 1, 4, CPU)
    assert (len(whole.samples), len(part.samples)) == (192, 64)
    visit = training_of(small("sgd")).schedule.visits(0)[0]._replace(node=5)
    expected, got = (node.shard(visit).take(np.arange(32))[0] for node in (whole, part))
    assert got.equal(expected)


@pytest.mark.parametrize(
    ("schedule", "factors"),
    [
        ("triangle", [0.005, 0.995, 0.555, 0.0006]),
        ("cosine", [1, 0.976, 0.499, 0]),
        ("step", [1, 1, 0.1, 0.001]),
        ("constant", [1, 1, 1, 1]),
    ],
)
def test_schedules_have_their_shapes(schedule, factors):
    calendar = Calendar(Train(epochs=10, schedule=schedule, step_epochs=3), 100)
    assert [calendar.lr_factor(r) for r in (0, 99, 500, 999)] == pytest.approx(factors, abs=1e-3)


def test_evaluation_comes_at_its_interval_and_at_the_end(run):
    assert run(small("sgd", train={"eval_every": 10})).curves["round"].tolist() == [10, 20, 24]


@pytest.mark.parametrize(
    "partition", [{"partition": "dirichlet", "alpha": 1e-6}, {"partition": "by_label"}]
)
def test_empty_and_tiny_shards_train(run, partition):
    trials = run(small("qtopk", "daqusgd", workload={"nodes": 64, **partition})).trials
    assert trials.status.tolist() == ["done", "done"]
    assert trials.samples_seen.tolist() == [384, 384]


def test_a_hundred_thousand_nodes_run(run):
    workload = {"name": "blobs", "train_size": 400_000, "nodes": 100_000, "model": "linear"}
    suite = {"workload": workload, "methods": ["qtopk"], "train": {"rounds": 20}}
    trial = run(suite).trials.iloc[0]
    assert (trial.status, trial.nodes, trial.samples_seen) == ("done", 100_000, 80)
