"""Where trials run: in this process, or in actors under Ray Tune."""

from collections.abc import Callable, Iterator, Sequence
from typing import TYPE_CHECKING, NamedTuple, Protocol

if TYPE_CHECKING:  # Ray starts before torch is imported.
    from harness.training.job import Job
    from harness.training.trial import Report

Waves = Iterator[Sequence["Job"]]
Record = Callable[["Report"], None]
CutShort = Callable[["Job"], bool]


class Orders(NamedTuple):
    """What an executor is to do with each trial."""

    checkpoint_root: str
    record: Record
    #: Asked before a trial starts and after each report. If it says yes, the trial is left there.
    cut_short: CutShort
    reports_evaluations: bool  # each at once, and not only every few seconds


class Executor(Protocol):
    """What a run needs of the place where its trials run."""

    def has_fast_bf16(self) -> bool:
        """Whether bf16 pays on the devices that the trials will get."""
        ...

    def check(self, jobs: Sequence["Job"]) -> None:
        """Refuses jobs that the machines can never run."""

    def run(self, waves: Waves, orders: Orders) -> None:
        """Takes the next wave only when every trial of the last has ended and been recorded.

        An error from the waves or the orders ends the run.
        """
