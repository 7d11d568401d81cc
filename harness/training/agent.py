"""Holds the model and the held-out rows, and learns from payloads alone."""

import dataclasses
from collections.abc import Iterable, Mapping, Sequence
from itertools import chain
from types import SimpleNamespace
from typing import Any, cast

import numpy as np
import torch

from compressors.coding.framing import Reader
from compressors.methods.base import Decoded, Message, Receiver, State, Step, Visit, under
from compressors.methods.downlink import Broadcast, Channel
from harness.errors import TrialError
from harness.training.agent_model import HandedOver, create_agent_model, rows_of
from harness.training.job import Job
from harness.training.judge import Judge
from harness.training.ledger import work_in
from harness.training.node import Node
from harness.training.theorems import Iterates
from workloads.theory.problem import Problem


class Agent:
    def __init__(self, job: Job, device: torch.device) -> None:
        self._job, method = job, job.spec.method
        self.learner = job.create_learner(device)
        self.learner.skip_autograd()
        setup = job.setup(self.learner)
        self.receiver, self._channel = method.receiver(setup), Channel(method, setup)
        self._reader = cast(Receiver, SimpleNamespace(decode=self._read))
        self._buffers = job.buffer_exchange(self.learner)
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
            (message,), _ = nodes.send([visit], {}, {})
            self.learn([visit], [visit], [self.decode(visit, message)])

    def broadcast(self, visits: Sequence[Visit]) -> Broadcast:
        if self.receiver.is_silent(visits[0].epoch):
            return Broadcast({})
        return self._channel.broadcast(self.receiver, visits)

    def decode(self, visit: Visit, message: Message) -> Decoded:
        return self._job.spec.method.from_packets(self._reader, visit, message)

    def _read(self, visit: Visit, payload: bytes) -> Decoded:
        """The receiver's `decode` of what follows the buffers."""
        block = b""
        if self._buffers:
            reader = Reader(payload)
            block, payload = reader.take(self._buffers.size(visit)), reader.rest()
        decoded = self.receiver.decode(visit, payload)
        if not isinstance(decoded, Decoded) or not isinstance(decoded.parts, Mapping):
            raise self._wrong("decode", "Decoded(visit, content), with a dict as its `parts`")
        if block:
            decoded.parts, decoded.buffers = {**decoded.parts, "batchnorm": len(block)}, block
        return decoded

    def _wrong(self, function: str, wanted: str) -> TrialError:
        """An error that blames no line, since the user's `step` may be reading messages."""
        name = type(self.receiver).__name__
        return TrialError("failed", f"{name}.{function} must return {wanted}")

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
        messages = map(self._buffers.absorb, messages) if self._buffers else iter(messages)
        step = self.receiver.step(answered, messages)
        for _ in messages:  # A message that the method did not read was still sent, and counts.
            pass
        if not isinstance(step, Step):
            raise self._wrong("step", "a Step")
        if self._buffers:
            self._buffers.end_round()
        self.model.learn(step, visits[0])
        if self._iterates:
            self._iterates.project_and_record(self.learner.weights)
        return work_in(step.counts)

    def evaluate(self) -> dict[str, Any]:
        if self._job.spec.stage == "alone":
            return self.judge.evaluate_alone(self.learner, self.receiver)
        if self._buffers:
            self._buffers.before_evaluation()
        self.model.settle()
        figures = self._iterates.figures() if self._iterates else {}
        return self.judge.evaluate(self.model) | figures

    def _remembering(self) -> list[Any]:
        parts = self.model, self._channel, self._buffers, self._iterates
        return [part for part in parts if part is not None]

    def state(self) -> State:
        state = {key: array for part in self._remembering() for key, array in part.state().items()}
        # A user's receiver may have chosen one of our names, such as `velocity`.
        own = self.receiver.state().items()
        return state | {f"receiver/{key}" if key in state else key: array for key, array in own}

    def restore(self, state: State) -> None:
        self.receiver.restore(state | under("receiver", state))
        for part in self._remembering():
            part.restore(state)
