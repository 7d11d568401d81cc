"""Many nodes, long runs, and how well `plan` predicts memory."""

import argparse
import tempfile
from typing import Any

import ray

import daqubench
from benchmarks.actors import TimedAgent, job_of, timer
from benchmarks.turns import in_turns
from harness.config.settings import Resources
from harness.executors.ray_session import embedded_ray
from harness.planning.footprint import footprint
from harness.training.process import peak_memory

PREDICTIONS: list[tuple[dict[str, Any], Any, int]] = [
    ({"name": "digits"}, "sgd", 45),
    ({"name": "cifar10"}, "daqusgd", 40),
    ({"name": "cifar10"}, "qtopk", 390),
    ({"name": "cifar10", "model": "resnet18"}, "qsgd", 2),
]


def blobs(nodes: int) -> dict[str, Any]:
    return {"name": "blobs", "nodes": nodes, "train_size": 32 * nodes, "model": "mlp"}


def print_row(what: str, figure: float, against: float, unit: str) -> None:
    figures = f"{figure:,.1f} {unit} | {against:,.1f} {unit} | {figure / against:.2f}×"
    print(f"| {what} | {figures} |", flush=True)


def many_nodes() -> None:
    counts = (1_000, 10_000, 100_000)
    agents = [TimedAgent.remote() for _ in counts]
    ray.get([a.start.remote(job_of(blobs(n), "qsgd")) for a, n in zip(agents, counts, strict=True)])
    few, *more = in_turns([timer(agent) for agent in agents], turns=9)
    for count, pace in zip(counts[1:], more, strict=True):
        what = f"A round at {count:,} nodes, against 1,000"
        print_row(what, 1e3 * pace.seconds, 1e3 * few.seconds, "ms")


def large_round() -> None:
    """Held at once, the 1,000 gradients would take 2.3 GB."""

    def peak(nodes_per_round: int) -> float:
        agent, workload = TimedAgent.remote(), blobs(1_000) | {"hidden": [1024, 512]}
        agent.start.remote(job_of(workload, "sgd", nodes_per_round=nodes_per_round))
        ray.get(agent.resident_bytes_at.remote(2))
        (most,) = ray.get(agent.__ray_call__.remote(lambda _: peak_memory())).values()
        return most / 1e6

    print_row("The agent's peak in rounds of 1,000 nodes, against 10", peak(1_000), peak(10), "MB")


def long_run() -> None:
    agent = TimedAgent.remote()
    agent.start.remote(job_of({"name": "digits", "model": "linear"}, "qtopk"))
    early, late = (sum(ray.get(agent.resident_bytes_at.remote(n))) for n in (2_000, 20_000))
    print_row("Memory at round 20,000, against 2,000", late / 1e6, early / 1e6, "MB")


def shards() -> None:
    def resident(samples: int, actors: int) -> list[int]:
        agent = TimedAgent.remote()
        workload = {"name": "cifar10", "samples": samples, "nodes": samples // 128}
        agent.start.remote(job_of(workload, "raw"), actors)
        return ray.get(agent.resident_bytes_at.remote(20))

    for actors in (1, 4):
        whole, tiny = resident(49_920, actors), resident(1_024, actors)
        grown = [(a - b) / 1e6 for a, b in zip(whole, tiny, strict=True)]
        added = (49_920 - 1_024) * 3072 / 1e6
        what = "growth, against the CIFAR-10 images added"
        whose = "The only node actor's" if actors == 1 else f"One of {actors} node actors'"
        print_row(f"{whose} {what}", max(grown[1:]), added, "MB")
    print_row(f"The agent's {what}", grown[0], added, "MB")


def predictions() -> None:
    for workload, method, rounds in PREDICTIONS:
        suite = {"workload": workload, "methods": [method], "train": {"rounds": rounds}}
        with tempfile.TemporaryDirectory() as out:
            peak = daqubench.run(suite, out, quiet=True).trials.peak_memory_bytes[0]
        planned = footprint(job_of(workload, method, rounds=rounds), Resources()).memory
        what = f"`plan` against the peak: {' '.join(workload.values())}, `{method}`"
        print_row(what, planned / 1e6, peak / 1e6, "MB")


def main() -> None:
    parts = {
        part.__name__: part for part in (many_nodes, large_round, long_run, shards, predictions)
    }
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=parts, default=list(parts))
    names = parser.parse_args().only
    print("| What | Measured | Against | Ratio |\n|---|--:|--:|--:|")
    with embedded_ray():
        for name in names:
            parts[name]()


if __name__ == "__main__":
    main()
