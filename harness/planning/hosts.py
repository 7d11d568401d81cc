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
        """How many trials of that size fit. Other programs slow a run down, and refuse none."""
        return min(self.memory // memory, max(min(self.memory, self.free_memory) // memory, 1))

    @property
    def usable_gpus(self) -> float:
        return self.gpus * bool(self.gpu_memory)

    @property
    def is_worker(self) -> bool:
        """`resources.node_actors` prefer these hosts."""
        return self.cpus > 0 and not self.is_head


def this_machine(use_gpu: bool) -> Host:
    """This machine. No other run shares its Ray, so trials are counted, and reserve no memory."""
    sizes = process.usable_cpus(), torch.cuda.device_count(), process.machine_memory()
    abilities = process.gpu_memory(), process.has_fast_bf16(use_gpu)
    free = psutil.virtual_memory().available
    return Host("", "this machine", *sizes, True, *abilities, reservable=0, free_memory=free)


def unusable_gpu_warning(hosts: Sequence[Host]) -> str | None:
    addresses = ", ".join(sorted({host.address for host in hosts if host.gpus > host.usable_gpus}))
    if not addresses:
        return None
    return (
        f"torch cannot use the GPU of {addresses}, so trials there run on the processor. "
        "It needs an NVIDIA or AMD GPU, a driver that is new enough, and a build of torch for them."
    )
