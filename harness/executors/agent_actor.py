"""The actor of a Tune trial, which is that trial's agent."""

import contextlib
import os
from dataclasses import dataclass
from typing import Any

import ray
from ray import tune

from harness.errors import last_line
from harness.executors.cluster import this_host
from harness.executors.driver_disk import DriverCheckpoints
from harness.executors.ray_hosts import RayHosts
from harness.executors.trial import Trial
from harness.storage.checkpoints import Checkpoints, CheckpointStore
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


class AgentActor(tune.Trainable):
    """Tune reuses it for trial after trial, and with it the node actors."""

    @classmethod
    def default_resource_request(cls, config: dict[str, Any]) -> tune.PlacementGroupFactory:
        return tune.PlacementGroupFactory(config["bundles"])

    def setup(self, config: dict[str, Any]) -> None:
        process.keep_freed_memory()
        self._address = ray.util.get_node_ip_address()
        self._actors = RayHosts()
        self.reset_config(config)

    def reset_config(self, new_config: dict[str, Any]) -> bool:
        # Tune has moved to a folder of its own. Relative paths should mean what they do locally.
        os.chdir(os.environ.get("TUNE_ORIG_WORKING_DIR", "."))
        self._assignment: Assignment | None = None
        self._trial: Trial | None = None
        return True

    def assign(self, assignment: Assignment) -> None:
        self._assignment = assignment

    def step(self) -> dict[str, Any]:
        if (assignment := self._assignment) is None:
            return {"report": ray.get_runtime_context().current_actor}
        try:
            self._trial = self._trial or self._create(assignment)
        except Exception as error:
            words = f"on the host {self._address}: {last_line(error)}"
            return {"report": Report(assignment.trial_id, {"status": "failed", "error": words})}
        return {"report": self._trial.advance()}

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
        store: Checkpoints = CheckpointStore(root, job.trial_id)
        if far not in (None, this_host()):
            store = DriverCheckpoints(root, job.trial_id, str(far))
        return Trial(job, seat, hosts, store, self._address)
