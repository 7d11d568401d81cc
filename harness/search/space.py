"""A method's whole search space as a unit cube, so that a sampler needs to know nothing of it."""

import dataclasses
import math
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any

from compressors.errors import OptionError
from compressors.methods import Method
from compressors.options import options_of, unknown
from compressors.spaces import Choice, Dimension, Range, SearchFacts, Space
from harness.config.identity import idle_train_keys
from harness.config.settings import Train
from harness.search.jobs import Contender, JobMaker, Settings
from harness.search.options import SearchOptions
from harness.search.reference import ADAPTIVE, Reference, distinct, pipeline
from harness.training.job import Job

Point = dict[str, float]  # a position from 0 to 1 for each axis

_LISTED = "tries"
# Positions of a one-message method's first tries. More features need more rows, so they keep near
# the diagonal. Their order lets even a few tries span the curve.
_FEATURES = (0.4, 0.65, 0.15, 0.8, 0.25, 0.9, 0.65, 0.35, 0.5, 0.55)
_COUNTS = (0.15, 0.6, 0.15, 0.4, 0.4, 0.8, 0.15, 0.6, 0.4, 0.8)
_MOST_ROWS = 0.7  # in one class, beyond which the classes' sizes are worth their bits
_STRETCH = 4  # A try may train this many times as long as the reference.
# What the suite says of a key would lose its meaning if these were searched beside it.
_RULES_OUT = {
    "epochs": ("rounds",),
    "rounds": ("epochs",),
    "lr": ("agent_lr", "optimizer"),
    "agent_lr": ("optimizer",),
    "local_steps": ("local_epochs",),
    "local_epochs": ("local_steps",),
}


def facts_of(job: Job, options: SearchOptions) -> SearchFacts:
    counts = job.validation_counts
    is_lopsided = counts is not None and counts.max() > _MOST_ROWS * counts.sum()
    return SearchFacts(
        model_dim=job.facts.model_dim,
        data_dim=job.facts.data_dim,
        samples=int(job.shard_sizes.sum()),
        nodes=job.nodes,
        classes=job.description.classes,
        is_image=job.description.is_image,
        idealized=options.idealized,
        no_downlink=options.no_downlink,
        costs_downlink=options.cost not in (None, "bits"),
        fitted=job.is_fitted,
        lopsided=bool(is_lopsided) and job.metric in ("accuracy", "loss"),
    )


def pipelines_for(contender: Contender, reference: Reference, maker: JobMaker) -> list[Settings]:
    """The front ends and models that a method may have, its first guess first.

    There are none if it suits no model, or needs a downlink that it may not have.
    """
    method, is_taken = contender.type.method, partial(reference.serves, contender)

    def suits(settings: Settings) -> bool:
        return reference.accepts(settings) and method.suits(
            facts_of(reference.job(settings), maker.options)
        )

    if method.own_model:  # Any network will do, since it is not used.
        offered = reference.linear_offers()
    elif method.nodes_train:
        offered = reference.network_offers()
    else:
        is_silent = method.one_message or maker.options.no_downlink
        offered = reference.sample_offers(prefers_fitted=is_silent)
    suited = list(filter(suits, offered)) or list(filter(suits, reference.network_offers()))
    # A method may refuse what a front end gives, as an image codec does. If it refuses all as it
    # stands, the cause is in its options, and its tries will name it.
    bare = [pipeline(None, each.get("model")) for each in suited]
    taken = list(filter(is_taken, suited)) or list(filter(is_taken, filter(suits, [*bare, {}])))
    return distinct(taken) or suited


class SearchSpace:
    """The suite's word wins over the method's, and that over the usual."""

    def __init__(
        self,
        contender: Contender,
        pipelines: Sequence[Settings],
        reference: Reference,
        maker: JobMaker,
    ) -> None:
        self._contender, self._pipelines, options = contender, pipelines, maker.options
        network = reference.network()
        usual = network.job if network else reference.own
        self._usual = dataclasses.asdict(usual.spec.train) | contender.type.defaults
        said = {*contender.fixed, *contender.written, *(k for s in contender.listed for k in s)}
        self._barred = said | {key for word in said for key in _RULES_OUT.get(word, ())}
        keys, self._declared = contender.type.options | options_of(Train), {}
        idle = idle_train_keys(contender.type.method)
        for each in pipelines:
            facts = facts_of(reference.job(each), options)
            own = contender.type.search_space(facts)
            if stray := [key for key in own if key not in keys]:
                raise OptionError(f"its search space has an {unknown('key', stray[0], keys)}")
            general = _train_space(contender.type.method, facts, usual, reference, options)
            rest = {k: v for k, v in general.items() if k in keys.keys() - own.keys() - idle}
            self._declared[repr(each)] = {**own, **rest}

        by_size = sorted(pipelines, key=lambda each: reference.job(each).facts.data_dim)
        self._front_ends = distinct(each.get("front_end") for each in by_size)
        models = distinct(each.get("model") for each in pipelines)
        self.axes = distinct(
            [
                *["front_end"] * (len(self._front_ends) > 1),
                *["model"] * (len(models) > 1),
                *[_LISTED] * bool(contender.listed),
                *contender.written,
                *(key for declared in self._declared.values() for key in self._free(declared)),
            ]
        )

    def settings(self, point: Point) -> Settings:
        """What the search sets at that point."""
        return self._walk(lambda key, dimension, _: point.get(key, 0.5))[1]

    def guesses(self) -> list[Point]:
        """The first tries.

        They are the declared guesses, those with other front ends and models, and what is nearest
        to the defaults, which is costly but seldom fails.
        """
        start = self._walk(lambda key, dimension, guess: dimension.position(guess))[0]
        usual = self._usual | {"front_end": self._pipelines[0].get("front_end", "")}
        plain = self._walk(lambda key, dimension, _: dimension.position(usual.get(key)))[0]
        second, last = {"model": 0.55}, {"model": 1.0}
        if self._contender.is_quick:
            changes = [*((start, each) for each in self._lattice()), (plain, last)]
        else:
            place = start.get("front_end", 0.5)
            larger, smaller = {"front_end": (1 + place) / 2}, {"front_end": place / 2}
            changes = [(start, larger), (start, smaller), (start, last), (plain, {})]
            changes += [(start, second), (start, last | smaller)]
        return [start, *(point | each for point, each in changes if each.keys() <= start.keys())]

    def _lattice(self) -> list[Point]:
        """Points spread evenly over what sets a message's size: its features, and its counts."""
        spaces = [self._contender.written, *map(self._free, self._declared.values())]
        counts = {k for each in spaces for k, v in each.items() if getattr(v, "is_whole", False)}
        points = []
        for place, amount in zip(_FEATURES, _COUNTS, strict=True):
            point = {"front_end": place} | dict.fromkeys(counts, amount)
            points.append({axis: point[axis] for axis in self.axes if axis in point})
        return points

    def _free(self, declared: Space) -> Space:
        return {key: value for key, value in declared.items() if value and key not in self._barred}

    def _walk(self, position: Callable[[str, Dimension, Any], float]) -> tuple[Point, Settings]:
        """`position` is given each key with its dimension and its first guess."""
        contender, point = self._contender, dict.fromkeys(self.axes, 0.5)

        def take(key: str, dimension: Dimension, guess: Any = None) -> Any:
            place = position(key, dimension, guess)
            point.update({key: place} if key in point else {})
            return dimension.at(place)

        # "" stands for none, which `position` would take for no guess at all.
        choice = Choice(*(each or "" for each in self._front_ends))
        first = self._pipelines[0].get("front_end", "")
        front_end = take("front_end", choice, first)
        models = [p.get("model") for p in self._pipelines if p.get("front_end", "") == front_end]
        drawn = pipeline(front_end, take("model", Choice(models[0], *models)))
        declared = self._declared[repr(drawn)]
        if contender.listed:
            drawn |= take(_LISTED, Choice(*contender.listed))
        for key, given in {**contender.written, **self._free(declared)}.items():
            chosen = self._usual | contender.fixed | drawn
            if dimension := _resolved(given, chosen):
                usual = _resolved(declared.get(key), chosen)
                drawn[key] = take(key, dimension, usual and usual.at(usual.position()))
        return point, drawn


def _resolved(declared: Any, chosen: Settings) -> Dimension | None:
    dimension = declared(chosen) if callable(declared) else declared
    if not isinstance(dimension, Range | Choice | None):
        raise OptionError(f"its search space holds {dimension!r}. Write a Range or a Choice.")
    return dimension


def _train_space(
    method: type[Method], facts: SearchFacts, job: Job, reference: Reference, options: SearchOptions
) -> Space:
    """The training settings to search, around those of the reference's `job`."""
    if facts.fitted or method.own_model:  # Nothing is trained, so one pass brings all there is.
        return (
            {}
            if method.one_message
            else {"batch_size": _batch_sizes(job, 4, 2, 1), "epochs": Choice(1)}
        )
    usual = facts.samples * job.calendar.rounds / job.calendar.rounds_per_epoch
    most = options.computation or _STRETCH * usual
    work = Range(min(usual, most) / 2, float(most), min(1.5 * usual, most))
    rates = reference.rate(adaptive=False), reference.rate(adaptive=True)
    if method.one_message:
        lr = rates[job.spec.train.optimizer in ADAPTIVE]
        optimizer, epochs = Choice(job.spec.train.optimizer), _length(work, facts.samples)
        return {"optimizer": optimizer, "lr": _around(lr, 3, 3), "epochs": epochs}
    if not method.nodes_train:
        return _for_samples(job, work, *rates)
    # On a link a round waits for the one before it, so a few wide rounds may be the quickest.
    widths = Range(1, facts.nodes, min(facts.nodes, 8)) if facts.costs_downlink else None
    return {"nodes_per_round": widths, **_for_gradients(job, work, *rates, facts.costs_downlink)}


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


def _for_samples(job: Job, work: Range, sgd_lr: float, adam_lr: float) -> dict[str, Any]:
    def lr(chosen: Mapping[str, Any]) -> Range:
        usual = adam_lr if chosen["optimizer"] in ADAPTIVE else sgd_lr
        return _around(0.6 * usual, 3, 3)

    def epochs(chosen: Mapping[str, Any]) -> Range:
        # Larger batches make fewer steps of the same work, so they need more of it.
        more = math.sqrt(max(1, chosen["batch_size"] / train.batch_size))
        return _length(_raised(work, more), int(job.shard_sizes.sum()))

    train = job.spec.train
    other = "sgd" if train.optimizer in ADAPTIVE else "adam"
    return {
        "optimizer": Choice(*[train.optimizer] * 4, other),
        # A message's scales and tables cost the same for few samples as for many.
        "batch_size": _batch_sizes(job, 4, 4, 2, 1),
        "epochs": epochs,
        "lr": lr,
        "schedule": Choice(train.schedule, "constant"),
        "weight_decay": _around(train.weight_decay or 1e-4, 5, 10),
    }


def _for_gradients(
    job: Job, work: Range, sgd_lr: float, adam_lr: float, costs_rounds: bool
) -> dict[str, Any]:
    shard = float(job.shard_sizes.mean())

    def rounds(chosen: Mapping[str, Any]) -> Range:
        if chosen.get("local_epochs"):
            visit = chosen["local_epochs"] * shard
        else:
            visit = chosen.get("local_steps", 1) * min(chosen["batch_size"], shard)
        # Local steps are worth less than as many rounds, so they need more work.
        length = _length(_raised(work, 1.7), visit * chosen["nodes_per_round"])
        return dataclasses.replace(length, low=1) if costs_rounds else length

    def lr(chosen: Mapping[str, Any]) -> Range:
        # Momentum m lengthens steps by 1/(1 − m). Local steps are plain SGD under any optimizer.
        plain = sgd_lr / (1 - job.spec.train.momentum)
        # A code that needs memory shortens the update, while an unbiased one adds noise to it.
        share = 0.3 if chosen.get("memory", "none") == "none" else 0.6
        return _around(share * plain * (1 - chosen["momentum"]), 3, 3)

    def agent_lr(chosen: Mapping[str, Any]) -> Range | None:
        return _around(3 * adam_lr, 5, 5) if chosen["optimizer"] in ADAPTIVE else None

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
