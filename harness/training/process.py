"""Settings and readings of the process that an agent or a node actor runs in."""

import contextlib
import ctypes
import os
import re
import socket
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import psutil
import torch
import torch.utils.deterministic
from torch.backends import cuda, cudnn

from harness.imports import resume_gc

_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD = -1, -3
_BF16_FLAGS = {"avx512_bf16", "amx_bf16"}
_FUSED_ATTENTION = ("flash", "mem_efficient", "cudnn")

#: On a GPU, fp32 means all 23 bits, and a rerun gives the same tables. The table has them.
GPU_SETTINGS = {"tf32": False, "deterministic": True}
_SWITCHES = [
    *((owner, "allow_tf32", GPU_SETTINGS["tf32"]) for owner in (cuda.matmul, cudnn)),
    (cudnn, "deterministic", GPU_SETTINGS["deterministic"]),
    (cudnn, "benchmark", False),
    (torch.utils.deterministic, "fill_uninitialized_memory", False),  # a kernel for each `empty`
]
_PRECISION_PARENTS: list[Any] = [torch.backends, cudnn]
_PRECISION_LEVELS: list[Any] = [cuda.matmul, cudnn.conv, cudnn.rnn]  # type: ignore[attr-defined]


def keep_freed_memory() -> None:
    """glibc otherwise returns each round's activations to the system, and faults them in again."""
    with contextlib.suppress(OSError, AttributeError, TypeError):
        mallopt = ctypes.CDLL(None).mallopt
        mallopt(_M_MMAP_THRESHOLD, 32 << 20)
        mallopt(_M_TRIM_THRESHOLD, 256 << 20)


def start_trial(threads: int, use_gpu: bool) -> torch.device:
    """Readies this process for a trial, and returns its device."""
    resume_gc()
    torch.set_num_threads(threads)
    with contextlib.suppress(OSError):
        Path("/proc/self/clear_refs").write_text("5")  # restarts the peak of resident memory
    if not (use_gpu and torch.cuda.is_available()):
        return torch.device("cpu")
    os.environ.setdefault("CUBLAS_WORKSPACE_CONFIG", ":4096:8")  # or cuBLAS is not deterministic
    os.environ.setdefault("TORCHINDUCTOR_DETERMINISTIC", "1")
    for owner, name, value in _SWITCHES:
        setattr(owner, name, value)
    for level in _PRECISION_LEVELS:  # torch has two switches for TF32, and raises if they disagree.
        level.fp32_precision = "ieee"
    # Only a warning, since a user's model may need a kernel that has no deterministic form.
    # `use_deterministic_algorithms` would do the same, but takes seconds to import the compiler.
    torch.set_deterministic_debug_mode("warn")
    for kernel in _FUSED_ATTENTION:  # Under a mere warning, these take their faster, random order.
        getattr(cuda, f"enable_{kernel}_sdp")(False)
    torch.cuda.reset_peak_memory_stats()
    return torch.device("cuda", 0)


@contextlib.contextmanager
def keeping_settings() -> Iterator[None]:
    """Undoes `start_trial`, in a process that is the user's."""
    with contextlib.ExitStack() as undo:
        undo.callback(torch.set_num_threads, torch.get_num_threads())
        if torch.cuda.is_available():
            # A level that was not set gives its parent's precision, so the parents are unset first.
            with contextlib.ExitStack() as parents:
                for parent in _PRECISION_PARENTS:
                    parents.callback(setattr, parent, "fp32_precision", parent.fp32_precision)
                    parent.fp32_precision = "none"
                for level in _PRECISION_LEVELS:
                    undo.callback(setattr, level, "fp32_precision", level.fp32_precision)
            for owner, name, _ in _SWITCHES:
                with contextlib.suppress(RuntimeError):  # if the user has set TF32's newer switch
                    undo.callback(setattr, owner, name, getattr(owner, name))
            for kernel in _FUSED_ATTENTION:
                is_on = getattr(cuda, f"{kernel}_sdp_enabled")()
                undo.callback(getattr(cuda, f"enable_{kernel}_sdp"), is_on)
            undo.callback(torch.set_deterministic_debug_mode, torch.get_deterministic_debug_mode())
        yield


def wait_for(device: torch.device) -> None:
    """A GPU works on after a call has returned, so a measurement must wait for it."""
    if device.type == "cuda":
        torch.cuda.synchronize(device)


def has_fast_bf16(use_gpu: bool = True) -> bool:
    """Without instructions for it, bf16 is emulated, and many times slower than fp32."""
    if use_gpu and torch.cuda.is_available():
        return torch.cuda.is_bf16_supported(including_emulation=False)
    with contextlib.suppress(OSError):
        return not _BF16_FLAGS.isdisjoint(Path("/proc/cpuinfo").read_text().split())
    return False


def gpu_name(device: torch.device) -> str | None:
    return torch.cuda.get_device_name(device) if device.type == "cuda" else None


def gpu_memory() -> int:
    """Bytes of the smallest GPU, or 0 if torch can use none."""
    if not torch.cuda.is_available():
        return 0
    gpus = map(torch.cuda.get_device_properties, range(torch.cuda.device_count()))
    return min(gpu.total_memory for gpu in gpus)


def peak_memory() -> dict[str, int]:
    """Peak bytes since `start_trial`, resident and on the GPU, under this process's own name."""
    try:
        status = Path("/proc/self/status").read_text()
        peak = 1024 * int(re.findall(r"VmHWM:\s*(\d+)", status)[0])
    except (OSError, IndexError):
        peak = psutil.Process().memory_info().rss
    if torch.cuda.is_initialized():
        peak += torch.cuda.max_memory_allocated()
    return {f"{socket.gethostname()}/{os.getpid()}": peak}


def usable_cpus() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def machine_memory() -> int:
    """Bytes of memory on this machine, or in this container."""
    total = psutil.virtual_memory().total
    with contextlib.suppress(OSError, ValueError):
        total = min(total, int(Path("/sys/fs/cgroup/memory.max").read_text()))
    return total
