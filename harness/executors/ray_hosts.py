"""Node actors, as the agent's actor sees them."""

import os
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, suppress
from functools import partial
from typing import Any, TypeVar

import ray
from ray.exceptions import (
    ActorUnschedulableError,
    ObjectLostError,
    OutOfMemoryError,
    RayActorError,
    RayTaskError,
)
from ray.util.scheduling_strategies import PlacementGroupSchedulingStrategy

from harness.errors import NodeLostError, TrialError, last_line
from harness.executors.cluster import live_hosts, on_host, this_host
from harness.executors.mailbox import Mailbox
from harness.training import process
from harness.training.fleet import NodeHost, Reply

T = TypeVar("T")


class NodeActor(NodeHost):
    def __init__(self) -> None:
        process.keep_freed_memory()
        super().__init__(ray.util.get_node_ip_address())
        self._mailbox: Mailbox | None = None

    def answer(self, method: Callable[..., Any], arguments: Any, keywords: Any) -> Any:
        return self.call(method, *arguments, **keywords)

    def open_mailbox(self, host_id: str, address: list[str]) -> bool:
        self._mailbox = None
        if host_id == this_host():
            with suppress(OSError):
                self._mailbox = Mailbox.open(address)
        return self._mailbox is not None

    def answer_mail(self) -> None:
        """Until the agent closes the mailbox. Calls through Ray wait meanwhile."""
        assert self._mailbox is not None
        with closing(self._mailbox) as mailbox, suppress(EOFError):
            while True:
                mailbox.put(self.answer(*mailbox.take()))


class _Remote:
    """One node actor. Calls in lock step go through a mailbox if it is on this host."""

    def __init__(self, actor: Any) -> None:
        self._actor, self.lost = actor, False
        self._is_near = hasattr(os, "memfd_create")  # until it fails to open a mailbox
        self._mailbox: Mailbox | None = None
        self._answering: Any = None

    def call(self, *request: Any) -> Callable[[], Any]:
        """The arguments are those of `NodeActor.answer`."""
        self._close_mailbox()
        return partial(self._get, self._actor.answer.remote(*request))

    def call_alone(self, *request: Any) -> Callable[[], Any]:
        if self._is_near and self._mailbox is None:
            self._open_mailbox()
        if self._mailbox is None:
            return self.call(*request)
        with suppress(EOFError):  # Taking the answer then fails too.
            self._mailbox.put(request)
        return partial(self._take, self._mailbox)

    def kill(self) -> None:
        self._close_mailbox()
        ray.kill(self._actor)

    def _open_mailbox(self) -> None:
        self._mailbox, theirs = Mailbox.pair()
        with closing(theirs):
            here = this_host()
            self._is_near = self._get(self._actor.open_mailbox.remote(here, theirs.address))
        if self._is_near:
            self._answering = self._actor.answer_mail.remote()
        else:
            self._close_mailbox()

    def _close_mailbox(self) -> None:
        if self._mailbox is not None:
            self._mailbox.close()
            self._mailbox = None

    def _take(self, mailbox: Mailbox) -> Any:
        try:
            return mailbox.take()
        except EOFError:
            self._get(self._answering)  # raises what ended it
            raise

    def _get(self, reference: Any) -> Any:
        try:
            return ray.get(reference)
        except (RayActorError, ActorUnschedulableError, ObjectLostError, OutOfMemoryError) as error:
            self.lost = True
            if getattr(error, "actor_init_failed", False):
                words = f"a node actor cannot start: {last_line(error)}"
                raise TrialError("failed", words) from None
            raise NodeLostError("A node actor or its host was lost") from error
        except RayTaskError as error:  # such as a plugin that imports what that host lacks
            raise TrialError("failed", f"in a node actor: {last_line(error)}") from None


class RayHosts:
    """The actors belong to the agent's process, so they end when it does."""

    def __init__(self, gpus: Sequence[float] = ()) -> None:
        """`gpus` has each actor's share of a GPU, which the trial has reserved for it."""
        self._gpus, self.use_gpu = gpus, bool(gpus)
        self.spreads = False  # over the workers
        self._actors: list[_Remote] = []
        self._hosts: list[str] = []
        self._decoder = ThreadPoolExecutor(1)

    def provide(self, count: int) -> None:
        workers = [host.id for host in live_hosts() if host.is_worker] if self.spreads else []
        hosts = sorted(workers) or [this_host()]
        if hosts != self._hosts or any(actor.lost for actor in self._actors):
            self.close()
        self._hosts = hosts
        self._actors += [self._create(index) for index in range(len(self._actors), count)]

    def _create(self, index: int) -> _Remote:
        # They reserve no CPU: a node and its agent take turns, and nothing can be left pending.
        # The offset spreads the actors of concurrent trials over the workers.
        options = on_host(self._hosts[(os.getpid() + index) % len(self._hosts)])
        if self._gpus:
            group = ray.util.get_current_placement_group()
            assert group is not None  # the trial's, with a bundle for each node actor
            options["scheduling_strategy"] = PlacementGroupSchedulingStrategy(group, index + 1)
            options["num_gpus"] = self._gpus[index]
        return _Remote(ray.remote(NodeActor).options(**options).remote())

    def call(self, index: int, method: Any, *arguments: Any, **keywords: Any) -> Reply[Any]:
        return self._actors[index].call(method, arguments, keywords)

    def call_alone(self, index: int, method: Any, *arguments: Any, **keywords: Any) -> Reply[Any]:
        return self._actors[index].call_alone(method, arguments, keywords)

    def in_background(self, work: Callable[[], T]) -> Callable[[], T]:
        return self._decoder.submit(work).result

    def close(self) -> None:
        while self._actors:
            self._actors.pop().kill()
