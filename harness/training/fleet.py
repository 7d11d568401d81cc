"""The agent's link to the nodes, the same for every executor."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from typing import Any, TypeVar

import numpy as np
import torch

from compressors.errors import NonFiniteError
from compressors.methods.base import Downlink, Message, State, Visit
from harness.errors import TrialError, describe
from harness.training import process
from harness.training.job import Job
from harness.training.node import Node
from workloads.base import DataError

T = TypeVar("T")

_TRANSFER_BYTES = 64 << 20


def as_trial_error(error: Exception) -> TrialError:
    if isinstance(error, TrialError):
        return error
    if isinstance(error, NonFiniteError):
        return TrialError("diverged", str(error))
    if isinstance(error, torch.OutOfMemoryError):
        mends = "Lower train.micro_batch or resources.concurrent_trials."
        return TrialError("failed", f"the GPU ran out of memory. {mends}")
    return TrialError("failed", describe(error))


class NodeHost:
    """What runs in a node actor. It outlives a trial, since importing torch takes seconds."""

    def __init__(self, address: str) -> None:
        self._address = address

    def answer(self, request: Sequence[Any]) -> Any:
        """What a method of this class returns, or its error, which Ray then does not wrap."""
        method, *arguments = request
        try:
            return method(self, *arguments)
        except DataError as error:
            return TrialError("failed", f"on the host {self._address}: {error}")
        except Exception as error:
            return as_trial_error(error)

    def start(self, job: Job, index: int, count: int, threads: int, gpu: bool) -> tuple[str, str]:
        """Loads its share of the job's nodes, and returns its address and its kind of device."""
        vars(self).pop("_node", None)  # The last trial's shards make room first.
        device = process.start_trial(threads, gpu)
        self._node = Node(job.data.localize(job), index, count, device)
        return self._address, device.type

    def on_node(self, method: Callable[..., T], *arguments: Any) -> T:
        return method(self._node, *arguments)

    def peak_memory(self) -> dict[str, int]:
        return process.peak_memory()


class LocalHosts:
    """`NodeHost`s in the agent's own process. `RayHosts` keeps them in actors."""

    def __init__(self, use_gpu: bool = False, address: str = "localhost") -> None:
        self.use_gpu, self.address = use_gpu, address  # of the agent's host

    def provide(self, count: int) -> None:
        """Makes sure of that many live hosts."""
        self._hosts = [NodeHost(self.address) for _ in range(count)]

    def call(self, index: int, request: Sequence[Any], is_alone: bool) -> Callable[[], Any]:
        """Starts `NodeHost.answer(request)`, and returns a function that waits for its result.

        A call `is_alone` if that host gets no other until the result is taken.
        """
        result = self._hosts[index].answer(request)
        return lambda: result


class Fleet:
    def __init__(self, job: Job, hosts: LocalHosts, actors: int, threads: int) -> None:
        self._job, self._hosts, self.is_local = job, hosts, type(hosts) is LocalHosts
        # Nodes that share one memory take turns anyway.
        self.actors = 1 if job.spec.method.idealized else min(actors, job.nodes)
        self.warnings: set[str] = set()
        self.device = ""  # the kind that the nodes use, once they are ready
        hosts.provide(self.actors)
        self._starting = [
            self._call(index, NodeHost.start, job, index, self.actors, threads, hosts.use_gpu)
            for index in range(self.actors)
        ]

    def _call(self, host: int, *request: Any, is_alone: bool = False) -> Callable[[], Any]:
        wait = self._hosts.call(host, request, is_alone)

        def result() -> Any:
            value = wait()
            if isinstance(value, TrialError):
                raise value
            return value

        return result

    def _ask(self, host: int, method: Callable[..., T], *arguments: Any) -> T:
        """What a method of that host's `Node` returns."""
        return self._call(host, NodeHost.on_node, method, *arguments)()

    def wait_until_ready(self) -> list[str]:
        """The addresses of the hosts."""
        addresses, devices = zip(*(wait() for wait in self._starting), strict=True)
        self.device = ",".join(sorted(set(devices)))
        return sorted(set(addresses))

    def request(
        self, visits: Sequence[Visit], downlink: Downlink, apart: Mapping[int, Downlink]
    ) -> Callable[[], list[Message]]:
        """Sets the nodes to work, and returns a function that waits for their messages.

        `apart` has, by node, what it alone is sent.
        """
        by_host, replies = defaultdict(list), {}
        for visit in visits:
            by_host[visit.node % self.actors].append(visit)
        for host, own in by_host.items():
            theirs = {visit.node: apart[visit.node] for visit in own} if apart else {}
            request = NodeHost.on_node, Node.send, own, downlink, theirs
            # Nodes that need a downlink cannot work ahead, so this is their only call.
            replies[host] = self._call(host, *request, is_alone=bool(downlink))

        def collect() -> list[Message]:
            messages = {}
            for host, wait in replies.items():
                sent, warnings = wait()
                messages[host], self.warnings = iter(sent), self.warnings | warnings
            return [next(messages[visit.node % self.actors]) for visit in visits]

        return collect

    def files_read(self) -> dict[str, str]:
        found = (self._ask(host, Node.files_read) for host in range(self.actors))
        return {file: hashed for files in found for file, hashed in files.items()}

    def peak_memory(self) -> dict[str, int]:
        replies = [self._call(host, NodeHost.peak_memory) for host in range(self.actors)]
        return {name: size for wait in replies for name, size in wait().items()}

    def state(self) -> Iterator[tuple[str, np.ndarray]]:
        """All that the nodes remember, fetched in pieces: it may be many times the agent's size."""
        piece = max(1, _TRANSFER_BYTES // (8 * self._job.model_size.parameters or 1))
        for host in range(self.actors):
            owners = self._ask(host, Node.owners)
            for at in range(0, len(owners), piece):
                for owner, state in self._ask(host, Node.states, owners[at : at + piece]).items():
                    yield from ((f"nodes/{owner}/{key}", array) for key, array in state.items())

    def restore(self, arrays: Iterable[tuple[str, np.ndarray]]) -> None:
        pending: dict[int, dict[int, State]] = defaultdict(dict)
        size = 0
        for name, array in arrays:
            _, owner, key = name.split("/", 2)
            pending[int(owner) % self.actors].setdefault(int(owner), {})[key] = array
            size += array.nbytes
            if size > _TRANSFER_BYTES:
                self._hand_over(pending)
                size = 0
        self._hand_over(pending)

    def _hand_over(self, pending: dict[int, dict[int, State]]) -> None:
        while pending:
            host, states = pending.popitem()
            self._ask(host, Node.adopt, states)
