"""The course of a search, as waves of jobs: reference, tries, confirmation and final seeds."""

import dataclasses
import math
import time
from collections.abc import Callable, Generator, Iterator, Mapping, Sequence
from datetime import timedelta
from pathlib import Path
from statistics import fmean

import results
from compressors.spaces import SearchFacts
from harness.api import Context, Session, open_session
from harness.config.suite import Suite, section, within
from harness.display import Display, Leaderboard
from harness.errors import RunError, SuiteError
from harness.search.jobs import (
    CONFIRM_SEEDS,
    DEFAULT_TRIES,
    FINAL_SEEDS,
    Contender,
    JobMaker,
    SearchOptions,
    Settings,
    contenders,
    uncompressed,
    write_best,
)
from harness.search.reference import (
    STRETCH,
    Outcome,
    Reference,
    best_of,
    goal_for,
    in_words,
    settle_target,
    variants,
)
from harness.search.space import SearchSpace
from harness.search.track import Sampler, Track, Try, candidate_count, guided
from harness.training.job import Job
from harness.training.trial import Report
from results.presentation.text import bits


def search_suite(
    suite: Suite,
    folder: Path,
    context: Context,
    *,
    tries: int | None = None,
    minutes: float | None = None,
    began: float | None = None,
    sampler: Sampler = guided,
) -> results.Run:
    """Each method gets `tries` tries, or as many as fit in `minutes`, whichever ends first.

    The minutes count from `began`, on `time.monotonic`, or else from now.
    """
    if tries is not None and (not isinstance(tries, int) or tries < 1):
        raise SuiteError(f"tries is {tries}. Give a whole number from 1 up.")
    if minutes is not None and not 0 < minutes < math.inf:
        raise SuiteError(f"minutes is {minutes}. Give a number above 0.")
    if tries is None and minutes is None:
        tries = suite.sections.tries or DEFAULT_TRIES
    clock, display = Clock(minutes, began), context.display
    options, methods = section(SearchOptions, suite.sections.search, "search"), contenders(suite)
    if suite.stop.asha:
        display.note("stop.asha is left out, since a search has stopping rules of its own.")
        suite = dataclasses.replace(suite, stop=dataclasses.replace(suite.stop, asha=False))

    with open_session(suite, folder, *context) as session:
        session.metadata["search"] = dataclasses.asdict(options) | {"tries": tries}
        maker = JobMaker(suite, methods, session.preparer)
        search = Search(suite, options, methods, tries, clock, sampler, maker, session, display)
        session.display = display.of_search(search.leaderboard)
        run = session.run(search.waves(), clock.is_late)
        winners = [(t.contender, w.settings, job) for t, (w, job) in search.finals.items()]
        write_best(suite, maker, winners, folder)
    return run


Waves = Iterator[Sequence[Job]]

_SAFETY = 1.3  # on the time that is kept back for later stages
_REFERENCE_SHARE = 0.2  # of --minutes, beyond which only the suite's own step size is run


@dataclasses.dataclass
class Search:
    suite: Suite
    options: SearchOptions
    contenders: Sequence[Contender]
    tries: int | None  # of each method. None: as many as there is time for.
    clock: "Clock"
    sampler: Sampler
    maker: JobMaker
    session: Session
    display: Display
    stage: str = "Training on uncompressed data"
    tracks: list[Track] = dataclasses.field(default_factory=list)
    finals: dict[Track, tuple[Try, Job]] = dataclasses.field(default_factory=dict)

    def waves(self) -> Waves:
        yield from self._aim()
        self.stage = "Trying settings"
        yield from self._try()
        self.stage = "Confirming the best few on other seeds"
        yield from self._confirm()
        self.stage = "Scoring the winners on the test set"
        yield from self._report()

    def _run(self, jobs: Sequence[Job], keep_back: float = 0.0) -> Waves:
        count = self.tries or max([len(track.tries) for track in self.tracks], default=1)
        jobs = [
            dataclasses.replace(job, spec=dataclasses.replace(job.spec, tries=count))
            if job.spec.stage != "reference"
            else job
            for job in jobs
        ]
        return self.clock.timed(jobs, self.session.reports, keep_back)

    def _aim(self) -> Waves:
        references: dict[str, Reference] = {}
        for contender in self.contenders:
            if (place := repr(contender.workload)) not in references:
                references[place] = yield from self._reference(uncompressed(contender))
        target = settle_target(self.suite.target, list(references.values()), self.display)
        for contender in self.contenders:
            reference = references[repr(contender.workload)]
            goal = goal_for(target, reference, self.options)
            with within(contender.family):
                facts = _facts(reference.job, self.options.idealized)
                space = SearchSpace(contender, facts, reference, self.options.computation)
                space.start()  # for its errors
            reports, limit = self.session.reports, self.suite.stop.bits
            self.tracks.append(Track(contender, space, goal, self.maker, reports, limit))

    def _reference(self, raw: Contender) -> Generator[Sequence[Job], None, Reference]:
        reports, target = self.session.reports, self.suite.target

        def job(settings: Settings) -> Job:
            return self.maker.job(raw, settings, "reference", target=target)

        def ended() -> Reference:
            return Reference.of([(j, reports[j.trial_id]) for j in jobs if j.trial_id in reports])

        def has_time_for(count: int) -> bool:
            needed = count * effort(reports[jobs[0].trial_id])
            return needed <= _REFERENCE_SHARE * self.clock.seconds

        planned = [job(settings) for settings in variants(job({}).spec.train)]
        jobs = planned[:1] if self.clock.is_limited else planned
        yield from self._run(jobs)
        if jobs[0].trial_id not in reports:
            raise _too_short("train once on uncompressed data")
        if jobs != planned and has_time_for(len(planned)):
            yield from self._run(planned[1:])
            jobs = planned
        if target is not None and ended().misses(target) and has_time_for(STRETCH + len(jobs)):
            jobs.append(job(ended().longer()))
            yield from self._run(jobs[-1:])
        return ended()

    def _try(self) -> Waves:
        """A wave is drawn whole. Under a time limit it may run in parts, or not to its end."""
        done, drawn = 0, list[tuple[Try, ...]]()
        while (room := min((self.tries or math.inf) - done, self._tries_in_time(done))) >= 1:
            if not drawn:
                # The first guess goes alone, so that all other tries can have a bit limit.
                size = self.options.wave - done % self.options.wave if done else 1
                waves = [track.draw(self.sampler, size) for track in self.tracks]
                drawn = list(zip(*waves, strict=True))
            count = int(min(room, len(drawn)))
            rows, drawn = drawn[:count], drawn[count:]
            for track, *tries in zip(self.tracks, *rows, strict=True):
                track.tries += tries
            jobs = [each.job for row in rows for each in row]
            yield from self._run(jobs, self._time_to_finish() if done else 0.0)
            ended = [job.trial_id in self.session.reports for job in jobs]
            done += [*ended, False].index(False) // len(self.tracks)
            if not all(ended):
                break
        if not done:
            raise _too_short("try every method once")
        self._level(done)
        yield from self._run([each.job for track in self.tracks for each in track.tries])

    def _level(self, done: int) -> None:
        """Leaves every method the same number of tries."""
        self.tries = self.session.metadata["search"]["tries"] = done
        for track in self.tracks:
            for each in track.tries[done:]:
                if each.job.trial_id in self.session.reports:
                    self.session.withdraw(each.job.trial_id)
            del track.tries[done:]

    def _confirm(self) -> Waves:
        jobs = [job for s in CONFIRM_SEEDS for track in self.tracks for job in track.confirm(s)]
        yield from self._run(jobs, self._time_to_finish(confirming=False))

    def _report(self) -> Waves:
        winners = {track: winner for track in self.tracks if (winner := track.winner())}
        for track, winner in winners.items():
            outcomes, name = track.confirmed(winner), track.contender.family
            if len(outcomes) < len(CONFIRM_SEEDS):
                self.display.warn(f"{name}: time allowed {len(outcomes)} confirming seeds of 3.")
            if misses := sum(not outcome.reached for outcome in outcomes):
                self.display.warn(
                    f"{name}: its best setting missed the target on {misses} of {len(outcomes)} "
                    "confirming seeds. More tries may find one that is reliable."
                )
            self.finals[track] = winner, track.final(winner, FINAL_SEEDS[0])
        jobs = [track.final(winner, s) for s in FINAL_SEEDS for track, winner in winners.items()]
        yield from self._run(jobs)
        if cut := sum(job.trial_id not in self.session.reports for job in jobs):
            self.display.warn(
                f"time ran out with {cut} of the {len(jobs)} final trials to go, so the table "
                f"lacks them. Run the same command with --tries {self.tries} in place of --minutes."
            )

    def _time_of_tries(self, count: float) -> float:
        """For that many more of every method."""
        reports, recent = self.session.reports, 2 * self.options.wave
        efforts = [
            [effort(reports[t.job.trial_id]) for t in track.tries if track.has_ended(t.job)]
            for track in self.tracks
        ]
        return self.clock.duration(count * sum(fmean(e[-recent:]) for e in efforts if e))

    def _tries_in_time(self, done: int) -> float:
        if not self.clock.is_limited:
            return math.inf
        return (self.clock.left() - self._time_to_finish()) / self._time_of_tries(1) if done else 1

    def _time_to_finish(self, confirming: bool = True) -> float:
        """Before confirmation, it allows for the candidates that one more wave may bring."""
        work, reports = 0.0, self.session.reports
        for track in self.tracks:
            count = candidate_count(len(track.tries) + self.options.wave)
            likely = track.ranked()[:count] if confirming else track.candidates()
            if trials := [(each.job, reports[each.job.trial_id]) for each in likely]:
                work += len(FINAL_SEEDS) * fmean(whole_effort(*trial) for trial in trials)
                confirmations = confirming * len(CONFIRM_SEEDS) * count
                work += confirmations * fmean(effort(report) for _, report in trials)
        return _SAFETY * self.clock.duration(work)

    def leaderboard(self) -> Leaderboard:
        outcomes = {t: [t.outcome(each.job) for each in t.ranked()] for t in self.tracks}
        headline = f"{self.stage}: {sum(map(len, outcomes.values()))} tries done"
        if self.clock.is_limited:
            headline += f", {timedelta(seconds=round(max(self.clock.left(), 0)))} left"
        bests = {t.contender.family: _best(o, t.goal.metric) for t, o in outcomes.items() if o}
        return Leaderboard(headline, bests)


def _best(outcomes: Sequence[Outcome], metric: str) -> str:
    if costs := [outcome.bits for outcome in outcomes if outcome.bits is not None]:
        return bits(min(costs))
    scores = [outcome.score for outcome in outcomes if outcome.score is not None]
    return f"misses, at {in_words(best_of(scores, metric), metric)}" if scores else "has no score"


def _too_short(what: str) -> RunError:
    return RunError(f"--minutes was too short to {what}. Give more: what was finished is kept.")


def _facts(job: Job, idealized: bool) -> SearchFacts:
    return SearchFacts(
        model_dim=job.facts.model_dim,
        data_dim=job.facts.data_dim,
        samples=int(job.shard_sizes.sum()),
        nodes=job.nodes,
        classes=job.description.classes,
        is_image=job.description.is_image,
        idealized=idealized,
    )


_START_SECONDS = 0.1  # of a trial, which its own figures leave out
# Kept back for the running trials to stop, and for the tables.
_CLOSING_SHARE, _CLOSING_SECONDS = 0.1, 15.0


def effort(report: Report) -> float:
    """The processor seconds that a trial took. The tables keep them, so a resumed run knows too."""
    seconds = (report.columns.get(name) or 0.0 for name in ("node_seconds", "agent_seconds"))
    return _START_SECONDS + sum(seconds)


def whole_effort(job: Job, report: Report) -> float:
    """As `effort`, had it run to its last round."""
    return effort(report) * job.calendar.rounds / (report.columns.get("round") or math.inf)


class Clock:
    def __init__(
        self, minutes: float | None, began: float | None, now: Callable[[], float] = time.monotonic
    ) -> None:
        self.seconds = 60 * minutes if minutes else math.inf
        self._now = now
        closing = min(_CLOSING_SHARE * self.seconds, _CLOSING_SECONDS)
        self._end = (now() if began is None else began) + self.seconds - closing
        self._kept_back = 0.0
        self._started: set[str] = set()
        self._waves: list[tuple[float, float]] = []  # the seconds and the effort of each

    @property
    def is_limited(self) -> bool:
        return self.seconds < math.inf

    def left(self) -> float:
        return self._end - self._now()

    def duration(self, work: float) -> float:
        """How long that much effort takes here, with all the cores and all that it leaves out."""
        recent = self._waves[1:][-3:]  # The first wave waits for the workers to start.
        return work * sum(s for s, _ in recent) / sum(e for _, e in recent) if recent else work

    def is_late(self, job: Job) -> bool:
        self._started.add(job.trial_id)
        return self.left() <= self._kept_back

    def timed(
        self, jobs: Sequence[Job], reports: Mapping[str, Report], keep_back: float = 0.0
    ) -> Iterator[Sequence[Job]]:
        """Gives one wave, whose trials are late once only `keep_back` seconds are left."""
        self._kept_back, self._started, began = keep_back, set(), self._now()
        yield jobs
        if work := sum(effort(reports[i]) for i in self._started if i in reports):
            self._waves.append((self._now() - began, work))
