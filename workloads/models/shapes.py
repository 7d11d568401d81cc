"""What a model must take and give for a data set, and the samples that it refuses."""

import math
from collections.abc import Mapping
from typing import Annotated, Any

import torch
from annotated_types import Ge, Gt
from torch import nn

from workloads.base import DataError, Description

Count = Annotated[int, Ge(1)]
Positive = Annotated[float, Gt(0)]


def output_count(description: Description) -> int:
    return description.classes or 1


def logits_of(outputs: Any) -> torch.Tensor:
    """The tensor itself, or the `logits` of a dict or an object."""
    if isinstance(outputs, torch.Tensor):
        return outputs
    is_mapping = isinstance(outputs, Mapping)
    logits = outputs.get("logits") if is_mapping else getattr(outputs, "logits", None)
    if not isinstance(logits, torch.Tensor):
        kind = type(outputs).__name__
        raise DataError(f"the model returns a {kind} with no `logits`. Return those, or a tensor.")
    return logits


def class_logits(outputs: torch.Tensor, classes: int | None) -> torch.Tensor:
    """A column a class. One logit for two classes is that of the second, against 0."""
    if classes == 2 and math.prod(outputs.shape[1:]) == 1:
        second = outputs.reshape(-1, 1)
        return torch.cat([torch.zeros_like(second), second], 1)
    return outputs


def refuse_tokens(description: Description, model: str) -> None:
    """For a model that computes with its input's values, which ids do not have."""
    if description.vocabulary is not None:
        mend = "Set `model: transformer`, or for sentences `model: hf:NAME`."
        raise DataError(f"{model} takes numbers, and not token ids or sentences. {mend}")


def image_shape(description: Description, model: str, least_side: int = 1) -> tuple[int, ...]:
    """(channels, height, width), or a DataError for samples that a convolution cannot take."""
    refuse_tokens(description, model)
    shape = description.sample_shape
    if len(shape) != 3 or min(shape[1:]) < least_side:
        takes = f"{model} takes images of at least {least_side}×{least_side}, not shape {shape}."
        raise DataError(f"{takes} Set `model: mlp`, or `model: conv1d` for signals.")
    return shape


def try_out(model: nn.Module, description: Description) -> Any:
    """The model's outputs for two blank samples, in evaluation mode. Its modes are kept."""
    modes = {module: module.training for module in model.modules()}
    dtype = torch.float32 if description.vocabulary is None else torch.int64
    with torch.no_grad():
        model.eval()
        outputs = model(torch.zeros(2, *description.sample_shape, dtype=dtype))
    for module, mode in modes.items():
        module.training = mode
    return outputs
