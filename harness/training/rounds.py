"""The rounds of one trial: broadcast, send, decode, learn, and now and then evaluate."""

import json
import math
import time
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import Executor, ThreadPoolExecutor
from contextlib import suppress
from itertools import chain, groupby
from typing import Any, NamedTuple

import numpy as np
import torch

from compressors.methods.base import Decoded, Message, State, Visit, under
from compressors.methods.downlink import Broadcast
from compressors.registry import is_builtin
from harness.config import identity, plugin_files
from harness.errors import NodeLostError
from harness.training.advice import advice
from harness.training.agent import Agent
from harness.training.fleet import Fleet
from harness.training.job import Job
from harness.training.ledger import Ledger
from harness.training.process import usable_cpus

# Nodes that need no downlink work ahead: this many requests, each of at most this size.
_REQUESTS_AHEAD = 3
_REQUEST_BYTES = 16 << 20
_REQUEST_ROUNDS = 64
_THREAD_BYTES = 256 << 10  # Coding less is mostly Python, which a second thread would only slow.
# A large round is asked for in pieces, so that the agent's memory does not grow with it.
_PIECE_BYTES = 64 << 20
_PIECE_VISITS = 8  # for each node actor
_BITS_APART = 1.1  # growth of the uplink at which `eval_every: auto` evaluates early


class Arrival(NamedTuple):
    message: Message
    decoded: Decoded
    decode_seconds: float


class Round(NamedTuple):
    visits: Sequence[Visit]
    arrivals: Iterable[Arrival]  # From the nodes that answer, maybe only as they are taken.
    broadcast: Broadcast = Broadcast({})

    def gathered(self) -> "Round":
        return self._replace(arrivals=list(self.arrivals))


class Training:
    def __init__(self, job: Job, fleet: Fleet, device: torch.device) -> None:
        self._job, self._calendar, self.fleet = job, job.calendar, fleet
        self.agent = Agent(job, device)  # while the node actors load their shards
        self.node_hosts = fleet.wait_until_ready()
        self.schedule = job.schedule()
        self._ledger = Ledger(job.nodes)
        self.round = 0
        self._files_before: dict[str, str] = {}  # what plugins had read up to the checkpoint
        self.curves: list[dict[str, Any]] = []

    def verdict(self, status: str) -> dict[str, Any]:
        """Columns for a trial that has ended so."""
        columns = {
            "advice": advice(self._job, status, self.curves, self.agent.model.growth()),
            "node_memory_bytes": self._job.node_memory_bytes(self._ledger.totals["state_bytes"]),
        }
        if status != "failed":
            with suppress(NodeLostError):  # The trial has ended, and must be reported.
                columns["opened_files"] = self._opened_files()
        return columns

    def _opened_files(self) -> str | None:
        if not identity.plugins_of(self._job.spec)[0]:
            return None
        files = self._files_before | self._job.files_read() | self.fleet.files_read()
        return json.dumps(files, sort_keys=True) if files else None

    def figures(self) -> dict[str, Any]:
        epoch = self.round / self._calendar.rounds_per_epoch
        return {"epoch": epoch, "round": self.round, **self._ledger.figures()}

    def messages(self) -> np.ndarray | None:
        return self._ledger.messages()

    def advance(self, deadline: float) -> bool:
        """Trains a round at least, until the deadline or an evaluation. True if it evaluated.

        On return no node is at work, so the state is whole and fit for a checkpoint.
        """
        evaluation = self._calendar.next_evaluation(self.round)
        end = min(evaluation, self._calendar.next_epoch(self.round))
        is_silent = self.agent.receiver.is_silent(self.round // self._calendar.rounds_per_epoch)
        if is_silent and self._calendar.train.nodes_per_round <= _PIECE_VISITS * self.fleet.actors:
            with ThreadPoolExecutor(1) as helper:
                for round_ in self._rounds_ahead(end, deadline, helper):
                    self.learn(round_)
        else:
            while self.round < end:
                self.learn(self.exchange(self.schedule.visits(self.round)))
                if not is_silent and self._bits_have_jumped():
                    evaluation = end = self.round
                if time.monotonic() >= deadline:
                    break
        if self.round != evaluation:
            return False
        self._settle()
        if self._calendar.train.last_round and self.round < self._calendar.rounds:
            return False
        scores = self.agent.evaluate()
        self.curves.append(self.figures() | scores | {"train_loss": self._ledger.take_train_loss()})
        return True

    def _settle(self) -> None:
        began = time.thread_time()
        samples = self.agent.model.settle()
        seconds = time.thread_time() - began
        self._ledger.add({"agent_gradient_samples": samples, "agent_seconds": seconds})

    def _answering(self, visits: Sequence[Visit]) -> list[Visit]:
        return [visit for visit in visits if self.schedule.answers(visit)]

    def _bits_have_jumped(self) -> bool:
        """Under selection most bits may come in a few rounds, which `eval_every: auto` must see."""
        spec = self._job.spec
        if spec.train.eval_every != "auto" or spec.method.nodes_train:
            return False
        scored = self.curves[-1]["uplink_bits"] if self.curves else math.inf
        return self._ledger.totals["uplink_bits"] > _BITS_APART * scored

    def exchange(self, visits: Sequence[Visit]) -> Round:
        began = time.thread_time()
        broadcast = self.agent.broadcast(visits)
        self._ledger.add({"agent_seconds": time.thread_time() - began})
        facts, asked = self._job.facts, self._answering(visits)
        message_bytes = 4 * max(facts.model_dim, facts.data_dim * visits[0].size)
        size = self.fleet.actors * min(max(_PIECE_BYTES // message_bytes, 1), _PIECE_VISITS)

        def ask(start: int) -> Iterator[Arrival]:
            piece = asked[start : start + size]
            collect = self.fleet.request(piece, broadcast.downlink, broadcast.apart)
            return self._decoded(piece, collect())

        later = chain.from_iterable(map(ask, range(size, len(asked), size)))
        return Round(visits, chain(ask(0), later), broadcast)

    def learn(self, round_: Round) -> None:
        self.round += 1
        _, downlink_bits, received_bits, heard, _ = round_.broadcast
        self._ledger.begin_round(self.round, downlink_bits, heard)
        self._ledger.add({"downlink_bits": downlink_bits, "received_bits": received_bits})
        seconds = -time.thread_time()

        def counted() -> Iterator[Decoded]:
            nonlocal seconds
            paused = time.thread_time()  # Waiting for nodes is not the agent's work.
            for message, decoded, decode_seconds in round_.arrivals:
                self._ledger.add_message(message, decoded)
                seconds += decode_seconds - (time.thread_time() - paused)
                if not decoded.is_lost:
                    yield decoded
                paused = time.thread_time()

        answered, messages = self._answering(round_.visits), counted()
        if self._job.spec.method.packet_loss:  # To the agent, a lost message is no answer.
            arrived = list(messages)
            answered, messages = [message.visit for message in arrived], iter(arrived)
        counts = self.agent.learn(round_.visits, answered, messages)
        self._ledger.add({**counts, "agent_seconds": seconds + time.thread_time()})
        if self.round % self._calendar.rounds_per_epoch == 0:
            self.agent.receiver.end_epoch()
            if self._job.spec.method.needs_downlink:  # Nodes are about to hear the model.
                self._settle()

    def _decoded(self, visits: Sequence[Visit], messages: Iterable[Message]) -> Iterator[Arrival]:
        for visit, message in zip(visits, messages, strict=False):
            began = time.thread_time()
            decoded = self.agent.decode(visit, message)
            yield Arrival(message, decoded, time.thread_time() - began)

    def _request(self, rounds: Sequence[Sequence[Visit]]) -> Callable[[], list[Round]]:
        """Asks for those rounds' messages, and returns a function that waits for them, decoded."""
        collect = self.fleet.request(self._answering([*chain(*rounds)]), {}, {})

        def receive() -> list[Round]:
            arrived = iter(collect())
            return [Round(own, [*self._decoded(self._answering(own), arrived)]) for own in rounds]

        return receive

    def _can_code_in_a_thread(self) -> bool:
        """Whether nodes in this process may work on a spare core, as their actor would.

        A model or a plugin might draw from torch's global generator, which the agent has seeded.
        """
        method = self._job.spec.method
        is_safe = is_builtin(method.component.factory) and not method.nodes_compute
        return is_safe and self.fleet.is_local and torch.get_num_threads() < usable_cpus()

    def _rounds_ahead(self, end: int, deadline: float, helper: Executor) -> Iterator[Round]:
        job, train, method = self._job, self._calendar.train, self._job.spec.method
        samples = job.shard_sizes.mean() if method.takes_whole_shards else train.batch_size
        numbers = max(job.facts.data_dim * samples, job.facts.model_dim * method.nodes_train)
        round_bytes = math.ceil(4 * numbers * train.nodes_per_round)
        largest = min(max(_REQUEST_BYTES // round_bytes, 1), _REQUEST_ROUNDS)
        in_thread = round_bytes >= _THREAD_BYTES and self._can_code_in_a_thread()
        pending: deque[Callable[[], list[Round]]] = deque()
        first = asked = self.round
        while True:
            while len(pending) < _REQUESTS_AHEAD and asked < end:
                if asked > first and time.monotonic() >= deadline:
                    break
                # Requests start small, so that the agent does not wait for the first.
                size = min(1 + (asked - first) // 2, largest, end - asked)
                rounds = [self.schedule.visits(asked + i) for i in range(size)]
                if in_thread:
                    pending.append(helper.submit(lambda own: self._request(own)(), rounds).result)
                elif self.fleet.is_local:
                    pending.append(self._request(rounds))
                else:  # The helper decodes while this thread trains.
                    pending.append(helper.submit(self._request(rounds)).result)
                asked += size
            if not pending:
                return
            yield from pending.popleft()()

    def record(self) -> dict[str, Any]:
        record = {"round": self.round, "totals": self._ledger.totals, "curves": self.curves}
        return record | {"opened_files": self._opened_files()}

    def arrays(self) -> Iterator[tuple[str, np.ndarray]]:
        yield from ((f"ledger/{name}", array) for name, array in self._ledger.state().items())
        yield from ((f"agent/{name}", array) for name, array in self.agent.state().items())
        yield from self.fleet.state()

    def restore(self, record: dict[str, Any], arrays: Iterable[tuple[str, np.ndarray]]) -> None:
        """Goes on from a checkpoint, unless a file that a plugin read has changed since."""
        if plugin_files.have_changed(record.get("opened_files")):
            return
        self._files_before = json.loads(record.get("opened_files") or "{}")
        self.round, self.curves = record["round"], record["curves"]
        own: State = {}
        for is_of_nodes, some in groupby(arrays, lambda each: each[0].startswith("nodes/")):
            if is_of_nodes:  # These may be too many to hold at once.
                self.fleet.restore(some)
            else:
                own |= dict(some)
        self._ledger.totals.update(record["totals"])
        self._ledger.restore(under("ledger", own))
        self.agent.restore(under("agent", own))
