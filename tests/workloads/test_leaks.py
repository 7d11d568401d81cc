"""Nothing that tells a test sample's label by heart may be on the training side."""

import numpy as np
import pandas as pd
import pytest

from tests.workloads.picking import picked
from tests.workloads.reading import arrays
from workloads import Arrays, ArrayWorkload, DataError
from workloads.datasets.file import File
from workloads.preparation.holdout import folds


def noise(rows, seed=0):
    rng = np.random.default_rng(seed)
    frame = pd.DataFrame(rng.normal(size=(rows, 3)).round(4), columns=list("abc"))
    return frame.assign(label=rng.integers(2, size=rows))


def fleet(nodes, label_of, rows=30):
    """Column `a` tells the node."""
    frame = noise(nodes * rows).assign(who=np.arange(nodes * rows) // rows)
    frame = frame.assign(a=frame["who"] + frame["a"] / 100, label=label_of(frame))
    return frame.sample(frac=1, random_state=0)


def sides(workload):
    """The samples on both sides of the test split and of each fold."""
    x, survey = arrays(workload)[0], workload.survey()
    parts = folds(survey, np.arange(len(x)), 3)
    return [(x, arrays(workload, "test")[0]), *((x[kept], x[held]) for kept, held in parts)]


def assert_apart(workload, key):
    for kept, held in sides(workload):
        assert len(kept) and len(held)
        assert not {*map(key, kept)} & {*map(key, held)}


@pytest.mark.parametrize(
    "copied",
    [
        lambda rows: pd.concat([rows, *[rows[:20]] * 9]),
        lambda rows: pd.concat([rows, rows]).assign(id=np.arange(400)),
        lambda rows: pd.concat([rows.assign(who=0), rows[::2].assign(who=1)]),
        lambda rows: pd.concat([rows, rows]).assign(site=["x", "y"] * 200).round(2),
    ],
)
def test_copied_rows_stay_on_one_side(write, copied):
    frame = copied(noise(200)).sample(frac=1, random_state=0)
    path = write("a.csv", frame.to_csv(index=False))
    workload = picked(path, **{"node": "who"} if "who" in frame else {})
    assert_apart(workload, lambda row: row[:3].tobytes())


@pytest.mark.parametrize(
    "rows",
    [
        pd.DataFrame(np.random.default_rng(0).integers(2, size=(200, 30))).add_prefix("flag"),
        pd.DataFrame({"text": [f"the pump made noise {n} times" for n in range(200)]}),
    ],
)
def test_copies_of_many_flags_and_of_sentences_are_no_chance(write, rows):
    rows = rows.assign(label=noise(200)["label"])
    frame = pd.concat([rows, rows[:90]]).sample(frac=1, random_state=0)
    assert_apart(picked(write("a.csv", frame.to_csv(index=False))), np.ndarray.tobytes)


def test_a_counter_hides_no_copies(write):
    frame = pd.concat([noise(150)] * 4).sample(frac=1, random_state=0).assign(n=3 * np.arange(600))
    assert_apart(File(write("a.csv", frame.to_csv(index=False))), lambda row: row[:3].tobytes())


def test_copies_among_arrays_stay_on_one_side():
    class Twice(ArrayWorkload):
        def load(self):
            rows = pd.concat([noise(100)] * 2)
            return Arrays(rows[[*"abc"]], rows["label"])

    assert_apart(Twice(), np.ndarray.tobytes)


@pytest.mark.parametrize("hold_out", ["rows", "nodes", "latest"])
def test_readings_that_another_file_repeats_stay_on_one_side(write, hold_out):
    readings = noise(2000).assign(label=np.arange(2000) // 100 % 2)
    readings["a"] = readings["a"].rank(method="first") / 7
    for file, start in enumerate(range(0, 1500, 250)):
        folder = write(f"logs/{file}.csv", readings[start : start + 503].to_csv(index=False)).parent
    workload = File(folder, window=20, stride=10, hold_out=hold_out)
    for kept, held in sides(workload):
        assert not {*kept[:, 0].flat} & {*held[:, 0].flat}


def test_a_clip_under_two_names_stays_on_one_side(write):
    for clip in range(40):
        text = noise(12, seed=clip // 2)[["a"]].to_csv(index=False)
        path = write(f"set/{'xy'[clip // 2 % 2]}_{clip}.csv", text).with_name("{label}_*.csv")
    assert_apart(File(path), np.ndarray.tobytes)


def test_flags_that_agree_by_chance_are_no_copies(write):
    flags = pd.DataFrame(np.random.default_rng(0).integers(2, size=(1000, 8))).add_prefix("f")
    survey = File(write("a.csv", flags.to_csv(index=False)), label="f0").survey()
    assert (survey.train_copies, survey.description.test_size) == (None, 200)


def test_a_users_split_is_kept_and_its_copies_are_counted(write):
    frame = pd.concat([noise(100).assign(s="train"), noise(100)[:30].assign(s="test")])
    survey = File(write("a.csv", frame.to_csv(index=False)), split="s").survey()
    assert (survey.description.train_size, survey.description.test_size) == (100, 30)
    assert "30 of its 30 test rows are copies" in survey.warnings[0]


@pytest.mark.parametrize(
    ("label_of", "options"),
    [
        (lambda rows: rows["who"] % 2, {}),
        (lambda rows: (rows["who"] + (rows["b"] > 2)) % 2, {}),
        (lambda rows: rows["who"] * 7 % 5 + rows["b"] / 20, {"task": "regression"}),
    ],
)
def test_a_node_that_gives_the_label_away_is_held_out_whole(write, label_of, options):
    workload = File(write("a.csv", fleet(6, label_of).to_csv(index=False)), node="who", **options)
    assert_apart(workload, lambda row: round(row[0]))


def test_clips_whose_node_gives_the_label_away_are_tested_on_new_nodes(write):
    for clip in range(36):
        text = (noise(12, clip)[["a"]] / 100 + clip % 6).to_csv(index=False)
        path = write(f"set/{clip % 2}_{clip % 6}_{clip}.csv", text)
    assert_apart(File(path.with_name("{label}_{node}_*.csv")), lambda clip: round(clip[0, 0]))


def test_telling_nodes_that_are_too_few_to_spare_are_refused_with_the_option(write):
    path = write("a.csv", fleet(3, lambda rows: rows["who"] % 2).to_csv(index=False))
    with pytest.raises(DataError, match="hold_out: rows"):
        File(path, node="who").survey()
    assert File(path, node="who", hold_out="rows").survey().description.test_size == 18


@pytest.mark.parametrize(("nodes", "unit"), [(7, "row"), (8, "node")])
def test_a_bare_fleet_of_eight_is_tested_on_new_nodes(write, nodes, unit):
    path = write("a.csv", fleet(nodes, lambda rows: rows["label"]).to_csv(index=False))
    assert picked(path, node="who").survey().units.kind == unit
    assert picked(path, node="who", hold_out="rows").survey().units.kind == "row"


def test_a_bare_forecast_is_tested_on_the_future_of_known_nodes(write):
    walks = noise(1600)[["a", "label"]].assign(label=lambda rows: rows["a"].cumsum())
    walks = walks.assign(who=np.arange(1600) // 200, time=np.arange(1600) % 200)
    workload = picked(write("a.csv", walks.to_csv(index=False)), node="who", horizon=2)
    assert workload.hold_out == "latest"


def test_bare_arrays_keep_their_split_and_know_its_test_nodes_as_units(tmp_path):
    rows = fleet(6, lambda rows: rows["label"])
    split = np.where(rows["who"] < 4, "train", "test")
    np.savez(
        tmp_path / "a.npz", x=rows[[*"abc"]], label=rows["label"], node=rows["who"], split=split
    )
    survey = picked(tmp_path / "a.npz").survey()
    assert (survey.description.sample_shape, survey.description.test_size) == ((3,), 60)
    assert (survey.units.kind, set(survey.units.test)) == ("node", {4, 5})
