"""Holds the model and the held-out rows, and learns from payloads alone."""

from collections.abc import Iterable, Sequence
from itertools import chain

import numpy as np
import torch
from torch import nn

from compressors.methods.base import Decoded, Message, State, Visit
from compressors.methods.downlink import Broadcast
from harness.training.agent_model import create_agent_model
from harness.training.job import Job
from harness.training.scores import constant_score, last_value_score, score
from harness.training.theorems import Iterates
from workloads.base import Samples
from workloads.theory.problem import Problem

_EVALUATION_BYTES = 8 << 20


class Agent:
    def __init__(self, job: Job, device: torch.device) -> None:
        self._job, method = job, job.spec.method
        self.learner = job.create_learner(device)
        setup = job.setup(self.learner)
        self.receiver, self._channel = method.receiver(setup), method.channel(setup)
        self.model = create_agent_model(job, self.learner, self.receiver)
        workload, description = job.spec.workload.create(), job.description
        self._iterates = Iterates(workload) if isinstance(workload, Problem) else None
        held_out: dict[str, Samples] = {}
        if description.test_size and not job.spec.is_blind:
            held_out["test"] = job.data.open("test", np.arange(description.test_size))
        if len(job.validation_rows):
            held_out["validation"] = job.data.open("train", job.validation_rows)
        self._judges = {split: self.learner.judge_of(rows) for split, rows in held_out.items()}

    def broadcast(self, visits: Sequence[Visit]) -> Broadcast:
        if self.receiver.is_silent(visits[0].epoch):
            return Broadcast({})
        return self._channel.broadcast(self.receiver.broadcast(visits[0]), visits)

    def decode(self, visit: Visit, message: Message) -> Decoded:
        return self._job.spec.method.receive(self.receiver, visit, message)

    def learn(
        self, visits: Sequence[Visit], answered: Sequence[Visit], messages: Iterable[Decoded]
    ) -> dict[str, float]:
        """`messages` are those of the visits that were `answered`."""
        if len(answered) < len(visits):
            absent = sorted(set(visits) - set(answered))
            stand_ins = [*filter(None, map(self.receiver.in_place_of, absent))]
            answered = [*answered, *(message.visit for message in stand_ins)]
            messages = chain(messages, stand_ins)
        if not answered:
            return {}
        messages = iter(messages)
        step = self.receiver.step(answered, messages)
        for _ in messages:  # A message that the method did not read was still sent, and counts.
            pass
        self.model.learn(step, visits[0])
        if self._iterates:
            self._iterates.project_and_record(self.learner.weights)
        return step.counts

    def evaluate(self) -> dict[str, float]:
        self.receiver.before_evaluation()
        self.model.settle()
        job, figures = self._job, self._iterates.figures() if self._iterates else {}
        # Batches no larger than those of training fit the same memory, and the same caches.
        size = max(job.spec.train.batch_size, 32)
        if job.calendar.train.eval_every == "auto":  # Many evaluations: spare a small model calls.
            size = max(size, _EVALUATION_BYTES // max(job.model_size.activation_bytes, 4096))
        for split, (learner, samples) in self._judges.items():
            scores, labels = score(self.model.judged(learner), samples, job.metric, size, split)
            if self._iterates:
                scores.pop(f"{split}_accuracy", None)
            elif job.metric != "loss" or self.learner.loss.is_standard:
                scores = self._baselines(split, labels) | scores
            figures = scores | figures  # The first split's baselines stand.
        return figures

    def _baselines(self, split: str, labels: np.ndarray) -> dict[str, float]:
        job = self._job
        scores = {"constant_score": constant_score(labels, job.metric, job.description)}
        if split in job.last_labels:
            last = last_value_score(labels, job.last_labels[split], job.metric, job.description)
            scores |= {} if last is None else {"last_value_score": last}
        return scores

    def whole_model(self) -> nn.Module:
        return self.model.whole()

    def state(self) -> State:
        state = self.model.state() | self.receiver.state() | self._channel.state()
        return state | (self._iterates.state() if self._iterates else {})

    def restore(self, state: State) -> None:
        self.receiver.restore(state)
        self.model.restore(state)
        self._channel.restore(state)
        if self._iterates:
            self._iterates.restore(state)
