"""The actor in which agents run under Tune."""

import contextlib
import time
from dataclasses import dataclass
from typing import Any

import ray
from ray import tune

from harness.errors import last_line
from harness.executors.cluster import this_host
from harness.executors.driver_disk import DriverCheckpoints
from harness.executors.ray_hosts import RayHosts
from harness.executors.trial import Trial
from harness.storage.checkpoints import CheckpointStore
from harness.training import process
from harness.training.fleet import Hosts, LocalHosts
from harness.training.trial import Report, Seat


@dataclass(frozen=True)
class Assignment:
    trial_id: str
    job: Any  # a reference, so that a job that cannot be loaded here fails with its own error
    seat: Seat
    node_gpus: float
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
        self._address = ray.util.get_node_ip_address()
        self._actors = RayHosts()
        self._trial: Trial | None = None
        self._unsent: Report | None = None

    def begin(self, assignment: Assignment) -> None:
        """Starts on a job at once. Tune's next step fetches the first report."""
        self._trial, self._reports_evaluations = None, assignment.reports_evaluations
        try:
            self._trial = self._create(assignment)
        except Exception as error:
            words = f"on the host {self._address}: {last_line(error)}"
            self._unsent = Report(assignment.trial_id, {"status": "failed", "error": words})
        else:
            self._unsent = self._trial.advance(self._reports_evaluations)

    def rest(self, seconds: float) -> None:
        """Drops the job, and delays Tune's next step."""
        self._trial = None
        time.sleep(seconds)

    def step(self) -> dict[str, Any]:
        report, self._unsent = self._unsent, None
        if self._trial is None and report is None:
            return {"answer": Answer(actor=ray.get_runtime_context().current_actor)}
        if self._trial and report is None:
            report = self._trial.advance(self._reports_evaluations)
        return {"answer": Answer(report)}

    def cleanup(self) -> None:
        if self._trial:
            with contextlib.suppress(Exception):  # The last checkpoint serves if this one fails.
                self._trial.save()
        self._actors.close()

    def _create(self, assignment: Assignment) -> Trial:
        job, seat = ray.get(assignment.job), assignment.seat
        hosts: Hosts = LocalHosts(seat.node_gpu, self._address)
        if seat.node_actors:
            hosts = self._actors.asking(assignment.node_gpus, seat.spreads_nodes)
        root, far = assignment.checkpoint_root, assignment.checkpoint_host
        store = CheckpointStore(root, job.trial_id)
        if far not in (None, this_host()):
            store = DriverCheckpoints(root, job.trial_id, str(far))
        return Trial(job, seat, hosts, store, self._address)
