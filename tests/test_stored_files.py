"""What users stored with a release opens whole in every later one."""

import json
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow.parquet as pq
import pytest
from typer.testing import CliRunner

import daqubench
import results
from harness.cli import app
from harness.training.rounds import Training
from tests.support import VARYING, jobs_of, small

FORMAT_1 = Path(__file__).parent / "fixtures/format-1"
ROUNDS = FORMAT_1.with_name("format-1-rounds")
SEARCH = FORMAT_1.with_name("format-1-search")
RELEASE_3 = FORMAT_1.with_name("release-0.3")
#: The rows that each folder's models predicted, if not the log.
INPUTS = {"search": "points.csv", "table": "table.csv", "prices": "table.csv"}
INPUTS["clips"] = "sounds/*.wav"


@pytest.fixture
def learnt(monkeypatch):
    """The rounds that were trained."""
    rounds, learn = [], Training.learn
    monkeypatch.setattr(Training, "learn", lambda *a: (rounds.append(a[0].round), learn(*a)))
    return rounds


def assert_curves_as_stored(curves, folder):
    stored = pd.read_parquet(folder / "curves.parquet").drop(columns=VARYING, errors="ignore")
    scores = stored.filter(regex="_(balanced_accuracy|f1|auc)$")
    stored = stored.drop(columns=scores.columns[scores.isna().all()])  # It did not measure these.
    # Another kind of processor rounds differently, which can move a sample or a few coded bits.
    for column, expected in stored.items():
        slack = 0.01 if column.endswith("accuracy") else 32 if column.endswith("bits") else 0
        pd.testing.assert_series_equal(
            curves[column], expected, check_dtype=False, check_exact=False, rtol=1e-3, atol=slack
        )


def test_tables_of_format_1_open_with_every_column_and_row():
    run = results.load(FORMAT_1)
    for name in ("curves", "trials", "rates"):
        stored = pd.read_parquet(FORMAT_1 / f"{name}.parquet")
        pd.testing.assert_frame_equal(getattr(run, name)[stored.columns], stored, check_dtype=False)
    assert run.bits_to_target().set_index("method").bits["sgd"] == 6 * 32 * 650


def test_a_run_of_format_1_resumes_from_its_checkpoint(tmp_path, learnt):
    folder = shutil.copytree(FORMAT_1, tmp_path / "run")
    run = daqubench.run(folder / "suite.yaml", folder, executor="local", quiet=True)
    assert run.trials.status.tolist() == ["done"] * 3
    assert learnt == list(range(9, 18))


@pytest.mark.parametrize("resumed", [False, True])
def test_every_kind_of_round_gives_the_tables_that_format_1s_release_wrote(
    tmp_path, learnt, resumed
):
    if resumed:
        shutil.copytree(ROUNDS / "checkpoints", tmp_path / "checkpoints")
    curves = daqubench.run(ROUNDS / "suite.yaml", tmp_path, executor="local", quiet=True).curves
    assert min(learnt) == (5 if resumed else 0)
    assert_curves_as_stored(curves, ROUNDS)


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


@pytest.mark.parametrize(("more", "is_rerun"), [({}, False), ({"weights": "start"}, True)])
def test_a_result_of_format_1_is_reused_unless_that_release_may_have_got_it_wrong(
    tmp_path, learnt, more, is_rerun
):
    def run(name, **workload):
        suite = small("sgd", workload=workload, train={"rounds": 2}, keep_models=True)
        learnt.clear()
        return daqubench.run(suite, tmp_path / name, executor="local", quiet=True)

    workload = {key: daqubench.load_model(run(name)).path for key, name in more.items()}
    run("out", **workload)
    table = tmp_path / "out/trials.parquet"
    pq.write_table(pq.read_table(table).drop_columns("constants_bits"), table)
    assert run("out", **workload).trials.status.tolist() == ["done"]
    assert bool(learnt) == is_rerun
    run("out", **workload)
    assert not learnt


def assert_predicts_as_stored(model, name, tolerance=1e-4):
    folder = name.rpartition("-")[0]
    table = model.predict_table(RELEASE_3 / INPUTS.get(folder, "log.csv"))
    stored = pd.read_csv(RELEASE_3 / f"{name}.predicted.csv")
    for column in stored.columns[stored.columns.get_loc("prediction") :]:
        pd.testing.assert_series_equal(
            table[column], stored[column], check_dtype=False, rtol=tolerance, atol=tolerance
        )


def test_a_search_of_release_3_opens_with_every_column_row_and_message():
    run = results.load(RELEASE_3 / "search")
    for name in ("curves", "trials"):
        stored = pd.read_parquet(RELEASE_3 / "search" / f"{name}.parquet")
        pd.testing.assert_frame_equal(getattr(run, name)[stored.columns], stored, check_dtype=False)
    assert set(run.summary().family) == {"daqusgd", "qsgd", "subsample"}
    assert set(run.on_link("lorawan-eu868").label) >= set(run.summary().label)


def test_the_best_suite_of_release_3_names_the_trials_that_it_stored():
    trials = results.load(RELEASE_3 / "search").trials
    jobs = jobs_of(RELEASE_3 / "search/best.yaml", {"workload.path": RELEASE_3 / "points.csv"})
    assert {job.trial_id for job in jobs} == set(trials.trial_id[trials.stage == "final"])


@pytest.mark.filterwarnings("ignore:Filled with")
@pytest.mark.parametrize(
    "name", sorted(file.name.partition(".")[0] for file in RELEASE_3.glob("*.predicted.csv"))
)
def test_a_model_of_release_3_predicts_what_it_did(name):
    folder, _, label = name.rpartition("-")
    model = daqubench.load_model(RELEASE_3 / folder, None if label == "model" else label)
    assert_predicts_as_stored(model, name)


def test_checkpoints_of_release_3_resume_to_the_tables_that_it_wrote(tmp_path, learnt):
    shutil.copytree(RELEASE_3 / "rounds/checkpoints", tmp_path / "checkpoints")
    run = daqubench.run(RELEASE_3 / "rounds.yaml", tmp_path, executor="local", quiet=True)
    assert min(learnt) == 5
    assert_curves_as_stored(run.curves, RELEASE_3 / "rounds")


@pytest.mark.parametrize("method", ["prototypes", "subsample"])
def test_payloads_for_an_export_of_release_3_still_fit_a_model(tmp_path, method):
    payloads = sorted((RELEASE_3 / f"payloads-{method}").iterdir())
    words = ["fit", RELEASE_3 / f"export-{method}", *payloads, "--out", tmp_path]
    assert CliRunner().invoke(app, list(map(str, words))).exit_code == 0
    assert_predicts_as_stored(daqubench.load_model(tmp_path), f"fit-{method}-model", 0.02)


@pytest.mark.parametrize(
    ("name", "options"), json.loads((RELEASE_3 / "codecs/options.json").read_text()).items()
)
def test_a_codec_goes_on_from_a_state_and_decodes_a_payload_of_release_3(name, options):
    folder = RELEASE_3 / "codecs"
    kept = np.load(folder / f"{name}.npz")
    for number, (update, decoded) in enumerate(zip(kept["updates"], kept["decoded"], strict=True)):

        def restored(side, number=number):
            codec = daqubench.codec(name, seed=1, **options)
            codec.load_state_dict(dict(np.load(folder / f"{name}-{side}{number}.npz")))
            return codec

        stored = (folder / f"{name}-{number}.bin").read_bytes()
        for payload in stored, restored("sender").encode(update):
            np.testing.assert_allclose(
                restored("receiver").decode(payload, like=update), decoded, atol=1e-5
            )
