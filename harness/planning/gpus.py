"""Which trials get a GPU, and how much of one each of their processes gets."""

import math
from collections.abc import Sequence

from harness.config.settings import Resources, Train
from harness.errors import SuiteError
from harness.planning.footprint import gpu_bytes
from harness.planning.hosts import Host
from harness.training.job import Job, ModelSize

# Multiply-accumulates of a batch's forward pass. One core takes some milliseconds for a step of
# that size, and a GPU about as long to launch its kernels and hand back the result.
_LEAST_MACS = 2e7
_FILL = 0.9  # of a GPU's memory
_SLACK = 1e-9  # 1 / 0.1 must give ten places


def is_heavy(size: ModelSize, train: Train) -> bool:
    """Whether a trial gains from a GPU, or from bf16. A model that is fitted has no such work."""
    return size.forward_macs * train.batch_size >= _LEAST_MACS


def takes_gpu(job: Job, resources: Resources) -> bool:
    """Whether it gets a GPU where there is one. No host and no other trial has a say in that."""
    if resources.agent_gpus is None and not resources.node_gpus:
        return is_heavy(job.model_size, job.spec.train)
    return resources.allows_gpu


def places(gpus: float, share: float) -> float:
    """How many shares of that size fit. A fraction must lie within one GPU."""
    if share == 0:
        return math.inf
    if share >= 1:
        return gpus // share
    return gpus // 1 * int(1 / share + _SLACK) + int(gpus % 1 / share + _SLACK)


def shares(
    jobs: Sequence[Job], resources: Resources, actors: int, hosts: Sequence[Host]
) -> tuple[float, float]:
    """The share of a GPU that the agent reserves, and that of each of its node actors."""
    agent, node, count = resources.agent_gpus, resources.node_gpus, sum(h.gpus for h in hosts)
    usable = [host for host in hosts if host.usable_gpus]
    if agent is None and node:
        agent = node * (places(count, node) > max(actors, 1))
    elif agent is None and usable and any(takes_gpu(job, resources) for job in jobs):
        has_nodes = node is None and actors > 0 and any(j.spec.method.nodes_compute for j in jobs)
        agent = _smallest_share(jobs, resources, 1 + actors * has_nodes, usable)
        node = agent * has_nodes
    agent, node, actors = agent or 0.0, node or 0.0, max(actors, 1)
    if agent <= count and places(count - agent, node) < actors:
        raise SuiteError(
            f"a trial asks for {agent + actors * node:g} GPUs with its node actors, and the "
            f"cluster has {count:g}, where they do not fit. Lower resources.node_gpus."
        )
    return agent, node


def _smallest_share(
    jobs: Sequence[Job], resources: Resources, processes: int, hosts: Sequence[Host]
) -> float:
    """The share for each of a trial's processes that lets most trials run within GPU memory."""
    count, cores = sum(host.gpus for host in hosts), sum(host.cpus for host in hosts)
    trials = min(resources.concurrent_trials or math.inf, cores // resources.threads_for(1))
    if count > 1:  # Ray fills one GPU before the next, so small shares would leave some idle.
        trials = min(trials, len(jobs))
    fitting = _FILL * min(host.gpu_memory for host in hosts) // max(map(gpu_bytes, jobs))
    sharing = max(min(fitting, math.ceil(trials * processes / count)), math.ceil(processes / count))
    return math.floor(1e4 / sharing) / 1e4  # Ray counts in ten-thousandths
