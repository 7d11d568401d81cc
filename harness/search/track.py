"""One method's way through a search: its tries, the best few of them, and its winner."""

import math
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from itertools import islice
from statistics import fmean

import numpy as np
import optuna

from compressors.coding.seeds import derive_seed, generator
from harness.config.settings import Stage, Stop
from harness.errors import SuiteError
from harness.search.jobs import Contender, JobMaker, Settings
from harness.search.reference import Goal, Outcome
from harness.search.space import Point, SearchSpace
from harness.training.job import Job
from harness.training.trial import Report

History = Sequence[tuple[Point, float]]  # each with its penalty
#: Gives as many points as are taken from it, for one wave.
Sampler = Callable[[SearchSpace, History, int], Iterator[Point]]

# A model of the penalty needs this many tries. Until then, draws stay near the best one.
_FIRST_TRIES = 8
_NEARBY = 0.2


def guided(space: SearchSpace, history: History, seed: int) -> Iterator[Point]:
    """The first guesses, then their neighbours, then Optuna's tree-structured Parzen estimator."""
    if len(history) >= _FIRST_TRIES and space.axes:
        yield from _from_optuna(space, history, seed)
    yield from [space.start(), space.plain()][len(history) :]
    centre = min(history, key=lambda told: told[1])[0] if history else space.start()
    rng = generator(seed, "nearby", len(history))
    while True:
        yield {axis: _folded(rng.normal(centre[axis], _NEARBY)) for axis in space.axes}


def at_random(space: SearchSpace, history: History, seed: int) -> Iterator[Point]:
    rng = generator(seed, "random", len(history))
    while True:
        yield {axis: rng.random() for axis in space.axes}


def _folded(position: float) -> float:
    return float(1 - np.abs(position % 2 - 1))


def _from_optuna(space: SearchSpace, history: History, seed: int) -> Iterator[Point]:
    axes: dict[str, optuna.distributions.BaseDistribution] = {
        axis: optuna.distributions.FloatDistribution(0, 1) for axis in space.axes
    }
    with _quiet():
        sampler = optuna.samplers.TPESampler(
            n_startup_trials=0,
            multivariate=True,
            constant_liar=True,  # so that the tries of one wave keep apart
            seed=derive_seed(seed, "optuna", len(history)) % 2**32,
        )
        study = optuna.create_study(sampler=sampler)
        study.add_trials(
            optuna.trial.create_trial(params=point, distributions=axes, value=penalty)
            for point, penalty in history
        )
    while True:
        yield study.ask(axes).params


@contextmanager
def _quiet() -> Iterator[None]:
    verbosity = optuna.logging.get_verbosity()
    optuna.logging.set_verbosity(optuna.logging.WARNING)
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    finally:
        optuna.logging.set_verbosity(verbosity)


_REPEAT_SEEDS = 100  # and on, for a setting that is tried again since the space has no other

_DRAWS = 20  # for one try, until it is valid and new
_BIT_LIMIT = 2  # times the best try's cost
_TRIES_A_CANDIDATE = 8
_CANDIDATES = 2, 5


def candidate_count(tries: int) -> int:
    fewest, most = _CANDIDATES
    return min(max(tries // _TRIES_A_CANDIDATE, fewest), most)


@dataclass(eq=False)
class Try:
    point: Point
    settings: Settings
    job: Job
    confirmations: list[Job] = field(default_factory=list)


class Track:
    def __init__(
        self,
        contender: Contender,
        space: SearchSpace,
        goal: Goal,
        maker: JobMaker,
        reports: Mapping[str, Report],
        bit_limit: float | None,
    ) -> None:
        self.contender, self.goal = contender, goal
        self._space, self._maker, self._reports, self._bit_limit = space, maker, reports, bit_limit
        self._outcomes: dict[str, Outcome] = {}
        self.tries: list[Try] = []

    def has_ended(self, job: Job) -> bool:
        return job.trial_id in self._reports and self._reports[job.trial_id].ended

    def outcome(self, job: Job) -> Outcome:
        if job.trial_id not in self._outcomes:
            self._outcomes[job.trial_id] = self.goal.judge(self._reports[job.trial_id])
        return self._outcomes[job.trial_id]

    def ranked(self) -> list[Try]:
        """The tries that have ended, best first."""
        ended = [each for each in self.tries if self.has_ended(each.job)]
        return sorted(ended, key=lambda each: self.outcome(each.job).penalty)

    def draw(self, sampler: Sampler, count: int) -> list[Try]:
        """The next wave. Its first tries are the same for any `count`."""
        history = [(each.point, self.outcome(each.job).penalty) for each in self.tries]
        points, wave = sampler(self._space, history, self._maker.seed), list[Try]()
        limits = [self._bit_limit] if self._bit_limit else []
        for best in self.candidates()[:1]:
            limits.append(float(f"{_BIT_LIMIT * math.exp(self.outcome(best.job).penalty):.3g}"))
        for _ in range(count):
            wave.append(self._next_try(points, self.tries + wave, min(limits, default=None)))
        return wave

    def _next_try(self, points: Iterator[Point], known: Sequence[Try], limit: float | None) -> Try:
        repeated, refusals = None, []
        for point in islice(points, _DRAWS):
            settings = self._space.settings(point)
            repeats = sum(each.settings == settings for each in known)
            try:
                job = self._job(settings, "try", repeats and _REPEAT_SEEDS + repeats, limit)
            except SuiteError as refusal:  # as of options that exclude each other
                refusals.append(refusal)
                continue
            if not repeats:
                return Try(point, settings, job)
            repeated = repeated or Try(point, settings, job)
        if repeated is None:
            raise refusals[0]
        return repeated

    def candidates(self) -> list[Try]:
        """The best few settings that reached the target, with one that cleared its margin."""
        distinct: dict[str, Try] = {}
        for each in self.ranked():
            if self.outcome(each.job).reached:
                distinct.setdefault(each.job.spec.label, each)
        best = list(distinct.values())[: candidate_count(len(self.tries))]
        safe = next((each for each in distinct.values() if self.outcome(each.job).cleared), None)
        return best if safe is None or safe in best else [*best[:-1], safe]

    def confirm(self, seed: int) -> list[Job]:
        for each in self.candidates():
            each.confirmations.append(self._job(each.settings, "confirm", seed, self._bit_limit))
        return [each.confirmations[-1] for each in self.candidates()]

    def confirmed(self, candidate: Try) -> list[Outcome]:
        """Its outcomes on the seeds that all candidates have had time for."""
        seeds = zip(
            candidate.confirmations, *(c.confirmations for c in self.candidates()), strict=True
        )
        return [self.outcome(jobs[0]) for jobs in seeds if all(map(self.has_ended, jobs))]

    def winner(self) -> Try | None:
        """Reliability first: the fewest misses of the target, then of the margin, then cost."""

        def standing(candidate: Try) -> tuple[int, int, float]:
            outcomes = self.confirmed(candidate) or [self.outcome(candidate.job)]
            misses, short = (
                sum(not o.reached for o in outcomes),
                sum(not o.cleared for o in outcomes),
            )
            return misses, short, fmean(o.penalty for o in outcomes)

        return min(self.candidates(), key=standing, default=None)

    def final(self, winner: Try, seed: int) -> Job:
        """It runs its whole course, so that no test figure decides where it ends."""
        return self._job(winner.settings, "final", seed, self._bit_limit)

    def _job(self, settings: Settings, stage: Stage, seed: int, bit_limit: float | None) -> Job:
        goal, stops_there = self.goal, stage != "final"
        stop = Stop(
            bits=bit_limit,
            target=stops_there,
            margin=goal.margin * stops_there,
            downlink_weight=goal.downlink_weight if bit_limit else 0.0,
            computation=goal.computation,
        )
        return self._maker.job(
            self.contender, settings, stage, seed_offset=seed, stop=stop, target=goal.target
        )
