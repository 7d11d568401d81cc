"""The gradient of linear layers with ReLUs between, without autograd.

On a small model, recording and walking the graph takes longer than the arithmetic. These are the
operations that autograd would call, on the same layouts, so the gradient is the same to the bit.
"""

from dataclasses import dataclass
from typing import Any

import torch
from torch import nn

from workloads.base import Description

_aten = torch.ops.aten
_EACH_SAMPLE = None, 0, -100  # `nll_loss` with no class weights, no reduction and no ignored label


@dataclass(frozen=True)
class Perceptron:
    layers: list[tuple[torch.Tensor, torch.Tensor, torch.Tensor]]  # weight, its transpose, bias
    description: Description

    @classmethod
    def of(cls, model: nn.Module, description: Description) -> "Perceptron | None":
        """Views of the model's parameters, or None unless it is built as `mlp` is."""
        modules: list[Any] = list(model.modules())
        hidden = [nn.Linear, nn.ReLU] * (len(modules) // 2 - 1)
        kinds = [nn.Sequential, nn.Flatten, *hidden, nn.Linear]
        if [type(module) for module in modules] != kinds or len(model) != len(modules) - 1:  # type: ignore[arg-type]
            return None
        linears = modules[2::2]
        is_plain = (
            (modules[1].start_dim, modules[1].end_dim) == (1, -1)
            and linears[-1].out_features == (description.classes or 1)
            and sum(p.requires_grad for p in model.parameters()) == 2 * len(linears)
            and not any(v for m in modules for k, v in vars(m).items() if k.endswith("_hooks"))
        )
        if not is_plain:
            return None
        return cls([(m.weight.data, m.weight.data.t(), m.bias.data) for m in linears], description)

    def backward(
        self, x: torch.Tensor, labels: torch.Tensor, shares: torch.Tensor
    ) -> tuple[torch.Tensor, torch.Tensor]:
        """The flat gradient of the losses' weighted sum, and that sum."""
        inputs, pieces = [x.flatten(1)], []
        for _, transposed, bias in self.layers[:-1]:
            inputs.append(torch.addmm(bias, inputs[-1], transposed).relu_())
        _, transposed, bias = self.layers[-1]
        losses, slope = self._loss(torch.addmm(bias, inputs[-1], transposed), labels, shares)
        for weight, _, _ in reversed(self.layers):
            below = inputs.pop()
            pieces += [slope.sum(0), slope.t().mm(below).view(-1)]
            if inputs:
                slope = _aten.threshold_backward.default(slope.mm(weight), below, 0)
        return torch.cat(pieces[::-1]), losses.dot(shares)

    def _loss(
        self, outputs: torch.Tensor, labels: torch.Tensor, shares: torch.Tensor
    ) -> tuple[torch.Tensor, torch.Tensor]:
        """Each sample's standard loss, and the weighted sum's derivative by the outputs."""
        described = self.description
        if described.classes is None:
            errors = outputs.view(-1) - (labels - described.label_mean) / described.label_std
            return errors**2, (shares * (2 * errors)).view(-1, 1)
        logs = outputs.log_softmax(1)
        losses, total = _aten.nll_loss_forward.default(logs, labels, *_EACH_SAMPLE)
        slope = _aten.nll_loss_backward.default(shares, logs, labels, *_EACH_SAMPLE, total)
        return losses, _aten._log_softmax_backward_data.default(slope, logs, 1, logs.dtype)
