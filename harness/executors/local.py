"""Runs the same Node and Agent as Ray does, in this process and on one thread of control."""

import dataclasses
from collections.abc import Sequence
from itertools import chain

from harness.config.resources import Resources
from harness.display import Display
from harness.executors import Orders, Waves
from harness.executors.trial import Trial
from harness.planning.gpus import allows_gpu
from harness.planning.hosts import this_machine, unusable_gpu_warning
from harness.planning.placement import local_seat, place_by_device
from harness.storage.checkpoints import CheckpointStore
from harness.training import process
from harness.training.fleet import LocalHosts
from harness.training.job import Job


class LocalExecutor:
    def __init__(self, resources: Resources, display: Display) -> None:
        self._resources, self._display = resources, display
        self._machine = this_machine()

    def has_fast_bf16(self) -> bool:
        return process.has_fast_bf16(allows_gpu(self._resources))

    def check(self, jobs: Sequence[Job]) -> None:
        one_by_one = dataclasses.replace(self._resources, concurrent_trials=1)
        place_by_device(jobs, one_by_one, [self._machine])
        warning = unusable_gpu_warning([self._machine])
        if warning and allows_gpu(self._resources):
            self._display.warn(warning)

    def run(self, waves: Waves, orders: Orders) -> None:
        for job in chain.from_iterable(waves):
            seat = local_seat(job, self._resources)
            store = CheckpointStore(orders.checkpoint_root, job.trial_id)
            with process.keeping_settings():
                trial = Trial(job, seat, LocalHosts(seat.node_gpu), store, "localhost")
                while not orders.cut_short(job):
                    report = trial.advance(orders.reports_evaluations)
                    orders.record(report)
                    if report.ended:
                        break
