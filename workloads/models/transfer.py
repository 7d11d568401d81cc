"""The options that suit any model: `weights`, `lora` and `freeze`.

Weights come from safetensors alone, since pickles run code.
"""

import inspect
import json
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import safetensors.torch
from torch import nn

from workloads.base import DataError, Description, refusing
from workloads.models.freezing import BACKBONE, Lora, ends_in, freeze_parts, head_name, is_within
from workloads.models.hub import read_header, require_extra

# Labels that lie further than this many spreads from the file's are another quantity.
_LIKE_LABELS = 10


class Loaded(NamedTuple):
    """What a model has from its file."""

    names: frozenset[str] = frozenset()
    why_fresh: str | None = None  # if the head fits in shape, and not in meaning


def loaded_in(model: nn.Module) -> Loaded:
    return vars(model).get("_loaded_weights", Loaded())


def card_in(file: Path) -> dict[str, Any]:
    """What `keep_models` recorded of the model and its data. Other files record nothing."""
    with refusing(f"weights: {file.name} has a damaged description", "Store the model again."):
        return json.loads(read_header(file)[1].get("daqubench", "{}"))


def has_adapters(file: Path) -> bool:
    return any(".lora_" in name for name in read_header(file)[0])


def load_weights(model: nn.Module, file: Path, head: str, description: Description) -> None:
    """All of the backbone must be there. The head stays fresh unless the file has one that fits."""
    shapes, state = read_header(file)[0], model.state_dict(keep_vars=True)
    fitting = {name for name, tensor in state.items() if shapes.get(name) == tensor.shape}
    of_head = {name for name in state if is_within(name, head)}
    if not of_head <= fitting:
        fitting -= of_head
    loaded = {id(state[name]) for name in fitting}  # Tied tensors are saved once.
    needed = [name for name in state if name not in of_head and "num_batches_tracked" not in name]
    lacking = [name for name in needed if id(state[name]) not in loaded]
    extra = [name for name in shapes if name not in state]
    # The file's other tensors may be another task's head, but no more.
    if lacking or not fitting or len({name.rpartition(".")[0] for name in extra}) > 1:
        problems = [f"no place for {len(extra)} tensors, such as {name}" for name in extra[:1]]
        for name in lacking[:1]:
            found = f"has the shape {shapes[name]} there" if name in shapes else "is missing"
            problems.append(f"{name}, of shape {tuple(state[name].shape)}, {found}")
        told = f"{file.name} does not fit the model: {'; '.join(problems) or 'no shape fits'}"
        raise DataError(f"weights: {told}. Give the `model` and options it had, `lora` too.")
    tensors, why_fresh = safetensors.torch.load_file(file.expanduser()), None
    if of_head <= fitting and card_in(file):
        why_fresh = _translate_head(model, head, tensors, card_in(file)["description"], description)
    if why_fresh:
        fitting -= of_head
    model.load_state_dict({name: tensors[name] for name in fitting}, strict=False)
    vars(model)["_loaded_weights"] = Loaded(frozenset(fitting), why_fresh)


def _translate_head(
    model: nn.Module, head: str, tensors: dict[str, Any], stored: Any, description: Description
) -> str | None:
    """Puts the head's tensors into this data's order of classes or unit, or says why it cannot."""
    old, new = list(stored["class_names"] or ()), list(description.class_names or ())
    scale = stored["label_std"] / description.label_std
    shift = (stored["label_mean"] - description.label_mean) / description.label_std
    if old == new and (scale, shift) == (1, 0):
        return None
    if old or new:
        was = f"is for the classes {old[:12]}" if old else "is a regression's"
        is_like = sorted(old) == sorted(new)
    else:
        was = f"is for labels of {stored['label_mean']:.3g} ± {stored['label_std']:.3g}"
        is_like = max(scale, 1 / scale, abs(shift)) <= _LIKE_LABELS
    layer = model.get_submodule(head)
    rows = [old.index(name) for name in new if name in old] or [0]
    is_plain = type(layer) is nn.Linear and layer.bias is not None and len(layer.bias) == len(rows)
    if not (is_like and is_plain and ends_in(model, layer, description)):
        return was
    weight, bias = (f"{head}.{name}".lstrip(".") for name in ("weight", "bias"))
    tensors[weight] = tensors[weight][rows] * scale
    tensors[bias] = tensors[bias][rows] * scale + shift
    return None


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
        add_adapters(model, head, Lora(**lora))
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
