"""The benchmark's shipped plans are what its command finds, and a user's method joins them."""

import pytest
from typer.testing import CliRunner

import results
from harness import benchmark
from harness.api import Context
from harness.cli import app
from harness.display import Display
from harness.errors import SuiteError
from tests.tutorials import ROOT, commands

TASKS = benchmark.frozen_tasks()["tasks"]


def enter(folder, *methods, task="digits"):
    context = Context("local", None, Display(), {})
    return benchmark.benchmark(methods, [task], (), folder, context)


@pytest.mark.parametrize("task", TASKS)
def test_every_task_ships_every_method_on_five_seeds(task):
    finals = results.load(benchmark.HOME / task).trials.query("stage == 'final'")
    papers = {"daqusgd", "qsgd", "qtopk", "ratq"}
    once = {"subsample", "prototypes", "class_means", "ridge", "local_model"}
    assert set(finals.family) == papers | once | {"fedavg", "stc", "eden", "scaffold"}
    assert set(finals.groupby("plan").seed.nunique()) == {5}


def test_the_command_repeats_a_shipped_method(tmp_path):
    """Within the interval, since another processor rounds differently."""
    shipped = results.load(benchmark.HOME / "digits")
    again = enter(tmp_path, "class_means")
    theirs, ours = (
        run.savings("qsgd").set_index("method").loc["class_means"] for run in (shipped, again)
    )
    assert theirs.saving_low < ours.saving < theirs.saving_high
    assert set(again.plans().method) == set(shipped.plans().method)
    assert again.plans().method.value_counts().max() <= 8
    assert (results.load(tmp_path / "digits").trials.stage == "try").sum() > 24


def test_the_tutorials_method_joins_the_leaderboard(tmp_path, monkeypatch):
    frozen = benchmark.frozen_tasks()
    frozen["tasks"]["digits"]["search"] |= {"folds": 1, "final_seeds": 2, "front_ends": []}
    monkeypatch.setattr(benchmark, "frozen_tasks", lambda: frozen | {"tries": 1})
    monkeypatch.chdir(tmp_path)
    (tmp_path / "job").symlink_to(ROOT / "examples")
    line = next(each for each in commands("tutorial-method") if each.startswith("daqubench bench"))
    done = CliRunner().invoke(app, [*line.split()[1:], "--executor", "local"])
    assert done.exit_code == 0, done.output
    run = results.load(tmp_path / "runs/benchmark/digits", benchmark.HOME / "digits")
    assert run.leaderboard().set_index("method").saving["majority"] > 0
    assert set(results.load(tmp_path / "runs/benchmark/digits").plans().method) == {"majority"}


def test_with_no_method_it_prints_the_leaderboard_and_trains_nothing(tmp_path):
    done = CliRunner().invoke(app, ["benchmark", "--task", "digits", "--out", str(tmp_path)])
    assert done.exit_code == 0, done.output
    assert "scaffold" in done.output
    assert "scaffold" in (tmp_path / "report.html").read_text("utf-8")
    assert not list(tmp_path.rglob("*.parquet"))


def test_other_data_than_the_tasks_is_refused(tmp_path, monkeypatch):
    tasks = {"digits": TASKS["digits"] | {"fingerprint": "0" * 32}}
    monkeypatch.setattr(benchmark, "frozen_tasks", lambda: {"tasks": tasks, "plugins": {}})
    with pytest.raises(SuiteError, match="digits is not that of standard-1"):
        enter(tmp_path, "ridge")


def test_an_unknown_task_is_refused_with_the_known_ones(tmp_path):
    with pytest.raises(SuiteError, match="digits"):
        enter(tmp_path, "ridge", task="digit")
