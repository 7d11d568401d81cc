"""A trial's life: it starts or resumes, reports, checkpoints, recovers, and ends with a status."""

import time
from collections.abc import Sequence
from typing import Any

from harness.errors import NodeLostError, TrialError
from harness.storage import migrate
from harness.storage.checkpoints import CheckpointStore
from harness.storage.models import model_file
from harness.training import process
from harness.training.fleet import Fleet, LocalHosts, as_trial_error
from harness.training.job import Job, Report, Seat
from harness.training.rounds import Training
from results.goal import Row, computation, shortfall, weighted_bits
from results.tallies import metric_of, summed

_REPORT_SECONDS = 2.0
_LOSSES_IN_A_ROW = 5
# Large checkpoints come less often, so that they take about this share of the time at most.
_CHECKPOINT_SHARE = 0.1


class Trial:
    def __init__(self, job: Job, seat: Seat, hosts: LocalHosts, store: CheckpointStore) -> None:
        self._job, self._seat, self._hosts, self._store = job, seat, hosts, store
        self._device = process.start_trial(seat.threads, seat.agent_gpu)
        self._training: Training | None = None
        self._checkpoint_due = 0.0
        self._losses = self._furthest = 0
        self._can_save = False
        self._warnings: set[str] = set()

    def advance(self, until_evaluation: bool = False) -> Report:
        """Works for a moment, or less if an evaluation is to end it.

        An error ends this trial alone, and is in the report.
        """
        self._can_save = False
        try:
            report = self._advance(until_evaluation)
        except NodeLostError as error:
            self._training, self._losses = None, self._losses + 1
            self._warnings.add(f"{error}. The trial goes on from its last checkpoint.")
            if self._losses < _LOSSES_IN_A_ROW:
                return self.advance(until_evaluation)
            message = f"{error}, {self._losses} times with no progress. It may be out of memory."
            return self._report("failed", error=message)
        except Exception as error:
            ending = as_trial_error(error)
            return self._report(ending.status, error=ending.message)
        self._can_save = not report.ended
        return report

    def save(self) -> None:
        """Checkpoints a trial that is about to be interrupted, if it is between two rounds."""
        if self._can_save and self._training:
            self._checkpoint(self._training)

    def _advance(self, until_evaluation: bool) -> Report:
        training = self._training = self._training or self._start()
        deadline = min(time.monotonic() + _REPORT_SECONDS, self._checkpoint_due)
        while True:
            evaluated = training.advance(deadline)
            if training.round > self._furthest:
                self._furthest, self._losses = training.round, 0
            finished = training.round == self._job.calendar.rounds
            stopped = evaluated and not finished and _reason_to_stop(self._job, training.curves)
            if finished or stopped:
                return self._finish(training, stopped or None)
            if time.monotonic() >= deadline or (evaluated and until_evaluation):
                break
        if time.monotonic() >= self._checkpoint_due:
            self._checkpoint(training)
        return self._report("incomplete")

    def _finish(self, training: Training, stopped: str | None) -> Report:
        peak = process.peak_memory() | training.fleet.peak_memory()
        tallies = training.agent.judge.tallies()
        if tallies and "test_accuracy" in training.curves[-1]:
            sums = summed(tallies, "unit")[1].sum(0)
            training.curves[-1].setdefault("test_auc", float(metric_of(sums, "auc")))
        report = self._report("done", stopped=stopped, peak_memory_bytes=sum(peak.values()))
        report.tallies = tallies
        if self._job.spec.keep_model:
            report.model = model_file(self._job, training.agent.model.whole())
        return report

    def _start(self) -> Training:
        fleet = Fleet(self._job, self._hosts, self._seat.node_actors or 1, self._seat.threads)
        training = Training(self._job.data.localize(self._job), fleet, self._device)
        with self._store.newest() as checkpoint:
            if checkpoint:
                migrate.upgrade_record(checkpoint.record, self._job)
                training.restore(*checkpoint)
        self._checkpoint_due = time.monotonic() + self._seat.checkpoint_seconds
        return training

    def _checkpoint(self, training: Training) -> None:
        began = time.monotonic()
        try:
            self._store.save(training.record(), training.arrays())
        except OSError as error:
            words = f"no checkpoint could be written to {self._store.folder}: {error}."
            raise TrialError("incomplete", f"{words} Make room there, and run it again.") from error
        least, now = self._seat.checkpoint_seconds, time.monotonic()
        self._checkpoint_due = now + (least and max(least, (now - began) / _CHECKPOINT_SHARE))

    def _report(self, status: str, **columns: Any) -> Report:
        columns.update(status=status, threads=self._seat.threads, agent_host=self._hosts.address)
        columns.update(device=self._device.type, gpu=process.gpu_name(self._device))
        report, training = Report(self._job.trial_id, columns), self._training
        if training:
            self._warnings |= training.fleet.warnings
            report.curves = list(training.curves)
            columns |= (training.curves or [{}])[-1] | training.figures()
            columns["node_hosts"] = ",".join(training.node_hosts)
            columns["node_device"] = training.fleet.device
            if {self._device.type, training.fleet.device} != {"cpu"}:
                columns |= process.GPU_SETTINGS
            may_be_stopped = status == "incomplete" and self._job.spec.stop.asha  # by the driver
            if status != "incomplete" or may_be_stopped:
                columns |= training.verdict(status)
                report.messages = training.messages()
            if may_be_stopped:
                report.tallies = training.agent.judge.tallies()
        report.warnings = sorted(self._warnings)
        return report


def _reason_to_stop(job: Job, curves: Sequence[Row]) -> str | None:
    stop, target, last = job.spec.stop, job.spec.target, curves[-1]
    if stop.bits is not None and weighted_bits(last, stop.downlink_weight) >= stop.bits:
        return "budget"
    if stop.computation is not None and computation(last) >= stop.computation:
        return "computation"
    if not stop.target or target is None:
        return None
    margins = {f"validation_{job.metric}": stop.margin}
    if stop.target != "validation":  # The test set must get there too, or there is no figure.
        margins[f"test_{job.metric}"] = 0.0
    reached = [
        any(shortfall(row[column], target, job.metric) <= -margin for row in curves)
        for column, margin in margins.items()
        if last.get(column) is not None
    ]
    return "target" if reached and all(reached) else None
