"""Copies between the host and a GPU, and the weights that need none."""

from typing import Any

import numpy as np
import torch


def to_device(tensor: torch.Tensor, device: torch.device) -> torch.Tensor:
    """The tensor on that device. From pinned memory the copy is queued, and the host goes on."""
    if tensor.device == device:
        return tensor
    if device.type == "cuda" and tensor.is_cpu:
        tensor = tensor.pin_memory()
    return tensor.to(device, non_blocking=device.type != "cpu")


class Resident:
    """Weights on a GPU, in an array's place in a downlink. They leave it only if they must."""

    dtype = np.dtype(np.float32)

    def __init__(self, tensor: torch.Tensor) -> None:
        self.tensor, self.shape, self.nbytes = tensor, tuple(tensor.shape), tensor.nbytes

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> np.ndarray:
        return self.tensor.cpu().numpy()

    def __reduce__(self) -> tuple[Any, ...]:
        return np.asarray, (np.asarray(self),)


def load(target: torch.Tensor, array: np.ndarray | Resident) -> None:
    """Copies an array, which may be a read-only view of shared memory, into a tensor."""
    if target.is_cpu:
        np.copyto(target.numpy(), np.asarray(array))
    elif isinstance(array, Resident):
        target.copy_(array.tensor)
    else:
        target.copy_(to_device(torch.tensor(array), target.device))
