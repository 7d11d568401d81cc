"""Finds a suite, applies overrides, and checks its top level."""

import os
import re
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from compressors.errors import OptionError
from compressors.options import check_options, unknown
from harness.config import plugins, yaml_text
from harness.config.settings import SUITE_VERSION, Metric, Resources, Sections, Stop
from harness.errors import SuiteError
from results.errors import ResultsError
from results.links import LinkModel, link
from workloads.base import DataError

BUILT_IN = Path(__file__).parents[1] / "suites"

SERIES_KEY = "searches"
TARGET_KEYS = ("target", "target_accuracy", "target_loss")
_PATH_KEY = re.compile(r"plugins|(.*\.)?workload\.(.*\.)?(path|test_path|labels|weights)")

T = TypeVar("T")
#: A built-in name, a YAML file or a dict.
Source = str | os.PathLike[str] | Mapping[str, Any]


@dataclass(frozen=True)
class Suite:
    name: str
    folder: Path  # what relative paths start from
    given: dict[str, Any]
    sections: Sections
    metric: Metric | None
    target: float | None
    stop: Stop
    resources: Resources
    plugin_files: list[Path]
    link: LinkModel | None


@contextmanager
def within(where: str) -> Iterator[None]:
    """Says in which part of the suite an error lies."""
    try:
        yield
    except (OptionError, DataError, ResultsError) as error:
        raise SuiteError(f"{where}: {error}") from None


def section(cls: Callable[..., T], given: Mapping[str, Any] | None, where: str) -> T:
    with within(where):
        return cls(**check_options(cls, given or {}))


def as_list(value: Any) -> list[Any]:
    if value is None:
        return []
    return value if isinstance(value, list) else [value]


def built_in_suites() -> dict[str, Path]:
    return {path.stem: path for path in sorted(BUILT_IN.glob("*.yaml"))}


def is_built_in(source: str | os.PathLike[str]) -> bool:
    """A file or a folder of that name wins, so that a new suite takes no user's data away."""
    return os.fspath(source) in built_in_suites() and not Path(source).exists()


def anchored(folder: Path, value: Any) -> Any:
    """The path, or list of paths, as from `folder`. `~` is left for each host to expand."""
    if isinstance(value, list):
        return [anchored(folder, item) for item in value]
    if not isinstance(value, str | Path) or Path(value).parts[:1] == ("~",):
        return value
    return folder / Path(value).expanduser()


def read_suite(source: Source) -> tuple[str, Path, dict[str, Any]]:
    """The suite's name, the folder that its paths start from, and its keys."""
    if isinstance(source, Mapping):
        name, folder, given = "suite", Path.cwd(), _plain(source)
    else:
        path = _find(os.fspath(source))
        name, given = path.stem, _plain(yaml_text.read(path))
        folder = Path.cwd() if path.parent == BUILT_IN else path.absolute().parent
    if not isinstance(given, dict):
        raise SuiteError(f"{source} must hold keys such as `workload:` and `methods:`")
    if isinstance(given.get("version"), int) and given["version"] > SUITE_VERSION:
        raise SuiteError(f"the suite has version {given['version']}. Upgrade daqubench to read it.")
    return name, folder, given


def load_suite(source: Source, overrides: Mapping[str, Any] | None = None) -> Suite:
    """The suite with its overrides. This runs its plugins."""
    name, folder, given = read_suite(source)
    overrides = dict(overrides or {})
    for key in overrides:
        if _PATH_KEY.fullmatch(key) and folder != Path.cwd():
            overrides[key] = anchored(Path.cwd(), overrides[key])  # It was typed here.
    return build_suite(name, folder, given, overrides)


def dotted(sections: Mapping[str, Any]) -> dict[str, Any]:
    """Overrides that set a section's keys one by one, and so leave its others as they are."""
    keys: dict[str, Any] = {}
    for name, value in sections.items():
        if isinstance(value, dict) and name in ("workload", "train", "search", "stop", "resources"):
            keys |= {f"{name}.{key}": item for key, item in value.items()}
        else:
            keys[name] = value
    return keys


def build_suite(
    name: str, folder: Path, keys: Mapping[str, Any], overrides: Mapping[str, Any]
) -> Suite:
    if SERIES_KEY in keys:
        raise SuiteError(f"{name} holds `{SERIES_KEY}`, which only `daqubench search` takes.")
    given = _with_plain_target(_plain(keys))
    for key, value in _with_plain_target(overrides).items():
        _assign(given, key.split("."), value, key)
        _overrule_methods(given, key)

    sections = section(Sections, given, "suite")
    metric, target = sections.metric, sections.target
    stop = section(Stop, sections.stop, "stop")
    if stop.target and target is None:
        raise SuiteError("stop.target needs target, target_accuracy or target_loss")
    resources = section(Resources, sections.resources, "resources")
    with within("link"):
        radio = None if given.get("link") is None else link(given["link"])

    plugins.load_installed()
    files = [folder / path.expanduser() for path in as_list(sections.plugins)]
    for file in files:
        plugins.load_file(file)
    return Suite(name, folder, given, sections, metric, target, stop, resources, files, radio)


def _with_plain_target(given: Mapping[str, Any]) -> dict[str, Any]:
    """The keys, with `metric` and `target` in place of `target_accuracy` or `target_loss`."""
    keys = dict(given)
    for metric in ("accuracy", "loss"):
        short = f"target_{metric}"
        if keys.get(short) is not None:
            if keys.get("target") is not None or keys.get("metric") not in (None, metric):
                raise SuiteError(f"`{short}` sets `metric` and `target`. Set it or those, not both")
            keys |= {"metric": metric, "target": keys.pop(short)}
        elif short in keys:
            keys.setdefault("target", keys.pop(short))
    return keys


def parse_overrides(assignments: list[str]) -> dict[str, Any]:
    overrides = {}
    for assignment in assignments:
        key, equals, value = assignment.partition("=")
        if not equals or not key.strip():
            raise SuiteError(f"--set {assignment}: write KEY=VALUE, as in train.epochs=1")
        # To YAML, *DE_time is an alias with no anchor, and {label}_*.wav a broken mapping.
        is_pattern = re.match(r"\*|\{\w+\}\S", value)
        overrides[key.strip()] = value if is_pattern else yaml_text.parse(value, f"--set {key}")
    return overrides


def _find(source: str) -> Path:
    suites, path = built_in_suites(), Path(source).expanduser()
    if is_built_in(source):
        return suites[source]
    if path.is_file():
        return path
    if path.suffix or len(path.parts) > 1:
        raise SuiteError(f"there is no suite file {path}")
    raise SuiteError(unknown("suite", source, suites))


def _plain(value: Any) -> Any:
    """A copy in which no two places share a list or a mapping, as YAML's aliases do."""
    if isinstance(value, Mapping):
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple | range):
        return [_plain(item) for item in value]
    if isinstance(value, np.generic):
        return value.item()
    return os.fspath(value) if isinstance(value, os.PathLike) else value


def _overrule_methods(given: dict[str, Any], key: str) -> None:
    """`--set train.epochs=1` holds for every method, even for one with epochs of its own."""
    entries = [entry for entry in as_list(given.get("methods")) if isinstance(entry, dict)]
    tries = [each for entry in entries for each in as_list(entry.get("tries"))]
    for owner in entries + [each for each in tries if isinstance(each, dict)]:
        if key == "seeds":
            owner.pop("seeds", None)
        elif key.startswith("train.") and isinstance(owner.get("train"), dict):
            owner["train"].pop(key.removeprefix("train."), None)
            if key == "train.rounds":
                owner["train"].pop("epochs", None)


def _assign(target: Any, keys: list[str], value: Any, whole_key: str) -> Any:
    """The target with the value under those keys, or with no keys the value itself.

    In a list, a key is a position or picks entries by name. Any other goes to every entry.
    """
    if not keys:
        return _plain(value)
    key, *rest = keys
    if isinstance(target, dict):
        inner = target.get(key)
        if key == "link" and isinstance(inner, str):
            inner = {"name": inner}
        target[key] = _assign({} if inner is None else inner, rest, value, whole_key)
        return target
    if not isinstance(target, list):
        raise SuiteError(f"--set {whole_key}: {target!r} is a value, and has no key {key!r}")
    target = [{"name": item} if isinstance(item, str) else item for item in target]
    names = [str(isinstance(item, dict) and item.get("name")) for item in target]
    picked = [i for i, name in enumerate(names) if key in (name, str(i))]
    if rest and not picked and (key.isdigit() or whole_key.startswith("methods.")):
        valid = {*names, *map(str, range(len(names)))}
        raise SuiteError(f"--set {whole_key}: {unknown('entry', key, valid)}")
    for i in picked or range(len(target)):
        target[i] = _assign(target[i], rest if picked else keys, value, whole_key)
    return target
