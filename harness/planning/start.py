"""What a trial starts from: pretrained weights, and the cut behind a frozen backbone."""

import copy
import fnmatch
import hashlib
import json
import math
import re
from collections.abc import Sequence
from dataclasses import replace

import torch
from torch import nn

from compressors.errors import OptionError
from harness.config import identity
from harness.config.settings import Layout, TrialSpec, WorkloadSpec
from harness.config.workload_grid import transfer_options
from harness.display import Display
from harness.planning.model_size import MacCounter, made_up_inputs, measure
from harness.planning.stored_start import StoredStart
from harness.training.backbone import Cut
from harness.training.job import ModelSize, create_model, is_fitted
from workloads.base import DataError, Description
from workloads.models.freezing import cut
from workloads.models.pretrained import as_pretrained
from workloads.models.weights import loaded_in

# Larger features, as of an early layer, take more room than they save time.
_MOST_CACHED = 16_384
_ROUNDING = 1e-4


def with_files(spec: WorkloadSpec, display: Display) -> WorkloadSpec:
    """Adds options: a pretrained model's files, which identify the trial, and adapters' alpha."""
    if spec.model is None:
        return spec
    options = dict(spec.model.options)
    model, stored = as_pretrained(spec.model.factory), StoredStart.of(spec)
    if model:
        options["source"] = model.files(options.get("source"), note=display.note, warn=display.warn)
    if stored and transfer_options(spec).get("lora") is not None:
        options["lora"] = stored.with_alpha(options["lora"])
    return replace(spec, model=replace(spec.model, options=options))


def pretrained_name(spec: WorkloadSpec) -> str | None:
    names = [spec.model.name] if spec.model and as_pretrained(spec.model.factory) else []
    weights = transfer_options(spec).get("weights")
    if weights:
        names.append(weights.name)
    return " with ".join(names) or None


def examine(
    spec: WorkloadSpec, description: Description, display: Display
) -> tuple[Description, ModelSize, int]:
    """Builds the model, and says what about it would mislead.

    Returns:
        The description to train with, the model's size, and the bits of its pretrained tensors.
    """
    stored = StoredStart.of(spec)
    expected = stored.inputs_for(description, display) if stored else description
    model = create_model(spec, expected, 0)
    if is_fitted(spec):
        return description, ModelSize(0, 0, 0), 0
    size = measure(model, made_up_inputs(expected, 2), spec, expected)
    if stored:
        stored.warn_of_model(loaded_in(model), spec, display)
    _name_unused(spec, model, size.unused, display)
    return expected, size, _pretrained_bits(spec, model)


def _name_unused(
    spec: WorkloadSpec, model: nn.Module, unused: Sequence[str], display: Display
) -> None:
    if not unused:
        return
    parameters = dict(model.named_parameters())
    adapters = {name for name in parameters if ".lora_" in name}
    if transfer_options(spec).get("lora") is not None and adapters <= set(unused):
        layer = min(adapters).partition(".lora_")[0]
        raise DataError(f"lora: the model uses no adapted layer, such as {layer}. Set `targets`.")
    # With `*` for a layer's number, the list stays short, and `freeze` takes it as it is.
    patterns = list(dict.fromkeys(re.sub(r"\b\d+\b", "*", name) for name in unused))
    is_exact = {name for each in patterns for name in fnmatch.filter(parameters, each)} == {*unused}
    names = patterns if is_exact and len(patterns) < len(unused) else list(unused)
    display.warn(
        f"{sum(parameters[name].numel() for name in unused):,} of the model's trained values got "
        "no gradient from the samples that were tried. They cost bits in each gradient and "
        "broadcast all the same. If they are never used, list them under workload.freeze: "
        f"{json.dumps(names, ensure_ascii=False)}"
    )


def _pretrained_bits(spec: WorkloadSpec, model: nn.Module) -> int:
    """Of the tensors that come from a file. A fresh head and fresh adapters come from the seed."""
    loaded = loaded_in(model)
    is_named = bool(spec.model and as_pretrained(spec.model.factory))
    sizes = {
        id(tensor): tensor.numel()
        for name, tensor in model.state_dict(keep_vars=True).items()
        if isinstance(tensor, torch.Tensor) and tensor.is_floating_point()
        if {name, name.replace(".base_layer.", ".")} & loaded.names
        or (is_named and name.startswith("backbone.") and ".lora_" not in name)
    }
    return 32 * sum(sizes.values())


class Cutter:
    """Cuts one workload's model, once for each seed."""

    def __init__(
        self, description: Description, plugin_code: identity.PluginCode, display: Display
    ) -> None:
        self._description, self._plugin_code, self._display = description, plugin_code, display
        self._cuts: dict[int, tuple[Cut, ModelSize] | None] = {}

    def cut_for(self, spec: TrialSpec) -> tuple[Cut, ModelSize] | None:
        """The cut and the head's size, if the trial needs them or would gain by them."""
        layout, options, method = spec.workload.layout, transfer_options(spec.workload), spec.method
        is_frozen, is_adapted = options.get("freeze"), options.get("lora") is not None
        if method.needs_features or (method.takes_features and is_frozen and not is_adapted):
            return self._for_features(spec)
        if layout.mirror or not (is_frozen or is_adapted):
            return None
        found = self._cut(spec)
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
        found = self._cut(spec)
        if found is None:
            raise OptionError(
                "it sends the output of a frozen backbone, so all that is trained must come after "
                "a frozen part. Set `freeze: backbone` in `workload`, and no `lora`."
            )
        if spec.workload.layout.augments:
            self._display.note(f"`{spec.method.name}` sends features, which are not augmented.")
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
            with MacCounter() as frozen:
                features = halves.backbone(made_up_inputs(description, 2))
            alone = halves.backbone(made_up_inputs(description, 2)[1:])
        mixes_samples = bool((alone - features[1:]).norm() > _ROUNDING * alone.norm())
        # Measuring trains, which would move the statistics of a head that has any.
        size = measure(copy.deepcopy(halves.head), features, spec, description)
        macs = frozen.count // 2
        size = replace(size, forward_macs=size.forward_macs + macs)
        # The layout and the data's fingerprint are left out, so that other suites share features.
        model_id = identity.workload_id(replace(spec, layout=Layout()), "", self._plugin_code)
        digest = _digest(model_id, description, halves.backbone)
        return Cut(halves.head, halves.feature_shape, digest, macs, mixes_samples), size


def _digest(model_id: str, description: Description, backbone: nn.Module) -> str:
    digest = hashlib.sha256(repr((model_id, description.sample_shape)).encode())
    # A user's model may keep these outside its tensors.
    digest.update(description.mean.tobytes() + description.std.tobytes())
    for tensor in (*backbone.parameters(), *backbone.buffers()):
        digest.update(tensor.detach().to_dense().reshape(-1).view(torch.uint8).numpy().data)
    return digest.hexdigest()
