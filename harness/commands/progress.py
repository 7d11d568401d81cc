"""What a run shows as it goes: live bars on a terminal, and plain lines elsewhere."""

import math
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from datetime import timedelta
from typing import Any

from rich.console import Console, Group, RenderableType
from rich.live import Live
from rich.progress_bar import ProgressBar
from rich.spinner import Spinner
from rich.table import Table
from rich.text import Text

from harness.commands.terminal import duration, say
from harness.display import Display, Leaderboard
from harness.training.job import Job
from harness.training.trial import Report
from results.presentation.text import bits, printable
from results.run import Run
from results.terminal import print_summary

_LINE_SECONDS = 30.0
_PACE_SECONDS = 20.0  # of a trial, before its pace says something of the whole run
_DAY = 86400


@dataclass
class _Running:
    first_round: int
    first_time: float
    printed: float
    report: Report


def _score(columns: dict[str, Any], metric: str) -> str:
    for name in ("excess_risk", "gradient_norm", f"test_{metric}", f"validation_{metric}"):
        if (value := columns.get(name)) is not None:
            words = name.replace("_", " ")
            if name.endswith("accuracy"):
                return f"{words.removeprefix('test ')} {value:.1%}"
            return f"{words} {value:.3g}"
    return "no score yet"


class Reporter(Display):
    def __init__(
        self, console: Console, advises: bool = True, spelling: Callable[[str], str] = str
    ) -> None:
        """`advises` is for callers that print no table, under which the advice stands anyway."""
        self._console, self._advises, self._spelling = console, advises, spelling
        self._said: set[str] = set()
        self._jobs: dict[str, Job] = {}
        self._names: dict[str, str] = {}
        self._running: dict[str, _Running] = {}
        self._ended = 0
        self._rounds_left: dict[str, int] = {}
        self._has_forecast = False
        self._live: Live | None = None
        self._spinner = Spinner("line")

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
        self._running = {}
        self._rounds_left = {job.trial_id: job.calendar.rounds for job in pending}
        workloads, seeds = {job.workload_id for job in jobs}, {job.spec.seed for job in jobs}
        for job in jobs:
            place = f"{job.spec.workload_label}: " if len(workloads) > 1 else ""
            seed = f", seed {job.spec.seed}" if len(seeds) > 1 else ""
            mark = " (idealized)" if job.spec.method.idealized else ""
            self._names[job.trial_id] = f"{place}{job.spec.label}{mark}{seed}"
        finished = f", of which {self._ended} are finished already" if self._ended else ""
        self.note(f"{len(jobs)} trial{'s' * (len(jobs) > 1)}{finished}.")
        if not self._console.is_terminal or not pending:
            yield
            return
        with Live(
            self._bars(), console=self._console, transient=True, refresh_per_second=3
        ) as live:
            self._live = live
            try:
                yield
            finally:
                self._live = None

    def update(self, report: Report) -> None:
        name, now, columns = self._names[report.trial_id], time.monotonic(), report.columns
        for warning in report.warnings:
            self.warn(f"{self._jobs[report.trial_id].spec.label}: {warning}")
        start = _Running(columns.get("round") or 0, now, now, report)
        running = self._running.setdefault(report.trial_id, start)
        running.report = report
        rounds = self._jobs[report.trial_id].calendar.rounds
        self._rounds_left[report.trial_id] = 0 if report.ended else rounds - columns["round"]
        self._warn_if_days(now)
        if report.ended:
            del self._running[report.trial_id]
            self._ended += 1
            error, stopped = columns.get("error"), columns.get("stopped")
            status = f"stopped ({stopped})" if stopped else columns["status"]
            line = f"[{self._ended}/{len(self._jobs)}] {name}: {status}, "
            say(
                self._console, line + (error or ", ".join(self._cells(report))), "red" * bool(error)
            )
            if self._advises and (advice := columns.get("advice")):
                self.warn(f"{self._jobs[report.trial_id].spec.label}: {advice}")
        elif not self._live and now - running.printed > _LINE_SECONDS:
            running.printed = now
            say(self._console, f"{name}: {', '.join([*self._cells(report), self._left(running)])}")
        if self._live:
            self._live.update(self._bars())

    def _warn_if_days(self, now: float) -> None:
        """Once, and only when every running trial has shown its pace."""
        running = [each for each in self._running.values() if not each.report.ended]
        if self._has_forecast or any(now - each.first_time < _PACE_SECONDS for each in running):
            return
        rounds_a_second = sum(
            (each.report.columns["round"] - each.first_round) / (now - each.first_time)
            for each in running
        )
        if rounds_a_second and (left := sum(self._rounds_left.values()) / rounds_a_second) > _DAY:
            self._has_forecast = True
            self.warn(
                f"at this pace the run takes about {duration(left)}. `daqubench plan` shows each "
                "method's part. Ctrl-C loses nothing that is finished."
            )

    def _cells(self, report: Report) -> list[str]:
        calendar, columns = self._jobs[report.trial_id].calendar, report.columns
        if calendar.train.rounds:
            position = f"round {columns['round']}/{calendar.rounds}"
        else:
            position = f"epoch {columns['epoch']:.1f}/{calendar.train.epochs}"
        score = _score(columns, self._jobs[report.trial_id].metric)
        return [position, score, bits(columns["uplink_bits"])]

    def _left(self, running: _Running) -> str:
        round_ = running.report.columns["round"]
        if round_ <= running.first_round:
            return "starting"
        pace = (time.monotonic() - running.first_time) / (round_ - running.first_round)
        rounds = self._jobs[running.report.trial_id].calendar.rounds
        return f"{timedelta(seconds=round(pace * (rounds - round_)))} left"

    def _bars(self) -> Group:
        """A trial's name has a line of its own, since it seldom fits beside the figures."""
        lines: list[RenderableType] = []
        for trial_id, running in self._running.items():
            rounds, row = self._jobs[trial_id].calendar.rounds, Table.grid(padding=(0, 2))
            bar = ProgressBar(rounds, running.report.columns["round"], width=16)
            row.add_row(bar, Text("  ".join([*self._cells(running.report), self._left(running)])))
            lines += [Text(printable(self._names[trial_id])), row]
        is_waiting = not self._running and self._ended < len(self._jobs)
        waiting = ". Starting the next" if is_waiting else ""
        self._spinner.text = Text(
            f"{self._ended} of {len(self._jobs)} trials ended{waiting}", "dim"
        )
        return Group(*lines, self._spinner)


class _SearchReporter(Display):
    """A live table on a terminal, and elsewhere a line now and then."""

    def __init__(
        self, parent: Display, console: Console, leaderboard: Callable[[], Leaderboard]
    ) -> None:
        self._parent, self._console, self._leaderboard = parent, console, leaderboard
        self._jobs: dict[str, Job] = {}
        self._printed = -math.inf
        self._live: Live | None = None
        self._spinner = Spinner("line")

    def note(self, words: str) -> None:
        self._parent.note(words)

    def warn(self, words: str) -> None:
        self._parent.warn(words)

    def results(self, headline: str, run: Run) -> None:
        self._parent.results(headline, run)

    @contextmanager
    def trials(self, jobs: Sequence[Job], pending: Sequence[Job]) -> Iterator[None]:
        self._jobs = {job.trial_id: job for job in jobs}
        if not self._console.is_terminal or not pending:
            if pending:  # A backbone's first pass can take minutes before any trial reports.
                self._log()
            yield
            return
        live = Live(self._table(), console=self._console, transient=True, refresh_per_second=3)
        with live as self._live:
            yield
        self._live = None

    def update(self, report: Report) -> None:
        spec = self._jobs[report.trial_id].spec
        if report.columns["status"] not in ("done", "diverged") and report.ended:
            self.warn(f"a trial of {spec.family} failed: {report.columns['error']}")
        if spec.stage == "final":  # What is said of a poor try would only mislead.
            for warning in report.warnings:
                self.warn(f"{spec.family}: {warning}")
        if self._live:
            self._live.update(self._table())
        else:
            self._log()

    def _log(self) -> None:
        if time.monotonic() - self._printed > _LINE_SECONDS:
            self._printed, (headline, bests) = time.monotonic(), self._leaderboard()
            listed = ", ".join(f"{name} {best}" for name, best in bests.items())
            say(self._console, f"{headline}. Best on validation: {listed}" if bests else headline)

    def _table(self) -> Group:
        headline, bests = self._leaderboard()
        self._spinner.text = Text(headline)
        table = Table("Method", "Best on validation", box=None, header_style="dim")
        for name, best in bests.items():
            table.add_row(Text(printable(name)), Text(best))
        return Group(table, self._spinner) if bests else Group(self._spinner)
