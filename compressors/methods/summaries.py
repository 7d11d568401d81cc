"""`subsample` and `prototypes`: a node sends a few rows, once, and the agent fits its model."""

import math
import warnings
from abc import abstractmethod
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import compress
from typing import Annotated, Any, ClassVar, Literal

import numpy as np
import torch
from annotated_types import Ge, Le

from compressors.coding.jit import kernel
from compressors.data.rounded import Rounded, coarse_counts
from compressors.errors import CompressorWarning
from compressors.methods import base, one_message
from compressors.methods.base import Decoded, Message, Rows, Setup, Shard, Step, Task, Visit
from compressors.methods.data import require_suitable
from compressors.methods.method import Delivery, Words, plural
from compressors.methods.one_message import OneMessageMethod, RoundingStep, row_bytes, whole_shard
from compressors.methods.packets import CHECKSUM_BYTES, UNLIMITED, RowCode, ranks_within
from compressors.methods.registry import register_method
from compressors.spaces import Choice, Range, SearchFacts, Space

RowCount = Annotated[int, Ge(1), Le(10**9)]
_LLOYD_STEPS = 10


@dataclass(frozen=True)
class RowMethod(OneMessageMethod):
    """Its message is labelled rows. A subclass says which."""

    delivers: ClassVar[tuple[Delivery, ...]] = ("samples",)
    is_counted: ClassVar[bool] = False  # whether each row comes with a count
    sends_stored = False  # whether the rows are as stored, and not normalized

    @abstractmethod
    def rows(self, visit: Visit, shard: Shard, setup: Setup) -> tuple[Rows, int]:
        """What the node sends, and the multiply-accumulates that it took to find."""

    def most_rows(self, task: Task) -> int:
        return self.per_class * (task.classes or 1)  # type: ignore[attr-defined]

    def bytes_held(self, task: Task) -> float:
        rows = np.minimum(task.shard_sizes, self.most_rows(task))
        return row_bytes(task.sample_shape, rows.sum())

    @property
    def is_rounded(self) -> bool:
        return self.codecs["codec"].factory is Rounded

    @property
    def packets_stand_alone(self) -> bool:
        return self.is_rounded and self.is_cut

    def sender(self, setup: Setup) -> base.Sender:
        return RowSender(self, setup)

    def receiver(self, setup: Setup) -> base.Receiver:
        return RowReceiver(self, setup)

    def from_packets(self, receiver: base.Receiver, visit: Visit, message: Message) -> Decoded:
        if not self.packets_stand_alone:
            return super().from_packets(receiver, visit, message)
        sent = [receiver.decode(visit, packet).content for packet in message.packets or ()]
        framing = {"framing": CHECKSUM_BYTES * len(sent)}
        arrived = list(compress(sent, self._arrivals(visit, len(sent))))
        columns = [np.concatenate(c) for c in zip(*arrived, strict=True) if c[0] is not None]
        rows = Rows(*columns) if arrived else None
        return Decoded(visit, rows, framing, sum(len(x) for x, *_ in sent), is_lost=not arrived)


class _RowHalf:
    def __init__(self, method: RowMethod, setup: Setup) -> None:
        self.method, self.setup = method, setup
        codec = method.create_codec("codec", setup.facts)
        self._code = RowCode(codec, setup, method.is_counted)  # under `rounded`
        self._codec = one_message.RowCodec(codec, setup, method.is_counted)  # under any other


class RowSender(_RowHalf, base.Sender):
    def send(
        self, visit: Visit, shard: Shard, downlink: base.Downlink, state: base.State
    ) -> Message:
        method = self.method
        rows, macs = method.rows(visit, shard, self.setup)
        work: dict[str, float] = {"node_macs": macs}
        if not method.is_rounded:
            return Message(self._codec.encode(visit, rows), work)
        if not method.packets_stand_alone:
            return Message(self._code.stream(rows), work)
        room, budget = method.packet_bytes or UNLIMITED, method.budget_bytes or UNLIMITED
        packets = self._code.packets(rows, room, budget, method.most_packets)
        if not packets:
            words = f"a node has no row that fits {min(room, budget)} bytes, and sends nothing."
            warnings.warn(f"{words} Use fewer features or a larger step.", CompressorWarning, 1)
        return Message(b"".join(packets), work, packets=packets)


class RowReceiver(_RowHalf, base.Receiver[Rows]):
    def decode(self, visit: Visit, payload: bytes) -> Decoded[Rows]:
        if self.method.is_rounded:  # The parts of one stream cannot be told apart.
            read = self._code.opened if self.method.packets_stand_alone else self._code.rows
            rows = read(payload)
            return Decoded(visit, rows, samples=len(rows.x))
        rows, parts = self._codec.decode(visit, payload)
        if self.method.sends_stored:
            rows = rows._replace(x=self.setup.learner.normalize(torch.from_numpy(rows.x)).numpy())
        return Decoded(visit, rows, parts, len(rows.x))

    def step(self, visits: Sequence[Visit], messages: Iterable[Decoded[Rows]]) -> Step:
        return Step(rows=[message.content for message in messages])


@register_method("subsample")
class Subsample(RowMethod):
    """Each node sends `per_node` of its samples, once: at random, or evenly over its classes."""

    per_node: RowCount = 32
    balanced: bool = True

    kind: ClassVar[str] = "data"
    words: ClassVar[Words] = {
        **RowMethod.words,
        "per_node": lambda n: f"{plural(n, 'sample')} a node",
        "balanced": {True: "balanced over the classes", False: "drawn at random"},
    }

    @classmethod
    def search_space(cls, facts: SearchFacts) -> Space:
        shard = math.ceil(facts.samples / facts.nodes)
        start = max(8 * (facts.classes or 4), shard // 4)
        return {
            "codec": RoundingStep(0.3, 2.5, start=0.85),
            "per_node": Range(min(facts.classes or 4, shard), shard, start),
            "balanced": Choice(not facts.lopsided, facts.lopsided) if facts.classes else None,
        }

    @property
    def sends_stored(self) -> bool:  # type: ignore[override]
        return getattr(self.codecs["codec"].factory, "stored", False)

    @property
    def takes_features(self) -> bool:  # type: ignore[override]
        return not self.sends_stored

    @property
    def nodes_normalize(self) -> bool:  # type: ignore[override]
        return not self.sends_stored

    def _check_codec(self, codec: Any, task: Task) -> None:
        require_suitable(codec, task)

    def rows(self, visit: Visit, shard: Shard, setup: Setup) -> tuple[Rows, int]:
        order = visit.generator("subsample").permutation(shard.size)
        if self.balanced and setup.classes:
            # Every class's first sample, then every class's second, and so on.
            order = order[np.argsort(ranks_within(shard.labels()[order]), kind="stable")]
        stored, taken = shard.take(order[: self.per_node])
        x = stored if self.sends_stored else setup.learner.normalize(stored)
        return Rows(x.numpy(), taken.numpy()), 0

    def most_rows(self, task: Task) -> int:
        return self.per_node

    def node_bytes(self, task: Task, batch: int) -> int:
        return row_bytes(task.sample_shape, min(self.per_node, task.shard_sizes.max()))


@register_method("prototypes")
class Prototypes(RowMethod):
    """Each node sends `per_class` k-means centres of each class, once, with their counts.

    With `allocation: sqrt` a node shares as many centres among its classes by the root of their
    sizes. In regression it clusters inputs and label together, into `per_class` centres in all.
    """

    per_class: RowCount = 4
    counts: Literal["coarse", "exact", "none"] = "coarse"  # coarse: the nearest power of two
    allocation: Literal["equal", "sqrt"] = "equal"

    words: ClassVar[Words] = {
        **RowMethod.words,
        "per_class": lambda n: f"{plural(n, 'centre')} a class",
        "counts": {"coarse": "", "exact": "exact counts", "none": "no counts"},
        "allocation": {"equal": "", "sqrt": "more for large classes"},
    }

    @classmethod
    def search_space(cls, facts: SearchFacts) -> Space:
        most = max(2, math.ceil(facts.samples / facts.nodes / (facts.classes or 1) / 2))
        start = 2 if facts.classes else 8
        return {
            "codec": RoundingStep(0.4, 2.0, start=0.85),
            "per_class": Range(1, min(most, 64), start),
            "counts": Choice("coarse") if facts.lopsided else Choice("none", "none", "coarse"),
            "allocation": Choice("sqrt") if facts.classes else None,
        }

    @property
    def is_counted(self) -> bool:  # type: ignore[override]
        return self.counts != "none"

    def rows(self, visit: Visit, shard: Shard, setup: Setup) -> tuple[Rows, int]:
        x, labels, _ = whole_shard(shard, setup)
        flat, rng = x.reshape(len(x), -1), visit.generator("k-means")
        if setup.classes is None:
            # The label weighs as much as all inputs together.
            scale = math.sqrt(flat.shape[1]) / setup.label_std
            joint = np.column_stack([flat, (labels - setup.label_mean) * scale])
            centres, counts = k_means(joint, self.per_class, rng)
            centres, names = centres[:, :-1], centres[:, -1] / scale + setup.label_mean
            sizes, shares = np.array([len(x)]), [self.per_class]
        else:
            present, sizes = np.unique(labels, return_counts=True)
            shares = [self.per_class] * len(present)
            if self.allocation == "sqrt":
                shares = shared_by_root(sizes, self.per_class)
            wanted = zip(present, shares, strict=True)
            found = [k_means(flat[labels == label], share, rng) for label, share in wanted]
            centres, counts = map(np.concatenate, zip(*found, strict=True))
            names = np.repeat(present, [len(means) for means, _ in found])
        sent = {"coarse": coarse_counts(counts), "exact": counts, "none": None}[self.counts]
        centres = centres.astype(np.float32).reshape(-1, *x.shape[1:])
        passes = [1 + (_LLOYD_STEPS + 1) * share * (share > 1) for share in shares]
        return Rows(centres, names.astype(labels.dtype), sent), int(sizes @ passes) * flat.shape[1]

    def node_bytes(self, task: Task, batch: int) -> int:
        """k-means goes over its rows again and again, so they count."""
        return row_bytes(task.sample_shape, task.shard_sizes.max() + self.most_rows(task))


def shared_by_root(sizes: np.ndarray, per_class: int) -> list[int]:
    """Each class's centres: `per_class` on average, in proportion to the root of its size.

    A class gets one at least, and no more than it has rows. This is Sainte-Laguë's rule, in whole
    numbers so that the C encoder agrees. Of equal claims the first wins.
    """
    rows, shares = sizes.tolist(), [1] * len(sizes)
    for _ in range(min(per_class * len(rows), sum(rows)) - len(rows)):
        claims = [(n > k) * n / (2 * k + 1) ** 2 for n, k in zip(rows, shares, strict=True)]
        shares[claims.index(max(claims))] += 1
    return shares


def k_means(x: np.ndarray, k: int, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """At most k centres, none of them empty, and their counts: k-means++, then Lloyd's steps.

    A fleet calls this once for each node and class, and on so few rows scikit-learn's spends
    far longer on its checks than this does in all.
    """
    x = x.astype(np.float64, order="C")
    if k == 1 or len(x) == 1:
        return x.mean(0, keepdims=True), np.array([len(x)])
    chosen, nearest = [int(rng.integers(len(x)))], np.full(len(x), np.inf)
    while len(chosen) < k:
        summed = _summed_distances(x, chosen[-1], nearest)
        if not summed[-1] > 0:
            break
        chosen.append(int(summed.searchsorted(rng.random() * summed[-1])))
    means, owners, doubled = x[chosen], np.full(len(x), -1), 2 * x
    for _ in range(_LLOYD_STEPS):
        distances = np.square(means).sum(1) - doubled @ means.T
        means, counts, has_moved = _moved_centres(x, distances, owners)
        if not has_moved:
            break
    return means, counts


@kernel
def _summed_distances(x: np.ndarray, centre: int, nearest: np.ndarray) -> np.ndarray:
    """The running sum of the squared distances in `nearest`, once that row is a centre too."""
    for i in range(len(x)):
        distance = 0.0
        for j in range(x.shape[1]):
            distance += (x[i, j] - x[centre, j]) ** 2
        nearest[i] = min(nearest[i], distance)
    return nearest.cumsum()


@kernel
def _moved_centres(
    x: np.ndarray, distances: np.ndarray, owners: np.ndarray
) -> tuple[np.ndarray, np.ndarray, bool]:
    """The means and counts of the centres that have rows, and whether `owners` changed."""
    centres, has_moved = distances.shape[1], False
    sums, counts = np.zeros((centres, x.shape[1])), np.zeros(centres, np.int64)
    for i in range(len(x)):
        owner = distances[i].argmin()
        has_moved |= owner != owners[i]
        owners[i] = owner
        counts[owner] += 1
        for j in range(x.shape[1]):
            sums[owner, j] += x[i, j]
    kept = np.flatnonzero(counts)
    return sums[kept] / counts[kept][:, None], counts[kept], has_moved
