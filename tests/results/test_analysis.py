import math

import numpy as np
import pytest

import results
from tests.results import made_up
from tests.results.made_up import trial, write_rates
from tests.results.views import tables


def test_bits_are_those_of_the_first_evaluation_at_the_target(run_of):
    run = run_of(
        trial("sgd", [0.5, 0.91, 0.8, 0.99]),
        trial("qsgd", [0.5, 0.89]),
        trial("raw", [float(np.float32(0.9))]),
        trial("ratq", [], status="incomplete"),
    )
    np.testing.assert_equal(run.bits_to_target()["bits"].values, [2000, np.nan, 1000, np.nan])
    assert run.bits_to_target(0.95)["bits"][0] == 4000


def test_a_loss_target_is_reached_from_above(run_of):
    losses = {"test_loss": [3.0, 0.9, 0.4]}
    run = run_of(trial("sgd", [None] * 3, curve=losses, target_accuracy=None, target_loss=1.0))
    assert run.bits_to_target()["bits"][0] == 2000
    assert run.bits_to_target(5)["bits"][0] == 1000
    assert list(run.frontier()["test_loss"]) == [3.0, 0.9, 0.4]


def test_every_seed_is_counted_and_a_reliable_setting_ranks_first(run_of):
    summary = run_of(
        trial("qsgd", [0.95], 10),
        trial("qsgd", [0.55], 10, seed=1),
        trial("qsgd", [0.1], 10, seed=2, status="diverged"),
        trial("qsgd", [], seed=3, status="failed"),
        trial("sgd", [0.95]),
        trial("sgd", [0.5, 0.6, 0.95], seed=1),
    ).summary()
    sgd, qsgd = summary.itertuples()
    assert (sgd.bits, sgd.bits_min, sgd.bits_max) == (2000, 1000, 3000)
    assert (qsgd.seeds, qsgd.reached, qsgd.missed, qsgd.diverged, qsgd.failed) == (4, 1, 1, 1, 1)
    assert (qsgd.saving, qsgd.final_accuracy) == (200, 0.75)


def test_a_seed_that_still_runs_is_not_a_miss(run_of):
    best = run_of(
        trial("sgd", [0.95]),
        trial("raw", [0.95], 10),
        trial("raw", [0.2], 10, seed=1, status="incomplete"),
    ).summary()[["label", "missed", "final_accuracy"]]
    assert list(best.iloc[0]) == ["raw", 0, 0.95]


def test_any_setting_can_be_the_baseline_and_the_costliest_stands_in_for_sgd(run_of):
    run = run_of(trial("raw", [0.95], 100), trial("qsgd levels=4", [0.95], 400))
    assert list(run.summary()["saving"]) == [4, 1]
    assert list(run.summary(baseline="raw")["saving"]) == [1, 0.25]
    assert set(run.summary(baseline="qsgd")["baseline"]) == {"qsgd levels=4"}


def test_the_downlink_weight_can_change_the_winner(run_of):
    run = run_of(trial("raw", [0.95], 1000), trial("qsgd", [0.95], 100))
    assert list(run.summary()["label"]) == ["qsgd", "raw"]
    assert list(run.summary(downlink_weight=0.5)["bits"]) == [1000, 2600]


def test_with_no_target_the_summary_compares_whole_trainings(run_of):
    run = run_of(trial("sgd", [0.5, 0.6], target_accuracy=None))
    assert run.summary()["bits"][0] == 2000
    with pytest.raises(results.ResultsError, match="no target"):
        run.bits_to_target()


def tried(lr, validation, test, **columns):
    curve = {"validation_accuracy": validation}
    return trial(f"sgd lr={lr}", test, curve=curve, family="sgd", tries=2, **columns)


@pytest.mark.parametrize(
    ("winner", "loser", "stopped"),
    [
        ([0.5, 0.9], [0.89, 0.89], None),
        ([0.9, 0.9], [0.5, 0.99], None),
        ([0.9, 0.95], [0.9, 0.92], None),
        ([0.5, 0.6], [0.95, 0.95], "asha"),
    ],
    ids=["reaches the target", "on fewer bits", "ends higher", "was not stopped"],
)
def test_a_try_is_chosen_on_validation_whatever_the_test_set_says(run_of, winner, loser, stopped):
    run = run_of(tried(1, loser, [0.99, 0.99], stopped=stopped), tried(2, winner, [0.1, 0.2]))
    assert run.summary()[["label", "tries"]].values.tolist() == [["sgd lr=2", 2]]
    assert set(run.frontier()["label"]) == {"sgd lr=2"}
    assert len(run.summary(all_tries=True)) == 2


def test_a_budget_gives_the_last_evaluation_within_it_and_not_the_best(run_of):
    run = run_of(trial("raw", [0.8, 0.7, 0.9], 100), trial("sgd", [0.9]))
    raw, sgd = run.accuracy_at(299).itertuples()
    assert (raw.test_accuracy, raw.bits) == (0.7, 200)
    assert (sgd.seeds, sgd.evaluated) == (1, 0)


def test_the_frontier_is_exactly_the_points_that_none_beats(run_of):
    random = np.random.default_rng(0)
    run = run_of(
        *(trial(f"m{i}", list(random.random(6).round(1)), 100 * (i + 1)) for i in range(5))
    )
    points = set(zip(run.curves["uplink_bits"], run.curves["test_accuracy"], strict=True))
    unbeaten = [
        (bits, accuracy)
        for bits, accuracy in sorted(points)
        if sum(b <= bits and a >= accuracy for b, a in points) == 1
    ]
    assert list(run.frontier()[["bits", "test_accuracy"]].itertuples(index=False)) == unbeaten


def test_a_surviving_seed_alone_puts_no_point_on_the_frontier(run_of):
    run = run_of(trial("sgd", [0.5, 0.99]), trial("sgd", [0.5], seed=1, status="diverged"))
    assert list(run.frontier()["test_accuracy"]) == [0.5]


def test_costs_are_taken_at_the_target(run_of):
    run = run_of(trial("sgd", [0.5, 0.95, 0.96], 31_000))
    costs = run.costs().iloc[0]
    assert costs["value_bits"] + costs["scale_bits"] == costs["uplink_bits"] == 62_000
    assert (costs["node_gradient_samples"], costs["node_seconds"]) == (200, 1)


def test_a_slow_first_message_does_not_set_the_coding_time(tmp_path):
    run = results.load(write_rates(tmp_path, {"sgd": 8000, "qsgd": 1000}))
    qsgd = run.rate_summary().iloc[0]
    assert (qsgd["saving"], qsgd["bits_per_sample"], qsgd["encode_seconds"]) == (8, 10, 0.002)
    with pytest.raises(results.ResultsError, match="no trials"):
        run.summary()


@pytest.mark.parametrize(
    ("question", "mend"),
    [
        (lambda run: run.bits_to_target(90), "Write 90% as 0.9"),
        (lambda run: run.bits_to_target(math.nan), "finite"),
        (lambda run: run.summary(), "different targets"),
        (lambda run: run.summary(0.9, baseline="sdg"), "Choose from sgd"),
        (lambda run: run.summary(0.9, downlink_weight=-1), "from 0 up"),
        (lambda run: run.accuracy_at(-1), "positive"),
        (lambda run: run.rate_summary(), "daqubench rate"),
    ],
)
def test_a_question_without_an_answer_is_refused_with_a_mend(run_of, question, mend):
    run = run_of(trial("sgd", [0.95]), trial("raw", [0.95], target_accuracy=0.8))
    with pytest.raises(results.ResultsError, match=mend):
        question(run)


def test_horizons_give_a_slope_and_are_held_against_the_bound(run_of):
    lines = tables(run_of(*made_up.theory()))["theory"].data
    assert list(lines["slope"]) == pytest.approx([-0.5, 0] * 3)
    assert list(lines["over_bound"]) == [0, 2] * 3
    assert list(lines["error"]) == pytest.approx([0.01, 0.1] * 3)
