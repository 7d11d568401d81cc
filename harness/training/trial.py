"""What a trial is given, and what it reports."""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from results.tallies import Tallies


class Seat(NamedTuple):
    """What a trial is given. Of these, only threads and devices can change its numbers."""

    threads: int = 1
    node_actors: int = 0  # 0: the nodes stay in the agent's process
    spreads_nodes: bool = False  # over the workers, or else they stay on the agent's host
    agent_gpu: bool = False
    node_gpu: bool = False
    checkpoint_seconds: float = 60.0


@dataclass
class Report:
    """Where a trial stands."""

    trial_id: str
    columns: dict[str, Any]  # for its row in the table of trials
    curves: list[dict[str, Any]] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    model: bytes | None = None  # the file of a finished trial's model, if it is to be kept
    messages: np.ndarray | None = None  # the ledger's log, once the trial may end
    tallies: Tallies | None = None  # of a finished trial's test rows

    @property
    def is_finished(self) -> bool:
        """Whether it is a result, and so will not run again."""
        return self.columns["status"] in ("done", "diverged")

    @property
    def ended(self) -> bool:
        return self.columns["status"] != "incomplete" or self.columns.get("error") is not None
