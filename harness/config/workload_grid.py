"""From a suite's `workload` section to its workloads."""

import re
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import asdict, replace
from functools import partial
from pathlib import Path
from typing import Any

from compressors.errors import OptionError
from compressors.options import Component, Option, check_options, map_paths, options_of, unknown
from harness.config import labels
from harness.config.axes import grid, is_space
from harness.config.settings import Layout, WorkloadSpec
from harness.config.suite import anchored, as_list, within
from workloads.front_ends.transforms import FRONT_ENDS
from workloads.models.basic import classifier_names, find_classifier
from workloads.models.freezing import BACKBONE, Lora
from workloads.models.pretrained import find_pretrained
from workloads.models.transfer import TRANSFER_KEYS, Transferred
from workloads.readers.patterns import FIELD
from workloads.registry import MODELS, WORKLOADS, is_builtin
from workloads.theory.problem import Problem

# These say what is trained, so they tell methods apart, and not workloads.
_TRAINING = ("freeze", "lora")
# A data set's defaults for these suit its own samples, and not a front end's features.
_OF_SAMPLES = {"model", "flip", "shift", "jitter", "cutout", "mirror"}
_FRONT_END = {"front_end": Option("front_end", None, None)}  # so that a misspelt key is told of it


def pick(options: Mapping[str, Any], owner: Any) -> dict[str, Any]:
    return {key: value for key, value in options.items() if key in options_of(owner)}


def _without(options: Mapping[str, Any], keys: Collection[str]) -> dict[str, Any]:
    return {key: value for key, value in options.items() if key not in keys}


def names_in(section: Mapping[str, Any], what: str, valid: Collection[str]) -> list[str]:
    """The section's `name`, or its list of names, which must be among the valid ones."""
    for name in as_list(section.get("name")) or [None]:
        if name is None:
            raise OptionError(f"the key 'name' is missing. Valid: {', '.join(sorted(valid))}")
        if not isinstance(name, str) or name not in valid:
            raise OptionError(unknown(what, name, valid))
    return as_list(section["name"])


def expand_workloads(given: Mapping[str, Any], folder: Path) -> Iterator[WorkloadSpec]:
    """The section's workloads. Its keys belong to the data set, to the layout or to the model."""
    for name in names_in(given, "workload", WORKLOADS):
        keys = _without({**WORKLOADS[name].defaults, **given}, ["name"])
        with within("front_end"):
            front_ends = list(_front_ends(keys.pop("front_end", None)))
        for front_end in front_ends:
            fitting = _without(keys, _OF_SAMPLES - given.keys() if front_end else ())
            yield from _workloads(name, front_end, fitting, folder)


def overlaid(shared: Mapping[str, Any], own: Mapping[str, Any]) -> dict[str, Any]:
    """A method's workload keys over the suite's. Options that only the suite's model has go."""

    def keys_of(registry: Mapping[str, Any], names: Any) -> set[str]:
        known = filter(None, (registry.get(str(name)) for name in as_list(names)))
        return {key for factory in known for key in options_of(factory)}

    if "model" not in own or not all(str(name) in MODELS for name in as_list(own["model"])):
        return {**shared, **own}
    used = {*keys_of(MODELS, own["model"]), *keys_of(WORKLOADS, shared.get("name"))}
    idle = keys_of(MODELS, shared.get("model")) - used - options_of(Layout).keys()
    return {**_without(shared, idle), **own}


def _front_ends(given: Any) -> Iterator[Component | None]:
    """The front ends of a name, a mapping with a name and options, or a list of those."""
    if given == []:
        raise OptionError("an empty list leaves nothing to run")
    for entry in as_list(given) or [None]:
        keys = dict(entry) if isinstance(entry, Mapping) else {"name": entry}
        if "name" in keys:
            keys["name"] = str(keys["name"]).lower()
        (name,) = names_in(keys, "front end", [*FRONT_ENDS, "none"])
        cls: Any = FRONT_ENDS.get(name)
        for point in _points(_without(keys, ["name"]), options_of(cls) if cls else {}):
            yield cls and Component(name, cls, point)


def _points(keys: Mapping[str, Any], options: Mapping[str, Option]) -> Iterator[dict[str, Any]]:
    for key, value in keys.items():
        if key in options and is_space(options[key], value):
            raise OptionError(f"{key}: a workload is not tuned. Write a list.")
    return grid(keys, options)


def _workloads(
    name: str, front_end: Component | None, keys: dict[str, Any], folder: Path
) -> Iterator[WorkloadSpec]:
    cls, names = WORKLOADS[name], as_list(keys.pop("model", None))
    models: Sequence[Component | None] = [None]
    if not issubclass(cls, Problem):
        free = _without(keys, options_of(cls))
        models = [_model(each, free, folder) for each in names or ["mlp"]]
    elif names or front_end:
        raise OptionError("a synthetic problem brings its own model, and takes no front end")
    of_models = {key for model in models if model for key in options_of(model.factory)}
    for model in models:
        # Where two have an option of one name, the model gets it first, and the layout last.
        of_model = options_of(model.factory) if model else {}
        options = _FRONT_END | options_of(Layout) | options_of(cls) | of_model
        # With `model` as an axis, a model's option goes to the models that have it.
        for point in _points(_without(keys, of_models - options.keys()), options):
            rest = _without(point, of_model)
            data = Component(name, cls, _checked(cls, pick(rest, cls), folder))
            built = model and _with_options(model, pick(point, model.factory), folder)
            layout = Layout(getattr(model, "name", None), **_without(rest, options_of(cls)))
            yield WorkloadSpec(data, built, layout, front_end)


def _model(name: Any, keys: Collection[str], folder: Path) -> Component:
    """The model of that name, able to take those of `weights`, `freeze` and `lora` in `keys`."""
    if not isinstance(name, str):
        raise OptionError("'model' takes a name, with its options beside it: {model: svm, ...}")
    # Registered names come first, since a plugin's may hold a colon.
    factory = MODELS.get(name) or find_pretrained(name, folder) or find_classifier(name)
    if factory is None:
        message = unknown("model", name, [*MODELS, *classifier_names()]).partition(" Valid:")[0]
        raise OptionError(f"{message} Pretrained ones are written timm:NAME or hf:NAME.")
    more = tuple(key for key in TRANSFER_KEYS if key in keys and key not in options_of(factory))
    return Component(name, Transferred(factory, more) if more else factory)


def _with_options(model: Component, given: Mapping[str, Any], folder: Path) -> Component:
    options = _checked(model.factory, given, folder)
    if "lora" in _transfer_keys(model) and options.get("lora") is not None:
        with within("lora"):
            options["lora"] = check_options(Lora, options["lora"])
    return replace(model, options=options)


def model_component(name: str, options: Mapping[str, Any], folder: Path) -> Component:
    """A model as a suite in `folder` would name it. `factory(description, **options)` builds it."""
    return _with_options(_model(name, options, folder), options, folder)


def _checked(factory: Any, given: Mapping[str, Any], folder: Path) -> dict[str, Any]:
    return map_paths(partial(anchored, folder), check_options(factory, given))


def _transfer_keys(model: Component) -> tuple[str, ...]:
    return model.factory.keys if isinstance(model.factory, Transferred) else ()


def transfer_options(spec: WorkloadSpec) -> dict[str, Any]:
    """Those of `weights`, `freeze` and `lora` that are set, and are not a plugin's own."""
    if spec.model is None:
        return {}
    return {k: v for k, v in spec.model.options.items() if k in _transfer_keys(spec.model)}


def training_options(spec: WorkloadSpec) -> dict[str, Any]:
    """What is trained and on which features, as a suite would write it, for a method's label."""
    options = {key: transfer_options(spec).get(key) for key in _TRAINING}
    if options["lora"] is not None and options["freeze"] == BACKBONE:
        options["freeze"] = None  # which `lora` implies
    front_end = spec.front_end
    if front_end and front_end.options:
        return options | {"front_end": {"name": front_end.name, **front_end.options}}
    return options | {"front_end": front_end and front_end.name}


def without_training(spec: WorkloadSpec) -> WorkloadSpec:
    """What all methods share that train one model in different ways, or on other features."""
    model = spec.model
    if model and isinstance(model.factory, Transferred):
        kept = tuple(key for key in model.factory.keys if key not in _TRAINING)
        options = _without(model.options, set(model.factory.keys) - set(kept))
        model = Component(model.name, Transferred(model.factory.factory, kept), options)
    return replace(spec, model=model, front_end=None)


def workload_settings(spec: WorkloadSpec) -> dict[str, Any]:
    model = spec.model.settings() if spec.model else {}
    settings = {"name": spec.data.name, **asdict(spec.layout), **model}
    settings |= _without(spec.data.settings(), model)
    if spec.front_end:
        settings["front_end"] = training_options(spec)["front_end"]
    return settings


def _title(spec: WorkloadSpec) -> str:
    """The data set's name, or for a user's own data its file's."""
    if spec.data.name not in ("file", "folder", "text") or not is_builtin(spec.data.factory):
        return spec.data.name
    path = spec.data.options["path"]
    if FIELD.search(str(path)):  # Clips go by their folder's.
        return Path(re.split(r"[^/\\]*[*?{]", str(path))[0]).name or path.name
    return path.name


def workload_labels(specs: Sequence[WorkloadSpec]) -> list[str]:
    settings = [(_title(spec), workload_settings(without_training(spec))) for spec in specs]
    varying = labels.varying((name, {"weights": None} | keys) for name, keys in settings)
    return [
        labels.label(name, {k: v for k, v in keys.items() if k in varying[name] and v is not None})
        for name, keys in settings
    ]
