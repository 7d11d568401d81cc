"""Real messages at full size from a few rounds, with no full training."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import results
from harness.commands.progress import Reporter
from harness.config.suite import Suite
from harness.planning import footprint
from harness.planning.forecast import training_here
from harness.planning.placement import local_seat
from harness.planning.prepare import prepare
from harness.storage.run_folder import locked, provenance, writing
from harness.training import process
from harness.training.fleet import as_trial_error
from harness.training.job import Job
from harness.training.ledger import message_bits
from results.storage import write_table

# Node and agent share this process, and all of it should stay under 12 GB.
_ACTIVATION_BYTES = 4e9


def measure_rates(
    suite: Suite, folder: Path, rounds: int, reporter: Reporter
) -> tuple[results.Run | None, bool]:
    """Writes `rates.parquet` for the suite's first seed. Also says whether all methods worked."""
    jobs = prepare(suite, reporter, needs_test_set=False)
    jobs = [job for job in jobs if job.spec.seed == jobs[0].spec.seed]
    split = [footprint.with_activations_within(job, _ACTIVATION_BYTES) for job in jobs]
    for job, whole in zip(split, jobs, strict=True):
        if job is not whole:
            size = job.spec.train.micro_batch
            reporter.note(f"To save memory, gradients are summed over {size} samples at a time.")
        needs = footprint.footprint(job.with_train(rounds=rounds), suite.resources)
        footprint.require_fit_on_one_machine(job, needs, process.machine_memory(), "this machine")
    rows: list[dict[str, Any]] = []
    all_worked = True
    with locked(folder), process.keeping_settings():
        for job in split:
            reporter.note(f"{job.spec.label}: measuring {rounds} rounds")
            try:
                rows.extend(_messages(job, suite, rounds, reporter))
            except Exception as error:
                reporter.warn(f"{job.spec.label} failed: {as_trial_error(error).message}")
                all_worked = False
            if rows:
                with writing(folder):
                    write_table(folder, "rates", rows, provenance(suite, "local"))
    return results.load(folder) if rows else None, all_worked


def _messages(job: Job, suite: Suite, rounds: int, reporter: Reporter) -> Iterator[dict[str, Any]]:
    training = training_here(job, local_seat(job, suite.resources))
    for number in range(min(rounds, job.calendar.rounds)):
        visits = [visit._replace(measured=True) for visit in training.schedule.visits(number)]
        round_ = training.exchange(visits).gathered()
        training.learn(round_)
        for message, decoded, _ in round_.arrivals:
            yield {
                **job.columns(),
                **message_bits(message.payload, decoded.parts),
                **message.measures,
                "round": number + 1,
                "samples_seen": decoded.visit.size,
                "samples_sent": decoded.samples,
                "downlink_bits": round_.broadcast.downlink_bits,
            }
    for warning in training.fleet.warnings:
        reporter.warn(f"{job.spec.label}: {warning}")
