"""One method's way through a search: its tries, the best few of them, and its winner."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from itertools import chain, islice, takewhile

from harness.config.settings import Stage, Stop
from harness.errors import SuiteError
from harness.search.jobs import (
    CONFIRM_SEEDS,
    FINAL_SEEDS,
    Contender,
    JobMaker,
    SearchOptions,
    Settings,
)
from harness.search.sampler import Sampler, at_random, guided
from harness.search.space import Point, SearchSpace
from harness.training.job import Job
from harness.training.trial import Report
from results.goal import Goal, Outcome, Row, shortfall

_DRAWS = 40  # for one try, until it is valid and new
_BIT_LIMIT = 2  # times the best try's cost
_TRIES_A_CANDIDATE = 8
_CANDIDATES = 2, 5
_PATIENCE = 4  # tries that are no better than a constant guess


@dataclass(eq=False)
class Try:
    point: Point
    settings: Settings
    job: Job
    confirmations: list[Job] = field(default_factory=list)
    finals: list[Job] = field(default_factory=list)


@dataclass(eq=False)
class Track:
    contender: Contender
    space: SearchSpace
    goal: Goal
    options: SearchOptions
    maker: JobMaker
    reports: Mapping[str, Report]
    cost: Callable[[Report, Row], float]  # of a trial, up to one of its evaluations
    bit_limit: float | None = None  # the suite's own
    sampler: Sampler = guided
    reserve: SearchSpace | None = None  # takes over if the first tries learn nothing

    def __post_init__(self) -> None:
        self.tries: list[Try] = []
        self.reported: Try | None = None  # the one whose final seeds have run
        self._drawn: list[Try] = []
        self._first = 0  # of the tries in the present space
        self._is_used_up = False
        self._outcomes: dict[str, Outcome] = {}

    def has_ended(self, job: Job) -> bool:
        return job.trial_id in self.reports and self.reports[job.trial_id].ended

    def outcome(self, job: Job) -> Outcome:
        """A trial that time cut short has the worst."""
        if job.trial_id not in self._outcomes and self.has_ended(job):
            report = self.reports[job.trial_id]
            judged = self.goal.judge(report.curves, report.columns, partial(self.cost, report))
            self._outcomes[job.trial_id] = judged
        return self._outcomes.get(job.trial_id, Outcome())

    def ranked(self) -> list[Try]:
        """The tries that have ended, best first."""
        ended = [each for each in self.tries if self.has_ended(each.job)]
        return sorted(ended, key=lambda each: self.outcome(each.job).penalty)

    def waiting(self) -> int:
        """How many tries of the present wave have yet to run. 0 once the space is used up.

        A wave is drawn whole, so that it is the same in however many parts it runs.
        """
        if not self._drawn and not self._is_used_up:
            # The first guess goes alone, so that all other tries can have a bit limit.
            done, wave = len(self.tries), self.options.wave
            self._draw(wave - done % wave if done else 1)
        return len(self._drawn)

    def take(self, count: int) -> list[Job]:
        taken, self._drawn = self._drawn[:count], self._drawn[count:]
        self.tries += taken
        return [each.job for each in taken]

    def _has_learnt(self, tried: Try) -> bool:
        if (best := self.outcome(tried.job).best) is None:
            return False
        constant = self.reports[tried.job.trial_id].columns.get("constant_score")
        return constant is None or shortfall(best, constant, self.goal.metric) < -self.goal.noise

    def _is_lost(self) -> bool:
        """Among tries that learn nothing the cheapest ranks first, which leads further astray."""
        tries = self.tries[self._first :]
        return len(tries) >= _PATIENCE and not (
            self.candidates() or any(map(self._has_learnt, tries))
        )

    def _draw(self, count: int) -> None:
        if self.reserve and self._is_lost():
            self.space, self.reserve, self._first = self.reserve, None, len(self.tries)
        tries = self.tries[self._first :]
        history = [(each.point, self.outcome(each.job).penalty) for each in tries]
        seed, limits = self.maker.seed, [self.bit_limit] if self.bit_limit else []
        if self.options.cost == "bits":
            for best in self.candidates()[:1]:
                penalty = self.outcome(best.job).penalty
                limits.append(float(f"{_BIT_LIMIT * math.exp(penalty):.3g}"))
        anywhere = at_random(self.space, history, seed)
        points = anywhere if self._is_lost() else self.sampler(self.space, history, seed)
        while len(self._drawn) < count and not self._is_used_up:
            found = chain(islice(points, _DRAWS // 4), islice(anywhere, _DRAWS))
            self._is_used_up = not self._add_first_new(found, min(limits, default=None))

    def _add_first_new(self, points: Iterator[Point], limit: float | None) -> bool:
        known, refusals = [each.settings for each in self.tries + self._drawn], []
        for point in points:
            if (settings := self.space.settings(point)) in known:
                continue
            try:
                self._drawn.append(Try(point, settings, self._job(settings, "try", 0, limit)))
            except SuiteError as refusal:  # as of options that exclude each other
                refusals.append(refusal)
            else:
                return True
        if not known:
            raise refusals[0]
        return False

    def candidates(self) -> list[Try]:
        """The best few settings that reached the target, with one that cleared its margin."""
        fewest, most = _CANDIDATES
        reached = [each for each in self.ranked() if self.outcome(each.job).reached]
        best = reached[: min(max(len(self.tries) // _TRIES_A_CANDIDATE, fewest), most)]
        safe = next((each for each in reached if not self.outcome(each.job).risk), None)
        return best if safe is None or safe in best else [*best[:-1], safe]

    def confirmations(self) -> list[Job]:
        """The candidates on other seeds, seed by seed."""
        for each in self.candidates():
            each.confirmations = each.confirmations or self._jobs(each, "confirm", CONFIRM_SEEDS)
        seeds = zip(*(each.confirmations for each in self.candidates()), strict=True)
        return list(chain.from_iterable(seeds))

    def confirmed(self, candidate: Try) -> list[Outcome]:
        return list(map(self.outcome, takewhile(self.has_ended, candidate.confirmations)))

    def winner(self) -> Try | None:
        """Of the candidates that time let be confirmed on the most seeds."""
        rivals = self.candidates() + [each for each in self.tries if each.confirmations]
        outcomes = {each: self.confirmed(each) for each in rivals}
        most = max(map(len, outcomes.values()), default=0)
        level = {t: o or [self.outcome(t.job)] for t, o in outcomes.items() if len(o) == most}
        return self.goal.choose(level) if level else None

    def finals(self, winner: Try) -> list[Job]:
        """Validation data says where they stop, and the test set is read there."""
        winner.finals = winner.finals or self._jobs(winner, "final", FINAL_SEEDS)
        return winner.finals

    def _jobs(self, tried: Try, stage: Stage, seeds: Sequence[int]) -> list[Job]:
        return [self._job(tried.settings, stage, seed, self.bit_limit) for seed in seeds]

    def _job(self, settings: Settings, stage: Stage, seed: int, bit_limit: float | None) -> Job:
        stop = Stop(
            bits=bit_limit,
            target="validation" if stage == "final" else True,
            margin=self.goal.margin,
            downlink_weight=self.options.downlink_weight if bit_limit else 0.0,
            computation=self.goal.computation,
        )
        job = self.maker.job(
            self.contender, settings, stage, seed_offset=seed, stop=stop, target=self.goal.target
        )
        if self.options.no_downlink and job.spec.method.needs_downlink:
            raise SuiteError(
                f"{self.contender.family} needs a downlink with these settings, and the search "
                "allows none. Change them, or leave the method out."
            )
        return job
