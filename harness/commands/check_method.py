"""What `daqubench check` tests of a whole method, in a short trial on digits."""

import copy
from collections.abc import Callable
from functools import partial
from typing import Any

from compressors.conformance import Violation
from compressors.methods.base import Message
from harness.config.suite import load_suite
from harness.display import Display
from harness.planning.prepare import prepare
from harness.training.fleet import Fleet, LocalHosts
from harness.training.job import CPU
from harness.training.rounds import Arrival, Round, Training

_WORKLOAD = {"name": "digits", "samples": 192, "nodes": 6, "hidden": [16]}
_TRAIN = {"epochs": 2, "batch_size": 16, "nodes_per_round": 3}
_SEEDING = "Draw all randomness from `visit.generator`."
_SHARING = "One sender serves many nodes. Keep what a node remembers in `state`."
_RESUMING = "Keep a node's memory in `state`, and the agent's in `Receiver.state`."


class MethodTrial:
    """The method of that name, with its default options."""

    first_titles = "sends, decodes and learns", "learns in a fresh process from bytes alone"
    tolerance = 1e-3

    def __init__(self, name: str, **train: Any) -> None:
        self.name, self._train = name, _TRAIN | train

    def exchange(self, actors: int = 1, resumes: bool = False) -> tuple[Any, list[Any]]:
        """The payloads of a whole trial, by round, and the scores that they lead to."""
        training, payloads = self._start(actors), []
        for number in range(self._rounds):
            if resumes and number == self._rounds // 2 + 1:
                stored = copy.deepcopy((training.record(), list(training.arrays())))
                training = self._start(actors)
                training.restore(*stored)
            round_ = training.exchange(training.schedule.visits(number)).gathered()
            payloads.append([arrival.message.payload for arrival in round_.arrivals])
            training.learn(round_)
        self._scores = training.agent.evaluate()
        return payloads, list(self._scores.values())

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
        dropping = MethodTrial(self.name, **self._train, dropout_nodes=0.5)
        return {
            "same bytes for the same seed": partial(self._require_same, _SEEDING),
            "keeps nothing of a node on the sender": partial(self._require_same, _SHARING, 6),
            "resumes from a checkpoint": partial(self._require_same, _RESUMING, resumes=True),
            "copes with nodes that do not answer": dropping.exchange,
        }

    def summary(self) -> list[str]:
        bits = 8 * sum(len(payload) for sent in self.exchange()[0] for payload in sent)
        return [f"{self._scores['test_accuracy']:.1%} on {bits:,} bits, in a short trial on digits"]

    def _require_same(self, mend: str, actors: int = 1, resumes: bool = False) -> None:
        if self.exchange() != self.exchange(actors, resumes):
            raise Violation(f"its payloads or its scores changed. {mend}")

    def _start(self, actors: int = 1) -> Training:
        suite = {"workload": _WORKLOAD, "train": self._train, "methods": [self.name]}
        (job,) = prepare(load_suite(suite), Display())
        self._rounds = job.calendar.rounds
        return Training(job, Fleet(job, LocalHosts(), actors, 1), CPU)
