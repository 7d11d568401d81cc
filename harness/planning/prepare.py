"""Reads the data and turns a suite into jobs. All that can be refused is refused here."""

import dataclasses
import functools
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field

import numpy as np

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
from harness.planning.division import Division, deal, divide, with_constants_of
from harness.planning.gpus import is_heavy
from harness.storage import migrate
from harness.training import process, theorems
from harness.training.job import DataSource, Job, ModelSize, is_fitted
from workloads.base import Survey, Workload
from workloads.front_ends.workload import FrontEnded, input_description
from workloads.preparation.partitions import Shards
from workloads.registry import MODELS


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
    division: Division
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
        self._divisions: dict[str, tuple[Workload, Survey, Division]] = {}
        self._workloads: dict[str, _Prepared] = {}

    def jobs(self, specs: Iterable[TrialSpec]) -> list[Job]:
        """Specs that would train alike give one job."""
        jobs: dict[str, Job] = {}
        for spec in specs:
            with _refusing(f"workload {spec.workload_label}"):
                spec = self._with_files(spec)
                prepared = self._prepared(spec)
                if (own := _with_own_model(spec)) is not spec:  # and still beside the others
                    shared_id, spec = prepared.workload_id, own
                    prepared = dataclasses.replace(self._prepared(own), workload_id=shared_id)
            spec = self._with_precision(spec, prepared.model_size)
            with _refusing(f"method {spec.label}"):
                job = _job(spec, prepared, self._plugin_code)
                check_method(job, self._display)
            jobs.setdefault(job.trial_id, job)
        return list(jobs.values())

    def _with_precision(self, spec: TrialSpec, size: ModelSize) -> TrialSpec:
        if spec.train.precision != "auto":
            return spec
        gains = is_heavy(size, spec.train) and self._has_fast_bf16()
        train = dataclasses.replace(spec.train, precision="bf16" if gains else "fp32")
        return dataclasses.replace(spec, train=train)

    def _with_files(self, spec: TrialSpec) -> TrialSpec:
        if (key := repr(spec.workload)) not in self._fetched:
            self._fetched[key] = start.with_files(spec.workload, self._display)
        return dataclasses.replace(spec, workload=self._fetched[key])

    def _prepared(self, spec: TrialSpec) -> _Prepared:
        key = repr(spec.workload)
        if key not in self._workloads:
            check_task(spec, self._surveyed(spec.workload)[1].description, self._needs_test_set)
            workload, survey, division = self._divided(spec.workload)
            self._workloads[key] = _workload(
                spec.workload, workload, survey, division, self._plugin_code, self._display
            )
        prepared = self._workloads[key]
        check_task(spec, prepared.survey.description, self._needs_test_set)
        if spec.seed not in prepared.shards:
            prepared.shards[spec.seed] = deal(
                spec.workload, prepared.survey, prepared.division, spec.seed, self._display
            )
        return prepared

    def _divided(self, spec: WorkloadSpec) -> tuple[Workload, Survey, Division]:
        """The data behind its front end. Nothing is learnt from rows that may not be used."""
        layout = dataclasses.replace(spec.layout, model=None)
        key = repr((spec.data, layout))
        if key not in self._divisions:
            source, survey = self._surveyed(spec)
            division = divide(layout, survey, self._display)
            if division.pilot:
                survey = with_constants_of(division.pilot.rows, source, survey)
            self._divisions[key] = source, survey, division
        source, survey, division = self._divisions[key]
        if spec.front_end is None:
            return source, survey, division
        rows = division.kept if spec.front_end.name == "bank" else None
        if division.pilot:
            rows = division.pilot.rows
        key = repr((spec.data, rows is not None and layout, spec.front_end))
        if key not in self._surveys:
            fronted = FrontEnded(source, spec.front_end.name, spec.front_end.options)
            self._surveys[key] = fronted, fronted.after(survey, rows)
        return *self._surveys[key], division

    def _surveyed(self, spec: WorkloadSpec) -> tuple[Workload, Survey]:
        if (key := repr(spec.data)) not in self._surveys:
            workload = dataclasses.replace(spec, front_end=None).create()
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
    division: Division,
    plugin_code: identity.PluginCode,
    display: Display,
) -> _Prepared:
    description, size, pretrained_bits = start.examine(spec, survey.description, display)
    survey, layout = dataclasses.replace(survey, description=description), spec.layout
    fingerprint = input_description(description).fingerprint  # A front end changes no task.
    if layout.validation:
        fingerprint += migrate.validation_salt(survey)
    features = description.fingerprint if spec.front_end else ""
    return _Prepared(
        identity.workload_id(without_training(spec), fingerprint, plugin_code),
        identity.workload_id(spec, fingerprint + features, plugin_code),
        survey,
        DataSource(spec, description, surveyed=read),
        size,
        pretrained_bits,
        start.Cutter(description, plugin_code, display),
        division,
    )


def _job(spec: TrialSpec, prepared: _Prepared, plugin_code: identity.PluginCode) -> Job:
    cut, model_size = prepared.cutter.cut_for(spec) or (None, prepared.model_size)
    method = spec.method.suited_to(is_fitted(spec.workload))
    spec = dataclasses.replace(spec, method=method)
    survey, held = prepared.survey, prepared.division.held
    last = survey.last_labels
    salts = migrate.salts(spec, prepared.shards[spec.seed], prepared.model_size)
    job = Job(
        spec,
        identity.trial_id(spec, prepared.trained_id, plugin_code, salts),
        prepared.workload_id,
        prepared.survey.description,
        model_size,
        prepared.shards[spec.seed],
        held,
        lr=0.0 if spec.train.lr == "theory" else spec.train.lr,
        data=prepared.data,
        class_weights=_class_weights(spec, prepared),
        validation_counts=np.unique(survey.train_labels[held], return_counts=True)[1],
        pilot=prepared.division.pilot,
        test_units=None if spec.is_blind else survey.units.test,
        test_nodes=None if spec.is_blind else survey.test_nodes,
        unit_kind=survey.units.kind,
        node_names=tuple(map(str, survey.node_names or ())),
        cut=cut,
        pretrained=start.pretrained_name(spec.workload),
        setup_bits=prepared.pretrained_bits if method.nodes_compute else 0,
        last_labels={"test": last["test"], "validation": last["train"][held]} if last else {},
    )
    if spec.train.lr == "theory":
        lr, bound = theorems.step_and_bound(job)
        return dataclasses.replace(job, lr=lr, bound=bound)
    return job


def _class_weights(spec: TrialSpec, prepared: _Prepared) -> np.ndarray | None:
    """Scaled so that the training rows' mean weight is 1, which keeps the step's size."""
    given, description = spec.train.class_weights, prepared.survey.description
    if given is None or description.classes is None:
        return None
    kept, _, pilot = prepared.division
    rows = pilot.rows if pilot else kept
    counts = np.bincount(prepared.survey.train_labels[rows], minlength=description.classes)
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
