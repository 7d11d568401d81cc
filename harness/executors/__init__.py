"""Where trials run: in this process, or in actors under Ray Tune."""

from collections.abc import Callable, Iterator, Sequence
from typing import TYPE_CHECKING, Protocol

if TYPE_CHECKING:  # Ray starts before torch is imported.
    from harness.training.job import Job
    from harness.training.trial import Report

Waves = Iterator[Sequence["Job"]]
Record = Callable[["Report"], None]
CutShort = Callable[["Job"], bool]


class Executor(Protocol):
    """What a run needs of the place where its trials run."""

    def has_fast_bf16(self) -> bool:
        """Whether bf16 pays on the devices that the trials will get."""
        ...

    def check(self, jobs: Sequence["Job"]) -> None:
        """Refuses jobs that the machines can never run."""

    def run(self, waves: Waves, checkpoint_root: str, record: Record, cut_short: CutShort) -> None:
        """Takes the next wave only when every trial of the last has ended and been recorded.

        `cut_short` is asked before a trial starts and after each of its reports. If it says yes,
        the trial is left there. An error from any of the three callers' parts ends the run.
        """
