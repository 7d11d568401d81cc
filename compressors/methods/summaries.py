"""`subsample` and `prototypes`: a node sends a few rows, once, and the agent fits its model."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, Literal

import numpy as np
import torch

from compressors.data.rounded import coarse_counts
from compressors.methods.base import (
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
    Task,
    Visit,
)
from compressors.methods.data import require_suitable
from compressors.methods.method import Delivery, Words, plural
from compressors.methods.one_message import (
    OneMessageMethod,
    RoundingStep,
    RowCodec,
    row_bytes,
    whole_shard,
)
from compressors.methods.registry import register_method
from compressors.options import Count
from compressors.spaces import Choice, Range, SearchFacts, Space

_LLOYD_STEPS = 10


@dataclass(frozen=True)
class RowMethod(OneMessageMethod):
    """Its message is labelled rows. A subclass says which."""

    delivers: ClassVar[tuple[Delivery, ...]] = ("samples",)
    is_counted: ClassVar[bool] = False  # whether each row comes with a count

    def rows(self, visit: Visit, shard: Shard, setup: Setup) -> tuple[Rows, int]:
        """What the node sends, and the multiply-accumulates that it took to find."""
        raise NotImplementedError

    @property
    def sends_stored(self) -> bool:
        return False

    def sender(self, setup: Setup) -> Sender:
        return RowSender(self, setup)

    def receiver(self, setup: Setup) -> Receiver:
        return RowReceiver(self, setup)


class RowSender(Sender):
    def __init__(self, method: RowMethod, setup: Setup) -> None:
        super().__init__(method, setup)
        self._codec = RowCodec(method, setup, method.is_counted)

    def send(self, visit: Visit, shard: Shard, downlink: Downlink, state: State) -> Message:
        rows, macs = self.method.rows(visit, shard, self.setup)
        return Message(self._codec.encode(visit, rows), {"node_macs": macs})


class RowReceiver(Receiver[Rows]):
    def __init__(self, method: RowMethod, setup: Setup) -> None:
        super().__init__(method, setup)
        self._codec = RowCodec(method, setup, method.is_counted)

    def decode(self, visit: Visit, payload: bytes) -> Decoded[Rows]:
        rows, parts = self._codec.decode(visit, payload)
        if self.method.sends_stored:
            rows = rows._replace(x=self.setup.learner.normalize(torch.from_numpy(rows.x)).numpy())
        return Decoded(visit, rows, parts, len(rows.x))

    def step(self, visits: Sequence[Visit], messages: Iterable[Decoded[Rows]]) -> Step:
        return Step(rows=[message.content for message in messages])


@register_method("subsample")
@dataclass(frozen=True)
class Subsample(RowMethod):
    """Each node sends `per_node` of its samples, once: at random, or evenly over its classes."""

    per_node: Count = 32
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
            "codec": RoundingStep(0.15, 3.0, start=0.7),
            "per_node": Range(min(facts.classes or 4, shard), shard, start),
            "balanced": Choice(True, False) if facts.classes else None,
        }

    @property
    def sends_stored(self) -> bool:
        return getattr(self.links["codec"].factory, "stored", False)

    @property
    def takes_features(self) -> bool:
        return not self.sends_stored

    @property
    def nodes_normalize(self) -> bool:
        return not self.sends_stored

    def _check_codec(self, codec: Any, task: Task) -> None:
        require_suitable(codec, task)

    def rows(self, visit: Visit, shard: Shard, setup: Setup) -> tuple[Rows, int]:
        order = visit.generator("subsample").permutation(shard.size)
        if self.balanced and setup.classes:
            # Every class's first sample, then every class's second, and so on.
            labels = shard.labels()[order]
            by_class = np.argsort(labels, kind="stable")
            rank = np.empty_like(order)
            rank[by_class] = np.arange(len(order)) - labels[by_class].searchsorted(labels[by_class])
            order = order[np.argsort(rank, kind="stable")]
        stored, taken = shard.take(order[: self.per_node])
        x = stored if self.sends_stored else setup.learner.normalize(stored)
        return Rows(x.numpy(), taken.numpy()), 0

    def bytes_held(self, task: Task) -> float:
        return row_bytes(task.sample_shape, np.minimum(task.shard_sizes, self.per_node).sum())

    def node_bytes(self, task: Task, batch: int) -> int:
        return row_bytes(task.sample_shape, min(self.per_node, task.shard_sizes.max()))


@register_method("prototypes")
@dataclass(frozen=True)
class Prototypes(RowMethod):
    """Each node sends `per_class` k-means centres of each class, once, with their counts.

    In regression it clusters inputs and label together, into `per_class` centres in all.
    """

    per_class: Count = 4
    counts: Literal["coarse", "exact", "none"] = "coarse"  # coarse: the nearest power of two

    words: ClassVar[Words] = {
        **RowMethod.words,
        "per_class": lambda n: f"{plural(n, 'centre')} a class",
        "counts": {"coarse": "", "exact": "exact counts", "none": "no counts"},
    }

    @classmethod
    def search_space(cls, facts: SearchFacts) -> Space:
        most = max(2, math.ceil(facts.samples / facts.nodes / (facts.classes or 1) / 2))
        start = 4 if facts.classes else 12
        return {
            "codec": RoundingStep(0.2, 4.0, start=1.0),
            "per_class": Range(1, min(most, 64), start),
            "counts": Choice("coarse", "none"),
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
        else:
            present = np.unique(labels)
            found = [k_means(flat[labels == label], self.per_class, rng) for label in present]
            centres, counts = map(np.concatenate, zip(*found, strict=True))
            names = np.repeat(present, [len(sizes) for _, sizes in found])
        sent = {"coarse": coarse_counts(counts), "exact": counts, "none": None}[self.counts]
        centres = centres.astype(np.float32).reshape(-1, *x.shape[1:])
        passes = 1 + (_LLOYD_STEPS + 1) * self.per_class * (self.per_class > 1)
        return Rows(centres, names.astype(labels.dtype), sent), passes * flat.size

    def bytes_held(self, task: Task) -> float:
        rows = np.minimum(task.shard_sizes, self.per_class * (task.classes or 1))
        return row_bytes(task.sample_shape, rows.sum())

    def node_bytes(self, task: Task, batch: int) -> int:
        """k-means goes over its rows again and again, so they count."""
        rows = task.shard_sizes.max() + self.per_class * (task.classes or 1)
        return row_bytes(task.sample_shape, rows)


def k_means(x: np.ndarray, k: int, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """At most k centres, none of them empty, and their counts: k-means++, then Lloyd's steps.

    A fleet calls this once for each node and class, and on so few rows scikit-learn's spends
    ten times as long on its checks as this does in all.
    """
    x = x.astype(np.float64)
    if k == 1 or len(x) == 1:
        return x.mean(0, keepdims=True), np.array([len(x)])
    centres = [x[rng.integers(len(x))]]
    nearest = np.square(x - centres[0]).sum(1)
    while len(centres) < k and (total := nearest.sum()) > 0:
        centres.append(x[min(nearest.cumsum().searchsorted(rng.random() * total), len(x) - 1)])
        nearest = np.minimum(nearest, np.square(x - centres[-1]).sum(1))
    means, owners = np.array(centres), np.full(len(x), -1)
    for _ in range(_LLOYD_STEPS):
        before, owners = owners, (np.square(means).sum(1) - 2 * x @ means.T).argmin(1)
        members = owners == np.unique(owners)[:, None]
        counts = members.sum(1)
        means = members @ x / counts[:, None]
        if np.array_equal(before, owners):
            break
    return means, counts
