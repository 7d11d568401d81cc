"""Whole searches: what chooses, what is reported, and what repeats."""

import itertools
import json
from pathlib import Path

import numpy as np
import pytest
from ray._private import state

import results
import workloads
from harness import SuiteError
from harness.commands.progress import _SearchReporter
from harness.errors import RunError
from harness.executors import dispatch
from harness.executors.ray_session import embedded_ray
from harness.search import stages
from harness.search.stages import Clock
from harness.training.trial import Trial
from tests.search.support import search, stage, tiny, values, write_data
from tests.support import assert_same_tables, jobs_of

TRIES = 10  # Optuna draws the last two


@pytest.fixture(scope="module")
def data(tmp_path_factory):
    return write_data(tmp_path_factory.mktemp("data") / "blobs.npz")


@pytest.fixture(scope="module")
def found(data, tmp_path_factory):
    folder = tmp_path_factory.mktemp("found")
    return folder, *search(tiny(data), folder, tries=TRIES)


def test_methods_get_equal_tries_and_only_fresh_seeds_see_the_test_set(found):
    _, run, _ = found
    assert stage(run, "try").family.value_counts().to_dict() == {"daqusgd": TRIES, "qsgd": TRIES}
    choosing, final = run.trials[run.trials.stage != "final"], stage(run, "final")
    assert choosing.test_accuracy.isna().all() and final.test_accuracy.notna().all()
    assert not set(final.seed) & set(choosing.seed)
    assert not set(stage(run, "confirm").seed) & set(stage(run, "try").seed)
    assert set(final.label) <= set(stage(run, "confirm").label) <= set(stage(run, "try").label)
    assert run.summary().set_index("family").seeds.to_dict() == {"daqusgd": 3, "qsgd": 3}


def test_tries_stop_at_the_target_or_at_a_bit_limit_from_earlier_waves(found):
    tries = stage(found[1], "try")
    for _, own in tries.groupby("family"):
        limits = values(own, "stop", "bits")
        assert limits[0] is None and limits[-1] is not None
        assert [len(set(limits[a:b])) for a, b in ((1, 4), (4, 8), (8, 10))] == [1, 1, 1]
    assert {"target", "budget"} <= set(tries.stopped)
    arrived = tries[tries.stopped == "target"]
    assert (arrived.validation_accuracy > arrived.target).all()


def test_best_yaml_repeats_the_final_trials(found, run):
    folder, searched, _ = found
    figures = ["trial_id", "round", "uplink_bits", "test_accuracy"]
    final = searched.curves[searched.curves.stage == "final"]
    again = run(folder / "best.yaml").curves
    assert len(final)
    assert sorted(again[figures].values.tolist()) == sorted(final[figures].values.tolist())


def test_the_published_winners_are_trials_of_todays_code():
    folder = Path(__file__).parents[2] / "docs/published/search-quickstart"
    final = stage(results.load(folder), "final")
    assert {job.trial_id for job in jobs_of(folder / "best.yaml")} == set(final.trial_id)


def test_changing_the_test_labels_changes_no_choice(found, tmp_path):
    other = write_data(tmp_path / "blobs.npz", shuffle_test_labels=True)
    one, two = found[1].trials, search(tiny(other), tmp_path / "run", tries=TRIES)[0].trials
    choices = ["stage", "label", "config", "target", "round", "uplink_bits", "validation_loss"]
    assert one[choices].equals(two[choices])
    assert one.test_accuracy.min() > 0.6 > two.test_accuracy.max()


def test_an_interrupted_search_resumes_and_more_tries_go_on(found, data, tmp_path, monkeypatch):
    started, update = [], _SearchReporter.update

    def interrupt(self, report):
        update(self, report)
        if report.ended:
            started.append(report.trial_id)
            if len(started) == 9:
                raise KeyboardInterrupt

    monkeypatch.setattr(_SearchReporter, "update", interrupt)
    with pytest.raises(KeyboardInterrupt):
        search(tiny(data), tmp_path, tries=5)
    search(tiny(data), tmp_path, tries=5)
    assert_same_tables(search(tiny(data), tmp_path, tries=TRIES)[0], found[1])
    assert len(started) == len(set(started))


@pytest.mark.ray
def test_ray_gives_the_same_answer_with_one_actor_a_core(found, data, tmp_path, monkeypatch):
    for patience in ("IDLE_SECONDS", "_HANDOVER_SECONDS"):  # so that a slow machine passes too
        monkeypatch.setattr(dispatch, patience, 120)
    with embedded_ray(num_cpus=2):
        on_ray, _ = search(tiny(data), tmp_path, tries=TRIES, executor="ray")
        assert len(state.actors()) <= 2
    assert_same_tables(on_ray, found[1])
    assert (tmp_path / "best.yaml").read_text() == (found[0] / "best.yaml").read_text()


@pytest.fixture
def seconds(monkeypatch):
    """A clock on which a trial takes the next of `seconds.each`, whatever it really takes."""

    class Seconds:
        now, each = 0.0, itertools.repeat(1.0)

    advance = Trial.advance

    def timed(self):
        report = advance(self)
        report.columns |= {"node_seconds": 0.0, "agent_seconds": 0.9}
        Seconds.now += next(Seconds.each) * report.ended
        return report

    monkeypatch.setattr(Trial, "advance", timed)
    monkeypatch.setattr(stages, "Clock", lambda minutes, _: Clock(minutes, 0, lambda: Seconds.now))
    return Seconds


def test_minutes_include_the_confirmation(data, tmp_path, seconds):
    run, _ = search(tiny(data), tmp_path, minutes=1.25)
    assert 25 < seconds.now <= 75
    (count,) = set(stage(run, "try").family.value_counts())
    assert count > 2 and set(stage(run, "try").tries) == {count}
    assert len(stage(run, "final")) == 6
    assert set(stage(run, "confirm").label.value_counts()) == {3}


def test_a_wave_that_time_cuts_leaves_equal_tries(data, tmp_path, seconds):
    # After the references and one try each, the third trial of a wave stalls.
    seconds.each = itertools.chain([1.0] * 8, [500.0], itertools.repeat(0.1))
    run, _ = search(tiny(data), tmp_path, minutes=8.8)
    assert stage(run, "try").family.value_counts().to_dict() == {"daqusgd": 2, "qsgd": 2}


def test_too_few_minutes_are_said_to_be_so(data, tmp_path, seconds):
    with pytest.raises(RunError, match="--minutes was too short"):
        search(tiny(data), tmp_path, minutes=0.01)


def test_with_no_target_it_aims_a_little_below_uncompressed_training(found):
    _, run, said = found
    (target,) = set(stage(run, "final").target)
    assert 0.6 < target < stage(run, "reference").validation_accuracy.max()
    assert f"the target is {target:.1%} accuracy" in said


def test_a_workload_with_a_loss_of_its_own_is_searched_with_no_constant_guess(tmp_path):
    @workloads.register("line")
    class Line(workloads.ArrayWorkload):
        task = "regression"

        def load(self):
            x = np.random.default_rng(0).normal(size=(200, 4))
            return workloads.Arrays(x[:, :3], x @ [1, -1, 0.5, 0.3])

        def losses(self, outputs, labels, description):
            return (outputs.reshape(-1) - labels).abs()

    suite = tiny(None, "sgd") | {"workload": {"name": "line", "model": "linear", "nodes": 4}}
    run, _ = search(suite, tmp_path, tries=1)
    (target,) = set(stage(run, "try").target)
    assert 1 < target / stage(run, "reference").validation_loss.min() < 3


def test_a_target_out_of_reach_is_refused_before_any_try(data, tmp_path):
    with pytest.raises(SuiteError, match=r"out of reach.* --target 0\.\d+ is within reach"):
        search(tiny(data, target=0.999), tmp_path)
    assert set(results.load(tmp_path).trials.stage) == {"reference"}


def test_a_cap_on_computation_holds_and_a_method_that_misses_has_no_final(data, tmp_path):
    hopeless = {"name": "qsgd", "train": {"lr": 1e-9}}
    suite = tiny(data, "daqusgd", hopeless, search={"computation": 400, "downlink_weight": 0.5})
    run, _ = search(suite, tmp_path, tries=4)
    final = stage(run, "final")
    assert set(final.family) == {"daqusgd"}
    assert (final.agent_gradient_samples <= 400).all()
    assert {json.loads(config)["stop"]["computation"] for config in final.config} == {400}
    assert run.summary().set_index("family").reached["qsgd"] == 0
