"""`run` on data that comes with no suite."""

import numpy as np
import pandas as pd
import pytest
import torch
from PIL import Image

import daqubench
from harness.api import Context
from harness.config import sources, yaml_text
from harness.from_data import in_memory
from harness.from_data.opening import open_suite
from harness.from_data.recipe import suite_for
from tests.support import assert_same_tables, jobs_of
from tests.workloads.reading import arrays
from workloads.base import Remarks
from workloads.datasets.file import File
from workloads.guess.table import guess
from workloads.new_rows import labels_of, read_rows
from workloads.preparation.augmentation import normalize

QUICK = {"train.epochs": 2, "seeds": [0], "methods": ["sgd"]}


class Notes(list):
    note = warn = list.append
    download = None


def pumps(rows=200):
    rng = np.random.default_rng(0)
    state = rng.integers(2, size=rows)
    return pd.DataFrame(
        {
            "heat": 50 + 5 * (3 * state + rng.normal(size=rows)),
            "mode": rng.choice(["low", "high"], rows),
            "state": np.array(["fine", "worn"])[state],
        }
    )


def picked(path, frame=None, to_search=False, **keys):
    if frame is not None:
        frame.to_csv(path, index=False)
    overrides = {f"workload.{key}": value for key, value in keys.items()}
    suite = suite_for(path, overrides, notes := Notes(), to_search, {})
    assert jobs_of(suite)
    return suite, " ".join(notes)


def names(suite):
    return [method if isinstance(method, str) else method["name"] for method in suite["methods"]]


def test_a_messy_table_needs_only_its_label(tmp_path):
    frame = pumps().assign(
        row=range(200),
        part=["train"] * 150 + ["test"] * 50,
        ticket=[f"T{i // 3 * 2 + i % 2}" for i in range(200)],
    )
    frame.loc[3, "heat"] = np.nan
    suite, notes = picked(tmp_path / "a.csv", frame, label="state")
    assert (suite["workload"]["split"], suite["workload"]["drop"]) == ("part", ["row", "ticket"])
    assert all(name in notes for name in ("'part'", "'row'", "'ticket'"))
    assert jobs_of(suite)[0].description.test_size == 50


def test_what_the_user_has_set_stays(tmp_path):
    frame = pumps().assign(part=["train", "test"] * 100)
    keys = {"label": "state", "drop": ["part"], "hidden": [7], "nodes": 3, "missing": "refuse"}
    workload = picked(tmp_path / "a.csv", frame, **keys)[0]["workload"]
    assert workload.items() >= keys.items()
    assert "split" not in workload


@pytest.mark.parametrize(
    ("labels", "task"),
    [
        (np.arange(200) % 40, None),
        (np.arange(200) ** 2, "regression"),
        (np.arange(200) % 7 / 4, "regression"),
    ],
)
def test_a_quantity_is_told_from_many_classes(tmp_path, labels, task):
    suite, _ = picked(tmp_path / "a.csv", pumps().assign(state=labels), label="state")
    assert suite["workload"].get("task") == task


def test_lopsided_classes_are_scored_in_balance(tmp_path):
    frame = pumps().assign(state=["fine"] * 185 + ["worn"] * 15)
    assert picked(tmp_path / "a.csv", frame, label="state")[0]["metric"] == "balanced_accuracy"


def test_dataq_keeps_the_flags_beside_a_column_with_outliers(tmp_path):
    rng = np.random.default_rng(0)
    frame = pd.DataFrame(rng.integers(2, size=(600, 4))).add_prefix("flag")
    frame = frame.assign(
        fare=rng.random(600) + 500 * (np.arange(600) % 30 == 0), label=[0, 1] * 300
    )
    suite, _ = picked(tmp_path / "a.csv", frame)
    (job,) = jobs_of(suite | {"methods": [suite["methods"][names(suite).index("daqusgd")]]})
    x = normalize(torch.tensor(frame.to_numpy()[:32, :5]), job.description)

    def flags_kept(compressor):
        decoded = compressor.decode(compressor.encode(x, 0), x.shape, 0)
        return (decoded.sign() == x.sign())[:, :4].float().mean()

    assert flags_kept(job.spec.method.create_compressor(job.facts)) == 1
    assert flags_kept(job.spec.method.create_compressor(job.facts, levels=8, rounding="floor")) == 0


@pytest.mark.parametrize(("memory", "window"), [(0.9, 32), (0.0, None)])
def test_a_recording_is_cut_into_windows_and_a_sorted_table_is_not(tmp_path, memory, window):
    noise = pd.DataFrame(np.random.default_rng(0).normal(size=(4000, 3)), columns=list("xyz"))
    frame = noise.ewm(alpha=1 - memory).mean().assign(label=np.arange(4000) // 500 % 2)
    frame["x"] += 5 * frame["label"]
    workload = picked(tmp_path / "a.csv", frame)[0]["workload"]
    assert workload.get("window") == window
    assert picked(tmp_path / "a.csv", window=128)[0]["workload"]["model"] == "conv1d"


def keys_for(path, frame, **given):
    frame.to_csv(path, index=False)
    return guess(File(path, **given), given, Remarks())[0]


def sensors(rows=2000):
    noise = pd.DataFrame(np.random.default_rng(0).normal(size=(rows, 3)), columns=list("abc"))
    return noise.ewm(alpha=0.1).mean().round(3).assign(label=np.arange(rows) // 100 % 2)


def test_a_glitch_neither_hides_a_recording_nor_sets_its_scale(tmp_path):
    frame = sensors()
    frame.loc[500, ["a", "b"]] = 1e6
    keys = keys_for(tmp_path / "a.csv", frame)
    assert (keys["window"], keys["hold_out"], keys["compand"]) == (16, "latest", ["a", "b"])
    workload = File(tmp_path / "a.csv", **keys)
    x = normalize(torch.tensor(arrays(workload)[0]), workload.survey().description)
    assert x[:, 0].abs().median() > 0.4


def test_time_and_devices_are_found_in_shuffled_rows(tmp_path):
    rows = np.arange(2000)
    when = pd.to_datetime(rows % 1000, unit="h", origin="2024-01-01")
    frame = sensors().assign(day=when.date, clock=when.time, unit=rows // 1000)
    keys = keys_for(tmp_path / "a.csv", frame.sample(frac=1, random_state=0))
    assert (keys["time"], keys["node"], keys["hold_out"]) == (["day", "clock"], "unit", "latest")


def test_one_bad_cell_does_not_turn_a_sensor_into_an_id(tmp_path):
    frame = sensors(100).astype({"a": object}).assign(label=[0, 1] * 50)
    frame.loc[5, "a"] = "#VALUE!"
    with pytest.raises(daqubench.DataError, match="line 7, column 'a': '#VALUE!' is not a number"):
        File(tmp_path / "a.csv", **keys_for(tmp_path / "a.csv", frame)).survey()


@pytest.mark.parametrize(
    ("rows", "labels", "unit"), [(100, 10, "latest"), (20, 10, "nodes"), (100, 100, "nodes")]
)
def test_whole_nodes_are_held_out_if_they_are_short_or_of_one_label(tmp_path, rows, labels, unit):
    frame = sensors(600).assign(label=np.arange(600) // labels % 2, unit=np.arange(600) // rows)
    assert keys_for(tmp_path / "a.csv", frame, node="unit", window=10)["hold_out"] == unit


def test_the_window_fits_into_the_shortest_events(tmp_path):
    frame = sensors(4000).assign(label=np.arange(4000) % 400 < 20)
    assert keys_for(tmp_path / "a.csv", frame)["window"] == 8


def test_remaining_life_is_a_quantity_and_is_tested_on_new_engines(tmp_path):
    life = 99 - np.arange(600) % 100
    frame = sensors(600).assign(label=life, unit=np.arange(600) // 100)
    keys = keys_for(tmp_path / "a.csv", frame, node="unit", window=10)
    assert (keys["task"], keys["window_label"], keys["hold_out"]) == ("regression", "last", "nodes")
    shuffled = frame.assign(a=frame["a"] + life / 50).sample(frac=1, random_state=0)
    assert (
        keys_for(tmp_path / "a.csv", shuffled.drop(columns=["b", "c", "unit"]))["task"]
        == "regression"
    )


def test_images_get_an_image_codec_and_text_no_lossy_data_method(tmp_path):
    pixels = np.random.default_rng(0).integers(256, size=(20, 8, 8, 3), dtype=np.uint8)
    for number, image in enumerate(pixels):
        (folder := tmp_path / "pets" / "ab"[number % 2]).mkdir(parents=True, exist_ok=True)
        Image.fromarray(image).save(folder / f"{number}.png")
    (tmp_path / "tale.txt").write_text("Once upon a time, there was a tale.\nIt was short.\n" * 30)
    for to_search in (False, True):
        images, text = (picked(tmp_path / n, to_search=to_search)[0] for n in ("pets", "tale.txt"))
        assert (images["workload"]["model"], text["workload"]["model"]) == (
            "convnet",
            "transformer",
        )
        assert "image" in names(images)
        assert {"image", "daqusgd", "lossless"} & set(names(text)) == {"lossless"}


@pytest.mark.parametrize(
    ("name", "content", "is_data"),
    [
        ("a.json", '{"workload": {"name": "digits"}, "methods": ["sgd"]}', False),
        ("a", "\ufeffworkload: {name: digits}\nmethods: [sgd]", False),
        ("a.csv", "workload,methods\n1,2", True),
    ],
)
def test_a_suite_is_told_from_data_under_any_name(tmp_path, name, content, is_data):
    (tmp_path / name).write_text(content, "utf-8")
    assert sources.is_data(tmp_path / name) == is_data


X, Y = np.arange(24.0).reshape(12, 2), np.array(["a", "b"] * 6)


@pytest.mark.parametrize(
    ("data", "keys"),
    [
        ((X[:8], Y[:8], X[8:], Y[8:]), {"node": [0, 1] * 4}),
        (daqubench.Arrays(torch.tensor(X[:8]), list(Y[:8]), X[8:], Y[8:], [0, 1] * 4), {}),
        ((pd.DataFrame(X[:8]), pd.Series(Y[:8]), pd.DataFrame(X[8:]), Y[8:]), {"node": [0, 1] * 4}),
        (
            pd.DataFrame({2: Y, 0: X[:, 0], 1: X[:, 1], "s": ["train"] * 8 + ["test"] * 4})
            .set_index(pd.Index([0, 1] * 6, name="who"))
            .astype({2: "category"}),
            {"label": 2, "node": "who", "split": "s"},
        ),
    ],
)
def test_every_form_in_memory_gives_the_same_rows(tmp_path, data, keys):
    file = in_memory.as_file(data, keys)
    (tmp_path / file.name).write_bytes(file.content)
    workload = File(tmp_path / file.name, **file.keys)
    (x, y), test = arrays(workload), arrays(workload, "test")[0]
    assert (x.tolist(), test.tolist()) == (X[:8].tolist(), X[8:].tolist())
    assert (list(y), list(workload.survey().train_nodes)) == ([0, 1] * 4, [0, 1] * 4)
    assert in_memory.as_file(data, keys).name == file.name


def read_back(tmp_path, data, **keys):
    file = in_memory.as_file(data, keys)
    (tmp_path / file.name).write_bytes(file.content)
    return File(tmp_path / file.name, **file.keys, test_share=0)


@pytest.mark.parametrize(
    "values",
    [
        pd.Categorical([10, 30, 20] * 4),
        pd.Categorical([0.5, 1.5, 2.5] * 4),
        pd.Series(["007", "010", "7"] * 4),
        pd.Series(["NA", "EU", "null"] * 4),
        pd.cut(np.arange(12), 3),
    ],
)
def test_a_dataframes_categories_stay_categories(tmp_path, values):
    frame = pd.DataFrame({"kind": values, "label": values})
    survey = read_back(tmp_path, frame).survey()
    samples = read_rows(survey.description, frame).samples
    assert samples.tolist() == np.eye(3)[survey.train_labels].tolist()
    said = labels_of(survey.description)[survey.train_labels]
    assert said.tolist() == [str(v) if isinstance(v, pd.Interval) else v for v in values]


def test_labels_follow_the_index_and_an_index_of_dates_is_the_time(tmp_path):
    x = pd.DataFrame(X, pd.date_range("2024-01-01", periods=12)[::-1])
    y = pd.Series(X[:, 0] > 5, x.index)
    workload = read_back(tmp_path, (x, y.sort_index()), time="time")
    assert arrays(workload)[0].tolist() == X[::-1].tolist()
    survey = workload.survey()
    assert labels_of(survey.description)[survey.train_labels].tolist() == [True] * 9 + [False] * 3
    with pytest.raises(daqubench.SuiteError, match="does not match that of the rows"):
        in_memory.as_file((x, y.shift(1, "h")), {})


@pytest.mark.parametrize(
    ("arguments", "message"),
    [((X,), "data with labels"), ((X, Y), "as a pair"), (((X, Y[:5]),), "each of 12 rows")],
)
def test_arrays_that_are_no_data_set_are_refused(arguments, message):
    with pytest.raises(daqubench.SuiteError, match=message):
        daqubench.run(*arguments)


def test_the_suite_that_is_left_repeats_the_run_and_keeps_edits(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    local = {"executor": "local", "quiet": True}
    first = daqubench.run(pumps(), "one", label="state", overrides=QUICK, **local)
    (tmp_path / "one").rename(tmp_path / "moved")
    assert_same_tables(first, daqubench.run("moved/suite.yaml", "two", **local))

    file = tmp_path / "moved/suite.yaml"
    file.write_text(
        edited := file.read_text().replace("- sgd", "- fp16").replace("[sgd]", "[fp16]")
    )
    assert list(daqubench.run(file, **local).trials["method"]) == ["fp16"]
    assert not (tmp_path / "runs").exists()
    for _ in range(2):
        again = daqubench.run(pumps(), "moved", label="state", overrides=QUICK, **local)
    assert_same_tables(first, again)
    assert file.read_text() == edited
    assert {path.name for path in file.parent.glob("*.yaml")} == {"suite.yaml", "suite-2.yaml"}


def test_the_target_is_within_reach_and_owes_nothing_to_the_test_labels(tmp_path):
    frame = pumps(400).assign(part=["train"] * 300 + ["test"] * 100)
    wrong = frame.assign(state=frame["state"].where(frame["part"] == "train", "fine"))
    runs = [
        daqubench.run(data, tmp_path / name, label="state", overrides=QUICK, executor="local")
        for name, data in (("a", frame), ("b", wrong))
    ]
    one, other = (yaml_text.read(tmp_path / name / "suite.yaml") for name in "ab")
    assert (one["target"], one["train"]) == (other["target"], other["train"])
    assert 0.75 < one["target"] < runs[0].trials["test_accuracy"].item()


@pytest.mark.parametrize("source", ["digits", {"workload": {"name": "digits"}, "target": 0.9}])
def test_search_picks_for_a_workloads_name_and_for_a_suite_with_no_methods(tmp_path, source):
    suite, _ = open_suite("search", source, tmp_path, {}, Context("local", None, Notes(), {}))
    assert {"prototypes", "qsgd"} <= set(suite.given["methods"])
    assert suite.given["search"]["models"]
    assert suite.target == (None if source == "digits" else 0.9)


def test_a_name_is_a_path_before_it_is_a_workload(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    pumps().rename(columns={"state": "label"}).to_csv("digits", index=False)
    suite, _ = open_suite("search", "digits", "out", {}, Context("local", None, Notes(), {}))
    assert suite.given["workload"]["name"] == "file"


def test_a_written_suite_is_read_as_it_was():
    texts = ["1e3", "010", "no", "null", "2020-01-01", "a: b", "é\u00a0x", "", "-.5", "1_0"]
    suite = {"drop": texts, "lr": 1e-7, "big": 1e22, "none": None}
    assert yaml_text.parse(yaml_text.dump(suite), "suite") == suite
