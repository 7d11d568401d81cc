"""How much memory and disk a trial needs."""

from dataclasses import dataclass

import numpy as np

from harness.config.resources import Resources
from harness.errors import SuiteError
from harness.training.job import Job
from harness.training.trial import Seat

# Resident bytes of an actor that has imported torch and Ray and has trained.
_PROCESS = 800e6
# Peak over what autograd saves: the backward pass has gradients of activations and workspaces.
_ACTIVATION_PEAK = 1.3
# What CUDA and its libraries take of a GPU for each process.
_GPU_CONTEXT = 700e6
# A large round reaches the agent in pieces.
_MESSAGES_AN_ACTOR = 8


@dataclass(frozen=True)
class Footprint:
    """Bytes, by the option that would shrink them."""

    agent: dict[str, float]
    nodes: dict[str, float]  # over all node actors
    checkpoint: float

    @property
    def memory(self) -> float:
        return sum(self.agent.values()) + sum(self.nodes.values())


def activation_bytes(job: Job) -> float:
    train = job.spec.train
    batch = min(train.micro_batch or train.batch_size, train.batch_size, job.shard_sizes.max())
    precision = 0.6 if train.precision == "bf16" else 1.0
    return float(_ACTIVATION_PEAK * precision * job.model_size.activation_bytes * batch)


def with_activations_within(job: Job, most_bytes: float) -> Job:
    """Halves `micro_batch` until they fit, or it is 1."""
    size = job.spec.train.micro_batch or job.spec.train.batch_size
    while activation_bytes(job) > most_bytes and size > 1:
        size = -(-size // 2)
        job = job.with_train(micro_batch=size)
    return job


def samples_a_round(job: Job) -> float:
    """How many pass through the model."""
    train, sizes = job.calendar.train, job.shard_sizes
    batch = min(train.batch_size, int(sizes.max()))
    return train.nodes_per_round * job.spec.method.samples_a_visit(batch, float(sizes.mean()))


def gpu_bytes(job: Job) -> float:
    """Of one process, which may hold both sides' weights, gradients and optimizer state."""
    return _GPU_CONTEXT + 10 * 4 * job.model_size.parameters + activation_bytes(job)


def footprint(job: Job, resources: Resources, seat: Seat | None = None) -> Footprint:
    """With no seat: one node actor unless the suite asks for more, and no GPU."""
    seat = seat or Seat(node_actors=resources.node_actors or 1)
    spec, method, description = job.spec, job.spec.method, job.description
    actors = min(seat.node_actors or 1, job.nodes)
    model, visits = 4 * job.model_size.parameters, job.calendar.train.nodes_per_round
    batch = 4 * job.facts.data_dim * min(spec.train.batch_size, int(job.shard_sizes.max()))
    sample = job.facts.data_dim * (1 if description.is_image else 4)
    held = 0 if spec.workload.create().streams else sample
    agent_work = 0.0 if seat.agent_gpu else activation_bytes(job)
    node_work = 0.0 if seat.node_gpu else activation_bytes(job) * actors
    process = _PROCESS if seat.node_actors else 0

    at_node, at_agent = method.vectors_kept()
    vectors = 4 + spec.train.optimizer.startswith("adam") + at_agent
    at_once = min(visits, _MESSAGES_AN_ACTOR * actors)

    agent = {
        "the model (workload.model)": _PROCESS + vectors * model,
        "the test set": held * (description.test_size + len(job.validation_rows)),
    }
    nodes = {
        "node actors (lower resources.node_actors)": actors * (process + 2 * model),
        "the shards (set workload.samples)": held * len(job.shards.rows),
    }
    activations = "activations (set train.micro_batch)"
    messages = "a round's messages (lower train.nodes_per_round)"
    state = 0.0
    if method.nodes_train:
        owners = 1 if method.idealized else int(np.count_nonzero(job.shard_sizes))
        state = model * at_node * min(owners, job.calendar.rounds * visits)
        agent |= {activations: agent_work / 5, messages: 2 * model * at_once}
        nodes |= {activations: node_work, messages: model * (3 * actors + at_once)}
        nodes["what each node remembers (set `memory: shared` or `memory: none`)"] = state
    else:
        agent |= {activations: agent_work, messages: (model + 4 * batch) * at_once}
        nodes[messages] = 3 * batch * actors
        if method.node_work == "backward":
            nodes[activations] = node_work + 3 * model * actors
        elif method.node_work == "forward":
            nodes[activations] = node_work / 5
    if kept := method.bytes_held(job.task):
        agent[method.held_as] = kept
        state += min(kept, sample * len(job.shards.rows))
    return Footprint(agent, nodes, 2 * model + state)


def require_fit(label: str, needs: dict[str, float], available: float, where: str) -> None:
    if (total := sum(needs.values())) > available:
        largest = max(needs, key=lambda name: needs[name])
        raise SuiteError(
            f"{label} needs about {total / 1e9:,.1f} GB of memory, and {where} has "
            f"{available / 1e9:,.1f} GB. Of that, {needs[largest] / 1e9:,.1f} GB is {largest}."
        )


def require_fit_on_one_machine(job: Job, needs: Footprint, available: float, where: str) -> None:
    both = {
        name: needs.agent.get(name, 0) + needs.nodes.get(name, 0)
        for name in needs.agent | needs.nodes
    }
    require_fit(job.spec.label, both, available, where)
