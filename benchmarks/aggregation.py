"""One round of `fedavg` against Flower's aggregation of the same nodes' models."""

import subprocess
import tempfile
from pathlib import Path

import numpy as np
from rich.console import Console

from benchmarks.rounds import RIVALS
from harness.commands.progress import Reporter
from harness.config.suite import load_suite
from harness.planning.prepare import prepare
from harness.training.fleet import Fleet, LocalHosts
from harness.training.job import CPU
from harness.training.rounds import Training

SUITE = {
    "workload": {"name": "digits", "nodes": 10, "partition": "dirichlet", "alpha": 0.5},
    "train": {"batch_size": 10, "nodes_per_round": 10, "schedule": "constant"},
    "methods": ["fedavg"],
}
FLOWER = """
import sys, numpy as np
from flwr.server.strategy.aggregate import aggregate
given = np.load(sys.argv[1])
results = [([model], int(size)) for model, size in zip(given["models"], given["sizes"])]
np.savez(sys.argv[1], mean=aggregate(results)[0])
"""


def main() -> None:
    (job,) = prepare(load_suite(SUITE), Reporter(Console(quiet=True)))
    training = Training(job, Fleet(job, LocalHosts(), 1, 1), CPU)
    weights = training.agent.learner.weights.numpy()
    start, round_ = weights.copy(), training.exchange(training.schedule.visits(0)).gathered()
    models = [start - np.frombuffer(each.message.payload, "<f4") for each in round_.arrivals]
    sizes = [visit.size for visit in round_.visits]
    training.learn(round_)
    with tempfile.TemporaryDirectory() as folder:
        file = Path(folder, "round.npz")
        np.savez(file, models=models, sizes=sizes)
        subprocess.run([RIVALS, "-c", FLOWER, file], check=True)
        theirs = np.load(file)["mean"]
    print(f"{len(sizes)} nodes of {min(sizes)} to {max(sizes)} rows, {len(start):,} weights")
    print(f"The largest change of a weight: {np.abs(weights - start).max():.2g}")
    print(f"The largest difference from Flower: {np.abs(weights - theirs).max():.2g}")


if __name__ == "__main__":
    main()
