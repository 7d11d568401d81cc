"""A rough time for a suite, from a few rounds of its settings on this machine."""

import dataclasses
import time
from collections import defaultdict
from collections.abc import Iterator, Sequence
from statistics import mean

from harness.config.resources import Resources
from harness.planning.footprint import samples_a_round, with_activations_within
from harness.planning.placement import local_seat
from harness.training import process
from harness.training.fleet import Fleet, LocalHosts
from harness.training.job import Job
from harness.training.rounds import Training
from harness.training.trial import Seat

_SECONDS_A_SETTING = 0.3
_SECONDS_IN_ALL = 20.0
_ACTIVATION_BYTES = 2e9
_FORWARD_SHARE = 1 / 3  # of the work of a training step


def trial_seconds(jobs: Sequence[Job], resources: Resources, threads: int) -> dict[str, float]:
    """Seconds by trial. Once the time for measuring is up, a setting borrows the others' pace."""
    began, paces = time.monotonic(), {}
    by_workload: dict[str, list[float]] = defaultdict(list)
    for job in _methods_first(jobs):
        is_late = time.monotonic() - began > _SECONDS_IN_ALL and by_workload[job.workload_id]
        if _setting(job) not in paces and not is_late:
            paces[_setting(job)] = pace = _seconds_a_sample(job, resources, threads)
            by_workload[job.workload_id].append(pace)
    return {
        job.trial_id: _samples(job) * paces.get(_setting(job), mean(by_workload[job.workload_id]))
        for job in jobs
    }


def _setting(job: Job) -> tuple[str, str]:
    return job.workload_id, job.spec.label


def _methods_first(jobs: Sequence[Job]) -> Iterator[Job]:
    """One job of each method, and then all."""
    yield from {(job.workload_id, job.spec.family): job for job in reversed(jobs)}.values()
    yield from jobs


def _samples(job: Job) -> float:
    """The samples that it trains on, and as many as its evaluations are worth."""
    calendar = job.calendar
    evaluations = calendar.rounds / calendar.next_evaluation(0)
    held_out = job.description.test_size + len(job.validation_rows)
    return calendar.rounds * samples_a_round(job) + _FORWARD_SHARE * evaluations * held_out


def training_here(job: Job, seat: Seat) -> Training:
    """The job's training, with the agent and the nodes in this process."""
    device = process.start_trial(seat.threads, seat.agent_gpu)
    return Training(job, Fleet(job, LocalHosts(seat.node_gpu), 1, seat.threads), device)


def _seconds_a_sample(job: Job, resources: Resources, threads: int) -> float:
    job = with_activations_within(job, _ACTIVATION_BYTES)
    seat = dataclasses.replace(local_seat(job, resources), threads=threads)
    times: list[float] = []
    with process.keeping_settings():
        training = training_here(job, seat)
        # The first round loads kernels, so it counts only if there is no other.
        while training.round < job.calendar.rounds and sum(times[1:]) < _SECONDS_A_SETTING:
            began = time.monotonic()
            training.learn(training.exchange(training.schedule.visits(training.round)))
            process.clock(training.agent.learner.weights.device)
            times.append(time.monotonic() - began)
    return mean(times[1:] or times) / samples_a_round(job)
