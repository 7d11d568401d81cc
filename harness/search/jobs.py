"""A suite as a search sees it: its methods, their jobs, and the suite of the winners."""

import dataclasses
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from compressors.options import REQUIRED, Count, NonNegative, Option, Positive, options_of
from compressors.protocols import methods, protocol_for
from compressors.spaces import Dimension
from harness.config import labels, yaml_text
from harness.config.axes import dimension_of, grid
from harness.config.grid import expand
from harness.config.method_grid import check_entry, method_options, own_options
from harness.config.settings import SUITE_VERSION, Component, Stage, Stop, Train, TrialSpec
from harness.config.suite import Suite, as_list, within
from harness.config.workload_grid import workload_labels
from harness.errors import SuiteError
from harness.planning.prepare import Preparer
from harness.storage.run_folder import writing
from harness.training.job import Job
from results.files import replace_file

DEFAULT_TRIES = 24
# Seeds, counted from the suite's first, which the tries use.
CONFIRM_SEEDS = (1, 2, 3)
FINAL_SEEDS = (10, 11, 12)


@dataclass(frozen=True)
class SearchOptions:
    downlink_weight: NonNegative = 0.0
    computation: Positive | None = None  # samples that nodes and agent may take gradients on
    idealized: bool = False
    wave: Count = 4  # tries of each method that are drawn together


Settings = dict[str, Any]  # options and `train` keys, side by side


@dataclass(frozen=True, eq=False)
class Contender:
    family: str
    name: str  # in the registry
    workload: dict[str, Any] = field(default_factory=dict)  # its entry's own keys
    fixed: Settings = field(default_factory=dict)
    written: dict[str, Dimension] = field(default_factory=dict)  # the suite's lists and spaces
    listed: Sequence[Settings] = ()  # its entry's `tries`, of which each try takes one

    @property
    def cls(self) -> Any:
        return methods()[self.name]

    @property
    def kind(self) -> str:
        return protocol_for(self.cls).kind

    def defaults(self) -> Settings:
        options = method_options(self.cls).values()
        usual = {option.name: option.default for option in options}
        return {k: v for k, v in usual.items() if v is not REQUIRED} | dict(self.cls.defaults)

    def entry(self, settings: Settings) -> dict[str, Any]:
        """The entry of a suite's `methods` that has these settings besides the fixed ones."""
        options, settings = method_options(self.cls), self.fixed | settings
        train = {key: value for key, value in settings.items() if key not in options}
        return {
            "name": self.name,
            **{key: value for key, value in settings.items() if key in options},
            "train": {"eval_every": "auto", **train},
            **({"workload": self.workload} if self.workload else {}),
        }


def starting_train(suite: Suite) -> Settings:
    """The shared `train` section, with its first guess in place of each list or space."""
    with within("train"):
        fixed, written = _sorted_out(suite.sections.train or {}, options_of(Train))
    return fixed | {key: dimension.at(dimension.position()) for key, dimension in written.items()}


def contenders(suite: Suite) -> list[Contender]:
    with within("train"):
        _, shared = _sorted_out(suite.sections.train or {}, options_of(Train))
    found: list[Contender] = []
    for index, entry in enumerate(suite.sections.methods):
        with within(f"methods[{index}]"):
            found += _of_entry({"name": entry} if isinstance(entry, str) else entry, shared)
    counts = Counter(contender.family for contender in found)
    named = [
        dataclasses.replace(each, family=labels.label(each.family, each.fixed | each.workload))
        if counts[each.family] > 1
        else each
        for each in found
    ]
    family, count = Counter(contender.family for contender in named).most_common(1)[0]
    if count > 1:
        raise SuiteError(f"two methods would be shown as {family!r}. Give each its own `label`.")
    return named


def _of_entry(entry: Mapping[str, Any], shared: Mapping[str, Dimension]) -> Iterator[Contender]:
    check_entry(entry)
    names = as_list(entry["name"])
    for name in names:
        cls = methods()[name]
        fixed, written = _sorted_out(own_options(entry, cls), method_options(cls))
        fixed_train, written_train = _sorted_out(entry.get("train", {}), options_of(Train))
        inherited = {key: value for key, value in shared.items() if key not in fixed_train}
        listed = [
            {key: value for key, value in each.items() if key != "train"} | each.get("train", {})
            for each in entry.get("tries", [])
        ]
        yield Contender(
            family=entry.get("label", name),
            name=name,
            workload=entry.get("workload", {}),
            fixed=fixed | fixed_train,
            written=written | inherited | written_train,
            listed=listed,
        )


def _sorted_out(
    given: Mapping[str, Any], options: Mapping[str, Option]
) -> tuple[Settings, dict[str, Dimension]]:
    """Single values, apart from lists and search spaces."""
    grid(given, options)  # for its errors
    dimensions = {key: dimension_of(options[key], value) for key, value in given.items()}
    written = {key: dimension for key, dimension in dimensions.items() if dimension}
    return {key: value for key, value in given.items() if key not in written}, written


_VALIDATION_SHARE = 0.2
_VALIDATION_ROWS = 5000  # More would slow every evaluation, and take from training for little.


def uncompressed(contender: Contender) -> Contender:
    return Contender("reference", "raw", contender.workload)


class JobMaker:
    """Holds out validation data wherever the suite does not."""

    def __init__(self, suite: Suite, contenders: Sequence[Contender], preparer: Preparer) -> None:
        self._suite, self._preparer = suite, preparer
        self.seed: int = as_list(suite.sections.seeds)[0]
        self.train = starting_train(suite)
        self._share = _VALIDATION_SHARE
        self._places: dict[str, str] = {}
        held = len(self.job(uncompressed(contenders[0]), {}, "reference").validation_rows)
        self._share = float(f"{_VALIDATION_SHARE * min(1, _VALIDATION_ROWS / held):.2g}")
        workloads = [self._spec(uncompressed(each), {}).workload for each in contenders]
        self._places = dict(zip(map(repr, workloads), workload_labels(workloads), strict=True))

    def workload(self, own: dict[str, Any]) -> dict[str, Any]:
        """The whole `workload` section of a method whose entry has those keys."""
        shared, *more = as_list(self._suite.sections.workload)
        if more:
            raise SuiteError("a search takes one workload. Search each of these by itself.")
        keys = own if "name" in own else shared | own
        return keys if keys.get("validation") else keys | {"validation": self._share}

    def job(
        self,
        contender: Contender,
        settings: Settings,
        stage: Stage,
        *,
        seed_offset: int = 0,
        stop: Stop | None = None,
        target: float | None = None,
    ) -> Job:
        spec = self._spec(contender, settings)
        spec = dataclasses.replace(
            spec,
            stage=stage,
            seed=self.seed + seed_offset,
            stop=stop or Stop(),
            target=target,
            family=contender.family,
            label=labels.label(contender.family, settings),
            workload_label=self._places.get(repr(spec.workload), spec.workload_label),
            keep_model=spec.keep_model and stage == "final",
        )
        return self._preparer.jobs([spec])[0]

    def _spec(self, contender: Contender, settings: Settings) -> TrialSpec:
        entry = contender.entry(settings)
        sections = dataclasses.replace(
            self._suite.sections,
            workload=self.workload(entry.pop("workload", {})),
            methods=[entry],
            train=self.train,
            seeds=0,
            tries=None,
        )
        try:
            spec, *more = expand(dataclasses.replace(self._suite, sections=sections))
        except SuiteError as error:
            # The position is that in the suite of one method, which the user never wrote.
            raise SuiteError(str(error).replace("methods[0]", "methods", 1)) from None
        if more:
            raise SuiteError(
                "a search takes one workload, and a list in `workload` makes several. Search "
                "each by itself, or give a method's entry `workload` keys of its own."
            )
        if spec.train.lr == "theory":
            raise SuiteError("a search varies the step size. Give train.lr a number to start from.")
        return spec


Winners = Sequence[tuple[Contender, Settings, Job]]
_HEADER = (
    "# The settings that `daqubench search` found. `daqubench run` on this file repeats them.\n"
)


def write_best(suite: Suite, maker: JobMaker, winners: Winners, folder: Path) -> None:
    """best.yaml: the winners as an ordinary suite, whose trials are the search's final ones."""
    file = folder / "best.yaml"
    with writing(folder):
        if winners:
            replace_file(
                file, (_HEADER + yaml_text.dump(_suite(suite, maker, winners, folder))).encode()
            )
        else:
            file.unlink(missing_ok=True)  # It would be of an earlier search.


def _suite(suite: Suite, maker: JobMaker, winners: Winners, folder: Path) -> dict[str, Any]:
    entries, workloads = [], []
    for contender, settings, job in winners:
        spec = job.spec
        entry = {"name": contender.name, "label": contender.family} | contender.entry(settings)
        entries.append(_relocated(entry, [spec.method.compressor], folder))
        workload = maker.workload(contender.workload)
        kind, colon, name = str(workload.get("model")).partition(":")
        if colon and (weights := suite.folder / name).is_dir():
            workload = workload | {"model": f"{kind}:{_place(weights, folder)}"}
        workloads.append(_relocated(workload, [spec.workload.data, spec.workload.model], folder))
    for entry, workload in zip(entries, workloads, strict=True):
        entry.pop("workload", None)
        if workload != workloads[0]:
            entry["workload"] = workload
        if entry["label"] == entry["name"]:
            del entry["label"]

    usual = dataclasses.asdict(Stop())
    resources = dict(suite.sections.resources or {})
    resources.pop("storage_path", None)
    sections = {
        "version": SUITE_VERSION,
        "plugins": _place(suite.plugin_files, folder),
        "workload": workloads[0],
        "train": maker.train,
        "methods": entries,
        "seeds": [maker.seed + offset for offset in FINAL_SEEDS],
        "metric": spec.metric,
        "stop": {k: v for k, v in dataclasses.asdict(spec.stop).items() if v != usual[k]},
        "keep_models": suite.sections.keep_models,
        "resources": resources,
    }
    return {key: value for key, value in sections.items() if value} | {"target": spec.target}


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
