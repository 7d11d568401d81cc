"""Holds a trial to what the file under `weights` records of its model and its data."""

import json
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from compressors.options import options_of
from harness.config.settings import Component, WorkloadSpec
from harness.config.workload_grid import transfer_options
from harness.display import Display
from harness.storage import migrate
from workloads.base import DataError, Description
from workloads.models.pretrained import as_pretrained
from workloads.models.transfer import Lora
from workloads.models.weights import Loaded, card_in, has_adapters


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
            raise DataError(
                f"weights: {self.file.name} takes the same columns in another order. Set "
                f"workload.features to {json.dumps(then['columns'], ensure_ascii=False)}."
            )
        if not (then["columns"] and now["columns"]):  # Arrays have no names to compare.
            then["columns"] = now["columns"]
        mean, std = (np.array(stored[name], np.float32) for name in ("mean", "std"))
        then["channels"], now["channels"] = mean.size, description.mean.size
        if _differences(then, now):
            self._warn(
                display, _differences(then, now), "The inputs are normalized anew, and the model"
            )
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

    def _warn(self, display: Display, differences: str, subject: str = "The model") -> None:
        display.warn(
            f"weights: {self.file.name} was trained otherwise: {differences}. "
            f"{subject} may start worse than it was stored."
        )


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
