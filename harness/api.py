"""From a suite to its tables."""

import os
from collections.abc import Callable, Generator, Iterable, Iterator, Mapping, Sequence
from contextlib import ExitStack, closing, contextmanager, suppress
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import results
from harness.config.grid import expand
from harness.config.suite import Suite
from harness.config.workload_grid import workload_labels
from harness.display import Display
from harness.errors import RunError, SuiteError, describe
from harness.executors.local import LocalExecutor, Orders
from harness.imports import resume_gc
from harness.planning.prepare import Preparer, Surveys
from harness.storage.checkpoints import CheckpointStore
from harness.storage.run_folder import RunFolder, locked, provenance
from harness.training.job import Job, Report
from results.naming import feature_names
from results.storage import read_messages


class Context(NamedTuple):
    """What all steps of one command share."""

    executor: str
    address: str | None
    display: Display
    surveys: Surveys
    callbacks: Sequence[Any] = ()  # Tune's


def folder_for(suite: Suite, out: str | os.PathLike[str] | None) -> Path:
    return lasting(Path("runs", suite.name) if out is None else Path(out).expanduser(), "--out")


def lasting(folder: Path, option: str) -> Path:
    """The folder, unless Ray will delete it."""
    if "working_dir_files" in folder.resolve().parts:
        raise SuiteError(
            f"{folder} lies in a Ray job's working folder, which Ray deletes after the job. "
            f"Give {option} a folder that lasts, such as '~/runs/NAME'."
        )
    return folder


def run_suite(suite: Suite, folder: Path, context: Context) -> results.Run:
    specs = expand(suite)
    with open_session(suite, folder, context) as session:
        jobs = session.preparer.jobs(specs)
        for job in {job.description.fingerprint: job for job in jobs}.values():
            names = feature_names(job.columns()["config"])
            if names:
                session.display.note(f"The bank keeps: {', '.join(names)}")
        return session.run([_pooled(jobs) if (suite.sections.search or {}).get("models") else jobs])


def _pooled(jobs: Sequence[Job]) -> list[Job]:
    """The jobs with one workload for all models, which are part of a method in a search."""
    workloads = [job.spec.workload for job in jobs]
    keys = [repr((each.data, replace(each.layout, model=None))) for each in workloads]
    firsts = [jobs[keys.index(key)] for key in keys]
    places = workload_labels([first.spec.workload for first in firsts])
    return [
        replace(job, workload_id=first.workload_id, spec=replace(job.spec, workload_label=place))
        for job, first, place in zip(jobs, firsts, places, strict=True)
    ]


@contextmanager
def open_session(suite: Suite, folder: Path, context: Context) -> Iterator["Session"]:
    """Prepare the jobs within this block, since `precision: auto` asks the executor's hosts."""
    with ExitStack() as stack:
        if context.executor == "ray":
            from harness.executors.on_ray import RayExecutor

            executor = RayExecutor(suite.resources, context.display, context.address, stack)
            yield Session(suite, folder, context, executor)
        elif context.executor != "local":
            raise SuiteError(f"unknown executor {context.executor!r}. Valid: ray, local")
        elif context.address:
            raise SuiteError("--address needs Ray. Remove it, or use the ray executor.")
        else:
            yield Session(suite, folder, context, LocalExecutor(suite.resources, context.display))


class Session:
    """Joins an executor, a run's folder and a display."""

    _stored: RunFolder  # while it runs

    def __init__(
        self, suite: Suite, folder: Path, context: Context, executor: LocalExecutor
    ) -> None:
        self._suite, self._folder, self._executor = suite, folder, executor
        self.display, self._callbacks = context.display, context.callbacks
        self.preparer = Preparer(self.display, context.surveys, executor.has_fast_bf16)
        #: Of the tables. It may be added to until the run ends.
        self.metadata = provenance(suite, context.executor)
        #: The latest of each trial, by its id. A trial that was cut short has none.
        self.reports: Mapping[str, Report] = {}
        #: A finished trial's log of messages by its id, unless an older release ran it.
        self.messages = partial(read_messages, folder)

    def so_far(self) -> results.Run:
        """The tables as they stand."""
        self._stored.write()
        return results.load(self._folder)

    def withdraw(self, trial_ids: Iterable[str]) -> None:
        """Takes trials out of the run again, and at once out of its tables."""
        for trial_id in trial_ids:
            self._stored.withdraw(trial_id)
        self._stored.supersede_the_rest()

    def run(
        self,
        waves: Iterable[Sequence[Job]],
        cut_short: Callable[[Job], bool] = lambda job: False,
        on_report: Callable[[Report], None] = lambda report: None,
    ) -> results.Run:
        """Runs what the folder lacks of each wave. See `LocalExecutor.run`.

        Stored trials that no wave asks for are superseded: at once if `waves` is a list, and else
        when it has ended.
        """
        resume_gc()
        if isinstance(waves, list):
            self._executor.check([job for wave in waves for job in wave])
        with locked(self._folder), ExitStack() as stack:
            root, watchers = _checkpoint_root(self._suite, self._folder), None
            run = self._stored = RunFolder(self._folder, self.metadata, root)
            self.reports = run.reports
            if self._callbacks or self._suite.stop.asha:
                from harness.executors.watchers import Watchers  # which imports Ray

                watchers = stack.enter_context(closing(Watchers(self._callbacks, self._folder)))

            def record(report: Report) -> None:
                if watchers:
                    watchers.hear(run.pending[report.trial_id], report)
                on_report(report)
                run.record(report)
                self.display.update(report)

            def is_cut(job: Job) -> bool:
                cut = cut_short(job)
                if cut:
                    run.withdraw(job.trial_id)
                return cut

            try:
                with closing(self._pending(waves)) as pending:
                    self._executor.run(pending, Orders(root, record, is_cut, watchers is not None))
            except BaseException:
                with suppress(RunError):
                    run.write()
                raise
            self._supersede()
            run.write()
            run.tidy()
        return results.load(self._folder)

    def _pending(self, waves: Iterable[Sequence[Job]]) -> Generator[Sequence[Job], None, None]:
        for wave in waves:
            pending = self._stored.add(wave)
            if isinstance(waves, list) and wave is waves[-1]:
                self._supersede()
            with self.display.trials(wave, pending):
                if pending:
                    self._stored.write_if_due()
                    yield pending

    def _supersede(self) -> None:
        count, place = self._stored.supersede_the_rest(), self._folder / "superseded"
        if count:
            words = f"{count} finished trials are not in this suite, or had other data or code."
            self.display.note(f"{words} They are kept in {place}.")


def _checkpoint_root(suite: Suite, folder: Path) -> str:
    storage = suite.resources.storage_path
    if storage is None:
        return str(folder.absolute() / "checkpoints")
    if "://" not in storage:
        storage = str(lasting(suite.folder / Path(storage).expanduser(), "resources.storage_path"))
    root = f"{storage.rstrip('/')}/{folder.resolve().name}"
    try:
        CheckpointStore(root, "probe").probe()
    except (OSError, ValueError) as error:
        raise SuiteError(f"resources.storage_path cannot be written: {describe(error)}") from None
    return root
