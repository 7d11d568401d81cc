"""A method's whole search space as a unit cube, so that a sampler needs to know nothing of it."""

import dataclasses
import math
from collections.abc import Callable, Mapping
from typing import Any

from compressors.errors import OptionError
from compressors.options import options_of, unknown
from compressors.protocols import protocol_for
from compressors.spaces import Choice, Dimension, Range, SearchFacts, Space
from compressors.stateful import StatefulCompressor
from harness.config.method_grid import method_options
from harness.config.settings import Train
from harness.search.jobs import Contender, Settings
from harness.search.reference import ADAPTIVE, STRETCH, Reference
from harness.training.job import Job

Point = dict[str, float]  # a position from 0 to 1 for each axis

_LISTED = "tries"
# What the suite says of a key would lose its meaning if these were searched beside it.
_RULES_OUT = {
    "epochs": ("rounds",),
    "rounds": ("epochs",),
    "lr": ("agent_lr", "optimizer"),
    "agent_lr": ("optimizer",),
    "local_steps": ("local_epochs",),
    "local_epochs": ("local_steps",),
}


class SearchSpace:
    """The suite's word wins over the compressor's, and that over the protocol's and the usual."""

    def __init__(
        self,
        contender: Contender,
        facts: SearchFacts,
        reference: Reference,
        computation: float | None,
    ) -> None:
        cls, self._contender = contender.cls, contender
        self._usual = dataclasses.asdict(reference.job.spec.train) | contender.defaults()
        own = {**_declared(protocol_for(cls).options, facts), **_declared(cls, facts)}
        keys = method_options(cls) | options_of(Train)
        if stray := [key for key in own if key not in keys]:
            raise OptionError(f"its search space has an {unknown('key', stray[0], keys)}")
        general = train_space(contender.kind, reference, computation)
        self._declared = {**own, **{k: v for k, v in general.items() if k not in own and k in keys}}

        said = {*contender.fixed, *contender.written, *(k for s in contender.listed for k in s)}
        barred = said | {key for word in said for key in _RULES_OUT.get(word, ())}
        if issubclass(cls, StatefulCompressor):
            barred.add("memory")  # It has its own.
        self._free = {k: v for k, v in self._declared.items() if v and k not in barred}
        self.axes = [*[_LISTED] * bool(contender.listed), *contender.written, *self._free]

    def settings(self, point: Point) -> Settings:
        """What the search sets at that point."""
        return self._walk(lambda key, dimension, chosen: point[key])[1]

    def start(self) -> Point:
        """The declared first guesses, or what comes nearest to them in the suite's own ranges."""

        def position(key: str, dimension: Dimension, chosen: Settings) -> float:
            declared = _resolved(self._declared.get(key), chosen)
            return dimension.position(declared.at(declared.position()) if declared else None)

        return self._walk(position)[0]

    def plain(self) -> Point:
        """As near as the space comes to the defaults. It is costly, but it seldom fails."""
        return self._walk(lambda key, dimension, _: dimension.position(self._usual.get(key)))[0]

    def _walk(
        self, position: Callable[[str, Dimension, Settings], float]
    ) -> tuple[Point, Settings]:
        contender = self._contender
        point, drawn = dict.fromkeys(self.axes, 0.5), dict[str, Any]()
        listed = {_LISTED: Choice(*contender.listed)} if contender.listed else {}
        for key, declared in {**listed, **contender.written, **self._free}.items():
            chosen = self._usual | contender.fixed | drawn
            if dimension := _resolved(declared, chosen):
                point[key] = position(key, dimension, chosen)
                value: Any = dimension.at(point[key])
                drawn |= value if key == _LISTED else {key: value}
        return point, drawn


def _declared(owner: Any, facts: SearchFacts) -> Space:
    space = owner.search_space(facts) if hasattr(owner, "search_space") else {}
    if not isinstance(space, Mapping):
        raise OptionError('search_space must return a dict, such as {"levels": Range(2, 16)}')
    return space


def _resolved(declared: Any, chosen: Settings) -> Dimension | None:
    dimension = declared(chosen) if callable(declared) else declared
    if not isinstance(dimension, Range | Choice | None):
        raise OptionError(f"its search space holds {dimension!r}. Write a Range or a Choice.")
    return dimension


def train_space(kind: str, reference: Reference, computation: float | None) -> Space:
    job = reference.job
    usual = int(job.shard_sizes.sum()) * job.calendar.rounds / job.calendar.rounds_per_epoch
    most = computation or STRETCH * usual
    work = Range(min(usual, most) / 2, float(most), min(1.5 * usual, most))

    return (_for_gradients if kind == "gradient" else _for_samples)(reference, work)


def _batch_sizes(job: Job, *factors: float) -> Choice:
    """Multiples of the suite's, but none larger than a node's shard."""
    usual, largest = job.spec.train.batch_size, int(job.shard_sizes.max())
    return Choice(*(min(math.ceil(factor * usual), largest) for factor in factors))


def _around(value: float, below: float, above: float) -> Range:
    return Range(float(f"{value / below:.3g}"), float(f"{value * above:.3g}"), value)


def _raised(work: Range, factor: float) -> Range:
    assert work.start is not None
    return Range(min(factor * work.low, work.high), work.high, min(factor * work.start, work.high))


def _length(work: Range, samples: float) -> Range:
    """How many units of that many samples make up the work."""
    assert work.start is not None
    low, high, start = (max(1, int(x / samples)) for x in (work.low, work.high, work.start))
    return Range(low, high, start)


def _for_samples(reference: Reference, work: Range) -> dict[str, Any]:
    def lr(chosen: Mapping[str, Any]) -> Range:
        usual = reference.adam_lr if chosen["optimizer"] in ADAPTIVE else reference.sgd_lr
        return _around(0.6 * usual, 3, 3)

    def epochs(chosen: Mapping[str, Any]) -> Range:
        # Larger batches make fewer steps of the same work, so they need more of it.
        more = math.sqrt(max(1, chosen["batch_size"] / train.batch_size))
        return _length(_raised(work, more), int(reference.job.shard_sizes.sum()))

    train = reference.job.spec.train
    other = "sgd" if train.optimizer in ADAPTIVE else "adam"
    return {
        "optimizer": Choice(*[train.optimizer] * 4, other),
        # A message's scales and tables cost the same for few samples as for many.
        "batch_size": _batch_sizes(reference.job, 4, 4, 2, 1),
        "epochs": epochs,
        "lr": lr,
        "schedule": Choice(train.schedule, "constant"),
        "weight_decay": _around(train.weight_decay or 1e-4, 5, 10),
    }


def _for_gradients(reference: Reference, work: Range) -> dict[str, Any]:
    job = reference.job
    shard = float(job.shard_sizes.mean())

    def rounds(chosen: Mapping[str, Any]) -> Range:
        if chosen["local_epochs"]:
            visit = chosen["local_epochs"] * shard
        else:
            visit = chosen["local_steps"] * min(chosen["batch_size"], shard)
        # Local steps are worth less than as many rounds, so they need more work.
        return _length(_raised(work, 1.7), visit * chosen["nodes_per_round"])

    def lr(chosen: Mapping[str, Any]) -> Range:
        # Momentum m lengthens steps by 1/(1 − m). Local steps are plain SGD under any optimizer.
        plain = reference.sgd_lr / (1 - job.spec.train.momentum)
        # A code that needs memory shortens the update, while an unbiased one adds noise to it.
        share = 0.3 if chosen["memory"] == "none" else 0.6
        return _around(share * plain * (1 - chosen["momentum"]), 3, 3)

    def agent_lr(chosen: Mapping[str, Any]) -> Range | None:
        return _around(3 * reference.adam_lr, 5, 5) if chosen["optimizer"] in ADAPTIVE else None

    # Adam at the agent magnifies the noise of a coarse code, so plain averaging goes first.
    usual = job.spec.train.optimizer
    adaptive = [usual] * 2 if usual in ADAPTIVE else ["adam"]
    return {
        "optimizer": Choice(*["sgd"] * 4, *adaptive),
        "batch_size": _batch_sizes(job, 1, 1, 2, 4),
        "rounds": rounds,
        "momentum": Choice(0.0, 0.0, 0.0, 0.5, 0.8),
        "lr": lr,
        "agent_lr": agent_lr,
        "schedule": Choice("cosine", "constant"),
    }
