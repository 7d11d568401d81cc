"""A rough time for a suite, from a few rounds of its settings on this machine."""

import time
from collections import defaultdict
from collections.abc import Sequence
from statistics import mean

from harness.config.settings import Resources
from harness.planning.footprint import samples_a_round, with_activations_within
from harness.planning.placement import local_seat
from harness.training import process
from harness.training.fleet import Fleet, LocalHosts
from harness.training.job import Job, Seat
from harness.training.rounds import Training

_SECONDS_A_SETTING, _SECONDS_IN_ALL = 0.3, 20.0
_ACTIVATION_BYTES = 2e9
_FORWARD_SHARE = 1 / 3  # of the work of a training step


def trial_seconds(jobs: Sequence[Job], resources: Resources, threads: int) -> dict[str, float]:
    """Seconds by trial. Once the time for measuring is up, a setting borrows the others' pace."""
    began, seconds = time.monotonic(), {}
    paces: dict[str, dict[str, float]] = defaultdict(dict)  # by workload and label
    one_a_method = {(job.workload_id, job.spec.family): job for job in reversed(jobs)}
    for job in (*one_a_method.values(), *jobs):
        known, label, calendar = paces[job.workload_id], job.spec.label, job.calendar
        if label not in known and not (known and time.monotonic() - began > _SECONDS_IN_ALL):
            seat = local_seat(job, resources)._replace(threads=threads)
            known[label] = _seconds_a_sample(with_activations_within(job, _ACTIVATION_BYTES), seat)
        scored = _FORWARD_SHARE * (job.description.test_size + len(job.validation_rows))
        samples = calendar.rounds * (samples_a_round(job) + scored / calendar.next_evaluation(0))
        seconds[job.trial_id] = samples * known.get(label, mean(known.values()))
    return seconds


def training_here(job: Job, seat: Seat) -> Training:
    """The job's training, with the agent and the nodes in this process."""
    device = process.start_trial(seat.threads, seat.agent_gpu)
    return Training(job, Fleet(job, LocalHosts(seat.node_gpu), 1, seat.threads), device)


def _seconds_a_sample(job: Job, seat: Seat) -> float:
    times: list[float] = []
    with process.keeping_settings():
        training = training_here(job, seat)
        # The first round loads kernels, so it counts only if there is no other.
        while training.round < job.calendar.rounds and sum(times[1:]) < _SECONDS_A_SETTING:
            began = time.monotonic()
            training.learn(training.exchange(training.schedule.visits(training.round)))
            process.wait_for(training.agent.learner.weights.device)
            times.append(time.monotonic() - began)
    return mean(times[1:] or times) / samples_a_round(job)
