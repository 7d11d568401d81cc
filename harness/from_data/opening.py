"""What `run` and `search` start from: a suite as it is, or one written for the user's data."""

import hashlib
import itertools
import os
import re
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any, Literal

from harness.api import Context, folder_for
from harness.config import sources, yaml_text
from harness.config import suite as suites
from harness.config.suite import Suite, load_suite
from harness.display import Display
from harness.errors import SuiteError
from harness.storage.run_folder import locked, writing
from results.files import replace_file
from workloads.registry import WORKLOADS

Command = Literal["run", "search"]
Place = str | os.PathLike[str] | None
Keys = Mapping[str, Any]

_HEADER = "# Written by `daqubench {command}`, checksum {checksum}. It is yours to edit.\n"
_WRITTEN = re.compile(r"# Written by `daqubench (\w+)`, checksum \w+\.")


def open_suite(
    command: Command, source: Any, out: Place, overrides: Keys, context: Context
) -> tuple[Suite, Path]:
    """The suite, and the folder that it is to run in."""
    if not isinstance(out, str | os.PathLike | None):
        raise SuiteError("the second argument is the run's folder. Give arrays as a pair, (X, y).")
    display, path = context.display, None
    name, home, keys = ("", Path(), {}) if sources.is_data(source) else suites.read_suite(source)
    if name and (command == "run" or "methods" in {**keys, **overrides}):
        return _as_it_is(command, source, out, overrides)

    from harness.from_data import recipe  # late: a suite needs no reader of tables
    from harness.search import preview

    if name:
        own = suites.build_suite(name, home, keys, {"methods": ["sgd"]})
        keys = suites.dotted(recipe.with_absolute_paths(own))
        overrides = {key: keys[key] for key in keys if key != "methods"} | dict(overrides)
    elif isinstance(source, str) and source in WORKLOADS and not Path(source).exists():
        name, overrides = source, {"workload.name": source, **overrides}
    else:
        if not isinstance(source, str | os.PathLike):
            source, overrides = _store(command, source, out, overrides, display)
        path = Path(source).expanduser().absolute()
        name = sources.run_name(path)
    folder = run_folder(command, name, out)
    given = recipe.suite_for(path, overrides, display, command == "search", context.surveys)
    with locked(folder):
        if command == "run":
            given = preview.settle(given, overrides, folder, context)
        if path and path.parent == folder.absolute():
            given["workload"]["path"] = path.name  # so that the folder can move
        recipe.announce(given, display)
        written = _write(folder, given, command, display)
    display.note(f"The suite is {written}. Edit it, and give it to `daqubench {command}`.")
    suite = replace(load_suite(written), name=name)
    return suite, folder_for(suite, folder)


def _as_it_is(command: Command, source: Any, out: Place, overrides: Keys) -> tuple[Suite, Path]:
    suite = load_suite(source, overrides)
    if "workload.model" in overrides and (suite.sections.search or {}).get("models"):
        suite = load_suite(source, {**overrides, "search.models": []})  # A named model stays.
    if out is None and not isinstance(source, Mapping) and not suites.is_built_in(source):
        path = Path(source).expanduser()  # Running a written suite again goes on in its folder.
        if _read(path)[0] == command and (path.parent / "trials.parquet").exists():
            out = path.parent
    return suite, folder_for(suite, run_folder(command, suite.name, out))


def run_folder(command: Command, name: str, out: Place) -> Path:
    """A search has a folder of its own, or it would supersede the trials of a run."""
    default = Path("runs", name if command == "run" else f"{name}-search")
    return default if out is None else Path(out).expanduser()


def _store(
    command: Command, data: Any, out: Place, overrides: Keys, display: Display
) -> tuple[Path, Keys]:
    """The file that data in memory has become, and the overrides with its columns' roles."""
    from harness.from_data.in_memory import as_file

    keys = {role: f"workload.{role}" for role in ("label", "node", "split", "time")}
    with suites.within("data"):
        file = as_file(data, {role: overrides[k] for role, k in keys.items() if k in overrides})
    path = run_folder(command, file.name.stem, out) / file.name
    with locked(path.parent), writing(path.parent):
        replace_file(path, file.content)
    for note in [f"A copy of the data is in {path}.", *file.notes]:
        display.note(note)
    picked = {f"workload.{key}": value for key, value in file.keys.items()}
    return path.absolute(), picked | {k: v for k, v in overrides.items() if k not in keys.values()}


def _with_header(body: str, command: str) -> bytes:
    checksum = hashlib.sha256(body.encode()).hexdigest()[:8]
    return (_HEADER.format(command=command, checksum=checksum) + body).encode()


def _read(path: Path) -> tuple[str | None, bool]:
    """The command that wrote the file, if one did, and whether it is still as written."""
    try:
        content = path.read_bytes()
    except OSError:
        return None, False
    header, _, body = content.decode("utf-8-sig", "replace").partition("\n")
    match = _WRITTEN.match(header)
    return (match[1], content == _with_header(body, match[1])) if match else (None, False)


def _write(folder: Path, suite: Keys, command: str, display: Display) -> Path:
    """Writes `suite.yaml`, but never over one that the user has edited."""
    names = itertools.chain(["suite.yaml"], (f"suite-{n}.yaml" for n in itertools.count(2)))
    path = next(p for p in map(folder.joinpath, names) if not p.exists() or _read(p)[1])
    if path.name != "suite.yaml":
        told = f"{folder / 'suite.yaml'} has your edits, so it is left as it is."
        display.warn(f"{told} To use it, give it to `daqubench {command}` in place of the data.")
    with writing(folder):
        replace_file(path, _with_header(yaml_text.dump(suite), command))
    return path
