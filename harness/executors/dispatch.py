"""Decides when Tune gets a new trial, which job that trial runs, and when its actor is let go.

Tune ends an actor as soon as no trial waits for it, which is at the end of every wave, and it hands
a free actor to a trial whose own is still starting, which is then lost. So here a trial gets its
job only once its actor is up, and one that has ended is *parked*: Tune hears of the end only when
its successor can be made in the same step.
"""

import time
from collections.abc import Callable
from typing import Any

from ray.exceptions import RayActorError, RayTaskError
from ray.tune.experiment import Trial

from harness.errors import RunError, last_line
from harness.executors.agent_actor import Assignment
from harness.executors.asha import AshaByFamily
from harness.executors.job_queue import JobQueue
from harness.training.job import Job
from harness.training.trial import Report

#: After this long with no job, an actor ends, and the autoscaler can let its host go.
IDLE_SECONDS = 20.0
_HANDOVER_SECONDS = 2.0  # After this long, the actor is taken to be lost.
_FAILED_STARTS_IN_A_ROW = 3  # beyond those of one lost host, which may have had room for all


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
        self._asha = AshaByFamily()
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
                self.controller._cleanup_cached_actors(force_all=True)  # Tune would keep one.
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
            # Calls from one process keep their order, so this one precedes Tune's first step.
            actor: Any = trial.temporary_state.ray_actor
            actor.assign.remote(self._assignment(job))

    def goes_on(self, trial: Trial, report: Report | None) -> bool:
        if (job := self._working[trial]) and report:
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
