"""What training changes in a model besides the values of its parameters."""

from collections.abc import Callable, Sequence
from typing import cast

import numpy as np
import torch
from torch import nn
from torch.nn.modules.batchnorm import _BatchNorm


class Buffers:
    """The buffers that training changes. A part that stays in evaluation mode has none."""

    def __init__(self, model: nn.Module, other_names: Sequence[str]) -> None:
        self._model, self.other_names = model, other_names
        norms = {n: m for n, m in model.named_modules() if isinstance(m, _BatchNorm) and m.training}
        self.has_batchnorm = bool(norms)
        self._norms = {name: norm for name, norm in norms.items() if norm.running_mean is not None}
        for norm in self._norms.values():  # A plain mean reads this in every pass: keep it near.
            norm.num_batches_tracked = cast(torch.Tensor, norm.num_batches_tracked).cpu()

    def running(self) -> list[torch.Tensor]:
        pairs = ((norm.running_mean, norm.running_var) for norm in self._norms.values())
        return [buffer for pair in pairs for buffer in pair if buffer is not None]

    def named(self) -> dict[str, torch.Tensor]:
        """All the buffers that a checkpoint must hold."""
        named = {name: self._model.get_buffer(name) for name in self.other_names}
        for prefix, norm in self._norms.items():
            named.update(norm.named_buffers(prefix, recurse=False))
        return named

    def restart_statistics(self) -> None:
        """Makes the statistics the plain mean over the batches from now on, once there is one."""
        for norm in self._norms.values():
            cast(torch.Tensor, norm.num_batches_tracked).zero_()
            norm.momentum = None

    def others(self) -> np.ndarray:
        # By name each time, since a module may put a new tensor in its buffer's place.
        buffers = [self._model.get_buffer(name).detach().reshape(-1) for name in self.other_names]
        if not buffers:
            return np.zeros(0, np.float32)
        return torch.cat([buffer.float() for buffer in buffers]).cpu().numpy()

    def load_others(self, values: np.ndarray) -> None:
        start = 0
        for name in self.other_names:
            buffer = self._model.get_buffer(name).detach()
            piece = torch.tensor(values[start : start + buffer.numel()]).reshape(buffer.shape)
            buffer.copy_(piece if buffer.is_floating_point() else piece.round())
            start += buffer.numel()


def other_changing_buffers(model: nn.Module, train: Callable[[], object]) -> tuple[str, ...]:
    """The names of buffers, beyond BatchNorm's, in the modules that `train` changes.

    All of such a module's count, since some change only now and then.
    """
    owners = {name: m for name, m in model.named_modules() if not isinstance(m, _BatchNorm)}

    def buffers(prefix: str) -> dict[str, torch.Tensor]:
        return dict(owners[prefix].named_buffers(prefix, recurse=False))

    before = {prefix: {k: v.clone() for k, v in buffers(prefix).items()} for prefix in owners}
    train()
    return tuple(
        name
        for prefix, old in before.items()
        if any(_differs(old[name], new) for name, new in buffers(prefix).items() if name in old)
        for name in old
    )


def _differs(old: torch.Tensor, new: torch.Tensor) -> bool:
    if old.is_sparse or old.shape != new.shape:  # a cache, which no message could keep up with
        return False
    return not bool(((old == new) | (old != old)).all())


def has_frozen_batchnorm(model: nn.Module) -> bool:
    return any(isinstance(m, _BatchNorm) and not m.training for m in model.modules())


def _leave_in_place() -> None:
    """Stands in for the call by which a recurrent layer on a GPU moves its weights."""


class Pins:
    """Keeps parameters in the flat buffer that they are views of. Steps reach no other memory."""

    def __init__(self, model: nn.Module, parameters: Sequence[nn.Parameter]) -> None:
        self._homes = [(p, p.data, p.untyped_storage()) for p in parameters]
        for module in model.modules():
            if isinstance(module, nn.RNNBase):
                vars(module)["flatten_parameters"] = _leave_in_place

    def restore(self) -> None:
        """Brings back what a forward pass moved, as by `weight.data = weight.renorm(...)`."""
        for parameter, home, storage in self._homes:
            if parameter.untyped_storage() is not storage:
                parameter.data = home.copy_(parameter.data)
