"""A suite as a search sees it: its methods, and the jobs of their settings."""

import dataclasses
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from compressors.data.raw import Raw
from compressors.methods import MethodType, methods
from compressors.options import Component, Option, options_of
from compressors.registry import replaces_builtin
from compressors.spaces import Dimension
from harness.config import labels
from harness.config.axes import dimension_of, grid
from harness.config.grid import expand
from harness.config.method_grid import check_entry, own_options
from harness.config.settings import Stage, Stop, Train, TrialSpec
from harness.config.suite import Suite, as_list, within
from harness.config.workload_grid import workload_labels
from harness.errors import SuiteError
from harness.planning.prepare import Preparer
from harness.search.options import SearchOptions
from harness.training.job import Job

#: A method's options, `train` keys and `PIPELINE` keys, side by side.
Settings = dict[str, Any]
#: What turns a sample into a prediction. Without one of these keys, the suite's own stands.
PIPELINE = ("front_end", "model")

_FOLDS = 5
_LEAST_PASSES = 3  # With fewer folds, they are repeated on other seeds.
_FIRST_FINAL_SEED = 30  # counted from the suite's first, as the passes' seeds are
# One fold of this many rows scores a large workload well enough.
_LARGE_DATA, _VALIDATION_ROWS = 20_000, 5000
_LARGE_MODEL = 5e6  # parameters. Unless all are asked for, only its first final seed is stored.


@dataclass(frozen=True, eq=False)
class Contender:
    """One entry of `methods`: what is fixed in it, and what may vary over which range."""

    family: str
    type: MethodType
    workload: dict[str, Any] = field(default_factory=dict)  # its entry's own keys
    fixed: Settings = field(default_factory=dict)
    written: dict[str, Dimension] = field(default_factory=dict)  # the suite's lists and spaces
    listed: Sequence[Settings] = ()  # its entry's `tries`, of which each try takes one
    packets: Settings = field(default_factory=dict)  # what the link and the budget fix

    @property
    def is_quick(self) -> bool:
        return self.type.method.one_message and not self.type.method.nodes_train

    def uncompressed(self, family: str = "reference") -> "Contender":
        return Contender(family, MethodType("raw", Raw), self.workload)


def contenders(suite: Suite, packets: Settings) -> list[Contender]:
    """Each method gets those of the settings in `packets` that are options of its own."""
    with within("train"):
        _, shared = _sorted_out(suite.sections.train or {}, options_of(Train))
    found: list[Contender] = []
    for index, entry in enumerate(suite.sections.methods):
        with within(f"methods[{index}]"):
            keys = {"name": entry} if isinstance(entry, str) else entry
            found += _of_entry(keys, shared, packets)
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


def _of_entry(
    entry: Mapping[str, Any], shared: Mapping[str, Dimension], packets: Settings
) -> Iterator[Contender]:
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
            family=entry.get("label", _shown(method)),
            type=method,
            workload=entry.get("workload", {}),
            fixed=fixed | fixed_train,
            written=written | inherited | written_train,
            listed=listed,
            packets={key: value for key, value in packets.items() if key in method.options},
        )


def _shown(method: MethodType) -> str:
    """Its name, marked if it is a plugin in the place of a built-in."""
    is_marked = replaces_builtin(Component(method.name, method.cls))
    return f"{method.name} (plugin)" if is_marked else method.name


def _sorted_out(
    given: Mapping[str, Any], options: Mapping[str, Option]
) -> tuple[Settings, dict[str, Dimension]]:
    """Single values, apart from lists and search spaces."""
    grid(given, options)  # for its errors
    dimensions = {key: dimension_of(options[key], value) for key, value in given.items()}
    written = {key: dimension for key, dimension in dimensions.items() if dimension}
    return {key: value for key, value in given.items() if key not in written}, written


class JobMaker:
    """From a method and its settings to jobs, by way of an ordinary suite of that one method."""

    def __init__(
        self,
        suite: Suite,
        options: SearchOptions,
        contenders: Sequence[Contender],
        preparer: Preparer,
    ) -> None:
        self.suite, self.options, self._preparer = suite, options, preparer
        self.seed: int = as_list(suite.sections.seeds)[0]
        self.final_seeds = [self.seed + _FIRST_FINAL_SEED + n for n in range(options.final_seeds)]
        with within("train"):
            fixed, written = _sorted_out(suite.sections.train or {}, options_of(Train))
        self.train = fixed | {key: each.at(each.position()) for key, each in written.items()}
        self._specs: dict[str, TrialSpec] = {}
        self._plain: dict[str, Job] = {}  # by the methods' own workload keys
        for each in contenders:
            (self._plain[repr(each.workload)],) = preparer.jobs(
                [self._spec(each.uncompressed(), {})]
            )
        workloads = [job.spec.workload for job in self._plain.values()]
        self._places = dict(zip(self._plain, workload_labels(workloads), strict=True))

        first = self._plain[repr(contenders[0].workload)]
        rows, self._share = len(first.shards.rows), self._given(contenders[0]).get("validation")
        if not self._share and first.unit_kind == "row" and rows > _LARGE_DATA:
            self._share = float(f"{_VALIDATION_ROWS / rows:.2g}")
        self._wanted = options.folds or (1 if self._share else _FOLDS)
        raw, passes = contenders[0].uncompressed(), range(self._wanted)
        held = {self.on_fold(raw, {}, "reference", n).validation_rows.tobytes() for n in passes}
        self.folds = len(held)  # Few units give fewer than were wanted.
        self.passes = max(self.folds, _LEAST_PASSES)

    def on_fold(
        self,
        contender: Contender,
        settings: Settings,
        stage: Stage,
        number: int = 0,
        stop: Stop | None = None,
        rivals: Sequence[Settings] = (),
    ) -> Job:
        """The job of those settings in that pass of the cross-validation."""
        spec = self._spec(contender, settings)
        held: dict[str, Any] = {"fold": (number % self._wanted, self._wanted)}
        if self._wanted == 1:
            held = {"validation": self._share or 1 / _FOLDS}
        layout = dataclasses.replace(spec.workload.layout, **held)
        return self._job(
            contender,
            spec,
            workload=dataclasses.replace(spec.workload, layout=layout),
            stage=stage,
            seed=self.seed + number,
            stop=stop or Stop(),
            rivals=tuple(self._spec(contender, settings | each).workload.model for each in rivals),
            marks={"fold": number},
        )

    def whole(self, contender: Contender, settings: Settings) -> Job:
        """The job of those settings on all the training data."""
        return self._job(contender, self._spec(contender, settings), seed=self.final_seeds[0])

    def plan(
        self, contender: Contender, settings: Settings, length: int | None, marks: Mapping[str, Any]
    ) -> tuple[Settings, list[Job]]:
        """The settings with all that the field must know, and their jobs on fresh seeds."""
        whole = self.whole(contender, settings)
        length = length or whole.calendar.rounds
        if whole.spec.method.one_message and "senders" in contender.type.options:
            settings = settings | {"senders": length}
        else:
            settings = settings | {"last_round": length}
        label = labels.label(contender.family, settings)
        # Nodes that hear a fitted model get it afresh at the rounds of an evaluation.
        if not (whole.is_fitted and whole.spec.method.needs_downlink):
            settings["eval_every"] = length
        settings |= self._chosen_features(whole)
        spec, jobs = self._spec(contender, settings), []
        keeps_all = spec.keep_model or whole.model_size.parameters < _LARGE_MODEL
        for seed in self.final_seeds:
            keeps = keeps_all or seed == self.final_seeds[0]
            changes = {"label": label, "seed": seed, "keep_model": keeps, "marks": marks}
            jobs.append(self._job(contender, spec, stage="final", **changes))
        return settings, jobs

    def _chosen_features(self, job: Job) -> Settings:
        """The front end with its features' names, if it ranks them."""
        front_end = job.spec.workload.front_end
        chosen = (job.description.front_end or {}).get("options", {})
        if front_end is None or not chosen.get("names"):
            return {}
        given = {key: value for key, value in front_end.options.items() if key != "keep"}
        return {"front_end": {"name": front_end.name, **given, "names": list(chosen["names"])}}

    def unsent(self, contender: Contender, settings: Settings) -> list[Job]:
        """The jobs of what needs no message: the pilot's rows, and each node learning alone."""
        plain, jobs = self._plain[repr(contender.workload)], []
        nodes = plain.test_nodes
        is_local = (
            nodes is not None and nodes.max() < plain.nodes and plain.shard_sizes[nodes].all()
        )
        for stage, applies in (("pilot", plain.pilot), ("alone", is_local)):
            alone = contender.uncompressed(stage)
            spec = self._spec(alone, settings | {"last_round": 0})
            jobs += [
                self._job(alone, spec, stage=stage, label=stage, seed=seed)
                for seed in self.final_seeds
                if applies
            ]
        return jobs

    def _job(self, contender: Contender, spec: TrialSpec, **changes: Any) -> Job:
        place = repr(contender.workload)
        spec = dataclasses.replace(spec, workload_label=self._places[place], **changes)
        (job,) = self._preparer.jobs([spec])
        # The front end and the model are part of the answer, so all tries share one workload.
        return dataclasses.replace(job, workload_id=self._plain[place].workload_id)

    def _given(self, contender: Contender) -> dict[str, Any]:
        shared, *more = as_list(self.suite.sections.workload)
        if more:
            raise SuiteError("a search takes one workload. Search each of these by itself.")
        return contender.workload if "name" in contender.workload else shared | contender.workload

    def workload(self, contender: Contender, pipeline: Settings) -> dict[str, Any]:
        """The whole `workload` section of a method with that front end and model."""
        keys = {key: value for key, value in self._given(contender).items() if key != "validation"}
        if model := pipeline.get("model"):
            own = self._plain[repr(contender.workload)].spec.workload.model
            keys = {key: value for key, value in keys.items() if not own or key not in own.options}
            options = {"name": model} if isinstance(model, str) else dict(model)
            pipeline = pipeline | {"model": options.pop("name", None)} | options
        return keys | pipeline

    def entry(self, contender: Contender, settings: Settings) -> dict[str, Any]:
        """The entry of a suite's `methods` that has these settings besides the fixed ones."""
        rest = contender.packets | contender.fixed | settings
        options = {key: rest.pop(key) for key in list(rest) if key in contender.type.options}
        pipeline = {key: rest.pop(key) for key in PIPELINE if key in rest}
        return {
            "name": contender.type.name,
            **options,
            "train": {"eval_every": "coarse", **rest},
            "workload": self.workload(contender, pipeline),
        }

    def _spec(self, contender: Contender, settings: Settings) -> TrialSpec:
        key = repr((contender.family, contender.workload, settings))
        if key not in self._specs:
            self._specs[key] = dataclasses.replace(
                self._expanded(self.entry(contender, settings)),
                stop=Stop(),
                family=contender.family,
                label=labels.label(contender.family, settings),
            )
        return self._specs[key]

    def _expanded(self, entry: dict[str, Any]) -> TrialSpec:
        sections = dataclasses.replace(
            self.suite.sections,
            workload=entry.pop("workload"),
            methods=[entry],
            train=self.train,
            seeds=self.seed,
            tries=None,
        )
        try:
            spec, *more = expand(dataclasses.replace(self.suite, sections=sections))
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
