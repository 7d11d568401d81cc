"""`linear`, `mlp`, `convnet`, `conv1d` and the ResNets.

A model is a function of the data's description and its own options.
"""

import math
from itertools import pairwise
from typing import Annotated, Literal

import torch
from annotated_types import Ge, Gt
from torch import nn

from workloads.base import DataError, Description
from workloads.models.shapes import image_shape, output_count, refuse_tokens
from workloads.registry import register_model

Stem = Literal["auto", "cifar", "imagenet"]
_LARGEST_SMALL_IMAGE = 64


@register_model("linear")
def linear(description: Description) -> nn.Module:
    """One linear layer: logistic or least-squares regression."""
    refuse_tokens(description, "linear")
    return mlp(description, hidden=())


@register_model("mlp")
def mlp(
    description: Description, hidden: tuple[Annotated[int, Ge(1)], ...] = (256, 128)
) -> nn.Module:
    """Linear layers of the `hidden` widths, with ReLUs between."""
    refuse_tokens(description, "mlp")
    return nn.Sequential(*_dense([math.prod(description.sample_shape), *hidden], description))


def _dense(widths: list[int], description: Description) -> list[nn.Module]:
    layers: list[nn.Module] = [nn.Flatten()]
    for inputs, outputs in pairwise(widths):
        layers += [nn.Linear(inputs, outputs), nn.ReLU(inplace=True)]
    return [*layers, nn.Linear(widths[-1], output_count(description))]


@register_model("convnet")
def convnet(description: Description, width: Annotated[float, Gt(0)] = 1.0) -> nn.Module:
    """Three convolution blocks and two linear layers. `width` multiplies every layer's."""
    channels, rows, columns = image_shape(description, "convnet", least_side=8)
    *filters, hidden = (max(1, round(count * width)) for count in (16, 32, 64, 512))
    layers: list[nn.Module] = []
    for inputs, outputs in pairwise([channels, *filters]):
        layers += [
            nn.Conv2d(inputs, outputs, 3, padding=1, bias=False),
            nn.MaxPool2d(2),
            nn.BatchNorm2d(outputs),
            nn.ReLU(inplace=True),
        ]
    pooled = filters[-1] * (rows // 8) * (columns // 8)
    return nn.Sequential(*layers, *_dense([pooled, hidden], description))


@register_model("conv1d")
def conv1d(description: Description, width: Annotated[float, Gt(0)] = 1.0) -> nn.Module:
    """Three convolutions along time, for samples of channels by time, or of one series."""
    refuse_tokens(description, "conv1d")
    shape = description.sample_shape
    if len(shape) not in (1, 2):
        raise DataError(f"conv1d takes (channels, time), not {shape}. Set `model: convnet` or mlp.")
    channels = math.prod(shape[:-1])
    filters = [max(2, round(count * width)) for count in (32, 64, 64)]
    layers: list[nn.Module] = [nn.Flatten(), nn.Unflatten(1, (channels, shape[-1]))]
    for stride, (inputs, outputs) in zip((1, 2, 2), pairwise([channels, *filters]), strict=True):
        layers += [
            nn.Conv1d(inputs, outputs, 5, stride=stride, padding=2),
            # Not BatchNorm: a node's batch is often of one person, or of one class.
            nn.GroupNorm(1, outputs),
            nn.ReLU(inplace=True),
        ]
    head = nn.Linear(filters[-1], output_count(description))
    return nn.Sequential(*layers, _MeanOverTime(), head)


class _MeanOverTime(nn.Module):
    def forward(self, x: torch.Tensor) -> torch.Tensor:
        return x.mean(-1)


@register_model("resnet18")
def resnet18(description: Description, stem: Stem = "auto") -> nn.Module:
    """ResNet-18, in its CIFAR form for images of up to 64 pixels a side."""
    return _resnet("resnet18", description, stem)


@register_model("resnet50")
def resnet50(description: Description, stem: Stem = "imagenet") -> nn.Module:
    """ResNet-50, as used for ImageNet."""
    return _resnet("resnet50", description, stem)


def _resnet(name: str, description: Description, stem: Stem) -> nn.Module:
    channels, rows, columns = image_shape(description, name)
    from torchvision import models

    model = models.get_model(name, weights=None, num_classes=output_count(description))
    if stem == "cifar" or (stem == "auto" and max(rows, columns) <= _LARGEST_SMALL_IMAGE):
        model.conv1 = nn.Conv2d(channels, 64, 3, padding=1, bias=False)
        model.maxpool = nn.Identity()
    else:
        model.conv1 = nn.Conv2d(channels, 64, 7, stride=2, padding=3, bias=False)
    nn.init.kaiming_normal_(model.conv1.weight, mode="fan_out", nonlinearity="relu")
    return model
