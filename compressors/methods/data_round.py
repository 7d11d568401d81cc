"""The round in which a node sends samples: labels [correction] compressed samples.

A node with no sample to send sends no byte.
"""

import math
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import torch

from compressors.coding.framing import Reader
from compressors.methods.base import (
    Batch,
    Decoded,
    Downlink,
    Message,
    Receiver,
    Rows,
    Sender,
    Setup,
    Shard,
    State,
    Step,
    Visit,
    add_weighted,
)
from compressors.methods.correction import Corrector, NoCorrector, Nudge
from compressors.methods.replay import NoReplay, Replay
from compressors.methods.samples import LabelCodec, SampleCodec
from compressors.methods.selection import Selection, Threshold


class _DataHalf:
    """The parts that the two halves must agree on."""

    def __init__(self, method: Any, setup: Setup) -> None:
        self.method, self.setup, self._learner = method, setup, setup.learner
        self._selection = Selection(
            method.select,
            method.select_share,
            method.select_epochs,
            method.send_rounds,
            method.replay,
        )
        self._labels = LabelCodec(self._selection, setup.classes)
        self._codec = SampleCodec(setup, *method.create_compressors(setup.facts))
        self._threshold = Threshold(method.select, method.select_factor)
        self._replay, self._corrector = NoReplay(), NoCorrector()
        if method.replay:
            self._replay = Replay(1e6 * (method.replay_megabytes or math.inf))
        if method.correction:
            shared = method.shared_randomness
            self._corrector = Corrector(setup, self._codec, method.lipschitz, shared)


class DataSender(_DataHalf, Sender):
    def send(self, visit: Visit, shard: Shard, downlink: Downlink, state: State) -> Message:
        message = Message(b"")
        positions = self._replay.unsent(shard.positions(), state)
        if downlink:
            self._learner.adopt(downlink)
        chosen = self._selection.choose(visit, shard, positions, self._learner, downlink)
        if chosen is None:
            return message
        if self._codec.is_final(visit):
            self._replay.mark_sent(chosen.positions, shard.size, state)

        samples, labels = self._codec.samples(chosen.batch[0]), chosen.batch[1]
        body = self._codec.encode(visit, samples)
        weights = self._selection.weights(chosen.boosted)
        correction = self._corrector.encode(visit, (samples, labels), weights, body, message)
        message.payload = self._labels.encode(visit, labels, chosen.boosted) + correction + body
        if visit.measured:
            message.measures = self._codec.measure(visit, (samples, labels), body)
        return message


class DataContent(NamedTuple):
    payload: bytes = b""
    batch: Batch | None = None
    weights: torch.Tensor | None = None
    correction: Nudge | None = None


class DataReceiver(_DataHalf, Receiver[DataContent]):
    def is_silent(self, epoch: int) -> bool:
        return not self._corrector.needs_model and self._selection.rule_in(epoch) != "threshold"

    def broadcast(self, visit: Visit) -> Downlink:
        if self._selection.rule_in(visit.epoch) != "threshold":
            return self._learner.lend()
        return self._learner.lend(with_statistics=True) | self._threshold.downlink(visit)

    def decode(self, visit: Visit, payload: bytes) -> Decoded[DataContent]:
        if not payload:
            return Decoded(visit, DataContent())
        reader = Reader(payload)
        labels, boosted, parts = self._labels.decode(visit, reader)
        block, body, count = reader.take(self._corrector.size), reader.rest(), len(labels)
        parts.update(self._codec.parts(visit, body, count), correction=len(block))
        content = DataContent(
            payload,
            (self._codec.decode(visit, body, count), labels),
            self._selection.weights(boosted),
            self._corrector.decode(visit, block, body, count),
        )
        return Decoded(visit, content, parts, count)

    def in_place_of(self, visit: Visit) -> Decoded[DataContent] | None:
        return self.decode(visit, b"") if self.method.replay else None  # It trains on what it has.

    def step(self, visits: Sequence[Visit], messages: Iterable[Decoded[DataContent]]) -> Step:
        total, seen = None, float(sum(visit.size for visit in visits))
        loss_sum, masses, trained = 0.0, 0.0, 0
        for message in messages:
            visit, content = message.visit, message.content
            if not (batch := self._replay.training_batch(visit, content.payload, content.batch)):
                continue
            inputs, labels = self._codec.inputs(batch[0]), batch[1]
            seed = visit.seed_for("augment", 0)
            gradient, loss = self._learner.gradient(inputs, labels, seed, content.weights)
            if content.correction:
                index, amount = content.correction
                gradient[index] += amount
            mass = len(labels) if content.weights is None else float(content.weights.sum())
            if self.method.average == "selected":  # a running mean, as the divisor is not known
                seen = masses + mass
                total = total if total is None else total.mul_(masses / seen)
            total = add_weighted(total, gradient, mass / seen)
            loss_sum, masses, trained = loss_sum + loss * mass, masses + mass, trained + len(labels)
        if total is None:
            return Step(torch.zeros_like(self._learner.weights))
        self._threshold.observe(loss_sum, masses)
        counts = {"agent_gradient_samples": trained, "replay_bytes": self._replay.size}
        return Step(total, {**counts, "loss_sum": loss_sum, "loss_weight": masses})

    def end_epoch(self) -> None:
        self._threshold.end_epoch()

    def state(self) -> State:
        return self._threshold.state() | self._replay.state()

    def restore(self, state: State) -> None:
        def decode(visit: Visit, payload: bytes) -> Batch:
            batch = self.decode(visit, payload).content.batch
            assert batch is not None
            return batch

        self._threshold.restore(state)
        self._replay.restore(state, decode)


class SampleCollector(DataReceiver):
    """For a model with no gradient. It passes on the samples, and the model keeps them."""

    def step(self, visits: Sequence[Visit], messages: Iterable[Decoded[DataContent]]) -> Step:
        rows = []
        for batch in filter(None, (message.content.batch for message in messages)):
            inputs, labels = self._codec.inputs(batch[0]), batch[1]
            rows.append(Rows(inputs.numpy(), labels.numpy()))
            if self.method.selects_by_loss:
                losses = self._learner.losses(inputs, labels)
                self._threshold.observe(float(losses.sum()), len(labels))
        return Step(rows=rows)
