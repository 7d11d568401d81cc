"""Contestants take turns, so that the machine's drift hits them all. Rivals can import this."""

import statistics
import sys
import time
from collections.abc import Callable, Sequence
from typing import NamedTuple

#: Works for about that many seconds, and returns the seconds that a round took.
Contestant = Callable[[float], float]

TURN_SECONDS = 1.0


class Pace(NamedTuple):
    seconds: float  # the median turn's, a round
    quartiles: list[float]  # of the ratio to the yardstick, turn by turn

    def ratio(self) -> str:
        low, median, high = self.quartiles
        return f"{median:.2f}× ({low:.2f}–{high:.2f})"


def in_turns(contestants: Sequence[Contestant], turns: int) -> list[Pace]:
    """The first is the yardstick. Each turn is held against its turns just before and after."""
    for contestant in contestants:
        contestant(TURN_SECONDS)  # to warm up
    times = [[contestant(TURN_SECONDS) for contestant in contestants] for _ in range(turns)]
    yardstick = [row[0] for row in times] + [contestants[0](TURN_SECONDS)]
    paces = []
    for column in zip(*times, strict=True):
        ratios = [own / statistics.mean(yardstick[i : i + 2]) for i, own in enumerate(column)]
        paces.append(Pace(statistics.median(column), statistics.quantiles(ratios)))
    return paces


class Guest:
    """A contestant in a process of its own, whose framework owns the loop.

    It reads each turn's seconds from standard input, and answers on standard output.
    """

    PREFIX = "seconds a round:"

    def __init__(self) -> None:
        self._began = self._seconds = 0.0
        self._rounds = 0

    def after_round(self) -> bool:
        """Waits if the turn is over. False once there are no more turns."""
        self._rounds += 1
        if (spent := time.perf_counter() - self._began) < self._seconds:
            return True
        if self._seconds:
            print(self.PREFIX, spent / self._rounds, flush=True)
        self._seconds = float(sys.stdin.readline() or 0)
        self._began, self._rounds = time.perf_counter(), 0
        return self._seconds > 0
