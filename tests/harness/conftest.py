import sys

import pytest

import daqubench
from compressors.methods.registry import METHODS
from compressors.registry import REGISTRY
from harness.config import plugins
from workloads.registry import MODELS, WORKLOADS


@pytest.fixture(autouse=True)
def forget_plugins():
    """What a test registers must not reach the tests that go through the registries."""
    before = [(table, dict(table)) for table in (REGISTRY, METHODS, WORKLOADS, MODELS)]
    yield
    for table, entries in before:
        table.clear()
        table.update(entries)
    while plugins.LOADED:
        del sys.modules[plugins.LOADED.popitem()[0]]


@pytest.fixture
def run(tmp_path):
    """Runs a suite in this process, into a new folder unless one is named."""
    count = iter(range(1000))

    def run(suite, out=None, **arguments):
        folder = tmp_path / (out or f"run{next(count)}")
        return daqubench.run(suite, folder, **{"executor": "local", "quiet": True, **arguments})

    return run
