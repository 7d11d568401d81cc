"""Low-rank adapters (Hu et al., ICLR 2022), by peft. Import this late: peft takes seconds."""

from collections.abc import Sequence
from fnmatch import fnmatchcase
from typing import Any

import peft
import torch
from peft.tuners.lora import layer as lora
from torch import nn

from workloads.base import DataError
from workloads.models.freezing import Lora, is_within

#: What libraries call attention's query and value, which the paper adapts.
_QUERY, _VALUE = ("query", "q_proj", "q_lin", "q"), ("value", "v_proj", "v_lin", "v")
_QUERY_AND_VALUE = (*_QUERY, *_VALUE, "qkv", "c_attn")


class Merged:
    """Gives `weight` with the adapter in it, where peft gives the frozen one.

    EVA, BEiT, Swin and torch's fused transformer layer read a layer's weight and never call it.
    """

    @property
    def weight(self: Any) -> torch.Tensor:
        return self.base_layer.weight + self.get_delta_weight("default")


class _Linear(Merged, lora.Linear): ...


class _Conv1d(Merged, lora.Conv1d): ...


class _Conv2d(Merged, lora.Conv2d): ...


_MERGED: dict[type, type] = {lora.Linear: _Linear, lora.Conv1d: _Conv1d, lora.Conv2d: _Conv2d}


def add_adapters(model: nn.Module, head: str, options: Lora) -> None:
    """Adapts frozen layers. What was being trained still is."""
    trained = [parameter for parameter in model.parameters() if parameter.requires_grad]
    layers = _layers(model, options.targets, head)
    config = peft.LoraConfig(
        r=options.rank,
        lora_alpha=options.alpha or options.rank,  # type: ignore[arg-type]
        lora_dropout=options.dropout,
        # As one expression, since peft takes the names in a list for endings.
        target_modules="|".join(name.replace(".", r"\.") for name in layers),
        fan_in_fan_out=type(model.get_submodule(layers[0])).__name__ == "Conv1D",
    )
    peft.inject_adapter_in_model(config, model)
    for layer in map(model.get_submodule, layers):
        layer.__class__ = _MERGED.get(type(layer), type(layer))
    for parameter in trained:
        parameter.requires_grad_(True)
    model.train()


def _layers(model: nn.Module, targets: Sequence[str] | None, head: str) -> list[str]:
    adaptable = (name for name, module in model.named_modules() if _is_adaptable(module))
    layers = [name for name in adaptable if not is_within(name, head)]
    if not layers:
        raise DataError("lora: the backbone has no linear or convolutional layer to adapt")
    if targets is None:
        return [name for name in layers if name.rpartition(".")[2] in _QUERY_AND_VALUE] or layers
    found = []
    for pattern in targets:
        matches = [n for n in layers if fnmatchcase(n, pattern) or fnmatchcase(n, f"*.{pattern}")]
        if not matches:
            endings = ", ".join(dict.fromkeys(name.rpartition(".")[2] for name in layers))
            raise DataError(f"lora: {pattern!r} matches no layer. Their names end in: {endings}")
        found += matches
    return found


def _is_adaptable(module: nn.Module) -> bool:
    if isinstance(module, nn.Conv1d | nn.Conv2d):
        fits = module.groups == 1
    elif isinstance(module, nn.modules.linear.NonDynamicallyQuantizableLinear):
        fits = False  # torch's attention reads this one's weights, and never calls it.
    else:
        fits = isinstance(module, nn.Linear) or type(module).__name__ == "Conv1D"  # GPT-2's
    return fits and not any(parameter.requires_grad for parameter in module.parameters())
