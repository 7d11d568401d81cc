"""One method's way through a search: its tries, their race over the folds, and its plans."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import chain, islice
from typing import NamedTuple

import numpy as np

from harness.config.settings import Stop
from harness.errors import SuiteError
from harness.search import fronts
from harness.search.fronts import Scale
from harness.search.jobs import Contender, JobMaker, Settings
from harness.search.reference import Reference, merit
from harness.search.sampler import at_random, guided
from harness.search.space import Point, SearchSpace
from harness.training.job import Job, Report
from results.goal import Row

_DRAWS = 40  # for one try, until it is valid and new
_QUICK_PASSES = 3
FINALISTS = 7  # tries that get every pass
_UNFIT = 1e12  # the penalty of a try with no plan that could be run
# The levels that tries aim at in turn, as shares of the method's gain over a constant guess.
_SHARES = (0.93, 1.0, 0.85, 0.96, 0.75, 0.98, 0.9, 0.6)
# A try ends at so many times the bits that its level is known to need.
_LIMIT, _LIMIT_AT_THE_TOP, _LIMIT_IN_THE_RACE = 3, 8, 2


@dataclass(eq=False)
class Try:
    point: Point
    settings: Settings
    jobs: list[Job]  # by pass
    candidates: dict[int, list["Candidate"]] = field(default_factory=dict)  # by number of passes


class Candidate(NamedTuple):
    """A try up to one of its evaluations, with one of its models."""

    tried: Try
    model: int  # 0 is the try's own, and its rivals follow
    length: int | None  # rounds, or None for all
    cost: float
    bits: float
    merits: tuple[float, ...]  # by pass


class Plan(NamedTuple):
    settings: Settings
    jobs: list[Job]  # by seed


@dataclass(eq=False)
class Track:
    contender: Contender
    space: SearchSpace
    reference: Reference
    maker: JobMaker
    reports: Mapping[str, Report]
    cost: Callable[[Job, Row], float]  # of a trial, up to one of its evaluations

    def __post_init__(self) -> None:
        self.tries: list[Try] = []
        self.plans: list[Plan] = []
        self._drawn: list[Try] = []
        self._is_used_up = False
        self._racing, self._passes = self.tries, 1
        if self.contender.is_quick:  # A small fold is a poor guide, so every try gets several.
            self._passes = min(_QUICK_PASSES, self.maker.folds)

    def has_ended(self, job: Job) -> bool:
        return job.trial_id in self.reports and self.reports[job.trial_id].ended

    def ended(self) -> list[Try]:
        return [each for each in self.tries if self.has_ended(each.jobs[0])]

    @property
    def later_work(self) -> float:
        """How long its race and its plans take, in tries. A plan is half as long on average."""
        race = FINALISTS * (self.maker.passes - self._passes)
        return (race + fronts.MOST_PLANS * len(self.maker.final_seeds) / 2) / self._passes

    def waiting(self) -> int:
        """How many tries of the present wave have yet to run. 0 once the space is used up.

        A wave is drawn whole, so that it is the same in however many parts it runs.
        """
        if not self._drawn and not self._is_used_up:
            # The first guess goes alone, so that all other tries can have a bit limit.
            done, wave = len(self.tries), self.maker.options.wave
            self._draw(wave - done % wave if done else 1)
        return len(self._drawn)

    def take(self, count: int) -> list[Job]:
        taken, self._drawn = self._drawn[:count], self._drawn[count:]
        self.tries += taken
        return [job for each in taken for job in each.jobs]

    def race(self, runners: int, passes: int) -> list[Job]:
        """The jobs that bring the most promising tries to that many passes."""
        if passes <= self._passes:
            return []
        limits: dict[Try, float] = {}
        levels = self._levels()
        for level in levels * runners:
            best = self.best(level, [each for each in self._racing if each not in limits])
            if best and len(limits) < runners:
                limits[best.tried] = best.bits
        for level in levels:  # A try that leads at several levels must run far enough for all.
            for tried in limits:
                own, leader = self.best(level, [tried]), self.best(level)
                if own and leader and self._penalty(own, level) < self._penalty(leader, level) + 1:
                    limits[tried] = max(limits[tried], own.bits)
        for tried, bits in limits.items():
            limit = min(_LIMIT_IN_THE_RACE * bits, tried.jobs[0].spec.stop.bits or math.inf)
            numbers = range(len(tried.jobs), passes)
            tried.jobs += [self._job(tried.settings, number, limit) for number in numbers]
        return [job for tried in limits for job in tried.jobs[self._passes :]]

    def advance(self, passes: int) -> bool:
        """Goes on with the tries that have ended that many passes, if there are any."""
        passes = max(passes, self._passes)
        ahead = [each for each in self._racing if self._candidates(each, passes)]
        if ahead:
            self._racing, self._passes = ahead, passes
        return bool(ahead)

    def choose(self, first_number: int) -> None:
        """Sets `plans`, the most needed first. They are numbered from the cheapest up."""
        found = [c for tried in self._racing for c in self._candidates(tried, self._passes)]
        if not found:
            return
        costs, by_pass = np.array([c.cost for c in found]), np.array([c.merits for c in found])
        merits = by_pass.mean(1) - fronts.optimism(costs, by_pass)
        chosen = fronts.spread(costs, merits, self._scale().floor, self._target)
        for index in chosen:
            tried, model, length, cost, _, _ = found[index]
            marks = {
                "plan": first_number + int((costs[chosen] < cost).sum()),
                "validation_score": merit(float(merits[index]), self.reference.metric),
                "validation_cost": cost,
                "fixed_stop": True,
            }
            settings = tried.settings | self.reference.models_beside(tried.settings)[model]
            if length and not tried.jobs[0].spec.method.one_message:
                whole = self.maker.whole(self.contender, settings).calendar.rounds
                length = round(length * whole / tried.jobs[0].calendar.rounds)
            self.plans.append(Plan(*self.maker.plan(self.contender, settings, length, marks)))

    def best(self, level: float, tries: Sequence[Try] | None = None) -> Candidate | None:
        """The cheapest way to that level, or the nearest, among the tries that are still racing."""
        tries = self._racing if tries is None else tries
        found = [c for tried in tries for c in self._candidates(tried, self._passes)]
        if not found:
            return None
        costs, merits = np.array([(c.cost, sum(c.merits) / len(c.merits)) for c in found]).T
        return found[fronts.penalties(costs, merits, level, self._scale()).argmin()]

    def leader(self) -> Candidate | None:
        return self.best(self._levels()[0])

    @property
    def _target(self) -> float | None:
        target = self.maker.suite.target
        return None if target is None else merit(target, self.reference.metric)

    def _scale(self) -> Scale:
        """The scale up to the method's best. If that is poor, all levels lie above it."""
        floor, gain = self.reference.scale()
        found = (c for tried in self._racing for c in self._candidates(tried, self._passes))
        best = max((sum(c.merits) / len(c.merits) for c in found), default=floor)
        return Scale(floor, max(best - floor, gain / 2))

    def _levels(self) -> list[float]:
        scale = self._scale()
        levels = [scale.level(share) for share in _SHARES]
        if self._target is None and not self.maker.options.budget:
            return levels
        aim = min(math.inf if self._target is None else self._target, scale.level(1))
        above = aim + 0.015 * scale.gain  # since the first pass flatters
        return [aim, above, aim, levels[1], above, aim, above, levels[4]]

    def _penalty(self, candidate: Candidate | None, level: float) -> float:
        if candidate is None:
            return _UNFIT
        cost, mean = np.array([candidate.cost, np.mean(candidate.merits)])
        return float(fronts.penalties(cost, mean, level, self._scale()))

    def _candidates(self, tried: Try, passes: int) -> list[Candidate]:
        """A candidate for each model and each length that all of those passes got to."""
        jobs = tried.jobs[:passes]
        if len(jobs) < passes or not all(map(self.has_ended, jobs)):
            return []
        if passes not in tried.candidates:
            whole = self.maker.whole(self.contender, tried.settings).calendar.rounds
            evaluations = [self._evaluations(job, whole) for job in jobs]
            tried.candidates[passes] = []
            for length in evaluations[0]:
                if any(length not in each for each in evaluations):
                    continue
                costs, bits, merits = zip(*(each[length] for each in evaluations), strict=True)
                tried.candidates[passes] += [
                    Candidate(tried, model, length, float(np.mean(costs)), max(bits), own)
                    for model, own in enumerate(zip(*merits, strict=True))
                    if 0 < sum(costs) < math.inf
                ]
        return tried.candidates[passes]

    def _evaluations(
        self, job: Job, whole: int
    ) -> dict[int | None, tuple[float, float, list[float]]]:
        """The cost, the bits and each model's merit, by length.

        A fold has fewer nodes or rows than the fleet, so its epochs and its end stand for longer
        ones. `whole` are the rounds of the whole fleet.
        """
        found, most = {}, self.maker.options.computation or math.inf
        for row in self.reports[job.trial_id].curves:
            if row["node_gradient_samples"] + row["agent_gradient_samples"] > most:
                break
            scores = [row[f"validation_{job.metric}"], *(row.get("rival_scores") or ())]
            length, cost = row["round"], self.cost(job, row)
            if length == job.calendar.rounds or not job.spec.method.one_message:
                cost *= whole / job.calendar.rounds
            if length == job.calendar.rounds:
                length = None
            bits = row["uplink_bits"] + job.spec.stop.downlink_weight * row["downlink_bits"]
            found[length] = cost, bits, [merit(score, job.metric) for score in scores]
        return found

    def _draw(self, count: int) -> None:
        levels, seed = self._levels(), self.maker.seed
        guesses = self.space.guesses()
        while len(self._drawn) < count and not self._is_used_up:
            number = len(self.tries) + len(self._drawn)
            level = levels[number % len(levels)]
            history = [(t.point, self._penalty(self.best(level, [t]), level)) for t in self.tries]
            points = chain(
                guesses[number : number + 1],
                islice(guided(self.space, history, seed, number), _DRAWS // 4),
                islice(at_random(self.space, seed, number), _DRAWS),
            )
            # A guess is of no level, so it may run as far as a try for the best.
            limit = self._limit(math.inf if number < len(guesses) else level)
            self._is_used_up = not self._add_first_new(points, limit)

    def _limit(self, level: float) -> float:
        """The bits at which a try for that level has lost."""
        top = self._scale().level(0.985)
        best = self.best(min(level, top))
        if best is None or np.mean(best.merits) < min(level, self._scale().level(0.9)):
            return math.inf
        is_at_the_top = level > top or self.maker.options.cost != "bits"
        return best.bits * (_LIMIT_AT_THE_TOP if is_at_the_top else _LIMIT)

    def _add_first_new(self, points: Iterator[Point], limit: float) -> bool:
        known, refusals = [each.settings for each in self.tries + self._drawn], []
        for point in points:
            settings = self.space.settings(point)
            if settings in known:
                continue
            try:
                jobs = [self._job(settings, number, limit) for number in range(self._passes)]
            except SuiteError as refusal:  # as of options that exclude each other
                refusals.append(refusal)
            else:
                self._drawn.append(Try(point, settings, jobs))
                return True
        if not known:
            raise refusals[0]
        return False

    def _job(self, settings: Settings, number: int, limit: float) -> Job:
        options = self.maker.options
        limit = min(float(f"{limit:.2g}"), self.maker.suite.stop.bits or math.inf)
        stop = Stop(computation=options.computation)
        if limit < math.inf:
            stop = Stop(
                limit, downlink_weight=options.downlink_weight, computation=stop.computation
            )
        rivals = self.reference.models_beside(settings)[1:]
        job = self.maker.on_fold(self.contender, settings, "try", number, stop, rivals)
        if options.no_downlink and job.spec.method.needs_downlink:
            raise SuiteError(
                f"{self.contender.family} needs a downlink with these settings, and the search "
                "allows none. Change them, or leave the method out."
            )
        return job
