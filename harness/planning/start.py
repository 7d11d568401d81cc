"""What a trial starts from: pretrained or stored weights, and the cut behind a frozen backbone."""

import copy
import fnmatch
import hashlib
import json
import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import torch
from torch import nn

from compressors.errors import OptionError
from compressors.options import options_of
from harness.config import identity
from harness.config.settings import Component, Layout, TrialSpec, WorkloadSpec
from harness.config.workload_grid import transfer_options
from harness.display import Display
from harness.planning.model_size import MacCounter, made_up_inputs, measure
from harness.storage import migrate, models
from harness.training.backbone import Cut
from harness.training.job import ModelSize, create_model, is_fitted
from results.errors import ResultsError
from workloads.base import DataError, Description
from workloads.models.freezing import Lora, cut
from workloads.models.pretrained import as_pretrained
from workloads.models.transfer import Loaded, card_in, has_adapters, loaded_in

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
    if size.unused:
        display.warn(_about_unused(spec, model, size.unused))
    return expected, size, _pretrained_bits(spec, model)


def _about_unused(spec: WorkloadSpec, model: nn.Module, unused: Sequence[str]) -> str:
    parameters = dict(model.named_parameters())
    adapters = {name for name in parameters if ".lora_" in name}
    if transfer_options(spec).get("lora") is not None and adapters <= set(unused):
        layer = min(adapters).partition(".lora_")[0]
        raise DataError(f"lora: the model uses no adapted layer, such as {layer}. Set `targets`.")
    # With `*` for a layer's number, the list stays short, and `freeze` takes it as it is.
    patterns = list(dict.fromkeys(re.sub(r"\b\d+\b", "*", name) for name in unused))
    is_exact = {name for each in patterns for name in fnmatch.filter(parameters, each)} == {*unused}
    names = patterns if is_exact and len(patterns) < len(unused) else list(unused)
    return (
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
            mend = "To run it once a sample, set `flip: false`, `shift: 0`, no jitter or cutout."
            self._display.note(
                f"With augmentation the frozen backbone runs for every batch. {mend}"
            )
            return None
        return found

    def _for_features(self, spec: TrialSpec) -> tuple[Cut, ModelSize]:
        if spec.workload.layout.mirror:
            raise OptionError("`mirror` needs the image, and a node sends only its features")
        found = self._cut(spec)
        if found is None:
            mend = "Set `freeze: backbone` in `workload`, and no `lora`."
            raise OptionError(f"it needs a frozen backbone, with all that trains after it. {mend}")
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


@dataclass(frozen=True)
class StoredStart:
    """A model that `keep_models` stored, and the workload that is to start from it."""

    file: Path
    card: Mapping[str, Any]
    model: Component

    @classmethod
    def of(cls, spec: WorkloadSpec) -> "StoredStart | None":
        """None if there is no `weights`, or its file records nothing."""
        file = transfer_options(spec).get("weights")
        if not (file and spec.model and card_in(file)):
            return None
        try:
            is_vote = models.read(file.expanduser())[0].form  # which also verifies the checksum
        except ResultsError as error:
            raise DataError(f"weights: {error}") from None
        if is_vote:
            raise DataError(f"weights: {file.name} is a vote. Take a model of sgd's or raw's.")
        return cls(file, card_in(file), spec.model)

    def with_alpha(self, lora: dict[str, Any]) -> dict[str, Any]:
        """The options of `lora`, with the strength at which the file's adapters were trained."""
        stored = self.card["options"].get("lora")
        if stored is None or not has_adapters(self.file):
            return lora
        then, now = Lora(**stored), Lora(**lora)
        alpha = then.alpha or then.rank
        if then.rank != now.rank or alpha == (now.alpha or now.rank):
            return lora  # Another rank is refused when the tensors load.
        if now.alpha is not None:
            problem = f"has adapters for alpha {alpha:g}, and `lora` gives {now.alpha:g}"
            raise DataError(f"weights: {self.file.name} {problem}. Leave alpha out.")
        return lora | {"alpha": alpha}

    def inputs_for(self, description: Description, display: Display) -> Description:
        """The description with the file's normalization, if the inputs are what they were."""
        stored = self.card["description"]
        then, now = _meaning(stored), _meaning(vars(description))
        if then["columns"] != now["columns"] and {*then["columns"]} == {*now["columns"]}:
            mend = f"Set workload.features to {json.dumps(then['columns'], ensure_ascii=False)}."
            raise DataError(f"weights: {self.file.name} has the columns in another order. {mend}")
        if not (then["columns"] and now["columns"]):  # Arrays have no names to compare.
            then["columns"] = now["columns"]
        mean, std = (np.array(stored[name], np.float32) for name in ("mean", "std"))
        then["channels"], now["channels"] = mean.size, description.mean.size
        if _differences(then, now):
            self._warn(display, f"{_differences(then, now)}, so the inputs are normalized anew")
            return description
        shapes = tuple(stored["sample_shape"]), description.sample_shape
        if shapes[0] != shapes[1] and not description.is_text:
            self._warn(display, "samples of shape {}, here {}".format(*shapes))
        fills = [[c.get("fill") for c in _columns(each)] for each in (vars(description), stored)]
        if any(fills[0]) and fills[0] != fills[1]:
            display.note(f"Any gaps are filled with this data's means, not {self.file.name}'s.")
        mean, std = (values.reshape(description.mean.shape) for values in (mean, std))
        is_same = np.array_equal(mean, description.mean) and np.array_equal(std, description.std)
        # A named backbone undoes the data's normalization, whichever it is.
        if is_same or description.vocabulary or as_pretrained(self.model.factory):
            return description
        display.note(f"Inputs are normalized with the mean and spread of {self.file.name}.")
        return replace(description, mean=mean, std=std)

    def warn_of_model(self, loaded: Loaded, spec: WorkloadSpec, display: Display) -> None:
        """Warns of what differs though the tensors fit."""
        then = {"model": self.card["name"], "mirror": self.card.get("mirror", False)}
        now = {"model": self.model.name, "mirror": spec.layout.mirror}
        ours = (*getattr(self.model.factory, "keys", ()), "source")
        for name, option in options_of(self.model.factory).items():
            value = self.model.options.get(name, option.default)
            if then["model"] == now["model"] and name not in ours and not isinstance(value, Path):
                then[name], now[name] = self.card["options"].get(name, option.default), value
        if _differences(then, now):
            self._warn(display, _differences(then, now))
        if self.card.get("format") == 1 and migrate.ran_otherwise(spec):
            self._warn(display, "pooling, colours and adapters have been corrected since")
        if loaded.why_fresh:
            display.warn(f"weights: the file's head {loaded.why_fresh}, so it is left fresh.")

    def _warn(self, display: Display, differences: str) -> None:
        told = f"{self.file.name} was trained otherwise: {differences}"
        display.warn(f"weights: {told}. The model may start worse than it was stored.")


def _meaning(description: Mapping[str, Any]) -> dict[str, Any]:
    """What a sample's values stand for."""
    columns = _columns(description)
    front_end = description.get("front_end") or {}
    is_prose = description.get("vocabulary") == description["classes"] and not columns
    return {
        "columns": [column["name"] for column in columns],
        "categories": {each["name"]: each["values"] for each in columns if "values" in each},
        "characters": description["class_names"] if is_prose else None,
        "front end": [front_end.get("name"), front_end.get("options")],
        "mean and spread before the front end": [front_end.get("mean"), front_end.get("std")],
    }


def _columns(description: Mapping[str, Any]) -> list[dict[str, Any]]:
    entries = (description.get("encoding") or {}).get("columns", ())
    return [{"name": each} if isinstance(each, str) else each for each in entries]  # as for clips


def _differences(then: Mapping[str, Any], now: Mapping[str, Any]) -> str:
    shown = partial(json.dumps, default=str, ensure_ascii=False, sort_keys=True)
    pairs = ((name, shown(then[name]), shown(now[name])) for name in now)
    return "; ".join(f"{name} {a:.200}, here {b:.200}" for name, a, b in pairs if a != b)
