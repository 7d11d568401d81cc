"""What `daqubench check` tests of a whole method, in a short trial on digits."""

import copy
from collections.abc import Callable, Iterator
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np
from rich.text import Text

from compressors.conformance import Violation
from compressors.methods.base import Message, under
from harness.config.suite import load_suite
from harness.display import Display
from harness.planning.prepare import prepare
from harness.training.fleet import Fleet, LocalHosts
from harness.training.job import CPU
from harness.training.rounds import Arrival, Round, Training

_WORKLOAD = {"name": "digits", "samples": 192, "nodes": 6, "hidden": [16]}
_TRAIN = {"epochs": 2, "batch_size": 16, "nodes_per_round": 3}
#: By title: another way to run the trial, and what to do if that changes it.
_SAME_UNDER: dict[str, tuple[dict[str, Any], str]] = {
    "same bytes for the same seed": ({}, "Draw all randomness from `visit.generator`."),
    "keeps nothing of a node on the sender": (
        {"actors": 6},
        "One sender serves many nodes. Keep what a node remembers in `state`.",
    ),
    "resumes from a checkpoint": (
        {"resumes": True},
        "Keep a node's memory in `state`, and the agent's in `Receiver.state`.",
    ),
}


class Checkpoint:
    """A checkpoint in memory."""

    def __init__(self, training: Training) -> None:
        self.record = copy.deepcopy(training.record())
        self._arrays = {name: np.array(array) for name, array in training.arrays()}

    def arrays(self, group: str) -> Iterator[tuple[str, np.ndarray]]:
        return iter(under(group, self._arrays).items())


class Outcome(NamedTuple):
    payloads: list[list[bytes]]  # by round
    scores: dict[str, float]


class MethodTrial:
    """The method of that name, with its default options."""

    first_titles = "sends, decodes and learns", "learns in a fresh process from bytes alone"
    tolerance = 1e-3

    def __init__(self, name: str, **train: Any) -> None:
        self.name, self._train = name, _TRAIN | train

    @cached_property
    def plain(self) -> Outcome:
        return self._trained()

    def exchange(self) -> tuple[Any, list[Any]]:
        """The payloads of a whole trial, and the scores that they lead to."""
        return self.plain.payloads, list(self.plain.scores.values())

    def read(self, payloads: list[list[bytes]]) -> list[Any]:
        """The scores of an agent that gets those payloads, and whose nodes have never sent."""
        training = self._start()
        for number, sent in enumerate(payloads):
            visits, decode = training.schedule.visits(number), training.agent.decode
            broadcast = training.agent.broadcast(visits)
            pairs = zip(visits, map(Message, sent), strict=True)
            arrivals = [Arrival(message, decode(visit, message), 0) for visit, message in pairs]
            training.learn(Round(visits, arrivals, broadcast))
        return list(training.agent.evaluate().values())

    def checks(self) -> dict[str, Callable[[], object]]:
        """By title, the checks that need no other process."""
        same = {title: partial(self._require_same, *how) for title, how in _SAME_UNDER.items()}
        dropping = MethodTrial(self.name, **self._train, dropout_nodes=0.5)
        return {**same, "copes with nodes that do not answer": dropping._trained}

    def summary(self) -> Text:
        bits = 8 * sum(len(payload) for sent in self.plain.payloads for payload in sent)
        accuracy = self.plain.scores["test_accuracy"]
        return Text(f"  {accuracy:.1%} on {bits:,} bits, in a short trial on digits", "dim")

    def _require_same(self, how: dict[str, Any], mend: str) -> None:
        if self._trained(**how) != self.plain:
            raise Violation(f"its payloads or its scores changed. {mend}")

    def _start(self, actors: int = 1) -> Training:
        suite = {"workload": _WORKLOAD, "train": self._train, "methods": [self.name]}
        (job,) = prepare(load_suite(suite), Display())
        self._rounds = job.calendar.rounds
        return Training(job, Fleet(job, LocalHosts(), actors, 1), CPU)

    def _trained(self, actors: int = 1, resumes: bool = False) -> Outcome:
        training, payloads = self._start(actors), []
        for number in range(self._rounds):
            if resumes and number == self._rounds // 2 + 1:
                stored, training = Checkpoint(training), self._start(actors)
                training.restore(stored)
            round_ = training.exchange(training.schedule.visits(number)).gathered()
            payloads.append([arrival.message.payload for arrival in round_.arrivals])
            training.learn(round_)
        return Outcome(payloads, training.agent.evaluate())
