"""Whole searches: what chooses, what is reported, and what repeats."""

import json
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import yaml
from typer.testing import CliRunner

import compressors
import daqubench
import results
import workloads
from compressors.gradient.sgd import SGD
from harness.cli import app
from harness.commands.progress import Reporter
from harness.errors import RunError, SuiteError
from harness.executors.local import Trial
from harness.executors.ray_session import embedded_ray
from harness.search import stages
from harness.search.clock import Clock
from tests.search.support import search, stage, tiny, values, write_data
from tests.support import assert_same_tables

TRIES = 9  # The Gaussian process draws the last
FEW = {"folds": 3, "final_seeds": 2}


@pytest.fixture(scope="module")
def data(tmp_path_factory):
    return write_data(tmp_path_factory.mktemp("data") / "blobs.npz")


def both(data, **more):
    return tiny(data, "class_means", "qsgd", search=FEW, **more)


@pytest.fixture(scope="module")
def found(data, tmp_path_factory):
    folder = tmp_path_factory.mktemp("found")
    return folder, *search(both(data), folder, tries=TRIES)


def test_methods_get_equal_tries_and_only_plans_on_fresh_seeds_see_the_test_set(found):
    _, run, _ = found
    tries, final = stage(run, "try"), stage(run, "final")
    assert tries[tries.fold == 0].family.value_counts().tolist() == [TRIES, TRIES]
    assert set(run.curves[run.curves.test_accuracy.notna()].trial_id) == set(final.trial_id)
    assert (run.curves[run.curves.stage == "final"].trial_id.value_counts() == 1).all()
    assert not set(final.seed) & set(tries.seed)
    assert final.groupby("family").plan.nunique().between(2, 8).all()
    assert set(final.groupby("plan").size()) == {2}


def test_only_promising_tries_get_every_fold(found, data, tmp_path):
    quick, _ = search(tiny(data, "class_means", search=FEW | {"folds": 5}), tmp_path, tries=TRIES)
    for run, family, folds in (found[1], "qsgd", 3), (quick, "class_means", 5):
        counts = stage(run, "try").groupby("family").fold.value_counts()[family].sort_index()
        assert counts.iloc[0] > counts.iloc[-1] > 0 and len(counts) == folds


def test_a_plan_has_a_fixed_length_and_needs_no_labelled_rows_at_the_agent(found, data):
    folder, run, _ = found
    final, test = stage(run, "final"), np.load(data)
    assert final.validation_accuracy.isna().all() and final.stopped.isna().all()
    assert (final.groupby("plan")["round"].nunique() == 1).all()
    for trial in final.drop_duplicates("family").itertuples():
        model = daqubench.load_model(folder, plan=trial.plan, seed=trial.seed)
        score = np.mean(model.predict(test["x_test"]) == test["y_test"])
        assert score == pytest.approx(trial.test_accuracy)


def test_a_methods_plans_rise_in_cost_and_in_validation_score(found):
    for _, own in stage(found[1], "final").drop_duplicates("plan").groupby("family"):
        own = own.sort_values("plan")
        assert own.validation_cost.is_monotonic_increasing
        assert own.validation_score.is_monotonic_increasing


def test_best_yaml_repeats_one_plan_of_each_method(found, run):
    folder, searched, _ = found
    figures = ["trial_id", "round", "uplink_bits", "test_accuracy"]
    final = stage(searched, "final")
    quoted = final[final.plan.isin(searched.summary().plan)]
    again = run(folder / "best.yaml").trials
    assert len(again) == 4
    assert sorted(again[figures].values.tolist()) == sorted(quoted[figures].values.tolist())


def test_changing_the_test_labels_changes_no_choice(found, tmp_path):
    other = write_data(tmp_path / "blobs.npz", shuffle_test_labels=True)
    one, two = found[1], search(both(other), tmp_path / "run", tries=TRIES)[0]
    choices = ["stage", "label", "config", "plan", "round", "uplink_bits", "validation_score"]
    assert one.trials[choices].equals(two.trials[choices])
    assert one.trials.test_accuracy.max() > 0.8 > 0.6 > two.trials.test_accuracy.max()
    picks = [run.summary().set_index("family")[["plan", "recommended"]] for run in (one, two)]
    assert picks[0].sort_index().equals(picks[1].sort_index())


def test_an_interrupted_search_resumes_and_more_tries_go_on(found, data, tmp_path, monkeypatch):
    started, advance = [], Trial.advance

    def interrupt(self, *rest):
        if len(started) == 6:
            started.append(None)
            raise KeyboardInterrupt
        report = advance(self, *rest)
        started.extend([report.trial_id] * report.ended)
        return report

    monkeypatch.setattr(Trial, "advance", interrupt)
    with pytest.raises(KeyboardInterrupt):
        search(both(data), tmp_path, tries=2)
    assert not results.load(tmp_path).metadata[0]["search"]["finished"]
    search(both(data), tmp_path, tries=2)
    assert_same_tables(search(both(data), tmp_path, tries=TRIES)[0], found[1])
    assert len(started) == len(set(started))


@pytest.mark.ray
def test_ray_gives_the_same_tables(found, data, tmp_path):
    with embedded_ray(num_cpus=2):
        on_ray, _ = search(both(data), tmp_path, tries=TRIES, executor="ray")
    assert_same_tables(on_ray, found[1])
    assert (tmp_path / "best.yaml").read_text() == (found[0] / "best.yaml").read_text()


def test_searching_again_keeps_an_earlier_releases_search_whole(tmp_path, run):
    folder = shutil.copytree(Path(__file__).parents[1] / "fixtures/format-1-search", tmp_path / "a")
    before, best = results.load(folder).summary(), (folder / "best.yaml").read_text()
    keys = {"methods": ["class_means"], "search.final_seeds": 1}
    daqubench.search(folder / "suite.yaml", folder, tries=1, overrides=keys, executor="local")
    pd.testing.assert_frame_equal(results.load(folder / "earlier").summary(), before)
    assert (folder / "best-earlier.yaml").read_text() == best
    assert daqubench.load_model(folder / "earlier")


def test_the_quick_methods_are_shown_first_and_that_order_changes_no_trial(
    found, data, tmp_path, monkeypatch
):
    shown = []
    monkeypatch.setattr(Reporter, "results", lambda _, __, run: shown.append(run.plans()))
    search(both(data), tmp_path / "both", tries=1)
    assert [set(plans.method) for plans in shown] == [{"class_means"}]
    alone, _ = search(tiny(data, "class_means", search=FEW), tmp_path / "alone", tries=TRIES)
    assert set(alone.trials.trial_id) <= set(found[1].trials.trial_id)


@pytest.mark.parametrize("target", [0.7, 0.999])
def test_any_target_gets_an_answer(data, tmp_path, target):
    run, _ = search(tiny(data, "class_means", search=FEW, target=target), tmp_path, tries=2)
    plans = run.plans().set_index("plan")
    (plan,) = run.summary().plan
    meeting = plans[plans.validation_score >= target]
    best = plans.validation_score.idxmax()
    assert plan == (meeting.uplink_bits.idxmin() if target == 0.7 else best)


@pytest.mark.parametrize("budget", ["12bytes", "1packet"])
def test_no_node_of_any_plan_exceeds_the_budget(data, tmp_path, budget):
    link = {"name": "lorawan-us915", "data_rate": 0}
    suite = tiny(data, "prototypes", "qsgd", search=FEW | {"budget": budget}, link=link)
    run, _ = search(suite, tmp_path, tries=2)
    assert "prototypes" in set(stage(run, "final").family)
    for trial_id in stage(run, "final").trial_id:
        log = pd.read_parquet(tmp_path / f"messages/{trial_id}.parquet")
        sent = log[(log.direction == "up") & (log.bytes > 0)].groupby("node").bytes
        assert sent.sum().max() <= (12 if budget == "12bytes" else 11)
        assert budget == "12bytes" or sent.size().max() == 1


@pytest.mark.parametrize("budget", ["51", "0bytes", "2packets"])
def test_a_budget_needs_a_unit_and_packets_need_a_link(data, tmp_path, budget):
    with pytest.raises(SuiteError, match="budget"):
        search(tiny(data, search={"budget": budget}), tmp_path)


def test_on_a_lossy_link_plans_are_scored_without_the_lost_packets(data, tmp_path):
    link = {"name": "lorawan-eu868", "loss": 0.3}
    run, _ = search(tiny(data, "prototypes", search=FEW, link=link), tmp_path, tries=1)
    assert set(values(stage(run, "final"), "method", "packet_loss")) == {0.3}


def test_on_a_link_the_front_is_one_of_days_and_not_of_bits(data, tmp_path):
    # The coarse code sends fewer bits, but its nodes must hear the model as floats, in two packets.
    tries = [{"levels": 4, "downlink": None}, {"levels": 4000, "downlink": "fp16"}]
    train = {"lr": 0.1, "rounds": 12, "batch_size": 25, "momentum": 0.0, "schedule": "constant"}
    method = {"name": "qsgd", "tries": tries, "local_steps": 4, "memory": "none"}
    method |= {"downlink_every": 1, "train": train | {"nodes_per_round": 1}}
    link = {"name": "lorawan-eu868", "data_rate": 0}
    run, _ = search(tiny(data, method, search=FEW, link=link), tmp_path, tries=2)
    levels = values(stage(run, "final"), "method", "levels")
    assert levels.count(4000) > levels.count(4)


def test_no_downlink_means_none(data, tmp_path):
    keys = {"tries": 2, "folds": 1, "executor": "local", "quiet": True}
    trials = daqubench.search(tiny(data), tmp_path, no_downlink=True, **keys).trials
    assert set(trials.family) == {"reference", "daqusgd"} and not trials.downlink_bits.any()


def test_a_cap_on_computation_holds(data, tmp_path):
    run, _ = search(tiny(data, "qsgd", search=FEW | {"computation": 300}), tmp_path, tries=2)
    assert 0 < stage(run, "final").node_gradient_samples.max() <= 1.25 * 300


@pytest.fixture
def seconds(monkeypatch):
    """A clock on which a trial takes `seconds.of` its job, whatever it really takes."""

    class Seconds:
        now, of = 0.0, staticmethod(lambda job: 1.0)

    advance = Trial.advance

    def timed(self, *rest):
        report = advance(self, *rest)
        Seconds.now += Seconds.of(self._job) * report.ended
        return report

    monkeypatch.setattr(Trial, "advance", timed)
    monkeypatch.setattr(stages, "Clock", lambda minutes, _: Clock(minutes, 0, lambda: Seconds.now))
    return Seconds


def test_minutes_are_used_and_shared_evenly_and_end_in_whole_plans(data, tmp_path, seconds):
    seconds.of = lambda job: 2.0 if job.spec.family == "ridge" else 1.0
    run, _ = search(tiny(data, "class_means", "ridge", search=FEW), tmp_path, minutes=3)
    assert 0.75 * 180 <= seconds.now <= 1.02 * 180
    tries = stage(run, "try").query("fold == 0").family.value_counts()
    assert tries["class_means"] > 1.5 * tries["ridge"] > 3
    final = stage(run, "final")
    assert (final.tries == final.family.map(tries)).all()
    assert set(final.groupby("plan").size()) == {2} and final.family.nunique() == 2


def test_a_method_that_time_never_reached_is_named(data, tmp_path, seconds):
    seconds.of = lambda job: 500.0 if job.spec.family == "daqusgd" else 1.0
    _, said = search(tiny(data), tmp_path, minutes=2)
    assert "qsgd: time allowed no try" in said


def test_too_few_minutes_are_said_to_be_so(data, tmp_path, seconds):
    with pytest.raises(RunError, match="--minutes was too short"):
        search(tiny(data), tmp_path, minutes=0.01)


def test_a_workload_with_a_loss_of_its_own_is_searched_with_no_constant_guess(tmp_path):
    @workloads.register("line")
    class Line(workloads.ArrayWorkload):
        task = "regression"

        def load(self):
            x = np.random.default_rng(0).normal(size=(200, 4))
            return workloads.Arrays(x[:, :3], x @ [1, -1, 0.5, 0.3])

        def losses(self, outputs, labels, description):
            return (outputs.reshape(-1) - labels).abs()

    suite = tiny(None, "sgd", search=FEW)
    suite["workload"] = {"name": "line", "model": "linear", "nodes": 4}
    plans = search(suite, tmp_path, tries=1)[0].plans()
    assert plans.validation_score.is_monotonic_decreasing and plans.score.min() < 0.5


def test_a_method_whose_tries_all_raise_has_failed(data, tmp_path):
    @compressors.register("buggy")
    class Buggy(compressors.GradientCompressor):
        decode = SGD.decode

        def encode(self, x, seed):
            if x.shape == (21,):  # The check before training has other shapes.
                raise RuntimeError("a bug")
            return SGD.encode(self, x, seed)

    file = tmp_path / "suite.yaml"
    file.write_text(yaml.safe_dump(tiny(str(data), "buggy", "ridge", search=FEW)))
    words = ["search", str(file), "--tries=2", "--executor=local", f"--out={tmp_path}"]
    assert CliRunner().invoke(app, words, catch_exceptions=False).exit_code == 1
    failed = results.load(tmp_path).summary().set_index("family").failed
    assert failed["buggy"] and not failed["ridge"]


def test_a_searchs_folder_repeats_it_when_the_plugin_is_gone(data, tmp_path, run):
    job = tmp_path / "job"
    job.mkdir()
    (job / "mine.py").write_text(
        "import pathlib, daqubench\n"
        "from compressors.methods.heads import ClassMeans\n"
        "WORD = (pathlib.Path(__file__).parent / 'word.txt').read_text()\n"
        "daqubench.register_method(WORD)(type('Mine', (ClassMeans,), {'__module__': __name__}))\n"
    )
    (job / "word.txt").write_text("mine")
    suite = tiny(data, "mine", search=FEW, plugins=[job / "mine.py"])
    found, _ = search(suite, tmp_path / "found", tries=1)
    shutil.rmtree(job)
    again = run(shutil.move(tmp_path / "found", tmp_path / "moved") / "best.yaml")
    assert set(again.trials.trial_id) <= set(found.trials.trial_id)


def test_with_nothing_to_learn_it_still_answers_and_a_run_makes_up_no_target(tmp_path):
    x, y = np.random.default_rng(0).normal(size=(200, 2)), np.arange(200) % 20
    quick = {"train.epochs": 2, "seeds": [0], "methods": ["raw"], "workload.model": "linear"}
    keys = {"overrides": quick, "executor": "local", "quiet": True}
    plans = daqubench.search((x, y), tmp_path / "a", tries=1, folds=2, **keys).plans()
    assert len(plans) and plans.score.max() < 0.2
    assert daqubench.run((x, y), tmp_path / "b", **keys).trials.target.isna().all()


@pytest.fixture(scope="module")
def waves(tmp_path_factory):
    """A class is a wave's frequency, at any phase, so no linear model tells it from readings."""
    rng, path = np.random.default_rng(0), tmp_path_factory.mktemp("waves") / "waves.npz"
    y = np.arange(200) % 2
    x = np.sin(np.outer(0.4 + 2 * y, np.arange(64)) + rng.uniform(0, 7, (200, 1)))[:, None]
    x = (x + 0.3 * rng.normal(size=x.shape)).astype(np.float32)
    np.savez(path, x_train=x[:150], y_train=y[:150], x_test=x[150:], y_test=y[150:])
    return path


def test_it_chooses_features_and_kernels_and_writes_their_names(waves, tmp_path, run):
    kernels = [{"name": "svm", "loss": "ridge", "kernel_width": width} for width in (1e-4, 1.0)]
    choices = FEW | {"models": [*kernels, "linear"]}
    suite = tiny(waves, "qsgd", "prototypes", target=0.9, search=choices)
    suite["workload"] |= {"model": "mlp", "hidden": [2], "front_end": {"name": "bank", "keep": 2}}
    found, _ = search(suite, tmp_path, tries=1)
    assert found.trials.workload.nunique() == 1
    best = yaml.safe_load((tmp_path / "best.yaml").read_text())
    assert len(best["workload"]["front_end"]["names"]) == 2
    again = run(tmp_path / "best.yaml").trials
    assert set(again.trial_id) <= set(found.trials.trial_id) and again.workload.nunique() == 1
    picked = {t.method: json.loads(t.config)["workload"] for t in again.itertuples()}
    assert picked["prototypes"]["kernel_width"] == 1.0
    # The second kernel was found with no try of its own.
    assert set(
        values(stage(found, "try").query("family != 'qsgd'"), "workload", "kernel_width")
    ) == {1e-4}


def test_a_run_on_bare_data_takes_a_front_end_that_is_clearly_better(waves, tmp_path):
    keys = {"seeds": [0], "methods": ["sgd", "raw"], "train.epochs": 2}
    run = daqubench.run(waves, tmp_path, overrides=keys, executor="local", quiet=True)
    assert run.trials.test_accuracy.min() > 0.95 and run.trials.workload.nunique() == 1
