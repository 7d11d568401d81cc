"""What a search may vary, and how it judges what it tried. Nothing here trains."""

from dataclasses import dataclass
from functools import partial
from itertools import islice
from types import SimpleNamespace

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
from harness.search.fronts import Scale
from harness.search.jobs import JobMaker, contenders
from harness.search.options import SearchOptions
from harness.search.preview import automatic_target
from harness.search.reference import Reference, Result, noise
from harness.search.sampler import at_random, guided
from harness.search.space import SearchSpace
from harness.search.track import Track
from tests.support import jobs_of, small


def space_of(suite, **options):
    suite, options = load_suite(suite), SearchOptions(**{"cost": "bits"} | options)
    (contender,) = contenders(suite, {})
    maker = JobMaker(suite, options, [contender], Preparer(Display()))
    reference = Reference(contender, maker)
    reference.network = lambda: None
    reference.scale = lambda: Scale(0.1, 0.8)
    return contender, SearchSpace(contender, [{}], reference, maker), maker, reference


def track_of(suite):
    contender, space, maker, reference = space_of(suite)
    return Track(contender, space, reference, maker, {}, lambda _, row: row["uplink_bits"])


def take(track, count):
    while len(track.tries) < count and track.waiting():
        track.take(1)
    return track.tries


def drawn(suite, **arguments):
    """By key, the values that 60 random tries have."""
    contender, space, *_ = space_of(suite, **arguments)
    tries = [contender.fixed | space.settings(p) for p in islice(at_random(space, 0, 0), 60)]
    return {
        key: {str(v) if isinstance(v := each.get(key), dict) else v for each in tries}
        for key in set().union(*tries)
    }


@pytest.mark.parametrize("name", sorted(set(methods()) - {"features", "example1", "example2"}))
def test_every_point_of_a_built_in_space_is_a_valid_trial(name):
    contender, space, maker, _ = space_of(small(name))
    corners = [dict.fromkeys(space.axes, end) for end in (0.0, 1.0)]
    for point in [*space.guesses(), *corners, *islice(at_random(space, 0, 0), 4)]:
        assert not maker.on_fold(contender, space.settings(point), "try").columns()["idealized"]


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
    _, space, *_ = space_of(small({"name": "powersgd", "tries": listed}))
    tries = [space.settings(point) for point in islice(at_random(space, 0, 0), 20)]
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
    assert [each.settings["coder"] for each in take(track_of(small(method)), 4)] == ["fixed"] * 4


def test_no_setting_is_tried_twice_and_a_space_can_be_used_up():
    method = {"name": "ridge", "codec": "raw", "penalty": [1.0, 2.0, 3.0]}
    tries = take(track_of(small(method)), 9)
    assert sorted(each.settings["penalty"] for each in tries) == [1, 2, 3]


def test_on_a_link_the_downlinks_code_and_the_rounds_width_are_searched():
    on_link = drawn(small("qsgd"), cost="days")
    assert len(on_link["downlink"]) > 1 and len(on_link["nodes_per_round"]) > 1
    assert not {"downlink", "nodes_per_round"} & drawn(small("qsgd")).keys()


def test_several_workloads_are_refused():
    with pytest.raises(SuiteError, match="one workload"):
        space_of(small("sgd", workload={"nodes": [3, 6]}))


def test_the_sampler_comes_nearer_to_an_optimum_than_random_draws():
    _, space, *_ = space_of(small("qsgd"))

    def nearest(sampler, seed):
        history = []
        for _ in range(8):
            numbers = range(len(history), len(history) + 4)
            wave = [next(sampler(history, seed, number)) for number in numbers]
            history += [(point, sum((x - 0.3) ** 2 for x in point.values())) for point in wave]
        return min(penalty for _, penalty in history)

    ours = sum(nearest(partial(guided, space), seed) for seed in range(3))
    assert ours < sum(nearest(lambda _, *draw: at_random(space, *draw), seed) for seed in range(3))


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
    counts = np.array([rows])
    job = SimpleNamespace(metric=metric, validation_rows=range(rows), validation_counts=counts)
    job.description = SimpleNamespace(test_size=rows)
    assert automatic_target(Result(job, {}, score, {"constant_score": constant})) == target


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
    assert Result(job, {}, 0.9, {}).noise == pytest.approx(noise(0.9, metric, rows))


@pytest.mark.parametrize(
    ("every", "metric", "sends_sizes"),
    [(5, "accuracy", True), (5, "balanced_accuracy", False), (2, "accuracy", False)],
)
def test_first_tries_send_the_classes_sizes_where_those_pay(tmp_path, every, metric, sends_sizes):
    x, y = np.random.default_rng(0).normal(size=(400, 2)), np.arange(400) % every == 0
    np.savez(tmp_path / "a.npz", x=x, y=y.astype(int))
    suite = {"workload": {"name": "file", "path": tmp_path / "a.npz", "model": "svm", "nodes": 4}}
    first = {}
    for name in ("subsample", "prototypes"):
        space = space_of(suite | {"methods": [name], "metric": metric})[1]
        first |= space.settings(space.guesses()[0])
    assert (first["counts"] != "none") == (not first["balanced"]) == sends_sizes


def test_a_few_first_tries_span_small_and_large_messages():
    space = space_of({"workload": {"name": "digits", "nodes": 4}, "methods": ["prototypes"]})[1]
    centres = [space.settings(point)["per_class"] for point in space.guesses()[:3]]
    assert min(centres) == 1 and max(centres) >= 4


def test_one_folds_best_front_end_does_not_shut_out_somewhat_larger_ones(monkeypatch):
    scores = {2: 0.3, 4: 0.76, 8: 0.7, 12: 0.72, 48: 0.73}

    def result(keep):
        settings = {"front_end": {"name": "bank", "keep": keep}}
        job = reference.job(settings)
        return Result(job, settings, scores[keep], {})

    reference = space_of({"workload": {"name": "digits"}, "methods": ["raw"]})[3]
    reference.scale = lambda: Scale(0.1, 0.66)
    monkeypatch.setattr(Reference, "results", list(map(result, scores)))
    assert [each["keep"] for each in reference.front_ends()] == [4, 8, 12]
