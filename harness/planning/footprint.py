"""How much memory and disk a trial needs."""

from typing import NamedTuple

import numpy as np

from harness.config.settings import Resources
from harness.errors import SuiteError
from harness.training.job import Job, Seat

# Resident bytes of an actor that has imported torch and Ray and has trained.
_PROCESS = 800e6
# Peak over what autograd saves: the backward pass has gradients of activations and workspaces.
_ACTIVATION_PEAK = 1.3
_ACTIVATION_SHARES = {"none": 0, "forward": 0.2, "backward": 1}
# What CUDA and its libraries take of a GPU for each process.
_GPU_CONTEXT = 700e6
# A large round reaches the agent in pieces.
_MESSAGES_AN_ACTOR = 8


class Footprint(NamedTuple):
    """Bytes, by the option that would shrink them."""

    agent: dict[str, float]
    nodes: dict[str, float]  # over all node actors
    checkpoint: float

    @property
    def memory(self) -> float:
        return sum(self.agent.values()) + sum(self.nodes.values())


def _activation_bytes(job: Job) -> float:
    batch = min(job.spec.train.micro_batch or job.largest_batch, job.largest_batch)
    precision = 0.6 if job.spec.train.precision == "bf16" else 1.0
    return _ACTIVATION_PEAK * precision * job.model_size.activation_bytes * batch


def with_activations_within(job: Job, most_bytes: float) -> Job:
    """The job with `micro_batch` halved until its activations fit, or it is 1."""
    size = job.spec.train.micro_batch or job.spec.train.batch_size
    while _activation_bytes(job) > most_bytes and size > 1:
        size = -(-size // 2)
        job = job.with_train(micro_batch=size)
    return job


def samples_a_round(job: Job) -> float:
    """The number of samples that pass through the model in a round."""
    a_visit = job.spec.method.samples_a_visit(job.largest_batch, float(job.shard_sizes.mean()))
    return job.calendar.train.nodes_per_round * a_visit


def gpu_bytes(job: Job) -> float:
    """The GPU memory of a process that may hold both sides' weights, gradients and optimizer."""
    return _GPU_CONTEXT + 10 * 4 * job.model_size.parameters + _activation_bytes(job)


def footprint(job: Job, resources: Resources, seat: Seat | None = None) -> Footprint:
    """With no seat: one node actor unless the suite asks for more, and no GPU."""
    seat = seat or Seat(node_actors=resources.node_actors or 1)
    method, visits = job.spec.method, job.calendar.train.nodes_per_round
    actors = min(seat.node_actors or 1, job.nodes)
    model, batch = 4 * job.model_size.parameters, 4 * job.facts.data_dim * job.largest_batch
    message = model if method.nodes_train else batch
    sample = job.facts.data_dim * (1 if job.description.is_image else 4)
    held = sample * (not job.spec.workload.create().streams)
    agent_work = _ACTIVATION_SHARES["forward" if method.nodes_train else "backward"]
    node_work = _ACTIVATION_SHARES[method.node_work] * actors
    at_node, at_agent = method.vectors_kept()
    at_agent += 4 + job.spec.train.optimizer.startswith("adam")
    at_once = min(visits, _MESSAGES_AN_ACTOR * actors)
    owners = 1 if method.idealized else np.count_nonzero(job.shard_sizes)
    state = model * at_node * min(owners, job.calendar.rounds * visits)
    kept = method.bytes_held(job.task)

    activations = "activations (set train.micro_batch)"
    messages = "a round's messages (lower train.nodes_per_round)"
    agent = {
        "the model (workload.model)": _PROCESS + at_agent * model,
        "the test set": held * (job.description.test_size + len(job.validation_rows)),
        activations: _activation_bytes(job) * agent_work * (not seat.agent_gpu),
        messages: 2 * (model + batch) * at_once,
        method.held_as: kept,
    }
    nodes = {
        "node actors (lower resources.node_actors)": actors * _PROCESS * bool(seat.node_actors),
        "the model (workload.model)": 2 * model * actors + 3 * model * node_work,
        "the shards (set workload.samples)": held * len(job.shards.rows),
        activations: _activation_bytes(job) * node_work * (not seat.node_gpu),
        messages: message * (2 * actors + at_once),
        "what each node remembers (set `memory: shared` or `memory: none`)": float(state),
    }
    return Footprint(agent, nodes, 2 * model + state + min(kept, sample * len(job.shards.rows)))


def require_fit(label: str, needs: dict[str, float], available: float, where: str) -> None:
    total, largest = sum(needs.values()), max(needs, key=needs.__getitem__)
    if total > available:
        raise SuiteError(
            f"{label} needs about {total / 1e9:,.1f} GB of memory, and {where} has "
            f"{available / 1e9:,.1f} GB. Of that, {needs[largest] / 1e9:,.1f} GB is {largest}."
        )


def require_fit_on_one_machine(job: Job, needs: Footprint, available: float, where: str) -> None:
    both = {name: size + needs.agent.get(name, 0) for name, size in needs.nodes.items()}
    require_fit(job.spec.label, needs.agent | both, available, where)
