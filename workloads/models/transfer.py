"""The options that suit any model: `weights`, `lora` and `freeze`."""

import inspect
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any

from annotated_types import Ge, Gt, Le, Lt, MinLen
from torch import nn

from workloads.base import DataError, Description
from workloads.models.freezing import BACKBONE, freeze_parts, head_name
from workloads.models.hub import require_extra
from workloads.models.weights import has_adapters, load_weights


@dataclass(frozen=True)
class Lora:
    rank: Annotated[int, Ge(1), Le(1024)] = 4
    alpha: Annotated[float, Gt(0)] | None = None  # Updates are scaled by alpha / rank, or by 1.
    dropout: Annotated[float, Ge(0), Lt(1)] = 0.0
    targets: Annotated[tuple[str, ...], MinLen(1)] | None = None


def transfer(
    description: Description,
    model: nn.Module,
    weights: Path | None = None,
    freeze: str | tuple[str, ...] | None = None,
    lora: dict[str, Any] | None = None,
) -> None:
    if not isinstance(model, nn.Module):
        raise DataError("the model must be a torch.nn.Module with parameters to train")
    head = head_name(model, description)
    if weights and not has_adapters(weights):
        load_weights(model, weights, head, description)
    if lora is not None:
        require_extra("peft")
        from workloads.models.lora import add_adapters

        freeze_parts(model, (BACKBONE,), head)
        add_adapters(model, head, **vars(Lora(**lora)))
    if weights and has_adapters(weights):
        load_weights(model, weights, head, description)
    if freeze:
        freeze_parts(model, (freeze,) if isinstance(freeze, str) else freeze, head)


_OPTIONS = list(inspect.signature(transfer).parameters.values())[2:]
TRANSFER_KEYS = tuple(option.name for option in _OPTIONS)


@dataclass(frozen=True)
class Transferred:
    """A model's factory with more options: those of `transfer` that are named in `keys`."""

    factory: Callable[..., nn.Module]
    keys: tuple[str, ...]

    def __post_init__(self) -> None:
        # As `functools.wraps` would, so that a user's code is still known for theirs.
        vars(self).update(__wrapped__=self.factory, __module__=self.factory.__module__)

    @property
    def __signature__(self) -> inspect.Signature:
        own = inspect.signature(self.factory, eval_str=True).parameters.values()
        more = [o.replace(kind=o.KEYWORD_ONLY) for o in _OPTIONS if o.name in self.keys]
        return inspect.Signature(sorted([*own, *more], key=lambda option: option.kind))

    def __call__(self, description: Description, **options: Any) -> nn.Module:
        mine = {key: options.pop(key) for key in self.keys if key in options}
        model = self.factory(description, **options)
        if any(value is not None for value in mine.values()):
            transfer(description, model, **mine)
        return model
