"""What `daqubench check` tests of a whole method, in a short trial on digits."""

import copy
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from compressors.conformance import Violation
from compressors.conformance.fresh_process import in_fresh_process
from compressors.methods.base import Message
from harness.config.suite import load_suite
from harness.display import Display
from harness.errors import describe
from harness.planning.prepare import prepare
from harness.training.fleet import Fleet, LocalHosts
from harness.training.job import CPU, Job
from harness.training.rounds import Arrival, Round, Training

_WORKLOAD = {"name": "digits", "samples": 192, "nodes": 6, "hidden": [16]}
_TRAIN = {"epochs": 2, "batch_size": 16, "nodes_per_round": 3}


@dataclass
class _Checkpoint:
    record: dict[str, Any]
    held: dict[str, np.ndarray]

    def arrays(self, group: str) -> Iterator[tuple[str, np.ndarray]]:
        for name, array in self.held.items():
            if name.startswith(f"{group}/"):
                yield name.removeprefix(f"{group}/"), array


@dataclass(frozen=True)
class Outcome:
    payloads: list[list[bytes]]  # by round
    scores: dict[str, float]


class MethodTrial:
    """The method of that name, with its default options."""

    def __init__(self, name: str, **train: Any) -> None:
        self.name, self._train = name, _TRAIN | train

    def job(self, **train: Any) -> Job:
        suite = {"workload": _WORKLOAD, "train": self._train | train, "methods": [self.name]}
        return prepare(load_suite(suite), Display())[0]

    @cached_property
    def plain(self) -> Outcome:
        return _trained(self.job())

    def checks(self) -> dict[str, Callable[[], object]]:
        """By title, all that need no other process."""

        def same(mend: str, **how: Any) -> Callable[[], None]:
            def check() -> None:
                if _trained(self.job(), **how) != self.plain:
                    raise Violation(f"its payloads or its scores changed. {mend}")

            return check

        return {
            "same bytes for the same seed": same("Draw all randomness from `visit.generator`."),
            "keeps nothing of a node on the sender": same(
                "One sender serves many nodes. Keep what a node remembers in `state`.", actors=6
            ),
            "resumes from a checkpoint": same(
                "Keep a node's memory in `state`, and the agent's in `Receiver.state`.",
                resumes=True,
            ),
            "copes with nodes that do not answer": lambda: _trained(self.job(dropout_nodes=0.5)),
        }


def bytes_alone_faults(
    trials: list[MethodTrial], prepare: Callable[[], None]
) -> list[Violation | None]:
    """What goes wrong as one new process learns from each trial's payloads, if anything.

    `prepare` registers the methods there, and must be picklable.
    """
    sent = {trial.name: trial.plain.payloads for trial in trials}
    faults: list[Violation | None] = []
    for trial, scores in zip(trials, in_fresh_process(_replayed, sent, prepare), strict=True):
        fault = scores if isinstance(scores, str) else None
        if not fault and not np.allclose([*scores.values()], [*trial.plain.scores.values()], 1e-3):
            fault = "the agent learns another model there."
        mend = "In a run, the agent has only the payloads, the visits, the setup and the options."
        faults.append(Violation(f"{fault}\n{mend}") if fault else None)
    return faults


def _start(job: Job, actors: int = 1) -> Training:
    return Training(job, Fleet(job, LocalHosts(), actors, 1), CPU)


def _trained(job: Job, actors: int = 1, resumes: bool = False) -> Outcome:
    training, payloads = _start(job, actors), []
    for number in range(job.calendar.rounds):
        if resumes and number == job.calendar.rounds // 2 + 1:
            held = {name: np.array(array) for name, array in training.arrays()}
            stored = _Checkpoint(copy.deepcopy(training.record()), held)
            (training := _start(job, actors)).restore(stored)
        round_ = training.exchange(training.schedule.visits(number)).gathered()
        payloads.append([arrival.message.payload for arrival in round_.arrivals])
        training.learn(round_)
    return Outcome(payloads, training.agent.evaluate())


def _replayed(sent: dict[str, list[list[bytes]]], prepare: Callable[[], None]) -> list[Any]:
    prepare()
    return [_scores_from(name, payloads) for name, payloads in sent.items()]


def _scores_from(name: str, payloads: list[list[bytes]]) -> dict[str, float] | str:
    """Those of an agent whose nodes have never sent, or what it raised."""
    try:
        training = _start(MethodTrial(name).job())
        for number, sent in enumerate(payloads):
            visits, decode = training.schedule.visits(number), training.agent.decode
            broadcast = training.agent.broadcast(visits)
            pairs = zip(visits, sent, strict=True)
            arrivals = [
                Arrival(Message(data), decode(visit, Message(data)), 0) for visit, data in pairs
            ]
            training.learn(Round(visits, arrivals, broadcast))
        return training.agent.evaluate()
    except Exception as error:
        return describe(error)
