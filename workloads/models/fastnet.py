"""A small network that trains fast, after Jordan, arXiv 2404.00498."""

import math
from itertools import pairwise
from typing import Annotated

import torch
from annotated_types import Ge, Le
from torch import nn
from torch.nn import functional

from workloads.base import Description
from workloads.models.ensemble import Ensemble
from workloads.models.shapes import Count, Positive, image_shape, output_count
from workloads.registry import register_model

_BIAS_GAIN = 4  # under SGD, a parameter that is used 4 times as large learns 16 times as fast
_TEMPERATURE = 6


@register_model("fastnet")
def fastnet(
    description: Description,
    width: Positive = 1.0,
    channels: tuple[Count, Count, Count] = (64, 128, 128),
    members: Count = 1,
    blur: Annotated[float, Ge(0), Le(1)] = 0.0,
) -> nn.Module:
    """A whitening filter and three groups of two convolutions, of `channels` times `width`.

    It follows Jordan (arXiv 2404.00498), but learns its whitening filter, so that it takes nothing
    from the data for free. Two options help it on few, coarsely coded images. `members: 4` is an
    ensemble whose members each train on a quarter of every batch, so give it four times the rounds
    and a quarter of the weight decay. `blur: 0.3` softens evaluated images, so that they resemble
    the decoded ones.
    """
    widths = [max(1, round(count * width)) for count in channels]
    networks = [_network(description, widths, blur) for _ in range(members)]
    return Ensemble(networks) if members > 1 else networks[0]


def _network(description: Description, widths: list[int], blur: float) -> nn.Module:
    colours, rows, columns = image_shape(description, "fastnet", least_side=8)
    # The filter takes one pixel off each side's length, and three poolings need eight.
    whitening = Whitening(colours, padding=int(min(rows, columns) == 8), blur=blur)
    widths = [whitening.mix.out_channels, *widths]
    groups = [_group(inputs, outputs) for inputs, outputs in pairwise(widths)]
    return nn.Sequential(whitening, nn.GELU(), *groups, Head(widths[-1], output_count(description)))


def _group(inputs: int, outputs: int) -> nn.Module:
    return nn.Sequential(
        _convolution(inputs, outputs),
        nn.MaxPool2d(2),
        QuickBiasNorm(outputs),
        nn.GELU(),
        _convolution(outputs, outputs),
        QuickBiasNorm(outputs),
        nn.GELU(),
    )


def _convolution(inputs: int, outputs: int) -> nn.Module:
    """Its first filters start as the identity."""
    layer = nn.Conv2d(inputs, outputs, 3, padding=1, bias=False)
    nn.init.dirac_(layer.weight[:inputs])
    return layer


class Whitening(nn.Module):
    """A learnt 2×2 filter that starts out close to whitening, without having seen any data.

    Sums and differences of neighbouring pixels and colours are nearly uncorrelated in any
    photograph. BatchNorm brings them to one size, and `mix` starts as them and their negatives.

    Whitening magnifies fine detail, of which a lossy code leaves little to train on. So evaluated
    images can be moved a share `blur` of the way toward a blurred copy.
    """

    def __init__(self, colours: int, padding: int, blur: float) -> None:
        super().__init__()
        count, self.padding, self.blur = 4 * colours, padding, blur
        basis = torch.kron(_cosines(colours), torch.kron(_cosines(2), _cosines(2)))
        self.basis = nn.Buffer(basis.reshape(count, colours, 2, 2), persistent=False)
        self.norm = nn.BatchNorm2d(count, eps=5e-4, affine=False)
        self.mix = nn.Conv2d(count, 2 * count, 1)
        with torch.no_grad():
            self.mix.weight[:, :, 0, 0] = torch.cat([torch.eye(count), -torch.eye(count)])
            self.mix.bias.zero_()  # type: ignore[union-attr]

    def forward(self, images: torch.Tensor) -> torch.Tensor:
        if self.blur and not self.training:
            images = images.lerp(_blurred(images), self.blur)
        return self.mix(self.norm(functional.conv2d(images, self.basis, padding=self.padding)))


def _blurred(images: torch.Tensor) -> torch.Tensor:
    """With the weights 1, 2, 1 along each axis."""
    x = functional.pad(images, (1, 1, 1, 1), "replicate")
    x = x[..., :-2, :] + 2 * x[..., 1:-1, :] + x[..., 2:, :]
    return (x[..., :-2] + 2 * x[..., 1:-1] + x[..., 2:]) / 16


def _cosines(size: int) -> torch.Tensor:
    """The orthonormal matrix of the discrete cosine transform."""
    steps = torch.arange(size)
    return functional.normalize(torch.cos(steps[:, None] * (steps + 0.5) * math.pi / size))


class QuickBiasNorm(nn.BatchNorm2d):
    """BatchNorm with no scale, whose bias learns fast with no help from the optimizer."""

    def __init__(self, channels: int) -> None:
        super().__init__(channels, affine=False)
        self.shift = nn.Parameter(torch.zeros(channels))

    @property
    def bias(self) -> torch.Tensor:  # type: ignore[override]
        return _BIAS_GAIN * self.shift


class Head(nn.Linear):
    def forward(self, maps: torch.Tensor) -> torch.Tensor:
        return super().forward(maps.amax((2, 3))) / _TEMPERATURE
