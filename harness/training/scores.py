"""How good a model is on held-out rows, and how good a constant guess would be."""

import math
from typing import Any, NamedTuple

import numpy as np
import torch

from compressors.errors import NonFiniteError
from harness.config.settings import Metric
from harness.training.learner import Learner
from results.tallies import SUMS, Tallies, metric_of, summed
from workloads.base import Description, Samples

#: The metrics that cost next to nothing, and so are part of every evaluation.
QUICK_METRICS = ("accuracy", "balanced_accuracy", "f1", "loss")
_MOST_UNITS = 50  # More would narrow no interval, and only lengthen the tallies.


class Predictions(NamedTuple):
    labels: np.ndarray
    losses: np.ndarray
    logits: torch.Tensor | None  # None where there are no classes to guess


def predict(learner: Learner, samples: Samples, batch_size: int, split: str) -> Predictions:
    batches = []
    for start in range(0, len(samples), batch_size):
        stored, labels = samples.take(np.arange(start, min(start + batch_size, len(samples))))
        batches.append((labels, *learner.predict(learner.normalize(stored), labels)))
    labels, outputs, losses = map(torch.cat, zip(*batches, strict=True))
    if not math.isfinite(losses.sum(dtype=torch.float64)):
        raise NonFiniteError(f"the {split} loss is NaN or infinite")
    has_classes = learner.loss.description.classes is not None and outputs.dim() == 2
    return Predictions(labels.numpy(), losses.numpy(), outputs if has_classes else None)


def scores(predictions: Predictions, metrics: tuple[str, ...]) -> dict[str, float]:
    """The value of each of those metrics that applies."""
    if predictions.logits is None:
        return {"loss": float(predictions.losses.mean(dtype=np.float64))}
    one_group = np.zeros(len(predictions.labels), np.int64)
    sums = summed(_tallies(predictions, one_group, "auc" in metrics), "group")[1][0]
    return {metric: float(metric_of(sums, metric)) for metric in metrics}


def tally(predictions: Predictions, units: np.ndarray, nodes: np.ndarray | None) -> Tallies:
    """The sums by unit, node and class. `units` and `nodes` have an entry for each row."""
    found, units = np.unique(units, return_inverse=True)
    if len(found) > _MOST_UNITS:
        units = np.random.default_rng(0).permutation(len(found))[units] % _MOST_UNITS
    if nodes is None:
        nodes = np.full(len(units), -1)
    pairs, groups = np.unique(np.column_stack([units, nodes]), axis=0, return_inverse=True)
    tallies = _tallies(predictions, groups.ravel(), with_areas=True)
    unit, node = pairs[tallies.pop("group")].T
    return {"unit": unit, "node": node, **tallies}


def _tallies(predictions: Predictions, groups: np.ndarray, with_areas: bool) -> Tallies:
    labels, losses, logits = predictions
    guesses = areas = shifts = np.zeros(len(labels), np.int64)
    if logits is None:
        labels, width = guesses, 1
    else:
        guesses, width = logits.argmax(1).numpy(), logits.shape[1]
        if with_areas:
            areas, shifts = _areas(labels, logits.softmax(1, dtype=torch.float64).numpy())
    both = np.concatenate([groups * width + labels, groups * width + guesses])
    cells, places = np.unique(both, return_inverse=True)
    own, guessed = np.split(places, 2)
    sums = [np.bincount(at, None, len(cells)) for at in (own, own[labels == guesses], guessed)]
    sums += [np.bincount(own, weights, len(cells)) for weights in (losses, areas, shifts)]
    return {"group": cells // width, "label": cells % width, **dict(zip(SUMS, sums, strict=True))}


def _areas(labels: np.ndarray, chances: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each row's `area` and `area_shift`: DeLong's two terms, for each class against the rest."""
    areas, shifts = np.full(len(labels), 0.5), np.zeros(len(labels))
    present = np.unique(labels)
    for label in present if len(present) > 1 else ():
        is_own = labels == label
        own, rest = chances[is_own, label], chances[~is_own, label]
        areas[is_own] = _share_below(own, rest)
        outranked = 1 - _share_below(rest, own)
        shifts[~is_own] += (outranked - outranked.mean()) / (len(rest) * len(present))
    return areas, shifts


def _share_below(values: np.ndarray, others: np.ndarray) -> np.ndarray:
    """For each value, the share of the others that it exceeds. A tie counts half."""
    others = np.sort(others)
    ranks = others.searchsorted(values, "left") + others.searchsorted(values, "right")
    return ranks / (2 * len(others))


def _score_of_guesses(truth: np.ndarray, guesses: np.ndarray, metric: Metric) -> float:
    logits = torch.zeros(len(truth), int(max(truth.max(), guesses.max())) + 1)
    logits[np.arange(len(truth)), guesses] = 1
    return scores(Predictions(truth, np.zeros(len(truth)), logits), (metric,))[metric]


def baselines(
    truth: np.ndarray, last: np.ndarray | None, metric: Metric, description: Description
) -> dict[str, Any]:
    """The scores of the best constant answer, and of a forecast that repeats the `last` label."""
    if description.classes is None:
        found = {"constant_score": truth.var(dtype=np.float64)}
        if last is not None:
            found["last_value_score"] = np.mean((truth - last).astype(np.float64) ** 2)
        return {name: float(error) / description.label_std**2 for name, error in found.items()}
    shares = np.bincount(truth) / len(truth)
    if metric == "loss":
        return {"constant_score": float(-(shares[shares > 0] * np.log(shares[shares > 0])).sum())}
    guesses = {"constant_score": np.full_like(truth, shares.argmax()), "last_value_score": last}
    return {k: _score_of_guesses(truth, v, metric) for k, v in guesses.items() if v is not None}
