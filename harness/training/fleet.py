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
from harness.training.node import EVERYONE, Node
from workloads.base import DataError

T = TypeVar("T")
#: By node, what it alone is sent.
Apart = Mapping[int, Downlink]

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

    def call(self, method: Callable[..., T], *arguments: Any) -> T | TrialError:
        """What a method of this class returns, or its error, which Ray then does not wrap."""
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
        """Starts `NodeHost.call(*request)`, and returns a function that waits for its result.

        A call `is_alone` if that host gets no other until the result is taken.
        """
        result = self._hosts[index].call(*request)
        return lambda: result

    def in_background(self, work: Callable[[], T]) -> Callable[[], T]:
        """Starts work of the agent's own, and returns a function that waits for its result."""
        return work


class Fleet:
    def __init__(self, job: Job, hosts: LocalHosts, actors: int, threads: int) -> None:
        self._job, self._hosts, self._is_idealized = job, hosts, job.spec.method.idealized
        self.actors = min(actors, job.nodes)
        self._holder = 0  # of the shared memory
        self.warnings: set[str] = set()
        self.device = ""  # the kind that the nodes use, once they are ready
        self.in_background, self.is_local = hosts.in_background, type(hosts) is LocalHosts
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
        return self._call(host, NodeHost.on_node, method, *arguments, is_alone=self._is_idealized)()

    def wait_until_ready(self) -> list[str]:
        """The addresses of the hosts."""
        addresses, devices = zip(*(wait() for wait in self._starting), strict=True)
        self.device = ",".join(sorted(set(devices)))
        return sorted(set(addresses))

    def request(
        self, visits: Sequence[Visit], downlink: Downlink, apart: Apart | None = None
    ) -> Callable[[], list[Message]]:
        """Sets the nodes to work, and returns a function that waits for their messages."""
        apart = apart or {}
        if self._is_idealized:
            messages = [self._send_in_turn(visit, downlink, apart) for visit in visits]
            return lambda: messages
        by_host = defaultdict(list)
        for visit in visits:
            by_host[visit.node % self.actors].append(visit)
        replies = {i: self._send(i, own, downlink, apart) for i, own in by_host.items()}

        def collect() -> list[Message]:
            messages = {i: iter(self._messages(wait)) for i, wait in replies.items()}
            return [next(messages[visit.node % self.actors]) for visit in visits]

        return collect

    def _send_in_turn(self, visit: Visit, downlink: Downlink, apart: Apart) -> Message:
        """The visit's message, after the shared memory has moved to its actor for free."""
        host = visit.node % self.actors
        if host != self._holder:
            self._ask(host, Node.adopt, self._ask(self._holder, Node.release, EVERYONE))
            self._holder = host
        return self._messages(self._send(host, [visit], downlink, apart))[0]

    def _send(self, host: int, visits: list[Visit], downlink: Downlink, apart: Apart) -> Any:
        own = {visit.node: apart[visit.node] for visit in visits if apart}
        request = NodeHost.on_node, Node.send, visits, downlink, own
        # Nodes that need a downlink cannot work ahead, so this is their only call.
        return self._call(host, *request, is_alone=bool(downlink))

    def _messages(self, wait: Callable[[], tuple[list[Message], set[str]]]) -> list[Message]:
        messages, warnings = wait()
        self.warnings = self.warnings | warnings
        return messages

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
                    yield from ((f"{owner}/{key}", array) for key, array in state.items())

    def restore(self, arrays: Iterable[tuple[str, np.ndarray]]) -> None:
        pending: dict[int, dict[int, State]] = defaultdict(dict)
        size = 0
        for name, array in arrays:
            owner, key = int(name.partition("/")[0]), name.partition("/")[2]
            host = self._holder if owner == EVERYONE else owner % self.actors
            pending[host].setdefault(owner, {})[key] = array
            size += array.nbytes
            if size > _TRANSFER_BYTES:
                self._hand_over(pending)
                size = 0
        self._hand_over(pending)

    def _hand_over(self, pending: dict[int, dict[int, State]]) -> None:
        while pending:
            host, states = pending.popitem()
            self._ask(host, Node.adopt, states)
