"""The time on a link with random access, against a simulation in which packets collide."""

import heapq
from collections import defaultdict

import numpy as np
import pytest

from results import link
from results.links import DAY
from tests.results.test_links import cost, rounds


def delivered(radio, sizes, seconds, draws=600):
    """The share that arrives, if each node sends its packets once, at random within that time."""
    random, arrived = np.random.default_rng(0), []
    times = [np.array([radio.packet_seconds(size, up=True) for size in own]) for own in sizes]
    owners = np.repeat(np.arange(len(times)), [len(own) * radio.repeats for own in times])
    lengths = np.repeat(np.concatenate(times) / radio.repeats, radio.repeats)
    within = np.tile(np.arange(radio.repeats), len(lengths) // radio.repeats) * lengths
    for _ in range(draws):
        starts = []
        for own in times:
            rests = np.maximum(own / radio.duty_cycle, own + radio.gap_seconds)
            earliest = np.cumsum(rests) - rests
            free = seconds - earliest[-1] - own[-1]
            assert free > 0, "the node cannot keep its duty cycle"
            starts.append(earliest + np.sort(random.uniform(0, free, len(own))))
        begins = np.repeat(np.concatenate(starts), radio.repeats) + within
        channels = random.integers(radio.channels, size=len(begins))
        ends = begins + lengths
        meet = (begins[:, None] < ends) & (begins < ends[:, None])
        meet &= (channels[:, None] == channels) & (owners[:, None] != owners)
        arrived.append((~meet.any(1)).reshape(-1, radio.repeats).any(1).mean())
    return np.mean(arrived)


def seconds_for(radio, sizes):
    log = np.concatenate([rounds({node: size}) for node, own in enumerate(sizes) for size in own])
    return cost(radio, log).days * DAY


PRIVATE = {"fair_use": False}
FLEETS = {
    "one packet a node": (link("lorawan"), [[98]] * 20),
    "one channel": (link("lorawan", data_rate=6), [[98]] * 20),
    "slow, and 90% will do": (link("lorawan", data_rate=0, delivery=0.9), [[51]] * 30),
    "many packets a node": (link("lorawan-us915", **PRIVATE), [[242] * 6 + [20]] * 12),
    "unequal nodes": (link("lorawan", **PRIVATE), [[30] * (1 + n % 5) for n in range(25)]),
    "three repeats": (link("sigfox"), [[12]] * 60),
}


@pytest.mark.parametrize("fleet", FLEETS)
def test_the_time_is_that_in_which_the_share_arrives_and_no_longer(fleet):
    radio, sizes = FLEETS[fleet]
    lost = 1 - delivered(radio, sizes, seconds_for(radio, sizes))
    assert lost == pytest.approx(1 - radio.delivery, rel=0.3)


def test_nodes_that_wait_for_their_duty_cycle_lose_no_more():
    radio, sizes = link("lorawan", **PRIVATE), [[242] * 8] * 3
    seconds = seconds_for(radio, sizes)
    assert seconds == pytest.approx(7 * 100 * radio.airtime(242), rel=0.25)
    assert delivered(radio, sizes, seconds) > 0.985


def test_twenty_nodes_take_a_minute_and_a_half_and_one_waits_for_nobody():
    radio = link("lorawan")
    assert seconds_for(radio, [[98]] * 20) == pytest.approx(90, rel=0.03)
    assert seconds_for(radio, [[98]]) == pytest.approx(radio.airtime(98))


def confirmed_round(radio, nodes, exchanges, spacing, random):
    """When each packet is through, and the uplinks sent. An exchange is (bytes up, bytes down).

    A node tries again until it hears the answer. The gateway hears nothing while it answers.
    """
    events = [(random.uniform(0, spacing), "start", node, 0, None) for node in range(nodes)]
    heapq.heapify(events)
    on_air, answers, done, sent = defaultdict(list), [], [], 0
    while events:
        now, what, node, step, packet = heapq.heappop(events)
        up, down = map(radio.packet_seconds, exchanges[step], (True, False))
        if what == "start":
            sent, channel = sent + 1, random.integers(radio.channels)
            on_air[channel].append((now, now + up))
            heapq.heappush(events, (now + up, "end", node, step, (now, channel)))
            continue
        start, channel = packet
        if sum(begin < now and start < end for begin, end in on_air[channel] + answers) == 1:
            begin = max([now + 1, *(end for _, end in answers[-1:])])
            answers.append((begin, begin + down))
            done.append(now + down)
            step += 1
        rest = max(up / radio.duty_cycle, up + down + radio.gap_seconds)
        if step < len(exchanges):
            pause = max(rest + random.uniform(0, 1), spacing * random.uniform(0.8, 1.2))
            heapq.heappush(events, (start + pause, "start", node, step, None))
    return done, sent


@pytest.mark.parametrize("name", ["lorawan-eu868", "lorawan-us915"])
@pytest.mark.parametrize(("up", "down"), [(1, 0), (6, 0), (1, 1), (3, 4)])
def test_confirmed_packets_take_as_long_as_in_a_fleet_that_sends_them_again(name, up, down):
    radio = link(name, confirmed=True, gateway_duty_cycle=1, fragment_header=0, **PRIVATE)
    nodes, random = 12, np.random.default_rng(0)
    found = cost(radio, rounds(dict.fromkeys(range(nodes), 242 * up), down=242 * down))
    exchanges = [(0, 242)] * down + [(242, 0)] * up

    def simulated(spacing):
        draws = [confirmed_round(radio, nodes, exchanges, spacing, random) for _ in range(30)]
        times, sent = zip(*draws, strict=True)
        return np.quantile(np.concatenate(times), radio.delivery), np.mean(sent)

    # The quickest of the paces at which nodes send no more than the model has them send.
    seconds = found.days * DAY
    paces = [simulated(share * seconds / (up + down)) for share in (0.3, 0.45, 0.6, 0.8, 1)]
    quickest = min(time for time, sent in paces if sent <= 1.03 * found.packets_up)
    assert 0.9 * quickest < seconds < 1.5 * quickest
