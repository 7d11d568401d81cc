"""The suite's `search` section, and what it makes of a trial's cost."""

import dataclasses
import math
import re
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from compressors.options import Count, NonNegative, Positive
from harness.config.suite import Suite, section
from harness.display import Display
from harness.errors import SuiteError
from results.goal import Row, weighted_bits
from results.links import LONGEST_DAYS, LinkModel, link_cost
from results.schema import UP

_BUDGET = re.compile(r"([1-9]\d*) ?(byte|packet)s?")


@dataclass(frozen=True)
class SearchOptions:
    """The suite's `search` section.

    Args:
        cost: What to minimize: by default days on a link, and otherwise bits. `energy` is that of
            the mean node. All but `bits` need a link.
        budget: The most that one node may send, as in `51bytes`, or on a link `2packets`.
        no_downlink: Allows only settings under which the nodes hear nothing.
        downlink_weight: What a downlink bit counts for, under `cost: bits` alone.
        folds: Folds of the cross-validation. The default is 5, or one if the workload sets
            `validation` or has over 20,000 independent rows.
        final_seeds: How many fresh seeds each plan is tested on.
        computation: The most samples that nodes and agent together may take gradients on. By
            default it is four times the suite's.
        idealized: Whether to try `memory: shared` too.
        wave: Tries of each method that run together. Raise it for a large cluster.
        front_ends, models: What it may take in place of the workload's own. Each is a name, or a
            mapping of `name` and options.
    """

    cost: Literal["bits", "airtime", "days", "energy"] | None = None
    budget: str | None = None
    no_downlink: bool = False
    downlink_weight: NonNegative = 0.0
    folds: Count | None = None
    final_seeds: Count = 5
    computation: Positive | None = None
    idealized: bool = False
    wave: Count = 4
    front_ends: tuple[str | dict[str, Any], ...] = ()
    models: tuple[str | dict[str, Any], ...] = ()


def search_options(suite: Suite, display: Display) -> SearchOptions:
    options = section(SearchOptions, suite.sections.search, "search")
    cost = options.cost or ("days" if suite.link else "bits")
    if cost != "bits" and not suite.link:
        raise SuiteError(
            f"search.cost is {cost}, which needs a link. Give --link, as in --link nb-iot."
        )
    if cost != "bits" and options.downlink_weight:
        display.note(f"search.downlink_weight is left out, since the cost is {cost}, and not bits.")
        options = dataclasses.replace(options, downlink_weight=0.0)
    return dataclasses.replace(options, cost=cost)


class Pricing:
    """What an evaluation has cost, and whether it keeps to the budget."""

    def __init__(self, options: SearchOptions, link: LinkModel | None) -> None:
        self._options, self._link = options, link
        self._most_bytes = self._most_packets = math.inf
        if options.budget is None:
            return
        match = _BUDGET.fullmatch(options.budget)
        if not match:
            raise SuiteError(f"the budget is {options.budget!r}. Write it as 51bytes or 2packets.")
        self._most_bytes = int(match[1])
        if match[2] == "packet":
            if link is None:
                raise SuiteError("a budget in packets needs --link, as in --link lorawan-eu868.")
            self._most_packets = int(match[1])
            self._most_bytes *= link.packet_bytes

    def packet_settings(self) -> dict[str, Any]:
        """The options by which a one-message method keeps to the link and the budget."""
        settings: dict[str, Any] = {}
        if self._link:
            settings["packet_bytes"] = self._link.packet_bytes
            if self._link.loss and not self._link.confirmed_for(False):
                settings["packet_loss"] = self._link.loss
        if self._most_bytes < math.inf:
            settings["budget_bytes"] = self._most_bytes
        return settings

    def cost(self, row: Row, messages: Callable[[], np.ndarray | None]) -> float:
        """The cost up to that evaluation, which is infinite if the plan cannot be run."""
        link, unit = self._link, self._options.cost
        if row["busiest_node_bits"] > 8 * self._most_bytes:
            return math.inf
        if self._most_packets < math.inf and self._packets(row, messages()) > self._most_packets:
            return math.inf
        if link is None or unit in ("bits", None):
            return weighted_bits(row, self._options.downlink_weight)
        spent = link_cost(link, messages(), row)
        # What is merely too slow keeps its figure, so that the search can make it quicker.
        return spent.of(unit) if spent.feasible or spent.days > LONGEST_DAYS else math.inf

    def _packets(self, row: Row, log: np.ndarray | None) -> float:
        """The most packets that one node has sent."""
        if log is None or self._link is None:
            return math.inf
        rounds, nodes, directions, sizes, _ = log.T
        sent = (directions == UP) & (rounds <= row["round"])
        packets = self._link.cut(sizes[sent], up=True).number
        return np.bincount(nodes[sent], packets, minlength=1).max()
