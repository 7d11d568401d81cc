"""What each trial asks of the cluster. A request that can never be met is refused here."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

from harness.config.settings import Resources
from harness.errors import SuiteError
from harness.planning import footprint, gpus
from harness.planning.hosts import Host
from harness.training import process
from harness.training.job import Job, Seat

# Samples × (parameters + bytes of activations). About a minute of one core: a shorter trial loses
# more by starting a second process, and by calling it each round, than that could give back.
_SMALL_TRIAL = 2e11


class Placement(NamedTuple):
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
    agent_gpus, node_gpus = gpus.shares(jobs, resources, actors, hosts)
    homes = [host for host in hosts if host.gpus >= agent_gpus]
    if not homes:
        most = max(host.gpus for host in hosts)
        raise SuiteError(f"resources.agent_gpus asks for {agent_gpus:g}, and {where} has {most:g}.")
    least, cores = resources.threads_for(1), max(host.cpus for host in homes)
    if least > cores:
        raise SuiteError(f"resources.threads asks for {least} CPUs, and {where} has {cores:g}.")

    seats = {job.trial_id: _seat(job, resources, agent_gpus > 0, node_gpus > 0) for job in jobs}
    workers = [host for host in hosts if host.is_worker and actors]
    largest = max(host.memory for host in homes)
    memory = max(_memory(job, seats[job.trial_id], largest, workers, where) for job in jobs)
    # Nodes that work side by side on the agent's host need cores of their own.
    visits = max(job.spec.train.nodes_per_round for job in jobs)
    parallel = 1 if workers else min(actors or 1, visits)
    node_bundles = [{"GPU": node_gpus}] * (actors or 1) * (node_gpus > 0)
    most = resources.concurrent_trials or math.inf
    if node_bundles:
        each = agent_gpus + node_gpus * len(node_bundles)
        most = min(most, max(sum(host.gpus for host in hosts) // each, 1))

    def room(host: Host, threads: int) -> int:
        on_cores = host.cpus // min(threads * parallel, cores)
        return int(min(on_cores, gpus.places(host.gpus, agent_gpus), host.holds(memory)))

    def at_once(threads: int) -> int:
        live = [host for host in homes if host.is_live] or homes
        return int(min(sum(room(host, threads) for host in live), most))

    wanted = min(len(jobs), at_once(1))
    spare = max(t for t in range(1, max(int(cores // parallel), 1) + 1) if at_once(t) >= wanted)
    threads = resources.threads_for(spare)
    agent = {"CPU": min(threads * parallel, cores), "GPU": agent_gpus}
    reservable = min(host.reservable for host in homes)
    if reservable and any(host.holds(memory) < host.cpus // agent["CPU"] for host in homes):
        agent["memory"] = int(memory * reservable)
    seats = {trial_id: seat._replace(threads=threads) for trial_id, seat in seats.items()}
    rooms = [(host, room(host, threads)) for host in homes]
    return Placement(jobs, [agent, *node_bundles], seats, rooms, at_once(threads))


def local_seat(job: Job, resources: Resources) -> Seat:
    """The seat of a trial that runs alone in this process, with all cores and the GPU."""
    agent_gpu = resources.agent_gpus != 0 and gpus.takes_gpu(job, resources)
    seat = _seat(job, replace(resources, node_actors=None), agent_gpu, bool(resources.node_gpus))
    threads = resources.threads_for(process.usable_cpus())
    return seat._replace(threads=threads, node_actors=resources.node_actors or 0)


def _seat(job: Job, resources: Resources, agent_gpu: bool, node_gpu: bool) -> Seat:
    # Nodes that the suite leaves to us use the agent's GPU, from within its process.
    is_unset = resources.node_gpus is None and resources.node_actors is None
    borrows = is_unset and agent_gpu and job.spec.method.nodes_compute
    size, samples = job.model_size, job.calendar.rounds * footprint.samples_a_round(job)
    is_large = samples * (size.parameters + size.activation_bytes) >= _SMALL_TRIAL
    actors = resources.node_actors or int(node_gpu or (is_large and not borrows))
    return Seat(
        node_actors=min(actors, 1) if job.spec.method.idealized else actors,
        spreads_nodes=resources.node_actors is not None,
        agent_gpu=agent_gpu,
        node_gpu=node_gpu or borrows,
        checkpoint_seconds=resources.checkpoint_seconds,
    )


def _memory(job: Job, seat: Seat, largest: float, workers: Sequence[Host], where: str) -> float:
    """The bytes to reserve with the agent. Node actors reserve nothing, so theirs count too."""
    needs, label = footprint.footprint(job, Resources(), seat), job.spec.label
    if workers:
        used = sum(sorted(worker.memory for worker in workers)[: seat.node_actors])
        footprint.require_fit(f"the agent of {label}", needs.agent, largest, where)
        footprint.require_fit(f"the nodes of {label}", needs.nodes, used, "the set of their hosts")
    else:
        footprint.require_fit_on_one_machine(job, needs, largest, where)
    return min(needs.memory, largest)
