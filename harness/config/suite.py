"""Finds a suite, applies overrides, and checks its top level."""

import copy
import os
import re
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeVar

from compressors.errors import OptionError
from compressors.options import check_options, unknown
from harness.config import plugins, yaml_text
from harness.config.resources import Resources
from harness.config.settings import SUITE_VERSION, Metric, Sections, Stop
from harness.errors import SuiteError
from results.errors import ResultsError
from results.link_model import LinkModel, link
from workloads.base import DataError

BUILT_IN = Path(__file__).parents[1] / "suites"

# These names win over a file or a folder in the current one, as in release 0.2. Later ones lose,
# so that adding a suite takes no user's data away.
_FIRST_SUITES = re.compile(
    r"banking77(-search)?|cifar10(-92|-pretrained(-search)?)?|crossover|fashion-mnist|quickstart"
    r"|(fedavg-mnist|frontier|frontier-open)(-tuning)?|paper-(cifar10|imagenet)|theory"
)

SERIES_KEY = "searches"
TARGET_KEYS = ("target", "target_accuracy", "target_loss")

T = TypeVar("T")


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
    link: LinkModel | None = None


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
    return value if isinstance(value, list) else [] if value is None else [value]


def built_in_suites() -> dict[str, Path]:
    return {path.stem: path for path in sorted(BUILT_IN.glob("*.yaml"))}


def is_built_in(source: str | os.PathLike[str]) -> bool:
    name = os.fspath(source)
    return name in built_in_suites() and bool(
        _FIRST_SUITES.fullmatch(name) or not Path(name).exists()
    )


def read_suite(
    source: str | os.PathLike[str] | Mapping[str, Any],
) -> tuple[str, Path, dict[str, Any]]:
    """Its name, the folder that its paths start from, and its keys."""
    if isinstance(source, Mapping):
        name, folder, given = "suite", Path.cwd(), _plain(source)
    else:
        path = _find(os.fspath(source))
        name, given = path.stem, _plain(yaml_text.read(path))
        folder = Path.cwd() if path.parent == BUILT_IN else path.absolute().parent
    if not isinstance(given, dict):
        raise SuiteError(f"{source} must hold keys such as `workload:` and `methods:`")
    if isinstance(given.get("version"), int) and given["version"] > SUITE_VERSION:
        raise SuiteError(
            f"the suite has version {given['version']}, and this daqubench reads up to "
            f"{SUITE_VERSION}. Upgrade daqubench."
        )
    return name, folder, given


def load_suite(
    source: str | os.PathLike[str] | Mapping[str, Any], overrides: Mapping[str, Any] | None = None
) -> Suite:
    """`source` is a built-in name, a YAML file or a dict. This runs the suite's plugins."""
    name, folder, given = read_suite(source)
    if SERIES_KEY in given:
        raise SuiteError(f"{name} holds `{SERIES_KEY}`, which only `daqubench search` takes.")
    for key, value in (overrides or {}).items():
        if (
            key.rpartition(".")[2] in ("path", "test_path", "weights", "plugins")
            and folder != Path.cwd()
        ):
            value = _from_here(value)
        if key in TARGET_KEYS and value is not None:
            _drop_target(given, keep_metric=key == "target")
        _assign(given, key.split("."), _plain(value), key)
        _overrule_methods(given, key)

    if isinstance(target := given.get("target_accuracy"), int | float) and 1 < target <= 100:
        raise SuiteError(f"target_accuracy runs from 0 to 1. Write {target / 100:g} for {target}%.")
    sections = section(Sections, given, "suite")
    metric, target = _goal(sections)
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


def _goal(sections: Sections) -> tuple[Metric | None, float | None]:
    """`target_accuracy` and `target_loss` each stand for a `metric` with its `target`."""
    given = [key for key in TARGET_KEYS if getattr(sections, key) is not None]
    if len(given) > 1:
        raise SuiteError(f"set {given[0]} or {given[1]}, not both")
    if not given:
        return sections.metric, None
    implied: dict[str, Metric] = {"target_accuracy": "accuracy", "target_loss": "loss"}
    metric, target = implied.get(given[0], sections.metric), getattr(sections, given[0])
    if sections.metric not in (None, metric):
        raise SuiteError(f"with `metric: {sections.metric}`, write `target` for `{given[0]}`")
    return metric, target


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
    return os.fspath(value) if isinstance(value, os.PathLike) else value


def _from_here(value: Any) -> Any:
    """A path on the command line starts from the current folder, not from the suite's."""
    if isinstance(value, list):
        return [_from_here(item) for item in value]
    return Path(value).expanduser().absolute() if isinstance(value, str | Path) else value


def _drop_target(given: dict[str, Any], keep_metric: bool) -> None:
    """A target on the command line replaces the suite's, under whichever key that stands."""
    if keep_metric and given.get("target_loss") is not None:
        given.setdefault("metric", "loss")
    for key in TARGET_KEYS:
        given.pop(key, None)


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


def _assign(target: Any, keys: list[str], value: Any, whole_key: str) -> None:
    """In a list, a key is a position or picks entries by name; any other goes to every entry."""
    key, rest = keys[0], keys[1:]
    if isinstance(target, list):
        target[:] = [{"name": item} if isinstance(item, str) else item for item in target]
        names = [item.get("name") if isinstance(item, dict) else None for item in target]
        picked = [i for i, name in enumerate(names) if key in (name, str(i))]
        if rest and not picked and (key.isdigit() or whole_key.startswith("methods.")):
            valid = [str(name) for name in names] + [str(i) for i in range(len(names))]
            raise SuiteError(f"--set {whole_key}: {unknown('entry', key, set(valid))}")
        for i in picked or range(len(target)):
            if picked and not rest:
                target[i] = copy.deepcopy(value)
            else:
                _assign(target[i], rest if picked else keys, value, whole_key)
    elif not isinstance(target, dict):
        raise SuiteError(f"--set {whole_key}: {target!r} is a value, and has no key {key!r}")
    elif rest:
        if target.get(key) is None:
            target[key] = {}
        elif key == "link" and isinstance(target[key], str):
            target[key] = {"name": target[key]}
        _assign(target[key], rest, value, whole_key)
    else:
        target[key] = copy.deepcopy(value)
