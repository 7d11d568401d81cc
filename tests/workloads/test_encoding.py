import io
import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from PIL import Image

from tests.workloads.reading import arrays
from workloads import DataError
from workloads.datasets.file import File
from workloads.new_rows import labels_of, read_rows

RNG = np.random.default_rng(0)
MIXED = {
    "a": [1.5, None, -200, 4, 5, 6],
    "site": ["x", "y", None, "x", "z", "y"],
    "code": [1, 2, 1, 3, 2, 1],
    "worn": [True, False] * 3,
}


def encode_rows(description, rows):
    return read_rows(description, rows).samples


def png(side):
    pixels = RNG.integers(256, size=(side, side), dtype=np.uint8)
    Image.fromarray(pixels).save(buffer := io.BytesIO(), "PNG")
    return {"bytes": buffer.getvalue(), "path": None}


@pytest.fixture
def fitted(tmp_path):
    def fitted(columns, **options):
        frame = pd.DataFrame({**columns, "label": [0, 0, 1, 1, 1, 0]})
        frame.to_parquet(tmp_path / "data")
        workload = File(tmp_path / "data", test_share=0, **options)
        description = workload.survey().description
        encoding = json.loads(json.dumps(description.encoding))
        return replace(description, encoding=encoding), frame, workload

    return fitted


@pytest.mark.parametrize(
    ("columns", "options"),
    [
        (MIXED, {"missing": "mean", "missing_values": -200, "categorical": "code"}),
        (MIXED, {"missing": "mean", "window": 2}),
        ({"u": RNG.random((6, 2, 3)).tolist(), "v": RNG.random((6, 2, 3)).tolist()}, {}),
        ({"image": [png(side) for side in range(6, 12)]}, {"size": 8}),
        ({"text": [f"the {n}th café is shut" for n in range(6)]}, {}),
        ({"ids": [[7] * n for n in range(1, 7)]}, {"tokens": True}),
    ],
)
def test_the_stored_recipe_makes_the_training_samples_again(fitted, columns, options):
    description, frame, workload = fitted(columns, **options)
    samples, expected = encode_rows(description, frame.iloc[:, ::-1]), arrays(workload)[0]
    assert samples.dtype == expected.dtype
    assert np.array_equal(samples, expected)
    assert np.array_equal(encode_rows(description, workload.path), expected)
    if "window" not in options:
        assert np.array_equal(encode_rows(description, frame[2:3]), expected[2:3])


def test_new_rows_use_the_training_categories_and_means(fitted):
    description, _, _ = fitted(MIXED, missing="mean", missing_values=-200, categorical="code")
    new = pd.DataFrame({"A": [np.nan], "site": ["new"], "code": [3.0], "worn": ["true"]})
    assert encode_rows(description, new).tolist() == [[4.125, 0, 0, 0, 0, 0, 1, 1]]
    unseen, filled = read_rows(description, new).warnings
    assert ("'new' in column 'site'" in unseen, "'a' (1)" in filled) == (True, True)


@pytest.mark.parametrize(
    ("new", "message"),
    [
        ({"b": [1]}, "no column 'a', which the model needs"),
        ({"a": [np.nan]}, "row 1, column 'a': the value is missing"),
        ({"a": ["tall"]}, "holds text"),
        ({"a": [[1, 2]]}, r"has shape \(2,\)"),
    ],
)
def test_rows_that_do_not_fit_the_recipe_are_refused(fitted, new, message):
    with pytest.raises(DataError, match=message):
        encode_rows(fitted({"a": range(6)})[0], pd.DataFrame(new))


def test_every_form_of_rows_takes_the_same_path(fitted, write):
    options = {"missing": "mean", "missing_values": -200, "compand": "b"}
    description, frame, workload = fitted({"a": MIXED["a"], "b": [1, 2, 3, 4, 5, 900]}, **options)
    rows, expected = frame[["a", "b"]], arrays(workload)[0]
    forms = [
        rows.to_numpy(),
        rows.to_numpy().tolist(),
        rows.to_dict("list"),
        rows.to_dict("records"),
    ]
    for form in [*forms, rows.to_records(), str(write("new.csv", rows.to_csv(sep=";")))]:
        assert np.array_equal(encode_rows(description, form), expected)


def test_a_new_file_with_no_header_may_lack_the_label(write):
    description = File(write("a", "x,1,2\ny,3,4\nx,5,6\ny,7,8\n"), label=0).survey().description
    assert encode_rows(description, write("b", "1.5,2\n3,4\n")).tolist() == [[1.5, 2], [3, 4]]


def test_a_long_sentence_is_whole_or_cut_aloud(fitted):
    description = fitted({"text": [f"the {n}th café is shut" for n in range(6)]})[0]
    text = ["a far  longer sentence than any in training"]
    whole = read_rows(description, text, any_length=True)
    assert bytes(whole.samples[0].tolist()).decode() == " ".join(text[0].split())
    assert not whole.warnings
    assert "Cut 1 sentences to 21 bytes" in read_rows(description, text).warnings[0]


def test_windows_of_new_rows_do_not_mix_devices(fitted):
    columns = {"a": [1, 10, 2, 20, 3, 30], "who": ["p", "q"] * 3}
    description, frame, _ = fitted(columns, node="who", window=2, stride=1)
    rows = read_rows(description, frame)
    assert rows.samples[:, 0].tolist() == [[1, 2], [2, 3], [10, 20], [20, 30]]
    assert rows.index[["node", "last_row"]].to_numpy().tolist() == [
        ["p", 2],
        ["p", 4],
        ["q", 3],
        ["q", 5],
    ]


@pytest.mark.parametrize(
    ("options", "labels"),
    [
        ({}, [0, 0, 1, np.nan, 1, -1]),
        ({"window": 3}, [0, np.nan]),
        ({"window": 2, "window_label": "last"}, [0, np.nan, -1]),
    ],
)
def test_new_rows_are_labelled_by_the_rule_of_training(fitted, options, labels):
    options |= {"stride": options.get("window"), "node": "who", "hold_out": "rows"}
    description, frame, _ = fitted({"a": [3, 1, 4, 1, 5, 9], "who": ["p"] * 6}, **options)
    rows = read_rows(description, frame.assign(label=[0, 0, 1, None, 1, 7]), labelled=True)
    np.testing.assert_array_equal(rows.labels, labels)
    assert set(rows.nodes) == {"p"}


def test_one_row_and_windows_that_are_ready_cut_pass_through_the_recipe(fitted):
    columns = {"a": [3, 1, 4, 1, 5, 900], "b": [2, 7, 1, 8, 2, 8]}
    description, frame, workload = fitted(columns, compand="a")
    for row in (frame.iloc[5], dict(frame.iloc[5])):
        assert np.array_equal(encode_rows(description, row), arrays(workload)[0][5:])
    description, frame, workload = fitted(columns, compand="a", window=2, features=["a", "b"])
    windows = frame[["a", "b"]].to_numpy().reshape(3, 2, 2).transpose(0, 2, 1)
    assert np.array_equal(encode_rows(description, windows), arrays(workload)[0])


@pytest.mark.parametrize("labels", [[True, False], [3, -1], [2.0, 1.0], ["b", "a"]])
def test_labels_come_back_as_pandas_reads_them(write, labels):
    path = write("a.csv", pd.DataFrame({"x": range(4), "label": labels * 2}).to_csv(index=False))
    survey = File(path, test_share=0).survey()
    said = labels_of(survey.description)[survey.train_labels].tolist()
    assert list(map(repr, said)) == list(map(repr, labels * 2))
