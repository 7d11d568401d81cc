import os
import shutil
import subprocess
import sys
from pathlib import Path
from unittest.mock import Mock

import pandas as pd
import pytest
import yaml
from typer.testing import CliRunner

import compressors
import daqubench
from harness.cli import app
from harness.commands.terminal import as_flags
from harness.config.suite import built_in_suites
from tests.support import small
from workloads.datasets.file import File


@pytest.fixture
def cli(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    suite = small("sgd", {"name": "daqusgd", "label": "[red]mine\x1b[2J"}, target_accuracy=0.3)
    (tmp_path / "mine.yaml").write_text(yaml.safe_dump(suite))
    shutil.copy(Path(__file__).parents[2] / "examples/pumps.csv", tmp_path)
    return lambda *words: CliRunner().invoke(app, words, catch_exceptions=False)


@pytest.mark.parametrize(
    "code",
    ["from harness.cli import app; app(['--help'], standalone_mode=False)", "import results"],
)
def test_help_and_results_load_neither_torch_nor_ray(code):
    check = "; import sys; assert not {'torch', 'ray'} & set(sys.modules)"
    subprocess.run([sys.executable, "-c", code + check], check=True, capture_output=True)


def test_a_command_outlives_a_reader_that_has_left():
    reading, writing = os.pipe()
    os.close(reading)
    command = [sys.executable, "-m", "daqubench", "--version"]
    done = subprocess.run(command, stdout=writing, stderr=subprocess.PIPE)
    os.close(writing)
    assert (done.returncode, done.stderr) == (0, b"")


def test_version_is_the_packages(cli):
    assert cli("--version").output.startswith("daqubench 0.")


def test_list_names_every_suite_and_method_with_its_options(cli):
    output = cli("list").output
    for word in [*built_in_suites(), *compressors.names(), "hf:NAME", "select=none|loss"]:
        assert word in output


def test_run_ends_with_the_table_and_report_makes_a_page(cli, tmp_path):
    result = cli("run", "mine.yaml", "--executor", "local")
    assert result.exit_code == 0
    assert "Saving" in result.output
    assert "[red]mine\\x1b[2J" in result.output
    assert "\x1b" not in result.output
    assert pd.read_parquet(tmp_path / "runs/mine/curves.parquet").epoch.tolist() == [1, 2, 1, 2]
    assert "2 are finished already" in cli("run", "mine.yaml").output
    assert cli("report", "runs/mine").exit_code == 0
    assert "[red]mine" in (tmp_path / "runs/mine/report.html").read_text("utf-8")


def test_the_report_of_a_run_lists_the_features_that_a_bank_chose(cli, tmp_path):
    keys = ["workload.front_end={name: bank, keep: 12}", "keep_models=true"]
    cli("run", "mine.yaml", "--executor", "local", *(f"--set={key}" for key in keys))
    assert cli("report", "runs/mine").exit_code == 0
    names = daqubench.load_model("runs/mine", "sgd").description.front_end["options"]["names"]
    assert len(names) == 12
    assert ", ".join(names) in (tmp_path / "runs/mine/report.html").read_text("utf-8")


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["run", "mine.yaml", "--set", "train.epoch=1"], "Did you mean 'epochs'"),
        (["run", "quickstrat"], "Did you mean 'quickstart'"),
        (["run", "absent.yaml"], "no suite file absent.yaml"),
        (["run", "mine.yaml", "--set", "resources.agent_gpus=64"], "asks for 64"),
        (["run", "mine.yaml", "--out", "mine.yaml"], "another --out"),
        (["run", "mine.yaml", "--executor", "local", "--address", "auto"], "needs Ray"),
        (["run", "mine.yaml", "--out", "working_dir_files/_ray_pkg/x"], "Ray deletes"),
        (["run", "mine.yaml", "--set", "resources.storage_path=working_dir_files"], "Ray deletes"),
        (["run", "absent.csv", "--label", "y"], "no data by that name"),
        (["search", "pumps.csv", "--label", "stat"], "Did you mean 'state'"),
        (["run", "pumps.csv", "--label", "state", "--drop", "mod"], "Did you mean 'mode'"),
        (["run", "pumps.csv", "--label", "state", "--target", "85"], "0.85"),
        (["search", "mine.yaml", "--set", "search.cost=days"], "needs a link"),
        (["search", "mine.yaml", "--link", "lorawan-eu86"], "lorawan-eu868"),
        (["plan", "pumps.csv"], "`daqubench run` writes a suite"),
        (["report", "nowhere"], "nowhere"),
        (["check", "absent.py"], "absent.py"),
    ],
)
def test_bad_input_exits_with_2_before_ray_or_training_starts(cli, monkeypatch, words, message):
    monkeypatch.setattr("harness.search.preview.open_session", None)
    monkeypatch.setattr("harness.executors.on_ray.ray_session", None)
    result = cli(*words)
    assert result.exit_code == 2
    assert message in result.output


def test_a_ray_that_does_not_start_is_an_error_that_names_the_other_executor(cli, monkeypatch):
    monkeypatch.setattr("ray.init", Mock(side_effect=Exception("The current node timed out.")))
    result = cli("run", "mine.yaml")
    assert result.exit_code == 1
    assert "timed out" in result.output and "--executor local" in result.output


def test_a_failed_trial_exits_with_1_and_a_diverged_one_does_not(cli):
    local = ["run", "mine.yaml", "--executor", "local", "--set"]
    assert cli(*local, "methods=[{name: daqusgd, scale: bound, bound: 0.1}]").exit_code == 1
    diverged = cli(*local, "train.lr=1e30")
    assert (diverged.exit_code, "diverged" in diverged.output) == (0, True)


def test_advice_is_given_once_with_a_table_and_without(cli, run, capsys):
    words = "run mine.yaml --executor local --set train.lr=1e30 --set methods=[sgd]"
    assert cli(*words.split()).output.count("It diverged") == 1
    run(small("sgd", train={"lr": 1e30}), quiet=False)
    assert capsys.readouterr().err.count("It diverged") == 1


@pytest.mark.parametrize(
    ("advice", "typed"),
    [
        (
            "Set `missing: drop` or `task: a b`.",
            "Add `--set workload.missing=drop` or `--set 'workload.task=a b'`.",
        ),
        ("or set `label: my col`", "or add `--label 'my col'`"),
        ("set `task` to regression.", "add `--set workload.task=regression`."),
        ("List it under `drop`.", "List it under `--drop`."),
        ("For that, set workload.window=none.", "For that, add `--set workload.window=none`."),
        ("Try `lr: 0.002`.", "Try `--set train.lr=0.002`."),
        ("Try --set workload.freeze=backbone, or `a: b`.", None),
    ],
)
def test_advice_on_bare_data_is_spelled_as_a_flag(advice, typed):
    assert as_flags(advice) == (typed or advice)


def test_a_sweep_gives_its_advice_once_too(cli):
    words = "run mine.yaml --executor local --set train.lr=1e30 --set methods=[sgd,raw]"
    output = cli(*words.split(), "--set", "workload.hidden=[[4],[8],[16]]").output
    assert " ".join(output.split()).count("It diverged") == 3 * 2


def test_search_loads_a_table_once_and_keeps_its_winners_models(cli, tmp_path, monkeypatch):
    loads, load = [], File._stored
    monkeypatch.setattr(File, "_stored", lambda self: loads.append(self) or load(self))
    keys = ["workload.model=mlp", "methods=[daqusgd]", "train.epochs=2", "train.batch_size=64"]
    words = "search pumps.csv --label state --node pump --drop mode --target 0.6 --tries 2"
    result = cli(*words.split(), "--executor", "local", *(f"--set={key}" for key in keys))
    assert result.exit_code == 0
    assert "best.yaml" in result.output and len(loads) == 1
    trials = daqubench.load("runs/pumps-search").trials
    # Two of the eight pumps are held out, and `bank` may keep fewer than the four columns.
    assert (set(trials.nodes), trials.data_dim.max(), set(trials.target)) == ({6}, 4, {0.6})
    final = trials[trials.stage == "final"].sort_values("seed")
    (plan,) = daqubench.load("runs/pumps-search").summary().plan
    first = final[final.plan == plan].trial_id.iloc[0]
    assert daqubench.load_model("runs/pumps-search", "daqusgd").path.stem == first
    assert {path.stem for path in tmp_path.glob("runs/*/models/*")} == set(final.trial_id)


def test_plan_counts_trials_and_trains_nothing(cli, tmp_path):
    assert "Trials: 6, with 144 rounds" in cli("plan", "mine.yaml", "--set", "seeds=[0,1,2]").output
    assert not (tmp_path / "runs").exists()


def test_rate_measures_the_messages_that_a_run_sends(cli, tmp_path):
    assert cli("rate", "mine.yaml", "--rounds", "2").exit_code == 0
    cli("run", "mine.yaml", "--executor", "local", "--set", "train.eval_every=2")
    rates, curves = (
        pd.read_parquet(tmp_path / f"runs/mine/{n}.parquet") for n in ("rates", "curves")
    )
    sent = curves[curves["round"] == 2].set_index("method").uplink_bits
    assert rates.groupby("method").uplink_bits.sum().to_dict() == sent.to_dict()
    by_method = rates.groupby("method").max(numeric_only=True)
    assert by_method.distortion["sgd"] == 0 < by_method.distortion["daqusgd"] < 0.3
    assert by_method.lipschitz["daqusgd"] > 0


def test_advice_under_the_table_is_a_flag_for_someone_with_no_suite(cli):
    keys = ["methods=[sgd]", "train.lr=1e30", "seeds=[0]", "workload.model=mlp"]
    words = "run pumps.csv --label state --drop mode --target 0.6 --executor local"
    result = cli(*words.split(), *(f"--set={key}" for key in keys))
    assert "Try `--set train.lr=0.01`" in " ".join(result.output.split())
