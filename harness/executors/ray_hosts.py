"""Node actors, as the agent's actor sees them."""

import os
from collections.abc import Callable, Sequence
from contextlib import closing, suppress
from functools import partial
from typing import Any

import ray
from ray.exceptions import RayError, RayTaskError
from ray.util.scheduling_strategies import PlacementGroupSchedulingStrategy

from harness.errors import NodeLostError, TrialError, last_line
from harness.executors.cluster import live_hosts, on_host, this_host
from harness.executors.mailbox import Mailbox
from harness.training import process
from harness.training.fleet import LocalHosts, NodeHost


class NodeActor(NodeHost):
    def __init__(self) -> None:
        process.keep_freed_memory()
        super().__init__(ray.util.get_node_ip_address())
        self._mailbox: Mailbox | None = None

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
                mailbox.put(self.answer(mailbox.take()))


class _Remote:
    """One node actor. Calls in lock step go through a mailbox if it is on this host."""

    def __init__(self, actor: Any) -> None:
        self._actor, self.lost = actor, False
        self._is_near = hasattr(os, "memfd_create")  # until it fails to open a mailbox
        self._mailbox: Mailbox | None = None
        self._answering: Any = None

    def call(self, request: Sequence[Any], is_alone: bool) -> Callable[[], Any]:
        if not is_alone:
            self._close_mailbox()
        elif self._is_near and self._mailbox is None:
            self._open_mailbox()
        if self._mailbox is None:
            return partial(self._get, self._actor.answer.remote(request))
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
        except RayError as error:
            has_raised = isinstance(error, RayTaskError)  # as if that host lacks a plugin's import
            self.lost |= not has_raised
            if has_raised or getattr(error, "actor_init_failed", False):
                raise TrialError("failed", f"in a node actor: {last_line(error)}") from None
            raise NodeLostError("A node actor or its host was lost") from error


class RayHosts(LocalHosts):
    """The actors belong to the agent's process, so they end when it does."""

    def __init__(self, gpus: Sequence[float] = ()) -> None:
        """`gpus` has each actor's share of a GPU, which the trial has reserved for it."""
        super().__init__(bool(gpus), ray.util.get_node_ip_address())
        self._gpus = gpus
        self.spreads = False  # over the workers
        self._actors: list[_Remote] = []
        self._host_ids: list[str] = []

    def provide(self, count: int) -> None:
        workers = [host.id for host in live_hosts() if host.is_worker] if self.spreads else []
        host_ids = sorted(workers) or [this_host()]
        if host_ids != self._host_ids or any(actor.lost for actor in self._actors):
            self.close()
        self._host_ids = host_ids
        self._actors += [self._create(index) for index in range(len(self._actors), count)]

    def _create(self, index: int) -> _Remote:
        # They reserve no CPU: a node and its agent take turns, and nothing can be left pending.
        # The offset spreads the actors of concurrent trials over the workers.
        options = on_host(self._host_ids[(os.getpid() + index) % len(self._host_ids)])
        if self._gpus:
            group: Any = ray.util.get_current_placement_group()  # with a bundle for each actor
            options["scheduling_strategy"] = PlacementGroupSchedulingStrategy(group, index + 1)
            options["num_gpus"] = self._gpus[index]
        return _Remote(ray.remote(NodeActor).options(**options).remote())

    def call(self, index: int, request: Sequence[Any], is_alone: bool) -> Callable[[], Any]:
        return self._actors[index].call(request, is_alone)

    def close(self) -> None:
        while self._actors:
            self._actors.pop().kill()
