"""What a trial's messages cost on a link: packets, airtime, days and joules. It needs no pandas."""

import json
import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from results.errors import ResultsError
from results.link_model import LinkModel, Packets
from results.schema import BROADCAST, DOWN, EVERY_NODE, MESSAGES, UP

DAY = 86_400.0
LONGEST_DAYS = 365
#: What a search can minimize on a link, and the field of `LinkCost` that holds it.
COSTS = {"airtime": "airtime_seconds", "days": "days", "energy": "node_joules"}

_SLACK = 1e-9  # so that rounding takes no packet from a day's allowance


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
    #: Whether mean lengths stood in for the messages.
    estimated: bool

    @property
    def feasible(self) -> bool:
        return not self.obstacle

    def of(self, cost: str) -> float:
        """The figure that one of `COSTS` names."""
        if math.isnan(figure := getattr(self, COSTS[cost])):
            raise ResultsError(
                "The link's energy is unknown. Give its send_watts and listen_watts."
            )
        return float(figure)


class _Exchanges(NamedTuple):
    """By message, what it takes on average. An exchange is one attempt to send one packet."""

    number: np.ndarray
    packets_up: np.ndarray
    seconds_up: np.ndarray
    packets_down: np.ndarray
    seconds_down: np.ndarray
    span: np.ndarray  # seconds until the node may send again
    pause: np.ndarray  # the end of the span, for which no other node waits


def link_cost(link: LinkModel, log: np.ndarray | None, figures: Mapping[str, Any]) -> LinkCost:
    """The cost of a trial up to one of its evaluations.

    Args:
        link: The link.
        log: The trial's messages, as its ledger logged them. If it is None, or does not add up
            to the figures, they are estimated.
        figures: The trial's row, with the figures of that evaluation.
    """
    log = None if log is None else log[log[:, 0] <= figures["round"]]
    estimated = log is None or not _adds_up(log, figures)
    log = _from_means(figures) if log is None or estimated else log
    log = log[(log[:, 3] > 0) | (log[:, 4] > 0)]
    _, nodes, directions, sizes, _ = log.T
    is_up, is_common = directions == UP, (directions == DOWN) & (nodes == EVERY_NODE)
    up, down = link.cut(sizes, up=True), link.cut(sizes, up=False)
    both = zip(_sending(link, up), _hearing(link, down), strict=True)
    each = _Exchanges(*(np.where(is_up, sent, heard) for sent, heard in both))

    # The log names no node that only listens, but `received_bits` counts them.
    listeners = 0
    if is_common.any():
        named = sizes[(directions == DOWN) & ~is_common].sum()
        listeners = round((figures["received_bits"] / 8 - named) / sizes[is_common].sum())
    copies = np.where(is_common, listeners, directions != BROADCAST)
    copies = (directions != DOWN if link.multicast else copies) * (sizes > 0)

    seconds = _duration(link, log, each, copies)
    joules = _joules(link, log, each, listeners, seconds)
    sending, listening, waking, computing = joules.mean(axis=1).tolist()
    fragments = np.where(is_up, up.number, down.number)[copies > 0].max(initial=0)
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
        obstacle=_obstacle(link, figures, seconds, fragments, has_downlink=not is_up.all()),
        estimated=estimated,
    )


def _adds_up(log: np.ndarray, figures: Mapping[str, Any]) -> bool:
    bits = 8 * np.bincount(log[:, 2], log[:, 3], minlength=3)
    totals = {UP: figures.get("uplink_bits"), BROADCAST: figures.get("downlink_bits")}
    return all(total in (None, bits[direction]) for direction, total in totals.items())


def _obstacle(
    link: LinkModel, figures: Mapping[str, Any], seconds: float, fragments: int, has_downlink: bool
) -> str:
    if has_downlink and 0 in (link.downlink_payload, link.daily_downlinks):
        return "the link has no downlink"
    if fragments > (link.most_fragments or math.inf):
        return "a message is too long for the link"
    if seconds == math.inf:
        return "one packet exceeds a day's allowance"
    if _known(figures, "node_memory_bytes") > (link.node_memory_bytes or math.inf):
        return "it needs more memory than a node has"
    return "it takes over a year" if seconds > LONGEST_DAYS * DAY else ""


def _sending(link: LinkModel, packets: Packets) -> _Exchanges:
    """Under loss a packet is sent again until both it and its acknowledgement have arrived."""
    arrives = 1 - link.loss
    attempts, acknowledgement = 1 / arrives**2, link.packet_seconds(0, up=False) * (link.loss > 0)

    def slot(seconds: Any) -> Any:
        return np.maximum(seconds / link.duty_cycle, seconds + link.gap_seconds + acknowledgement)

    number = attempts * packets.number
    answers = number * arrives * (link.loss > 0)
    last = slot(packets.last_seconds)
    return _Exchanges(
        number=number,
        packets_up=number,
        seconds_up=attempts * packets.seconds,
        packets_down=answers,
        seconds_down=answers * acknowledgement,
        span=attempts * ((packets.number - 1) * slot(packets.full_seconds) + last),
        pause=last - packets.last_seconds - acknowledgement,
    )


def _hearing(link: LinkModel, packets: Packets) -> _Exchanges:
    """A node's empty packets ask for the downlink or acknowledge it. A multicast has neither."""
    arrives, empty = 1 - link.loss, link.packet_seconds(0, up=True)
    if link.multicast:  # Coded fragments make up for those that are lost.
        attempts, replies = 1 / arrives, 0.0
    else:
        attempts = 1 / arrives**2
        replies = 1 / arrives if link.polled else arrives * (link.loss > 0)

    def slot(seconds: Any) -> Any:
        busy = replies * empty + link.gap_seconds + link.wait_seconds + seconds
        return np.maximum(replies * empty / link.duty_cycle, busy)

    number = attempts * packets.number
    full, last = slot(packets.full_seconds), slot(packets.last_seconds)
    return _Exchanges(
        number=number,
        packets_up=replies * number,
        seconds_up=replies * number * empty,
        packets_down=number,
        seconds_down=attempts * packets.seconds,
        span=attempts * ((packets.number - 1) * full + last),
        pause=0 * number,
    )


def _wakes(log: np.ndarray, among: np.ndarray) -> np.ndarray:
    """Marks each node's first message since the last broadcast, among those that are marked."""
    rows, wakes = np.flatnonzero(among), np.zeros(len(log), bool)
    turns = (np.cumsum(log[:, 2] == BROADCAST)[rows] << 32) + log[rows, 1]
    wakes[rows[np.unique(turns, return_index=True)[1]]] = True
    return wakes


def _duration(link: LinkModel, log: np.ndarray, each: _Exchanges, copies: np.ndarray) -> float:
    """Nodes work side by side, but a broadcast waits for every message before it."""
    limits = [
        (limit, used)
        for limit, used in (
            (link.daily_airtime, each.seconds_up),
            (link.daily_uplinks, each.packets_up),
            (link.daily_downlinks, each.packets_down),
        )
        if limit is not None
    ]
    caps = [limit for limit, _ in limits]
    uses = np.array([used for _, used in limits]).reshape(len(caps), len(log)).T
    loads = copies * (each.seconds_up / link.channels + each.seconds_down / link.gateway_duty_cycle)
    waking = link.wake_seconds * _wakes(log, copies > 0)
    columns = (
        log[:, 1],
        log[:, 2],
        copies,
        waking,
        each.number,
        each.span,
        each.pause,
        loads,
        uses,
    )

    start = end = gateway = 0.0  # of the stretch between two broadcasts
    free: dict[int, float] = {}  # when each node may send again
    spent: dict[int, tuple[int, list[float]]] = {}  # its latest day, and that day's use
    for node, direction, sent, wake, number, span, pause, load, use in zip(
        *(column.tolist() for column in columns), strict=True
    ):
        if direction == BROADCAST:
            start = end = gateway = max(end, gateway)
        if not sent:
            continue
        begin = max(start + wake, free.get(node, 0.0))
        if caps:
            free[node], spent[node] = _rationed(begin, number, span, use, caps, spent.get(node))
        else:
            free[node] = begin + span
        if free[node] == math.inf:
            return math.inf
        end, gateway = max(end, free[node] - pause), gateway + load
        if node == EVERY_NODE:  # No node can answer before it has heard this.
            start = end = gateway = max(end, gateway)
    return max(end, gateway)


def _rationed(
    begin: float,
    number: float,
    span: float,
    use: list[float],
    caps: list[float],
    spent: tuple[int, list[float]] | None,
) -> tuple[float, tuple[int, list[float]]]:
    """When a message ends, if each day has its `caps`, and what its last day has used by then."""
    day = int(begin // DAY)
    used = spent[1] if spent and spent[0] == day else [0.0] * len(caps)
    slot, costs = span / number, [amount / number for amount in use]

    def room(used: list[float], seconds: float) -> float:
        left = zip(caps, used, costs, strict=True)
        counts = [math.floor((cap - gone) / cost + _SLACK) for cap, gone, cost in left if cost]
        return max(min([math.ceil(seconds / slot), *counts]), 0)

    today = room(used, (day + 1) * DAY - begin)
    if math.ceil(number - _SLACK) <= today:
        return begin + span, (day, [gone + more for gone, more in zip(used, use, strict=True)])
    if not (daily := room([0.0] * len(caps), DAY)):
        return math.inf, (day, used)
    days = math.ceil((number - today) / daily - _SLACK)
    last = number - today - (days - 1) * daily
    finish = max((day + days) * DAY + last * slot, begin + span)
    return finish, (day + days, [last * cost for cost in costs])


def _joules(
    link: LinkModel, log: np.ndarray, each: _Exchanges, listeners: int, seconds: float
) -> np.ndarray:
    """A column a node, with rows for sending, listening, waking and computing."""
    _, nodes, directions, sizes, macs = log.T
    is_own = (directions != BROADCAST) & (sizes > 0)
    waiting = each.packets_up * link.window_seconds + each.packets_down * link.wait_seconds
    amounts = [each.seconds_up, each.seconds_down + waiting, _wakes(log, is_own)]
    amounts = [*(amount * is_own for amount in amounts), macs]

    is_named = nodes != EVERY_NODE
    known, places = np.unique(nodes[is_named], return_inverse=True)
    count = max(len(known), listeners, 1)
    totals = np.array(
        [np.bincount(places, each[is_named], count) + each[~is_named].sum() for each in amounts],
        float,
    )
    if link.always_listening and (directions != UP).any():
        totals[1] = seconds - totals[0]
    prices = [link.send_watts, link.listen_watts, link.wake_joules, link.mac_joules]
    return np.asarray(totals * np.array(prices, float)[:, None])


def _from_means(figures: Mapping[str, Any]) -> np.ndarray:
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


def _known(figures: Mapping[str, Any], name: str) -> float:
    """A figure, or 0 where the table is empty."""
    figure = figures.get(name)
    return 0 if figure is None or math.isnan(figure) else figure
