"""A round of ResNet-18 on a GPU, against a bare loop on that GPU. It downloads nothing."""

import importlib.util
import itertools
import time
from contextlib import ExitStack
from typing import Any

import numpy as np
import torch
from torch.nn import functional

import daqubench
from benchmarks.bare import optimizer_for
from benchmarks.turns import Contestant, in_turns
from harness.config.suite import load_suite
from harness.display import Display
from harness.planning.prepare import prepare
from harness.training import process
from harness.training.fleet import Fleet, LocalHosts
from harness.training.job import Job, create_model
from harness.training.rounds import Training

MODEL, BATCH, NODES, TURNS = "resnet18", 128, 40, 9
#: Each method, and the ratio that it aims at. Gradients' bitstreams are made on the host.
AIMS: list[tuple[dict[str, Any], float]] = [
    ({"name": "sgd"}, 2),
    ({"name": "daqusgd"}, 1.2),
    ({"name": "qsgd"}, 2),
    ({"name": "qtopk", "memory": "shared"}, 2),
]


def images() -> tuple[torch.Tensor, torch.Tensor]:
    """Smooth images of 32 × 32, since noise would cost a codec more than photographs do."""
    generator, count = torch.Generator().manual_seed(0), BATCH * NODES
    coarse = 255 * torch.rand(count, 3, 8, 8, generator=generator)
    pixels = functional.interpolate(coarse, size=32, mode="bilinear").to(torch.uint8)
    return pixels, torch.arange(count) % 10


@daqubench.register_workload("generated")
class Generated(daqubench.ArrayWorkload):
    def load(self) -> daqubench.Arrays:
        x, labels = (tensor.numpy() for tensor in images())
        return daqubench.Arrays(x, labels.astype(np.int64))


def job_of(method: dict[str, Any]) -> Job:
    """A trial that never evaluates, and that augments no more than the bare loop does."""
    workload = {"name": "generated", "model": MODEL, "nodes": NODES}
    train = {"rounds": 10**6, "eval_every": 10**6, "lr": 0.01, "schedule": "constant"}
    suite = {"workload": workload, "methods": [method], "train": train | {"batch_size": BATCH}}
    return prepare(load_suite(suite), Display(), needs_test_set=False)[0]


def bare_loop(job: Job, device: torch.device) -> Contestant:
    model = create_model(job.spec.workload, job.description, 0)
    model = model.to(device, memory_format=torch.channels_last)
    optimizer = optimizer_for(model)
    batches = itertools.cycle(list(zip(*(each.split(BATCH) for each in images()), strict=True)))

    def seconds_a_round(seconds: float) -> float:
        began, rounds = time.perf_counter(), 0
        while not rounds or time.perf_counter() < began + seconds:
            x, labels = (each.to(device) for each in next(batches))
            x = x.to(torch.float32, memory_format=torch.channels_last).sub_(120).div_(64)
            optimizer.zero_grad()
            functional.cross_entropy(model(x), labels).backward()
            optimizer.step()
            rounds += 1
        process.wait_for(device)
        return (time.perf_counter() - began) / rounds

    return seconds_a_round


def ours(job: Job, hosts: LocalHosts, device: torch.device) -> Contestant:
    training = Training(job, Fleet(job, hosts, 1, threads=1), device)

    def seconds_a_round(seconds: float) -> float:
        began, first = time.monotonic(), training.round
        while training.round == first or time.monotonic() < began + seconds:
            training.advance(began + seconds)
        process.wait_for(device)
        return (time.monotonic() - began) / (training.round - first)

    return seconds_a_round


def node_actor(stack: ExitStack) -> LocalHosts:
    """Where a run keeps nodes that need no GPU, so that they code while the agent learns."""
    if importlib.util.find_spec("ray") is None:
        print("Ray is missing, so daqusgd's nodes take turns with the agent, which is slower.")
        return LocalHosts()
    from harness.executors.ray_hosts import RayHosts
    from harness.executors.ray_session import embedded_ray

    stack.enter_context(embedded_ray())
    return RayHosts()


def measure(device: torch.device, apart: LocalHosts) -> None:
    """Prints the table. Nodes that run no model work `apart`."""
    print("| Round | ms | Bare loop, ms | Ratio | Aim |\n|---|--:|--:|--:|--:|")
    for method, aim in AIMS:
        job = job_of(method)
        hosts = LocalHosts(use_gpu=True) if job.spec.method.nodes_compute else apart
        bare, own = in_turns([bare_loop(job, device), ours(job, hosts, device)], TURNS)
        times = f"{1e3 * own.seconds:.1f} | {1e3 * bare.seconds:.1f}"
        print(f"| {method['name']} | {times} | {own.ratio()} | {aim}× |", flush=True)


def main() -> None:
    if not torch.cuda.is_available():
        print("NOTHING WAS MEASURED: there is no GPU.")
        return
    process.keep_freed_memory()
    device = process.start_trial(1, use_gpu=True)  # Its exact kernels hold for the bare loop too.
    with ExitStack() as stack:
        apart = node_actor(stack)
        print(f"{process.gpu_name(device)}, torch {torch.__version__}, batches of {BATCH}\n")
        measure(device, apart)


if __name__ == "__main__":
    main()
