"""The executor that runs trials in actors. It starts or joins Ray only when it first needs it."""

import dataclasses
import os
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager

import ray
from ray import cloudpickle
from ray.exceptions import RayError, RayTaskError

from harness.config import plugins
from harness.config.resources import Resources
from harness.display import Display
from harness.errors import RunError, SuiteError, last_line
from harness.executors import Orders, Waves, cluster
from harness.executors.agent_actor import Assignment
from harness.executors.dispatch import JobQueue
from harness.executors.object_store import ObjectStore
from harness.executors.ray_session import ray_session, uses_this_machine
from harness.executors.sweep import Dispatcher, sweep
from harness.planning.gpus import allows_gpu
from harness.planning.hosts import Host, this_machine, unusable_gpu_warning
from harness.planning.placement import Placement, place_by_device
from harness.training import process
from harness.training.job import Job


class RayExecutor:
    def __init__(
        self, resources: Resources, address: str | None, display: Display, stack: ExitStack
    ) -> None:
        self._resources, self._address, self._display = resources, address, display
        self._stack = stack
        self.is_embedded = uses_this_machine(address)
        self._examined: dict[str, Host] = {}
        self._machine = this_machine() if self.is_embedded else None  # before trials take memory

    def has_fast_bf16(self) -> bool:
        if self.is_embedded:
            return process.has_fast_bf16(allows_gpu(self._resources))
        hosts = self.hosts()
        with_gpus = [host for host in hosts if host.usable_gpus and allows_gpu(self._resources)]
        return all(host.has_fast_bf16 for host in with_gpus or hosts)

    def check(self, jobs: Sequence[Job]) -> None:
        """A cluster's hosts may change, so `run` checks each wave against those of its time."""
        if self._machine:
            place_by_device(jobs, self._resources, [self._machine])

    def hosts(self) -> list[Host]:
        """The hosts that have CPUs, live or to come."""
        if not ray.is_initialized():
            self._stack.enter_context(ray_session(self._address))
        live = [host for host in cluster.live_hosts() if host.cpus]
        if self._machine:  # Ray's figure for the memory is what was free, and `plan` has another.
            return [dataclasses.replace(self._machine, cpus=live[0].cpus, gpus=live[0].gpus)]
        new = [host for host in live if host.id not in self._examined]
        for host in _examined(new, allows_gpu(self._resources)):
            self._examined[host.id] = host
        known = [self._examined[host.id] for host in live if host.id in self._examined]
        return known + cluster.hosts_to_come(live) or [self._any_host()]

    def run(self, waves: Waves, orders: Orders) -> None:
        queue = JobQueue(self._placements(waves), orders)
        queue.refill()
        if queue.is_over:
            return
        object_store = ObjectStore(sends_files=not self.is_embedded)
        checkpoint_host = None if self._resources.storage_path else cluster.this_host()

        def assignment(job: Job) -> Assignment:
            placement = queue.placement
            node_gpus = placement.bundles[-1]["GPU"] if len(placement.bundles) > 1 else 0.0
            with plugins_by_value():
                loaded = object_store.load(job)
                try:
                    sent = ray.put(loaded)
                except TypeError as error:
                    cause = last_line(error.__cause__ or error)
                    raise SuiteError(f"a plugin cannot be sent to the actors: {cause}") from error
            seat = placement.seats[job.trial_id]
            root, at_once = orders.checkpoint_root, orders.reports_evaluations
            return Assignment(job.trial_id, sent, seat, node_gpus, root, checkpoint_host, at_once)

        most = self._resources.concurrent_trials
        sweep(Dispatcher(queue, assignment, most, is_shared=not self.is_embedded))

    def _placements(self, waves: Waves) -> Iterator[Placement]:
        for jobs in waves:
            hosts = self.hosts()
            warning = unusable_gpu_warning(hosts)
            if warning and allows_gpu(self._resources):
                self._display.warn(warning)
            for placement in place_by_device(jobs, self._resources, hosts):
                if not any(host.is_live and room for host, room in placement.trials_on):
                    asked = ", ".join(f"{n}: {v:g}" for n, v in placement.bundles[0].items() if v)
                    self._display.note(f"Waiting for a host with room for a trial ({asked}).")
                yield placement

    def _any_host(self) -> Host:
        """A host with room for a trial, since nothing is known of those that will join."""
        asked = self._resources
        gpus = (asked.agent_gpus or 0) + (asked.node_gpus or 0) * (asked.node_actors or 1)
        return Host("", "any", asked.threads_for(1), -(-gpus // 1), 1e13, is_live=False)


@contextmanager
def ray_executor(
    resources: Resources, address: str | None, display: Display
) -> Iterator[RayExecutor]:
    with ExitStack() as stack:
        yield RayExecutor(resources, address, display, stack)


def _examined(hosts: Sequence[Host], use_gpus: bool) -> Iterator[Host]:
    """The hosts with their abilities. One that cannot run an actor ends the run, with the cause."""
    asked = {}
    for host in hosts:
        # A process that has looked at the GPUs can never again be confined to one, so it must end.
        use_gpu = use_gpus and host.gpus > 0
        task = ray.remote(max_calls=int(use_gpu))(_abilities)
        asked[host] = task.options(**cluster.on_host(host.id)).remote(use_gpu)
    for host, answer in asked.items():
        try:
            gpu_memory, is_fast = ray.get(answer)
        except RayTaskError as error:
            cause = last_line(error)
            raise RunError(f"an actor cannot start on the host {host.address}: {cause}") from None
        except RayError:  # The host was lost meanwhile.
            continue
        yield dataclasses.replace(host, gpu_memory=gpu_memory, has_fast_bf16=is_fast)


def _abilities(use_gpu: bool) -> tuple[int, bool]:
    """This host's GPU memory, and whether it is fast at bf16.

    To run this, a host imports this file, and with it all that an agent needs.
    """
    if use_gpu and os.environ.get("CUDA_VISIBLE_DEVICES") == "":  # as it reserves none
        del os.environ["CUDA_VISIBLE_DEVICES"]
    return process.gpu_memory() if use_gpu else 0, process.has_fast_bf16(use_gpu)


@contextmanager
def plugins_by_value() -> Iterator[None]:
    modules = list(plugins.LOADED.values())
    for module in modules:
        cloudpickle.register_pickle_by_value(module)
    try:
        yield
    finally:
        for module in modules:
            cloudpickle.unregister_pickle_by_value(module)
