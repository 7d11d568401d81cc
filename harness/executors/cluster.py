"""Asks Ray which hosts it has or could start."""

import dataclasses
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

import ray
import yaml
from ray.util.scheduling_strategies import NodeAffinitySchedulingStrategy

from harness.planning.hosts import Host

_HEAD_RESOURCE = "node:__internal_head__"
_MOST_OF_A_TYPE = 64
_UNKNOWN_MEMORY = 1e13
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
    return [
        _host(node["NodeID"], node["NodeManagerAddress"], node["Resources"])
        for node in ray.nodes()
        if node["Alive"]
    ]


def hosts_to_come(live: Sequence[Host]) -> list[Host]:
    """The hosts that the autoscaler could add."""
    workers = Counter((host.cpus, host.gpus) for host in live if host.is_worker)
    hosts = []
    for name, resources, most in _node_types():
        host = _host("", name, {"memory": _UNKNOWN_MEMORY, **resources})
        is_fast = host.gpus > 0 and _GPUS_WITHOUT_BF16.isdisjoint(resources)
        count = min(most, _MOST_OF_A_TYPE) if most >= 0 else _MOST_OF_A_TYPE
        count -= workers[host.cpus, host.gpus]
        hosts += [dataclasses.replace(host, is_live=False, has_fast_bf16=is_fast)] * count
    return [host for host in hosts if host.cpus]


def _host(host_id: str, address: str, resources: Mapping[str, float]) -> Host:
    memory = resources.get("memory", 0) + resources.get("object_store_memory", 0)
    return Host(
        host_id,
        address,
        resources.get("CPU", 0),
        resources.get("GPU", 0),
        memory,
        is_head=_HEAD_RESOURCE in resources,
        reservable=resources.get("memory", 0) / max(memory, 1),
    )


def _node_types() -> Iterator[tuple[str, Mapping[str, float], int]]:
    """The name, resources and greatest count of each kind of worker in the file of `ray up`."""
    with suppress(OSError, yaml.YAMLError):
        config = yaml.safe_load(Path("~/ray_bootstrap_config.yaml").expanduser().read_text())
        for name, kind in (config or {}).get("available_node_types", {}).items():
            if name != config.get("head_node_type"):
                yield name, kind.get("resources", {}), kind.get("max_workers", -1)
