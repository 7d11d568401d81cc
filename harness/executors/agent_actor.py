"""The actor in which agents run under Tune."""

import contextlib
import time
from dataclasses import dataclass
from typing import Any, NamedTuple

import ray
from ray import tune

from harness.errors import last_line
from harness.executors.cluster import this_host
from harness.executors.driver_disk import DriverCheckpoints
from harness.executors.ray_hosts import RayHosts
from harness.executors.trial import Trial
from harness.storage.checkpoints import CheckpointStore
from harness.training import process
from harness.training.fleet import LocalHosts
from harness.training.job import Report, Seat


class Assignment(NamedTuple):
    trial_id: str
    job: Any  # a reference, so that a job that cannot be loaded here fails with its own error
    seat: Seat
    checkpoint_root: str
    checkpoint_host: str | None  # None if every host reaches them
    reports_evaluations: bool


@dataclass(repr=False)  # Tune makes a text of each result, which for a report takes milliseconds.
class Answer:
    """What a step gives: a report, or if the actor has no job, the actor itself."""

    report: Report | None = None
    actor: Any = None


class AgentActor(tune.Trainable):
    """It runs job after job, and keeps its node actors."""

    @classmethod
    def default_resource_request(cls, config: dict[str, Any]) -> tune.PlacementGroupFactory:
        return tune.PlacementGroupFactory(config["bundles"])

    def setup(self, config: dict[str, Any]) -> None:
        process.keep_freed_memory()
        self._actors = RayHosts([bundle["GPU"] for bundle in config["bundles"][1:]])
        self._trial: Trial | None = None
        self._unsent: Report | None = None

    def begin(self, assignment: Assignment) -> None:
        """Starts on a job at once. Tune's next step fetches the first report."""
        trial_id, job, seat, root, far, self._reports_evaluations = assignment
        self._trial, address = None, self._actors.address
        self._actors.spreads = seat.spreads_nodes
        hosts = self._actors if seat.node_actors else LocalHosts(seat.node_gpu, address)
        try:
            store = CheckpointStore(root, trial_id)
            if far and far != this_host():
                store = DriverCheckpoints(store, far)
            self._trial = Trial(ray.get(job), seat, hosts, store)
        except Exception as error:
            words = f"on the host {address}: {last_line(error)}"
            self._unsent = Report(trial_id, {"status": "failed", "error": words})
        else:
            self._unsent = self._trial.advance(self._reports_evaluations)

    def rest(self, seconds: float) -> None:
        """Drops the job, and delays Tune's next step."""
        self._trial = None
        time.sleep(seconds)

    def step(self) -> dict[str, Any]:
        report, self._unsent = self._unsent, None
        if self._trial and report is None:
            report = self._trial.advance(self._reports_evaluations)
        if report is None:
            return {"answer": Answer(actor=ray.get_runtime_context().current_actor)}
        return {"answer": Answer(report)}

    def cleanup(self) -> None:
        if self._trial:
            with contextlib.suppress(Exception):  # The last checkpoint serves if this one fails.
                self._trial.save()
        self._actors.close()
