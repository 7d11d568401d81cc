"""Freezes parts of a model, and cuts it in two where its frozen start ends.

A frozen part has no gradient, no dropout and no running statistics, so it can run once a sample.
"""

from collections.abc import Sequence
from contextlib import ExitStack, suppress
from dataclasses import dataclass
from fnmatch import fnmatchcase
from functools import partial
from typing import Annotated, Any, NamedTuple

import torch
from annotated_types import Ge, Gt, Le, Lt, MinLen
from torch import nn

from workloads.base import DataError, Description
from workloads.models.shapes import logits_of, try_out

BACKBONE = "backbone"


@dataclass(frozen=True)
class Lora:
    rank: Annotated[int, Ge(1), Le(1024)] = 4
    alpha: Annotated[float, Gt(0)] | None = None  # Updates are scaled by alpha / rank, or by 1.
    dropout: Annotated[float, Ge(0), Lt(1)] = 0.0
    targets: Annotated[tuple[str, ...], MinLen(1)] | None = None


def is_within(name: str, module: str) -> bool:
    return not module or f"{name}.".startswith(f"{module}.")


def head_name(model: nn.Module, description: Description) -> str:
    """The last layer to run that has parameters."""
    ran = [""]
    with ExitStack() as undo:
        for name, module in model.named_modules():
            if list(module.parameters(recurse=False)):
                hook = module.register_forward_pre_hook(lambda *_, name=name: ran.append(name))
                undo.enter_context(hook)
        try_out(model, description)
    return ran[-1]


def ends_in(model: nn.Module, layer: nn.Module, description: Description) -> bool:
    """Whether the model's output is that layer's, as it is."""
    marks: list[torch.Tensor] = []

    def mark(_: nn.Module, __: Any, output: torch.Tensor) -> torch.Tensor:
        marks.append(torch.linspace(-3, 5, output.numel()).view_as(output))
        return marks[-1].clone()

    with layer.register_forward_hook(mark):
        output = logits_of(try_out(model, description))
    return len(marks) == 1 and torch.equal(output.flatten(), marks[0].flatten())


def freeze_parts(model: nn.Module, patterns: Sequence[str], head: str) -> None:
    """A pattern names parameters, or modules with all that they hold."""
    modules = {name: module for name, module in model.named_modules() if name}
    parameters = dict(model.named_parameters(remove_duplicate=False))
    names = [*modules, *parameters]
    chosen: set[str] = set()
    for pattern in patterns:
        if pattern == BACKBONE:
            found = _backbone(names, head)
        else:
            roots = [name for name in names if fnmatchcase(name, pattern)]
            found = {name for name in names if any(is_within(name, root) for root in roots)}
        if not found & set(parameters) and pattern == BACKBONE:
            raise DataError("the model is only a head, so it has no backbone to freeze or adapt")
        if not found:
            outer = ", ".join(sorted(modules, key=lambda name: name.count("."))[:24])
            raise DataError(f"freeze: {pattern!r} matches no part. The model has: {outer}")
        chosen |= found
    for name in chosen & set(parameters):
        parameters[name].requires_grad_(False)
    if not any(parameter.requires_grad for parameter in parameters.values()):
        raise DataError("freeze leaves nothing to train. `freeze: backbone` leaves the head.")
    for name, module in modules.items():
        own = [parameter.requires_grad for parameter in module.parameters()]
        if own and not any(own):
            keep_evaluating(*module.modules())
        elif name in chosen:
            keep_evaluating(module)


def _backbone(names: Sequence[str], head: str) -> set[str]:
    """The model's own `backbone` if it has one, and else all but the head. Never an adapter."""
    names = [name for name in names if ".lora_" not in name]
    if BACKBONE in names:
        return {name for name in names if is_within(name, BACKBONE)}
    return {name for name in names if not is_within(name, head) and not is_within(head, name)}


def keep_evaluating(*modules: nn.Module) -> None:
    for module in modules:
        vars(module).update(training=False, train=partial(_train_children, module))
        if isinstance(module, nn.RNNBase):  # cuDNN passes a gradient through one only in training.
            module.training, module.dropout = True, 0.0


def _train_children(module: nn.Module, mode: bool = True) -> nn.Module:
    for child in module.children():
        child.train(mode)
    return module


class Halves(NamedTuple):
    backbone: nn.Module  # from normalized samples to features, with nothing to train
    head: nn.Module  # from features to outputs
    feature_shape: tuple[int, ...]


class _Backbone(nn.Module):
    """A model whose head passes on what it gets."""

    def __init__(self, model: nn.Module) -> None:
        super().__init__()
        self.model = model

    def forward(self, x: torch.Tensor) -> torch.Tensor:
        return logits_of(self.model(x))


def _place_of_head(model: nn.Module) -> tuple[nn.Module, list[str]] | None:
    """The module that holds the head, and the names of its children that make up the head."""
    parameters = model.named_parameters(remove_duplicate=False)
    paths = [name.split(".")[:-1] for name, parameter in parameters if parameter.requires_grad]
    parent, place = model, None
    while paths and all(paths):
        names, first = list(parent._modules), {path[0] for path in paths}
        if type(parent).forward is nn.Sequential.forward:
            tail = names[min(map(names.index, first)) :]
            if len(tail) > 1:
                return parent, tail
        if len(first) > 1:
            break
        place = parent, [*first]
        parent, paths = parent.get_submodule(*first), [path[1:] for path in paths]
    return place


def head_of(model: nn.Module) -> nn.Module | None:
    """The smallest part that has all that is trained. It shares its parameters with the model."""
    place = _place_of_head(model)
    return place and nn.Sequential(*map(place[0].get_submodule, place[1]))


def cut(model: nn.Module, description: Description) -> Halves | None:
    """Uses the model up. None unless all that is trained comes after all that is frozen."""
    head, place = head_of(model), _place_of_head(model)
    if head is None or place is None:
        return None
    parent, names = place
    for name in names:
        setattr(parent, name, nn.Identity())
    backbone, tap = _Backbone(model).eval(), parent.get_submodule(names[0])
    taken: list[torch.Tensor] = []
    # It fails if the model does more with the head than call it last, on one tensor.
    with suppress(Exception), tap.register_forward_hook(lambda *call: taken.append(call[-1])):
        features = try_out(backbone, description)
        is_last = len(taken) == 1 and taken[0] is features and len(features) == 2
        if is_last and features.is_floating_point() and list(backbone.parameters()):
            return Halves(backbone, head, tuple(features.shape[1:]))
    return None
