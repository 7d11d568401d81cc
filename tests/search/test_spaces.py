"""What a search may vary, and how it judges what it tried. Nothing here trains."""

import math
from dataclasses import dataclass
from itertools import islice

import numpy as np
import pytest

import compressors
from compressors import Choice, Range
from compressors.gradient.sgd import SGD
from compressors.methods import methods
from harness import SuiteError
from harness.config.suite import load_suite
from harness.display import Display
from harness.planning.prepare import Preparer
from harness.search.jobs import JobMaker, SearchOptions, contenders
from harness.search.reference import Reference, Result, automatic_target, goal_for, noise
from harness.search.sampler import at_random, guided
from harness.search.space import SearchSpace
from harness.search.track import Track
from harness.training.trial import Report
from results.goal import Goal, weighted_bits
from tests.support import jobs_of, small


def space_of(suite, **options):
    suite, options = load_suite(suite), SearchOptions(**{"cost": "bits"} | options)
    (contender,) = contenders(suite)
    maker = JobMaker(suite, [contender], Preparer(suite, Display()))
    reference = Reference(contender, options, maker, {}, None, None)
    return contender, SearchSpace(contender, [{}], reference, options), maker


def track_of(suite, reports):
    contender, space, maker = space_of(suite)
    goal, options = Goal("accuracy", 0.9, 0.01, 0.01), SearchOptions(cost="bits")
    return Track(contender, space, goal, options, maker, reports, lambda _, row: row["uplink_bits"])


def take(track, count):
    while len(track.tries) < count and track.waiting():
        track.take(1)
    return track.tries


def drawn(suite, **arguments):
    """By key, the values that 60 random tries have."""
    contender, space, _ = space_of(suite, **arguments)
    tries = [contender.fixed | space.settings(p) for p in islice(at_random(space, [], 0), 60)]
    return {
        key: {str(v) if isinstance(v := each.get(key), dict) else v for each in tries}
        for key in set().union(*tries)
    }


@pytest.mark.parametrize("name", sorted(set(methods()) - {"features", "example1", "example2"}))
def test_every_point_of_a_built_in_space_is_a_valid_trial(name):
    contender, space, maker = space_of(small(name))
    corners = [dict.fromkeys(space.axes, end) for end in (0.0, 1.0)]
    for point in [space.start(), space.plain(), *corners, *islice(at_random(space, [], 0), 4)]:
        assert not maker.job(contender, space.settings(point), "try").columns()["idealized"]


def test_a_single_value_stays_a_list_is_a_choice_and_a_written_space_wins():
    method = {"name": "daqusgd", "levels": 5, "select": ["none", "random"]}
    train = {"weight_decay": {"loguniform": [0.1, 0.2]}, "lr": 0.01}
    seen = drawn(small(method | {"train": {"epochs": 7}}, train=train))
    assert (seen["levels"], seen["epochs"], seen["select"]) == ({5}, {7}, {"none", "random"})
    assert 0.1 <= min(seen["weight_decay"]) < max(seen["weight_decay"]) <= 0.2
    assert min(seen["lr"]) < 0.01 < max(seen["lr"]), "a shared value is only a start"
    assert seen["replay"] == {True, False}


def test_fixed_epochs_are_not_overruled_by_searched_rounds():
    assert "rounds" in drawn(small("qsgd"))
    assert "rounds" not in drawn(small({"name": "qsgd", "train": {"epochs": 7}}))


def test_listed_tries_are_taken_whole():
    listed = [{"rank": 3}, {"rank": 5, "train": {"lr": 0.5}}]
    _, space, _ = space_of(small({"name": "powersgd", "tries": listed}))
    tries = [space.settings(point) for point in islice(at_random(space, [], 0), 20)]
    assert {(each["rank"], each.get("lr")) for each in tries} == {(3, None), (5, 0.5)}


def test_idealized_settings_come_only_when_asked_for():
    assert drawn(small("qtopk"))["memory"] == {"node", "none"}
    assert "shared" in drawn(small("qtopk"), idealized=True)["memory"]


def register_mine(space=None):
    @compressors.register("mine")
    @dataclass(frozen=True)
    class Mine(compressors.GradientCompressor):
        depth: int = 1
        encode, decode = SGD.encode, SGD.decode

    if space is not None:
        Mine.search_space = classmethod(lambda cls, facts: space)


def test_a_plugin_with_no_space_has_its_protocol_and_training_searched():
    register_mine()
    seen = drawn(small("mine"))
    assert all(len(seen[key]) > 1 for key in ("memory", "local_steps", "lr", "rounds"))
    assert "depth" not in seen


def test_a_plugins_space_adds_replaces_and_removes():
    register_mine({"depth": Range(2, 4), "lr": Choice(0.25), "memory": None})
    seen = drawn(small("mine"))
    assert (seen["depth"], seen["lr"], "memory" in seen) == ({2, 3, 4}, {0.25}, False)


@pytest.mark.parametrize(
    ("space", "message"), [({"dept": Range(1, 2)}, "'depth'"), ({"depth": [1, 2]}, "a Choice")]
)
def test_a_wrong_space_is_refused_with_its_mend(space, message):
    register_mine(space)
    with pytest.raises(compressors.OptionError, match=message):
        drawn(small("mine"))


def test_draws_that_the_method_refuses_are_drawn_again():
    method = {"name": "daqusgd", "coder": ["index", "fixed"]}  # index needs another scale
    assert [each.settings["coder"] for each in take(track_of(small(method), {}), 4)] == [
        "fixed"
    ] * 4


def test_no_setting_is_tried_twice_and_a_space_can_be_used_up():
    method = {"name": "ridge", "codec": "raw", "penalty": [1.0, 2.0, 3.0]}
    tries = take(track_of(small(method), {}), 9)
    assert sorted(each.settings["penalty"] for each in tries) == [1, 2, 3]


def test_on_a_link_the_downlinks_code_and_the_rounds_width_are_searched():
    on_link = drawn(small("qsgd"), cost="days")
    assert len(on_link["downlink"]) > 1 and len(on_link["nodes_per_round"]) > 1
    assert not {"downlink", "nodes_per_round"} & drawn(small("qsgd")).keys()


def test_several_workloads_are_refused():
    with pytest.raises(SuiteError, match="one workload"):
        space_of(small("sgd", workload={"nodes": [3, 6]}))


def test_the_sampler_comes_nearer_to_an_optimum_than_random_draws():
    _, space, _ = space_of(small("qsgd"))

    def nearest(sampler, seed):
        history = []
        for _ in range(8):
            wave = list(islice(sampler(space, history, seed), 4))
            history += [(point, sum((x - 0.3) ** 2 for x in point.values())) for point in wave]
        return min(penalty for _, penalty in history)

    assert sum(nearest(guided, s) for s in range(3)) < sum(nearest(at_random, s) for s in range(3))


def report(*points, status="done", stopped=None):
    work = {"node_gradient_samples": 10, "agent_gradient_samples": 0}
    rows = [
        {"uplink_bits": bits, "downlink_bits": 1000, "validation_accuracy": score, **work}
        for bits, score in points
    ]
    return Report("", {"status": status, "stopped": stopped}, rows)


def judged(goal, trial, downlink_weight=0):
    return goal.judge(trial.curves, trial.columns, lambda row: weighted_bits(row, downlink_weight))


def test_a_try_costs_what_it_had_sent_where_it_stops_and_a_miss_ranks_by_its_distance():
    goal = Goal("accuracy", 0.9, margin=0.02, noise=0.02)
    ranked = [
        report((100, 0.9), (121, 0.92)),
        report((150, 0.95)),
        report((100, 0.91), (110, 0.9)),  # It never clears the margin, and ends at the target.
        report((100, 0.91), (111, 0.9), stopped="budget"),  # It would have gone on.
        report((100, 0.9), (110, 0.89)),  # It only touches the target.
        report((5000, 0.95)),
        report((150, 0.9), status="diverged"),
        report((1, 0.5)),
        report(status="diverged"),
    ]
    outcomes = [judged(goal, each) for each in ranked]
    assert [each.cost for each in outcomes] == [121, 150, 110, None, None, 5000, None, None, None]
    assert outcomes[0].penalty == pytest.approx(math.log(121))
    penalties = [outcome.penalty for outcome in outcomes]
    assert penalties == sorted(set(penalties))


def test_the_downlink_counts_at_its_weight_and_work_past_the_cap_does_not():
    assert judged(Goal("accuracy", 0.9), report((100, 0.9)), downlink_weight=0.5).cost == 600
    assert not judged(Goal("accuracy", 0.9, computation=9), report((100, 0.9))).reached


@pytest.mark.parametrize("slip", [0.8, 0.905], ids=["target", "margin"])
def test_the_winner_is_the_reliable_candidate_and_not_the_lucky_one(slip):
    track = track_of(small("qsgd"), reports := {})
    lucky, barely, steady = take(track, 3)
    for each, bits, score in ((lucky, 10, 0.909), (barely, 11, 0.9), (steady, 12, 0.92)):
        reports[each.job.trial_id] = report((bits, score))
    assert track.candidates() == [lucky, steady]
    track.confirmations()
    for one, other, score in zip(
        lucky.confirmations, steady.confirmations, [0.92, slip, 0.92], strict=True
    ):
        reports |= {one.trial_id: report((10, score)), other.trial_id: report((12, 0.92))}
    assert track.winner() is steady


@pytest.mark.parametrize(
    ("score", "constant", "metric", "rows", "target"),
    [
        (0.99, 0.1, "accuracy", 288, 0.96),
        (0.981, 0.966, "accuracy", 1600, 0.975),
        (20.0, 100.0, "loss", 5000, 22),
        (0.0, 0.028, "accuracy", 70, None),
        (0.52, 0.5, "accuracy", 300, None),
        (1.2, 1.0, "loss", 300, None),
    ],
)
def test_the_automatic_target_is_round_and_beats_a_constant(score, constant, metric, rows, target):
    assert automatic_target(score, constant, metric, rows) == target


@pytest.mark.parametrize(
    ("metric", "rows"),
    [("accuracy", 1000), ("loss", 1000), ("balanced_accuracy", 190), ("f1", 190), ("auc", 190)],
)
def test_a_mean_over_classes_is_as_noisy_as_its_rare_class_makes_it(tmp_path, metric, rows):
    y = (np.arange(2000) % 20 == 0).astype(int)  # 950 and 50 are held out: 2² / (1/950 + 1/50)
    x = np.random.default_rng(0).normal(size=(2000, 2))
    np.savez(tmp_path / "a.npz", x_train=x, y_train=y, x_test=x[:40] + 1, y_test=y[:40])
    workload = {"name": "file", "path": tmp_path / "a.npz", "model": "linear", "validation": 0.5}
    (job,) = jobs_of({"workload": workload, "methods": ["raw"], "metric": metric})
    constant = 2.0 if metric == "loss" else 0.5
    top = Result(job, {}, 0.9, 0.9, {"constant_score": constant})
    target = top.target()
    assert target == automatic_target(0.9, constant, metric, rows)
    assert goal_for(target, top, None).noise == pytest.approx(noise(target, metric, rows))
