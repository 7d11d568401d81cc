"""Holds the model and the held-out rows, and learns from payloads alone."""

import dataclasses
from collections.abc import Iterable, Sequence
from itertools import chain
from typing import Any

import numpy as np
import torch
from torch import nn

from compressors.methods.base import Decoded, Message, State, Visit
from compressors.methods.downlink import Broadcast
from harness.training.agent_model import HandedOver, create_agent_model, rows_of
from harness.training.job import Job
from harness.training.judge import Judge
from harness.training.node import Node
from harness.training.theorems import Iterates
from workloads.theory.problem import Problem


class Agent:
    def __init__(self, job: Job, device: torch.device) -> None:
        self._job, method = job, job.spec.method
        self.learner = job.create_learner(device)
        setup = job.setup(self.learner)
        self.receiver, self._channel = method.receiver(setup), method.channel(setup)
        self.model = create_agent_model(job, self.learner, self.receiver)
        workload = job.spec.workload.create()
        self._iterates = Iterates(workload) if isinstance(workload, Problem) else None
        self.judge = Judge(job, self.learner)
        if job.pilot:
            self._learn_from_pilot(dataclasses.replace(job, shards=job.pilot), device)

    def _learn_from_pilot(self, pilot: Job, device: torch.device) -> None:
        """Nothing is sent here, since the agent holds these rows."""
        nodes = Node(pilot, 0, 1, device)
        if not isinstance(self.model, HandedOver):
            learner, samples = self.learner, nodes.samples
            if pilot.sends_features:
                learner, samples = learner.judge_of(samples)
            self.model.start_from(rows_of(samples, np.arange(len(samples)), learner))
            return
        # Only the method can build such a model, so it plays the pilot's nodes.
        for node in np.flatnonzero(pilot.shard_sizes).tolist():
            visit = Visit(pilot.spec.seed, node, 0, int(pilot.shard_sizes[node]), 0, 0, pilot.lr)
            (message,), _ = nodes.send([visit], {})
            self.learn([visit], [visit], [self.receiver.decode(visit, message.payload)])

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

    def evaluate(self) -> dict[str, Any]:
        if self._job.spec.stage == "alone":
            return self.judge.evaluate_alone(self.learner, self.receiver)
        self.receiver.before_evaluation()
        self.model.settle()
        figures = self._iterates.figures() if self._iterates else {}
        return self.judge.evaluate(self.model) | figures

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
