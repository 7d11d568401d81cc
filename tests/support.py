"""Small suites, and the comparison that rule 7 speaks of."""

import pandas as pd
from rich.console import Console

from harness.commands.progress import Reporter
from harness.config.suite import load_suite
from harness.planning.prepare import prepare
from harness.training.fleet import Fleet, LocalHosts
from harness.training.job import CPU
from harness.training.rounds import Training

VARYING = ["node_seconds", "agent_seconds", "agent_host", "node_hosts", "peak_memory_bytes"]
#: A model with BatchNorm, and augmentation.
CONVNET = {"model": "convnet", "width": 0.25, "flip": True, "shift": 1}


def small(*methods, workload=None, train=None, **more):
    """Six nodes of 32 digits, with two batches each: 12 rounds an epoch."""
    model = {} if "model" in (workload or {}) else {"hidden": [16]}
    return {
        "workload": {"name": "digits", "samples": 192, "nodes": 6, **model, **(workload or {})},
        "train": {"epochs": 2, "batch_size": 16, **(train or {})},
        "methods": list(methods),
        **more,
    }


def jobs_of(suite, overrides=None, **more):
    return prepare(load_suite(suite, overrides), Reporter(Console(quiet=True)), **more)


def training_of(suite, actors=1):
    (job,) = jobs_of(suite)
    return Training(job, Fleet(job, LocalHosts(), actors, 1), CPU)


def rounds_of(training, count):
    """Trains for that many rounds, and returns them."""
    rounds = []
    for _ in range(count):
        rounds.append(training.exchange(training.schedule.visits(training.round)).gathered())
        training.learn(rounds[-1])
    return rounds


def assert_same_tables(one, other):
    for name in ("curves", "trials"):
        left, right = (
            getattr(run, name)
            .drop(columns=VARYING, errors="ignore")
            .sort_values(["trial_id", "round"], ignore_index=True)
            for run in (one, other)
        )
        assert len(left)
        pd.testing.assert_frame_equal(left, right, check_exact=True)
    if not one.folders[0].exists():  # The test has moved it.
        return
    for trial_id in one.trials.loc[one.trials["status"] == "done", "trial_id"]:
        left, right = (
            pd.read_parquet(run.folders[0] / "messages" / f"{trial_id}.parquet")
            for run in (one, other)
        )
        pd.testing.assert_frame_equal(left, right)
