"""What a trial's messages cost on a link: packets, airtime, days and joules. It needs no pandas."""

import json
import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from results.errors import ResultsError
from results.links.model import LinkModel
from results.links.timing import DAY, duration
from results.links.traffic import Traffic, wakes
from results.schema import BROADCAST, DOWN, EVERY_NODE, MESSAGES, UP

LONGEST_DAYS = 365
#: What a search can minimize on a link, and the field of `LinkCost` that holds it.
COSTS = {"airtime": "airtime_seconds", "days": "days", "energy": "node_joules"}
Figures = Mapping[str, Any]


class LinkCost(NamedTuple):
    """Packets and airtime are the fleet's. Joules are means over the nodes that take part."""

    packets_up: float
    packets_down: float
    airtime_seconds: float
    days: float
    node_joules: float
    busiest_node_joules: float
    largest_message_bytes: int
    sending_joules: float
    listening_joules: float
    waking_joules: float
    computing_joules: float
    active_nodes: int
    #: Why the link cannot serve it, or "" if it can.
    obstacle: str
    #: Whether mean lengths stood in for the messages, or this link would cut or lose others.
    estimated: bool

    @property
    def feasible(self) -> bool:
        return not self.obstacle

    def of(self, cost: str) -> float:
        """The figure that one of `COSTS` names."""
        figure = float(getattr(self, COSTS[cost]))
        if math.isnan(figure):
            raise ResultsError("The link's energy is unknown. Give send_watts and listen_watts.")
        return figure


def link_cost(link: LinkModel, log: np.ndarray | None, figures: Figures) -> LinkCost:
    """The cost of a trial up to one of its evaluations.

    Args:
        link: The link.
        log: The trial's messages, as its ledger logged them. If it is None, or does not add up
            to the figures, they are estimated.
        figures: The trial's row, with the figures of that evaluation.
    """
    if log is not None:
        log = log[log[:, 0] <= figures["round"]]
    estimated = False
    if log is None or not _adds_up(log, figures):
        log, estimated = _from_means(figures), True
    log = log[(log[:, 3] > 0) | (log[:, 4] > 0)]
    _, nodes, directions, sizes, _ = log.T
    is_common = (directions == DOWN) & (nodes == EVERY_NODE)
    needs_downlink = bool((directions != UP).any())

    # The log names no node that only listens, but `received_bits` counts them.
    listeners = 0
    if is_common.any():
        named = sizes[(directions == DOWN) & ~is_common].sum()
        listeners = round((figures["received_bits"] / 8 - named) / sizes[is_common].sum())
    copies = np.where(is_common, listeners, directions != BROADCAST) * (sizes > 0)
    if link.multicast:
        copies = (directions != DOWN) * (sizes > 0)

    each = Traffic(link, log, copies, link.confirmed_for(needs_downlink))
    seconds = duration(link, log, each)
    joules = _joules(link, log, each, listeners, seconds)
    sending, listening, waking, computing = joules.mean(axis=1).tolist()
    longest, memory = (
        each.fragments[copies > 0].max(initial=0),
        _known(figures, "node_memory_bytes"),
    )
    obstacles = {
        "the link has no downlink": needs_downlink and not link.has_downlink,
        "a message is too long for the link": longest > (link.most_fragments or math.inf),
        "one packet exceeds a day's allowance": seconds == math.inf,
        "it needs more memory than a node has": memory > (link.node_memory_bytes or math.inf),
        "it takes over a year": seconds > LONGEST_DAYS * DAY,
    }
    return LinkCost(
        packets_up=float(copies @ each.packets_up),
        packets_down=float(copies @ each.packets_down),
        airtime_seconds=float(copies @ (each.seconds_up + each.seconds_down)),
        days=seconds / DAY,
        node_joules=sending + listening + waking + computing,
        busiest_node_joules=float(joules.sum(axis=0).max()),
        largest_message_bytes=int(sizes[copies > 0].max(initial=0)),
        sending_joules=sending,
        listening_joules=listening,
        waking_joules=waking,
        computing_joules=computing,
        active_nodes=joules.shape[1],
        obstacle=next((words for words, holds in obstacles.items() if holds), ""),
        estimated=estimated or _differs(link, log, figures, needs_downlink),
    )


def _differs(link: LinkModel, log: np.ndarray, figures: Figures, needs_downlink: bool) -> bool:
    """Whether the trial, run on this link, would have lost other packets or cut them otherwise."""
    if link.loss * (not link.confirmed_for(needs_downlink)) != _known(figures, "packet_loss"):
        return True
    _, nodes, _, sizes, _ = log[log[:, 3] > 0].T
    room = _known(figures, "packet_bytes")
    if needs_downlink or room == link.packet_bytes:
        return False
    is_too_long = bool(sizes.max(initial=0) > link.packet_bytes)
    is_one_each = len(np.unique(nodes)) == len(nodes)
    if room:
        return is_too_long or not is_one_each
    return is_too_long and is_one_each


def _adds_up(log: np.ndarray, figures: Figures) -> bool:
    bits = 8 * np.bincount(log[:, 2], log[:, 3], minlength=3)
    totals = {UP: figures.get("uplink_bits"), BROADCAST: figures.get("downlink_bits")}
    return all(total in (None, bits[direction]) for direction, total in totals.items())


def _joules(
    link: LinkModel, log: np.ndarray, each: Traffic, listeners: int, seconds: float
) -> np.ndarray:
    """A column a node, with rows for sending, listening, waking and computing."""
    _, nodes, directions, sizes, macs = log.T
    is_own = (directions != BROADCAST) & (sizes > 0)
    waiting = each.packets_up * link.window_seconds + each.packets_down * link.wait_seconds
    amounts = [each.seconds_up, each.seconds_down + waiting, wakes(log, is_own)]
    amounts = [*(amount * is_own for amount in amounts), macs]

    is_named = nodes != EVERY_NODE
    known, places = np.unique(nodes[is_named], return_inverse=True)
    count = max(len(known), listeners, 1)
    sums = [np.bincount(places, own[is_named], count) + own[~is_named].sum() for own in amounts]
    totals = np.array(sums, float)
    if link.always_listening and (directions != UP).any():
        totals[1] = seconds - totals[0]
    prices = [link.send_watts, link.listen_watts, link.wake_joules, link.mac_joules]
    return np.asarray(totals * np.array(prices, float)[:, None])


def _from_means(figures: Figures) -> np.ndarray:
    """A log with the trial's totals, in which rounds are alike and nodes take turns."""
    config = json.loads(figures["config"]) if isinstance(figures.get("config"), str) else {}
    rounds, nodes = int(_known(figures, "round")), int(_known(figures, "nodes") or 1)
    width = min(config.get("train", {}).get("nodes_per_round") or 1, nodes)
    passes = _known(figures, "node_forward_samples") + 3 * _known(figures, "node_gradient_samples")
    macs = _known(figures, "node_macs") or passes * _known(figures, "model_dim")
    broadcast = _known(figures, "downlink_bits") / 8
    heard = _known(figures, "received_bits") / 8 or broadcast * width

    def spread(total: float, count: int) -> np.ndarray:
        edges = np.linspace(0, total, rounds * count + 1).round()
        return np.diff(edges).reshape(rounds, count)

    log = np.zeros((rounds, 1 + 2 * width, len(MESSAGES)), np.int64)
    log[:, :, 0] = np.arange(1, rounds + 1)[:, None]
    log[:, 0, 1] = EVERY_NODE
    log[:, 1:, 1] = np.tile(np.arange(rounds * width).reshape(rounds, width) % nodes, 2)
    log[:, :, 2] = [BROADCAST, *[DOWN] * width, *[UP] * width]
    sent = _known(figures, "uplink_bits") / 8
    log[:, :, 3] = np.hstack([spread(broadcast, 1), spread(heard, width), spread(sent, width)])
    log[:, 1 + width :, 4] = spread(macs, width)
    return log.reshape(-1, len(MESSAGES))


def _known(figures: Figures, name: str) -> float:
    """A figure, or 0 where the table is empty."""
    figure = figures.get(name)
    return 0 if figure is None or math.isnan(figure) else figure
