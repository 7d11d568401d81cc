"""How long trials take, which tries fit into the time, and when trials must be cut short."""

import math
import time
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from statistics import fmean, median_low

from harness.search.jobs import CONFIRM_SEEDS, FINAL_SEEDS
from harness.search.track import Track
from harness.training.job import Job
from harness.training.trial import Report

_START_SECONDS = 0.1  # of a trial, which its own figures leave out
# Kept back for the running trials to stop, and for the tables.
_CLOSING_SHARE, _CLOSING_SECONDS = 0.05, 10.0
_SAFETY = 1.4  # on the time that is kept back for later stages
_IDLE_SHARE = 0.1  # the most that is kept back for a try that may turn out best
_LATER_TRIALS = len(CONFIRM_SEEDS) + len(FINAL_SEEDS)
#: A try that takes this share of the time left could never be reported on all final seeds.
_LONGEST_TRY = 1 / (1 + len(FINAL_SEEDS))


class Clock:
    def __init__(
        self, minutes: float | None, began: float | None, now: Callable[[], float] = time.monotonic
    ) -> None:
        self.seconds = 60 * minutes if minutes else math.inf
        self.is_limited = self.seconds < math.inf
        self.reports: Mapping[str, Report] = {}
        self._now = now
        closing = min(_CLOSING_SHARE * self.seconds, _CLOSING_SECONDS)
        self._end = (now() if began is None else began) + self.seconds - closing
        self._kept_back, self._longest, self._wave_ended = 0.0, math.inf, now()
        self._started: dict[str, float] = {}
        self._taken: dict[str, float] = {}  # seconds, by trial
        self._waves: list[tuple[float, float]] = []  # how long each took, and its trials together

    def left(self) -> float:
        return self._end - self._now()

    def beyond(self, share: float) -> float:
        """The seconds to keep back from work that may take this share of the time left."""
        return (1 - share) * self.left() if self.is_limited else 0.0

    def timed(self, jobs: Sequence[Job], keep_back: float = 0.0) -> Iterator[Sequence[Job]]:
        """Gives one wave, whose trials are late once only `keep_back` seconds are left."""
        self._kept_back, self._started = keep_back, {}
        self._longest = _LONGEST_TRY * self.left()
        yield jobs
        if taken := sum(self._taken.get(trial_id, 0) for trial_id in self._started):
            self._waves.append((self._now() - self._wave_ended, taken))
        self._wave_ended = self._now()

    def is_late(self, job: Job) -> bool:
        taken = self._now() - self._started.setdefault(job.trial_id, self._now())
        is_endless = job.spec.stage == "try" and taken > self._longest
        return self.left() <= self._kept_back or is_endless

    def note(self, report: Report) -> None:
        self._taken[report.trial_id] = self._now() - self._started.get(report.trial_id, self._now())

    def taken(self, job: Job) -> float:
        """The trial's seconds. Of one from an earlier command, the tables have the processor's."""
        if job.trial_id in self._taken or job.trial_id not in self.reports:
            return self._taken.get(job.trial_id) or _START_SECONDS
        columns = self.reports[job.trial_id].columns
        return _START_SECONDS + sum(columns.get(k) or 0 for k in ("node_seconds", "agent_seconds"))

    def duration(self, seconds: float) -> float:
        """How long trials of that many seconds take, on all cores and with all overheads."""
        recent = self._waves[1:][-8:]  # The first wave waits for the workers to start.
        return (
            seconds * sum(s for s, _ in recent) / sum(t for _, t in recent) if recent else seconds
        )

    def to_finish(self, tracks: Iterable[Track], confirming: bool = True) -> float:
        """The time to keep back for confirming the present candidates, and for final seeds."""
        seconds = 0.0
        for track in tracks:
            pending = [each for each in track.candidates() if not each.confirmations]
            lengths = [self.taken(each.job) for each in pending]
            seconds += confirming * len(CONFIRM_SEEDS) * sum(lengths)
            if lengths or (track.candidates() and track.winner() is not track.reported):
                seconds += len(FINAL_SEEDS) * fmean(self.taken(t.job) for t in track.candidates())
        return _SAFETY * self.duration(seconds)

    def allot(
        self, tracks: Sequence[Track], room: Mapping[Track, int], seconds: float
    ) -> dict[Track, int]:
        """How many tries each method gets next, of at most `room`, in that many seconds.

        The next try goes to the method that has had the least time.
        """
        # A first try may be cut short only for compiling its coder, so there is a second.
        if untried := [track for track in tracks if not track.ranked() and len(track.tries) < 2]:
            return dict.fromkeys(untried, 1) if self.left() > 0 else {}
        spent = {track: sum(self.taken(each.job) for each in track.tries) for track in tracks}
        counts = dict.fromkeys(tracks, 0)
        while spent:
            track = min(spent, key=spent.__getitem__)
            if counts[track] == room[track]:
                break
            each = median_low(self.taken(each.job) for each in track.tries[-8:])
            # There should be time to confirm it and report it, in case it is the best.
            later = min(_LATER_TRIALS * self.duration(each), _IDLE_SHARE * self.seconds)
            if self.duration(each) + later > seconds:
                del spent[track]
                continue
            counts[track] += 1
            spent[track] += each
            seconds -= self.duration(each)
        return {track: count for track, count in counts.items() if count}
