"""The executor that runs trials in actors. It starts or joins Ray only when it first needs it."""

import dataclasses
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager, nullcontext

import ray
from ray import cloudpickle

from harness.config import plugins
from harness.config.resources import Resources
from harness.display import Display
from harness.errors import SuiteError, last_line
from harness.executors import cluster
from harness.executors.agent_actor import Assignment
from harness.executors.base import CutShort, Record, Waves
from harness.executors.dispatch import Dispatcher
from harness.executors.job_queue import JobQueue
from harness.executors.object_store import ObjectStore
from harness.executors.prestart import IS_PRESTARTED
from harness.executors.ray_session import ray_session, uses_this_machine
from harness.executors.sweep import on_any_worker, sweep
from harness.planning.gpus import allows_gpu
from harness.planning.hosts import Host, this_machine, unusable_gpu_warning
from harness.planning.placement import Placement, place
from harness.training import process
from harness.training.job import Job

_DEMAND = 32  # waiting trials that the autoscaler sees at a time


class RayExecutor:
    def __init__(
        self, resources: Resources, address: str | None, display: Display, stack: ExitStack
    ) -> None:
        self._resources, self._address, self._display = resources, address, display
        self._stack = stack
        self.is_embedded = IS_PRESTARTED.get() or uses_this_machine(address)
        self._examined: dict[str, Host] = {}

    def has_fast_bf16(self) -> bool:
        if self.is_embedded:
            return process.has_fast_bf16(allows_gpu(self._resources))
        hosts = self.hosts()
        with_gpus = [host for host in hosts if host.usable_gpus and allows_gpu(self._resources)]
        return all(host.has_fast_bf16 for host in with_gpus or hosts)

    def check(self, jobs: Sequence[Job]) -> None:
        """A cluster's hosts may change, so `run` checks each wave against those of its time."""
        if self.is_embedded:
            place(jobs, self._resources, [this_machine()])

    def hosts(self) -> list[Host]:
        """Those with CPUs, live or to come."""
        if not ray.is_initialized():
            self._stack.enter_context(ray_session(self._address))
        live = [host for host in cluster.live_hosts() if host.cpus]
        if self.is_embedded:
            return [dataclasses.replace(live[0], gpu_memory=process.gpu_memory())]
        new = [host for host in live if host.id not in self._examined]
        for host in cluster.examined(new, allows_gpu(self._resources)):
            self._examined[host.id] = host
        known = [self._examined[host.id] for host in live if host.id in self._examined]
        return known + cluster.hosts_to_come(live) or [self._any_host()]

    def run(self, waves: Waves, checkpoint_root: str, record: Record, cut_short: CutShort) -> None:
        queue = JobQueue(waves, self._place, record, cut_short)
        queue.refill()
        if queue.is_over:
            return
        object_store = ObjectStore(sends_files=not self.is_embedded)
        checkpoint_host = None if self._resources.storage_path else cluster.this_host()

        def assignment(job: Job) -> Assignment:
            placement, loaded = queue.placement, object_store.load(job)
            node_gpus = placement.bundles[-1]["GPU"] if len(placement.bundles) > 1 else 0.0
            try:
                with _plugins_by_value():
                    sent = ray.put(loaded)
            except TypeError as error:
                cause = last_line(error.__cause__ or error)
                raise SuiteError(f"a plugin cannot be sent to the actors: {cause}") from error
            seat = placement.seats[job.trial_id]
            return Assignment(job.trial_id, sent, seat, node_gpus, checkpoint_root, checkpoint_host)

        demand = 0 if self.is_embedded else _DEMAND
        with on_any_worker() if self.is_embedded else nullcontext():
            sweep(Dispatcher(queue, assignment, self._resources.concurrent_trials, demand))

    def _place(self, jobs: Sequence[Job]) -> Placement:
        hosts = self.hosts()
        if allows_gpu(self._resources) and (warning := unusable_gpu_warning(hosts)):
            self._display.warn(warning)
        placement = place(jobs, self._resources, hosts)
        if not any(host.is_live and room for host, room in placement.trials_on):
            asked = ", ".join(f"{n}: {v:g}" for n, v in placement.bundles[0].items() if v)
            self._display.note(f"Waiting for a host with room for a trial ({asked}).")
        return placement

    def _any_host(self) -> Host:
        """Nothing is known of the hosts that will join, so nothing can be refused."""
        asked = self._resources
        gpus = (asked.agent_gpus or 0) + (asked.node_gpus or 0) * (asked.node_actors or 1)
        return Host("", "any", asked.threads_for(1), -(-gpus // 1), 1e13, is_live=False)


@contextmanager
def ray_executor(
    resources: Resources, address: str | None, display: Display
) -> Iterator[RayExecutor]:
    with ExitStack() as stack:
        yield RayExecutor(resources, address, display, stack)


@contextmanager
def _plugins_by_value() -> Iterator[None]:
    modules = list(plugins.LOADED.values())
    for module in modules:
        cloudpickle.register_pickle_by_value(module)
    try:
        yield
    finally:
        for module in modules:
            cloudpickle.unregister_pickle_by_value(module)
