"""The jobs that wait for an agent or have one, wave after wave."""

from collections import Counter, deque
from collections.abc import Iterator

from harness.executors.local import Orders
from harness.planning.placement import Placement
from harness.training.job import Job
from harness.training.trial import Report

_DEATHS_IN_A_ROW = 6


class JobQueue:
    placement: Placement  # of the jobs that wait or run

    def __init__(self, placements: Iterator[Placement], orders: Orders) -> None:
        self._placements = placements
        self._record, self._cut_short = orders.record, orders.cut_short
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
            placement = next(self._placements, None)
            if placement is None:
                self.is_over = True
            else:
                self.placement = placement
                self.waiting.extend(placement.jobs)

    def take(self) -> Job | None:
        while self.waiting:
            job = self.waiting.popleft()
            if not self._cut_short(job):
                self._running[job.trial_id] = Report(job.trial_id, {})
                return job
        return None

    def goes_on(self, job: Job, report: Report) -> bool:
        """Records the report, and says whether the job keeps its agent."""
        self._running[job.trial_id] = report
        round_ = report.columns.get("round") or 0
        if round_ > self._furthest[job.trial_id]:
            self._furthest[job.trial_id], self._deaths[job.trial_id] = round_, 0
        self._record(report)
        if report.ended or self._cut_short(job):
            del self._running[job.trial_id]
        return job.trial_id in self._running

    def lost(self, job: Job, cause: str) -> None:
        """Puts a job whose agent has died first in line, to go on from its checkpoint."""
        report = self._running.pop(job.trial_id)
        self._deaths[job.trial_id] += 1
        if self._deaths[job.trial_id] < _DEATHS_IN_A_ROW:
            self.waiting.appendleft(job)
            return
        error = f"the agent died {_DEATHS_IN_A_ROW} times with no progress. It may lack memory."
        report.columns |= {"status": "failed", "error": f"{error} {cause}"}
        self._record(report)
