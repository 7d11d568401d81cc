"""A suite as a search sees it: its methods, their jobs, and the suite of the winners."""

import dataclasses
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Literal

from compressors.methods import MethodType, methods
from compressors.options import Component, Count, NonNegative, Option, Positive, options_of
from compressors.spaces import Dimension
from harness.config import labels, yaml_text
from harness.config.axes import dimension_of, grid
from harness.config.grid import expand
from harness.config.method_grid import check_entry, own_options
from harness.config.settings import SUITE_VERSION, Stage, Stop, Train, TrialSpec
from harness.config.suite import Suite, as_list, within
from harness.config.workload_grid import workload_labels
from harness.errors import SuiteError
from harness.planning.prepare import Preparer
from harness.storage.run_folder import writing
from harness.training.job import Job
from results.files import replace_file

#: A method's options, `train` keys and `PIPELINE` keys, side by side.
Settings = dict[str, Any]
#: What turns a sample into a prediction. Without one of these keys, the suite's own stands.
PIPELINE = ("front_end", "model")

DEFAULT_TRIES = 24
# Seeds, counted from the suite's first, which the tries use.
CONFIRM_SEEDS = (1, 2, 3)
FINAL_SEEDS = (30, 31, 32)

_VALIDATION_SHARE = 0.2
_VALIDATION_ROWS = 5000  # More would slow every evaluation, and take from training for little.
_LARGE_MODEL = 5e6  # parameters. Unless all are asked for, only its first final seed is stored.
_HEADER = (
    "# The settings that `daqubench search` found. `daqubench run` on this file repeats them.\n"
)


@dataclass(frozen=True)
class SearchOptions:
    """The suite's `search` section.

    Args:
        cost: What to minimize: by default days on a link, and otherwise bits. `energy` is that of
            the mean node. All but `bits` need a link.
        no_downlink: Allows only settings under which the nodes hear nothing.
        downlink_weight: What a downlink bit counts for, under `cost: bits` alone.
        computation: The most samples that nodes and agent together may take gradients on. By
            default it is four times the suite's.
        idealized: Whether to try `memory: shared` too.
        wave: Tries of each method that run together. Raise it for a large cluster.
        front_ends, models: What it may take in place of the workload's own. Each is a name, or a
            mapping of `name` and options.
    """

    cost: Literal["bits", "airtime", "days", "energy"] | None = None
    no_downlink: bool = False
    downlink_weight: NonNegative = 0.0
    computation: Positive | None = None
    idealized: bool = False
    wave: Count = 4
    front_ends: tuple[str | dict[str, Any], ...] = ()
    models: tuple[str | dict[str, Any], ...] = ()


@dataclass(frozen=True, eq=False)
class Contender:
    """One entry of `methods`: what is fixed in it, and what may vary over which range."""

    family: str
    type: MethodType
    workload: dict[str, Any] = field(default_factory=dict)  # its entry's own keys
    fixed: Settings = field(default_factory=dict)
    written: dict[str, Dimension] = field(default_factory=dict)  # the suite's lists and spaces
    listed: Sequence[Settings] = ()  # its entry's `tries`, of which each try takes one

    def uncompressed(self) -> "Contender":
        return Contender("reference", methods()["raw"], self.workload)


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
    for name in as_list(entry["name"]):
        method = methods()[name]
        fixed, written = _sorted_out(own_options(entry, method.cls), method.options)
        fixed_train, written_train = _sorted_out(entry.get("train", {}), options_of(Train))
        inherited = {key: value for key, value in shared.items() if key not in fixed_train}
        listed = [
            {key: value for key, value in each.items() if key != "train"} | each.get("train", {})
            for each in entry.get("tries", [])
        ]
        yield Contender(
            family=entry.get("label", name),
            type=method,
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


class JobMaker:
    """From a method and its settings to a job, by way of an ordinary suite of that one method.

    It holds out validation data wherever the suite does not.
    """

    def __init__(self, suite: Suite, contenders: Sequence[Contender], preparer: Preparer) -> None:
        self._suite, self._preparer = suite, preparer
        self.seed: int = as_list(suite.sections.seeds)[0]
        with within("train"):
            fixed, written = _sorted_out(suite.sections.train or {}, options_of(Train))
        self._train = fixed | {key: each.at(each.position()) for key, each in written.items()}
        self._share = _VALIDATION_SHARE

        def plain(contender: Contender) -> Job:
            return preparer.jobs([self._spec(contender.uncompressed(), {})])[0]

        held = len(plain(contenders[0]).validation_rows)
        self._share = float(f"{_VALIDATION_SHARE * min(1, _VALIDATION_ROWS / held):.2g}")
        self._plain = {repr(each.workload): plain(each) for each in contenders}
        workloads = [job.spec.workload for job in self._plain.values()]
        self._places = dict(zip(self._plain, workload_labels(workloads), strict=True))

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
        place = repr(contender.workload)
        spec = dataclasses.replace(
            self._spec(contender, settings),
            stage=stage,
            seed=self.seed + seed_offset,
            stop=stop or Stop(),
            target=target,
            family=contender.family,
            label=labels.label(contender.family, settings),
            workload_label=self._places[place],
        )
        (job,) = self._preparer.jobs([spec])
        is_wanted = spec.keep_model or seed_offset == FINAL_SEEDS[0]
        keeps = stage == "final" and (is_wanted or job.model_size.parameters < _LARGE_MODEL)
        # The front end and the model are part of the answer, so all tries share one workload.
        spec = dataclasses.replace(job.spec, keep_model=keeps)
        return dataclasses.replace(job, spec=spec, workload_id=self._plain[place].workload_id)

    def workload(self, contender: Contender, pipeline: Settings) -> dict[str, Any]:
        """The whole `workload` section of a method with that front end and model."""
        shared, *more = as_list(self._suite.sections.workload)
        if more:
            raise SuiteError("a search takes one workload. Search each of these by itself.")
        keys = contender.workload if "name" in contender.workload else shared | contender.workload
        if model := pipeline.get("model"):
            own = self._plain[repr(contender.workload)].spec.workload.model
            keys = {key: value for key, value in keys.items() if not own or key not in own.options}
            options = {"name": model} if isinstance(model, str) else dict(model)
            pipeline = pipeline | {"model": options.pop("name", None)} | options
        return keys | pipeline | ({} if keys.get("validation") else {"validation": self._share})

    def _entry(self, contender: Contender, settings: Settings) -> dict[str, Any]:
        """The entry of a suite's `methods` that has these settings besides the fixed ones."""
        rest = contender.fixed | settings
        options = {key: rest.pop(key) for key in list(rest) if key in contender.type.options}
        pipeline = {key: rest.pop(key) for key in PIPELINE if key in rest}
        return {
            "name": contender.type.name,
            **options,
            "train": {"eval_every": "auto", **rest},
            "workload": self.workload(contender, pipeline),
        }

    def _spec(self, contender: Contender, settings: Settings) -> TrialSpec:
        entry = self._entry(contender, settings)
        sections = dataclasses.replace(
            self._suite.sections,
            workload=entry.pop("workload"),
            methods=[entry],
            train=self._train,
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

    def write_best(self, winners: Sequence[tuple[Contender, Settings, Job]], folder: Path) -> None:
        """best.yaml: the winners as an ordinary suite, whose trials are the search's final ones."""
        file = folder / "best.yaml"
        with writing(folder):
            if winners:
                replace_file(file, (_HEADER + yaml_text.dump(self._best(winners, folder))).encode())
            else:
                file.unlink(missing_ok=True)  # It would be of an earlier search.

    def _best(
        self, winners: Sequence[tuple[Contender, Settings, Job]], folder: Path
    ) -> dict[str, Any]:
        suite, entries, workloads = self._suite, [], []
        for contender, settings, job in winners:
            spec, entry = job.spec, self._entry(contender, settings)
            workload = entry.pop("workload")
            label = {} if contender.family == entry["name"] else {"label": contender.family}
            entry = {"name": entry["name"], **label, **entry}
            entries.append(_relocated(entry, [spec.method.component], folder))
            kind, colon, name = str(workload.get("model")).partition(":")
            if colon and (weights := suite.folder / name).is_dir():
                workload["model"] = f"{kind}:{_place(weights, folder)}"
            workloads.append(
                _relocated(workload, [spec.workload.data, spec.workload.model], folder)
            )
        first = workloads[0].items()
        shared = {k: v for k, v in first if all(k in w and w[k] == v for w in workloads)}
        for entry, workload in zip(entries, workloads, strict=True):
            own = {key: value for key, value in workload.items() if key not in shared}
            entry |= {"workload": own} if own else {}

        given, usual = suite.sections, dataclasses.asdict(Stop())
        sections = {
            "version": SUITE_VERSION,
            "plugins": _place(suite.plugin_files, folder),
            "workload": shared or workloads[0],
            "train": self._train,
            "methods": entries,
            "seeds": [self.seed + offset for offset in FINAL_SEEDS],
            "metric": spec.metric,
            "stop": {k: v for k, v in dataclasses.asdict(spec.stop).items() if v != usual[k]},
            "link": given.link,
            "search": given.search,  # for its cost, and so that the winners share one table
            "keep_models": given.keep_models,
            "resources": {k: v for k, v in (given.resources or {}).items() if k != "storage_path"},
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
