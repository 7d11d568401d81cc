"""Where a search spends its time: small models and single messages, in processor time.

Each is held against a bare script that does the same in the same process.
"""

import argparse
import itertools
import multiprocessing
import os
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import torch
from scipy.fft import dct
from sklearn.cluster import KMeans
from sklearn.svm import SVC
from threadpoolctl import threadpool_limits
from torch import nn

from benchmarks.turns import Contestant, in_turns
from compressors.coding import entropy_decode, entropy_encode
from harness.config.suite import load_suite
from harness.display import Display
from harness.planning.prepare import prepare
from harness.training.fleet import Fleet, LocalHosts
from harness.training.job import CPU, Job
from harness.training.process import peak_memory, start_trial
from harness.training.rounds import Training

BATCH, HIDDEN = 32, 64


def job_of(workload: dict[str, Any], method: Any, **train: Any) -> Job:
    suite = {"workload": workload, "methods": [method], "train": train}
    return prepare(load_suite(suite), Display())[0]


def start(job: Job) -> Training:
    return Training(job, Fleet(job, LocalHosts(), 1, 1), CPU)


def timed(work: Callable[[], int]) -> Contestant:
    """`work` returns how many rounds or trials it did."""

    def seconds_each(seconds: float) -> float:
        began, count = time.process_time(), 0
        while (spent := time.process_time() - began) < seconds / 4:
            count += work()
        return spent / count

    return seconds_each


def print_row(name: str, contestants: list[Contestant], turns: int) -> None:
    against, own = in_turns(contestants, turns)
    print(f"| {name} | {1e3 * own.seconds:.3g} | {1e3 * against.seconds:.3g} | {own.ratio()} |")


def our_rounds(job: Job) -> Callable[[], int]:
    training = start(job)

    def work() -> int:
        before = training.round
        training.advance(time.monotonic() + 0.05)
        return training.round - before

    return work


def bare_rounds(job: Job) -> Callable[[], int]:
    rows = np.arange(job.description.train_size)
    images, labels = job.data.open("train", rows).take(rows)
    layers = nn.Flatten(), nn.Linear(64, HIDDEN), nn.ReLU(inplace=True), nn.Linear(HIDDEN, 10)
    model = nn.Sequential(*layers)
    optimizer = torch.optim.SGD(model.parameters(), 0.05, momentum=0.9, weight_decay=5e-4)
    starts = itertools.cycle(range(0, len(rows) - BATCH, BATCH))

    def work() -> int:
        for first in itertools.islice(starts, 20):
            x = images[first : first + BATCH].float().sub_(78).div_(96)
            optimizer.zero_grad()
            nn.functional.cross_entropy(model(x), labels[first : first + BATCH]).backward()
            optimizer.step()
        return 20

    return work


def small_rounds() -> None:
    digits, long = {"name": "digits", "hidden": [HIDDEN]}, 10**9
    for method in ("sgd", "daqusgd", "stc"):
        job = job_of(digits, method, batch_size=BATCH, rounds=long, eval_every=long)
        print_row(f"A round of `{method}`", [timed(bare_rounds(job)), timed(our_rounds(job))], 7)


def whole_trial(job: Job) -> Callable[[], int]:
    def work() -> int:
        training = start(job)
        while training.round < job.calendar.rounds:
            training.advance(np.inf)
        return 1

    return work


def activity() -> None:
    path = Path(os.environ.get("DAQUBENCH_DATA", "."), "activity.parquet")
    if not path.exists():
        print(f"| Skipped: there is no {path} | | | |")
        return
    keys = {"path": path, "label": "activity", "node": "subject", "split": "split", "model": "svm"}
    method = {"name": "prototypes", "per_class": 6, "codec": {"name": "rounded", "step": 2}}
    raw = job_of({"name": "file", **keys}, "raw")
    sizes = {"train": raw.description.train_size, "test": raw.description.test_size}
    (x, y), (test_x, test_y) = (
        (array.numpy() for array in raw.data.open(split, np.arange(n)).take(np.arange(n)))
        for split, n in sizes.items()
    )

    def features(windows: np.ndarray) -> np.ndarray:
        scaled = (windows - raw.description.mean) / raw.description.std
        return dct(scaled, norm="ortho")[..., :3].reshape(len(windows), -1) / 2.5

    def bare() -> int:
        """It fits and scores once, at the end."""
        centres, labels, counts = [], [], []
        for rows in np.split(raw.shards.rows, raw.shards.offsets[1:-1]):
            own, first = features(x[rows]), len(centres)
            for label in np.unique(y[rows]):
                some = own[y[rows] == label]
                clusters = KMeans(min(6, len(some)), n_init=1, random_state=0).fit(some)
                centres += [*clusters.cluster_centers_]
                labels += [label] * clusters.n_clusters
                counts += [*np.bincount(clusters.labels_)]
            levels = np.rint(np.array(centres[first:]) / 2).astype(np.int32)
            centres[first:] = 2.0 * entropy_decode(entropy_encode(levels), levels.size).reshape(
                -1, 18
            )
        SVC(C=5).fit(centres, labels, np.sqrt(counts)).score(features(test_x), test_y)
        return 1

    job = job_of({"name": "file", **keys, "front_end": {"name": "dct", "keep": 3}}, method)
    print_row("`prototypes` on activity, with its curve", [timed(bare), timed(whole_trial(job))], 5)


def _cost_of(method: str, nodes: int) -> tuple[float, float]:
    """Milliseconds and peak megabytes, with two rows a node and one fit at the end."""
    blobs = {"name": "blobs", "nodes": nodes, "train_size": 2 * nodes, "model": "svm"}
    work = whole_trial(job_of(blobs, method, eval_every=nodes))
    start_trial(1, use_gpu=False)
    began = time.process_time()
    with threadpool_limits(1):
        work()
    return 1e3 * (time.process_time() - began), sum(peak_memory().values()) / 1e6


def many_nodes() -> None:
    methods, fresh = ("prototypes", "ridge"), multiprocessing.get_context("spawn")
    with fresh.Pool(2, maxtasksperchild=1) as pool:  # so that each peak is its own
        costs = pool.starmap(_cost_of, itertools.product(methods, (10_000, 100_000)), chunksize=1)
    for method, figures in zip(methods, (costs[:2], costs[2:]), strict=True):
        for unit, few, many in zip(("ms", "MB at the peak"), *figures, strict=True):
            what = f"`{method}` on 100,000 nodes against 10,000, in {unit}"
            print(f"| {what} | {many:,.0f} | {few:,.0f} | {many / few:.1f}× |")


def main() -> None:
    parts = {part.__name__: part for part in (small_rounds, activity, many_nodes)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=parts, default=list(parts))
    names = parser.parse_args().only
    torch.set_num_threads(1)
    print("| What | ms | Against, ms | Ratio |\n|---|--:|--:|--:|")
    with threadpool_limits(1):
        for name in names:
            parts[name]()


if __name__ == "__main__":
    main()
