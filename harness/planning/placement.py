"""What each trial asks of the cluster. A request that can never be met is refused here."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from harness.config.resources import Resources
from harness.errors import SuiteError
from harness.planning import gpus
from harness.planning.footprint import (
    footprint,
    require_fit,
    require_fit_on_one_machine,
    samples_a_round,
)
from harness.planning.hosts import Host
from harness.training import process
from harness.training.job import Job
from harness.training.trial import Seat

# Samples × (parameters + bytes of activations). About a minute of one core: a shorter trial loses
# more by starting a second process, and by calling it each round, than that could give back.
_SMALL_TRIAL = 2e11


@dataclass(frozen=True)
class Placement:
    """Jobs that all reserve the same, so that any of them can follow any other."""

    jobs: Sequence[Job]
    bundles: list[dict[str, float]]  # the agent's, then one for each node actor with a GPU
    seats: Mapping[str, Seat]  # by trial
    trials_on: list[tuple[Host, int]]  # how many agents each host has room for
    concurrent_trials: int  # on the live hosts


def place_by_device(
    jobs: Sequence[Job], resources: Resources, hosts: Sequence[Host]
) -> list[Placement]:
    """A placement for the jobs that need no GPU, and one for the others, which run afterwards."""
    has_gpus = any(host.usable_gpus for host in hosts)
    groups: dict[bool, list[Job]] = {False: [], True: []}
    for job in jobs:
        groups[has_gpus and gpus.takes_gpu(job, resources)].append(job)
    return [place(group, resources, hosts) for group in groups.values() if group]


def place(jobs: Sequence[Job], resources: Resources, hosts: Sequence[Host]) -> Placement:
    hosts = [host for host in hosts if host.cpus]
    where = "this machine" if len(hosts) == 1 and hosts[0].is_head else "the largest host"
    actors = min(resources.node_actors or 0, max(job.nodes for job in jobs))
    shares = gpus.shares(jobs, resources, actors, hosts, where)
    homes = [host for host in hosts if host.gpus >= shares.agent]
    least, most = resources.threads_for(1), max(host.cpus for host in homes)
    if least > most:
        raise SuiteError(f"resources.threads asks for {least} CPUs, and {where} has {most:g}.")

    workers = [host for host in hosts if host.is_worker] if actors else []
    memory = max(_memory(job, resources, shares, homes, workers, where) for job in jobs)
    # Nodes that work side by side on the agent's host need cores of their own.
    visits = max(job.spec.train.nodes_per_round for job in jobs)
    parallel = 1 if workers else min(actors or 1, visits)

    def cpus(threads: int) -> float:
        return min(threads * parallel, most)

    def room(host: Host, threads: int) -> int:
        on_gpus = gpus.places(host.gpus, shares.agent) if shares.agent else math.inf
        return int(min(host.cpus // cpus(threads), on_gpus, host.holds(memory)))

    def at_once(threads: int) -> int:
        live = [host for host in homes if host.is_live] or homes
        limit = min(resources.concurrent_trials or math.inf, gpus.trials_at_once(shares, hosts))
        return int(min(sum(room(host, threads) for host in live), limit))

    wanted = min(len(jobs), at_once(1))
    spare = max(t for t in range(1, max(int(most // parallel), 1) + 1) if at_once(t) >= wanted)
    threads = resources.threads_for(spare)
    agent = {"CPU": cpus(threads), "GPU": shares.agent}
    reservable = min(host.reservable for host in homes)
    if reservable and any(host.holds(memory) < host.cpus // cpus(threads) for host in homes):
        agent["memory"] = int(memory * reservable)
    return Placement(
        jobs,
        [agent, *[{"GPU": shares.node}] * shares.node_actors],
        {job.trial_id: _seat(job, resources, shares, threads) for job in jobs},
        [(host, room(host, threads)) for host in homes],
        at_once(threads),
    )


def local_seat(job: Job, resources: Resources) -> Seat:
    """One trial runs at a time, so it may have all cores and the GPU."""
    agent_gpu = resources.agent_gpus != 0 and gpus.takes_gpu(job, resources)
    asked = resources.node_gpus
    return Seat(
        threads=resources.threads_for(process.usable_cpus()),
        node_actors=resources.node_actors or 0,
        agent_gpu=agent_gpu,
        node_gpu=agent_gpu and job.spec.method.nodes_compute if asked is None else asked > 0,
        checkpoint_seconds=resources.checkpoint_seconds,
    )


def _seat(job: Job, resources: Resources, shares: gpus.Shares, threads: int) -> Seat:
    # Nodes with no GPU of their own use the agent's, from within its process.
    borrows = shares.lends and job.spec.method.nodes_compute
    has_actor = shares.node > 0 or not (borrows or _is_small(job))
    return Seat(
        threads=threads,
        node_actors=resources.node_actors or int(has_actor),
        spreads_nodes=resources.node_actors is not None,
        agent_gpu=shares.agent > 0,
        node_gpu=shares.node > 0 or borrows,
        checkpoint_seconds=resources.checkpoint_seconds,
    )


def _is_small(job: Job) -> bool:
    size, samples = job.model_size, job.calendar.rounds * samples_a_round(job)
    return samples * (size.parameters + size.activation_bytes) < _SMALL_TRIAL


def _memory(
    job: Job,
    resources: Resources,
    shares: gpus.Shares,
    homes: Sequence[Host],
    workers: Sequence[Host],
    where: str,
) -> float:
    """What to reserve with the agent. Node actors reserve nothing, so it is theirs too."""
    seat = _seat(job, resources, shares, 1)
    needs, largest = footprint(job, resources, seat), max(host.memory for host in homes)
    if not workers:
        require_fit_on_one_machine(job, needs, largest, where)
        return needs.memory
    used = sorted(worker.memory for worker in workers)[: seat.node_actors]
    require_fit(f"the agent of {job.spec.label}", needs.agent, largest, where)
    those = f"the {len(used)} workers that host them"
    require_fit(f"the nodes of {job.spec.label}", needs.nodes, sum(used), those)
    return min(needs.memory, largest)
