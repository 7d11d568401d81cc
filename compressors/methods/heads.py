"""`class_means` and `ridge`: the agent solves for a linear head from one message a node."""

from collections.abc import Iterable, Iterator, Sequence
from typing import Any, ClassVar, Literal, NamedTuple

import numpy as np
import torch

from compressors.calls import checked_decode, checked_encode, compressor_parts
from compressors.coding.framing import Reader
from compressors.data.features import Features
from compressors.errors import OptionError
from compressors.methods import base, one_message
from compressors.methods.base import Decoded, Downlink, Message, Setup, Shard, State, Step, Visit
from compressors.methods.method import plural
from compressors.methods.one_message import OneMessageMethod, RoundingStep, row_bytes, whole_shard
from compressors.methods.registry import register_method
from compressors.methods.summaries import RowMethod, RowReceiver
from compressors.options import Count, Positive
from compressors.spaces import Choice, Range, SearchFacts, Space

_MOST_FEATURES = 4096  # The agent solves a system of this size at each evaluation.
_NEVER = -1e4  # the bias of a class that no sender holds


def _require_linear(task: base.Task, solves: bool) -> None:
    d = task.facts.data_dim
    if task.facts.model_dim != (d + 1) * (task.classes or 1):
        raise OptionError(
            "it solves for one linear layer, and more than that is trained behind the frozen "
            "part. Set `freeze: backbone` with a model that ends in one, or remove `freeze`."
        )
    if solves and d > _MOST_FEATURES:
        raise OptionError(f"it takes {_MOST_FEATURES:,} features, not {d:,}. Use a front end.")


def _head(weights: np.ndarray, bias: np.ndarray) -> list[Downlink]:
    """`weights` has a row for each output."""
    return [{"weights": np.concatenate([weights.ravel(), bias]).astype(np.float32)}]


@register_method("class_means")
class ClassMeans(RowMethod):
    """Each node sends its classes' means and counts, once. The head is FedNCM's or FedCOF's.

    FedCOF estimates each class's covariance from how its means differ, so with few nodes let each
    send `per_class` means, of random parts of the class.
    """

    head: Literal["ncm", "cof"] = "cof"
    shrinkage: Positive = 1.0  # FedCOF's γ
    per_class: Count = 1

    delivers = ("model",)
    own_model = "linear"
    is_counted: ClassVar[bool] = True
    words = {
        **RowMethod.words,
        "head": {"ncm": "FedNCM's head", "cof": "FedCOF's head"},
        "per_class": lambda n: f"{plural(n, 'mean')} a class",
    }

    @classmethod
    def search_space(cls, facts: SearchFacts) -> Space:
        return {
            "codec": RoundingStep(0.1, 3.0, start=0.5),
            "head": Choice(*["cof"] * 3 * (facts.data_dim <= _MOST_FEATURES), "ncm"),
            "shrinkage": lambda chosen: Range(0.03, 30.0, 1) if chosen["head"] == "cof" else None,
        }

    @classmethod
    def suits(cls, facts: SearchFacts) -> bool:
        return facts.classes is not None

    def check(self, task: base.Task) -> Iterator[str]:
        if task.classes is None:
            raise OptionError("it needs classes, and this is regression. Use ridge or prototypes.")
        yield from super().check(task)
        _require_linear(task, solves=self.head == "cof")

    def unused(self) -> dict[str, str]:
        idle = {key: "`head: cof`" for key in ("shrinkage", "per_class") if self.head != "cof"}
        return super().unused() | idle

    def receiver(self, setup: Setup) -> base.Receiver:
        return _MeansReceiver(self, setup)

    def rows(self, visit: Visit, shard: Shard, setup: Setup) -> tuple[base.Rows, int]:
        x, labels, _ = whole_shard(shard, setup)
        rng, groups = visit.generator("parts"), []
        for label in np.unique(labels):
            own = rng.permutation(np.flatnonzero(labels == label))
            groups += np.array_split(own, min(self.per_class, len(own)))
        means = np.stack([x[group].mean(0) for group in groups])
        counts = np.array([len(group) for group in groups])
        return base.Rows(means, labels[[group[0] for group in groups]], counts), x.size

    def node_bytes(self, task: base.Task, batch: int) -> int:
        return row_bytes(task.sample_shape, 1 + self.most_rows(task))


class _MeansReceiver(RowReceiver):
    method: ClassMeans
    _pieces: tuple[base.Rows, ...] = ()

    def step(self, visits: Sequence[Visit], messages: Iterable[Decoded[base.Rows]]) -> Step:
        self._pieces += tuple(message.content for message in messages)
        return Step()

    def state(self) -> State:
        if not self._pieces:
            return {}
        self._pieces = (base.Rows(*map(np.concatenate, zip(*self._pieces, strict=True))),)
        return base.prefixed("means", self._pieces[0]._asdict())

    def restore(self, state: State) -> None:
        if "means/x" in state:
            self._pieces = (base.Rows(**base.under("means", state)),)

    def models(self) -> list[Downlink]:
        if not self._pieces:
            return []
        x, labels, counts = self.state().values()
        x, classes = x.reshape(len(x), -1).astype(np.float64), self.setup.classes or 1
        totals, sums = np.bincount(labels, counts, classes), np.zeros((classes, x.shape[1]))
        np.add.at(sums, labels, x * counts[:, None])
        weights = means = sums / np.maximum(totals, 1)[:, None]
        if self.method.head == "cof":
            # Goswami et al., 2025: G = Σ (N_c − 1)·S_c + N·m·mᵀ, with S_c from the spread of means.
            degrees = np.maximum(totals - 1, 0)
            share = degrees / np.maximum(np.bincount(labels, minlength=classes) - 1, 1)
            spread = (x - means[labels]) * np.sqrt(counts * share[labels])[:, None]
            overall = sums.sum(0)
            gram = spread.T @ spread + np.outer(overall, overall) / totals.sum()
            gram[np.diag_indices_from(gram)] += self.method.shrinkage * max(degrees.sum(), 1)
            weights = np.linalg.solve(gram, sums.T).T
        lengths = np.linalg.norm(weights, axis=1, keepdims=True)
        return _head(weights / np.where(lengths > 0, lengths, 1), np.where(totals, 0, _NEVER))


@register_method("ridge")
class Ridge(OneMessageMethod):
    """Each node sends sufficient statistics, once, and the agent solves ridge regression (Fed3R).

    The payload is each class's count, and through the codec each class's mean and one triangle of
    the covariance. In regression the label is one more feature of a single class.
    """

    codec: dict[str, Any] | str = "sgd"
    penalty: Positive = 0.01  # Fed3R's λ

    delivers = ("model",)
    own_model = "linear"
    shows_samples = False

    @classmethod
    def search_space(cls, facts: SearchFacts) -> Space:
        # The noise of a coarse code needs a penalty that is large beside the number of samples.
        shard = facts.samples / facts.nodes
        return {
            "codec": RoundingStep(0.01, 0.5, start=0.08),
            "penalty": Range(0.01 * shard, 10 * shard, start=float(f"{0.3 * shard:.3g}")),
        }

    @classmethod
    def suits(cls, facts: SearchFacts) -> bool:
        return facts.data_dim <= _MOST_FEATURES

    def check(self, task: base.Task) -> Iterator[str]:
        yield from super().check(task)
        _require_linear(task, solves=True)

    def sender(self, setup: Setup) -> base.Sender:
        return _RidgeSender(self, setup)

    def receiver(self, setup: Setup) -> base.Receiver:
        return _RidgeReceiver(self, setup)

    def bytes_held(self, task: base.Task) -> float:
        return 8 * 4 * task.facts.data_dim**2  # the sum, and room to solve it

    def node_bytes(self, task: base.Task, batch: int) -> int:
        return row_bytes(task.sample_shape, 1 + (task.classes or 1) + task.facts.data_dim / 2)


class _Moments(NamedTuple):
    counts: np.ndarray  # of each class
    sums: np.ndarray  # a row for each class
    products: np.ndarray  # Σ z·zᵀ


class _RidgeHalf:
    def __init__(self, method: Ridge, setup: Setup) -> None:
        self.method, self.setup = method, setup
        self._codec = Features(method.create_codec("codec", setup.facts))
        self._groups, self._width = setup.classes or 1, setup.facts.data_dim + (not setup.classes)
        self._triangle = np.triu_indices(self._width)


class _RidgeSender(_RidgeHalf, base.Sender):
    def send(self, visit: Visit, shard: Shard, downlink: Downlink, state: State) -> Message:
        setup = self.setup
        x, labels, _ = whole_shard(shard, setup)
        z = x.reshape(len(x), -1).astype(np.float64)
        if setup.classes is None:
            z = np.column_stack([z, (labels - setup.label_mean) / setup.label_std])
            labels = np.zeros(len(z), np.int64)
        present, groups = np.unique(labels, return_inverse=True)
        means = [z[labels == label].mean(0) for label in present]
        # About their own class's mean, since that leaves the smallest numbers to code.
        centred = z - np.array(means)[groups]
        values = np.concatenate([*means, (centred.T @ centred / len(z))[self._triangle]])
        column = torch.from_numpy(values).float()[:, None]
        body = checked_encode(self._codec, column, visit.seed_for("compress"))
        head = one_message.encode_sizes(np.bincount(labels, minlength=self._groups))
        return Message(head + body, {"node_macs": len(z) * (self._width + len(self._triangle[0]))})


class _RidgeReceiver(_RidgeHalf, base.Receiver[_Moments]):
    def __init__(self, method: Ridge, setup: Setup) -> None:
        super().__init__(method, setup)
        shapes = (self._groups,), (self._groups, self._width), (self._width, self._width)
        self._total = _Moments(*map(np.zeros, shapes))

    def decode(self, visit: Visit, payload: bytes) -> Decoded[_Moments]:
        reader, width = Reader(payload), self._width
        counts, _ = one_message.decode_sizes(reader, self._groups, visit.size)
        body, held = reader.rest(), counts > 0
        shape = (held.sum() * width + len(self._triangle[0]), 1)
        values = checked_decode(self._codec, body, shape, visit.seed_for("compress")).numpy()[:, 0]
        means, within = np.zeros((self._groups, width)), np.zeros((width, width))
        means[held] = values[: held.sum() * width].reshape(-1, width)
        within[self._triangle] = within.T[self._triangle] = values[held.sum() * width :]
        sums = means * counts[:, None]
        parts = compressor_parts(self._codec, body, shape) | {"label": len(payload) - len(body)}
        return Decoded(visit, _Moments(counts, sums, counts.sum() * within + means.T @ sums), parts)

    def step(self, visits: Sequence[Visit], messages: Iterable[Decoded[_Moments]]) -> Step:
        for message in messages:
            for total, term in zip(self._total, message.content, strict=True):
                total += term
        return Step()

    def models(self) -> list[Downlink]:
        counts, sums, products = self._total
        if not counts.any():
            return []
        samples = counts.sum()
        mean = sums.sum(0) / samples
        scatter = products - samples * np.outer(mean, mean)
        if self.setup.classes:  # The targets are one-hot.
            crossed, targets = sums.T - np.outer(mean, counts), counts / samples
        else:
            crossed, targets = scatter[:-1, -1:], mean[-1:]
            scatter, mean = scatter[:-1, :-1], mean[:-1]
        # A lossy codec can leave negative variances, which the penalty must not cancel.
        variances, axes = np.linalg.eigh(scatter)
        weights = axes @ (axes.T @ crossed / (np.abs(variances) + self.method.penalty)[:, None])
        return _head(weights.T, targets - mean @ weights)

    def state(self) -> State:
        return base.prefixed("moments", self._total._asdict())

    def restore(self, state: State) -> None:
        self._total = _Moments(**{k: v.copy() for k, v in base.under("moments", state).items()})
