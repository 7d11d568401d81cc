"""The round in which a node sends samples.

    [count] labels [boost flags] [correction [error bound]] compressed samples

The count is there under selection, and a node with no sample to send sends no byte.
"""

import math
from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import torch

from compressors.base import DataCompressor
from compressors.coding.framing import Reader, float32, varint
from compressors.coding.packing import pack, packed_size, unpack
from compressors.errors import PayloadError
from compressors.protocols.base import (
    Decoded,
    Downlink,
    Message,
    Receiver,
    Sender,
    Setup,
    Shard,
    State,
    Step,
    Visit,
    load,
    weighted_sum,
)
from compressors.protocols.calls import checked_decode, checked_encode, compressor_parts, measure
from compressors.protocols.correction import Correction
from compressors.protocols.data_options import DataOptions
from compressors.protocols.replay import Batch, Replay
from compressors.protocols.selection import Threshold, choose, rule_in

_LIPSCHITZ_SAMPLES = 4


class _DataHalf:
    """What the two halves must agree on."""

    def __init__(self, setup: Setup) -> None:
        self._setup = setup
        self._options: DataOptions = setup.options
        self._learner = setup.learner
        self._first: DataCompressor = setup.create_compressor()
        self._later: DataCompressor = setup.create_compressor(**self._options.refine or {})
        self._correction = Correction(setup.facts.model_dim, self._options.shared_randomness)
        self._sends_bound = type(self._first).error_bound is DataCompressor.error_bound

    def _compressor(self, visit: Visit) -> DataCompressor:
        return self._later if visit.epoch else self._first

    def _decode_samples(self, visit: Visit, body: bytes, count: int) -> torch.Tensor:
        shape = (count, *self._setup.sample_shape)
        return checked_decode(self._compressor(visit), body, shape, visit.seed_for("compress"))

    def _normalized(self, samples: torch.Tensor) -> torch.Tensor:
        return self._learner.normalize(samples) if self._first.stored else samples.float()

    def _weights(self, boosted: np.ndarray) -> torch.Tensor | None:
        if not boosted.any():
            return None
        return torch.from_numpy(np.where(boosted, 1 / self._options.select_share, 1.0)).float()

    def _radius(self, error_bound: float | None) -> float:
        """R, which bounds each coordinate of g(z) − g(z_Q) if `lipschitz` is right."""
        assert self._options.lipschitz is not None and error_bound is not None
        return self._options.lipschitz * error_bound


class DataSender(_DataHalf, Sender):
    def send(self, visit: Visit, shard: Shard, downlink: Downlink, state: State) -> Message:
        options, message = self._options, Message(b"")
        rule = rule_in(visit.epoch, options)
        positions = shard.positions()
        if "sent" in state:
            positions = positions[~state["sent"][positions]]
        if rule == "none" or not len(positions):
            return message
        if downlink:
            load(self._learner.weights, downlink["weights"])
        stored, labels = shard.take(positions)

        def is_hard() -> np.ndarray:
            message.counts["node_forward_samples"] = len(labels)
            load(self._learner.statistics, downlink["statistics"])
            losses = self._learner.losses(self._learner.normalize(stored), labels)
            return losses.numpy() > downlink["threshold"]

        kept, boosted = choose(
            rule, options, len(labels), is_hard, lambda: visit.generator("select")
        )
        if not kept.any():
            return message
        if not kept.all():
            stored, labels = stored[kept], labels[kept]
        # A coarse first copy does not count as sent: `refine` may follow it with a fine one.
        if options.replay and (options.refine is None or visit.epoch > 0):
            state.setdefault("sent", np.zeros(shard.size, bool))[positions[kept]] = True

        compressor, seed = self._compressor(visit), visit.seed_for("compress")
        samples = stored if compressor.stored else self._learner.normalize(stored)
        body = checked_encode(compressor, samples, seed)
        head = varint(len(labels)) if options.select != "none" else b""
        if self._setup.classes is None:
            head += labels.numpy().astype("<f4").tobytes()
        else:
            head += pack(labels.numpy(), self._setup.classes)
        if options.select == "unbiased" and rule == "threshold":
            head += pack(boosted.astype(np.uint8), 2)
        if options.correction:
            head += self._correct(visit, (samples, labels), self._weights(boosted), body, message)
        if visit.measured:
            message.measures = self._measure(visit, (samples, labels), body)
        message.payload = head + body
        return message

    def _correct(
        self, visit: Visit, batch: Batch, weights: torch.Tensor | None, body: bytes, out: Message
    ) -> bytes:
        samples, labels = batch
        z = self._normalized(samples)
        z_q = self._normalized(self._decode_samples(visit, body, len(z)))
        bound, sent_bound = self._compressor(visit).error_bound(body, z.shape), b""
        if self._sends_bound:
            sent_bound = float32(float((z - z_q).reshape(len(z), -1).norm(dim=1).max()))
            bound = Reader(sent_bound).float32()
        seed = visit.seed_for("augment", 0)
        exact, rough = (self._learner.gradient(x, labels, seed, weights)[0] for x in (z, z_q))
        block, clipped = self._correction.encode(exact - rough, self._radius(bound), visit)
        out.counts.update(node_gradient_samples=2 * len(z), clipped_corrections=clipped)
        return block + sent_bound

    def _measure(self, visit: Visit, batch: Batch, body: bytes) -> dict[str, float]:
        samples, labels = batch
        z = self._normalized(samples)
        measures = measure(
            z,
            lambda: self._compressor(visit).encode(samples, visit.seed_for("compress")),
            lambda payload: self._normalized(self._decode_samples(visit, payload, len(z))),
        )
        z_q = self._normalized(self._decode_samples(visit, body, len(z)))
        ratios = []
        for i in range(min(len(z), _LIPSCHITZ_SAMPLES)):
            if distance := float((z[i] - z_q[i]).norm()):
                exact, rough = (
                    self._learner.gradient(x[i : i + 1], labels[i : i + 1], 0)[0] for x in (z, z_q)
                )
                ratios.append(float((exact - rough).norm()) / distance)
        return measures | ({"lipschitz": max(ratios)} if ratios else {})


class DataContent(NamedTuple):
    payload: bytes
    batch: Batch
    weights: torch.Tensor | None
    correction: tuple[int, float] | None


class DataReceiver(_DataHalf, Receiver[DataContent | None]):
    def __init__(self, setup: Setup) -> None:
        super().__init__(setup)
        self._threshold = Threshold(self._options)
        self._replay = Replay(1e6 * (self._options.replay_megabytes or math.inf))

    def is_silent(self, epoch: int) -> bool:
        return not self._options.correction and rule_in(epoch, self._options) != "threshold"

    def broadcast(self, visit: Visit) -> Downlink:
        downlink = {"weights": self._learner.weights.cpu().numpy()}
        if rule_in(visit.epoch, self._options) == "threshold":
            downlink["statistics"] = self._learner.statistics.cpu().numpy()
            downlink["threshold"] = np.array(self._threshold.at(visit.round), np.float32)
        return downlink

    def decode(self, visit: Visit, payload: bytes) -> Decoded[DataContent | None]:
        if not payload:
            return Decoded(visit, None, Counter())
        options, classes, reader = self._options, self._setup.classes, Reader(payload)
        count = reader.varint() if options.select != "none" else visit.size
        if not 0 < count <= visit.size:
            raise PayloadError(f"the payload claims {count} samples of a batch of {visit.size}")
        parts = Counter(framing=reader.position)

        if classes is None:
            labels = np.frombuffer(reader.take(4 * count), "<f4").astype(np.float32)
        else:
            block = reader.take(packed_size(count, classes))
            labels = unpack(block, count, classes).astype(np.int64)
        weights = None
        if options.select == "unbiased" and rule_in(visit.epoch, options) == "threshold":
            weights = self._weights(unpack(reader.take(packed_size(count, 2)), count, 2) > 0)
        parts["label"] = reader.position - parts["framing"]

        compressor, shape = self._compressor(visit), (count, *self._setup.sample_shape)
        block = reader.take(self._correction.size if options.correction else 0)
        sent_bound = reader.float32() if options.correction and self._sends_bound else 0.0
        parts["correction"] = reader.position - parts.total()
        body, correction = reader.rest(), None
        if options.correction:
            bound = sent_bound if self._sends_bound else compressor.error_bound(body, shape)
            correction = self._correction.decode(block, self._radius(bound), visit)
        parts.update(compressor_parts(compressor, body, shape))
        batch = self._decode_samples(visit, body, count), torch.from_numpy(labels)
        return Decoded(visit, DataContent(payload, batch, weights, correction), parts, count)

    def step(self, messages: Sequence[Decoded[DataContent | None]]) -> Step:
        gradients, masses, loss_sum, trained = [], [], 0.0, 0
        for message in messages:
            visit, content = message.visit, message.content
            batch = self._training_batch(visit, content)
            if batch is None:
                continue
            samples, labels = batch
            weights = content.weights if content else None
            gradient, loss = self._learner.gradient(
                self._normalized(samples), labels, visit.seed_for("augment", 0), weights
            )
            if content and content.correction:
                index, amount = content.correction
                gradient[index] += amount
            gradients.append(gradient)
            masses.append(len(labels) if weights is None else float(weights.sum()))
            loss_sum += loss * masses[-1]
            trained += len(labels)
        if not gradients:
            return Step(torch.zeros_like(self._learner.weights))

        self._threshold.observe(loss_sum, sum(masses))
        if self._options.average == "selected":
            divisor = sum(masses)
        else:
            divisor = sum(message.visit.size for message in messages)
        counts = {
            "agent_gradient_samples": trained,
            "loss_sum": loss_sum,
            "loss_weight": sum(masses),
            "replay_bytes": self._replay.size,
        }
        return Step(weighted_sum(gradients, [m / divisor for m in masses]), counts)

    def _training_batch(self, visit: Visit, content: DataContent | None) -> Batch | None:
        """What has just arrived, filled up under replay with samples that came earlier."""
        fresh = content.batch if content else None
        if not self._options.replay:
            return fresh
        held = self._replay.draw(visit.size - (len(fresh[1]) if fresh else 0), visit)
        if content:
            self._replay.add(visit, content.payload, content.batch)
        if fresh and held:
            return torch.cat([fresh[0], held[0]]), torch.cat([fresh[1], held[1]])
        return fresh or held

    def end_epoch(self) -> None:
        self._threshold.end_epoch()

    def state(self) -> State:
        return self._threshold.state() | self._replay.state()

    def restore(self, state: State) -> None:
        def decode(visit: Visit, payload: bytes) -> Batch:
            content = self.decode(visit, payload).content
            assert content is not None
            return content.batch

        self._threshold.restore(state)
        self._replay.restore(state, decode)
