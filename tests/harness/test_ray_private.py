"""The guards around Ray's private names hide no mistake, and hold where a name is gone."""

import tomllib
from contextlib import ExitStack
from pathlib import Path

import pytest
import ray

from harness.executors import ray_private


def test_only_the_known_versions_are_declared():
    project = tomllib.loads((Path(__file__).parents[2] / "pyproject.toml").read_text())["project"]
    minors = [int(version.split(".")[1]) for version in ray_private.KNOWN_VERSIONS]
    assert f"ray[default,tune]>=2.{min(minors)},<2.{max(minors) + 1}" in project["dependencies"]


@pytest.mark.parametrize("key", ray_private.NAMES)
def test_this_ray_has_each_name(key):
    assert ray_private.find(key) is not None


@pytest.mark.parametrize("gone", ["ray.no_such_module", "ray:no_such.name"])
def test_a_ray_with_none_of_them_is_left_to_its_own_ways(monkeypatch, gone):
    monkeypatch.setattr(ray_private, "NAMES", dict.fromkeys(ray_private.NAMES, gone))
    monkeypatch.setattr(ray, "__version__", "2.610.0")
    with ExitStack() as stack:
        stack.enter_context(ray_private.rereading_the_environment())
        stack.enter_context(ray_private.without_idle_services())
        stack.enter_context(ray_private.on_any_worker())
        stack.enter_context(ray_private.before_stopping_processes(pytest.fail))
    ray_private.end_spare_actors(object())
    ray_private.skip_snapshots(object())
    assert ray_private.init_options("/tmp", ["harness"], is_warm=True) == {}
    assert (ray_private.silent_progress(), ray_private.autoscaler_groups()) == ([], None)
