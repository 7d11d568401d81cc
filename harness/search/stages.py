"""The course of a search, as waves of jobs: reference, tries, their race, and the plans' tests."""

import dataclasses
import functools
import math
from collections.abc import Sequence
from datetime import timedelta
from itertools import chain, zip_longest
from pathlib import Path
from statistics import fmean
from typing import TypeVar

import results
from harness.api import Context, Session, open_session
from harness.config.suite import Suite, within
from harness.display import Leaderboard
from harness.errors import SuiteError, too_short
from harness.search.best import write_best
from harness.search.clock import Clock
from harness.search.jobs import Contender, JobMaker, contenders
from harness.search.options import Pricing, SearchOptions, search_options
from harness.search.reference import Reference, Waves, in_words, merit
from harness.search.space import SearchSpace, pipelines_for
from harness.search.track import FINALISTS, Track
from harness.storage import migrate
from harness.storage.run_folder import locked, writing
from harness.training.job import Job
from results.goal import Row
from results.presentation.text import bits, plural

T = TypeVar("T")

DEFAULT_TRIES = 24
#: The race: so many of a method's tries go on to so many passes, or to all.
_RACE = ((10, 2), (FINALISTS, 3), (FINALISTS, math.inf))
# Shares of the time that is left, under --minutes.
_FOR_THE_REFERENCE, _FOR_THE_RACE = 0.25, 0.5


def search_suite(
    suite: Suite,
    folder: Path,
    context: Context,
    *,
    tries: int | None = None,
    minutes: float | None = None,
    began: float | None = None,
) -> results.Run:
    """Each method gets `tries` tries, or its share of `minutes`, whichever ends first.

    The minutes count from `began`, on `time.monotonic`, or else from now.
    """
    if tries is not None and (not isinstance(tries, int) or tries < 1):
        raise SuiteError(f"tries is {tries}. Give a whole number from 1 up.")
    if minutes is not None and not 0 < minutes < math.inf:
        raise SuiteError(f"minutes is {minutes}. Give a number above 0.")
    if tries is None and minutes is None:
        tries = suite.sections.tries or DEFAULT_TRIES
    clock, display = Clock(minutes, began), context.display
    options = search_options(suite, display)
    if suite.stop.asha:
        display.note("stop.asha is left out, since a search races its tries itself.")
        suite = dataclasses.replace(suite, stop=dataclasses.replace(suite.stop, asha=False))

    with open_session(suite, folder, context) as session:
        search = Search(suite, options, tries, clock, session)
        session.display = display.of_search(search.leaderboard)
        with locked(folder), writing(folder):
            aside = migrate.set_earlier_search_aside(folder)
        if aside:
            display.note(f"The search of an earlier release is now in {aside}, with its figures.")
        try:
            run = session.run(search.waves(), clock.is_late, clock.note)
        except KeyboardInterrupt:
            bests = (f"{name}: {best}" for name, best in search.leaderboard().bests.items())
            display.note("\n  ".join(["The best so far, on validation data only:", *bests]))
            raise
        write_best(search.maker, search.tracks, run, folder, display)
    return run


class Search:
    def __init__(
        self,
        suite: Suite,
        options: SearchOptions,
        tries: int | None,
        clock: Clock,
        session: Session,
    ) -> None:
        """`tries` are those of each method. None is as many as there is time for."""
        self._tries, self._clock, self._session = tries, clock, session
        self._pricing = Pricing(options, suite.link)
        self._contenders = contenders(suite, self._pricing.packet_settings())
        self.maker = JobMaker(suite, options, self._contenders, session.preparer)
        self.tracks: list[Track] = []
        self._numbered = 0  # plans
        self._references: dict[str, Reference] = {}
        self._stage = "Learning from uncompressed data"
        self._messages = functools.lru_cache(maxsize=1)(session.messages)
        self._about = dataclasses.asdict(options) | {"tries": tries, "finished": False}
        session.metadata["search"] = self._about
        self._about["folds"] = self.maker.folds

    def waves(self) -> Waves:
        self._clock.reports = self._session.reports
        quick = [each for each in self._contenders if each.is_quick]
        slow = [each for each in self._contenders if not each.is_quick]
        yield from self._search(quick, self._clock.beyond(len(quick) / len(self._contenders)))
        if slow and any(track.plans for track in self.tracks):
            yield from self._what_costs_nothing()
            headline = "First, the methods that send one message a node and train nothing there:"
            self._session.display.results(headline, self._session.so_far())
        yield from self._search(slow, 0.0)
        if not self.tracks:
            raise SuiteError("no method is left to search. Add one that suits, such as subsample.")
        if not any(track.ended() for track in self.tracks):
            raise too_short("try any method once")
        yield from self._what_costs_nothing()
        self._about |= {"tries": max(len(t.ended()) for t in self.tracks), "finished": True}

    def _search(self, methods: Sequence[Contender], kept_back: float) -> Waves:
        """The waves that find those methods' curves. No method's trials depend on another's."""
        first, clock = len(self.tracks), self._clock
        for_tries = clock.beyond(_FOR_THE_REFERENCE, kept_back)
        for contender in methods:
            yield from self._enter(contender, for_tries)
        tracks = self.tracks[first:]

        self._stage = "Trying settings"
        floor = clock.floor(kept_back)
        while counts := self._next_tries(tracks, kept_back, floor):
            jobs = _in_turns([track.take(count) for track, count in counts.items()])
            yield from clock.timed(jobs, kept_back)

        self._stage = "Racing the best tries over the folds"
        racing, for_tests = tracks, clock.beyond(_FOR_THE_RACE, kept_back)
        for runners, most in _RACE:
            passes = int(min(most, self.maker.passes))
            yield from clock.timed(_in_turns([t.race(runners, passes) for t in racing]), for_tests)
            racing = [track for track in racing if track.advance(passes)]

        self._stage = "Scoring the plans on the test set"
        for track in tracks:
            track.choose(self._numbered + 1)
            self._numbered += len(track.plans)
        plans = _in_turns([track.plans for track in tracks])
        yield from clock.timed([job for plan in plans for job in plan.jobs], kept_back)
        for track in tracks:
            yield from self._close(track, track in racing)

    def _enter(self, contender: Contender, keep_back: float) -> Waves:
        """The reference's waves that this method needs. It then has a track, if it suits."""
        maker, display, place = self.maker, self._session.display, repr(contender.workload)
        self._stage = "Learning from uncompressed data"
        if place not in self._references:
            self._references[place] = Reference(contender, maker)
        reference = self._references[place]
        for jobs in reference.waves(self._session, needs_network=not contender.is_quick):
            is_needed = not reference.has_results
            yield from self._clock.timed(jobs, 0.0 if is_needed else keep_back)
        try:
            with within(contender.family):
                pipelines = pipelines_for(contender, reference, maker)
                if not pipelines:
                    lack = (
                        "suit this data and model" + " with no downlink" * maker.options.no_downlink
                    )
                    display.note(f"{contender.family} is left out, since it does not {lack}.")
                    return
                space = SearchSpace(contender, pipelines, reference, maker)
                track = Track(contender, space, reference, maker, self._session.reports, self._cost)
                track.waiting()  # for its errors
        except SuiteError as refusal:
            # These take part unasked, so one that cannot must not stop the rest.
            if contender.fixed or not contender.type.method.one_message:
                raise
            display.warn(f"{contender.family} is left out. {refusal}")
        else:
            self.tracks.append(track)

    def _next_tries(
        self, tracks: Sequence[Track], kept_back: float, floor: float
    ) -> dict[Track, int]:
        most = self._tries or math.inf
        room = {
            track: int(min(track.waiting(), most - len(track.tries)))
            for track in tracks
            if len(track.tries) < most and track.waiting()
        }
        return self._clock.allot(room, kept_back, floor) if self._clock.is_limited else room

    def _cost(self, job: Job, row: Row) -> float:
        figures = {**self._session.reports[job.trial_id].columns, **row}
        return self._pricing.cost(figures, functools.partial(self._messages, job.trial_id))

    def _close(self, track: Track, has_raced: bool) -> Waves:
        """Takes out the plans that time cut short or that broke the budget, and says what lacks."""
        name, warn, reports = track.contender.family, self._session.display.warn, track.reports
        for plan in list(track.plans):
            if not all(map(track.has_ended, plan.jobs)):
                warn(
                    f"{name}: time ran out before all plans were tested. The same command goes on."
                )
            elif not self.maker.options.budget or all(
                self._cost(job, row) < math.inf
                for job in plan.jobs
                for row in reports[job.trial_id].curves
            ):
                continue
            track.plans.remove(plan)
            self._session.withdraw([job.trial_id for job in plan.jobs])
        if not track.ended():
            warn(f"{name}: time allowed no try, so the table lacks it. Give more --minutes.")
        elif track.plans and not has_raced:
            warn(f"{name}: its plans were chosen on fewer folds, as its tries did not end on all.")
        every = chain(*(each.jobs for each in track.tries), *(each.jobs for each in track.plans))
        # Nothing runs here. Their rows learn the number of tries.
        yield [
            dataclasses.replace(job, spec=dataclasses.replace(job.spec, tries=len(track.ended())))
            for job in every
            if track.has_ended(job)
        ]

    def _what_costs_nothing(self) -> Waves:
        for reference in self._references.values():
            settings = reference.quickest.settings
            yield from self._clock.timed(self.maker.unsent(reference.raw, settings))

    def leaderboard(self) -> Leaderboard:
        bests = {}
        for track in self.tracks:
            best, metric = track.leader(), track.reference.metric
            if best:
                score = in_words(merit(fmean(best.merits), metric), metric)
                bests[track.contender.family] = f"{score} on {bits(best.bits)}"
        ended = plural(sum(report.ended for report in self._session.reports.values()), "trial")
        headline = f"{self._stage}, with {ended} done"
        if self._clock.is_limited:
            headline += f", {timedelta(seconds=round(max(self._clock.left(), 0)))} left"
        return Leaderboard(headline, bests)


def _in_turns(items: Sequence[Sequence[T]]) -> list[T]:
    """Each method's first, then each one's second, so that a cut falls on all alike."""
    return [item for turn in zip_longest(*items) for item in turn if item]
