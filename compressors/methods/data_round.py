"""The round in which a node sends samples: [count] labels [boost flags] [correction] samples.

The count is there under selection. The correction is followed by a bound on the samples' error,
unless the compressor knows one. A node with no sample to send sends no byte.
"""

import math
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np
import torch

from compressors.coding.framing import Reader, float32, varint
from compressors.coding.packing import pack, packed_size, unpack
from compressors.errors import PayloadError
from compressors.methods import base
from compressors.methods.base import Decoded, Downlink, Message, Setup, Shard, State, Step, Visit
from compressors.methods.correction import Correction
from compressors.methods.replay import Replay
from compressors.methods.samples import SampleCodec
from compressors.methods.selection import Threshold, choose


class _DataHalf:
    """The parts that the two halves must agree on."""

    def __init__(self, method: Any, setup: Setup) -> None:
        self.method, self.setup, self._learner = method, setup, setup.learner
        self._codec = SampleCodec(setup, *method.create_compressors(setup.facts))
        self._correction = Correction(setup.facts.model_dim, method.shared_randomness)

    def _has_count(self, visit: Visit) -> bool:
        # After the first epoch of replay, a batch may hold samples that were sent already.
        return self.method.select != "none" or (self.method.replay and visit.epoch > 0)

    def _has_flags(self, visit: Visit) -> bool:
        return self.method.select == "unbiased" and self.method.rule_in(visit.epoch) == "threshold"

    def _weights(self, boosted: np.ndarray) -> torch.Tensor | None:
        if not boosted.any():
            return None
        return torch.from_numpy(np.where(boosted, 1 / self.method.select_share, 1.0)).float()

    def _radius(self, visit: Visit, sent_bound: bytes, body: bytes, count: int) -> float:
        """R, which bounds each coordinate of g(z) − g(z_Q) if `lipschitz` is right."""
        if sent_bound:
            return self.method.lipschitz * Reader(sent_bound).float32()
        return self.method.lipschitz * self._codec.error_bound(visit, body, count)


class DataSender(_DataHalf, base.Sender):
    def send(self, visit: Visit, shard: Shard, downlink: Downlink, state: State) -> Message:
        method, message, positions = self.method, Message(b""), shard.positions()
        if "sent" in state:
            positions = positions[~state["sent"][positions]]
        if downlink:
            self._learner.adopt(downlink)
        chosen = choose(method, visit, shard, positions, self._learner, downlink)
        if chosen is None:
            return message
        positions, (stored, labels), boosted = chosen
        if method.replay and (visit.epoch or method.refine is None):  # or a finer copy may follow
            state.setdefault("sent", np.zeros(shard.size, bool))[positions] = True

        samples = self._codec.samples(stored)
        head, body = self._labels(visit, labels, boosted), self._codec.encode(visit, samples)
        if method.correction:
            block, clipped = self._correct(visit, (samples, labels), boosted, body)
            head, message.counts = head + block, {"clipped_corrections": clipped}
        if visit.measured:
            message.measures = self._codec.measure(visit, (samples, labels), body)
        message.payload = head + body
        return message

    def _labels(self, visit: Visit, labels: torch.Tensor, boosted: np.ndarray) -> bytes:
        if self.setup.classes is None:
            block = labels.numpy().astype("<f4").tobytes()
        else:
            block = pack(labels.numpy(), self.setup.classes)
        if self._has_count(visit):
            block = varint(len(labels)) + block
        if self._has_flags(visit):
            block += pack(boosted, 2)
        return block

    def _correct(
        self, visit: Visit, batch: base.Batch, boosted: np.ndarray, body: bytes
    ) -> tuple[bytes, bool]:
        """The correction's block, and whether it was clipped."""
        z, labels, bound = self._codec.inputs(batch[0]), batch[1], b""
        z_q = self._codec.inputs(self._codec.decode(visit, body, len(z)))
        if not self._codec.knows_bound:
            bound = float32(float((z - z_q).reshape(len(z), -1).float().norm(dim=1).max()))
        seed, weights = visit.seed_for("augment", 0), self._weights(boosted)
        exact, rough = (self._learner.gradient(x, labels, seed, weights)[0] for x in (z, z_q))
        radius = self._radius(visit, bound, body, len(z))
        block, clipped = self._correction.encode(exact - rough, radius, visit)
        return block + bound, clipped


class DataContent(NamedTuple):
    payload: bytes = b""
    batch: base.Batch | None = None
    weights: torch.Tensor | None = None
    correction: tuple[int, float] | None = None


class DataReceiver(_DataHalf, base.Receiver[DataContent]):
    def __init__(self, method: Any, setup: Setup) -> None:
        super().__init__(method, setup)
        self._threshold = Threshold(method.select, method.select_factor)
        self._replay = Replay(1e6 * (method.replay_megabytes or math.inf))

    def is_silent(self, epoch: int) -> bool:
        return not self.method.correction and self.method.rule_in(epoch) != "threshold"

    def broadcast(self, visit: Visit) -> Downlink:
        if self.method.rule_in(visit.epoch) != "threshold":
            return self._learner.lend()
        threshold = np.array(self._threshold.at(visit.round), np.float32)
        return self._learner.lend(with_statistics=True) | {"threshold": threshold}

    def decode(self, visit: Visit, payload: bytes) -> Decoded[DataContent]:
        if not payload:
            return Decoded(visit, DataContent())
        reader, block, bound, correction = Reader(payload), b"", b"", None
        count = reader.varint() if self._has_count(visit) else visit.size
        if not 0 < count <= visit.size:
            raise PayloadError(f"the payload claims {count} samples of a batch of {visit.size}")
        framing = reader.position
        labels, weights = self._labels(visit, reader, count)
        parts = {"framing": framing, "label": reader.position - framing}
        if self.method.correction:
            block = reader.take(self._correction.size)
            bound = reader.take(4 * (not self._codec.knows_bound))
        body = reader.rest()
        if block:
            radius = self._radius(visit, bound, body, count)
            correction = self._correction.decode(block, radius, visit)
        parts |= self._codec.parts(visit, body, count) | {"correction": len(block + bound)}
        batch = self._codec.decode(visit, body, count), torch.from_numpy(labels)
        return Decoded(visit, DataContent(payload, batch, weights, correction), parts, count)

    def _labels(self, visit: Visit, reader: Reader, count: int) -> tuple[np.ndarray, Any]:
        """The labels, and the samples' weights if those differ."""
        classes = self.setup.classes
        if classes is None:
            labels = np.frombuffer(reader.take(4 * count), "<f4").astype(np.float32)
        else:
            labels = unpack(reader.take(packed_size(count, classes)), count, classes)
        if not self._has_flags(visit):
            return labels, None
        return labels, self._weights(unpack(reader.take(packed_size(count, 2)), count, 2))

    def in_place_of(self, visit: Visit) -> Decoded[DataContent] | None:
        return self.decode(visit, b"") if self.method.replay else None  # It trains on what it has.

    def step(self, visits: Sequence[Visit], messages: Iterable[Decoded[DataContent]]) -> Step:
        total: torch.Tensor | None = None
        seen, loss_sum, masses, trained = float(sum(visit.size for visit in visits)), 0.0, 0.0, 0
        for message in messages:
            visit, (payload, batch, weights, correction) = message.visit, message.content
            if self.method.replay:
                batch = self._replay.training_batch(visit, payload, batch)
            if not batch:
                continue
            x, labels, seed = self._codec.inputs(batch[0]), batch[1], visit.seed_for("augment", 0)
            gradient, loss = self._learner.gradient(x, labels, seed, weights)
            if correction:
                gradient[correction[0]] += correction[1]
            mass = len(labels) if weights is None else float(weights.sum())
            if self.method.average == "selected":  # a running mean, as the divisor is not known
                seen = masses + mass
                if total is not None:
                    total.mul_(masses / seen)
            total = base.add_weighted(total, gradient, mass / seen)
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
        self._threshold.restore(state)
        if self.method.replay:
            self._replay.restore(state, self.decode)


class SampleCollector(DataReceiver):
    """For a model with no gradient. It passes on the samples, and the model keeps them."""

    def step(self, visits: Sequence[Visit], messages: Iterable[Decoded[DataContent]]) -> Step:
        rows = []
        for samples, labels in filter(None, (message.content.batch for message in messages)):
            x = self._codec.inputs(samples)
            rows.append(base.Rows(x.numpy(), labels.numpy()))
            if self.method.selects_by_loss:
                self._threshold.observe(float(self._learner.losses(x, labels).sum()), len(labels))
        return Step(rows=rows)
