"""Asks Ray which hosts it has or could start."""

import dataclasses
from collections import Counter
from collections.abc import Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

import ray
import yaml
from ray.util.scheduling_strategies import NodeAffinitySchedulingStrategy

from harness.planning.hosts import Host

_RESOURCES = ("CPU", "GPU", "memory", "object_store_memory")
_MOST_OF_A_TYPE = 64
UNKNOWN_MEMORY = 1e13
_GPUS_WITHOUT_BF16 = {f"accelerator_type:{name}" for name in ("K80", "P100", "V100", "T4")}


def on_host(host_id: str) -> dict[str, Any]:
    """Options for a task or an actor that must run there, and reserves nothing.

    Not soft: Ray ignores a soft wish of one that reserves nothing, and picks a host at random.
    """
    strategy = NodeAffinitySchedulingStrategy(host_id, soft=False)
    return {"num_cpus": 0, "scheduling_strategy": strategy}


def this_host() -> str:
    return ray.get_runtime_context().get_node_id()


def live_hosts() -> list[Host]:
    alive = (node for node in ray.nodes() if node["Alive"])
    return [_host(node["NodeID"], node["NodeManagerAddress"], node["Resources"]) for node in alive]


def hosts_to_come(live: Sequence[Host]) -> list[Host]:
    """The workers that the autoscaler could add, by the file that `ray up` has left."""
    config: dict[str, Any] = {}
    hosts = []
    with suppress(OSError, yaml.YAMLError):
        config = yaml.safe_load(Path("~/ray_bootstrap_config.yaml").expanduser().read_text()) or {}
    workers = Counter((host.cpus, host.gpus) for host in live if host.is_worker)
    for name, kind in config.get("available_node_types", {}).items():
        resources = kind.get("resources", {})
        host = _host("", name, {"memory": UNKNOWN_MEMORY, **resources})
        is_fast = host.gpus > 0 and _GPUS_WITHOUT_BF16.isdisjoint(resources)
        count = min(kind.get("max_workers", _MOST_OF_A_TYPE), _MOST_OF_A_TYPE)
        if host.cpus and name != config.get("head_node_type"):
            count -= workers[host.cpus, host.gpus]
            hosts += [dataclasses.replace(host, is_live=False, has_fast_bf16=is_fast)] * count
    return hosts


def _host(host_id: str, address: str, resources: Mapping[str, float]) -> Host:
    cpus, gpus, heap, store = (resources.get(name, 0) for name in _RESOURCES)
    is_head, reservable = "node:__internal_head__" in resources, heap / max(heap + store, 1)
    return Host(host_id, address, cpus, gpus, heap + store, is_head, reservable=reservable)
