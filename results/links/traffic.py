"""The packets that a trial's messages put on the air, with those that are sent again."""

import math
from typing import NamedTuple

import numpy as np

from results.links.model import LinkModel
from results.schema import BROADCAST, DOWN, EVERY_NODE, UP


class Traffic(NamedTuple):
    """By message, what one node takes on average. An exchange is one try to pass one packet."""

    copies: np.ndarray  # the nodes that do all this, each for itself
    stretch: np.ndarray  # Its messages wait for those of earlier stretches, and not for each other.
    turn: np.ndarray  # numbers each pair of a stretch and a node, in their order
    fragments: np.ndarray
    attempts: np.ndarray  # exchanges a fragment
    packets_up: np.ndarray
    seconds_up: np.ndarray
    packets_down: np.ndarray
    seconds_down: np.ndarray
    full_slot: np.ndarray  # seconds from the start of an exchange until the node may begin another
    last_slot: np.ndarray  # the same for the last fragment
    last_busy: np.ndarray  # the part of that for which other nodes wait
    resends: bool  # whether a packet that collides is sent again


def clear_chance(link: LinkModel, resends: bool) -> float:
    """The share of single tries that must meet no other. With resends, two reach `delivery`."""
    return 1 - math.sqrt(1 - link.delivery) if resends else link.delivery


def traffic(link: LinkModel, log: np.ndarray, copies: np.ndarray, confirmed: bool) -> Traffic:
    """A confirmed packet is sent again until both it and its acknowledgement have arrived.

    A node's empty packets ask for a downlink or acknowledge it. A multicast has neither, and its
    coded fragments make up for those that are lost.
    """
    _, nodes, directions, sizes, _ = log.T
    is_up, is_common = directions == UP, (directions == DOWN) & (nodes == EVERY_NODE)
    # A broadcast waits for every message before it, and no node can answer before it has heard.
    is_for_all = (nodes == EVERY_NODE) & (copies > 0)
    stretch = np.cumsum((directions == BROADCAST) | is_common) + np.cumsum(is_for_all) - is_for_all
    _, firsts, turn = np.unique((stretch << 32) + nodes + 1, return_index=True, return_inverse=True)

    is_sending = is_up | (not link.multicast)
    senders = np.zeros(len(firsts))
    np.maximum.at(senders, turn, copies * is_sending)
    collides = link.random_access & (np.bincount(stretch[firsts], senders)[stretch] > 1)
    is_acknowledged = confirmed & (collides | bool(link.loss or link.confirmed))
    arrives_down = 1 - link.loss * confirmed
    arrives_up = arrives_down * np.where(collides & confirmed, clear_chance(link, True), 1)

    attempts = 1 / (arrives_up * arrives_down)
    answers = is_acknowledged * arrives_up  # that an uplink exchange brings down
    if link.multicast:
        attempts, replies = np.where(is_up, attempts, 1 / arrives_down), 0 * attempts
    elif link.polled:
        attempts = np.where(is_up, attempts, 1 / arrives_down**2)
        replies = 1 / arrives_up
    else:
        replies = is_acknowledged * arrives_down

    up, down = link.cut(sizes, up=True), link.cut(sizes, up=False)
    fragments = np.where(is_up, up.number, down.number)
    exchanges = attempts * fragments
    empty_up, empty_down = link.packet_seconds(0, up=True), link.packet_seconds(0, up=False)

    def slot(seconds_up: np.ndarray | float, seconds_down: np.ndarray | float) -> np.ndarray:
        sent = np.where(is_up, seconds_up, replies * empty_up)
        heard = np.where(is_up, is_acknowledged * empty_down, link.wait_seconds + seconds_down)
        return np.maximum(sent / link.duty_cycle, sent + heard + link.gap_seconds)

    last_slot = slot(up.last_seconds, down.last_seconds)
    return Traffic(
        copies=copies,
        stretch=stretch,
        turn=turn,
        fragments=fragments,
        attempts=attempts,
        packets_up=exchanges * np.where(is_up, 1, replies),
        seconds_up=attempts * np.where(is_up, up.seconds, fragments * replies * empty_up),
        packets_down=exchanges * np.where(is_up, answers, 1),
        seconds_down=attempts * np.where(is_up, fragments * answers * empty_down, down.seconds),
        full_slot=slot(up.full_seconds, down.full_seconds),
        last_slot=last_slot,
        last_busy=np.where(is_up, up.last_seconds + is_acknowledged * empty_down, last_slot),
        resends=confirmed,
    )


def wakes(log: np.ndarray, among: np.ndarray) -> np.ndarray:
    """Marks each node's first message since the last broadcast, among those that are marked."""
    rows, marks = np.flatnonzero(among), np.zeros(len(log), bool)
    turns = (np.cumsum(log[:, 2] == BROADCAST)[rows] << 32) + log[rows, 1]
    marks[rows[np.unique(turns, return_index=True)[1]]] = True
    return marks
