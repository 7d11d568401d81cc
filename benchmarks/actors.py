"""A real agent actor with real node actors, which a benchmark can run for a moment at a time."""

import time
from typing import Any

import psutil
import ray
from rich.console import Console

from benchmarks.turns import Contestant
from harness.commands.progress import Reporter
from harness.config.suite import load_suite
from harness.executors.ray_hosts import RayHosts
from harness.planning.prepare import prepare
from harness.training import process
from harness.training.fleet import Fleet
from harness.training.job import Job
from harness.training.rounds import Training


def job_of(workload: dict[str, Any], method: Any, **train: Any) -> Job:
    """A trial that never evaluates."""
    train = {"rounds": 10**6, "eval_every": 10**6, "lr": 0.01, "schedule": "constant", **train}
    suite = load_suite({"workload": workload, "methods": [method], "train": train})
    return prepare(suite, Reporter(Console(quiet=True)))[0]


@ray.remote(num_cpus=0)
class TimedAgent:
    def __init__(self) -> None:
        process.keep_freed_memory()
        self._hosts = RayHosts()

    def start(self, job: Job, node_actors: int = 1) -> None:
        fleet = Fleet(job, self._hosts, node_actors, threads=1)
        self._training = Training(job, fleet, process.start_trial(1, use_gpu=False))
        self._training.advance(0)  # loads the kernels

    def seconds_a_round(self, seconds: float) -> float:
        began, first = time.monotonic(), self._training.round
        while time.monotonic() < began + seconds:
            self._training.advance(began + seconds)
        return (time.monotonic() - began) / (self._training.round - first)

    def resident_bytes_at(self, round_: int) -> list[int]:
        """Of the agent, and then of each node actor."""
        while self._training.round < round_:
            self._training.advance(time.monotonic() + 0.1)
        names = [*process.peak_memory(), *self._training.fleet.peak_memory()]
        return [psutil.Process(int(name.rpartition("/")[2])).memory_info().rss for name in names]


def timer(agent: Any) -> Contestant:
    return lambda seconds: ray.get(agent.seconds_a_round.remote(seconds))
