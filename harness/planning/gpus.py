"""Which trials get a GPU, and how much of one each of their processes gets."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

from harness.config.resources import Resources
from harness.config.settings import Train
from harness.errors import SuiteError
from harness.planning.footprint import gpu_bytes
from harness.planning.hosts import Host
from harness.training.job import Job, ModelSize

# Multiply-accumulates of a batch's forward pass. One core takes some milliseconds for a step of
# that size, and a GPU about as long to launch its kernels and hand back the result.
_LEAST_MACS = 2e7
_FILL = 0.9  # of a GPU's memory
_SLACK = 1e-9  # 1 / 0.1 must give ten places


@dataclass(frozen=True)
class Shares:
    """What a trial reserves."""

    agent: float
    node: float  # for each of `node_actors`
    node_actors: int
    lends: bool  # whether nodes that compute may move into the agent's process, for its GPU


def allows_gpu(resources: Resources) -> bool:
    return resources.agent_gpus != 0 or bool(resources.node_gpus)


def is_heavy(size: ModelSize, train: Train) -> bool:
    """Whether a trial gains from a GPU, or from bf16. A model that is fitted has no such work."""
    return size.forward_macs * train.batch_size >= _LEAST_MACS


def takes_gpu(job: Job, resources: Resources) -> bool:
    """Whether it gets a GPU where there is one. No host and no other trial has a say in that."""
    if resources.agent_gpus is None and not resources.node_gpus:
        return is_heavy(job.model_size, job.spec.train)
    return allows_gpu(resources)


def places(gpus: float, each: float) -> int:
    """How many shares of that size fit. A fraction must lie within one GPU."""
    if each >= 1:
        return int(gpus // each)
    whole, part = divmod(gpus, 1)
    return int(whole) * int(1 / each + _SLACK) + int(part / each + _SLACK)


def shares(
    jobs: Sequence[Job], resources: Resources, actors: int, hosts: Sequence[Host], where: str
) -> Shares:
    agent, node = resources.agent_gpus, resources.node_gpus
    lends = node is None and not actors
    if agent is None and node:
        has_room = sum(places(host.gpus, node) for host in hosts) > max(actors, 1)
        computes = any(
            not m.nodes_train or m.one_message for m in (job.spec.method for job in jobs)
        )
        agent = node if computes and has_room else 0.0
    elif agent is None and not any(takes_gpu(job, resources) for job in jobs):
        agent = 0.0
    elif agent is None:
        has_nodes = node is None and actors > 0 and any(j.spec.method.nodes_compute for j in jobs)
        agent = _fitting_share(jobs, resources, 1 + actors * has_nodes, hosts)
        node = agent * has_nodes
    chosen = Shares(agent, node or 0.0, max(actors, 1) if node else 0, lends and agent > 0)

    most = max(host.gpus for host in hosts)
    if agent > most:
        raise SuiteError(f"resources.agent_gpus asks for {agent:g}, and {where} has {most:g}.")
    if not trials_at_once(chosen, hosts):
        raise SuiteError(
            f"a trial asks for {agent + chosen.node_actors * chosen.node:g} GPUs ({agent:g} for "
            f"the agent, and {chosen.node:g} for each of {chosen.node_actors} node actors), and "
            f"the cluster has {sum(host.gpus for host in hosts):g}, where they do not fit. "
            "Lower resources.node_gpus or resources.agent_gpus."
        )
    return chosen


def trials_at_once(shares: Shares, hosts: Sequence[Host]) -> float:
    """How many trials the GPUs hold, if node actors take any."""
    if not shares.node:
        return math.inf
    free = [1.0] * int(sum(host.gpus for host in hosts))
    wanted = [min(shares.agent, 1)] * math.ceil(shares.agent) + [shares.node] * shares.node_actors
    trials = 0
    while True:
        for share in wanted:
            fitting = [gpu for gpu, left in enumerate(free) if left + _SLACK >= share]
            if not fitting:
                return trials
            free[fitting[0]] -= share
        trials += 1


def _fitting_share(
    jobs: Sequence[Job], resources: Resources, processes: int, hosts: Sequence[Host]
) -> float:
    """The share of each of a trial's processes: as small as memory allows, and 0 with no GPU."""
    hosts = [host for host in hosts if host.usable_gpus]
    if not hosts:
        return 0.0
    count, cores = sum(host.gpus for host in hosts), sum(host.cpus for host in hosts)
    trials = min(resources.concurrent_trials or math.inf, cores // resources.threads_for(1))
    if count > 1:  # Ray fills one GPU before the next, so small shares would leave some idle.
        trials = min(trials, len(jobs))
    fitting = _FILL * min(host.gpu_memory for host in hosts) // max(map(gpu_bytes, jobs))
    sharing = max(min(fitting, math.ceil(trials * processes / count)), math.ceil(processes / count))
    return math.floor(1e4 / sharing) / 1e4  # Ray counts in ten-thousandths
