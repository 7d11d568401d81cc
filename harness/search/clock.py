"""Under `--minutes`: which tries fit into the time, and when trials must be cut short."""

import math
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from statistics import fmean

from harness.search.track import Track
from harness.training.job import Job, Report

_START_SECONDS = 0.1  # of a trial, which its own figures leave out
# Kept back for the running trials to stop, and for the tables.
_CLOSING_SHARE, _CLOSING_SECONDS = 0.02, 10.0
_LONGEST_TRY = 0.25  # of the time that is left
_LEAST_FOR_TRIES = 0.4  # of the time


class Clock:
    def __init__(
        self, minutes: float | None, began: float | None, now: Callable[[], float] = time.monotonic
    ) -> None:
        seconds = 60 * (minutes or math.inf)
        self.is_limited = seconds < math.inf
        self.reports: Mapping[str, Report] = {}
        self._now = now
        closing = min(_CLOSING_SHARE * seconds, _CLOSING_SECONDS)
        self._end = (now() if began is None else began) + seconds - closing
        self._kept_back, self._longest = 0.0, math.inf
        self._started: dict[str, float] = {}
        self._taken: dict[str, float] = {}  # seconds, by trial
        self._waves: list[tuple[float, float]] = []  # how long each took, and its trials together

    def left(self) -> float:
        return self._end - self._now()

    def beyond(self, share: float, kept_back: float = 0.0) -> float:
        """The seconds to keep back from work that may take this share of the time that is free."""
        return kept_back + (1 - share) * (self.left() - kept_back) if self.is_limited else 0.0

    def timed(self, jobs: Sequence[Job], keep_back: float = 0.0) -> Iterator[Sequence[Job]]:
        """Gives one wave, whose trials are late once only `keep_back` seconds are left."""
        self._kept_back, self._started, began = keep_back, {}, self._now()
        self._longest = _LONGEST_TRY * self.left()
        yield jobs
        taken = sum(self._taken.get(trial_id, 0) for trial_id in self._started)
        if taken:
            self._waves.append((self._now() - began, taken))

    def is_late(self, job: Job) -> bool:
        taken = self._now() - self._started.setdefault(job.trial_id, self._now())
        is_endless = job.spec.stage == "try" and taken > self._longest
        return self.left() <= self._kept_back or is_endless

    def note(self, report: Report) -> None:
        self._taken[report.trial_id] = self._now() - self._started.get(report.trial_id, self._now())

    def allot(self, room: Mapping[Track, int], kept_back: float, floor: float) -> dict[Track, int]:
        """How many tries each method gets next, of at most `room`, so that all get the same time.

        Tries end when only their methods' later trials still fit in, or `floor` seconds are left.
        """
        untried = [track for track in room if not track.ended() and len(track.tries) < 2]
        if untried:  # A first try may be cut short only for compiling its coder, so there are two.
            return dict.fromkeys(untried, 1) if self.left() > kept_back else {}
        times = {
            track: [sum(map(self._seconds, each.jobs)) for each in track.tries] for track in room
        }
        later = self._duration(sum(track.later_work * fmean(times[track]) for track in times))
        free = self.left() - min(kept_back + later, floor)
        counts = dict.fromkeys(room, 0)
        while times:
            track = min(times, key=lambda each: sum(times[each]))
            each = fmean(times[track])
            free -= self._duration(each)
            if counts[track] == room[track] or free < 0:
                break
            counts[track] += 1
            times[track].append(each)
        return {track: count for track, count in counts.items() if count}

    def floor(self, kept_back: float) -> float:
        """The seconds that are left when tries have had the least that they get."""
        return self.beyond(_LEAST_FOR_TRIES, kept_back)

    def _seconds(self, job: Job) -> float:
        """The trial's seconds. For one of an earlier command, the tables have the processor's."""
        if job.trial_id in self._taken or job.trial_id not in self.reports:
            return self._taken.get(job.trial_id) or _START_SECONDS
        columns = self.reports[job.trial_id].columns
        return _START_SECONDS + sum(columns.get(k) or 0 for k in ("node_seconds", "agent_seconds"))

    def _duration(self, seconds: float) -> float:
        """How long trials of that many seconds take, on all cores and with all overheads."""
        recent = self._waves[1:][-8:]  # The first wave waits for the workers to start.
        if not recent:
            return seconds
        return seconds * sum(wall for wall, _ in recent) / sum(taken for _, taken in recent)
