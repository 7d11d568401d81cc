"""What users stored with a release opens whole in every later one."""

import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import daqubench
import harness
import results
from harness.training.rounds import Training
from tests.support import VARYING, jobs_of

FORMAT_1 = Path(__file__).parent / "fixtures/format-1"
ROUNDS = FORMAT_1.with_name("format-1-rounds")
SEARCH = FORMAT_1.with_name("format-1-search")


def test_tables_of_format_1_open_with_every_column_and_row():
    run = results.load(FORMAT_1)
    for name in ("curves", "trials", "rates"):
        stored = pd.read_parquet(FORMAT_1 / f"{name}.parquet")
        pd.testing.assert_frame_equal(getattr(run, name)[stored.columns], stored, check_dtype=False)
    assert run.bits_to_target().set_index("method").bits["sgd"] == 6 * 32 * 650


def test_a_run_of_format_1_resumes_from_its_checkpoint(tmp_path, monkeypatch):
    learnt, learn = [], Training.learn
    monkeypatch.setattr(Training, "learn", lambda *a: (learnt.append(a[0].round), learn(*a)))
    folder = shutil.copytree(FORMAT_1, tmp_path / "run")
    run = harness.run(folder / "suite.yaml", folder, executor="local", quiet=True)
    assert run.trials.status.tolist() == ["done"] * 3
    assert learnt == list(range(9, 18))


@pytest.mark.parametrize("resumed", [False, True])
def test_every_kind_of_round_gives_the_tables_that_format_1s_release_wrote(
    tmp_path, monkeypatch, resumed
):
    learnt, learn = [], Training.learn
    monkeypatch.setattr(Training, "learn", lambda *a: (learnt.append(a[0].round), learn(*a)))
    if resumed:
        shutil.copytree(ROUNDS / "checkpoints", tmp_path / "checkpoints")
    curves = harness.run(ROUNDS / "suite.yaml", tmp_path, executor="local", quiet=True).curves
    assert min(learnt) == (5 if resumed else 0)
    stored = pd.read_parquet(ROUNDS / "curves.parquet").drop(columns=VARYING, errors="ignore")
    # Another kind of processor rounds differently, which can move a sample or a few coded bits.
    for column, expected in stored.items():
        slack = 0.01 if column.endswith("accuracy") else 32 if column.endswith("bits") else 0
        pd.testing.assert_series_equal(
            curves[column], expected, check_dtype=False, check_exact=False, rtol=1e-3, atol=slack
        )


def test_a_search_of_format_1_opens_and_its_best_suite_names_the_same_trials():
    run = results.load(SEARCH)
    assert run.summary().set_index("family").winner.to_dict() == {"stc": True, "daqusgd": False}
    finals = run.trials[run.trials.stage == "final"]
    assert {job.trial_id for job in jobs_of(SEARCH / "best.yaml")} == set(finals.trial_id)


def test_models_of_format_1_score_as_their_tables_say():
    trials, job = results.load(SEARCH).trials, jobs_of(SEARCH / "best.yaml")[0]
    rows = np.arange(trials.test_size.max())
    x, labels = job.data.open("test", rows).take(rows)
    for trial in trials[trials.stage == "final"].itertuples():
        model = daqubench.load_model(SEARCH, trial.family, seed=trial.seed)
        assert np.mean(model.predict(x) == labels.numpy()) == pytest.approx(trial.test_accuracy)
