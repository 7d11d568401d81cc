"""A frozen set of tasks, on which a method is searched and then ranked among the built-in ones."""

import dataclasses
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import results
from compressors.options import unknown
from harness.api import Context
from harness.config import yaml_text
from harness.config.suite import Suite, load_suite
from harness.errors import SuiteError
from harness.planning.prepare import prepare
from harness.search.stages import search_suite

NAME = "standard-1"
#: Its `tasks.yaml`, and for each task a folder with the built-in methods' plans.
HOME = Path(__file__).with_name(NAME)


def frozen_tasks() -> dict[str, Any]:
    return yaml_text.read(HOME / "tasks.yaml")


def benchmark(
    methods: Sequence[str],
    tasks: Sequence[str],
    plugins: Sequence[Path],
    folder: Path,
    context: Context,
) -> results.Run:
    """Searches those methods on those tasks, or on all, and returns them beside the built-in ones.

    A built-in method that is named is searched again, and its new plans stand for the stored ones.
    """
    frozen = frozen_tasks()
    for task in tasks:
        if task not in frozen["tasks"]:
            raise SuiteError(unknown("task", task, frozen["tasks"]))
    if plugins and not methods:
        raise SuiteError("name the plugin's method with --method.")
    tasks = list(dict.fromkeys(tasks or frozen["tasks"]))
    stored = [HOME / task for task in tasks]
    if not methods:
        return results.load(*stored)

    entries: list[Any] = list(dict.fromkeys(methods))
    for name in frozen["plugins"].keys() & entries:
        if plugins:  # The name is then the user's, and must not pass for ours.
            entries[entries.index(name)] = {"name": name, "label": f"{name} (plugin)"}
        else:
            plugins = [HOME / frozen["plugins"][name]]
    # All data is found and checked before any is searched.
    suites = [_suite(task, frozen["tasks"][task], entries, plugins, context) for task in tasks]
    for suite in suites:
        context.display.note(f"Searching the task {suite.name} of {NAME}.")
        search_suite(suite, folder / suite.name, context, tries=frozen["tries"])
    own = results.load(*(folder / task for task in tasks))
    return _without_replaced(results.load(*own.folders, *stored), own)


def _suite(
    name: str, task: dict[str, Any], methods: list[Any], plugins: Sequence[Path], context: Context
) -> Suite:
    """The task's suite for those methods. Raises `SuiteError` unless the data is the task's."""
    keys = {key: value for key, value in task.items() if key != "fingerprint"}
    plain = load_suite(keys | {"methods": ["raw"]})
    (job,) = prepare(plain, context.display, surveys=context.surveys)
    if job.description.fingerprint != task["fingerprint"]:
        raise SuiteError(
            f"the data of the task {name} is not that of {NAME}, so no result could be compared. "
            "Delete its folder of data, and it is fetched again."
        )
    suite = load_suite(keys | {"methods": methods, "plugins": list(plugins)})
    return dataclasses.replace(suite, name=name)


def _without_replaced(run: results.Run, own: results.Run) -> results.Run:
    """The run without the stored trials of the methods that `own` has searched again."""
    trials = run.trials
    is_kept = trials["trial_id"].isin(own.trials["trial_id"])
    is_kept |= ~trials["family"].isin(own.trials["family"])
    curves = run.curves[run.curves["trial_id"].isin(trials.loc[is_kept, "trial_id"])]
    return dataclasses.replace(run, trials=trials[is_kept], curves=curves)
