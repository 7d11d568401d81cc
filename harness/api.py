"""From a suite to its tables."""

import os
from collections.abc import Generator, Iterable, Iterator, Mapping, Sequence
from contextlib import ExitStack, closing, contextmanager, suppress
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

import results
from harness.config.grid import expand
from harness.config.suite import Suite
from harness.config.workload_grid import workload_labels
from harness.display import Display, warn_of_slow_bf16
from harness.errors import RunError, SuiteError, describe
from harness.executors import CutShort, Executor, Orders, Record
from harness.executors.local import LocalExecutor
from harness.imports import resume_gc
from harness.planning.prepare import Preparer
from harness.storage import provenance
from harness.storage.checkpoints import CheckpointStore
from harness.storage.run_folder import RunFolder, locked
from harness.training.job import Job
from harness.training.trial import Report
from workloads.base import Survey, Workload


def folder_for(suite: Suite, out: str | os.PathLike[str] | None) -> Path:
    return _lasting(Path("runs", suite.name) if out is None else Path(out).expanduser(), "--out")


def _lasting(folder: Path, option: str) -> Path:
    if "working_dir_files" in folder.resolve().parts:
        raise SuiteError(
            f"{folder} lies in a Ray job's working folder, which Ray deletes after the job. "
            f"Give {option} a folder that lasts, such as '~/runs/NAME'."
        )
    return folder


#: The data sets that have been read, so that none is read again.
Surveys = dict[str, tuple[Workload, Survey]]


class Context(NamedTuple):
    """What all steps of one command share."""

    executor: str
    address: str | None
    display: Display
    surveys: Surveys
    callbacks: Sequence[Any] = ()  # Tune's


def run_suite(suite: Suite, folder: Path, context: Context) -> results.Run:
    specs = expand(suite)
    with open_session(suite, folder, *context) as session:
        jobs = session.preparer.jobs(specs)
        return session.run([_pooled(jobs) if (suite.sections.search or {}).get("models") else jobs])


def _pooled(jobs: Sequence[Job]) -> list[Job]:
    """The jobs with one workload for all models, which are part of a method in a search."""
    firsts: dict[str, Job] = {}

    def first_of(job: Job) -> Job:
        data, layout = job.spec.workload.data, job.spec.workload.layout
        return firsts.setdefault(repr((data, replace(layout, model=None))), job)

    ids = [first_of(job).workload_id for job in jobs]
    places = workload_labels([first.spec.workload for first in firsts.values()])
    names = {first.workload_id: name for first, name in zip(firsts.values(), places, strict=True)}
    return [
        replace(job, workload_id=id_, spec=replace(job.spec, workload_label=names[id_]))
        for job, id_ in zip(jobs, ids, strict=True)
    ]


@contextmanager
def open_session(
    suite: Suite,
    folder: Path,
    executor: str,
    address: str | None,
    display: Display,
    surveys: Surveys | None = None,
    callbacks: Sequence[Any] = (),
) -> Iterator["Session"]:
    """Prepare the jobs within this block, since `precision: auto` asks the executor's hosts."""
    context = Context(executor, address, display, {} if surveys is None else surveys, callbacks)
    if executor not in ("ray", "local"):
        raise SuiteError(f"unknown executor {executor!r}. Valid: ray, local")
    if executor == "local" and address:
        raise SuiteError("--address needs Ray. Remove it, or use the ray executor.")
    if executor == "local":
        yield Session(suite, folder, context, LocalExecutor(suite.resources, display))
    else:
        from harness.executors.on_ray import ray_executor

        with ray_executor(suite.resources, address, display) as on_ray:
            yield Session(suite, folder, context, on_ray)


class Session:
    """Joins an executor, a run's folder and a display."""

    def __init__(self, suite: Suite, folder: Path, context: Context, executor: Executor) -> None:
        self._suite, self._folder, self._executor = suite, folder, executor
        self.display, self._callbacks = context.display, context.callbacks
        self._jobs: dict[str, Job] = {}
        self.preparer = Preparer(
            suite, self.display, executor.has_fast_bf16, surveys=context.surveys
        )
        #: Of the tables. It may be added to until the run ends.
        self.metadata = provenance.metadata(suite, context.executor)
        #: The latest of each trial, by its id. A trial that was cut short has none.
        self.reports: Mapping[str, Report] = {}
        self._stored: RunFolder | None = None

    def messages(self, trial_id: str) -> np.ndarray | None:
        """A finished trial's log of messages, if it has one."""
        return self._stored.messages(trial_id) if self._stored else None

    def so_far(self) -> results.Run:
        """The tables as they stand, while the run goes on."""
        assert self._stored is not None
        self._stored.write()
        return results.load(self._folder)

    def withdraw(self, trial_ids: Iterable[str]) -> None:
        """Takes trials out of the run again, and at once out of its tables."""
        assert self._stored is not None
        for trial_id in trial_ids:
            self._stored.withdraw(trial_id)
        self._stored.supersede_the_rest()

    def run(
        self,
        waves: Iterable[Sequence[Job]],
        cut_short: CutShort = lambda job: False,
        on_report: Record = lambda report: None,
    ) -> results.Run:
        """Runs what the folder lacks of each wave. See `Executor.run`.

        Stored trials that no wave asks for are superseded: at once if `waves` is a list, and else
        when it has ended.
        """
        resume_gc()
        if isinstance(waves, list):
            self._executor.check([job for wave in waves for job in wave])
        with locked(self._folder), ExitStack() as stack:
            root = _checkpoint_root(self._suite, self._folder)
            run = RunFolder(self._folder, self.metadata, root)
            self.reports, self._stored = run.reports, run
            watchers = None
            if self._callbacks or self._suite.stop.asha:
                from harness.executors.watchers import Watchers  # which imports Ray

                watchers = stack.enter_context(closing(Watchers(self._callbacks, self._folder)))

            def record(report: Report) -> None:
                if watchers:
                    watchers.hear(self._jobs[report.trial_id], report)
                on_report(report)
                run.record(report)
                self.display.update(report)

            def is_cut(job: Job) -> bool:
                cut = cut_short(job)
                if cut:
                    run.withdraw(job.trial_id)
                return cut

            try:
                with closing(self._pending(waves, run)) as pending:
                    self._executor.run(pending, Orders(root, record, is_cut, watchers is not None))
            except BaseException:
                with suppress(RunError):
                    run.write()
                raise
            self._supersede(run)
            run.write()
            run.tidy()
        return results.load(self._folder)

    def _pending(
        self, waves: Iterable[Sequence[Job]], run: RunFolder
    ) -> Generator[Sequence[Job], None, None]:
        for wave in waves:
            pending = run.add(wave)
            self._jobs = {job.trial_id: job for job in pending}
            if isinstance(waves, list) and wave is waves[-1]:
                self._supersede(run)
            if pending:
                self._executor.check(pending)
                warn_of_slow_bf16(pending, self._executor.has_fast_bf16, self.display)
                run.write_if_due()
            with self.display.trials(wave, pending):
                if pending:
                    yield pending

    def _supersede(self, run: RunFolder) -> None:
        count = run.supersede_the_rest()
        if count:
            self.display.note(
                f"{count} finished trials are not in this suite, or had other data or "
                f"code. They are kept in {self._folder / 'superseded'}."
            )


def _checkpoint_root(suite: Suite, folder: Path) -> str:
    storage = suite.resources.storage_path
    if storage is None:
        return str(folder.absolute() / "checkpoints")
    if "://" not in storage:
        storage = str(_lasting(suite.folder / Path(storage).expanduser(), "resources.storage_path"))
    root = f"{storage.rstrip('/')}/{folder.resolve().name}"
    try:
        CheckpointStore(root, "probe").probe()
    except (OSError, ValueError) as error:
        raise SuiteError(f"resources.storage_path cannot be written: {describe(error)}") from None
    return root
