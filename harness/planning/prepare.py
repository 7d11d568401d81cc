"""Reads the data and turns a suite into jobs. All that can be refused is refused here."""

import functools
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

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
from harness.training.job import DataSource, Job, is_fitted
from workloads.base import Survey, Workload
from workloads.front_ends.workload import FrontEnded, input_description
from workloads.preparation.partitions import Shards
from workloads.registry import MODELS

#: The data sets that have been read, so that none is read again.
Surveys = dict[str, tuple[Workload, Survey]]
Divided = tuple[Workload, Survey, Division]


@contextmanager
def _refusing(where: str) -> Iterator[None]:
    try:
        yield
    except SuiteError:
        raise
    except Exception as error:
        raise SuiteError(f"{where}: {describe(error)}") from error


def prepare(suite: Suite, display: Display, **options: Any) -> list[Job]:
    """The suite's jobs. The options are those of `Preparer`."""
    return Preparer(display, **options).jobs(expand(suite))


class Preparer:
    """Reads each data set once, however often it is asked for jobs."""

    def __init__(
        self,
        display: Display,
        surveys: Surveys | None = None,
        has_fast_bf16: Callable[[], bool] = process.has_fast_bf16,
        needs_test_set: bool = True,
    ) -> None:
        self._display, self._needs_test_set = display, needs_test_set
        self._has_fast_bf16 = functools.cache(has_fast_bf16)
        self._plugin_code = identity.PluginCode(display.warn)
        self._surveys = {} if surveys is None else surveys
        self._divisions: dict[str, Divided] = {}
        self._workloads: dict[str, _PreparedWorkload] = {}

    def jobs(self, specs: Iterable[TrialSpec]) -> list[Job]:
        """Specs that would train alike give one job."""
        jobs: dict[str, Job] = {}
        for spec in specs:
            with _refusing(f"workload {spec.workload_label}"):
                # A method that brings its own model still stands beside the others.
                workload_id = self._prepared(spec).workload_id
                prepared = self._prepared(_with_own_model(spec))
                shards = prepared.shards(spec.seed)
            train = spec.train
            if train.precision == "auto":
                gains = is_heavy(prepared.model_size, train) and self._has_fast_bf16()
                train = replace(train, precision="bf16" if gains else "fp32")
            with _refusing(f"method {spec.label}"):
                job = prepared.job(replace(spec, train=train), shards, workload_id)
                check_method(job, self._display)
            jobs.setdefault(job.trial_id, job)
        return list(jobs.values())

    def _prepared(self, spec: TrialSpec) -> "_PreparedWorkload":
        key, data = repr(spec.workload), repr(spec.workload.data)
        if key not in self._workloads:
            workload = start.with_files(spec.workload, self._display)
            if data not in self._surveys:
                source = replace(workload, front_end=None).create()
                self._surveys[data] = source, source.survey(self._display.download)
            check_task(spec, self._surveys[data][1].description, self._needs_test_set)
            divided = self._divided(workload)
            prepared = _PreparedWorkload(workload, divided, self._plugin_code, self._display)
            self._workloads[key] = prepared
        check_task(spec, self._workloads[key].survey.description, self._needs_test_set)
        return self._workloads[key]

    def _divided(self, spec: WorkloadSpec) -> Divided:
        """The data behind its front end. Nothing is learnt from rows that may not be used."""
        layout = replace(spec.layout, model=None)
        key = repr((spec.data, layout))
        if key not in self._divisions:
            source, survey = self._surveys[repr(spec.data)]
            for note in survey.notes:
                self._display.note(note)
            for warning in survey.warnings:
                self._display.warn(warning)
            division = divide(layout, survey, self._display)
            if division.pilot:
                survey = with_constants_of(division.pilot.rows, source, survey)
            self._divisions[key] = source, survey, division
        source, survey, division = self._divisions[key]
        if spec.front_end is None:
            return source, survey, division
        rows = division.known if division.pilot or spec.front_end.name == "bank" else None
        key = repr((spec.data, rows is not None and layout, spec.front_end))
        if key not in self._surveys:
            fronted = FrontEnded(source, spec.front_end.name, spec.front_end.options)
            self._surveys[key] = fronted, fronted.after(survey, rows)
        return *self._surveys[key], division


def _with_own_model(spec: TrialSpec) -> TrialSpec:
    name = spec.method.own_model
    if name is None or transfer_options(spec.workload).get("freeze"):
        return spec
    layout = replace(spec.workload.layout, model=name, mirror=False)
    workload = replace(spec.workload, model=Component(name, MODELS[name]), layout=layout)
    return replace(spec, workload=workload)


class _PreparedWorkload:
    """What the trials of one workload share."""

    def __init__(
        self, spec: WorkloadSpec, divided: Divided, code: identity.PluginCode, display: Display
    ) -> None:
        source, survey, self._division = divided
        description, self.model_size, self._bits = start.examine(spec, survey.description, display)
        self.survey = replace(survey, description=description)
        self._spec, self._code = spec, code
        self._data = DataSource(spec, description, surveyed=source)
        self._cutter = start.Cutter(description, code, display)
        dealing = functools.partial(deal, spec, self.survey, self._division, display=display)
        self.shards: Callable[[int], Shards] = functools.cache(dealing)  # by seed

        fingerprint = input_description(description).fingerprint  # A front end changes no task.
        if spec.layout.validation:
            fingerprint += migrate.validation_salt(self.survey)
        #: Equal for methods that train other parts of one model, or on other features.
        self.workload_id = identity.workload_id(without_training(spec), fingerprint, code)
        if spec.front_end:
            fingerprint += description.fingerprint
        self._trained_id = identity.workload_id(spec, fingerprint, code)

    def job(self, spec: TrialSpec, shards: Shards, workload_id: str) -> Job:
        spec = replace(spec, workload=self._spec)
        cut, model_size = self._cutter.cut_for(spec) or (None, self.model_size)
        spec = replace(spec, method=spec.method.suited_to(is_fitted(self._spec)))
        survey, held, last = self.survey, self._division.held, self.survey.last_labels
        salts = migrate.salts(spec, shards, self.model_size)
        job = Job(
            spec,
            identity.trial_id(spec, self._trained_id, self._code, salts),
            workload_id,
            survey.description,
            model_size,
            shards,
            held,
            lr=0.0 if spec.train.lr == "theory" else spec.train.lr,
            data=self._data,
            class_weights=_class_weights(spec, survey, self._division.known),
            validation_counts=np.unique(survey.train_labels[held], return_counts=True)[1],
            pilot=self._division.pilot,
            test_units=None if spec.is_blind else survey.units.test,
            test_nodes=None if spec.is_blind else survey.test_nodes,
            unit_kind=survey.units.kind,
            node_names=tuple(map(str, survey.node_names or ())),
            cut=cut,
            pretrained=start.pretrained_name(spec.workload),
            setup_bits=self._bits * spec.method.nodes_compute,
            last_labels={"test": last["test"], "validation": last["train"][held]} if last else {},
        )
        return theorems.with_step_and_bound(job) if spec.train.lr == "theory" else job


def _class_weights(spec: TrialSpec, survey: Survey, rows: np.ndarray) -> np.ndarray | None:
    """Each class's weight, scaled to a mean of 1 over those rows, which keeps the step's size."""
    given, classes = spec.train.class_weights, survey.description.classes
    if given is None or classes is None:
        return None
    counts = np.bincount(survey.train_labels[rows], minlength=classes)
    names = survey.description.class_names or tuple(map(str, range(classes)))
    if isinstance(given, dict):
        for name in given:
            if name not in names:
                raise OptionError(f"class_weights: {unknown('class', name, names)}")
        given = tuple(given.get(name, 1.0) for name in names)
    weights = 1 / np.maximum(counts, 1) if given == "balanced" else np.array(given)
    if len(weights) != classes:
        raise OptionError(f"class_weights has {len(given)} values, and there are {classes} classes")
    return weights * counts.sum() / (weights @ counts)
