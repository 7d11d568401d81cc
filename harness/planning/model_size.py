"""Runs two samples through a model, which shows that it fits the data, and how large it is."""

from functools import partial
from typing import Any

import torch
from torch import nn
from torch.utils._python_dispatch import TorchDispatchMode

from harness.config.settings import Layout, Train, WorkloadSpec
from harness.training.buffers import has_frozen_batchnorm, other_changing_buffers
from harness.training.job import CPU, ModelSize
from harness.training.learner import Learner, seeded
from harness.training.loss import Loss
from workloads.base import DataError, Description

_DRAWS = 4
_OUTPUTS_ALIVE = 3  # a layer's input and output, and a shortcut


def made_up_inputs(description: Description, count: int) -> torch.Tensor:
    shape, rng = (count, *description.sample_shape), torch.Generator().manual_seed(0)
    if description.is_text:
        return torch.randint(ord("a"), ord("z"), shape, generator=rng)
    if description.vocabulary:
        return torch.randint(description.vocabulary, shape, generator=rng)
    return torch.rand(shape, generator=rng)


def measure(
    model: nn.Module, inputs: torch.Tensor, spec: WorkloadSpec, description: Description
) -> ModelSize:
    """The model's size, from `inputs`, which are two samples. It uses the model up."""
    if not isinstance(model, nn.Module) or not any(p.requires_grad for p in model.parameters()):
        raise DataError("the model must be a torch.nn.Module with parameters to train")
    learner = Learner(model, Loss(spec.create(), description), Layout(), Train(), CPU)
    saved: dict[int, int] = {}

    def note(tensor: torch.Tensor) -> torch.Tensor:
        if not tensor.is_sparse:
            saved[tensor.untyped_storage().data_ptr()] = tensor.untyped_storage().nbytes()
        return tensor

    unused = {name: None for name, p in model.named_parameters() if p.requires_grad}
    for name in unused:
        model.get_parameter(name).register_hook(partial(_strike_off, unused, name))
    labels = torch.zeros(2, dtype=torch.float32 if description.classes is None else torch.int64)

    def train() -> None:
        with torch.autograd.graph.saved_tensors_hooks(note, lambda tensor: tensor):
            learner.backpropagate(inputs, labels, 0, None)

    buffers = other_changing_buffers(model, train)
    for parameter in model.parameters():
        saved.pop(parameter.untyped_storage().data_ptr(), None)
    for seed in range(1, _DRAWS):  # A model may skip layers at random.
        if unused:
            learner.backpropagate(inputs, labels, seed, None)
    frozen_peak, macs = _forward_pass(model, inputs)
    return ModelSize(
        len(learner.weights),
        len(learner.statistics),
        max(sum(saved.values()), frozen_peak) // 2,
        buffers,
        only_batchnorm=not buffers and not has_frozen_batchnorm(model),
        forward_macs=macs // 2,
        unused=tuple(unused),
    )


def _strike_off(unused: dict[str, None], name: str, gradient: torch.Tensor | None) -> None:
    if gradient is not None:
        unused.pop(name, None)


def _forward_pass(model: nn.Module, inputs: torch.Tensor) -> tuple[int, int]:
    """The peak bytes of frozen parts, which save nothing but take room, and all parts' MACs."""
    sizes = [0]
    for module in model.modules():
        if not module.training:
            module.register_forward_hook(lambda _, __, out: sizes.append(getattr(out, "nbytes", 0)))
    with seeded(0, CPU), MacCounter() as counter:
        layout = torch.channels_last if inputs.dim() == 4 else torch.contiguous_format
        model(inputs.clone(memory_format=layout))
    return _OUTPUTS_ALIVE * max(sizes), counter.count


class MacCounter(TorchDispatchMode):
    """Counts the multiply-accumulates of products, convolutions, attention and recurrent layers.

    torch's own counter takes seconds to import, and misses the last two on a CPU.
    """

    count = 0

    @classmethod
    def _should_skip_dynamo(cls) -> bool:
        return False  # or torch imports its compiler

    def __enter__(self) -> "MacCounter":
        self._was_fused = torch.backends.mha.get_fastpath_enabled()
        torch.backends.mha.set_fastpath_enabled(False)
        return super().__enter__()

    def __exit__(self, *error: Any) -> None:
        torch.backends.mha.set_fastpath_enabled(self._was_fused)
        super().__exit__(*error)

    def __torch_dispatch__(self, op: Any, _: Any, args: Any = (), kwargs: Any = None) -> Any:
        result, name = op(*args, **(kwargs or {})), op.overloadpacket.__name__
        if name in ("mm", "bmm", "mv", "dot", "addmm", "baddbmm", "addmv"):
            self.count += result.numel() * args[-2].shape[-1]
        elif name == "convolution":
            images, filters, is_transposed = args[0], args[1], args[6]
            self.count += (images if is_transposed else result).numel() * filters.shape[1:].numel()
        elif name.startswith("_scaled_dot_product"):
            queries, keys, values = (tensor.shape for tensor in args[:3])
            self.count += queries[:-1].numel() * keys[-2] * (keys[-1] + values[-1])
        elif name == "mkldnn_rnn_layer":
            self.count += args[0].shape[:-1].numel() * (args[1].numel() + args[2].numel())
        return result
