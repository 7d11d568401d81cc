"""From one entry of a suite's `methods` to its settings: workloads × options × tries."""

import itertools
from collections.abc import Iterator, Mapping
from typing import Annotated, Any, NamedTuple

from annotated_types import MinLen
from pydantic import StrictStr

from compressors.errors import OptionError
from compressors.methods import MethodType, methods
from compressors.options import Option, options_of, unknown
from harness.config.axes import draw, grid, is_axis, is_space, require_few
from harness.config.settings import Sections, Train, TrialSpec, WorkloadSpec
from harness.config.suite import Suite, as_list, within
from harness.config.workload_grid import expand_workloads, names_in, overlaid

#: The keys that an entry may have beside its name and its method's options.
_ENTRY_KEYS = {
    "label": Option("label", StrictStr, None),
    "train": Option("train", dict, None),
    "workload": Option("workload", dict, None),
    "tries": Option("tries", Annotated[list[dict], MinLen(1)], None),
    "seeds": options_of(Sections)["seeds"],
}


class Setting(NamedTuple):
    """One try of one method on one workload."""

    spec: TrialSpec  # It lacks its seed and its labels.
    seeds: list[int]
    name: str
    title: str  # the user's own label, if it has one
    given: dict[str, Any]  # what its entry sets or varies
    unusual: set[str]  # those keys that are not at a default
    tuned: set[str]  # those that differ among its tries


def expand_entry(suite: Suite, entry: Mapping[str, Any], where: str) -> Iterator[Setting]:
    with within(where):
        check_entry(entry)
    own, tries = entry.get("workload", {}), entry.get("tries", [{}])
    listed = {key for each in tries for key in (*each, *each.get("train", {}))} - {"train"}
    for shared in [{}] if "name" in own else as_list(suite.sections.workload):
        with within(f"{where}.workload" if own else "workload"):
            workloads = list(expand_workloads(overlaid(shared, own), suite.folder))
        for workload, name, each in itertools.product(workloads, as_list(entry["name"]), tries):
            train = entry.get("train", {}) | each.get("train", {})
            with within(f"{where} ({name})"):
                one_try = {**entry, **each, "name": name, "train": train}
                yield from _settings(suite, workload, one_try, listed)


def check_entry(entry: Mapping[str, Any]) -> None:
    names_in(entry, "method", methods())
    for key in _ENTRY_KEYS.keys() & entry.keys():
        _ENTRY_KEYS[key].check(entry[key])
    for each in entry.get("tries", []):
        _ENTRY_KEYS["train"].check(each.get("train", {}))
        fixed = each.keys() & {"name", *_ENTRY_KEYS} - {"train"}
        if fixed:
            raise OptionError(f"a try cannot change {min(fixed)!r}. Make it a method of its own.")


def own_options(entry: Mapping[str, Any], cls: Any) -> dict[str, Any]:
    """The keys of the entry that are options of the method."""
    options = MethodType("", cls).options
    given = {key: value for key, value in entry.items() if key not in ("name", *_ENTRY_KEYS)}
    for key in given:
        if key not in options:
            hint = f" Put it under `train: {{{key}: ...}}`." * (key in options_of(Train))
            raise OptionError(f"{unknown('key', key, [*options, *_ENTRY_KEYS])}.{hint}")
    return given


def _settings(
    suite: Suite, workload: WorkloadSpec, entry: Mapping[str, Any], listed: set[str]
) -> Iterator[Setting]:
    kind, sections, train_options = methods()[entry["name"]], suite.sections, options_of(Train)
    given, shared_train = own_options(entry, kind.cls), dict(sections.train or {})
    if "epochs" in entry["train"]:
        shared_train.pop("rounds", None)
    train = shared_train | entry["train"]
    points = itertools.product(grid(given, kind.options), grid(train, train_options))

    spaces = {key for key, value in train.items() if is_space(train_options[key], value)}
    spaces |= {key for key, value in given.items() if is_space(kind.options[key], value)}
    tuned = spaces | listed | {k for k, value in train.items() if is_axis(train_options[k], value)}
    draws = sections.tries if spaces else 1
    if not draws:
        raise OptionError("a search space needs `tries`")
    require_few(draws)
    if (spaces or listed or suite.stop.asha) and not workload.layout.validation:
        raise OptionError("tuning must not read the test set. Set workload.validation, such as 0.1")

    seeds = as_list(_ENTRY_KEYS["seeds"].check(entry.get("seeds", sections.seeds)))
    title = entry.get("label", "")
    defaults = {key: option.default for key, option in (train_options | kind.options).items()}
    defaults |= shared_train | kind.defaults
    for (point, train_point), attempt in itertools.product(points, range(draws)):
        chosen = {k: draw(kind.options[k], v, attempt, draws) for k, v in point.items()}
        trained = {k: draw(train_options[k], v, attempt, draws) for k, v in train_point.items()}
        shown = chosen | {k: v for k, v in trained.items() if k in tuned or k in entry["train"]}
        unusual = {key for key, value in shown.items() if value != defaults[key]}
        method = kind.create(chosen)
        training = Train(**method.train_defaults(trained) | trained)
        spec = TrialSpec(workload, method, training, suite.stop, suite.metric, suite.target)
        yield Setting(spec, seeds, title or method.shown_name, title, shown, unusual, tuned)
