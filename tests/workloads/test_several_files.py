import gzip

import pandas as pd
import pytest

from tests.workloads.reading import arrays, told
from workloads import DataError
from workloads.base import Remarks
from workloads.datasets.file import File
from workloads.readers.frames import declared, files_of
from workloads.readers.reading import read_files
from workloads.readers.source import Hints


def csv(*values):
    return "x,label\n" + "".join(f"{value},{'ab'[value % 2]}\n" for value in values)


def values(workload, split="train"):
    return arrays(workload, split)[0].ravel().tolist()


def test_a_folder_or_a_glob_has_a_node_a_file_or_a_folder(write, tmp_path):
    write("p/1.csv", csv(1, 2))
    write("p/2.csv.gz", gzip.compress(b"Label;X\nb;3\n"))
    write("q/1.csv", csv(4))
    for clutter in ("README.txt", "p/.1.csv", "about.json"):
        write(clutter, "?")
    workload = File(tmp_path, test_share=0)
    assert values(workload) == [1, 2, 3, 4]
    assert workload.survey().train_nodes.tolist() == [0, 0, 1, 2]
    assert "Left out 'about.json'" in workload.survey().warnings[0]
    by_folder = File(tmp_path, test_share=0, node_from="folder").survey()
    assert by_folder.train_nodes.tolist() == [0, 0, 0, 1]
    assert File(tmp_path, node_from="none").survey().train_nodes is None
    assert values(File(tmp_path / "*/1.csv", test_share=0)) == [1, 2, 4]


@pytest.mark.parametrize(
    ("train", "test"),
    [
        ("train.csv", "test.csv"),
        ("adult.data", "adult.test"),
        ("a9a", "a9a.t"),
        ("datatraining.txt", "datatest2.txt"),
        ("train/all.csv", "dev/all.csv"),
    ],
)
def test_the_names_of_files_give_the_split(write, tmp_path, train, test):
    write(train, csv(1, 2))
    write(test, csv(3))
    assert (values(File(tmp_path)), values(File(tmp_path), "test")) == ([1, 2], [3])
    assert File(tmp_path).survey().train_nodes is None
    assert f"train from {train!r}" in told(File(tmp_path))


def test_devices_are_not_taken_for_a_split(write, tmp_path):
    for name in ("dev1.csv", "latest.csv", "train.csv"):
        write(name, csv(1, 2))
    assert File(tmp_path, test_share=0).survey().train_nodes.tolist() == [0, 0, 1, 1, 2, 2]


def test_a_test_file_may_differ_in_format_header_and_width(write, tmp_path):
    train = write("first.csv", csv(1, 2))
    pd.DataFrame({"label": ["b"], "x": [3.5]}).to_parquet(tmp_path / "second")
    assert values(File(train, test_path=tmp_path / "second"), "test") == [3.5]
    assert values(File(train, test_path=write("third", "5,a\n7,b\n")), "test") == [5, 7]
    sparse = File(write("a", "1 1:4\n2 2:5\n"), test_path=write("b", "1 3:6\n"))
    assert (values(sparse), values(sparse, "test")) == ([4, 0, 0, 0, 5, 0], [0, 0, 6])


def test_a_test_file_is_never_trained_on(write, tmp_path):
    files = [write(f"d{n}.csv", csv(2 * n, 2 * n + 1)) for n in range(3)]
    workload = File(tmp_path, test_path=files[1])
    assert (values(workload), values(workload, "test")) == ([0, 1, 4, 5], [2, 3])
    assert workload.survey().unseen_test_nodes
    with pytest.raises(DataError, match="name the same data"):
        File(files[0], test_path=files[0]).survey()


def test_a_node_with_a_training_and_a_test_file_is_not_unseen(write, tmp_path):
    for name in ("p_train.csv", "p_test.csv", "q_train.csv"):
        write(name, csv(1, 2))
    assert not File(tmp_path).survey().unseen_test_nodes
    with pytest.raises(DataError, match="node 'p' on both sides"):
        File(tmp_path, hold_out="nodes").survey()


def test_a_competitions_unlabelled_test_file_is_left_out(write, tmp_path):
    train = write("train.csv", "x,z,label\n" + "1,2,a\n3,4,b\n" * 5)
    test = write("test.csv", "x,z\n1,2\n")
    write("sample_submission.csv", "id,label\n1,a\n")
    survey = File(tmp_path).survey()
    assert (survey.description.train_size, survey.description.test_size) == (8, 2)
    assert "Left out 'test.csv', which lacks the labels" in survey.warnings[1]
    with pytest.raises(DataError, match=r"test\.csv does not have .* it lacks 'label'"):
        File(train, test_path=test).survey()


def test_labels_and_subjects_may_lie_in_files_beside_the_samples(write, tmp_path):
    for split, subjects in (("train", "7\n3\n"), ("test", "4\n4\n")):
        write(f"{split}/X_{split}.txt", "  1.5e0  2\n  3.5e0  4\n")
        write(f"{split}/y_{split}.txt", "5\n1\n")
        write(f"{split}/subject_{split}.txt", subjects)
    write("features.txt", "1 mean\n2 max\n")
    for workload in (File(tmp_path), File(tmp_path / "train/X_train.txt", test_share=0)):
        survey = workload.survey()
        assert values(workload) == [1.5, 2, 3.5, 4]
        assert survey.train_labels.tolist() == survey.train_nodes.tolist() == [1, 0]
    assert File(tmp_path).survey().unseen_test_nodes


@pytest.mark.parametrize("heading", ["", "kind\n"])
def test_names_given_as_the_header_take_no_line_from_a_companion(write, heading):
    write("y_train.txt", f"{heading}b\na\nb\n")
    path = write("X_train.txt", "1 2\n3 4\n5 6\n")
    x, y = arrays(File(path, header=("p", "q"), test_share=0))
    assert (x[:, 0].tolist(), y.tolist()) == ([1, 3, 5], [1, 0, 1])


def test_a_file_with_its_own_label_needs_no_companion(write):
    write("y_train.csv", ",kind\n0,p\n1,q\n")
    for header, classes in (("x,label", ("a", "b")), ("x,site", ("p", "q"))):
        path = write("X_train.csv", f"{header}\n1,a\n2,b\n")
        assert File(path, test_share=0).survey().description.class_names == classes


@pytest.mark.parametrize("labels", ["0,1\n1,0\n", "kind\n1,5\n2,0\n", "p,q,r\n0,1,0\n0,0,1\n"])
def test_a_companion_with_several_values_a_line_is_refused(write, labels):
    write("y_train.csv", labels)
    path = write("X_train.csv", "u,v\n" * labels[0].isalpha() + "1,2\n3,4\n")
    with pytest.raises(DataError, match=r"y_train\.csv has several values a line"):
        File(path).survey()


def test_a_fault_is_named_by_its_file_and_line(write, tmp_path):
    write("a.csv", csv(1, 2))
    write("b.csv", "x,label\n\n3,b\n,a\n")
    with pytest.raises(DataError, match=r"(line 4 of b\.csv|b\.csv, line 4), column 'x'"):
        File(tmp_path).survey()
    with pytest.raises(DataError, match="there is no file in or like"):
        File(tmp_path / "*.tsv").survey()


def test_files_of_one_name_stay_apart(write):
    frame = read_files(write("a/p.csv", csv(1, 2)), write("b/p.csv", csv(3)), Hints(), Remarks())
    names, codes = files_of(frame)
    assert (len(names), codes.tolist()) == (2, [0, 0, 1])


def test_files_that_share_some_columns_are_joined_and_marked(write, tmp_path):
    write("a.csv", "time,x\n1,2\n")
    write("b.csv", "Time,p\n1,9\n")
    frame = read_files(tmp_path, None, Hints(), Remarks())
    assert frame.fillna("").to_dict("list") == {"time": ["1", "1"], "x": ["2", ""], "p": ["", "9"]}
    assert "lacks 'x' and adds 'p'" in declared(frame).mismatch
