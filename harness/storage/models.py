"""A trial's final model as a safetensors file: its `state_dict`, and a card that describes it."""

import dataclasses
import hashlib
import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import safetensors
import safetensors.torch
import torch
from torch import nn

from harness.training.job import Job
from results.errors import ResultsError
from results.files import replace_file
from workloads.base import Description
from workloads.models.ensemble import form_of
from workloads.models.pretrained import portable
from workloads.registry import is_builtin

FORMAT = 3
_BLANK = "0" * 64  # A file's checksum is that of its bytes with this in the checksum's place.


@dataclass(frozen=True)
class Card:
    """What it takes to build the network again, and to feed it."""

    name: str  # the model's, or that of a synthetic problem, which brings its own
    options: Mapping[str, Any]
    origin: str  # built-in or plugin
    is_problem: bool
    mirror: bool
    description: Description
    form: Mapping[str, Any] = dataclasses.field(default_factory=dict)  # see `form_of`
    class_weights: Sequence[float] | None = None  # for fitting it again
    format: int = FORMAT


def model_path(folder: Path, trial_id: str) -> Path:
    return folder / "models" / f"{trial_id}.safetensors"


def model_file(job: Job, model: nn.Module) -> bytes:
    workload = job.spec.workload
    maker = workload.model or workload.data
    options = dict(portable(maker.factory, maker.options))
    if "weights" in getattr(maker.factory, "keys", ()):
        options.pop("weights", None)  # This file has every tensor, so that one may go.
    origin = "built-in" if is_builtin(maker.factory) else "plugin"
    is_problem, mirror = workload.model is None, workload.layout.mirror
    weights = None if job.class_weights is None else job.class_weights.tolist()
    card = Card(maker.name, options, origin, is_problem, mirror, job.description, {}, weights)
    return encode(card, model)


def encode(card: Card, model: nn.Module) -> bytes:
    about = {"checksum": _BLANK, **dataclasses.asdict(card), "form": form_of(model)}
    # Copies, since parameters share one buffer, and safetensors refuses that.
    tensors = {
        name: value.detach().to("cpu", memory_format=torch.contiguous_format, copy=True)
        for name, value in tensors_of(model).items()
    }
    data = safetensors.torch.save(tensors, {"daqubench": json.dumps(about, default=_plain)})
    return data.replace(_BLANK.encode(), hashlib.sha256(data).hexdigest().encode(), 1)


def tensors_of(model: nn.Module) -> dict[str, torch.Tensor]:
    return {k: v for k, v in model.state_dict().items() if isinstance(v, torch.Tensor)}


def _plain(value: Any) -> Any:
    return value.tolist() if isinstance(value, np.ndarray | np.generic) else str(value)


def store(folder: Path, trial_id: str, data: bytes) -> None:
    replace_file(model_path(folder, trial_id), data)


def read(path: Path) -> tuple[Card, dict[str, torch.Tensor]]:
    try:
        with safetensors.safe_open(path, "pt") as file:
            card = json.loads((file.metadata() or {})["daqubench"])
            tensors = {name: file.get_tensor(name) for name in file.keys()}  # noqa: SIM118
        version = card["format"]
        if "checksum" in card or version == FORMAT:
            checksum = card.pop("checksum")
            blanked = path.read_bytes().replace(str(checksum).encode(), _BLANK.encode(), 1)
            if hashlib.sha256(blanked).hexdigest() != checksum:
                raise ValueError("its checksum is wrong")
        if version <= FORMAT:
            return Card(**card | {"description": _description(card["description"])}), tensors
    except (safetensors.SafetensorError, OSError, KeyError, TypeError, ValueError) as error:
        raise ResultsError(
            f"{path} is damaged, or is no model of daqubench's ({error}). "
            "Restore a copy, or delete it and repeat the command that wrote it."
        ) from None
    raise ResultsError(f"{path} has format {version}, which is newer. Upgrade daqubench.")


def _description(stored: dict[str, Any]) -> Description:
    fields: dict[str, Any] = {k: tuple(v) for k, v in stored.items() if isinstance(v, list)}
    fields |= {name: np.array(stored[name], np.float32) for name in ("mean", "std")}
    return Description(**stored | fields)
