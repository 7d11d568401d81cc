"""From a suite's `workload` section to its workloads."""

import dataclasses
import re
from collections.abc import Collection, Iterator, Mapping, Sequence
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
from workloads.models.freezing import BACKBONE
from workloads.models.pretrained import find_pretrained
from workloads.models.transfer import TRANSFER_KEYS, Lora, Transferred
from workloads.models.zoo import classifier_names, find_classifier
from workloads.readers.patterns import FIELD
from workloads.registry import MODELS, WORKLOADS, is_builtin
from workloads.theory.problem import Problem

# These say what is trained, so they tell methods apart, and not workloads.
_TRAINING = ("freeze", "lora")
# A data set's defaults for these suit its own samples, and not a front end's features.
_OF_SAMPLES = ("model", "flip", "shift", "jitter", "cutout", "mirror")
_FRONT_END = Option("front_end", None, None)  # so that a misspelt key is told of it


def pick(options: Mapping[str, Any], owner: Any) -> dict[str, Any]:
    return {key: value for key, value in options.items() if key in options_of(owner)}


def expand_workloads(given: Mapping[str, Any], folder: Path) -> Iterator[WorkloadSpec]:
    """The section's workloads. Its keys belong to the data set, to the layout or to the model."""
    if not as_list(given.get("name")):
        raise OptionError(f"the key 'name' is missing. Valid: {', '.join(sorted(WORKLOADS))}")
    for name in as_list(given["name"]):
        if not isinstance(name, str) or name not in WORKLOADS:
            raise OptionError(unknown("workload", name, WORKLOADS))
        cls = WORKLOADS[name]
        keys = {**cls.defaults, **given}
        del keys["name"]
        with within("front_end"):
            front_ends = _front_ends(keys.pop("front_end", None))
        for front_end in front_ends:
            if front_end and issubclass(cls, Problem):
                raise OptionError("a synthetic problem takes no front end. Remove 'front_end'.")
            unfit = [key for key in _OF_SAMPLES if front_end and key not in given]
            fit = {key: value for key, value in keys.items() if key not in unfit}
            for spec in _with_models(Component(name, cls), fit, folder):
                yield dataclasses.replace(spec, front_end=front_end)


def overlaid(shared: Mapping[str, Any], own: Mapping[str, Any]) -> dict[str, Any]:
    """A method's workload keys over the suite's. Options that only the suite's model has go."""

    def keys_of(models: Any) -> set[str]:
        known = filter(None, (MODELS.get(str(name)) for name in as_list(models)))
        return {key for factory in known for key in options_of(factory)}

    if "model" not in own or not all(str(name) in MODELS for name in as_list(own["model"])):
        return {**shared, **own}
    data = (WORKLOADS.get(str(name)) for name in as_list(shared.get("name")))
    others = {key for owner in (Layout, *filter(None, data)) for key in options_of(owner)}
    idle = keys_of(shared.get("model")) - keys_of(own["model"]) - others
    return {key: value for key, value in shared.items() if key not in idle} | dict(own)


def _front_ends(given: Any) -> list[Component | None]:
    """The front ends of a name, a mapping with a name and options, or a list of those."""
    if given == []:
        raise OptionError("an empty list leaves nothing to run")
    found: list[Component | None] = []
    for entry in given if isinstance(given, list) else [given]:
        keys = dict(entry) if isinstance(entry, Mapping) else {"name": entry}
        if "name" not in keys:
            raise OptionError("it needs a name, as in `front_end: {name: dct, keep: 4}`")
        name = str(keys.pop("name")).lower()
        if name not in (valid := [*FRONT_ENDS, "none"]):
            raise OptionError(unknown("front end", name, valid))
        cls: Any = FRONT_ENDS.get(name)
        points = _points(keys, options_of(cls) if cls else {})
        found += [Component(name, cls, point) if cls else None for point in points]
    return found


def _points(keys: Mapping[str, Any], options: Mapping[str, Option]) -> Iterator[dict[str, Any]]:
    for point in grid(keys, options):
        if spaces := [key for key, value in point.items() if is_space(options[key], value)]:
            raise OptionError(f"{spaces[0]}: a workload is not tuned. Write a list.")
        yield point


def _with_models(data: Component, keys: dict[str, Any], folder: Path) -> Iterator[WorkloadSpec]:
    cls: Any = data.factory
    names = _model_names(cls, keys.pop("model", None))
    free = [key for key in keys if key not in options_of(cls)]
    models: Sequence[Component | None] = [_model(each, free, folder) for each in names]
    model_keys = {key for model in models if model for key in options_of(model.factory)}
    for model in models or [None]:
        options = options_of(model.factory) if model else {}
        options = options | _unclaimed(Layout, model) | _unclaimed(cls, model)
        # With `model` as an axis, a model's option goes to the models that have it.
        mine = {k: v for k, v in keys.items() if k in options or k not in model_keys}
        for point in _points(mine, {"front_end": _FRONT_END} | options):
            yield _workload(data, model, point, folder)


def _unclaimed(owner: Any, model: Component | None) -> dict[str, Option]:
    """The options of the layout or of a data set, but for those whose names the model has too."""
    claimed = options_of(model.factory) if model else {}
    return {key: option for key, option in options_of(owner).items() if key not in claimed}


def _model_names(cls: type, given: Any) -> list[Any]:
    if not issubclass(cls, Problem):
        return as_list(given) or ["mlp"]
    if given is not None:
        raise OptionError("a synthetic problem brings its own model. Remove the key 'model'.")
    return []


def _model(name: Any, keys: Collection[str], folder: Path) -> Component:
    """The model of that name, able to take those of `weights`, `freeze` and `lora` in `keys`."""
    factory = None
    if isinstance(name, Mapping):
        raise OptionError(
            "'model' takes a name. Write its options beside it, as in {model: svm, penalty: 1}."
        )
    if isinstance(name, str):
        # Registered names come first, since a plugin's may hold a colon.
        factory = MODELS.get(name) or find_pretrained(name, folder) or find_classifier(name)
    if factory is None:
        message = unknown("model", name, [*MODELS, *classifier_names()]).partition(" Valid:")[0]
        raise OptionError(f"{message} Pretrained ones are written timm:NAME or hf:NAME.")
    if more := tuple(k for k in TRANSFER_KEYS if k in keys and k not in options_of(factory)):
        factory = Transferred(factory, more)
    return Component(name, factory)


def _with_options(model: Component, given: Mapping[str, Any], folder: Path) -> Component:
    options = _checked(model.factory, given, folder)
    is_ours = isinstance(model.factory, Transferred) and "lora" in model.factory.keys
    if is_ours and options.get("lora") is not None:
        with within("lora"):
            options["lora"] = check_options(Lora, options["lora"])
    return Component(model.name, model.factory, options)


def model_component(name: str, options: Mapping[str, Any], folder: Path) -> Component:
    """A model as a suite in `folder` would name it. `factory(description, **options)` builds it."""
    return _with_options(_model(name, options, folder), options, folder)


def _workload(
    data: Component, model: Component | None, point: dict[str, Any], folder: Path
) -> WorkloadSpec:
    own = {k: v for k, v in point.items() if k in _unclaimed(data.factory, model)}
    own = _checked(data.factory, own, folder)
    rest = {key: value for key, value in point.items() if key not in own}
    if model:
        model = _with_options(model, pick(rest, model.factory), folder)
    laid_out = {k: v for k, v in rest.items() if k in _unclaimed(Layout, model)}
    layout = Layout(model=model.name if model else None, **laid_out)
    return WorkloadSpec(Component(data.name, data.factory, own), model, layout)


def _checked(factory: Any, given: Mapping[str, Any], folder: Path) -> dict[str, Any]:
    return map_paths(partial(anchored, folder), check_options(factory, given))


def transfer_options(spec: WorkloadSpec) -> dict[str, Any]:
    """Those of `weights`, `freeze` and `lora` that are set, and are not a plugin's own."""
    if spec.model is None or not isinstance(spec.model.factory, Transferred):
        return {}
    return {k: v for k, v in spec.model.options.items() if k in spec.model.factory.keys}


def training_options(spec: WorkloadSpec) -> dict[str, Any]:
    """What is trained and on which features, for a method's label."""
    options = {key: transfer_options(spec).get(key) for key in _TRAINING}
    if options["lora"] is not None and options["freeze"] == BACKBONE:
        options["freeze"] = None  # which `lora` implies
    return options | {"front_end": _front_end_setting(spec)}


def _front_end_setting(spec: WorkloadSpec) -> Any:
    """The front end, as a suite would write it."""
    if spec.front_end is None:
        return None
    name, options = spec.front_end.name, spec.front_end.options
    return {"name": name, **options} if options else name


def without_training(spec: WorkloadSpec) -> WorkloadSpec:
    """What all methods share that train one model in different ways, or on other features."""
    spec = dataclasses.replace(spec, front_end=None)
    if spec.model is None or not isinstance(factory := spec.model.factory, Transferred):
        return spec
    dropped = [key for key in factory.keys if key in _TRAINING]
    options = {k: v for k, v in spec.model.options.items() if k not in dropped}
    kept = Transferred(factory.factory, tuple(k for k in factory.keys if k not in dropped))
    return dataclasses.replace(spec, model=Component(spec.model.name, kept, options))


def workload_settings(spec: WorkloadSpec) -> dict[str, Any]:
    model = spec.model.settings() if spec.model else {}
    unclaimed = _unclaimed(spec.data.factory, spec.model)
    return {
        "name": spec.data.name,
        **dataclasses.asdict(spec.layout),
        **model,
        **{key: value for key, value in spec.data.settings().items() if key in unclaimed},
        **({"front_end": _front_end_setting(spec)} if spec.front_end else {}),
    }


def _title(spec: WorkloadSpec) -> str:
    """The data set's name, or for a user's own data its file's."""
    is_users = spec.data.name in ("file", "folder", "text") and is_builtin(spec.data.factory)
    if not is_users:
        return spec.data.name
    path = spec.data.options["path"]
    if FIELD.search(str(path)):  # clips go by their folder's
        return Path(re.split(r"[^/\\]*[*?{]", str(path))[0]).name or path.name
    return path.name


def workload_labels(specs: Sequence[WorkloadSpec]) -> list[str]:
    settings = [(_title(spec), workload_settings(without_training(spec))) for spec in specs]
    for _, values in settings:
        values.setdefault("weights", None)
    varying = labels.varying(settings)
    return [
        labels.label(
            name, {k: v for k, v in values.items() if k in varying[name] and v is not None}
        )
        for name, values in settings
    ]
