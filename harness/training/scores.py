"""How good a model is on held-out rows, and how good a constant guess would be."""

import math

import numpy as np
import torch

from compressors.errors import NonFiniteError
from harness.config.settings import Metric
from harness.training.learner import Learner
from workloads.base import Description, Samples


def score(
    learner: Learner, samples: Samples, metric: Metric, batch_size: int, split: str
) -> tuple[dict[str, float], np.ndarray]:
    """The loss, the accuracy and the metric, under their columns' names, and the labels."""
    loss, truths, guesses, chances = 0.0, [], [], []
    for start in range(0, len(samples), batch_size):
        stored, labels = samples.take(np.arange(start, min(start + batch_size, len(samples))))
        outputs, losses = learner.predict(learner.normalize(stored), labels)
        loss += float(losses.sum())
        truths.append(labels.numpy())
        if outputs.dim() == 2:
            guesses.append(outputs.argmax(1).numpy())
        if metric == "auc":
            chances.append(outputs.softmax(1, dtype=torch.float64).numpy())
    if not math.isfinite(loss):
        raise NonFiniteError(f"the {split} loss is NaN or infinite")
    truth, figures = np.concatenate(truths), {"loss": loss / len(samples)}
    if learner.loss.description.classes is not None and guesses:
        guess = np.concatenate(guesses)
        figures["accuracy"] = int((guess == truth).sum()) / len(truth)
        if metric == "auc":
            figures[metric] = _auc(truth, np.concatenate(chances))
        elif metric in _BY_GUESSES:
            figures[metric] = _BY_GUESSES[metric](truth, guess)
    return {f"{split}_{name}": value for name, value in figures.items()}, truth


# These three agree with scikit-learn's, which take longer to import and to check their input than
# a small trial takes to train.


def _balanced_accuracy(truth: np.ndarray, guess: np.ndarray) -> float:
    counts = np.bincount(truth)
    hits = np.bincount(truth[truth == guess], minlength=len(counts))
    return float(np.mean(hits[counts > 0] / counts[counts > 0]))


def _f1(truth: np.ndarray, guess: np.ndarray) -> float:
    counts = np.bincount(np.concatenate([truth, guess]))
    hits = np.bincount(truth[truth == guess], minlength=len(counts))
    return float(np.mean(2 * hits[counts > 0] / counts[counts > 0]))


def _auc(truth: np.ndarray, chances: np.ndarray) -> float:
    """Each class against the rest: how often its rows get the higher chance, with ties as half."""
    areas = []
    for label in np.unique(truth):
        own, rest = chances[truth == label, label], np.sort(chances[truth != label, label])
        below = np.searchsorted(rest, own, "left") + np.searchsorted(rest, own, "right")
        areas.append(below.mean() / (2 * len(rest)) if len(rest) else 0.5)
    return float(np.mean(areas))


_BY_GUESSES = {"balanced_accuracy": _balanced_accuracy, "f1": _f1}


def last_value_score(
    truth: np.ndarray, last: np.ndarray, metric: Metric, description: Description
) -> float | None:
    """That of a forecast which repeats the label at the end of its window."""
    if description.classes is None:
        return float(np.mean((truth - last).astype(np.float64) ** 2)) / description.label_std**2
    if metric == "auc":
        return _auc(truth, np.eye(description.classes)[last])
    if metric in _BY_GUESSES:
        return _BY_GUESSES[metric](truth, last)
    return float(np.mean(truth == last)) if metric == "accuracy" else None


def constant_score(truth: np.ndarray, metric: Metric, description: Description) -> float:
    """That of the best answer that ignores the sample."""
    if description.classes is None:
        return float(truth.var(dtype=np.float64)) / description.label_std**2
    shares = np.bincount(truth) / len(truth)
    if metric == "loss":
        return float(-(shares[shares > 0] * np.log(shares[shares > 0])).sum())
    if metric in _BY_GUESSES:
        return _BY_GUESSES[metric](truth, np.full_like(truth, shares.argmax()))
    return 0.5 if metric == "auc" else float(shares.max())
