"""A search small enough for a test: three noisy classes, and a linear model."""

import io
import json

import numpy as np
from rich.console import Console

from harness.api import Context
from harness.commands.progress import Reporter
from harness.config.suite import load_suite
from harness.search.stages import search_suite


def write_data(path, shuffle_test_labels=False):
    rng = np.random.default_rng(0)
    y = np.arange(320) % 3
    x = (2.2 * np.eye(6)[y] + rng.normal(size=(320, 6))).astype(np.float32)
    test_y = rng.permutation(y[200:]) if shuffle_test_labels else y[200:]
    np.savez(path, x_train=x[:200], y_train=y[:200], x_test=x[200:], y_test=test_y)
    return path


def tiny(path, *methods, **more):
    return {
        "workload": {"name": "file", "path": path, "model": "linear", "nodes": 4},
        "train": {"epochs": 3, "batch_size": 20},
        "methods": list(methods or ["daqusgd", "qsgd"]),
        **more,
    }


def search(suite, folder, executor="local", **arguments):
    """The run, and what was printed."""
    console = Console(file=io.StringIO(), width=200)
    context = Context(executor, None, Reporter(console), {})
    return search_suite(load_suite(suite), folder, context, **arguments), console.file.getvalue()


def stage(run, name):
    return run.trials[run.trials.stage == name]


def values(trials, section, key):
    return [json.loads(config)[section][key] for config in trials.config]
