"""From one entry of a suite's `methods` to its settings: workloads × options × tries."""

import dataclasses
import itertools
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

from compressors.errors import OptionError
from compressors.methods import Method, MethodType, methods
from compressors.options import Component, options_of, unknown
from harness.config.axes import MAX_TRIALS, drawn, grid, is_axis, is_space
from harness.config.settings import Sections, Train, WorkloadSpec
from harness.config.suite import Suite, as_list, within
from harness.config.workload_grid import expand_workloads, overlaid

_ENTRY_KEYS = ("name", "label", "train", "workload", "tries", "seeds")


@dataclass(frozen=True)
class Setting:
    """One try of one method on one workload. Two are equal if they would train alike."""

    workload: WorkloadSpec
    method: Method
    component: Component  # the method's, which its own equality leaves out
    train: Train
    seeds: list[int] = dataclasses.field(compare=False)
    # The rest is for its label.
    title: str | None = dataclasses.field(compare=False)  # the user's own
    given: dict[str, Any] = dataclasses.field(compare=False)  # what its entry sets or varies
    unusual: set[str] = dataclasses.field(compare=False)  # those keys that are not at a default
    tuned: set[str] = dataclasses.field(compare=False)  # those that differ among its tries

    @property
    def name(self) -> str:
        return self.title or self.method.name

    def settings(self) -> dict[str, Any]:
        return dataclasses.asdict(self.train) | self.method.settings()


def expand_entry(suite: Suite, entry: Mapping[str, Any], where: str) -> Iterator[Setting]:
    with within(where):
        check_entry(entry)
        tries, listed = _listed_tries(entry)
    own = entry.get("workload", {})
    for shared in [{}] if "name" in own else as_list(suite.sections.workload):
        with within(f"{where}.workload" if own else "workload"):
            workloads = list(expand_workloads(overlaid(shared, own), suite.folder))
        for workload, name, each in itertools.product(workloads, as_list(entry["name"]), tries):
            with within(f"{where} ({name})"):
                yield from _settings(suite, workload, each | {"name": name}, listed)


def check_entry(entry: Mapping[str, Any]) -> None:
    if not as_list(entry.get("name")):
        raise OptionError(f"the key 'name' is missing. Valid: {', '.join(sorted(methods()))}")
    for name in as_list(entry["name"]):
        if not isinstance(name, str) or name not in methods():
            raise OptionError(unknown("method", name, methods()))
    for key, kind in (("label", str), ("train", dict), ("workload", dict)):
        if not isinstance(entry.get(key, kind()), kind):
            raise OptionError(f"{key} must be {'text' if kind is str else 'a mapping'}")
    tries = entry.get("tries", [{}])
    is_list = isinstance(tries, list) and tries and all(isinstance(each, dict) for each in tries)
    if not is_list or not all(isinstance(each.get("train", {}), dict) for each in tries):
        raise OptionError("tries must be a list, such as [{levels: 4, train: {lr: 0.1}}]")


def own_options(entry: Mapping[str, Any], cls: Any) -> dict[str, Any]:
    """The keys of the entry that are options of the method."""
    options = MethodType("", cls).options
    given = {key: value for key, value in entry.items() if key not in _ENTRY_KEYS}
    if stray := [key for key in given if key not in options]:
        is_train = stray[0] in options_of(Train)
        hint = f" Put it under `train: {{{stray[0]}: ...}}`." if is_train else ""
        raise OptionError(f"{unknown('key', stray[0], [*options, *_ENTRY_KEYS])}.{hint}")
    return given


def _listed_tries(entry: Mapping[str, Any]) -> tuple[list[dict[str, Any]], set[str]]:
    """The entry under each of its own `tries`, and the keys that those set."""
    tries = entry.get("tries", [{}])
    listed = {key for each in tries for key in (*each, *each.get("train", {}))} - {"train"}
    if fixed := listed & set(_ENTRY_KEYS):
        raise OptionError(f"a try cannot change {min(fixed)!r}. Make it a method of its own.")
    train = entry.get("train", {})
    return [{**entry, **each, "train": train | each.get("train", {})} for each in tries], listed


def _settings(
    suite: Suite, workload: WorkloadSpec, entry: Mapping[str, Any], listed: set[str]
) -> Iterator[Setting]:
    kind = methods()[entry["name"]]
    options, train_options, given = kind.options, options_of(Train), own_options(entry, kind.cls)
    shared_train = dict(suite.sections.train or {})
    if "epochs" in entry["train"]:
        shared_train.pop("rounds", None)
    train = shared_train | entry["train"]
    train_points = list(grid(train, train_options))

    spaces = {key for key, value in train.items() if is_space(train_options[key], value)}
    spaces |= {key for key, value in given.items() if is_space(options[key], value)}
    axes = {key for key, value in train.items() if is_axis(train_options[key], value)}
    draws = (suite.sections.tries or 0) if spaces else 1
    if not 0 < draws <= MAX_TRIALS:
        raise OptionError(f"a search space needs `tries`, from 1 to {MAX_TRIALS:,}")
    if (spaces or listed or suite.stop.asha) and not workload.layout.validation:
        raise OptionError(
            "tuning must not look at the test set. Set workload.validation, such as 0.1."
        )

    seeds = as_list(options_of(Sections)["seeds"].check(entry.get("seeds", suite.sections.seeds)))
    tuned = spaces | axes | listed
    defaults = {key: option.default for key, option in (train_options | options).items()}
    defaults |= shared_train | kind.defaults
    for point, train_point, draw in itertools.product(
        grid(given, options), train_points, range(draws)
    ):
        chosen = drawn(point, options, draw, draws)
        trained = drawn(train_point, train_options, draw, draws)
        shown = chosen | {k: v for k, v in trained.items() if k in tuned or k in entry["train"]}
        unusual = {key for key, value in shown.items() if value != defaults[key]}
        method = kind.create(chosen)
        title = entry.get("label")
        yield Setting(
            workload,
            method,
            method.component,
            Train(**method.train_defaults(trained) | trained),
            seeds,
            title,
            shown,
            unusual,
            tuned,
        )
