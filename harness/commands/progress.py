"""What a run shows as it goes: live bars on a terminal, and plain lines elsewhere."""

import math
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

from rich import progress
from rich.console import Console
from rich.table import Column
from rich.text import Text

from harness.commands.terminal import say
from harness.display import Display, Leaderboard
from harness.training.job import Job, Report
from results.presentation.text import bits, marked, plural, printable, seconds
from results.run import Run
from results.terminal import print_summary

_LINE_SECONDS = 30.0
_REDRAW_SECONDS = 0.3


def _figures(job: Job, columns: dict[str, Any]) -> str:
    position, score = f"epoch {columns['epoch']:.1f}/{job.calendar.train.epochs}", "no score yet"
    if job.calendar.train.rounds:
        position = f"round {columns['round']}/{job.calendar.rounds}"
    # The last that a trial has is shown.
    for name in (f"validation_{job.metric}", f"test_{job.metric}", "gradient_norm", "excess_risk"):
        if columns.get(name) is not None:
            style = ".1%" if name.endswith("accuracy") else ".3g"
            score = f"{name.removeprefix('test_').replace('_', ' ')} {columns[name]:{style}}"
    return f"{position}, {score}, {bits(columns['uplink_bits'])}"


def _bars(console: Console) -> progress.Progress:
    """Bars that count rounds. Off a terminal they are not drawn, and still know the pace."""
    return progress.Progress(
        progress.TextColumn("{task.description}", markup=False, table_column=Column(ratio=1)),
        progress.BarColumn(16),
        progress.TimeRemainingColumn(),
        console=console,
        refresh_per_second=1 / _REDRAW_SECONDS,
        speed_estimate_period=math.inf,
        get_time=time.monotonic,
        transient=True,
        expand=True,
        disable=not console.is_terminal,
    )


class Reporter(Display):
    def __init__(
        self, console: Console, advises: bool = True, spelling: Callable[[str], str] = str
    ) -> None:
        """`advises` is for callers that print no table, under which the advice stands anyway."""
        self._console, self._advises, self._spelling = console, advises, spelling
        self._said: set[str] = set()

    def note(self, words: str, style: str = "") -> None:
        if words not in self._said:
            self._said.add(words)
            say(self._console, self._spelling(words), style)

    def warn(self, words: str) -> None:
        self.note(f"Warning: {words}", "yellow")

    def download(self, what: str, done: int, total: int | None) -> None:
        if total:
            self.note(f"Downloading {what}: {5 * (20 * done // total)}% of {total / 1e6:.0f} MB")
        else:
            self.note(f"Downloading {what}: {10 * (done // 10**7)} MB so far")

    def results(self, headline: str, run: Run) -> None:
        if not self._console.quiet:
            self.note(headline)
            print_summary(run, self._console, spelling=self._spelling)

    def of_search(self, leaderboard: Callable[[], Leaderboard]) -> Display:
        return _SearchReporter(self, self._console, leaderboard)

    @contextmanager
    def trials(self, jobs: Sequence[Job], pending: Sequence[Job]) -> Iterator[None]:
        self._jobs, self._ended = {job.trial_id: job for job in jobs}, len(jobs) - len(pending)
        self._names_workloads = len({job.workload_id for job in jobs}) > 1
        self._names_seeds = len({job.spec.seed for job in jobs}) > 1
        finished = f", of which {self._ended} are finished already" * bool(self._ended)
        self.note(f"{plural(len(jobs), 'trial')}{finished}.")
        self._bars, self._tasks = _bars(self._console), dict[str, progress.Task]()
        self._all = self._add_bar("All trials", sum(job.calendar.rounds for job in pending), 0)
        with self._bars:
            yield

    def _add_bar(self, name: str, total: int, done: int) -> progress.Task:
        self._bars.add_task(name, total=total, completed=done, printed=time.monotonic())
        return self._bars.tasks[-1]

    def update(self, report: Report) -> None:
        job, columns = self._jobs[report.trial_id], report.columns
        spec, round_ = job.spec, columns.get("round") or 0
        name = f"{spec.workload_label}: " * self._names_workloads
        name += marked(spec.label, spec.method.idealized)
        name += f", seed {spec.seed}" * self._names_seeds
        for warning in report.warnings:
            self.warn(f"{spec.label}: {warning}")
        if job.trial_id not in self._tasks:
            self._tasks[job.trial_id] = self._add_bar("", job.calendar.rounds, round_)
            self._skip(round_)  # A checkpoint may have had them.
        task, figures = self._tasks[job.trial_id], columns.get("error") or _figures(job, columns)
        self._bars.advance(self._all.id, round_ - task.completed)
        self._bars.update(task.id, completed=round_, description=f"{printable(name)}\n  {figures}")
        if report.ended:
            self._skip(job.calendar.rounds - round_)
            self._bars.remove_task(task.id)
            self._ended += 1
            stopped = columns.get("stopped")
            status = f"stopped ({stopped})" if stopped else columns["status"]
            line = f"[{self._ended}/{len(self._jobs)}] {name}: {status}, {figures}"
            say(self._console, line, "red" * bool(columns.get("error")))
            if self._advises and columns.get("advice"):
                self.warn(f"{spec.label}: {columns['advice']}")
        elif self._bars.disable and time.monotonic() - task.fields["printed"] > _LINE_SECONDS:
            task.fields["printed"], left = time.monotonic(), self._all.time_remaining
            whole = f". The run needs about {seconds(left)} more." if left else ""
            say(self._console, f"{name}: {figures}{whole}")

    def _skip(self, rounds: int) -> None:
        self._all.total = (self._all.total or 0) - rounds


class _SearchReporter(Display):
    """How the methods stand: live on a terminal, and elsewhere in a line now and then."""

    def __init__(
        self, parent: Display, console: Console, leaderboard: Callable[[], Leaderboard]
    ) -> None:
        vars(self).update(note=parent.note, warn=parent.warn, results=parent.results)
        self._console, self._leaderboard = console, leaderboard
        self._status = console.status("", spinner="line", refresh_per_second=1 / _REDRAW_SECONDS)
        self._shown = -math.inf

    @contextmanager
    def trials(self, jobs: Sequence[Job], pending: Sequence[Job]) -> Iterator[None]:
        self._jobs = {job.trial_id: job for job in jobs}
        if pending:  # A backbone's first pass can take minutes before any trial reports.
            self._show()
        with self._status:
            yield

    def update(self, report: Report) -> None:
        spec = self._jobs[report.trial_id].spec
        if report.ended and not report.is_finished:
            self.warn(f"a trial of {spec.family} failed: {report.columns['error']}")
        if spec.stage == "final":  # What is said of a poor try would only mislead.
            for warning in report.warnings:
                self.warn(f"{spec.family}: {warning}")
        self._show()

    def _show(self) -> None:
        is_live = self._console.is_terminal
        if time.monotonic() - self._shown < (_REDRAW_SECONDS if is_live else _LINE_SECONDS):
            return
        self._shown, (headline, bests) = time.monotonic(), self._leaderboard()
        headline += ". Best on validation:" * bool(bests)
        entries = [printable(f"{name} {best}") for name, best in bests.items()]
        if is_live:
            self._status.update(Text("\n    ".join([headline, *entries])))
        else:
            say(self._console, f"{headline} {', '.join(entries)}".strip())
