"""How long a fleet's traffic takes, under collisions, duty cycles and daily allowances."""

import math

import numpy as np

from results.links.model import LinkModel
from results.links.traffic import Traffic, clear_chance, wakes
from results.schema import UP

DAY = 86_400.0

_SLACK = 1e-9  # so that rounding takes no packet from a day's allowance
_Uses = list[float]  # an amount for each daily allowance
_Spent = tuple[int, _Uses]  # a node's latest day, and that day's use


def duration(link: LinkModel, log: np.ndarray, each: Traffic) -> float:
    """The seconds until the last message has arrived. Within a stretch, nodes work side by side."""
    if not each.copies.any():
        return 0.0
    spacing, straggling = _collisions(link, each)
    least_slot = spacing * each.packets_up / np.maximum(each.attempts * each.fragments, 1)
    last_slot = np.maximum(each.last_slot, least_slot)
    full_slots = (each.fragments - 1) * np.maximum(each.full_slot, least_slot)
    pauses = (1 - straggling) * last_slot - each.last_busy
    loads = each.seconds_up / link.channels + each.seconds_down / link.gateway_duty_cycle
    allowances = link.daily_airtime, link.daily_uplinks, link.daily_downlinks
    limits = zip(allowances, (each.seconds_up, each.packets_up, each.packets_down), strict=True)
    caps = [cap for cap in allowances if cap is not None]

    # All that a node sends in a stretch is one burst, and so is all that it hears.
    rows = np.flatnonzero(each.copies)
    keys = 2 * each.turn[rows] + (log[rows, 2] == UP)
    _, from_end, bursts = np.unique(keys[::-1], return_index=True, return_inverse=True)
    lasts = rows[::-1][from_end]

    def total(amounts: np.ndarray) -> np.ndarray:
        return np.bincount(bursts, amounts[rows[::-1]])

    # Where the duty cycle sets the pace, nodes keep in step, and a wider start must part them.
    exchanges = total(each.attempts * each.fragments)
    last_idle = last_slot - each.last_slot
    idle = total(each.attempts * (full_slots - (each.fragments - 1) * each.full_slot))
    idle += total(each.attempts * last_idle) - last_idle[lasts]
    starts = np.maximum(spacing[lasts], spacing[lasts] * np.sqrt(exchanges) - idle)
    uses = [total(used) for cap, used in limits if cap is not None]
    columns = (
        each.stretch[lasts],
        log[lasts, 1],
        link.wake_seconds * total(wakes(log, each.copies > 0)) + starts,
        exchanges,
        total(each.attempts * (full_slots + last_slot)),
        pauses[lasts],
        total(each.copies * loads),
        np.reshape(uses, (len(caps), len(lasts))).T,
    )

    current, start, end, gateway = -1, 0.0, 0.0, 0.0  # of a stretch
    free: dict[int, float] = {}  # when each node may send again
    spent: dict[int, _Spent] = {}
    in_order = zip(*(column.tolist() for column in columns), strict=True)
    for stretch, node, delay, number, span, pause, load, use in in_order:
        if stretch != current:
            current = stretch
            start = end = gateway = max(end, gateway)
        begin = max(start + delay, free.get(node, 0.0))
        free[node] = begin + span
        if caps:
            free[node], spent[node] = _rationed(begin, number, span, use, caps, spent.get(node))
        if free[node] == math.inf:
            return math.inf
        end, gateway = max(end, free[node] - pause), gateway + load
    return max(end, gateway)


def _collisions(link: LinkModel, each: Traffic) -> tuple[np.ndarray, np.ndarray]:
    """By message, the spacing of its node's uplinks, and the chance that a resend is awaited.

    Nodes spread their packets evenly over a window, each from a random moment and on random
    channels. A packet is lost if it overlaps another node's on its channel, or a downlink, during
    which the gateway is deaf. If on average it is open to that for E seconds of a window W, it is
    clear with a chance of exp(-E / W).
    """
    if not link.random_access:
        return np.zeros(len(each.turn)), np.zeros(len(each.turn))
    stretch, copies = np.zeros((2, each.turn.max() + 1), int)
    stretch[each.turn] = each.stretch
    np.maximum.at(copies, each.turn, each.copies)

    def own_and_others(amounts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        own = np.bincount(each.turn, amounts * (each.copies > 0))
        return own, np.bincount(stretch, copies * own)[stretch] - own

    packets, other_packets = own_and_others(each.packets_up)
    seconds, other_seconds = own_and_others(each.seconds_up)
    downlinks, deaf_seconds = (own_and_others(a)[1] for a in (each.packets_down, each.seconds_down))
    exposed = (seconds * other_packets + packets * other_seconds) / link.channels
    exposed += seconds / link.repeats * downlinks + packets * deaf_seconds
    sent = np.maximum(packets + other_packets, 1)
    exposure = np.bincount(stretch, copies * exposed)[stretch] / sent

    clear = clear_chance(link, each.resends)
    one_repeat_clear = 1 - (1 - clear) ** (1 / link.repeats)
    window = exposure / -math.log(one_repeat_clear)
    spacing = np.divide(window, packets, out=np.zeros(len(window)), where=packets > 0)
    straggling = (1 - clear**sent) * (spacing > 0) * each.resends
    return spacing[each.turn], straggling[each.turn]


def _rationed(
    begin: float, number: float, span: float, use: _Uses, caps: _Uses, spent: _Spent | None
) -> tuple[float, _Spent]:
    """When a message ends, if each day has its `caps`, and what its last day has used by then."""
    day = int(begin // DAY)
    used = spent[1] if spent and spent[0] == day else [0.0] * len(caps)
    slot, costs = span / number, [amount / number for amount in use]

    def room(used: _Uses, seconds: float) -> float:
        left = zip(caps, used, costs, strict=True)
        counts = [math.floor((cap - gone) / cost + _SLACK) for cap, gone, cost in left if cost]
        return max(min([math.ceil(seconds / slot), *counts]), 0)

    today = room(used, (day + 1) * DAY - begin)
    if math.ceil(number - _SLACK) <= today:
        return begin + span, (day, [gone + more for gone, more in zip(used, use, strict=True)])
    daily = room([0.0] * len(caps), DAY)
    if not daily:
        return math.inf, (day, used)
    days = math.ceil((number - today) / daily - _SLACK)
    last = number - today - (days - 1) * daily
    finish = max((day + days) * DAY + last * slot, begin + span)
    return finish, (day + days, [last * cost for cost in costs])
