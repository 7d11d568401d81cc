"""What a trial starts from: pretrained weights, and the cut behind a frozen backbone."""

import copy
import dataclasses
import hashlib
import math
from pathlib import Path

import torch
from torch import nn

from compressors.errors import OptionError
from harness.config import identity
from harness.config.settings import Layout, TrialSpec, WorkloadSpec
from harness.config.workload_grid import transfer_options
from harness.display import Display
from harness.planning.model_size import made_up_inputs, measure
from harness.training.backbone import Cut
from harness.training.job import ModelSize, create_model
from workloads.base import Description
from workloads.models.freezing import cut
from workloads.models.pretrained import as_pretrained
from workloads.models.weights import shapes_in

# Larger features, as of an early layer, take more room than they save time.
_MOST_CACHED = 16_384


def with_files(spec: WorkloadSpec, display: Display) -> WorkloadSpec:
    """Makes a pretrained model's files an option, so that they identify the trial and travel."""
    model = spec.model and as_pretrained(spec.model.factory)
    if not spec.model or not model:
        return spec
    source = model.files(spec.model.options.get("source"), display.note)
    options = {**spec.model.options, "source": source}
    return dataclasses.replace(spec, model=dataclasses.replace(spec.model, options=options))


def pretrained_name(spec: WorkloadSpec) -> str | None:
    names = [spec.model.name] if spec.model and as_pretrained(spec.model.factory) else []
    if weights := transfer_options(spec).get("weights"):
        names.append(weights.name)
    return " with ".join(names) or None


def pretrained_bits(spec: WorkloadSpec, model: nn.Module) -> int:
    """Of the tensors that come from a file. A fresh head and fresh adapters come from the seed."""
    weights: Path | None = transfer_options(spec).get("weights")
    shapes = shapes_in(weights) if weights else {}
    is_named = bool(spec.model and as_pretrained(spec.model.factory))
    sizes = {
        id(tensor): tensor.numel()
        for name, tensor in model.state_dict(keep_vars=True).items()
        if isinstance(tensor, torch.Tensor) and tensor.is_floating_point()
        if tensor.shape in (shapes.get(name), shapes.get(name.replace(".base_layer.", ".")))
        or (is_named and name.startswith("backbone.") and ".lora_" not in name)
    }
    return 32 * sum(sizes.values())


class Cutter:
    """Cuts one workload's model, once for each seed."""

    def __init__(self, description: Description, plugin_code: str, display: Display) -> None:
        self._description, self._plugin_code, self._display = description, plugin_code, display
        self._cuts: dict[int, tuple[Cut, ModelSize] | None] = {}

    def cut_for(self, spec: TrialSpec) -> tuple[Cut, ModelSize] | None:
        """The cut and the head's size, if the trial needs them or would gain by them."""
        layout = spec.workload.layout
        if spec.method.protocol.kind == "features":
            return self._for_features(spec)
        options = transfer_options(spec.workload)
        if not options.get("freeze") and options.get("lora") is None:
            return None
        found = None if layout.mirror else self._cut(spec)
        if found is None or math.prod(found[0].feature_shape) > _MOST_CACHED:
            return None
        if layout.augments:
            self._display.note(
                "With augmentation the frozen backbone runs anew for every batch. To run it once "
                "a sample, set `flip: false` and `shift: 0`, and no jitter or cutout."
            )
            return None
        return found

    def _for_features(self, spec: TrialSpec) -> tuple[Cut, ModelSize]:
        if spec.workload.layout.mirror:
            raise OptionError("`mirror` needs the image, and a node sends only its features")
        if (found := self._cut(spec)) is None:
            raise OptionError(
                "it sends the output of a frozen backbone, so all that is trained must come after "
                "a frozen part. Set `freeze: backbone` in `workload`, and no `lora`."
            )
        if spec.workload.layout.augments:
            self._display.note("Features cannot be augmented, so `features` trains without that.")
        return found

    def _cut(self, spec: TrialSpec) -> tuple[Cut, ModelSize] | None:
        if spec.seed not in self._cuts and None not in self._cuts.values():
            self._cuts[spec.seed] = self._new_cut(spec.workload, spec.seed)
        return self._cuts.get(spec.seed)

    def _new_cut(self, spec: WorkloadSpec, seed: int) -> tuple[Cut, ModelSize] | None:
        description = self._description
        halves = cut(create_model(spec, description, seed), description)
        if halves is None:
            return None
        with torch.no_grad():
            features = halves.backbone(made_up_inputs(description, 2))
        # Measuring trains, which would move the statistics of a head that has any.
        size = measure(copy.deepcopy(halves.head), features, spec, description)
        # The layout and the data's fingerprint are left out, so that other suites share features.
        model_id = identity.workload_id(
            dataclasses.replace(spec, layout=Layout()), "", self._plugin_code
        )
        digest = _digest(model_id, description, halves.backbone)
        return Cut(halves.head, halves.feature_shape, digest), size


def _digest(model_id: str, description: Description, backbone: nn.Module) -> str:
    digest = hashlib.sha256(repr((model_id, description.sample_shape)).encode())
    # A user's model may keep these outside its tensors.
    digest.update(description.mean.tobytes() + description.std.tobytes())
    for tensor in (*backbone.parameters(), *backbone.buffers()):
        digest.update(tensor.detach().to_dense().reshape(-1).view(torch.uint8).numpy().data)
    return digest.hexdigest()
