"""A trial's identity: a hash of all that determines its result, and of nothing else."""

import dataclasses
import functools
import json
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

from compressors.methods import Method
from compressors.options import Component, map_paths, options_of
from harness.config import plugin_files
from harness.config.plugin_walk import Walk
from harness.config.plugins import content, digest, is_users
from harness.config.settings import TrialSpec, WorkloadSpec
from harness.config.workload_grid import workload_settings

#: The optimizer's keys of `train`, by the attribute through which a plugin would get them.
_TRAIN_KEYS_BY_NAME = {
    "lr": ("lr", "schedule", "step_epochs", "step_factor"),
    "momentum": ("momentum",),
    "weight_decay": ("weight_decay",),
    "clip_norm": ("clip_norm",),
    "fit": ("optimizer",),
}


class PluginCode:
    """Users' code in one run. Each class is hashed once, since training may change its inputs."""

    def __init__(self, warn: Callable[[str], None]) -> None:
        self._warn = warn
        self._known: dict[Any, str] = {}

    def of(self, component: Component) -> list[str] | None:
        """Hashes of its code and of all that the code reads. None if it is built in."""
        if not is_users(component.factory):
            return None
        if component.factory not in self._known:
            self._known[component.factory] = self._hash(component, component.factory)
        objects: list[Any] = []  # Options from Python may be such, and `repr` says little of them.
        json.dumps(map_paths(str, dict(component.options)), default=objects.append, skipkeys=True)
        return [self._known[component.factory], self._hash(component, objects)]

    def _hash(self, component: Component, value: Any) -> str:
        walk = Walk(value, "an option")
        plugin_files.watch(walk.modules)
        if walk.unhashable:
            self._warn(
                f"{component.name} reads {', '.join(dict.fromkeys(walk.unhashable))}. That "
                "cannot be part of a trial's identity, so a change to it reruns nothing. If it "
                "affects the result, make it an option, or use a new folder after a change."
            )
        return digest(walk.found)


@functools.lru_cache(maxsize=64)
def _mentions(factory: Any) -> tuple[set[str], set[str]]:
    """The user's modules that a class lies in, and the names that their code mentions."""
    walk = Walk(factory)
    return walk.modules, walk.names


def idle_train_keys(method: type[Method]) -> set[str]:
    """The `train` keys that a user's method cannot be using.

    One that hands over its model passes no optimizer, and has only what its own code asks for.
    """
    if method.delivers[0] != "model" or not is_users(method.sender):
        return set()
    names = _mentions(method)[1]
    if "train_locally" in names:
        names = names | {"lr", "weight_decay", "clip_norm"}
    idle = (keys for name, keys in _TRAIN_KEYS_BY_NAME.items() if not names & {name, "fit"})
    return {key for keys in idle for key in keys}


def plugins_of(spec: TrialSpec) -> tuple[set[str], list[Path]]:
    """The user's modules behind a trial's method and model, and the paths among their options."""
    parts = spec.method.component, *spec.method.codecs.values(), spec.workload.model
    users = [part for part in parts if part and is_users(part.factory)]
    paths = _paths_in([[part.settings() for part in users], vars(spec.method)])
    modules = {module for part in users for module in _mentions(part.factory)[0]}
    return modules, [path.expanduser() for path in paths]


def _without_paths(options: Mapping[str, Any]) -> dict[str, Any]:
    """The options but for paths. A file's content stands for it, so moving it reruns nothing."""
    return {key: value for key, value in options.items() if not isinstance(value, Path)}


def _changed(owner: Any, options: Mapping[str, Any]) -> dict[str, Any]:
    """The options that are off their defaults, so that a newly added one changes no id."""
    known = options_of(owner)
    return {k: v for k, v in _without_paths(options).items() if v != known[k].default}


def _set_fields(instance: Any) -> dict[str, Any]:
    return _changed(type(instance), dataclasses.asdict(instance))


def _method_options(spec: TrialSpec) -> dict[str, Any]:
    return _changed(type(spec.method), spec.method.method_options())


def _paths_in(value: Any) -> list[Path]:
    """Every path in an option's value, or in a list or dict of those."""
    paths: list[Path] = []
    map_paths(paths.append, value)
    return paths


def _file_or_name(path: Path) -> Any:
    return content(path.expanduser()) if path.expanduser().exists() else str(path)


def _component(component: Component, plugin_code: PluginCode, with_files: bool = True) -> list[Any]:
    code = plugin_code.of(component)
    named = map(Path.expanduser, _paths_in(component.settings()))
    files = [content(path) for path in named if with_files and path.exists()]
    return [component.name, _changed(component.factory, component.options), code, *files]


def workload_id(spec: WorkloadSpec, fingerprint: str, plugin_code: PluginCode) -> str:
    model = spec.model and _component(spec.model, plugin_code)
    layout = _set_fields(spec.layout)
    if layout.get("partition") == "iid":  # what an unset partition means
        del layout["partition"]
    data = _component(spec.data, plugin_code, with_files=False)  # The fingerprint covers those.
    return digest([data, model, layout, fingerprint])


def trial_id(
    spec: TrialSpec, workload: str, plugin_code: PluginCode, salts: Sequence[str] = ()
) -> str:
    """The id. `salts` name a release's faults that made this trial's stored result wrong."""
    options = map_paths(_file_or_name, _method_options(spec))  # as within `refine`
    method = [_component(spec.method.component, plugin_code), options]
    for codec in spec.method.codecs.values():
        method.append([_revision(codec), *_component(codec, plugin_code)])
    targets = [None, spec.target] if spec.metric == "loss" else [spec.target, None]
    stop = [_set_fields(spec.stop), targets if spec.stop.target else None]
    # What format 1 did not know comes last, and only where it applies, so that its ids stand.
    later = [*salts]
    if spec.metric not in (None, "accuracy", "loss"):  # Those two are always measured.
        later.append(str(spec.metric))
    if spec.stage not in (None, "final"):
        later.append(str(spec.stage))
    later += [digest(_component(model, plugin_code)) for model in spec.rivals]
    revision = _revision(spec.method.component)
    return digest([revision, workload, method, _set_fields(spec.train), stop, spec.seed, *later])


def _revision(compressor: Component) -> Any:
    """The number that stands for a built-in's code. A plugin's code is itself in the id."""
    return 1 if is_users(compressor.factory) else getattr(compressor.factory, "revision", 1)


def non_default(spec: TrialSpec) -> str:
    """The keys of `config` that are off their defaults. An older table lacks the newer keys."""
    compressor = spec.method.component
    method = _changed(compressor.factory, compressor.options) | _method_options(spec)
    sections = {"train": _set_fields(spec.train), "method": method, "stop": _set_fields(spec.stop)}
    return ",".join(f"{name}.{key}" for name, keys in sections.items() for key in keys)


def config(spec: TrialSpec, front_end: Mapping[str, Any] | None) -> str:
    """Every setting as JSON. `front_end` is the record of the one that the data went through."""
    workload = _without_paths(workload_settings(spec.workload))
    if front_end and front_end["name"] == "bank" and spec.stage is None:
        workload["front_end"] = {"name": "bank", **front_end["options"]}  # the names that it chose
    settings = {
        "workload": workload,
        "train": dataclasses.asdict(spec.train),
        "method": {"name": spec.method.name, **spec.method.settings()},
        "stop": dataclasses.asdict(spec.stop),
        "seed": spec.seed,
    }
    if spec.method.replaced:
        settings["replaced"] = spec.method.replaced
    return json.dumps(settings, default=str)
