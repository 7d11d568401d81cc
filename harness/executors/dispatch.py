"""Decides when Tune gets a new trial, which job that trial runs, and when its actor is let go.

Tune ends an actor as soon as no trial waits for it, which is at the end of every wave, and it hands
a free actor to a trial whose own is still starting, which is then lost. So here a trial gets its
job only once its actor is up, and one that has ended is *parked*: Tune hears of the end only when
its successor can be made in the same step.
"""

import time
from collections import Counter, deque
from collections.abc import Callable, Sequence
from typing import Any

from ray.actor import ActorHandle
from ray.exceptions import RayActorError, RayTaskError
from ray.tune.experiment import Trial
from ray.tune.schedulers import ASHAScheduler, TrialScheduler

from harness.errors import RunError, last_line
from harness.executors import CutShort, Record, Waves, ray_private
from harness.executors.agent_actor import Assignment
from harness.planning.placement import Placement
from harness.training.job import Job
from harness.training.trial import Report

#: After this long with no job, an actor ends, and the autoscaler can let its host go.
IDLE_SECONDS = 20.0
_HANDOVER_SECONDS = 2.0  # After this long, the actor is taken to be lost.
_DEATHS_IN_A_ROW = 6
_FAILED_STARTS_IN_A_ROW = 3  # beyond those of one lost host, which may have had room for all


class JobQueue:
    """The jobs that wait for an actor or have one, wave after wave."""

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


class _Asha:
    """Halves each method's tries after a quarter of their rounds, and again after half.

    Methods never compete with each other for rounds.
    """

    def __init__(self) -> None:
        self._schedulers: dict[tuple[str, str, int], ASHAScheduler] = {}

    def add(self, controller: Any, trial: Any, job: Job) -> None:
        if job.spec.stop.asha:
            self._scheduler(job).on_trial_add(controller, trial)

    def stops(self, controller: Any, trial: Any, job: Job, report: Report) -> bool:
        if not (job.spec.stop.asha and report.curves):
            return False
        last = report.curves[-1]
        score = last.get(f"validation_{job.metric}") or 0.0
        result = {
            "percent": 100 * last["round"] / job.calendar.rounds,
            "score": -score if job.metric == "loss" else score,
        }
        decision = self._scheduler(job).on_trial_result(controller, trial, result)
        return decision == TrialScheduler.STOP

    def _scheduler(self, job: Job) -> ASHAScheduler:
        group = job.workload_id, job.spec.family, job.spec.seed
        if group not in self._schedulers:
            self._schedulers[group] = ASHAScheduler(
                "percent",
                "score",
                "max",
                max_t=99,
                grace_period=25,
                reduction_factor=2,
                stop_last_trials=False,
            )
        return self._schedulers[group]


class Dispatcher:
    def __init__(
        self,
        queue: JobQueue,
        assignment: Callable[[Job], Assignment],
        most_trials: int | None,
        demand: int,
    ) -> None:
        """Up to `demand` trials wait beyond the known room, for hosts that are yet to join."""
        self.queue, self._assignment = queue, assignment
        self._most_trials, self._demand = most_trials, demand
        self._asha = _Asha()
        self.controller: Any = None  # Tune's, from its first trial on
        self._starting: list[Trial] = []
        self._working: dict[Trial, Job | None] = {}
        self._parked: dict[Trial, float] = {}  # since when
        self._owes_successor = False
        self._handover_ends = 0.0
        self._failed_starts = 0

    def tend(self) -> None:
        """Before each of Tune's steps."""
        self.queue.refill()
        # A successor looks like one trial too many until it starts, and would take its actor along.
        if self.queue.is_over or time.monotonic() < self._handover_ends:
            return
        bundles, waiting = self.queue.placement.bundles, len(self.queue.waiting)
        # No demand may outlast the jobs. Actors that have room are left to start, for later waves.
        room = self.queue.placement.concurrent_trials - len(self._working) - len(self._parked)
        surplus = self._starting[max(waiting, room, 0) :]
        for trial in [*self._starting, *self._parked]:
            is_idle = time.monotonic() - self._parked.get(trial, float("inf")) > IDLE_SECONDS
            if trial in surplus or trial.config["bundles"] != bundles or (is_idle and not waiting):
                self._end(trial)
                ray_private.end_spare_actors(self.controller)
        if waiting and self._parked:
            self._end(next(reversed(self._parked)))
            self._owes_successor = True
            self._handover_ends = time.monotonic() + _HANDOVER_SECONDS

    def next_config(self) -> dict[str, Any] | None:
        """Of a new trial, if one is wanted now."""
        placement = self.queue.placement
        room = placement.concurrent_trials - len(self._working)
        if self._demand:
            room = max(room, 0) + self._demand
        if self._most_trials:
            room = min(room, self._most_trials - len(self._working))
        wanted = min(len(self.queue.waiting), room) - len(self._parked)
        is_wanted = self._owes_successor or len(self._starting) < wanted
        self._owes_successor = False
        return {"bundles": placement.bundles} if is_wanted else None

    def added(self, trial: Trial) -> None:
        self._starting.append(trial)

    def newest(self) -> Trial | None:
        """The trial that is to have a free actor."""
        return self._starting[-1] if self._starting else None

    def started(self, trial: Trial) -> None:
        self._starting.remove(trial)
        self._failed_starts, self._handover_ends = 0, 0.0
        job = self._working[trial] = self.queue.take()
        if job:
            self._asha.add(self.controller, trial, job)

    def goes_on(self, trial: Trial, report: "Report | ActorHandle") -> bool:
        """Takes what a step of its actor gave. One that has no job yet gives its own handle."""
        if job := self._working[trial]:
            if not isinstance(report, Report):
                # Calls from one process keep their order, so this one precedes Tune's next step.
                report.assign.remote(self._assignment(job))
                return True
            if not report.ended and self._asha.stops(self.controller, trial, job, report):
                report.columns |= {"status": "done", "stopped": "asha"}
            if self.queue.goes_on(job, report):
                return True
        del self._working[trial]
        self._parked[trial] = time.monotonic()
        return False

    def failed(self, trial: Trial, error: Exception | None) -> None:
        cause = last_line(error) if error else ""
        if trial in self._starting:
            self._starting.remove(trial)
            self._failed_starts += 1
            has_raised = isinstance(error, RayTaskError) or (
                isinstance(error, RayActorError) and error.actor_init_failed
            )
            most = self.queue.placement.concurrent_trials + _FAILED_STARTS_IN_A_ROW
            if has_raised or self._failed_starts >= most:
                raise RunError(f"an agent's actor cannot start: {cause}")
        self._parked.pop(trial, None)
        if job := self._working.pop(trial, None):
            self.queue.lost(job, cause)

    def _end(self, trial: Trial) -> None:
        if self._parked.pop(trial, None) is None:
            self._starting.remove(trial)
        self.controller.stop_trial(trial)
