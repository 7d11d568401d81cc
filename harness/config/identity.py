"""A trial's identity: a hash of all that determines its result, and of nothing else."""

import dataclasses
import hashlib
import json
from collections.abc import Callable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

from compressors.options import Component, map_paths, options_of
from harness.config.plugin_inputs import Inputs
from harness.config.plugins import CodeHash, content, digest, is_users
from harness.config.settings import TrialSpec, WorkloadSpec
from harness.config.workload_grid import workload_settings


class PluginCode:
    """Users' code in one run. Each class is hashed once, since training may change its inputs."""

    def __init__(self, files: Sequence[Path], warn: Callable[[str], None]) -> None:
        self._files = digest(sorted(hashlib.sha256(f.read_bytes()).hexdigest() for f in files))
        self._warn = warn
        self._known: dict[Any, list[Any]] = {}

    def of(self, component: Component) -> list[Any] | None:
        """What stands for its code and for all that the code reads. None if it is built in."""
        if not is_users(factory := component.factory):
            return None
        if factory not in self._known:
            code = CodeHash()
            self._known[factory] = [self._files, code.of(factory)]
            self._known[factory] += self._read(component, code, factory, is_hashed=True)
        objects: list[Any] = []  # Options from Python may be such, and `repr` says little of them.
        json.dumps(map_paths(str, dict(component.options)), default=objects.append, skipkeys=True)
        given = self._read(component, CodeHash(), objects, is_hashed=False) if objects else []
        return [*self._known[factory], *given]

    def _read(self, component: Component, code: CodeHash, value: Any, is_hashed: bool) -> list[str]:
        inputs = Inputs(code, component.factory.__module__)
        inputs.visit(value, "an option", is_hashed)
        if inputs.unhashable:
            self._warn(
                f"{component.name} reads {', '.join(dict.fromkeys(inputs.unhashable))}. That "
                "cannot be part of a trial's identity, so a change to it reruns nothing. If it "
                "affects the result, make it an option, or use a new folder after a change."
            )
        return [digest(inputs.found)] if inputs.found else []


def _without_paths(options: Mapping[str, Any]) -> dict[str, Any]:
    """A file's content stands for its path, so moving it reruns nothing."""
    return {key: value for key, value in options.items() if not isinstance(value, Path)}


def _changed(owner: Any, options: Mapping[str, Any]) -> dict[str, Any]:
    """Defaults are left out, so that an option added in a later version changes no identity."""
    known = options_of(owner)
    return {k: v for k, v in _without_paths(options).items() if v != known[k].default}


def _fields(instance: Any) -> dict[str, Any]:
    return _changed(type(instance), dataclasses.asdict(instance))


def _method_options(spec: TrialSpec) -> dict[str, Any]:
    return _changed(type(spec.method), spec.method.method_options())


def _paths(value: Any) -> Iterator[Path]:
    if isinstance(value, Path):
        yield value.expanduser()
    elif isinstance(value, Mapping | list | tuple):
        for item in value.values() if isinstance(value, Mapping) else value:
            yield from _paths(item)


def _file_or_name(path: Path) -> Any:
    return content(path.expanduser()) if path.expanduser().exists() else str(path)


def _component(component: Component, plugin_code: PluginCode, with_files: bool = True) -> list[Any]:
    code = plugin_code.of(component)
    named = _paths(component.settings()) if with_files else []
    files = [content(path) for path in named if path.exists()]
    return [component.name, _changed(component.factory, component.options), code, *files]


def workload_id(spec: WorkloadSpec, fingerprint: str, plugin_code: PluginCode) -> str:
    model = _component(spec.model, plugin_code) if spec.model else None
    layout = _fields(spec.layout)
    if layout.get("partition") == "iid":  # what an unset partition means
        del layout["partition"]
    return digest(
        [_component(spec.data, plugin_code, with_files=False), model, layout, fingerprint]
    )


def trial_id(
    spec: TrialSpec, workload: str, plugin_code: PluginCode, mends: Sequence[str] = ()
) -> str:
    """`mends` name faults of a release that touched this trial, whose stored result is wrong."""
    options = map_paths(_file_or_name, _method_options(spec))  # as within `refine`
    method = [_component(spec.method.component, plugin_code), options]
    for codec in spec.method.codecs.values():
        method.append([_revision(codec), *_component(codec, plugin_code)])
    targets = [None, spec.target] if spec.metric == "loss" else [spec.target, None]
    stop = [_fields(spec.stop), targets if spec.stop.target else None]
    # What format 1 did not know comes last, and only where it applies, so that its ids stand.
    later = [*mends]
    if spec.metric not in (None, "accuracy", "loss"):  # Those two are always measured.
        later.append(str(spec.metric))
    if spec.stage not in (None, "final"):
        later.append(str(spec.stage))
    later += [digest(_component(model, plugin_code)) for model in spec.rivals]
    revision = _revision(spec.method.component)
    return digest([revision, workload, method, _fields(spec.train), stop, spec.seed, *later])


def _revision(compressor: Component) -> Any:
    """A plugin's code is in its identity, and a built-in method has a number in its place."""
    return 1 if is_users(compressor.factory) else getattr(compressor.factory, "revision", 1)


def non_default(spec: TrialSpec) -> str:
    """The keys of `config` that are off their defaults. An older table lacks the newer keys."""
    compressor = spec.method.component
    method = _changed(compressor.factory, compressor.options) | _method_options(spec)
    sections = {"train": _fields(spec.train), "method": method, "stop": _fields(spec.stop)}
    return ",".join(f"{name}.{key}" for name, keys in sections.items() for key in keys)


def config(spec: TrialSpec) -> str:
    return json.dumps(
        {
            "workload": _without_paths(workload_settings(spec.workload)),
            "train": dataclasses.asdict(spec.train),
            "method": {"name": spec.method.name, **spec.method.settings()},
            "stop": dataclasses.asdict(spec.stop),
            "seed": spec.seed,
        },
        default=str,
    )
