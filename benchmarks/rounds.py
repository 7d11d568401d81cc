"""A round on Ray against a bare loop, Flower and pfl: CIFAR-10, `convnet`, one thread."""

import argparse
import os
import subprocess
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import ray
import torch

from benchmarks.actors import TimedAgent, job_of, timer
from benchmarks.bare import BareLoop
from benchmarks.turns import Contestant, Guest, Pace, in_turns
from harness.executors.ray_session import embedded_ray
from harness.training.process import keep_freed_memory

RIVALS = Path(".venv-rivals/bin/python").absolute()
RIVALS_ENVIRONMENT = {
    "FLWR_TELEMETRY_ENABLED": "0",
    "FLWR_DISABLE_UPDATE_CHECK": "1",
    "OMP_NUM_THREADS": "1",
    # What `keep_freed_memory` does for us, so that it is no advantage.
    "MALLOC_MMAP_THRESHOLD_": str(32 << 20),
    "MALLOC_TRIM_THRESHOLD_": str(256 << 20),
}


class Contest(NamedTuple):
    name: str
    method: Any
    workload: dict[str, Any] | None = None
    train: dict[str, Any] | None = None


CONTESTS = [
    Contest("sgd", "sgd"),
    Contest("daqusgd", "daqusgd"),
    Contest("qsgd", "qsgd"),
    Contest("qtopk", {"name": "qtopk", "memory": "shared"}),
    Contest("ratq", "ratq"),
    Contest("uniform", "uniform"),
    Contest("stc", "stc"),
    Contest("lossless", "lossless"),
    Contest("fedavg", "fedavg"),  # A shard is one batch, so the gradients are the bare loop's.
    Contest("topk, ef21", {"name": "topk", "memory": "ef21"}),
    Contest("qsgd, diana", {"name": "qsgd", "memory": "diana"}),
    Contest("sgd, coded downlink", {"name": "sgd", "downlink": {"name": "eden", "bits": 4}}),
    Contest("sgd, adam", "sgd", train={"optimizer": "adam", "lr": 0.001}),
    Contest("sgd, a tenth of the data", "sgd", workload={"samples": 4992, "nodes": 39}),
    Contest("sgd, ten times the model", "sgd", workload={"width": 3.25}),
    Contest("daqusgd, ten times the model", "daqusgd", workload={"width": 3.25}),
    Contest("sgd, bf16", "sgd", train={"precision": "bf16"}),
    Contest("sgd, compiled", "sgd", train={"compile": True}),
]


def cifar10() -> dict[str, torch.Tensor]:
    job = job_of({"name": "cifar10"}, "sgd")
    rows = np.arange(job.description.train_size)
    images, labels = job.spec.workload.create().open("train", rows, job.description).take(rows)
    return {"images": images, "labels": labels}


def print_row(name: str, against: Pace, pace: Pace) -> None:
    times = [f"{1e3 * each.seconds:.1f}" for each in (pace, against)]
    print(f"| {' | '.join([name, *times, pace.ratio()])} |", flush=True)


def ours(agent: Any, contest: Contest) -> Contestant:
    workload = {"name": "cifar10", "model": "convnet", **(contest.workload or {})}
    ray.get(agent.start.remote(job_of(workload, contest.method, **(contest.train or {}))))
    return timer(agent)


@contextmanager
def rival(data: dict[str, torch.Tensor], name: str) -> Iterator[Contestant]:
    with tempfile.TemporaryDirectory() as home:
        torch.save(data, f"{home}/data.pt")
        # Flower starts a Ray, which this file and these variables keep to itself.
        Path(home, "ray_bootstrap_config.yaml").write_text("provider: {type: local}\n")
        local = {
            "HOME": home,
            "RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "0",
            "PYTHONPATH": str(Path.cwd()),
        }
        with subprocess.Popen(
            [RIVALS, "-m", f"benchmarks.rival_{name.lower()}", f"{home}/data.pt"],
            env=os.environ | RIVALS_ENVIRONMENT | local,
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            text=True,
        ) as guest:

            def seconds_a_round(seconds: float) -> float:
                print(seconds, file=guest.stdin, flush=True)
                for line in guest.stdout:
                    if line.startswith(Guest.PREFIX):
                        return float(line.removeprefix(Guest.PREFIX))
                raise RuntimeError(f"{name} has ended before its turn")

            try:
                yield seconds_a_round
            finally:
                guest.communicate()  # With no more input, it ends.


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--turns", type=int, default=15)
    parser.add_argument("--only", nargs="+", help="names of rows, or Flower, or pfl")
    arguments = parser.parse_args()
    only, turns = arguments.only, arguments.turns
    keep_freed_memory()
    torch.set_num_threads(1)
    data = cifar10()
    print("| Round | ms | Against, ms | Ratio |")
    print("|---|--:|--:|--:|")
    with embedded_ray():
        agent = TimedAgent.remote()
        for contest in CONTESTS:
            if not only or contest.name in only:
                adam = (contest.train or {}).get("optimizer") == "adam"
                loop = BareLoop(data, (contest.workload or {}).get("width", 1), adam)
                bare, own = in_turns([loop.seconds_a_round, ours(agent, contest)], turns)
                print_row(contest.name, bare, own)
        for name in ("pfl", "Flower"):
            if not only or name in only:
                loop, sgd = BareLoop(data), ours(agent, CONTESTS[0])
                with rival(data, name) as theirs:
                    bare, other = in_turns([loop.seconds_a_round, theirs], turns)
                    print_row(name, bare, other)
                    other, own = in_turns([theirs, sgd], turns)
                    print_row(f"sgd against {name}", other, own)


if __name__ == "__main__":
    main()
