"""The standard networks, and torchvision's classifiers.

A model is a function of the data's description and its own options.
"""

import math
from dataclasses import dataclass
from functools import partial
from itertools import pairwise
from typing import Any, Literal

import torch
from torch import nn
from torch.nn import functional

from workloads.base import DataError, Description, refusing
from workloads.models import shapes
from workloads.models.shapes import Count, Positive, image_shape, output_count, refuse_tokens
from workloads.registry import register_model

Stem = Literal["auto", "cifar", "imagenet"]
_LARGEST_SMALL_IMAGE = 64
_HEAD = 16  # features of one attention head
_NEARBY = 4  # tokens that a transformer's first layer joins


@register_model("linear")
def linear(description: Description) -> nn.Module:
    """One linear layer: logistic or least-squares regression."""
    refuse_tokens(description, "linear")
    return mlp(description, hidden=())


@register_model("mlp")
def mlp(description: Description, hidden: tuple[Count, ...] = (256, 128)) -> nn.Module:
    """Linear layers of the `hidden` widths, with ReLUs between."""
    refuse_tokens(description, "mlp")
    return nn.Sequential(*_dense([math.prod(description.sample_shape), *hidden], description))


def _dense(widths: list[int], description: Description) -> list[nn.Module]:
    layers: list[nn.Module] = [nn.Flatten()]
    for inputs, outputs in pairwise(widths):
        layers += [nn.Linear(inputs, outputs), nn.ReLU(inplace=True)]
    return [*layers, nn.Linear(widths[-1], output_count(description))]


@register_model("convnet")
def convnet(description: Description, width: Positive = 1.0) -> nn.Module:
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
def conv1d(description: Description, width: Positive = 1.0) -> nn.Module:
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


def _torchvision(name: str, description: Description) -> nn.Module:
    from torchvision import models  # late, since that takes seconds

    options: dict[str, Any] = {"num_classes": output_count(description)}
    if name in ("googlenet", "inception_v3"):  # With auxiliary heads they return a tuple.
        options |= {"aux_logits": False, "init_weights": True}
    return models.get_model(name, weights=None, **options)


def _resnet(name: str, description: Description, stem: Stem) -> nn.Module:
    channels, rows, columns = image_shape(description, name)
    model = _torchvision(name, description)
    if stem == "cifar" or (stem == "auto" and max(rows, columns) <= _LARGEST_SMALL_IMAGE):
        model.conv1 = nn.Conv2d(channels, 64, 3, padding=1, bias=False)
        model.maxpool = nn.Identity()
    else:
        model.conv1 = nn.Conv2d(channels, 64, 7, stride=2, padding=3, bias=False)
    nn.init.kaiming_normal_(model.conv1.weight, mode="fan_out", nonlinearity="relu")
    return model


@register_model("transformer")
class Transformer(nn.Module):
    """A causal transformer for token ids or sentences, of 64 features times `width`.

    Attention looks back only, so the zeros after a sentence reach none of its tokens.
    """

    def __init__(self, description: Description, width: Positive = 1.0, layers: Count = 2) -> None:
        super().__init__()
        if description.vocabulary is None:
            mend = "If they are ids, set `tokens: true`. Otherwise set `model: mlp`."
            raise DataError(f"transformer takes token ids, but the samples are numbers. {mend}")
        heads, length = max(1, round(4 * width)), math.prod(description.sample_shape)
        features, self.padded = heads * _HEAD, description.is_text
        self.tokens = nn.Embedding(description.vocabulary, features)
        self.places = nn.Parameter(0.02 * torch.randn(length, features))
        # Attention is slow to learn that neighbours matter, above all under plain SGD.
        self.nearby = nn.Conv1d(features, features, _NEARBY)
        block = partial(nn.TransformerEncoderLayer, dropout=0.0, batch_first=True, norm_first=True)
        self.blocks = nn.ModuleList(block(features, heads, 2 * features) for _ in range(layers))
        self.norm = nn.LayerNorm(features)
        self.head = nn.Linear(2 * features, output_count(description))

    def forward(self, ids: torch.Tensor) -> torch.Tensor:
        ids = ids.flatten(1).long()
        lengths = torch.full_like(ids[:, :1], ids.shape[1])
        if self.padded:
            lengths = (ids != 0).sum(1, keepdim=True).clamp(min=1)
            if ids.is_cpu:  # elsewhere, reading a value would stall the device
                ids = ids[:, : int(lengths.max())]
        count = ids.shape[1]
        x = functional.pad(self.tokens(ids).mT, (_NEARBY - 1, 0))
        x = functional.gelu(self.nearby(x)).mT + self.places[:count]
        mask = nn.Transformer.generate_square_subsequent_mask(count, x.device, x.dtype)
        for block in self.blocks:
            x = block(x, mask, is_causal=True)
        # The last token tells most about the next one, and the mean about the whole.
        places = torch.arange(1, count + 1, device=ids.device)
        shares = torch.stack([(places == lengths).float(), (places <= lengths) / lengths], 1)
        return self.head((shares.to(x.dtype) @ self.norm(x)).flatten(1))


def classifier_names() -> list[str]:
    from torchvision import models

    return models.list_models(module=models)


def find_classifier(name: str) -> "TorchvisionClassifier | None":
    return TorchvisionClassifier(name) if name in classifier_names() else None


class GreyToColour(nn.Module):
    def forward(self, images: torch.Tensor) -> torch.Tensor:
        return images.expand(-1, 3, -1, -1)


@dataclass(frozen=True)
class TorchvisionClassifier:
    """A picklable factory of the classifier of that name, with fresh weights."""

    name: str

    def __call__(self, description: Description) -> nn.Module:
        channels, height, width = image_shape(description, self.name)
        if channels not in (1, 3):
            raise DataError(f"{self.name} takes 1 or 3 channels, not {channels}. Try `resnet18`.")
        # Some constructors compute with tensors, which the meta device cannot do.
        with torch.device("cpu"):
            model = _torchvision(self.name, description)
            if channels == 1:
                model = nn.Sequential(GreyToColour(), model)
            mend = "Give it larger ones (most take `size: 224`), or set `model: resnet18`."
            with refusing(f"{self.name} cannot take images of {height}×{width}", mend):
                shapes.try_out(model, description)
        return model.to(torch.get_default_device())
