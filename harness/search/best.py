"""`best.yaml`: one plan of each method as an ordinary suite, whose trials are the search's own."""

from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

from compressors.options import Component
from harness.config import yaml_text
from harness.config.settings import SUITE_VERSION
from harness.display import Display
from harness.search.jobs import JobMaker
from harness.search.track import Plan, Track
from harness.storage.run_folder import writing
from results import Run
from results.files import replace_files

_HEADER = "# The plans that `daqubench search` found. `daqubench run` on this file repeats them.\n"
_SMALL_FILE = 50e6  # bytes


def write_best(
    maker: JobMaker, tracks: Sequence[Track], run: Run, folder: Path, display: Display
) -> None:
    """The plugins are copied beside it, since the suite's own may lie in a folder that goes."""
    every = [(track, plan) for track in tracks for plan in track.plans]
    quoted = set(run.summary()["plan"].dropna()) if every else set()
    plans = [(track, plan) for track, plan in every if plan.jobs[0].spec.marks["plan"] in quoted]
    files: dict[str, bytes | None] = {"best.yaml": None}
    if plans:
        plugins = {_copy_of(file, folder): file for file in maker.suite.plugin_files}
        suite = {"version": SUITE_VERSION, "plugins": list(plugins)} | _suite(maker, plans, folder)
        text = yaml_text.dump(
            {key: value for key, value in suite.items() if value not in (None, [], {})}
        )
        files["best.yaml"] = (_HEADER + text).encode()
        for name, file in plugins.items():
            if name.startswith("plugins/"):
                files |= {f"plugins/{each.name}": each.read_bytes() for each in _with_named(file)}
    with writing(folder):
        replace_files(folder, files, "search", display.warn)


def _with_named(plugin: Path) -> list[Path]:
    """The plugin, and the small files beside it whose names stand in its code, unless hidden."""
    code = plugin.read_text("utf-8", "replace")
    beside = (file for file in sorted(plugin.parent.glob("[!.]*")) if file.is_file())
    named = (file for file in beside if f'"{file.name}"' in code.replace("'", '"'))
    return [plugin, *(file for file in named if file.stat().st_size <= _SMALL_FILE)]


def _copy_of(plugin: Path, folder: Path) -> str:
    """Where in the folder the plugin lies, or is to lie."""
    place = _place(plugin, folder)
    return f"plugins/{plugin.name}" if place.is_absolute() else f"./{place.as_posix()}"


def _suite(maker: JobMaker, plans: Sequence[tuple[Track, Plan]], folder: Path) -> dict[str, Any]:
    entries, workloads = [], []
    for track, (settings, (job, *_)) in plans:
        spec, entry = job.spec, maker.entry(track.contender, settings)
        workload = entry.pop("workload")
        if spec.family != entry["name"]:
            entry = {"name": entry["name"], "label": spec.family} | entry
        entries.append(_relocated(entry, [spec.method.component], folder))
        kind, colon, name = str(workload.get("model")).partition(":")
        if colon and (maker.suite.folder / name).is_dir():
            workload["model"] = f"{kind}:{_place(maker.suite.folder / name, folder)}"
        workloads.append(_relocated(workload, [spec.workload.data, spec.workload.model], folder))
    first = workloads[0].items()
    shared = {k: v for k, v in first if all(k in w and w[k] == v for w in workloads)}
    for entry, workload in zip(entries, workloads, strict=True):
        if workload != shared:
            entry["workload"] = {key: value for key, value in workload.items() if key not in shared}

    given = maker.suite.sections
    return {
        "workload": shared or workloads[0],
        "train": maker.train,
        "methods": entries,
        "seeds": maker.final_seeds,
        "metric": spec.metric,
        "target": spec.target,
        "link": given.link,
        "search": given.search,  # for its cost, and so that the plans share one table
        "keep_models": given.keep_models or None,
        "resources": {k: v for k, v in (given.resources or {}).items() if k != "storage_path"},
    }


def _relocated(
    keys: Mapping[str, Any], components: Iterable[Component | None], folder: Path
) -> dict[str, Any]:
    """The suite's paths start from its own folder, and this file lies in another."""
    options = {k: v for each in components if each for k, v in each.options.items()}
    return {key: _place(options.get(key, value), folder) for key, value in keys.items()}


def _place(value: Any, folder: Path) -> Any:
    """Each path in the value, from the folder if it lies within, and else from the root."""
    if isinstance(value, dict):
        return {key: _place(item, folder) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_place(item, folder) for item in value]
    if not isinstance(value, Path) or value.parts[:1] == ("~",):
        return value
    path, folder = value.absolute(), folder.absolute()
    return path.relative_to(folder) if path.is_relative_to(folder) else path
