"""Every metric follows from a trial's tallies, as scikit-learn computes it from the rows."""

import numpy as np
import pytest
import torch
from sklearn import metrics

from harness.training.scores import Predictions, tally
from results.tallies import metric_of, summed


@pytest.fixture(scope="module")
def predictions():
    rng = np.random.default_rng(0)
    labels = rng.choice(3, 600, p=[0.7, 0.2, 0.1])
    logits = torch.tensor(np.eye(3)[labels] + rng.normal(size=(600, 3)).round(1))
    return Predictions(labels, rng.random(600), logits)


def expected(predictions, rows):
    labels, losses, logits = (each[rows] for each in predictions)
    guesses = logits.argmax(1)
    return {
        "accuracy": metrics.accuracy_score(labels, guesses),
        "balanced_accuracy": metrics.balanced_accuracy_score(labels, guesses),
        "f1": metrics.f1_score(labels, guesses, average="macro"),
        "auc": metrics.roc_auc_score(labels, logits.softmax(1), multi_class="ovr"),
        "loss": losses.mean(),
    }


def test_all_units_and_all_but_one_give_the_metrics_of_their_rows(predictions):
    units = np.arange(600) // 30
    _, sums = summed(tally(predictions, units, np.arange(600) % 7), "unit")
    for metric, value in expected(predictions, units >= 0).items():
        assert metric_of(sums.sum(0), metric) == pytest.approx(value)
    for metric, value in expected(predictions, units > 0).items():
        slack = 1e-3 if metric == "auc" else 1e-9  # It is right to the first order.
        assert metric_of(sums[1:].sum(0), metric) == pytest.approx(value, abs=slack)


def test_many_units_are_dealt_whole_into_few_groups(predictions):
    _, sums = summed(tally(predictions, np.arange(600) // 4, None), "unit")
    assert sums[:, :, 0].sum(1).tolist() == [12] * 50
