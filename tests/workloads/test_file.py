import io
import re
import zipfile

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from workloads import DataError
from workloads.datasets.file import File
from workloads.datasets.published import data_folder
from workloads.readers import limits

CLEAN = """\
who,heart rate,accel,steps,site,worn,label
10,61.5,-1.250,1200,Zürich,true,walk
2,72.25,2.500,15,Genf,false,run
10,80,1.125,34000,Zürich,true,run
2,95.5,-3.375,7,Genf,true,walk
7,66.5,4.000,980,Genf,false,walk
7,70.5,1.750,2100,Zürich,true,run
"""
GERMAN = CLEAN.replace(",", ";").replace(".", ",")


@pytest.fixture
def table(tmp_path):
    """Writes text, bytes, arrays (as NPZ) or an Arrow table (as Parquet) and gives its workload."""

    def write(content, **options):
        path = tmp_path / "data"
        with path.open("wb") as file:
            if isinstance(content, pa.Table):
                pq.write_table(content, file)
            elif isinstance(content, dict):
                np.savez(file, **content)
            else:
                file.write(content.encode() if isinstance(content, str) else content)
        return File(path, **{"test_share": 0, **options})

    return write


def samples(workload, split="train"):
    description = workload.survey().description
    rows = np.arange(description.train_size if split == "train" else description.test_size)
    return workload.open(split, rows, description).take(rows)[0].tolist()


def frame():
    return pd.read_csv(io.StringIO(CLEAN))


def test_a_clean_table_gives_its_values_and_says_what_was_read(table):
    workload = table(CLEAN, node="who")
    survey = workload.survey()
    assert samples(workload)[:2] == [[61.5, -1.25, 1200, 0, 1, 1], [72.25, 2.5, 15, 1, 0, 0]]
    assert survey.train_labels.tolist() == [1, 0, 0, 1, 1, 0]
    assert survey.train_nodes.tolist() == [2, 0, 2, 0, 1, 1]
    assert survey.notes[0] == "Read 6 training and 0 test rows, 6 features, 2 classes, 3 nodes."
    assert not survey.warnings


SAVED = {
    **{name: CLEAN.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-be", "cp1252")},
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "no last line end": CLEAN.strip(),
    "tabs": CLEAN.replace(",", "\t"),
    "decimal commas": GERMAN,
    "thousands": GERMAN.replace("1200", "1.200").replace("34000", "34.000"),
    "quoted thousands": CLEAN.replace("1200", '"1,200"'),
    "sep line": "sep=;\n" + GERMAN,
    "empty rows": "\n" + CLEAN.replace("walk\n", "walk\n\n,,,,,,\n  \n"),
    "title": "Trial 3, by label\n\n" + CLEAN,
    "padded title": "Label;;;;;;\nExported;today;;;;;\n" + GERMAN,
    "names": CLEAN.replace("who,heart rate", " WHO ,Heart  Rate").replace("label", "Label "),
    "spaces and quotes": CLEAN.replace("Genf", '"Genf"').replace(",", ", "),
    "trailing delimiters": CLEAN.replace("\n", ",\n"),
    "typography": CLEAN.replace("-", "−").replace("true", "TRUE").replace("ü", "u\u0308", 1),
    "pandas index": frame().to_csv(),
    "parquet": pa.Table.from_pandas(frame().astype({"site": "category"}).set_axis([*"abcdef"])),
    "npz": {name: np.array(column.tolist()) for name, column in frame().items()},
}


@pytest.mark.parametrize("way", SAVED)
def test_the_way_a_table_is_saved_changes_nothing(table, way):
    def read(content):
        survey = table(content, node="who", label="label", test_share=0.3).survey()
        return survey.description.fingerprint, survey.notes[0]

    assert read(SAVED[way]) == read(CLEAN)


def test_features_drop_and_categorical_choose_columns(table):
    assert samples(table(CLEAN, features=["steps", "Heart_Rate"]))[0] == [1200, 61.5]
    workload = table(CLEAN, drop=["site", "worn", "accel", "heart rate"], categorical="who")
    assert samples(workload)[0] == [0, 0, 1, 1200]


@pytest.mark.parametrize(
    ("text", "options", "value"),
    [
        ("x;y\n1.234;a\n5;b", {"decimal": "."}, 1.234),
        ("x;y\n1.234;a\n5;b", {"decimal": ","}, 1234),
        ("x,y\n1.234,a\n5,b", {}, 1.234),
        ("x y\n1 a\n5 b", {"delimiter": " "}, 1),
        ('x,y\n1,"a,\n""b"""\n5,b', {}, 1),
        ("x,y\n1,да\n5,нет".encode("cp1251"), {"encoding": "cp1251"}, 1),
    ],
)
def test_options_settle_what_a_file_leaves_open(table, text, options, value):
    assert samples(table(text, **options)) == [[pytest.approx(value)], [5]]


def test_huge_integer_labels_stay_distinct(table):
    ids = [2**60 + 1, 2**60, 5]
    for content in ("x,y\n" + "".join(f"1,{i}\n" for i in ids), pa.table({"x": [1] * 3, "y": ids})):
        assert table(content).survey().train_labels.tolist() == [2, 1, 0]


GAPS = "x,c,s,y\n1,p,train,a\n3,q,Train,b\nNA,,train,a\n9,p,train,\n50,r,test,a\n7,p,val,b\n"


def test_missing_values_are_dropped_or_filled_from_training_rows(table):
    assert samples(table(GAPS, split="s", missing="drop")) == [[1, 1, 0], [3, 0, 1]]
    workload = table(GAPS, split="s", missing="mean")
    assert samples(workload)[2] == [2, 0.5, 0.5]
    assert samples(workload, "test") == [[50, 0, 0]]
    notes = " ".join(workload.survey().notes)
    assert "Left out 1 rows that lack a value in 'y'" in notes
    assert "Left out 1 validation rows" in notes


def test_regression_keeps_its_targets(table):
    survey = table(CLEAN, label="accel", task="regression").survey()
    assert survey.description.classes is None
    assert survey.train_labels.tolist() == frame()["accel"].tolist()


def test_lists_keep_their_shape_and_are_normalized_by_channel(table):
    signal = [[[1, 3], [10, 30]], None, [[3, 1], [30, 10]]]
    content = pa.table({"signal": signal, "y": [0, 1, 1]})
    description = table(content, missing="drop").survey().description
    assert (description.mean.tolist(), description.std.tolist()) == ([[2], [20]], [[1], [10]])
    axes = pa.table({"u": [[1, 2, 3]] * 2, "v": [[4, 5, 6]] * 2, "y": [0, 1]})
    assert samples(table(axes))[0] == [[1, 2, 3], [4, 5, 6]]


def test_an_npz_of_train_and_test_images_is_read_as_such(table):
    x, y = np.ones((6, 8, 8), np.uint8), np.arange(6)[:, None] % 2
    content = {"x_train": x, "y_train": y, "x_test": x[:2], "y_test": y[:2]}
    description = table(content).survey().description
    assert (description.is_image, description.sample_shape) == (True, (1, 8, 8))
    assert (description.train_size, description.test_size) == (6, 2)


@pytest.mark.parametrize(
    ("name", "value", "warning"),
    [
        ("n", lambda i: i + 1, "'n' looks like a row number"),
        ("deviceId", lambda i: i % 3, "'deviceId' looks like an id"),
        ("t", lambda i: 1_700_000_000_000 + 20 * i, "'t' looks like a timestamp"),
        ("day", lambda i: 45_352 + i % 3, "'day' looks like a timestamp"),
        ("key", lambda i: f"k{i}", "Left out column 'key', which looks like an id"),
        ("day", lambda i: f"2024-01-0{i % 2 + 1}", "'day', which looks like a timestamp"),
        ("void", lambda i: "", "'void', which is empty"),
        ("c", lambda i: "aA"[i % 2], "both 'A' and 'a'"),
        ("c", lambda i: "ab1"[i % 3], "mixes text with numbers"),
        ("split", lambda i: "train", "Did you mean `split: split`"),
    ],
)
def test_doubtful_columns_draw_one_warning(table, name, value, warning):
    rows = "".join(f"{value(i)},{i * 0.37 % 1},{i % 2}\n" for i in range(12))
    (only,) = table(f"{name},x,y\n{rows}").survey().warnings
    assert warning in only


def test_a_guessed_code_page_is_reported(table):
    assert "Read as cp1252" in table(SAVED["cp1252"]).survey().warnings[0]


def workbook():
    with zipfile.ZipFile(buffer := io.BytesIO(), "w") as archive:
        archive.writestr("xl/workbook.xml", "")
    return buffer.getvalue()


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        ("\n", {}, "is empty"),
        ("x,y\n", {}, "a header but no rows"),
        ("x:y\n1:2\n", {}, "set `delimiter`"),
        ("x,x,y\n1,2,3\n", {}, "two columns named 'x'"),
        ("a,b\n1,2\n", {}, "set `label` to the column to predict, one of 'a', 'b'"),
        (CLEAN, {"label": "lable"}, "no column 'lable', which `label` names. Did you mean 'label'"),
        (CLEAN, {"label": "walk"}, "no column 'walk'"),
        ("Ab,aB,y\n1,2,3\n", {"drop": "ab"}, "could be any of 'Ab', 'aB'"),
        (CLEAN, {"features": ["label"]}, "cannot be a feature too"),
        ("x,y\n1,a\n2,b\n", {"drop": "x"}, "no feature column left"),
        ("Title\nx,y\n\n1,a\n,b\n", {}, "line 5, column 'x': the value is missing"),
        ("x,z,y\n1,,a\n,1,b\n", {"missing": "drop"}, "every row lacks a value"),
        ("x,y\n1,a\n2,b\n3,4,a\n", {}, "line 4 has 3 fields"),
        ("x,y\n1,a\n2,b\n3\n", {}, "line 4 has 1 fields"),
        ("x,y\n1,5,a\n2,5,b\n", {}, "line 2: field 3 holds 'a'"),
        ('x,y\n1,a\n2,b\n3,"a\n4,b\n', {}, "line 4: a quote is left open"),
        ("x,y\n1,a\n2,b\n1O,a\n", {}, "line 4, column 'x': '1O' is not a number"),
        ("x,y\n1,a\n1e99,b\n", {}, "line 3, column 'x': 1e+99 is infinite or beyond float32"),
        ("x,y\n5%,a\n7%,b\n", {}, "'5%' is a number with a unit"),
        ("x,y\n5 kg,a\n7.5 kg,b\n", {}, "'5 kg' is a number with a unit"),
        ('x,y\n"[1, 2]",a\n"[3, 4]",b\n', {}, "a list written as text"),
        ("x;y\n1.234;a\n5;b\n", {}, "line 2, column 'x': '1.234' is ambiguous"),
        ('x,y\n"1,234",a\n5,b\n', {}, "'1,234' is ambiguous"),
        ("x;y\n1,5;a\n2,5;b\n3.5;a\n", {}, "line 4, column 'x': '3.5' does not have the decimal"),
        ("x;y\n1.5;a\n2;b\n", {"decimal": ","}, "as `decimal` says"),
        ("y,x\na,1\nb,2\nTotal,3\n", {}, "line 4, column 'y': 'Total' marks a summary row"),
        (CLEAN, {"label": "accel"}, "-1.25 is no class. To predict a quantity, set `task: regr"),
        (CLEAN, {"task": "regression"}, "regression needs one number a row"),
        (CLEAN, {"split": "site"}, "line 3, column 'site': 'Genf' is not a split"),
        ("x,s,y\n1,test,a\n", {"split": "s"}, "no row's split is train"),
        ("x,y\n" + "".join(f"c{i // 2},{i % 2}\n" for i in range(2002)), {}, "1,001 different"),
        (workbook(), {}, "Save the sheet as CSV"),
        (b"\x1f\x8b\x08", {}, "cut short"),
        (b"PAR1\x15 cut short", {}, "damaged or is not Parquet"),
        (b"PK\x03\x04 cut short", {}, "cannot be unpacked"),
        (pa.table({"x": [[1], [1], [1, 2]], "y": [0, 1, 0]}), {}, "row 3, column 'x': a list has"),
        (pa.table({"x": [[1, 2], [1, None]], "y": [0, 1]}), {}, "row 2, column 'x': the value is"),
        (pa.table({"x": [{"a": 1}] * 2, "y": [0, 1]}), {}, "column 'x' holds struct"),
        ({"x": np.array([{}, {}]), "y": [0, 1]}, {}, "Python objects are never loaded"),
        ({"x": np.eye(2), "y": np.eye(2)}, {}, "`label` needs one value a row"),
        ({"x": np.eye(3), "y": [0, 1]}, {}, "no array of samples as long as its label"),
    ],
    ids=lambda value: value[:30] if isinstance(value, str) else "",
)
def test_bad_input_is_refused_with_its_cause(table, content, options, message):
    with pytest.raises(DataError, match=re.escape(message)):
        table(content, **options).survey()


@pytest.mark.parametrize("way", ["parquet", "npz"])
def test_a_file_past_the_limit_is_refused_before_it_is_unpacked(table, monkeypatch, way):
    monkeypatch.setattr(limits, "MAX_VALUES", 10)
    with pytest.raises(DataError, match="the limit is"):
        table(SAVED[way]).survey()


def test_open_refuses_a_file_that_changed_or_is_gone(table):
    description = table(CLEAN).survey().description
    changed = table(CLEAN.replace("61.5", "61.6"))
    with pytest.raises(DataError, match="does not hold the data"):
        changed.open("train", np.arange(1), description)
    changed.path.unlink()
    with pytest.raises(DataError, match="No such file"):
        changed.open("train", np.arange(1), description)


def test_the_activity_table_has_a_node_for_each_person():
    path = data_folder() / "activity.parquet"
    if not path.is_file():
        pytest.skip("activity.parquet is not under DAQUBENCH_DATA")
    survey = File(path, label="activity", node="subject", split="split").survey()
    assert survey.notes[0].endswith("6×50 features, 5 classes, 23 nodes.")
    assert survey.description.std.shape == (6, 1)
    assert not survey.warnings
