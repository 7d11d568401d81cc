"""Runs the same Node and Agent as Ray does, in this process and on one thread of control."""

from collections.abc import Callable, Iterator, Sequence
from functools import cached_property
from typing import NamedTuple

from harness.config.settings import Resources
from harness.display import Display
from harness.executors.trial import Trial
from harness.planning.hosts import Host, this_machine, unusable_gpu_warning
from harness.planning.placement import Placement, local_seat, place_by_device
from harness.storage.checkpoints import CheckpointStore
from harness.training import process
from harness.training.fleet import LocalHosts
from harness.training.job import Job, Report


class Orders(NamedTuple):
    """What an executor is to do with each trial."""

    checkpoint_root: str
    record: Callable[[Report], None]
    #: Asked before a trial starts and after each report. If it says yes, the trial is left there.
    cut_short: Callable[[Job], bool]
    reports_evaluations: bool  # each at once, and not only every few seconds


class LocalExecutor:
    def __init__(self, resources: Resources, display: Display) -> None:
        self._resources, self._display = resources, display

    @cached_property
    def _machine(self) -> Host:
        """This machine as it was at the first call, before trials took memory."""
        return this_machine(self._resources.allows_gpu)

    def hosts(self) -> list[Host]:
        return [self._machine]

    def has_fast_bf16(self) -> bool:
        """Whether bf16 pays on the devices that the trials will get."""
        hosts = self.hosts()
        with_gpus = [host for host in hosts if host.usable_gpus and self._resources.allows_gpu]
        return all(host.has_fast_bf16 for host in with_gpus or hosts)

    def place(self, jobs: Sequence[Job], hosts: Sequence[Host]) -> list[Placement]:
        """The jobs' placements. It warns of what would be slow, and refuses what can never run."""
        warning = unusable_gpu_warning(hosts)
        if warning and self._resources.allows_gpu:
            self._display.warn(warning)
        if any(job.spec.train.precision == "bf16" for job in jobs) and not self.has_fast_bf16():
            self._display.warn(
                "this hardware has no instructions for bf16, which may make it ten times slower "
                "than fp32. Set train.precision to auto."
            )
        return place_by_device(jobs, self._resources, hosts)

    def check(self, jobs: Sequence[Job]) -> None:
        """Refuses jobs that the machines can never run."""
        place_by_device(jobs, self._resources, self.hosts())

    def run(self, waves: Iterator[Sequence[Job]], orders: Orders) -> None:
        """Takes the next wave only when every trial of the last has ended and been recorded.

        An error from the waves or the orders ends the run.
        """
        for jobs in waves:
            self.place(jobs, self.hosts())
            for job in jobs:
                seat = local_seat(job, self._resources)
                store = CheckpointStore(orders.checkpoint_root, job.trial_id)
                with process.keeping_settings():
                    trial = Trial(job, seat, LocalHosts(seat.node_gpu), store)
                    while not orders.cut_short(job):
                        report = trial.advance(orders.reports_evaluations)
                        orders.record(report)
                        if report.ended:
                            break
