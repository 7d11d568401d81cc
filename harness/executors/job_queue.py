"""The jobs that wait for an actor or have one, wave after wave."""

from collections import Counter, deque
from collections.abc import Callable, Sequence

from harness.executors.base import CutShort, Record, Waves
from harness.planning.placement import Placement
from harness.training.job import Job
from harness.training.trial import Report

_DEATHS_IN_A_ROW = 6


class JobQueue:
    placement: Placement  # of the current wave

    def __init__(
        self,
        waves: Waves,
        place: Callable[[Sequence[Job]], Placement],
        record: Record,
        cut_short: CutShort,
    ) -> None:
        self._waves, self._place, self._record, self._cut_short = waves, place, record, cut_short
        self.waiting: deque[Job] = deque()
        self.is_over = False
        self._running: dict[str, Report] = {}  # the latest of each
        self._furthest: Counter[str] = Counter()
        self._deaths: Counter[str] = Counter()

    def refill(self) -> None:
        """Afterwards a job waits or runs, or else all is over."""
        while not self.is_over:
            while self.waiting and self._cut_short(self.waiting[0]):
                self.waiting.popleft()
            if self.waiting or self._running:
                return
            if (wave := next(self._waves, None)) is None:
                self.is_over = True
            elif wave:
                self.placement = self._place(wave)
                self.waiting.extend(wave)

    def take(self) -> Job | None:
        while self.waiting:
            if not self._cut_short(job := self.waiting.popleft()):
                self._running[job.trial_id] = Report(job.trial_id, {})
                return job
        return None

    def goes_on(self, job: Job, report: Report) -> bool:
        """Records the report, and says whether the job keeps its actor."""
        self._running[job.trial_id] = report
        if (round_ := report.columns.get("round") or 0) > self._furthest[job.trial_id]:
            self._furthest[job.trial_id], self._deaths[job.trial_id] = round_, 0
        self._record(report)
        if report.ended or self._cut_short(job):
            del self._running[job.trial_id]
        return job.trial_id in self._running

    def lost(self, job: Job, cause: str) -> None:
        """Its agent has died. It goes on from its checkpoint, ahead of the jobs that wait."""
        report = self._running.pop(job.trial_id)
        self._deaths[job.trial_id] += 1
        if self._deaths[job.trial_id] < _DEATHS_IN_A_ROW:
            self.waiting.appendleft(job)
            return
        error = (
            f"the agent's process died {_DEATHS_IN_A_ROW} times with no progress. "
            f"It may be out of memory. {cause}"
        )
        report.columns |= {"status": "failed", "error": error}
        self._record(report)
