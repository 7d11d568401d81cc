"""What a model must take and give for a data set, and the samples that it refuses."""

import math
from collections.abc import Mapping
from typing import Any

import torch

from workloads.base import DataError, Description


def output_count(description: Description) -> int:
    return description.classes or 1


def logits_of(outputs: Any) -> torch.Tensor:
    """The tensor itself, or the `logits` of a dict or an object."""
    if isinstance(outputs, torch.Tensor):
        return outputs
    is_mapping = isinstance(outputs, Mapping)
    logits = outputs.get("logits") if is_mapping else getattr(outputs, "logits", None)
    if not isinstance(logits, torch.Tensor):
        got = f"a dict of {list(outputs)}" if is_mapping else f"a {type(outputs).__name__}"
        raise DataError(
            f"the model returns {got}. Return a tensor of logits, or a dict or an object that has "
            "them under `logits`."
        )
    return logits


def class_logits(outputs: torch.Tensor, classes: int | None) -> torch.Tensor:
    """A column a class. One logit for two classes is that of the second, against 0."""
    if classes == 2 and math.prod(outputs.shape[1:]) == 1:
        second = outputs.reshape(-1, 1)
        return torch.cat([torch.zeros_like(second), second], 1)
    return outputs


def refuse_tokens(description: Description, model: str) -> None:
    """For a model that computes with its input's values, which ids do not have."""
    if description.is_text:
        raise DataError(
            f"{model} takes numbers, but the samples are sentences. "
            "Set `model: transformer`, or a pretrained one as `model: hf:NAME`."
        )
    if description.vocabulary is not None:
        raise DataError(
            f"{model} takes numbers, but the samples are token ids. Set `model: transformer`."
        )


def image_shape(description: Description, model: str, least_side: int = 1) -> tuple[int, int, int]:
    """(channels, height, width), or a DataError for samples that a convolution cannot take."""
    refuse_tokens(description, model)
    if len(description.sample_shape) != 3:
        other = "conv1d" if len(description.sample_shape) == 2 else "linear"
        raise DataError(
            f"{model} takes images of shape (channels, height, width), but the samples have shape "
            f"{description.sample_shape}. Set `model: mlp` or `model: {other}`."
        )
    channels, height, width = description.sample_shape
    if min(height, width) < least_side:
        raise DataError(
            f"{model} takes images of at least {least_side}×{least_side}, not {height}×{width}. "
            "Use larger images, or set `model: mlp`."
        )
    return channels, height, width
