"""The machines that trials can run on."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import psutil
import torch

from harness.training import process


@dataclass(frozen=True)
class Host:
    id: str
    address: str
    cpus: float
    gpus: float  # as Ray counts them
    memory: float
    is_head: bool = False
    gpu_memory: float = 15e9  # Of each. 0 if torch cannot use them, and a small GPU's if unknown.
    has_fast_bf16: bool = False
    is_live: bool = True  # or else the autoscaler could start it
    reservable: float = 0.7  # the share of `memory` that is not Ray's object store
    free_memory: float = math.inf

    def holds(self, memory: float) -> float:
        """How many trials of that size. Other programs slow a run down, and refuse none."""
        return min(self.memory // memory, max(min(self.memory, self.free_memory) // memory, 1))

    @property
    def usable_gpus(self) -> float:
        return self.gpus if self.gpu_memory else 0

    @property
    def is_worker(self) -> bool:
        """`resources.node_actors` prefer these hosts."""
        return self.cpus > 0 and not self.is_head


def this_machine() -> Host:
    return Host(
        "",
        "127.0.0.1",
        process.usable_cpus(),
        torch.cuda.device_count(),
        process.machine_memory(),
        is_head=True,
        gpu_memory=process.gpu_memory(),
        has_fast_bf16=process.has_fast_bf16(use_gpu=False),
        reservable=0,  # No other run shares its Ray, so trials are counted and need reserve none.
        free_memory=psutil.virtual_memory().available,
    )


def unusable_gpu_warning(hosts: Sequence[Host]) -> str | None:
    addresses = sorted({host.address for host in hosts if host.gpus > host.usable_gpus})
    if not addresses:
        return None
    where = "this machine" if len(hosts) == 1 else ", ".join(addresses)
    return (
        f"torch cannot use the GPU of {where}, so trials there run on the processor. "
        "It needs an NVIDIA or AMD GPU, a driver that is new enough, and a build of torch for them."
    )
