"""The round in which a node sends samples: [count] labels [boost flags] [correction] samples.

The count is there under selection. The correction is followed by a bound on the samples' error,
unless the compressor knows one. A node with no sample to send sends no byte.
"""

import math
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np
import torch

from compressors.base import DataCompressor
from compressors.calls import checked_decode, checked_encode, compressor_parts, measure
from compressors.coding.framing import Reader, float32, varint
from compressors.coding.packing import pack, packed_size, unpack
from compressors.errors import PayloadError
from compressors.methods import base
from compressors.methods.base import Decoded, Downlink, Message, Setup, Shard, State, Step, Visit
from compressors.methods.correction import Correction
from compressors.methods.replay import Replay
from compressors.methods.threshold import Threshold

_LIPSCHITZ_SAMPLES = 4


class _DataHalf:
    """The parts that the two halves must agree on.

    *Samples* are in the compressor's units: as stored, or normalized. *Inputs* are a model's.
    """

    def __init__(self, method: Any, setup: Setup) -> None:
        self.method, self.setup, self._learner = method, setup, setup.learner
        self._compressors = method.create_compressors(setup.facts)
        first = self._compressors[0]
        self._is_stored = first.stored
        self._sends_bound = type(first).error_bound is DataCompressor.error_bound
        self._correction = Correction(setup.facts.model_dim, method.shared_randomness)

    def _compressor(self, visit: Visit) -> DataCompressor:
        return self._compressors[-1 if visit.epoch else 0]

    def _inputs(self, samples: torch.Tensor) -> torch.Tensor:
        return self._learner.normalize(samples) if self._is_stored else samples.float()

    def _samples_in(self, visit: Visit, body: bytes, count: int) -> torch.Tensor:
        shape = (count, *self.setup.sample_shape)
        return checked_decode(self._compressor(visit), body, shape, visit.seed_for("compress"))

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
        compressor = self._compressor(visit)
        bound = compressor.error_bound(body, (count, *self.setup.sample_shape))
        if bound is None:
            raise TypeError(
                f"{type(compressor).__name__}.error_bound must return a number for every payload, "
                "not None. Remove the method, and the node measures the error and sends that."
            )
        return self.method.lipschitz * bound


class DataSender(_DataHalf, base.Sender):
    def send(self, visit: Visit, shard: Shard, downlink: Downlink, state: State) -> Message:
        method, message, positions = self.method, Message(b""), shard.positions()
        if "sent" in state:
            positions = positions[~state["sent"][positions]]
        if downlink:
            self._learner.adopt(downlink)
        chosen = self._choose(visit, shard, positions, downlink)
        if chosen is None:
            return message
        positions, (stored, labels), boosted = chosen
        if method.replay and (visit.epoch or method.refine is None):  # or a finer copy may follow
            state.setdefault("sent", np.zeros(shard.size, bool))[positions] = True

        samples = stored if self._is_stored else self._learner.normalize(stored)
        head, body = self._labels(visit, labels, boosted), self._encode(visit, samples)
        if method.correction:
            block, clipped = self._correct(visit, (samples, labels), boosted, body)
            head, message.counts = head + block, {"clipped_corrections": clipped}
        if visit.measured:
            message.measures = self._measure(visit, (samples, labels), body)
        message.payload = head + body
        return message

    def _choose(
        self, visit: Visit, shard: Shard, unsent: np.ndarray, heard: Downlink
    ) -> tuple[np.ndarray, base.Batch, np.ndarray] | None:
        """The positions that are worth sending, if any is, their samples, and which are boosted.

        A boosted sample has a low loss, and stands for others like it that were dropped.
        """
        method, model, rule = self.method, self._learner, self.method.rule_in(visit.epoch)

        def lucky() -> np.ndarray:
            return visit.generator("select").random(len(unsent)) < method.select_share

        if rule == "random":  # before taking any, since that may run a backbone
            unsent = unsent[lucky()]
        if rule == "none" or visit.round >= (method.send_rounds or np.inf) or not len(unsent):
            return None
        stored, labels = shard.take(unsent)
        boosted = np.zeros(len(labels), bool)
        if rule != "threshold":
            return unsent, (stored, labels), boosted
        is_hard = model.losses(model.normalize(stored), labels).numpy() > heard["threshold"]
        if method.select == "unbiased":
            boosted = ~is_hard & lucky()
        kept = np.flatnonzero(is_hard | boosted)
        return (unsent[kept], (stored[kept], labels[kept]), boosted[kept]) if len(kept) else None

    def _encode(self, visit: Visit, samples: torch.Tensor) -> bytes:
        return checked_encode(self._compressor(visit), samples, visit.seed_for("compress"))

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
        z, labels, bound = self._inputs(batch[0]), batch[1], b""
        z_q = self._inputs(self._samples_in(visit, body, len(z)))
        if self._sends_bound:
            bound = float32(float((z - z_q).reshape(len(z), -1).float().norm(dim=1).max()))
        seed, weights = visit.seed_for("augment", 0), self._weights(boosted)
        exact, rough = (self._learner.gradient(x, labels, seed, weights)[0] for x in (z, z_q))
        radius = self._radius(visit, bound, body, len(z))
        block, clipped = self._correction.encode(exact - rough, radius, visit)
        return block + bound, clipped

    def _measure(self, visit: Visit, batch: base.Batch, body: bytes) -> dict[str, float]:
        """Distortion, times, and an estimate of the constant C_z."""

        def decode(payload: bytes) -> torch.Tensor:
            return self._inputs(self._samples_in(visit, payload, len(labels)))

        samples, labels = batch
        z, z_q = self._inputs(samples), decode(body)
        measures = measure(z.float(), lambda: self._encode(visit, samples), decode)
        for i in range(min(len(z), _LIPSCHITZ_SAMPLES)):
            distance = float((z[i] - z_q[i]).float().norm())
            if distance:
                exact, rough = (self._learner.gradient(x[[i]], labels[[i]], 0)[0] for x in (z, z_q))
                ratio = float((exact - rough).norm()) / distance
                measures["lipschitz"] = max(ratio, measures.get("lipschitz", 0))
        return measures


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
            bound = reader.take(4 * self._sends_bound)
        body = reader.rest()
        if block:
            radius = self._radius(visit, bound, body, count)
            correction = self._correction.decode(block, radius, visit)
        parts |= compressor_parts(self._compressor(visit), body, (count, *self.setup.sample_shape))
        parts["correction"] = len(block + bound)
        batch = self._samples_in(visit, body, count), torch.from_numpy(labels)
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
            x, labels, seed = self._inputs(batch[0]), batch[1], visit.seed_for("augment", 0)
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
            x = self._inputs(samples)
            rows.append(base.Rows(x.numpy(), labels.numpy()))
            if self.method.selects_by_loss:
                self._threshold.observe(float(self._learner.losses(x, labels).sum()), len(labels))
        return Step(rows=rows)
