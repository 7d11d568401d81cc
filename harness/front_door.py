"""`daqubench.run` and `daqubench.search`, and `start`, which they share with the command line.

They import late, since torch takes seconds.
"""

import os
import time
from collections.abc import Mapping, Sequence
from functools import partial
from typing import TYPE_CHECKING, Any, Literal, TypeAlias

if TYPE_CHECKING:
    import numpy.typing as npt
    import pandas as pd
    from ray import tune

    import results
    from harness.commands.progress import Reporter
    from results.links import LinkModel

    Place = str | os.PathLike[str]
    Source: TypeAlias = Place | Mapping[str, Any] | pd.DataFrame | npt.ArrayLike | tuple[Any, ...]
    Role = str | int | npt.ArrayLike


def run(
    suite: "Source",
    out: "Place | None" = None,
    *,
    label: "Role | None" = None,
    node: "Role | None" = None,
    split: str | None = None,
    drop: str | Sequence[str] = (),
    target: float | None = None,
    overrides: Mapping[str, Any] | None = None,
    executor: Literal["ray", "local"] = "ray",
    address: str | None = None,
    callbacks: "Sequence[tune.Callback]" = (),
    quiet: bool = False,
) -> "results.Run":
    """Measures a suite's settings, or some that suit your data. The same call again resumes.

    Args:
        suite: A built-in suite's name, a YAML file or a dict. Or data: a file, a folder, a
            DataFrame, `(X, y)` or `(X, y, test_X, test_y)`. For data it picks a model and
            methods, and leaves its suite in `out`.
        out: The folder for the tables. Default: `runs/NAME`.
        label: The column to predict.
        node: The column that says who holds a row. With arrays, an array.
        split: The column that says train or test.
        drop: Columns to leave out.
        target: The score to reach, in the suite's metric, such as 0.9 for 90%.
        overrides: Changes to the suite under dotted keys, as in `{"train.epochs": 1}`.
        executor: `ray` uses all cores, or a cluster. `local` uses this process.
        address: A running Ray, such as `auto`.
        callbacks: Tune's callbacks, such as its loggers. They see each evaluation, under the column
            names of `curves`. Loggers write to `tune/` in `out`.
        quiet: Prints no progress and no warnings.

    Returns:
        The tables. `summary()` has a row a setting. A trial that fails raises nothing: see the
        columns `status` and `error` of `.trials`.

    Raises:
        SuiteError: The suite or the data cannot run. The message names the mend.
        RunError: The run had to stop, as on a full disk. What was finished is kept.
    """
    keys = as_overrides(overrides, label=label, node=node, split=split, drop=drop, target=target)
    return start("run", suite, out, keys, executor, address, _reporter(quiet), callbacks)


def search(
    suite: "Source",
    out: "Place | None" = None,
    *,
    label: "Role | None" = None,
    node: "Role | None" = None,
    split: str | None = None,
    drop: str | Sequence[str] = (),
    target: float | None = None,
    tries: int | None = None,
    minutes: float | None = None,
    budget: str | None = None,
    folds: int | None = None,
    link: "str | Mapping[str, Any] | LinkModel | None" = None,
    no_downlink: bool = False,
    overrides: Mapping[str, Any] | None = None,
    executor: Literal["ray", "local"] = "ray",
    address: str | None = None,
    callbacks: "Sequence[tune.Callback]" = (),
    quiet: bool = False,
) -> "results.Run":
    """Finds each method's curve of bits against score, and recommends one plan.

    Cross-validation chooses the plans, and fresh seeds test them. The same call again resumes.

    Args:
        suite: A built-in suite's name, a YAML file or a dict. Or data: a file, a folder, a
            DataFrame, `(X, y)` or `(X, y, test_X, test_y)`. For data it also chooses the front
            end and the model.
        out: The folder for the tables, the models and `best.yaml`. Default: `runs/NAME-search`.
        label: The column to predict.
        node: The column that says who holds a row. With arrays, an array.
        split: The column that says train or test.
        drop: Columns to leave out.
        target: The score to reach, such as 0.9 for 90%. Without one, the curve's knee is
            recommended.
        tries: How many settings to try for each method. Default: the suite's, or 24.
        minutes: A limit on the whole search. Without `tries`, it tries as many as fit.
        budget: The most that one node may send, as in `"51bytes"`, or on a link `"2packets"`.
        folds: Folds of the cross-validation. Default: 5, or 1 for large data.
        link: A link, its name, or a dict of its `name` and options. The search then minimizes
            the days on that link, or what `search.cost` names, in place of bits.
        no_downlink: Allows only settings under which the nodes need hear nothing.
        overrides: Changes to the suite under dotted keys, as in `{"train.epochs": 1}`.
        executor: `ray` uses all cores, or a cluster. `local` uses this process.
        address: A running Ray, such as `auto`.
        callbacks: Tune's callbacks, such as its loggers. They see each evaluation, under the column
            names of `curves`. Loggers write to `tune/` in `out`.
        quiet: Prints no progress and no warnings.

    Returns:
        The tables, with every try. `plans()` has the curves, and `summary()` a row a method.

    Raises:
        SuiteError: The suite or the data cannot run.
        RunError: The search had to stop, as when `minutes` is too short for one try.
    """
    limits = {"tries": tries, "minutes": minutes, "began": time.monotonic()}
    keys = as_overrides(
        overrides,
        label=label,
        node=node,
        split=split,
        drop=drop,
        target=target,
        budget=budget,
        folds=folds,
        link=getattr(link, "setting", link),
        no_downlink=no_downlink or None,
    )
    return start(
        "search", suite, out, keys, executor, address, _reporter(quiet), callbacks, **limits
    )


def start(
    command: Literal["run", "search"],
    source: "Source",
    out: "Place | None",
    overrides: Mapping[str, Any],
    executor: str,
    address: str | None,
    display: "Reporter",
    callbacks: "Sequence[tune.Callback]" = (),
    **limits: Any,
) -> "results.Run":
    """Opens the suite or the data, and runs or searches it. `limits` are a search's."""
    from harness.api import Context, run_suite
    from harness.from_data.opening import open_suite, run_folder
    from harness.search.series import open_series

    series = open_series(source) if command == "search" else None
    if series:
        where: dict[str, Any] = {"executor": executor, "address": address, "callbacks": callbacks}
        once = partial(start, command, display=display, **where)
        folder = run_folder(command, series.name, out)
        return series.search(once, folder, overrides, display, **limits)

    context = Context(executor, address, display, {}, callbacks)
    suite, folder = open_suite(command, source, out, overrides, context)
    if command == "run":
        return run_suite(suite, folder, context)
    from harness.search.stages import search_suite

    return search_suite(suite, folder, context, **limits)


#: The suite's key that each argument, and the flag of its name, stands for.
_KEYS = {role: f"workload.{role}" for role in ("label", "node", "split", "drop")}
_KEYS |= {key: f"search.{key}" for key in ("no_downlink", "budget", "folds")}


def as_overrides(overrides: Mapping[str, Any] | None, drop: Any, **given: Any) -> dict[str, Any]:
    """The overrides, with the keys that `label` and its like stand for."""
    if drop is not None:
        dropped = [drop] if isinstance(drop, str | int) else drop
        given["drop"] = [str(name) for name in dropped] or None
    keys = {_KEYS.get(name, name): value for name, value in given.items() if value is not None}
    # The link goes first, so that an override such as `link.loss` adds to it.
    first = {"link": keys.pop("link")} if "link" in keys else {}
    return {**first, **(overrides or {}), **keys}


def _reporter(quiet: bool) -> "Reporter":
    from rich.console import Console

    from harness.commands.progress import Reporter

    return Reporter(Console(quiet=quiet, stderr=True))
