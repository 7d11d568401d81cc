"""What a search may vary, and how it judges what it tried. Nothing here trains."""

import math
from dataclasses import dataclass
from itertools import islice

import numpy as np
import pytest
from rich.console import Console

import compressors
from compressors import Choice, Range, SearchFacts
from compressors.gradient.sgd import SGD
from harness import SuiteError
from harness.commands.progress import Reporter
from harness.config.suite import load_suite
from harness.planning.prepare import Preparer
from harness.search.jobs import JobMaker, SearchOptions, contenders, uncompressed
from harness.search.reference import (
    Goal,
    Reference,
    automatic_target,
    goal_for,
    noise,
    settle_target,
)
from harness.search.space import SearchSpace
from harness.search.track import Track, at_random, guided
from harness.training.trial import Report
from tests.support import jobs_of, small


def space_of(suite, idealized=False):
    suite = load_suite(suite)
    (contender,) = contenders(suite)
    maker = JobMaker(suite, [contender], Preparer(suite, Reporter(Console(quiet=True))))
    job = maker.job(uncompressed(contender), {}, "reference")
    facts = SearchFacts(job.facts.model_dim, 64, 154, 6, 10, True, idealized)
    reference = Reference(job, 0.9, 0.9, 0.1, job.lr, 1e-3)
    return contender, SearchSpace(contender, facts, reference, None), maker


def drawn(suite, **arguments):
    """By key, the values that 60 random tries have."""
    contender, space, _ = space_of(suite, **arguments)
    tries = [contender.fixed | space.settings(p) for p in islice(at_random(space, [], 0), 60)]
    return {key: {each.get(key) for each in tries} for key in set().union(*tries)}


@pytest.mark.parametrize("name", sorted(set(compressors.names()) - {"features"}))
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
    contender, space, maker = space_of(small(method))
    track = Track(contender, space, Goal("accuracy", 0.9, 0.01, 0.01), maker, {}, None)
    assert [each.settings["coder"] for each in track.draw(guided, 4)] == ["fixed"] * 4


def test_several_workloads_are_refused():
    with pytest.raises(SuiteError, match="one workload"):
        space_of(small("sgd", workload={"nodes": [3, 6]}))


def test_optuna_comes_nearer_to_an_optimum_than_random_draws():
    _, space, _ = space_of(small("qsgd"))

    def nearest(sampler, seed):
        history = []
        for _ in range(8):
            wave = list(islice(sampler(space, history, seed), 4))
            history += [(point, sum((x - 0.3) ** 2 for x in point.values())) for point in wave]
        return min(penalty for _, penalty in history)

    assert sum(nearest(guided, s) for s in range(3)) < sum(nearest(at_random, s) for s in range(3))


def report(*points, status="done"):
    work = {"node_gradient_samples": 10, "agent_gradient_samples": 0}
    rows = [
        {"uplink_bits": bits, "downlink_bits": 1000, "validation_accuracy": score, **work}
        for bits, score in points
    ]
    return Report("", {"status": status}, rows)


def test_tries_rank_by_their_bits_to_target_and_margin_and_misses_by_their_distance():
    goal = Goal("accuracy", 0.9, margin=0.02, noise=0.02)
    ranked = [
        report((100, 0.9), (121, 0.92)),
        report((150, 0.95)),
        report((100, 0.9), (110, 0.89)),
        report((110, 0.89)),
        report((5000, 0.95)),
        report((150, 0.95), status="diverged"),
        report((1, 0.5)),
        report(status="diverged"),
    ]
    outcomes = [goal.judge(each) for each in ranked]
    assert [outcome.bits for outcome in outcomes] == [100, 150, 100, None, 5000, None, None, None]
    assert outcomes[0].penalty == pytest.approx(math.log(110))
    penalties = [outcome.penalty for outcome in outcomes]
    assert penalties == sorted(set(penalties))


def test_the_downlink_counts_at_its_weight_and_work_past_the_cap_does_not():
    assert Goal("accuracy", 0.9, 0, 0.01, downlink_weight=0.5).judge(report((100, 0.9))).bits == 600
    assert not Goal("accuracy", 0.9, 0, 0.01, computation=9).judge(report((100, 0.9))).reached


@pytest.mark.parametrize("slip", [0.8, 0.905], ids=["target", "margin"])
def test_the_winner_is_the_reliable_candidate_and_not_the_lucky_one(slip):
    contender, space, maker = space_of(small("qsgd"))
    reports = {}
    track = Track(contender, space, Goal("accuracy", 0.9, 0.01, 0.01), maker, reports, None)
    lucky, barely, steady = track.tries = track.draw(guided, 3)
    for each, bits, score in ((lucky, 10, 0.909), (barely, 11, 0.9), (steady, 99, 0.92)):
        reports[each.job.trial_id] = report((bits, score))
    assert track.candidates() == [lucky, steady]
    for seed, score in enumerate([0.92, slip, 0.92], 1):
        first, second = track.confirm(seed)
        reports |= {first.trial_id: report((10, score)), second.trial_id: report((99, 0.92))}
    assert track.winner() is steady


@pytest.mark.parametrize(
    ("score", "constant", "metric", "rows", "target"),
    [
        (0.99, 0.1, "accuracy", 288, 0.96),
        (0.981, 0.966, "accuracy", 1600, 0.975),
        (20.0, 100.0, "loss", 5000, 22),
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
    reference = Reference(job, 0.9, 0.9, constant, job.lr, 1e-3)
    target = settle_target(None, [reference], Reporter(Console(quiet=True)))
    assert target == automatic_target(0.9, constant, metric, rows)
    goal = goal_for(target, reference, SearchOptions())
    assert goal.noise == pytest.approx(noise(target, metric, rows))
