"""Models made of others: ensembles, and what a method builds in place of the suite's model."""

import copy
from collections.abc import Callable, Iterable, Mapping
from typing import Any

import torch
from torch import nn

from workloads.base import DataError, Description
from workloads.models.freezing import cut
from workloads.models.shapes import class_logits, logits_of


class Ensemble(nn.ModuleList):
    """In training each member gets its own share of the batch. In evaluation they are averaged.

    So a step costs what one member's would, and each has a loss of its own: trained on their mean,
    the members would lean on each other and be one wide network.
    """

    def forward(self, x: torch.Tensor) -> torch.Tensor:
        if not self.training or len(x) < 2 * len(self):  # BatchNorm needs two samples a member
            return torch.stack([member(x) for member in self]).mean(0)
        shares = x.tensor_split(len(self))
        return torch.cat([member(share) for member, share in zip(self, shares, strict=True)])


def average_mirror_images(model: nn.Module, description: Description) -> nn.Module:
    """Makes `model` do so in evaluation mode. Its parameters keep their names."""
    if len(description.sample_shape) != 3:
        raise DataError(f"`mirror` needs images, not samples of shape {description.sample_shape}")
    model.register_forward_hook(_with_mirror_image)
    return model


def _with_mirror_image(model: nn.Module, inputs: tuple[torch.Tensor, ...], outputs: Any) -> Any:
    if model.training:
        return outputs
    mirrored = model.forward(inputs[0].flip(-1))  # calling the model would run this hook again
    return (logits_of(outputs) + logits_of(mirrored)) / 2


class Vote(nn.Module):
    """The mean of its members' probabilities, as logits, or of their regressions."""

    def __init__(self, members: Iterable[nn.Module], description: Description) -> None:
        super().__init__()
        self.members, self._classes = nn.ModuleList(members), description.classes
        self.weights = nn.Buffer(torch.ones(len(self.members)) / len(self.members))

    def forward(self, x: torch.Tensor) -> torch.Tensor:
        outputs = [logits_of(member(x)).reshape(x.shape[0], -1) for member in self.members]
        if self._classes is None:
            return torch.stack(outputs, 2) @ self.weights
        chances = [class_logits(each, self._classes).log_softmax(1) for each in outputs]
        return (torch.stack(chances, 2) + self.weights.log()).logsumexp(2)


class OnFeatures(nn.Sequential):
    """The frozen backbone of the suite's model, under a `Vote` of its heads."""

    def __init__(self, backbone: nn.Module, head: nn.Module) -> None:
        super().__init__()
        self.backbone, self.head = backbone, head


def form_of(model: nn.Module) -> dict[str, Any]:
    """How `model` was made from the suite's, fit for JSON. Empty if it is the suite's own."""
    if isinstance(model, OnFeatures):
        return {"on_features": True, **form_of(model.head)}
    if isinstance(model, Vote):
        return {"members": len(model.members)}
    return {}


def in_form(
    form: Mapping[str, Any], create: Callable[[], nn.Module], description: Description
) -> nn.Module:
    """A model of that form, to load tensors into. `create` makes the suite's model."""
    model = create()
    if form.get("on_features"):
        halves = cut(model, description)
        if halves is None:
            raise ValueError("it no longer has a frozen backbone")
        rest = {**form, "on_features": False}
        return OnFeatures(halves.backbone, in_form(rest, lambda: halves.head, description))
    if "members" in form:
        return Vote((copy.deepcopy(model) for _ in range(form["members"])), description)
    return model
