"""The agent's link to the nodes, the same for every executor."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from types import MappingProxyType
from typing import Any, Concatenate, NamedTuple, ParamSpec, Protocol, TypeVar

import numpy as np
import torch

from compressors.errors import NonFiniteError
from compressors.methods.base import Downlink, Message, State, Visit
from harness.errors import TrialError, describe
from harness.training import process
from harness.training.job import Job
from harness.training.node import EVERYONE, Node
from workloads.base import DataError

P = ParamSpec("P")
T = TypeVar("T")
#: Waits for what a node actor answers.
Reply = Callable[[], T | TrialError]
#: By node, what it alone is sent.
Apart = Mapping[int, Downlink]

_TRANSFER_BYTES = 64 << 20


def as_trial_error(error: Exception) -> TrialError:
    if isinstance(error, TrialError):
        return error
    if isinstance(error, NonFiniteError):
        return TrialError("diverged", str(error))
    if isinstance(error, torch.OutOfMemoryError):
        return TrialError(
            "failed",
            "the GPU ran out of memory. Set train.micro_batch below the batch size, or let fewer "
            "trials share it with resources.concurrent_trials.",
        )
    return TrialError("failed", describe(error))


class Started(NamedTuple):
    address: str
    device: str


class NodeHost:
    """What runs in a node actor. It outlives a trial, since importing torch takes seconds."""

    _node: Node

    def __init__(self, address: str) -> None:
        self._address = address

    def call(
        self,
        method: Callable[Concatenate["NodeHost", P], T],
        *arguments: P.args,
        **keywords: P.kwargs,
    ) -> T | TrialError:
        """Errors come back as values, which keeps Ray's wrapping out of what the user reads."""
        try:
            return method(self, *arguments, **keywords)
        except DataError as error:
            return TrialError("failed", f"on the host {self._address}: {error}")
        except Exception as error:
            return as_trial_error(error)

    def start(self, job: Job, index: int, count: int, threads: int, use_gpu: bool) -> Started:
        vars(self).pop("_node", None)  # The last trial's shards make room first.
        device = process.start_trial(threads, use_gpu)
        self._node = Node(job.data.localize(job), index, count, device)
        return Started(self._address, device.type)

    def send(
        self, visits: Sequence[Visit], downlink: Downlink, apart: Apart
    ) -> tuple[list[Message], set[str]]:
        return self._node.send(visits, downlink, apart)

    def on_node(self, method: Callable[..., T], *arguments: Any) -> T:
        return method(self._node, *arguments)

    def peak_memory(self) -> dict[str, int]:
        return process.peak_memory()


class Call(Protocol):
    def __call__(
        self,
        index: int,
        method: Callable[Concatenate[NodeHost, P], T],
        *arguments: P.args,
        **keywords: P.kwargs,
    ) -> Reply[T]: ...


class Hosts(Protocol):
    """Where an executor keeps its `NodeHost`s."""

    use_gpu: bool

    def provide(self, count: int) -> None:
        """Makes sure of that many live hosts."""

    @property
    def call(self) -> Call:
        """Starts a method of the `NodeHost` with that index."""
        ...

    @property
    def call_alone(self) -> Call:
        """The same, and quicker, when that host gets no other call until the result is taken."""
        ...

    def in_background(self, work: Callable[[], T]) -> Callable[[], T]:
        """The same for work of the agent's own."""
        ...


class LocalHosts:
    """Nodes in the agent's own process."""

    def __init__(self, use_gpu: bool = False, address: str = "localhost") -> None:
        self.use_gpu, self._address = use_gpu, address
        self._hosts: list[NodeHost] = []

    def provide(self, count: int) -> None:
        self._hosts = [NodeHost(self._address) for _ in range(count)]

    def call(
        self,
        index: int,
        method: Callable[Concatenate[NodeHost, P], T],
        *arguments: P.args,
        **keywords: P.kwargs,
    ) -> Reply[T]:
        result = self._hosts[index].call(method, *arguments, **keywords)
        return lambda: result

    call_alone = call

    def in_background(self, work: Callable[[], T]) -> Callable[[], T]:
        return work


class Fleet:
    def __init__(self, job: Job, hosts: Hosts, actors: int, threads: int) -> None:
        self._job, self._hosts = job, hosts
        self.actors = min(actors, job.nodes)
        self._holder = 0  # of the shared memory
        self.warnings: set[str] = set()
        self.device = ""  # the kind that the nodes use, once they are ready
        self.in_background, self.is_local = hosts.in_background, isinstance(hosts, LocalHosts)
        hosts.provide(self.actors)
        self._starting = [
            _raising(hosts.call(i, NodeHost.start, job, i, self.actors, threads, hosts.use_gpu))
            for i in range(self.actors)
        ]

    def wait_until_ready(self) -> list[str]:
        """The addresses of the hosts."""
        started = [wait() for wait in self._starting]
        self.device = ",".join(sorted({host.device for host in started}))
        return sorted({host.address for host in started})

    def request(
        self, visits: Sequence[Visit], downlink: Downlink, apart: Apart = MappingProxyType({})
    ) -> Callable[[], list[Message]]:
        """Sets the nodes to work, and returns a function that waits for their messages."""
        if self._job.spec.method.idealized:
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
        """Shared memory moves from actor to actor for free, which is why it is idealized."""
        host = visit.node % self.actors
        if host != self._holder:
            memory = self._ask(self._holder, Node.release, EVERYONE)
            self._ask(host, Node.adopt, memory)
            self._holder = host
        return self._messages(self._send(host, [visit], downlink, apart))[0]

    def _send(
        self, host: int, visits: list[Visit], downlink: Downlink, apart: Apart
    ) -> Callable[[], tuple[list[Message], set[str]]]:
        # Nodes that need a downlink cannot work ahead, so this is their only call.
        call = self._hosts.call_alone if downlink else self._hosts.call
        own = {visit.node: apart[visit.node] for visit in visits if apart}
        return _raising(call(host, NodeHost.send, visits, downlink, own))

    def _ask(self, host: int, method: Callable[..., T], *arguments: Any) -> T:
        """What a method of that host's `Node` returns."""
        call = self._hosts.call_alone if self._job.spec.method.idealized else self._hosts.call
        return _raising(call(host, NodeHost.on_node, method, *arguments))()

    def files_read(self) -> dict[str, str]:
        found = (self._ask(host, Node.files_read) for host in range(self.actors))
        return {file: hashed for files in found for file, hashed in files.items()}

    def _messages(self, wait: Callable[[], tuple[list[Message], set[str]]]) -> list[Message]:
        messages, warnings = wait()
        self.warnings = self.warnings | warnings
        return messages

    def state(self) -> Iterator[tuple[str, np.ndarray]]:
        """All that the nodes remember, fetched in pieces: it may be many times the agent's size."""
        piece = max(1, _TRANSFER_BYTES // (8 * self._job.model_size.parameters or 1))
        for host in range(self.actors):
            owners = self._ask(host, Node.owners)
            for start in range(0, len(owners), piece):
                some = owners[start : start + piece]
                states = self._ask(host, Node.states, some)
                for owner, state in states.items():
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

    def peak_memory(self) -> dict[str, int]:
        replies = [self._hosts.call(host, NodeHost.peak_memory) for host in range(self.actors)]
        return {name: size for reply in replies for name, size in _raising(reply)().items()}


def _raising(reply: Reply[T]) -> Callable[[], T]:
    def result() -> T:
        if isinstance(value := reply(), TrialError):
            raise value
        return value

    return result
