import numpy as np
import pandas as pd
import pytest
import torch

from workloads import Arrays, ArrayWorkload, DataError
from workloads.datasets.blobs import Blobs
from workloads.datasets.digits import Digits

X = np.random.default_rng(0).normal(size=(20, 3))
Y = np.array([7, -1] * 10)


class Given(ArrayWorkload):
    def __init__(self, *arrays, task="classification", **named):
        self.arrays, self.task = Arrays(*arrays, **named), task

    def load(self):
        return self.arrays


def test_constants_come_from_training_rows_and_a_constant_feature_is_harmless():
    x = np.column_stack([X[:, 0], np.full(20, 0.1), np.arange(20) == 0])
    description = Given(x, Y, x + 100, Y).survey().description
    np.testing.assert_allclose(description.mean, x.mean(axis=0), rtol=1e-5)
    np.testing.assert_allclose(description.std, [x[:, 0].std(), 1, 1], rtol=1e-5)


def test_labels_and_nodes_are_numbered_from_zero_and_follow_their_rows():
    survey = Given(torch.tensor(X), Y, train_nodes=["b", "a"] * 10).survey()
    assert (survey.description.train_size, survey.description.test_size) == (16, 4)
    assert np.bincount(survey.train_labels).tolist() == [8, 8]
    assert np.array_equal(survey.train_nodes, survey.train_labels)


def test_channels_last_bytes_are_images():
    description = Given(np.zeros((20, 8, 9, 3), np.uint8), Y).survey().description
    assert (description.is_image, description.sample_shape) == (True, (3, 8, 9))


def test_predicting_the_mean_has_a_regression_loss_of_one():
    workload = Given(X, 50 + 9 * X[:, 0], task="regression")
    survey = workload.survey()
    labels = torch.from_numpy(survey.train_labels)
    loss = workload.losses(torch.zeros(16, 1), labels, survey.description).mean()
    assert loss.item() == pytest.approx(1, abs=1e-4)


def test_open_refuses_data_that_changed():
    with pytest.raises(DataError, match="does not hold the data"):
        Given(X + 1, Y).open("train", np.arange(2), Given(X, Y).survey().description)


@pytest.mark.parametrize(
    ("arrays", "message"),
    [
        ((X, Y[:5]), "each of 20 rows"),
        ((X, Y, X), "both test_x and test_y"),
        ((X, Y, X[:, :2], Y), "Make them alike"),
        ((X, Y, X, Y.astype(str)), "text and the other numbers"),
        ((np.where(np.arange(20) == 4, np.nan, 1), Y), "train_x is missing.* index 4"),
        ((X, ["a", None] * 10), "train_y is missing at index 1"),
        ((X, pd.Series(["a", None] * 10, dtype="string")), "train_y is missing at index 1"),
        ((X, X[:, 0]), "set `task` to regression"),
        ((X, Y * 0), "two classes"),
        ((X.astype(complex), Y), "real numbers"),
        (([[1], [1, 2]], [0, 1]), "differ in shape"),
    ],
)
def test_unusable_arrays_are_refused_by_name(arrays, message):
    with pytest.raises(DataError, match=message):
        Given(*arrays).survey()


def test_digits_has_a_fixed_stratified_split():
    survey = Digits().survey()
    description = survey.description
    assert (description.train_size, description.test_size) == (1440, 357)
    assert set(np.bincount(survey.train_labels)) <= set(range(139, 148))
    assert description.fingerprint == "41ca06cd1ff9fc6f01524dcd3cae2cce"


def test_a_blob_depends_only_on_its_row_and_split():
    workload = Blobs(train_size=500, features=5, classes=3)
    survey, rows = workload.survey(), np.arange(500)
    x, y = workload.open("train", rows, survey.description).take(rows)
    some, _ = workload.open("train", np.array([400, 3]), survey.description).take(np.array([1, 0]))
    test, _ = workload.open("test", rows, survey.description).take(rows)
    assert torch.equal(some, x[[3, 400]])
    assert np.array_equal(y, survey.train_labels)
    assert len(torch.cat([x, test]).unique(dim=0)) == 1000
    centres = torch.stack([x[y == label].mean(dim=0) for label in range(3)])
    assert (torch.cdist(x, centres).argmin(dim=1) == y).float().mean() > 0.9


def test_a_surveyed_workload_opens_without_loading_again():
    workload = Given(X, Y)
    description = workload.survey().description
    workload.arrays = None
    assert len(workload.open("test", np.arange(4), description)) == 4
    assert description.class_names == ("-1", "7")


def test_nodes_whose_rows_are_all_held_out_are_counted():
    (warning,) = Given(X, Y, train_nodes=np.arange(20)).survey().warnings
    assert warning.startswith("4 nodes do not train")
