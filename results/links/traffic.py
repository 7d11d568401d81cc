"""The packets that a trial's messages put on the air, with those that are sent again."""

import math

import numpy as np

from results.links.model import LinkModel
from results.schema import BROADCAST, DOWN, EVERY_NODE, UP


def clear_chance(link: LinkModel, resends: bool) -> float:
    """The share of single tries that must meet no other. With resends, two reach `delivery`."""
    return 1 - math.sqrt(1 - link.delivery) if resends else link.delivery


class Traffic:
    """By message, what one node takes on average. An exchange is one try to pass one packet.

    A confirmed packet is sent again until both it and its acknowledgement have arrived. A node's
    empty packets ask for a downlink or acknowledge it. A multicast has neither, and its coded
    fragments make up for those that are lost.

    Attributes:
        copies: The nodes that do all this, each for itself.
        resends: Whether a packet that collides is sent again.
        stretch: Its messages wait for those of earlier stretches, and not for each other.
        turn: Numbers each pair of a stretch and a node, in their order.
        attempts: Exchanges for each of the message's `fragments`.
        full_slot, last_slot: Seconds from an exchange's start until the node may begin another.
        last_busy: The part of the last fragment's slot for which other nodes wait.
    """

    def __init__(self, link: LinkModel, log: np.ndarray, copies: np.ndarray, resends: bool) -> None:
        _, nodes, directions, sizes, _ = log.T
        is_up, is_common = directions == UP, (directions == DOWN) & (nodes == EVERY_NODE)
        # A broadcast waits for every message before it, and no node answers before it has heard.
        is_for_all = (nodes == EVERY_NODE) & (copies > 0)
        stretch = np.cumsum(1 * ((directions == BROADCAST) | is_common) + is_for_all) - is_for_all
        pairs = (stretch << 32) + nodes + 1
        _, firsts, self.turn = np.unique(pairs, return_index=True, return_inverse=True)
        self.copies, self.resends, self.stretch = copies, resends, stretch

        senders = np.zeros(len(firsts))
        np.maximum.at(senders, self.turn, copies * (is_up | (not link.multicast)))
        collides = link.random_access & (np.bincount(stretch[firsts], senders)[stretch] > 1)
        is_acknowledged = resends & (collides | bool(link.loss or link.confirmed))
        arrives_down = 1 - link.loss * resends
        arrives_up = arrives_down * np.where(collides & resends, clear_chance(link, True), 1)

        tries = 1 / (arrives_up * arrives_down)
        answers = is_acknowledged * arrives_up  # that an uplink exchange brings down
        replies = is_acknowledged * arrives_down  # that a downlink exchange takes up
        if link.multicast:
            tries, replies = np.where(is_up, tries, 1 / arrives_down), 0 * tries
        elif link.polled:
            tries, replies = np.where(is_up, tries, 1 / arrives_down**2), 1 / arrives_up

        up, down = link.cut(sizes, up=True), link.cut(sizes, up=False)
        empty_up, empty_down = link.packet_seconds(0, up=True), link.packet_seconds(0, up=False)
        fragments = np.where(is_up, up.number, down.number)
        self.attempts, self.fragments = tries, fragments
        self.packets_up = tries * fragments * np.where(is_up, 1, replies)
        self.seconds_up = tries * np.where(is_up, up.seconds, fragments * replies * empty_up)
        self.packets_down = tries * fragments * np.where(is_up, answers, 1)
        self.seconds_down = tries * np.where(is_up, fragments * answers * empty_down, down.seconds)
        answer = is_acknowledged * empty_down

        def slot(seconds_up: np.ndarray | float, seconds_down: np.ndarray | float) -> np.ndarray:
            sent = np.where(is_up, seconds_up, replies * empty_up)
            heard = np.where(is_up, answer, link.wait_seconds + seconds_down)
            return np.maximum(sent / link.duty_cycle, sent + heard + link.gap_seconds)

        self.full_slot = slot(up.full_seconds, down.full_seconds)
        self.last_slot = slot(up.last_seconds, down.last_seconds)
        self.last_busy = np.where(is_up, up.last_seconds + answer, self.last_slot)


def wakes(log: np.ndarray, among: np.ndarray) -> np.ndarray:
    """Marks each node's first message since the last broadcast, among those that are marked."""
    rows, marks = np.flatnonzero(among), np.zeros(len(log), bool)
    turns = (np.cumsum(log[:, 2] == BROADCAST)[rows] << 32) + log[rows, 1]
    marks[rows[np.unique(turns, return_index=True)[1]]] = True
    return marks
