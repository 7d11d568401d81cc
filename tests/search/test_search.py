"""Whole searches: what chooses, what is reported, and what repeats."""

import io
import json
import shutil
from pathlib import Path

import numpy as np
import pytest
import yaml
from ray._private import state
from rich.console import Console
from typer.testing import CliRunner

import compressors
import daqubench
import results
import workloads
from compressors.gradient.sgd import SGD
from harness import SuiteError
from harness.api import Context
from harness.cli import app
from harness.commands.progress import Reporter, _SearchReporter
from harness.config.suite import load_suite
from harness.errors import RunError
from harness.executors import dispatch
from harness.executors.local import Trial
from harness.executors.ray_session import embedded_ray
from harness.search import stages
from harness.search.clock import Clock
from tests.search.support import search, stage, tiny, values, write_data
from tests.support import assert_same_tables

TRIES = 10  # The Gaussian process draws the last two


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


def test_validation_fixes_the_stop_and_the_stored_model_is_the_one_that_was_scored(found, data):
    folder, run, _ = found
    test, quoted = np.load(data), run.bits_to_target().set_index("trial_id").bits
    assert (stage(run, "final").stopped == "target").any()
    for trial in stage(run, "final").itertuples():
        level = trial.target + json.loads(trial.config)["stop"]["margin"] - 1e-6
        curve = run.curves[run.curves.trial_id == trial.trial_id].validation_accuracy
        assert (curve.iloc[:-1] < level).all()
        assert trial.stopped != "target" or curve.iloc[-1] >= level
        model = daqubench.load_model(folder, trial.family, seed=trial.seed)
        score = np.mean(model.predict(test["x_test"]) == test["y_test"])
        assert score == pytest.approx(trial.test_accuracy)
        bits = trial.uplink_bits if score >= trial.target - 1e-6 else np.nan
        assert quoted[trial.trial_id] == pytest.approx(bits, nan_ok=True)


def test_best_yaml_repeats_the_final_trials(found, run):
    folder, searched, _ = found
    figures = ["trial_id", "round", "uplink_bits", "test_accuracy"]
    final = searched.curves[searched.curves.stage == "final"]
    again = run(folder / "best.yaml").curves
    assert len(final)
    assert sorted(again[figures].values.tolist()) == sorted(final[figures].values.tolist())


def test_a_search_of_the_last_release_goes_on_and_keeps_its_finals_aside(tmp_path):
    folder = shutil.copytree(Path(__file__).parents[1] / "fixtures/format-1-search", tmp_path / "a")
    before = results.load(folder)
    after = daqubench.search(folder / "suite.yaml", folder, tries=1, executor="local", quiet=True)
    assert set(stage(after, "try").trial_id) <= set(before.trials.trial_id)
    assert stage(after, "final").fixed_stop.all()
    aside = results.load(folder / "superseded").trials
    assert set(stage(before, "final").trial_id) <= set(aside.trial_id)


def test_changing_the_test_labels_changes_no_choice(found, tmp_path):
    other = write_data(tmp_path / "blobs.npz", shuffle_test_labels=True)
    one, two = found[1].trials, search(tiny(other), tmp_path / "run", tries=TRIES)[0].trials
    choices = ["stage", "label", "config", "target", "round", "uplink_bits", "validation_loss"]
    assert one[choices].equals(two[choices])
    assert one.test_accuracy.min() > 0.6 > two.test_accuracy.max()


def test_an_interrupted_search_resumes_and_more_tries_go_on(
    found, data, tmp_path, monkeypatch, capsys
):
    started, update = [], _SearchReporter.update

    def interrupt(self, report):
        update(self, report)
        if report.ended:
            started.append(report.trial_id)
            if len(started) == 9:
                raise KeyboardInterrupt

    monkeypatch.setattr(_SearchReporter, "update", interrupt)
    with pytest.raises(KeyboardInterrupt):
        daqubench.search(tiny(data), tmp_path, tries=5, executor="local")
    said = capsys.readouterr().err
    assert "The best so far" in said and "on validation data only, and not confirmed" in said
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
    """A clock on which a trial takes `seconds.of` its job, whatever it really takes."""

    class Seconds:
        now, of = 0.0, staticmethod(lambda job: 1.0)

    advance = Trial.advance

    def timed(self):
        report = advance(self)
        Seconds.now += Seconds.of(self._job) * report.ended
        return report

    monkeypatch.setattr(Trial, "advance", timed)
    monkeypatch.setattr(stages, "Clock", lambda minutes, _: Clock(minutes, 0, lambda: Seconds.now))
    return Seconds


def test_minutes_are_used_shared_evenly_and_include_the_confirmation(data, tmp_path, seconds):
    seconds.of = lambda job: 2.0 if job.spec.family == "qsgd" else 1.0
    run, said = search(tiny(data), tmp_path, minutes=1.5)
    assert 0.8 * 90 <= seconds.now <= 1.05 * 90
    tries = stage(run, "try").family.value_counts()
    assert tries["daqusgd"] > 1.5 * tries["qsgd"] > 3
    assert (run.trials.tries == run.trials.family.map(tries))[run.trials.stage != "reference"].all()
    assert (
        stage(run, "final").groupby("family").label.agg(["size", "nunique"]).values.tolist()
        == [[3, 1]] * 2
    )
    assert "time allowed" not in said


@pytest.mark.parametrize("minutes", [1.5, 3])
def test_the_leader_takes_no_time_from_the_others(data, tmp_path, seconds, minutes):
    seconds.of = lambda job: 1.0
    run, said = search(tiny(data, "subsample", "prototypes", "qsgd"), tmp_path, minutes=minutes)
    assert 0.8 * 60 * minutes <= seconds.now <= 1.05 * 60 * minutes
    tries = stage(run, "try").family.value_counts()
    assert len(tries) == 3 and tries.max() <= 1.5 * tries.min()
    assert len(stage(run, "final")) == 9 and "time allowed" not in said


def test_a_log_names_the_stage_before_any_trial_reports(data, tmp_path, monkeypatch):
    def interrupted(self):
        raise KeyboardInterrupt

    monkeypatch.setattr(Trial, "advance", interrupted)
    console = Console(file=io.StringIO())
    context = Context("local", None, Reporter(console), {})
    with pytest.raises(KeyboardInterrupt):
        stages.search_suite(load_suite(tiny(data)), tmp_path, context)
    assert "Learning from uncompressed data" in console.file.getvalue()


def test_a_method_that_time_never_reached_is_named(data, tmp_path, seconds):
    seconds.of = lambda job: 500.0 if job.spec.family == "daqusgd" else 1.0
    _, said = search(tiny(data), tmp_path, minutes=2)
    assert "qsgd: time allowed no try" in said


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


def test_a_method_whose_tries_all_raise_has_failed_and_its_rival_does_not_win(data, tmp_path):
    @compressors.register("buggy")
    class Buggy(compressors.GradientCompressor):
        decode = SGD.decode

        def encode(self, x, seed):
            if x.shape == (21,):  # The check before training has other shapes.
                raise RuntimeError("a bug")
            return SGD.encode(self, x, seed)

    (file := tmp_path / "suite.yaml").write_text(
        yaml.safe_dump(tiny(str(data), "buggy", "ridge", target=0.6))
    )
    words = ["search", str(file), "--tries=2", "--executor=local", f"--out={tmp_path}"]
    assert CliRunner().invoke(app, words, catch_exceptions=False).exit_code == 1
    summary = results.load(tmp_path).summary().set_index("family")
    assert summary.failed["buggy"] and summary.reached["ridge"] and not summary.winner.any()


def test_with_nothing_to_learn_no_target_is_made_up(tmp_path, capsys):
    x, y = np.random.default_rng(0).normal(size=(200, 2)), np.arange(200) % 20
    quick = {"train.epochs": 2, "seeds": [0], "methods": ["raw"], "workload.model": "linear"}
    with pytest.raises(SuiteError, match="nothing was learnt beyond a constant guess"):
        daqubench.search((x, y), tmp_path / "a", overrides=quick, executor="local")
    run = daqubench.run((x, y), tmp_path / "b", overrides=quick, executor="local")
    assert run.trials.target.isna().all() and "nothing was learnt" in capsys.readouterr().err


@pytest.fixture(scope="module")
def waves(tmp_path_factory):
    """A class is a wave's frequency, at any phase, so no linear model tells it from readings."""
    rng, path = np.random.default_rng(0), tmp_path_factory.mktemp("waves") / "waves.npz"
    y = np.arange(200) % 2
    x = np.sin(np.outer(0.4 + 2 * y, np.arange(64)) + rng.uniform(0, 7, (200, 1)))[:, None]
    x = (x + 0.3 * rng.normal(size=x.shape)).astype(np.float32)
    np.savez(path, x_train=x[:150], y_train=y[:150], x_test=x[150:], y_test=y[150:])
    return path


def test_it_chooses_front_end_and_model_and_one_message_goes_first(waves, tmp_path, run):
    choices = {"front_ends": [{"name": "bands", "bands": 2}], "models": ["svm", "linear"]}
    suite = tiny(waves, "qsgd", "prototypes", target=0.9, search=choices)
    suite["workload"] |= {"model": "mlp", "hidden": [2]}
    found, said = search(suite, tmp_path, tries=2)
    final = stage(found, "final")
    models = dict(zip(final.family, values(final, "workload", "model"), strict=True))
    assert models == {"prototypes": "svm", "qsgd": "linear"}
    assert set(final.data_dim) == {2} and found.trials.workload.nunique() == 1
    assert (
        "A first answer" in said
        and final.index[0] < found.trials.query("family == 'qsgd'").index[0]
    )
    again = run(tmp_path / "best.yaml").trials
    assert set(again.trial_id) == set(final.trial_id) and again.workload.nunique() == 1


def test_the_leader_answers_first_and_that_order_changes_no_trial(data, tmp_path):
    quick = "subsample", "prototypes", "class_means"
    early, said = search(tiny(data, *quick, "qsgd"), tmp_path / "early", tries=TRIES)
    first = said.partition("A first answer")[2].splitlines()[1:4]
    assert "fresh seeds (tries so far: 10)" in first[0]
    assert "not confirmed (tries so far: 8)" in first[-1]
    together, _ = search(tiny(data, *quick), tmp_path / "together", tries=TRIES)
    ids = [set(run.trials.trial_id[run.trials.family.isin(quick)]) for run in (early, together)]
    assert ids[0] == ids[1]


def test_what_misses_on_the_test_set_is_not_called_an_answer(tmp_path):
    misleading = write_data(tmp_path / "blobs.npz", shuffle_test_labels=True)
    found, said = search(tiny(misleading, "class_means", "qsgd"), tmp_path / "run", tries=1)
    assert "class_means" in set(stage(found, "final").family)
    assert "no answer so far" in said and "A first answer" not in said


def test_a_method_that_learns_nothing_with_the_kernel_machine_gets_a_network(tmp_path):
    """The centres of noisy classes lie close together, and far from every sample."""
    rng, path = np.random.default_rng(0), tmp_path / "noisy.npz"
    y = (np.arange(1000) % 3 == 0).astype(int)
    x = (0.35 * y[:, None] + rng.normal(size=(1000, 150))).astype(np.float32)
    np.savez(path, x_train=x[:800], y_train=y[:800], x_test=x[800:], y_test=y[800:])
    method = {"name": "prototypes", "per_class": 1, "codec": {"name": "rounded", "step": 0.1}}
    method["senders"] = [4, 3, 2, 1]
    suite = tiny(path, method, target=0.85, search={"models": ["svm", "linear"]})
    found, _ = search(suite, tmp_path / "run", tries=6)
    assert values(stage(found, "try"), "workload", "model") == ["svm"] * 4 + ["linear"] * 2
    assert (stage(found, "final").test_accuracy > 0.85).tolist() == [True] * 3


def test_no_downlink_means_none(data, tmp_path):
    keys = {"tries": 3, "executor": "local", "target": 0.7, "quiet": True}
    trials = daqubench.search(tiny(data), tmp_path, no_downlink=True, **keys).trials
    assert set(trials.family) == {"reference", "daqusgd"} and not trials.downlink_bits.any()


def test_on_a_link_the_fewest_days_win_and_not_the_fewest_bits(data, tmp_path):
    # The coarse code sends fewer bits, but its nodes must hear the model as floats, in two packets.
    tries = [{"levels": 4, "downlink": None}, {"levels": 4000, "downlink": "fp16"}]
    train = {"lr": 0.1, "rounds": 12, "batch_size": 25, "momentum": 0.0, "schedule": "constant"}
    method = {"name": "qsgd", "tries": tries, "local_steps": 4, "memory": "none"}
    method |= {"downlink_every": 1, "train": train | {"nodes_per_round": 1}}
    link = {"name": "lorawan-eu868", "data_rate": 0}
    run, _ = search(tiny(data, method, target=0.7, link=link), tmp_path, tries=2)
    sent = stage(run, "confirm").groupby("label").uplink_bits.mean()
    assert len(sent) == 2 and set(stage(run, "final").label) == {sent.idxmax()}
