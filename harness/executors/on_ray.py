"""The executor that runs trials in actors. It starts or joins Ray only when it first needs it."""

import math
import os
from collections.abc import Iterator, Sequence
from contextlib import ExitStack
from dataclasses import replace

import ray
from ray.exceptions import RayError, RayTaskError

from harness.config.settings import Resources
from harness.display import Display
from harness.errors import RunError, last_line
from harness.executors import cluster
from harness.executors.agent_actor import Assignment
from harness.executors.local import LocalExecutor, Orders
from harness.executors.object_store import ObjectStore
from harness.executors.ray_session import ray_session, uses_this_machine
from harness.executors.sweep import Dispatcher, JobQueue, sweep
from harness.planning.hosts import Host
from harness.planning.placement import Placement
from harness.training import process
from harness.training.job import Job


class RayExecutor(LocalExecutor):
    """Its connection to Ray lasts as long as the `stack`."""

    def __init__(
        self, resources: Resources, display: Display, address: str | None, stack: ExitStack
    ) -> None:
        super().__init__(resources, display)
        self._address, self._stack, self._is_embedded = address, stack, uses_this_machine(address)
        self._examined: dict[str, Host] = {}

    def _live_hosts(self) -> list[Host]:
        if not ray.is_initialized():
            self._stack.enter_context(ray_session(self._address))
        return [host for host in cluster.live_hosts() if host.cpus]

    def hosts(self) -> list[Host]:
        """The hosts that have CPUs, live or to come."""
        if self._is_embedded:
            return super().hosts()
        live, asked = self._live_hosts(), self._resources
        new = [host for host in live if host.id not in self._examined]
        self._examined |= {host.id: host for host in _examined(new, asked.allows_gpu)}
        known = [self._examined[host.id] for host in live if host.id in self._examined]
        # If nothing is known of the hosts that will join, one will have room for a trial.
        gpus = (asked.agent_gpus or 0) + (asked.node_gpus or 0) * (asked.node_actors or 1)
        sizes = asked.threads_for(1), -(-gpus // 1), cluster.UNKNOWN_MEMORY
        return known + cluster.hosts_to_come(live) or [Host("", "any", *sizes, is_live=False)]

    def check(self, jobs: Sequence[Job]) -> None:
        """A cluster's hosts may change, so `run` checks each wave against those of its time."""
        if self._is_embedded:
            super().check(jobs)

    def run(self, waves: Iterator[Sequence[Job]], orders: Orders) -> None:
        queue = JobQueue(self._placements(waves), orders)
        queue.refill()
        if queue.is_over:
            return
        object_store = ObjectStore(sends_files=not self._is_embedded)
        checkpoint_host = None if self._resources.storage_path else cluster.this_host()

        def assignment(job: Job) -> Assignment:
            seat, sent = queue.placement.seats[job.trial_id], object_store.put(job)
            root, at_once = orders.checkpoint_root, orders.reports_evaluations
            return Assignment(job.trial_id, sent, seat, root, checkpoint_host, at_once)

        most = self._resources.concurrent_trials or math.inf
        sweep(Dispatcher(queue, assignment, most, is_shared=not self._is_embedded))

    def _placements(self, waves: Iterator[Sequence[Job]]) -> Iterator[Placement]:
        for jobs in waves:
            hosts = self.hosts()
            if self._is_embedded:  # Ray also heeds a container's quota.
                (live,) = self._live_hosts()
                hosts = [replace(self._machine, cpus=live.cpus, gpus=live.gpus)]
            for placement in self.place(jobs, hosts):
                if not any(host.is_live and room for host, room in placement.trials_on):
                    asked = ", ".join(f"{n}: {v:g}" for n, v in placement.bundles[0].items() if v)
                    self._display.note(f"Waiting for a host with room for a trial ({asked}).")
                yield placement


def _examined(hosts: Sequence[Host], use_gpus: bool) -> Iterator[Host]:
    """The hosts with their abilities. One that cannot run an actor ends the run, with the cause."""
    asked = {}
    for host in hosts:
        # A process that has looked at the GPUs can never again be confined to one, so it must end.
        use_gpu = use_gpus and host.gpus > 0
        task = ray.remote(max_calls=int(use_gpu))(_with_abilities)
        asked[host] = task.options(**cluster.on_host(host.id)).remote(host, use_gpu)
    for host, answer in asked.items():
        try:
            yield ray.get(answer)
        except RayTaskError as error:
            cause = last_line(error)
            raise RunError(f"an actor cannot start on the host {host.address}: {cause}") from None
        except RayError:  # The host was lost meanwhile.
            continue


def _with_abilities(host: Host, use_gpu: bool) -> Host:
    """The host with its GPU's memory, and whether it is fast at bf16.

    To run this, a host imports this file, and with it all that an agent needs.
    """
    if use_gpu and os.environ.get("CUDA_VISIBLE_DEVICES") == "":  # as it reserves none
        del os.environ["CUDA_VISIBLE_DEVICES"]
    memory = process.gpu_memory() if use_gpu else 0
    return replace(host, gpu_memory=memory, has_fast_bf16=process.has_fast_bf16(use_gpu))
