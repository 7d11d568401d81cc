"""The course of a search, as waves of jobs: reference, tries, confirmation and final seeds."""

import dataclasses
import math
from collections.abc import Callable, Sequence
from datetime import timedelta
from itertools import chain, zip_longest
from pathlib import Path
from statistics import fmean
from typing import NamedTuple

import results
from harness.api import Context, Session, open_session
from harness.config.suite import Suite, section, within
from harness.display import Display, Leaderboard
from harness.errors import SuiteError, too_short
from harness.search.clock import Clock
from harness.search.jobs import (
    CONFIRM_SEEDS,
    DEFAULT_TRIES,
    Contender,
    JobMaker,
    SearchOptions,
    Settings,
    contenders,
)
from harness.search.reference import Reference, Waves, goal_for, in_words, is_fitted, settle_target
from harness.search.sampler import Sampler, guided
from harness.search.space import SearchSpace, pipelines_for
from harness.search.track import Track
from harness.training.job import Job
from harness.training.trial import Report
from results.goal import Goal, Row, best_of, shortfall, weighted_bits
from results.link_cost import DAY, LONGEST_DAYS, link_cost
from results.presentation.text import bits, joules, plural, seconds

_REFERENCE_SHARE = 0.3  # of --minutes, beyond which only its first trial is run
_TRIES_TO_LEAD = 8  # of each quick method, before one of them goes ahead
_IN_WORDS: dict[str, Callable[[float], str]] = {
    "bits": bits,
    "airtime": lambda time: f"{seconds(time, 2)} on the air",
    "days": lambda days: seconds(days * DAY, 2),
    "energy": lambda energy: f"{joules(energy)} a node",
}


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
    options, methods = _options(suite, display), contenders(suite)
    if suite.stop.asha:
        display.note("stop.asha is left out, since a search has stopping rules of its own.")
        suite = dataclasses.replace(suite, stop=dataclasses.replace(suite.stop, asha=False))

    with open_session(suite, folder, *context) as session:
        session.metadata["search"] = dataclasses.asdict(options) | {"tries": tries}
        maker = JobMaker(suite, methods, session.preparer)
        search = Search(suite, options, methods, tries, clock, sampler, maker, session, display)
        session.display = display.of_search(search.leaderboard)
        try:
            run = session.run(search.waves(), clock.is_late, clock.note)
        except KeyboardInterrupt:
            search.announce("The best so far:")
            if search.winners():
                maker.write_best(search.winners(), folder)
            raise
        maker.write_best(search.winners(), folder)
    return run


def _options(suite: Suite, display: Display) -> SearchOptions:
    options = section(SearchOptions, suite.sections.search, "search")
    cost = options.cost or ("days" if suite.link else "bits")
    if cost != "bits" and not suite.link:
        raise SuiteError(
            f"search.cost is {cost}, which needs a link. Give --link, as in --link nb-iot."
        )
    if cost != "bits" and options.downlink_weight:
        display.note(f"search.downlink_weight is left out, since the cost is {cost}, and not bits.")
        options = dataclasses.replace(options, downlink_weight=0.0)
    return dataclasses.replace(options, cost=cost)


class _Standing(NamedTuple):
    """A method's best so far. They sort from the best down."""

    doubt: float  # the share of fresh seeds that missed, or 1 if most did or none has run
    cost: float
    words: str


@dataclasses.dataclass
class Search:
    suite: Suite
    options: SearchOptions
    contenders: Sequence[Contender]
    tries: int | None  # of each method. None: as many as there is time for.
    clock: Clock
    sampler: Sampler
    maker: JobMaker
    session: Session
    display: Display
    stage: str = "Learning from uncompressed data"
    tracks: list[Track] = dataclasses.field(default_factory=list)

    def waves(self) -> Waves:
        self.clock.reports = self.session.reports
        yield from self._aim()
        quick = [track for track in self.tracks if track.contender.type.method.one_message]
        if 0 < len(quick) < len(self.tracks):
            yield from self._answer_early(quick)
        before = None
        # What was kept back and not needed goes to more tries.
        while before != (before := sum(len(track.tries) for track in self.tracks)):
            yield from self._settle(self.tracks, self.tries or math.inf)
        yield from self._close()

    def _answer_early(self, quick: Sequence[Track]) -> Waves:
        """The most promising method ends first. No method's tries depend on that order."""
        most = self.tries or DEFAULT_TRIES
        keep_back = self.clock.beyond(len(quick) / len(self.tracks))
        yield from self._explore(quick, min(most, _TRIES_TO_LEAD), keep_back)
        hopeful = sorted(
            (track for track in quick if track.candidates()),
            key=lambda track: track.outcome(track.candidates()[0].job).penalty,
        )
        for track in hopeful:
            for_others = max(keep_back, self.clock.beyond(1 / len(self.tracks)))
            yield from self._settle([track], most, for_others)
            if (best := self._best(track)) and not best.doubt:
                break
        else:
            yield from self._settle(quick, most, keep_back)
        if any((best := self._best(track)) and best.cost < math.inf for track in quick):
            self.announce("A first answer, from the methods that send one message a node:")
        else:
            self.display.note("One message a node has given no answer so far. The search goes on.")
        yield from self._settle(quick, most, keep_back)

    def _aim(self) -> Waves:
        keep_back = self.clock.beyond(_REFERENCE_SHARE)

        def run(jobs: Sequence[Job], needed: bool) -> Waves:
            return self.clock.timed(jobs, 0.0 if needed else keep_back)

        options, maker, reports = self.options, self.maker, self.session.reports
        references: dict[str, Reference] = {}
        for contender in self.contenders:
            if (place := repr(contender.workload)) not in references:
                reference = Reference(contender, options, maker, reports, run, self.suite.target)
                references[place] = reference
                yield from reference.find_reach()
        target = settle_target(self.suite.target, list(references.values()), self.display)
        methods = [contender.type.method for contender in self.contenders]
        needs_network = any(each.nodes_train or not each.one_message for each in methods)
        for reference in references.values():
            goal = goal_for(target, reference.top, options.computation)
            yield from reference.find_starts(goal, needs_network)

        for contender in self.contenders:
            reference = references[repr(contender.workload)]
            goal = goal_for(target, reference.top, options.computation)
            try:
                with within(contender.family):
                    self._enter(contender, reference, goal)
            except SuiteError as refusal:
                # These take part unasked, so one that cannot must not stop the rest.
                if contender.fixed or not contender.type.method.one_message:
                    raise
                self.display.warn(f"{contender.family} is left out. {refusal}")
        if not self.tracks:
            raise SuiteError("no method is left to search. Add one that suits, such as subsample.")

    def _enter(self, contender: Contender, reference: Reference, goal: Goal) -> None:
        options, maker, reports = self.options, self.maker, self.session.reports
        if not (pipelines := pipelines_for(contender, reference, goal, options, maker)):
            lack = "suit this data and model" + " with no downlink" * options.no_downlink
            self.display.note(f"{contender.family} is left out, since it does not {lack}.")
            return
        space, limit = SearchSpace(contender, pipelines, reference, options), self.suite.stop.bits
        track = Track(
            contender, space, goal, options, maker, reports, self._cost, limit, self.sampler
        )
        # A model that suits the samples may not suit their summaries, as a kernel fitted to
        # centres that lie far from every sample.
        if reference.networks and all(is_fitted(reference.job(each)) for each in pipelines):
            networks = pipelines_for(contender, reference, goal, options, maker, networks_only=True)
            track.reserve = (
                SearchSpace(contender, networks, reference, options) if networks else None
            )
        track.waiting()  # for its errors
        self.tracks.append(track)

    def _cost(self, report: Report, row: Row) -> float:
        link, cost = self.suite.link, self.options.cost
        if link is None or cost in ("bits", None):
            return weighted_bits(row, self.options.downlink_weight)
        spent = link_cost(link, self.session.messages(report.trial_id), {**report.columns, **row})
        # What is merely too slow keeps its figure, so that the search can make it quicker.
        return spent.of(cost) if spent.feasible or spent.days > LONGEST_DAYS else math.inf

    def _explore(self, tracks: Sequence[Track], most: float, keep_back: float) -> Waves:
        """Brings these methods to `most` tries, and leaves the time to confirm their best."""
        clock = self.clock
        self.stage = "Trying settings"
        while True:
            room = {
                t: int(min(t.waiting(), most - len(t.tries))) for t in tracks if len(t.tries) < most
            }
            counts = {track: count for track, count in room.items() if count}
            is_first = any(not track.ranked() and len(track.tries) < 2 for track in counts)
            later = keep_back + clock.to_finish(tracks) if clock.is_limited else 0.0
            if clock.is_limited:
                counts = clock.allot(list(counts), counts, clock.left() - later)
            if not counts:
                break
            jobs = _in_turns([track.take(count) for track, count in counts.items()])
            yield from clock.timed(jobs, keep_back if is_first else later)

    def _settle(self, tracks: Sequence[Track], most: float, keep_back: float = 0.0) -> Waves:
        """Brings these methods to `most` tries, confirms their best, and reports their winners."""
        clock = self.clock
        yield from self._explore(tracks, most, keep_back)

        self.stage = "Confirming the best few on other seeds"
        later = keep_back + clock.to_finish(tracks, confirming=False) if clock.is_limited else 0.0
        jobs = sorted(
            chain(*(track.confirmations() for track in tracks)), key=lambda j: j.spec.seed
        )
        yield from clock.timed(jobs, later)

        self.stage = "Scoring the winners on the test set"
        winners = {track: winner for track in tracks if (winner := track.winner())}
        yield from clock.timed(_in_turns([t.finals(winner) for t, winner in winners.items()]))
        for track, winner in winners.items():
            loser = track.reported
            if loser and not all(map(track.has_ended, winner.finals)):
                winner, loser = loser, winner
            track.reported = winner
            if loser and loser is not winner:
                self.session.withdraw([job.trial_id for job in loser.finals])

    def _close(self) -> Waves:
        if not any(track.ranked() for track in self.tracks):
            raise too_short("try any method once")
        self.session.metadata["search"]["tries"] = max(len(t.ranked()) for t in self.tracks)
        for track in self.tracks:
            self._warn_of(track)
            every = [job for t in track.tries for job in (t.job, *t.confirmations, *t.finals)]
            specs = ((j, dataclasses.replace(j.spec, tries=len(track.ranked()))) for j in every)
            # Nothing runs here. Their rows learn the number of tries.
            yield [dataclasses.replace(j, spec=spec) for j, spec in specs if track.has_ended(j)]

    def _warn_of(self, track: Track) -> None:
        name, warn = track.contender.family, self.display.warn
        if not track.ranked():
            warn(f"{name}: time allowed no try, so the table lacks it. Give more --minutes.")
        if not (winner := track.reported):
            return
        outcomes = track.confirmed(winner)
        if len(outcomes) < len(CONFIRM_SEEDS):
            warn(f"{name}: time allowed {len(outcomes)} of {len(CONFIRM_SEEDS)} confirming seeds.")
        if misses := sum(not outcome.reached for outcome in outcomes):
            warn(
                f"{name}: its best setting missed the target on {misses} of "
                f"{plural(len(outcomes), 'confirming seed')}. More tries may find a reliable one."
            )
        if cut := sum(not track.has_ended(job) for job in winner.finals):
            warn(
                f"{name}: time ran out with {plural(cut, 'final seed')} to go. The same command "
                "goes on."
            )

    def winners(self) -> list[tuple[Contender, Settings, Job]]:
        reported = [(track.contender, track.reported) for track in self.tracks]
        return [(contender, won.settings, won.finals[0]) for contender, won in reported if won]

    def announce(self, headline: str) -> None:
        """Each method's best, cheapest first, and what that figure rests on."""
        lines = sorted(filter(None, map(self._best, self.tracks)))
        if lines:
            self.display.note("\n  ".join([headline, *(line.words for line in lines)]))

    def _best(self, track: Track) -> _Standing | None:
        if not (winner := track.reported or track.winner()):
            return None
        goal, name, tries = track.goal, track.contender.family, len(track.ranked())
        finals = [track.reports[job.trial_id] for job in winner.finals if track.has_ended(job)]
        if finals:
            done = [(r, r.curves[-1]) for r in finals if r.columns["status"] == "done"]
            gaps = [
                shortfall(row[f"test_{goal.metric}"], goal.target, goal.metric) for _, row in done
            ]
            costs = [self._cost(*end) for end, gap in zip(done, gaps, strict=True) if gap <= 0]
            basis = f"on the test set with {len(costs)} of {plural(len(finals), 'fresh seed')}"
            doubt = 1 - len(costs) / len(finals) if 2 * len(costs) > len(finals) else 1.0
        else:
            outcomes = track.confirmed(winner) or [track.outcome(winner.job)]
            costs, doubt = [each.cost for each in outcomes if each.cost is not None], 1.0
            seeds = f"{len(costs)} of {plural(len(outcomes), 'confirming seed')}"
            basis = "on validation data only, " + (
                f"with {seeds}" if track.confirmed(winner) else "and not confirmed"
            )
        cost = fmean(costs) if costs else math.inf
        figure = f"{self._in_words(cost)} {basis}" if costs else "misses the target on other seeds"
        return _Standing(doubt, cost, f"{name}: {figure} (tries so far: {tries})")

    def _in_words(self, cost: float) -> str:
        return _IN_WORDS[self.options.cost or "bits"](cost) if cost < math.inf else "not feasible"

    def leaderboard(self) -> Leaderboard:
        bests, done = {}, 0
        for track in self.tracks:
            outcomes, metric = [track.outcome(t.job) for t in track.ranked()], track.goal.metric
            done += len(outcomes)
            if costs := [each.cost for each in outcomes if each.cost is not None]:
                bests[track.contender.family] = self._in_words(min(costs))
            elif scores := [each.best for each in outcomes if each.best is not None]:
                best = in_words(best_of(scores, metric), metric)
                bests[track.contender.family] = f"misses, at {best}"
        most = f" of at most {self.tries * len(self.tracks)}" if self.tries else ""
        ended = plural(sum(report.ended for report in self.session.reports.values()), "trial")
        headline = f"{self.stage}, with {f'{done}{most} tries' if self.tracks else ended} done"
        if self.clock.is_limited:
            headline += f", {timedelta(seconds=round(max(self.clock.left(), 0)))} left"
        return Leaderboard(headline, bests)


def _in_turns(jobs: Sequence[Sequence[Job]]) -> list[Job]:
    """Each method's first, then each one's second, so that a cut falls on all alike."""
    return [job for turn in zip_longest(*jobs) for job in turn if job]
