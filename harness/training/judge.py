"""Holds a trial's test and validation rows, and scores its model on them."""

from typing import Any, cast

import numpy as np
import torch

from compressors.methods.base import Receiver
from harness.training.agent_model import AgentModel, Fitted, rows_of
from harness.training.job import Job
from harness.training.learner import Learner
from harness.training.scores import QUICK_METRICS, Predictions, baselines, predict, scores, tally
from results.tallies import Tallies
from workloads.base import Samples
from workloads.preparation.samples import ArraySamples
from workloads.theory.problem import Problem

_EVALUATION_BYTES = 8 << 20


class Judge:
    def __init__(self, job: Job, learner: Learner) -> None:
        self._job, description = job, job.description
        self._is_synthetic = issubclass(cast(type, job.spec.workload.data.factory), Problem)
        held_out: dict[str, Samples] = {}
        if description.test_size and not job.spec.is_blind:
            held_out["test"] = job.data.open("test", np.arange(description.test_size))
        if len(job.validation_rows):
            held_out["validation"] = job.data.open("train", job.validation_rows)
        self._splits = {split: learner.judge_of(rows) for split, rows in held_out.items()}
        # Batches no larger than those of training fit the same memory, and the same caches.
        self._batch_size = max(job.spec.train.batch_size, 32)
        if isinstance(job.calendar.train.eval_every, str) or job.is_fitted:
            fitting = _EVALUATION_BYTES // max(job.model_size.activation_bytes, 4096)
            self._batch_size = max(self._batch_size, fitting)  # to spare a small model calls
        is_comparable = job.metric != "loss" or learner.loss.is_standard
        self._has_baselines = is_comparable and not self._is_synthetic
        self._baselines: dict[str, float] = {}
        self._tested: Predictions | None = None

    def evaluate(self, model: AgentModel) -> dict[str, Any]:
        """The scores of an evaluation, under their columns' names."""
        figures, metric = dict[str, Any](), self._job.metric
        for split, (learner, samples) in self._splits.items():
            predictions = self._predict(model.judged(learner), samples, split)
            figures |= self._scores(predictions, split)
            theirs = [self._predict(rival, samples, split) for rival in model.rivals(learner)]
            if theirs:
                figures["rival_scores"] = [scores(each, (metric,))[metric] for each in theirs]
        return figures | self._baselines

    def evaluate_alone(self, learner: Learner, receiver: Receiver) -> dict[str, Any]:
        """The test scores if each node fits a model to its own rows, and predicts its own."""
        job, (tester, test) = self._job, self._splits["test"]
        assert job.test_nodes is not None
        train, pieces = job.data.open("train", job.shards.rows), []
        model = Fitted(job, learner, receiver)
        for node in np.unique(job.test_nodes):
            positions = np.arange(*job.shards.offsets[node : node + 2])
            model.start_from(rows_of(train, positions, learner))
            model.settle()
            own = ArraySamples(*map(np.asarray, test.take(np.flatnonzero(job.test_nodes == node))))
            pieces.append(self._predict(tester, own, "test"))
        order = np.argsort(np.argsort(job.test_nodes, kind="stable"))
        labels, losses, logits = zip(*pieces, strict=True)
        outputs = None if logits[0] is None else torch.cat(logits)[order]
        joined = Predictions(np.concatenate(labels)[order], np.concatenate(losses)[order], outputs)
        return self._scores(joined, "test") | self._baselines

    def tallies(self) -> Tallies | None:
        """The tallies of the last evaluation, if it read the test set."""
        job = self._job
        if self._tested is None or job.test_units is None:
            return None
        return tally(self._tested, job.test_units, job.test_nodes)

    def _predict(self, learner: Learner, samples: Samples, split: str) -> Predictions:
        predictions = predict(learner, samples, self._batch_size, split)
        return predictions._replace(logits=None) if self._is_synthetic else predictions

    def _scores(self, predictions: Predictions, split: str) -> dict[str, float]:
        job = self._job
        if split == "test":
            self._tested = predictions
        if self._has_baselines and not self._baselines:  # The first split's stand.
            last = job.last_labels.get(split)
            self._baselines = baselines(predictions.labels, last, job.metric, job.description)
        found = scores(predictions, (*QUICK_METRICS, job.metric))
        return {f"{split}_{metric}": score for metric, score in found.items()}
