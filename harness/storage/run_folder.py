"""A run's folder: its lock, its tables with their metadata, and which trials it has finished."""

import contextlib
import copy
import importlib.metadata
import math
import os
import platform
import re
import time
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import filelock

from harness.config import plugin_files
from harness.config.plugins import content
from harness.config.suite import Suite
from harness.errors import RunError, SuiteError
from harness.storage import migrate, models
from harness.storage.checkpoints import CheckpointStore
from harness.training.job import Job, Report
from harness.training.process import machine_memory
from results.errors import ResultsError
from results.files import FileInUseError
from results.schema import IDENTITY
from results.storage import read_table, write_messages, write_table, write_tallies

_WRITE_SECONDS = 5.0
# Each write is of the whole tables, which hundreds of short trials cannot each afford.
_WRITE_SHARE, _SAVED_SECONDS = 0.02, 15.0  # of the time, and how much time can be saved up
#: The packages whose version can change a result.
_PACKAGES = (
    *("daqubench", "ray", "numpy", "scipy", "numba", "scikit-learn", "pandas", "pyarrow"),
    *("torch", "torchvision", "timm", "transformers", "tokenizers", "peft", "Pillow", "soundfile"),
)


@contextlib.contextmanager
def locked(folder: Path) -> Iterator[None]:
    """The system frees the lock when its process dies, so a killed run leaves none behind."""
    lock = filelock.FileLock(folder / ".lock", blocking=False)
    try:
        folder.mkdir(parents=True, exist_ok=True)
        lock.acquire()
    except filelock.Timeout:
        raise SuiteError(f"another run is using {folder}. Wait, or choose another --out.") from None
    except OSError as error:
        raise SuiteError(f"cannot write to {folder}: {error}. Choose another --out.") from None
    try:
        yield
    finally:
        lock.release()


@contextlib.contextmanager
def writing(folder: Path) -> Iterator[None]:
    try:
        yield
    except FileInUseError as error:
        raise RunError(f"{error}, and run the same command again.") from error
    except OSError as error:
        words = f"cannot write to {folder}: {error}. What was finished is kept."
        raise RunError(f"{words} Make room there and run the same command again.") from error


def _read(folder: Path) -> dict[str, Report]:
    if not (folder / "trials.parquet").exists():
        return {}
    try:
        trials, curves = (read_table(folder, name)[0].to_pylist() for name in ("trials", "curves"))
    except ResultsError as error:
        raise SuiteError(f"{error}. Move that folder away, or choose another --out.") from None
    reports = {row["trial_id"]: Report(row["trial_id"], row) for row in trials}
    for row in curves:
        if row["trial_id"] in reports:  # A kill may have come between the two tables.
            reports[row["trial_id"]].curves.append(row)
    return reports


def _write(folder: Path, reports: Sequence[Report], metadata: Mapping[str, Any]) -> None:
    curves = []
    for report in reports:
        identity = {name: report.columns.get(name) for name in IDENTITY}
        curves += [row | identity for row in report.curves]
    # Curves first: a trial counts as finished only once all of its curve is on disk.
    with writing(folder):
        folder.mkdir(exist_ok=True)
        write_table(folder, "curves", curves, metadata)
        write_table(folder, "trials", [report.columns for report in reports], metadata)


class RunFolder:
    """Its tables come to hold the run's trials and no others, in the order of their adding.

    Finished trials that the run no longer has move to `superseded/`, and return if it asks for
    them again.
    """

    def __init__(self, folder: Path, metadata: Mapping[str, Any], checkpoint_root: str) -> None:
        self._folder, self._metadata, self._checkpoint_root = folder, metadata, checkpoint_root
        self._superseded = _read(folder / "superseded")
        self._unclaimed = _read(folder)  # stored trials that have not been added so far
        self._on_disk = [dict(report.columns) for report in self._unclaimed.values()]
        self._written_metadata = copy.deepcopy(metadata)
        self._columns: dict[str, dict[str, Any]] = {}
        self.pending: dict[str, Job] = {}  # those of the latest jobs that had yet to run
        self._unwritten: list[str] = []  # trials that have finished since the last write
        self._written = self._paid_off = -math.inf  # when the last write ended, and is afforded
        self.reports: dict[str, Report] = {}

    def add(self, jobs: Sequence[Job]) -> list[Job]:
        """Makes the jobs part of the run, and returns those that have yet to run."""
        self.pending = {}
        for job in jobs:
            trial_id = job.trial_id
            if trial_id not in self.reports:
                report = self.reports[trial_id] = self._claim(job)
                if not report.is_finished or self._lacks_model(job, report):
                    report.columns |= {"status": "incomplete", "error": None}
                    self.pending[trial_id] = job
            self._columns[trial_id] = job.columns()
            self.reports[trial_id].columns |= self._columns[trial_id]
        return list(self.pending.values())

    def _claim(self, job: Job) -> Report:
        """The job's stored report if that still holds, and else an empty one."""
        report = self._unclaimed.pop(job.trial_id, None) or self._superseded.get(job.trial_id)
        if report:
            row = report.columns
            # Accuracy and loss share their ids, but `constant_score` and its like are in one alone.
            if row.get("metric") not in (None, job.metric) or migrate.may_be_wrong(job, row):
                CheckpointStore(self._checkpoint_root, job.trial_id).remove()
            elif plugin_files.have_changed(row.get("opened_files")):
                # The new result may keep no model, and this one must not pass for it.
                with writing(self._folder):
                    models.model_path(self._folder, job.trial_id).unlink(missing_ok=True)
            else:
                return report
        return Report(job.trial_id, {"status": "incomplete"})

    def _lacks_model(self, job: Job, report: Report) -> bool:
        is_whole = report.columns["status"] == "done" and report.columns.get("stopped") != "asha"
        path = models.model_path(self._folder, job.trial_id)
        return job.spec.keep_model and is_whole and not path.exists()

    def record(self, report: Report) -> None:
        folder, trial_id = self._folder, report.trial_id
        if report.is_finished:
            job = self.pending[trial_id]
            names = {"nodes": job.node_names, "classes": job.description.class_names or ()}
            with writing(folder):
                if report.model is not None:
                    models.store(folder, trial_id, report.model)
                if report.messages is not None:
                    write_messages(folder, trial_id, report.messages)
                if report.tallies is not None:
                    write_tallies(folder, trial_id, report.tallies, names)
            report.model = report.messages = report.tallies = None
            self._unwritten.append(trial_id)
        report.columns |= self._columns[trial_id]
        self.reports[trial_id] = report
        self.write_if_due()

    def withdraw(self, trial_id: str) -> None:
        """Takes a trial out of the run again. A finished one will be superseded, and not lost."""
        report = self.reports.pop(trial_id, None)
        if report and report.is_finished:
            self._unclaimed[trial_id] = report

    def supersede_the_rest(self) -> int:
        """Moves away the finished trials that were not added, and counts them."""
        leaving = {i: report for i, report in self._unclaimed.items() if report.is_finished}
        if leaving:
            self._superseded |= leaving
            _write(self._folder / "superseded", list(self._superseded.values()), self._metadata)
        self._unclaimed = {}
        return len(leaving)

    def tidy(self) -> None:
        """Removes the checkpoints that ASHA's stop, or a driver that was killed, has left."""
        for trial_id in (i for i, report in self.reports.items() if report.is_finished):
            CheckpointStore(self._checkpoint_root, trial_id).remove()
        with contextlib.suppress(OSError):
            (self._folder / "checkpoints").rmdir()  # only if no unfinished trial has one

    def write_if_due(self) -> None:
        now = time.monotonic()
        if now > self._paid_off and (self._unwritten or now > self._written + _WRITE_SECONDS):
            try:
                self.write()
            except RunError as error:
                if not isinstance(error.__cause__, FileInUseError):
                    raise
                # A reader must not end the run. Checkpoints stay until a later write gets through.
                self._paid_off = time.monotonic() + _SAVED_SECONDS

    def write(self) -> None:
        began, reports = time.thread_time(), [*self.reports.values(), *self._unclaimed.values()]
        rows = [dict(report.columns) for report in reports]
        if rows != self._on_disk or (rows and self._metadata != self._written_metadata):
            _write(self._folder, reports, self._metadata)
        self._on_disk, self._written_metadata = rows, copy.deepcopy(self._metadata)
        while self._unwritten:
            CheckpointStore(self._checkpoint_root, self._unwritten.pop()).remove()
        self._written, cost = time.monotonic(), (time.thread_time() - began) / _WRITE_SHARE
        self._paid_off = max(self._paid_off, self._written - _SAVED_SECONDS) + cost


def provenance(suite: Suite, executor: str) -> dict[str, Any]:
    """The tables' metadata, which says how they were made."""
    versions = {"python": platform.python_version()}
    for package in _PACKAGES:
        with contextlib.suppress(importlib.metadata.PackageNotFoundError):
            versions[package] = importlib.metadata.version(package)
    about: dict[str, Any] = {"suite": suite.name, "suite_config": suite.given, "executor": executor}
    if suite.plugin_files:
        about["plugins"] = {str(file.absolute()): content(file) for file in suite.plugin_files}
    return about | {"versions": versions, "hardware": hardware()}


def hardware() -> dict[str, Any]:
    processor = platform.processor()
    with contextlib.suppress(OSError, IndexError):
        processor = re.findall(r"model name\s*: (.*)", Path("/proc/cpuinfo").read_text())[0]
    return {
        "system": f"{platform.system()} {platform.machine()}",
        "processor": processor,
        "cores": os.cpu_count(),
        "memory_gb": round(machine_memory() / 1e9),
    }
