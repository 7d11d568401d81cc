"""A suite of several searches, and built-in names that a user's own files may have."""

import pandas as pd
import pytest
import yaml
from typer.testing import CliRunner

import daqubench
from harness import RunError, SuiteError
from harness.cli import app
from harness.config.sources import is_data
from harness.config.suite import built_in_suites
from harness.display import Display
from harness.search.series import Entry, Series, open_series
from tests.search.support import write_data

QUICK = {"methods": ["prototypes"], "search": {"models": ["svm"]}}


@pytest.fixture
def folder(tmp_path, monkeypatch):
    """With one data set beside the suite, and one in the folder for data."""
    for name in ("suites/near.npz", "data/far.npz"):
        (tmp_path / name).parent.mkdir()
        write_data(tmp_path / name)
    monkeypatch.setenv("DAQUBENCH_DATA", str(tmp_path / "data"))
    monkeypatch.chdir(tmp_path)
    return tmp_path


def write(folder, searches, **more):
    path = folder / "suites/both.yaml"
    path.write_text(yaml.safe_dump({"searches": searches, **more}, sort_keys=False))
    return path


def test_each_search_of_a_series_is_the_search_of_its_data_alone(folder):
    near = {"data": "near.npz", "target": 0.7, "workload": {"nodes": 4}, **QUICK}
    suite = write(folder, {"a": near, "b": {"data": "far.npz", "target": 0.6, **QUICK}})
    words = ["search", str(suite), "--tries", "2", "--executor", "local"]
    done = CliRunner().invoke(app, words, catch_exceptions=False)
    assert done.exit_code == 0, done.output
    assert "daqubench report runs/both-search/a runs/both-search/b" in done.output

    both = daqubench.search(suite, tries=2, executor="local", quiet=True).summary()
    assert dict(zip(both.workload, both.target, strict=True)) == {"near.npz": 0.7, "far.npz": 0.6}
    keys = {"workload.nodes": 4, "methods": ["prototypes"], "search.models": ["svm"]}
    alone = daqubench.search(
        "suites/near.npz", target=0.7, tries=2, overrides=keys, executor="local", quiet=True
    ).summary()
    shown = ["label", "bits", "reached", "final_score"]
    pd.testing.assert_frame_equal(
        both[both.workload == "near.npz"][shown].reset_index(drop=True), alone[shown]
    )


@pytest.mark.parametrize(
    "searches, more, message",
    [
        ({"a": {"data": "near.npz"}, "b": {"data": "lost.npz"}}, {}, "b: lost.npz is in neither"),
        ({"a": {"data": "*.wav"}}, {}, "is in neither"),
        ({"a": "near.npz"}, {}, "searches.a needs `data`"),
        ({"../a": {"data": "near.npz"}}, {}, "a name is made of"),
        ({}, {}, "must map names to searches"),
        (["near.npz"], {}, "must map names to searches"),
        ({"a": {"data": "near.npz"}}, {"target": 0.5}, "Move it into each search"),
        ({"a": {"data": "near.npz"}}, {"version": 99}, "Upgrade daqubench"),
        ({"a": {"data": "near.npz", "targt": 0.5}}, {}, "searches.a: .*Did you mean 'target'"),
    ],
)
def test_a_faulty_series_is_refused_before_anything_runs(folder, searches, more, message):
    with pytest.raises(SuiteError, match=message):
        daqubench.search(write(folder, searches, **more), executor="local", quiet=True)
    assert not list(folder.glob("runs/**/*.parquet"))


def test_only_search_takes_a_series(folder):
    with pytest.raises(SuiteError, match="only `daqubench search` takes"):
        daqubench.run("sensors")


def test_the_searches_share_the_minutes_and_pass_on_what_they_leave(monkeypatch, tmp_path):
    now, given = [0.0], []
    monkeypatch.setattr("harness.search.series.time.monotonic", lambda: now[0])

    def once(data, folder, keys, minutes, **limits):
        given.append(minutes)
        now[0] += next(taken)

    taken = iter([60, 240, 500])
    series = Series("s", dict.fromkeys("abcd", Entry(tmp_path, {})))
    with pytest.raises(RunError, match="too short to reach d"):
        series.search(once, tmp_path, {}, Display(), tries=None, minutes=10, began=0)
    assert given == [2.5, 3, 2.5]


def test_sensors_names_at_least_six_data_sets(tmp_path, monkeypatch):
    searches = yaml.safe_load(built_in_suites()["sensors"].read_text("utf-8"))["searches"]
    for each in searches.values():
        file = tmp_path / each["data"].format(label=1, node="a").replace("*", "0")
        file.parent.mkdir(exist_ok=True)
        file.touch()
    monkeypatch.setenv("DAQUBENCH_DATA", str(tmp_path))
    assert len({entry.data for entry in open_series("sensors").entries.values()}) >= 6


def test_a_users_folder_wins_over_a_built_in_suite(folder):
    assert not any(map(is_data, built_in_suites()))
    for name in built_in_suites():
        (folder / name).mkdir()
    assert all(map(is_data, built_in_suites()))
