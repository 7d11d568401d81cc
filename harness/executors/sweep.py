"""The Tune experiment that runs a queue of jobs.

Tune places, steps, watches and ends the agents. Each of its trials is one agent, which takes job
after job: Tune lets an actor go as soon as no trial waits for it, which is at the end of every
wave, and a new one needs seconds to import torch.
"""

import contextlib
import logging
import pickle
import signal
import tempfile
import threading
import time
import warnings
from collections import Counter, deque
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from ray import tune
from ray.exceptions import RayTaskError
from ray.tune.experiment import Trial
from ray.tune.schedulers import FIFOScheduler
from ray.tune.search import Searcher

from harness.errors import RunError, last_line
from harness.executors.agent_actor import AgentActor, Assignment
from harness.executors.local import Orders
from harness.executors.ray_session import environment
from harness.planning.placement import Placement
from harness.training.job import Job, Report

_DEATHS_IN_A_ROW = 6
_IDLE_SECONDS = 20.0  # After this long with no job, an agent ends, so that its host can be let go.
_DEMAND = 32  # agents that may wait beyond the known room, for the autoscaler to see
_FAILED_STARTS_IN_A_ROW = 3  # beyond those of one lost host, which may have had room for all
_SETTINGS = {
    "TUNE_DISABLE_AUTO_CALLBACK_LOGGERS": "1",
    "TUNE_GLOBAL_CHECKPOINT_S": "1000000000",  # A run resumes from its own folder.
    "TUNE_MAX_PENDING_TRIALS_PG": "1000000",
    "TUNE_WARN_INSUFFICENT_RESOURCE_THRESHOLD_S": "1000000000",
    "RAY_AIR_NEW_OUTPUT": "0",  # The new one cannot be silenced.
    "RAY_CHDIR_TO_TRIAL_DIR": "0",  # Relative paths should mean what they do locally.
    "RAY_TRAIN_COUNT_PREEMPTION_AS_FAILURE": "1",  # so that Tune never retries a trial by itself
}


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


@dataclass
class _Agent:
    actor: Any
    bundles: list[dict[str, float]]
    job: Job | None = None
    last_busy: float = field(default_factory=time.monotonic)


class Dispatcher(tune.Callback, tune.Stopper):
    """Asks Tune for agents, gives them their jobs, and says when each is to end."""

    def __init__(
        self, queue: JobQueue, assignment: Callable[[Job], Assignment], most: float, is_shared: bool
    ) -> None:
        """A Ray that `is_shared` may gain hosts, and has other uses for those that are idle."""
        self.queue, self._assignment = queue, assignment
        self._most_agents, self._is_shared = most, is_shared
        self.controller: Any = None  # Tune's, from its first trial on
        self.starting: dict[str, Trial] = {}
        self._agents: dict[str, _Agent] = {}
        self._failed_starts = 0
        self.error: Exception | None = None

    def __getstate__(self) -> dict[str, Any]:
        return {}  # Tune stores its stopper, for a resume that never comes.

    @contextlib.contextmanager
    def _keeping_error(self) -> Iterator[None]:
        """Tune would swallow or rewrap an error, so the first is kept, and stops everything."""
        try:
            yield
        except Exception as error:
            self.error = self.error or error

    def stop_all(self) -> bool:
        return self.error is not None or self.queue.is_over

    def _working(self) -> int:
        return sum(agent.job is not None for agent in self._agents.values())

    def _room(self) -> float:
        """How many more jobs may run now."""
        working, places = self._working(), self.queue.placement.concurrent_trials
        if self._is_shared:
            places = max(places, working) + _DEMAND
        return min(places, self._most_agents) - working

    def wants_agent(self) -> bool:
        free = len(self.starting) + len(self._agents) - self._working()
        return free < min(len(self.queue.waiting), self._room())

    def on_step_begin(self, iteration: int, trials: list[Trial], **info: Any) -> None:
        with self._keeping_error():
            self.queue.refill()
        # No demand may outlast the jobs. Agents that have room are left to start, for later waves.
        placement = self.queue.placement
        kept = max(len(self.queue.waiting), placement.concurrent_trials - len(self._agents))
        for place, trial in enumerate(list(self.starting.values())):
            if place >= kept or trial.config["bundles"] != placement.bundles:
                with contextlib.redirect_stdout(None):  # Tune would say that it has completed.
                    self.controller.stop_trial(self.starting.pop(trial.trial_id))

    def __call__(self, trial_id: str, result: dict[str, Any]) -> bool:
        """Whether that agent is to end, after a step that gave this result."""
        answer = result.pop("answer")  # Tune would keep it.
        if trial_id in self.starting:
            bundles = self.starting.pop(trial_id).config["bundles"]
            self._agents[trial_id] = _Agent(answer.actor, bundles)
            self._failed_starts = 0
        agent = self._agents[trial_id]
        with self._keeping_error():
            if agent.job:
                job, agent.job, agent.last_busy = agent.job, None, time.monotonic()
                if answer.report.ended:
                    self._employ(agent)  # It works while the report is stored.
                if self.queue.goes_on(job, answer.report):
                    agent.job = job
            self.queue.refill()
            self._employ(agent)
        if self.stop_all() or agent.job:
            return self.stop_all()
        idle = time.monotonic() - agent.last_busy
        # A job that it has left waiting needs its room.
        if self.queue.waiting or (self._is_shared and idle > _IDLE_SECONDS):
            del self._agents[trial_id]
            return True
        agent.actor.rest.remote(min(0.02 + idle / 4, 0.5))
        return False

    def _employ(self, agent: _Agent) -> None:
        if agent.job is None and agent.bundles == self.queue.placement.bundles and self._room() > 0:
            agent.job = self.queue.take()
            if agent.job:
                # Calls from one process keep their order, so this one precedes Tune's next step.
                agent.actor.begin.remote(self._assignment(agent.job))

    def on_trial_error(self, iteration: int, trials: Any, trial: Trial, **info: Any) -> None:
        with self._keeping_error():
            file = trial.pickled_error_file  # `get_pickled_error` looks where it has yet to arrive
            error = pickle.loads(Path(file).read_bytes()) if file else RuntimeError("It was lost.")
            if self.starting.pop(trial.trial_id, None):
                self._failed_starts += 1
                has_raised = isinstance(error, RayTaskError)
                has_raised |= getattr(error, "actor_init_failed", False)
                most = self.queue.placement.concurrent_trials + _FAILED_STARTS_IN_A_ROW
                if has_raised or self._failed_starts >= most:
                    raise RunError(f"an agent's actor cannot start: {last_line(error)}")
            agent = self._agents.pop(trial.trial_id, None)
            if agent and agent.job:
                self.queue.lost(agent.job, last_line(error))


class _Searcher(Searcher):
    def __init__(self, dispatcher: Dispatcher) -> None:
        super().__init__()
        self._dispatcher = dispatcher

    def suggest(self, trial_id: str) -> Any:
        if self._dispatcher.stop_all():
            return self.FINISHED
        if self._dispatcher.wants_agent():
            return {"bundles": self._dispatcher.queue.placement.bundles}
        return None

    def on_trial_complete(self, trial_id: str, result: Any = None, error: bool = False) -> None:
        pass


class _Scheduler(FIFOScheduler):
    def __init__(self, dispatcher: Dispatcher) -> None:
        super().__init__()
        self._dispatcher = dispatcher

    def on_trial_add(self, tune_controller: Any, trial: Trial) -> None:
        self._dispatcher.controller = tune_controller
        self._dispatcher.starting[trial.trial_id] = trial


@contextlib.contextmanager
def _quiet_tune() -> Iterator[None]:
    with environment(_SETTINGS), warnings.catch_warnings(), contextlib.ExitStack() as undo:
        warnings.filterwarnings("ignore", module="ray")
        for logger in map(logging.getLogger, ("ray", "ray.tune")):
            undo.callback(logger.setLevel, logger.level)
            logger.setLevel(logging.CRITICAL)
        # Tune leaves its handler behind, which would swallow the user's next Ctrl-C.
        handler = signal.getsignal(signal.SIGINT)
        if handler is not None and threading.current_thread() is threading.main_thread():
            undo.callback(signal.signal, signal.SIGINT, handler)
        yield


def sweep(dispatcher: Dispatcher) -> None:
    with _quiet_tune(), tempfile.TemporaryDirectory() as scratch:
        tune.run(
            AgentActor,
            name="daqubench",
            search_alg=_Searcher(dispatcher),
            num_samples=-1,
            scheduler=_Scheduler(dispatcher),
            raise_on_failed_trial=False,
            callbacks=[dispatcher],
            stop=dispatcher,
            storage_path=scratch,
            trial_dirname_creator=lambda trial: trial.trial_id,
            verbose=0,
        )
    if dispatcher.error:
        raise dispatcher.error
    if not dispatcher.queue.is_over:
        raise KeyboardInterrupt  # Tune has caught Ctrl-C, and has let the agents checkpoint.
