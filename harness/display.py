"""What a run tells its user. The command line's `Reporter` is one such display."""

from collections.abc import Callable, Mapping, Sequence
from contextlib import AbstractContextManager, nullcontext
from typing import TYPE_CHECKING, NamedTuple

from harness.training.job import Job, Report

if TYPE_CHECKING:
    from results import Run


class Leaderboard(NamedTuple):
    """How a search stands, in words."""

    headline: str
    bests: Mapping[str, str]  # by method


class Display:
    """This one shows nothing."""

    def note(self, words: str) -> None:
        pass

    def warn(self, words: str) -> None:
        pass

    def download(self, what: str, done: int, total: int | None) -> None:
        pass

    def trials(self, jobs: Sequence[Job], pending: Sequence[Job]) -> AbstractContextManager[None]:
        """Lasts for one wave of jobs, of which all but `pending` were finished before."""
        return nullcontext()

    def update(self, report: Report) -> None:
        pass

    def results(self, headline: str, run: "Run") -> None:
        """Shows the part of a search that is finished."""

    def of_search(self, leaderboard: Callable[[], Leaderboard]) -> "Display":
        """A display that shows what that function returns, in place of each trial."""
        return self
