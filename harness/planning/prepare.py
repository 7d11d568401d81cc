"""Reads the data and turns a suite into jobs. All that can be refused is refused here."""

import dataclasses
import functools
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field

import numpy as np

from compressors.coding.seeds import generator
from compressors.errors import OptionError
from compressors.options import Component, unknown
from harness.config import identity
from harness.config.grid import expand
from harness.config.settings import TrialSpec, WorkloadSpec
from harness.config.suite import Suite
from harness.config.workload_grid import transfer_options, without_training
from harness.display import Display
from harness.errors import SuiteError, describe
from harness.planning import start
from harness.planning.checks import check_method, check_task
from harness.training import process, theorems
from harness.training.job import DataSource, Job, ModelSize, is_fitted
from harness.training.schedule import batches_in, could_repeat
from workloads.base import DataError, Survey, Workload
from workloads.front_ends.workload import FrontEnded, input_description
from workloads.preparation import partitions
from workloads.preparation.holdout import hold_out
from workloads.preparation.partitions import Shards
from workloads.registry import MODELS

_DEFAULT_SHARD = 128


@dataclass
class _Prepared:
    """One workload, shared by its trials."""

    workload_id: str  # equal for methods that train other parts of one model
    trained_id: str  # not so
    survey: Survey
    data: DataSource
    model_size: ModelSize
    pretrained_bits: int
    cutter: start.Cutter
    rows: np.ndarray
    validation_rows: np.ndarray
    validation_counts: np.ndarray | None
    shards: dict[int, Shards] = field(default_factory=dict)  # by seed


@contextmanager
def _refusing(where: str) -> Iterator[None]:
    try:
        yield
    except SuiteError:
        raise
    except Exception as error:
        raise SuiteError(f"{where}: {describe(error)}") from error


def prepare(
    suite: Suite,
    display: Display,
    needs_test_set: bool = True,
    has_fast_bf16: Callable[[], bool] = process.has_fast_bf16,
) -> list[Job]:
    specs = expand(suite)
    return Preparer(suite, display, has_fast_bf16, needs_test_set).jobs(specs)


class Preparer:
    """Reads each data set once, however often it is asked for jobs."""

    def __init__(
        self,
        suite: Suite,
        display: Display,
        has_fast_bf16: Callable[[], bool] = process.has_fast_bf16,
        needs_test_set: bool = True,
        surveys: dict[str, tuple[Workload, Survey]] | None = None,
    ) -> None:
        self._display, self._needs_test_set = display, needs_test_set
        self._has_fast_bf16 = functools.cache(has_fast_bf16)
        self._plugin_code = identity.PluginCode(suite.plugin_files, display.warn)
        self._surveys = {} if surveys is None else surveys  # by `repr` of the data's component
        self._told: set[str] = set()
        self._fetched: dict[str, WorkloadSpec] = {}
        self._workloads: dict[str, _Prepared] = {}

    def jobs(self, specs: Iterable[TrialSpec]) -> list[Job]:
        """Specs that would train alike give one job."""
        jobs: dict[str, Job] = {}
        for spec in map(self._with_precision, specs):
            with _refusing(f"workload {spec.workload_label}"):
                spec = self._with_files(spec)
                prepared = self._prepared(spec)
                if (own := _with_own_model(spec)) is not spec:  # and still beside the others
                    shared_id, spec = prepared.workload_id, own
                    prepared = dataclasses.replace(self._prepared(own), workload_id=shared_id)
            with _refusing(f"method {spec.label}"):
                job = _job(spec, prepared, self._plugin_code)
                check_method(job, self._display)
            jobs.setdefault(job.trial_id, job)
        return list(jobs.values())

    def _with_precision(self, spec: TrialSpec) -> TrialSpec:
        if spec.train.precision != "auto":
            return spec
        train = dataclasses.replace(
            spec.train, precision="bf16" if self._has_fast_bf16() else "fp32"
        )
        return dataclasses.replace(spec, train=train)

    def _with_files(self, spec: TrialSpec) -> TrialSpec:
        if (key := repr(spec.workload)) not in self._fetched:
            self._fetched[key] = start.with_files(spec.workload, self._display)
        return dataclasses.replace(spec, workload=self._fetched[key])

    def _prepared(self, spec: TrialSpec) -> _Prepared:
        workload, survey = self._surveyed(spec.workload)
        check_task(spec, survey.description, self._needs_test_set)
        if (key := repr(spec.workload)) not in self._workloads:
            self._workloads[key] = _workload(
                spec.workload, workload, survey, self._plugin_code, self._display
            )
        prepared = self._workloads[key]
        if spec.seed not in prepared.shards:
            prepared.shards[spec.seed] = _shards(spec, prepared, self._display)
        return prepared

    def _surveyed(self, spec: WorkloadSpec) -> tuple[Workload, Survey]:
        if spec.front_end:
            source, survey = self._surveyed(dataclasses.replace(spec, front_end=None))
            if (key := repr((spec.data, spec.front_end))) not in self._surveys:
                fronted = FrontEnded(source, spec.front_end.name, spec.front_end.options)
                self._surveys[key] = fronted, fronted.after(survey)
            return self._surveys[key]
        if (key := repr(spec.data)) not in self._surveys:
            workload = spec.create()
            self._surveys[key] = workload, workload.survey(self._display.download)
        if key not in self._told:
            self._told.add(key)
            for note in self._surveys[key][1].notes:
                self._display.note(note)
            for warning in self._surveys[key][1].warnings:
                self._display.warn(warning)
        return self._surveys[key]


def _with_own_model(spec: TrialSpec) -> TrialSpec:
    name = spec.method.own_model
    if name is None or transfer_options(spec.workload).get("freeze"):
        return spec
    layout = dataclasses.replace(spec.workload.layout, model=name, mirror=False)
    model = Component(name, MODELS[name])
    return dataclasses.replace(
        spec, workload=dataclasses.replace(spec.workload, model=model, layout=layout)
    )


def _workload(
    spec: WorkloadSpec,
    read: Workload,
    survey: Survey,
    plugin_code: identity.PluginCode,
    display: Display,
) -> _Prepared:
    description, size, pretrained_bits = start.examine(spec, survey.description, display)
    survey, layout = dataclasses.replace(survey, description=description), spec.layout
    strata = None if description.classes is None else survey.train_labels
    rows, held = np.arange(description.train_size), np.zeros(0, np.int64)
    # These draws do not depend on the trial's seed, so that all seeds share one workload.
    if layout.samples is not None:
        if layout.samples > len(rows):
            raise DataError(f"samples is {layout.samples:,}, but there are only {len(rows):,}")
        if layout.samples < len(rows):
            _, rows = hold_out(rows, strata, layout.samples, generator("samples"))
    if layout.validation:
        rng = generator("validation")
        rows, held = partitions.hold_out_validation(survey, rows, layout.validation, rng)
        if survey.validation_warning:
            display.warn(survey.validation_warning)
    for warning in partitions.losses(survey, rows, held):
        display.warn(warning)
    fingerprint = input_description(description).fingerprint  # A front end changes no task.
    if layout.validation and survey.unseen_test_nodes:
        fingerprint += " with whole nodes for validation"  # Format 1 held out single rows.
    features = description.fingerprint if spec.front_end else ""
    return _Prepared(
        identity.workload_id(without_training(spec), fingerprint, plugin_code),
        identity.workload_id(spec, fingerprint + features, plugin_code),
        survey,
        DataSource(spec, description, surveyed=read),
        size,
        pretrained_bits,
        start.Cutter(description, plugin_code, display),
        rows,
        held,
        None if strata is None else np.unique(strata[held], return_counts=True)[1],
    )


def _shards(spec: TrialSpec, prepared: _Prepared, display: Display) -> Shards:
    layout, survey, rows = spec.workload.layout, prepared.survey, prepared.rows
    if survey.train_nodes is not None:
        if layout.nodes is not None or layout.partition is not None:
            raise DataError("the data says which node holds each row. Remove nodes and partition.")
        return partitions.by_node(rows, survey.train_nodes)
    nodes = layout.nodes or -(-len(rows) // _DEFAULT_SHARD)
    if nodes > len(rows):
        raise DataError(f"{len(rows):,} samples cannot fill {nodes:,} nodes. Lower workload.nodes.")
    rng = generator(spec.seed, "partition")
    if layout.alpha is not None:
        shards = partitions.dirichlet(rows, survey.train_labels, nodes, layout.alpha, rng)
    elif layout.partition == "by_label":
        shards = partitions.by_label(rows, survey.train_labels, nodes, rng, layout.pieces)
    else:
        shards = partitions.iid(rows, nodes, rng)
    if shards.left_out:
        display.note(
            f"{spec.workload.data.name}: {nodes:,} nodes get {len(shards.rows) // nodes:,} samples "
            f"each, and the other {shards.left_out:,} are left out."
        )
    return shards


def _job(spec: TrialSpec, prepared: _Prepared, plugin_code: identity.PluginCode) -> Job:
    cut, model_size = prepared.cutter.cut_for(spec) or (None, prepared.model_size)
    method = spec.method.suited_to(is_fitted(spec.workload))
    spec = dataclasses.replace(spec, method=method)
    survey = prepared.survey
    last = survey.last_labels
    job = Job(
        spec,
        identity.trial_id(spec, prepared.trained_id, plugin_code, _mends(spec, prepared)),
        prepared.workload_id,
        prepared.survey.description,
        model_size,
        prepared.shards[spec.seed],
        prepared.validation_rows,
        lr=0.0 if spec.train.lr == "theory" else spec.train.lr,
        data=prepared.data,
        class_weights=_class_weights(spec, prepared),
        validation_counts=prepared.validation_counts,
        test_units=None if spec.is_blind else survey.units.test,
        test_nodes=None if spec.is_blind else survey.test_nodes,
        unit_kind=survey.units.kind,
        node_names=tuple(map(str, survey.node_names or ())),
        cut=cut,
        pretrained=start.pretrained_name(spec.workload),
        setup_bits=prepared.pretrained_bits if method.nodes_compute else 0,
        last_labels={"test": last["test"], "validation": last["train"][prepared.validation_rows]}
        if last
        else {},
    )
    if spec.train.lr == "theory":
        lr, bound = theorems.step_and_bound(job)
        return dataclasses.replace(job, lr=lr, bound=bound)
    return job


def _mends(spec: TrialSpec, prepared: _Prepared) -> list[str]:
    """The faults of format 1's release that could touch this trial."""
    mends = []
    batches = batches_in(np.diff(prepared.shards[spec.seed].offsets), spec.train.batch_size)
    if could_repeat(batches, spec.train.nodes_per_round):
        mends.append("distinct nodes")
    if spec.method.node_work != "none" and not prepared.model_size.only_batchnorm:
        mends.append("all buffers")
    return [*mends, *prepared.model_size.mends]


def _class_weights(spec: TrialSpec, prepared: _Prepared) -> np.ndarray | None:
    """Scaled so that the training rows' mean weight is 1, which keeps the step's size."""
    given, description = spec.train.class_weights, prepared.survey.description
    if given is None or description.classes is None:
        return None
    counts = np.bincount(prepared.survey.train_labels[prepared.rows], minlength=description.classes)
    names = description.class_names or tuple(map(str, range(description.classes)))
    if isinstance(given, str):
        weights = 1 / np.maximum(counts, 1)
    elif isinstance(given, dict):
        if stray := [name for name in given if name not in names]:
            raise OptionError(f"class_weights: {unknown('class', stray[0], names)}")
        weights = np.array([given.get(name, 1.0) for name in names])
    elif len(given) == len(names):
        weights = np.array(given)
    else:
        raise OptionError(
            f"class_weights has {len(given)} values, and there are {len(names)} classes. Give one "
            "for each, or a mapping from their names, or `balanced`."
        )
    return weights * counts.sum() / (weights @ counts)
