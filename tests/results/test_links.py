"""The link model, against public values, cases worked by hand, and a simulation of packets."""

import json
from collections import Counter, defaultdict

import numpy as np
import pandas as pd
import pyarrow.parquet as pq
import pytest

import daqubench
import results
from harness import SuiteError
from harness.config.suite import load_suite
from results import ResultsError, link
from results.links import DAY, link_cost
from results.links.model import NAMES, Lora
from results.schema import BROADCAST, DOWN, EVERY_NODE, UP
from tests.results import made_up
from tests.results.made_up import trial, write_run
from tests.results.views import Page, words
from tests.support import jobs_of


def rounds(*visits, down=0, macs=0):
    """A log. Each round is a mapping from node to uplink bytes, and its nodes hear `down` bytes."""
    log = []
    for number, sent in enumerate(visits, 1):
        if down:
            log.append((number, EVERY_NODE, BROADCAST, down, 0))
            log += [(number, node, DOWN, down, 0) for node in sent]
        log += [(number, node, UP, size, macs) for node, size in sent.items()]
    return np.array(log, np.int64)


def cost(radio, log, **figures):
    return link_cost(link(radio), log, {"round": log[:, 0].max()} | figures)


@pytest.mark.parametrize(
    ("size", "modulation", "milliseconds"),
    [
        (14, (7, 125), 46.336),
        (16, (7, 125), 51.456),
        (14, (7, 250), 23.168),
        (14, (7, 125, 4), 61.696),
        (10, (7, 500), 10.304),
        (15, (8, 125), 92.672),
        (38, (9, 125), 267.264),
        (10, (10, 125), 288.768),
        (25, (11, 125), 823.296),
        (41, (12, 125), 2138.112),
    ],
)
def test_loras_airtime_is_that_of_public_test_suites(size, modulation, milliseconds):
    assert 1e3 * Lora(*modulation).seconds(size, crc=True) == pytest.approx(milliseconds, abs=1e-9)


FULL_PACKETS = {
    "lorawan-eu868": [
        (51, 2793.472, 2793.472),
        (51, 1560.576, 1478.656),
        (51, 698.368, 698.368),
        (115, 676.864, 676.864),
        (242, 707.072, 696.832),
        (242, 399.616, 394.496),
        (242, 199.808, 197.248),
    ],
    "lorawan-us915": [
        (11, 370.688, 563.712),
        (53, 390.144, 312.576),
        (125, 399.872, 174.208),
        (242, 399.616, 98.624),
        (242, 176.768, 98.624),
    ],
}


@pytest.mark.parametrize("name", FULL_PACKETS)
def test_each_data_rate_has_its_largest_payload_and_airtime(name):
    for rate, (payload, up, down) in enumerate(FULL_PACKETS[name]):
        radio = link(name, data_rate=rate)
        assert radio.uplink_payload == payload
        assert 1e3 * radio.airtime(payload) == pytest.approx(up)
        assert 1e3 * radio.packet_seconds(radio.downlink_payload, up=False) == pytest.approx(down)


def test_a_long_message_pays_for_its_fragments():
    radio = link("lorawan")
    assert radio == link({"name": "lorawan-eu868", "data_rate": 5, "fair_use": True})
    assert radio.airtime(243) == pytest.approx(radio.airtime(242) + radio.airtime(4 + 3))
    assert radio.airtime(0) == 0
    assert link("sigfox").airtime(12) == pytest.approx(6.24)


def test_the_other_links_give_their_known_figures():
    assert cost("sigfox", rounds({0: 12})).sending_joules == pytest.approx(0.92, abs=0.005)
    packets = 10_000
    ble = cost({"name": "ble", "fragment_header": 0}, rounds({0: 244 * packets}))
    assert 8 * 244 * packets / (ble.days * DAY) == pytest.approx(791e3, rel=0.002)
    assert cost("iridium", rounds({0: 337 * 2160})).days == pytest.approx(1, rel=0.03)


def test_a_case_worked_by_hand():
    """A packet of 100 + 25 bytes takes a second, and a node then rests for nine."""
    own = {"name": "own", "uplink_rate": 1000, "uplink_payload": 100, "uplink_header": 25}
    own |= {"duty_cycle": 0.1, "channels": 2, "send_watts": 2, "listen_watts": 1}
    own |= {"wake_joules": 5, "mac_joules": 1e-3}
    found = cost(own, rounds({0: 300, 1: 100}, {1: 100}, down=100, macs=1000))
    assert (found.packets_up, found.packets_down, found.airtime_seconds) == (5, 3, 8)
    # Round 1: a second of listening, and packets that start at 1, 11 and 21. Round 2: two seconds.
    assert found.days * DAY == pytest.approx(22 + 2)
    parts = found.sending_joules, found.listening_joules, found.waking_joules
    assert (*parts, found.computing_joules) == (5, 1.5, 7.5, 1.5)
    assert (found.node_joules, found.busiest_node_joules) == (15.5, 4 + 2 + 10 + 2)
    assert (found.largest_message_bytes, found.feasible, found.estimated) == (300, True, False)


def test_fair_use_makes_a_model_that_is_broadcast_take_a_century():
    log = rounds(*({turn % 23: 40} for turn in range(1000)), down=793_000_000 // 8000)
    found = cost("lorawan", log)
    assert found.days / 365.25 == pytest.approx(112, rel=0.02)
    assert found.packets_up == found.packets_down + 1000, "each downlink packet is asked for"
    assert found.obstacle == "it takes over a year"
    assert cost({"name": "lorawan", "fair_use": False}, log).feasible


def test_only_a_downlink_makes_a_round_wait():
    turns = [{node: 28} for node in range(23)]
    alone = cost("nb-iot", rounds(turns[0])).days
    assert cost("nb-iot", rounds(*turns)).days == alone
    assert cost("nb-iot", rounds(*turns, down=1)).days > 23 * alone
    in_turns = link("lorawan", random_access=False)
    crowd = cost(in_turns, rounds(dict.fromkeys(range(800), 28)))
    assert crowd.days * DAY == pytest.approx(100 * link("lorawan").airtime(28)), "8 channels"


def test_one_broadcast_serves_all_nodes_only_under_multicast():
    log = rounds(dict.fromkeys(range(5), 10), down=100)
    unicast, multicast = (
        cost(link("lorawan", multicast=m, random_access=False), log) for m in (False, True)
    )
    assert (unicast.packets_up, unicast.packets_down) == (10, 5)
    assert (multicast.packets_up, multicast.packets_down) == (5, 1)
    chained = np.array([(1, -1, BROADCAST, 100, 0), (1, -1, DOWN, 100, 0), (1, 0, UP, 10, 0)])
    heard_by_all = cost("ble", chained, received_bits=7 * 800)
    assert (heard_by_all.packets_down, heard_by_all.active_nodes) == (7, 7)


@pytest.mark.parametrize(
    ("options", "log", "obstacle"),
    [
        ({"fair_use": False}, rounds({0: 239 * 16_383}), ""),
        ({"fair_use": False}, rounds({0: 239 * 16_383 + 1}), "too long"),
        ({"daily_airtime": 0.3}, rounds({0: 242}), "a day's allowance"),
        ({"downlink_payload": 0}, rounds({0: 1}, down=1), "no downlink"),
        ({"node_memory_bytes": 999}, rounds({0: 1}), "memory"),
    ],
)
def test_what_a_link_cannot_carry_is_not_feasible(options, log, obstacle):
    found = cost({"name": "lorawan", **options}, log, node_memory_bytes=1000)
    assert obstacle in found.obstacle
    assert found.feasible == (not obstacle)


class Simulation:
    """Sends one packet at a time and throws dice for losses. The gateway is never busy."""

    def __init__(self, radio, log):
        self.radio, self.random = radio, np.random.default_rng(0)
        self.packets, self.airtime, self.end = Counter(), 0.0, 0.0
        self.free, self.used, awake = defaultdict(float), Counter(), set()
        start = 0.0
        for _, node, direction, size, _ in log.tolist():
            if direction == BROADCAST:
                start, awake = self.end, set()
                continue
            wake = radio.wake_seconds * (node not in awake)
            awake.add(node)
            self.free[node] = max(self.free[node], start + wake)
            most = radio.uplink_payload if direction == UP else radio.downlink_payload
            header = radio.fragment_header * (size > most)
            header += radio.block_bytes is not None and size > radio.block_bytes
            while size:
                piece = min(size, most - header)
                size -= piece
                while not self.attempt(node, direction, piece + header):
                    pass

    def attempt(self, node, direction, payload):
        radio, (first, second) = self.radio, self.random.random(2) >= self.radio.loss
        if direction == UP:
            up, down = payload, 0 if radio.loss and first else None
        elif radio.polled:
            up, down = 0, payload if first else None
            first = first and (not radio.loss or self.random.random() >= radio.loss)
        else:
            up, down = 0 if radio.loss and first else None, payload
        sent = 0 if up is None else radio.packet_seconds(up, up=True)
        heard = 0 if down is None else radio.packet_seconds(down, up=False)
        needs = {"airtime": sent, "uplinks": sent > 0, "downlinks": heard > 0}
        day = self.free[node] // DAY
        for what, amount in needs.items():
            if self.used[node, day, what] + amount > (getattr(radio, f"daily_{what}") or np.inf):
                day += 1
        for what, amount in needs.items():
            self.used[node, day, what] += amount
        now = max(self.free[node], day * DAY)
        waited = radio.gap_seconds + radio.wait_seconds * (direction == DOWN)
        self.free[node] = now + max(sent / radio.duty_cycle, sent + heard + waited)
        self.end = max(self.end, now + sent + heard)
        self.packets.update(up=int(sent > 0), down=int(heard > 0))
        self.airtime += sent + heard
        return first and second


@pytest.mark.parametrize("down", [0, 700])
@pytest.mark.parametrize(("loss", "within"), [(0, 0.01), (0.2, 0.12)])
@pytest.mark.parametrize("name", NAMES)
def test_the_model_agrees_with_a_simulation_of_every_packet(name, loss, within, down):
    unhindered = {"random_access": False, "channels": 10**6, "gateway_duty_cycle": 1}
    radio = link(name, loss=loss, multicast=False, **unhindered)
    random, most = np.random.default_rng(1), 60 * radio.uplink_payload
    turns = [{int(random.integers(3)): int(random.integers(1, most))} for _ in range(30)]
    log = rounds(*turns, down=down * radio.downlink_payload // 100)
    found, simulated = cost(radio, log), Simulation(radio, log)
    counts = [simulated.packets["up"], simulated.packets["down"], simulated.airtime]
    assert list(found[:3]) == pytest.approx(counts, rel=within if loss else 1e-9)
    assert found.days == pytest.approx(simulated.end / DAY, rel=within)


@pytest.mark.parametrize("name", ["lorawan", "ble"])
@pytest.mark.parametrize("macs", [0, 5])
def test_silence_takes_no_time(name, macs):
    assert cost(name, rounds({0: 0, 1: 0}, macs=macs))[:4] == (0, 0, 0, 0)


def test_a_lost_packet_is_gone_unless_it_is_confirmed():
    log, lossy = rounds({0: 12 * 11}), link("sigfox", loss=0.01)
    assert not lossy.confirmed_for(False) and lossy.confirmed_for(True)
    assert link("nb-iot").confirmed_for(False)
    assert cost(lossy, log)[:6] == cost("sigfox", log)[:6]
    assert cost(link("sigfox", loss=0.01, confirmed=True), log).days >= 2, "4 answers a day"
    assert cost(link("lorawan", confirmed=True), rounds({0: 9})).packets_down == 1


@pytest.mark.parametrize(
    ("options", "sizes", "trial", "is_estimate"),
    [
        ({"data_rate": 0}, [51, 40], {"packet_bytes": 51}, False),
        ({}, [51, 40], {"packet_bytes": 51}, True),
        ({}, [40], {"packet_bytes": 51}, False),
        ({"data_rate": 0}, [91], {"packet_bytes": 242}, True),
        ({"data_rate": 0}, [91], {}, True),
        ({"data_rate": 0}, [91, 91], {}, False),
        ({"loss": 0.1}, [40], {"packet_bytes": 242}, True),
        ({"loss": 0.1}, [40], {"packet_bytes": 242, "packet_loss": 0.1}, False),
        ({"loss": 0.1, "confirmed": True}, [40], {"packet_bytes": 242}, False),
    ],
)
def test_a_cost_is_an_estimate_where_the_link_would_cut_or_lose_other_packets(
    options, sizes, trial, is_estimate
):
    log = np.array([(1, 0, UP, size, 0) for size in sizes])
    assert cost(link("lorawan", **options), log, **trial).estimated == is_estimate


def test_lorawans_pauses_channels_and_downlink_share_are_those_of_its_networks():
    radio = link("lorawan-us915", fair_use=False)
    assert cost(radio, rounds({0: 2 * 239})).days * DAY == pytest.approx(6 + 2 * 0.399616)
    assert link("lorawan").gateway_duty_cycle == pytest.approx(0.052, abs=0.001)
    assert link("lorawan", data_rate=6).channels == link("lorawan-us915", data_rate=4).channels == 1


def test_equal_messages_are_estimated_exactly_from_their_means():
    log = rounds(*({turn % 4: 300, (turn + 1) % 4: 300} for turn in range(0, 12, 2)), down=500)
    totals = {"uplink_bits": 8 * 12 * 300, "downlink_bits": 8 * 6 * 500, "nodes": 4, "round": 6}
    totals["config"] = json.dumps({"train": {"nodes_per_round": 2}})
    estimate = link_cost(link("lorawan"), None, totals)
    assert estimate == cost("lorawan", log)._replace(estimated=True)
    assert not link_cost(link("lorawan"), log, totals).estimated
    assert link_cost(link("lorawan"), log[:-1], totals) == estimate, "a log that lacks a message"


@pytest.mark.parametrize(
    ("given", "mend"),
    [
        ("wi-fi", "Did you mean wifi"),
        ({"loss": 0.1}, "needs a name"),
        ({"name": "lorawan", "data_rate": 7}, "Give 0 to 6"),
        ({"name": "ble", "data_rate": 1}, "no option 'data_rate'"),
        ({"name": "lorawan", "loss": 10}, "Write 10% as 0.1"),
        ({"name": "lorawan", "fair_use": "no"}, "true or false"),
        ({"name": "sigfox", "multicast": True}, "cannot multicast"),
        ({"name": "own", "uplink_rate": 0, "uplink_payload": 9}, "greater than 0"),
        ({"name": "lorawan", "delivery": 99}, "Write 10% as 0.1"),
        ({"name": "sigfox", "confirmed": True, "daily_downlinks": 0}, "no downlink"),
        ({"name": "ble", "uplink_payload": 3}, "fills its packets"),
    ],
)
def test_a_link_that_makes_no_sense_is_refused_with_a_mend(given, mend):
    with pytest.raises(ResultsError, match=mend):
        link(given)


def test_a_suite_has_a_link_that_changes_no_trial():
    suite = {"workload": {"name": "digits"}, "methods": ["sgd"], "link": "lorawan"}
    assert load_suite(suite, {"link.data_rate": 0}).link == link("lorawan", data_rate=0)
    assert jobs_of(suite)[0].trial_id == jobs_of(suite | {"link": None})[0].trial_id
    with pytest.raises(SuiteError, match="link: There is no link 'lora'"):
        load_suite(suite | {"link": "lora"})


@pytest.fixture(scope="module")
def rivals(tmp_path_factory):
    """`qsgd` sends less, but each of its 20 rounds brings a model of 50 kB down."""
    down = {"downlink_bits": [4_000_000, 8_000_000]}
    trials = [trial("qsgd", [0.5, 0.95], 800, curve=down), trial("raw", [0.5, 0.95], 8000)]
    return write_run(tmp_path_factory.mktemp("rivals"), [*trials, trial("sgd", [0.5])])


def test_a_link_changes_the_winner_and_an_older_run_is_marked(rivals):
    run = results.load(rivals)
    table = run.on_link("lorawan")
    assert list(table["label"]) == list(run.summary()["label"]) == ["qsgd", "raw", "sgd"]
    assert list(table["feasible"]) == list(table["winner"]) == [False, True, False]
    assert list(table["estimated"]) == [True, True, False]
    assert list(table["packets_up"][:2]) == [20 + 20 * 210, 20]
    for said in (
        "raw wins on lorawan-eu868",
        "not feasible: it takes over a year",
        "Estimated from mean lengths",
    ):
        assert said in words(run, link="lorawan")
    assert "`--link" not in words(run, link="lorawan")
    with pytest.raises(ResultsError, match="no link"):
        run.on_link()


def test_the_suites_link_and_cost_are_the_default_and_the_infeasible_never_wins(
    tmp_path, monkeypatch
):
    suite = {"link": "sigfox", "search": {"cost": "bits"}}
    monkeypatch.setitem(made_up.METADATA, "suite_config", suite)
    down = {"downlink_bits": [10**5]}
    run = results.load(write_run(tmp_path, [trial("qsgd", [0.95], 800, curve=down)]))
    assert not run.summary()["winner"].any()
    assert list(run.summary(link="wifi").loc[0, ["cost", "winner"]]) == [800, True]
    assert "No method that reaches 90% test accuracy is feasible on sigfox" in words(run)


def test_the_report_has_time_and_energy_on_the_link(rivals, tmp_path):
    page = Page(results.load(rivals), tmp_path, link="lorawan")
    assert "(not feasible)" in page.figures["Time and energy on lorawan-eu868"]
    assert "Listening" in page.text


def test_the_stored_messages_add_up_to_the_tables(tmp_path):
    coded = {"downlink": "eden", "downlink_form": "changes"}
    suite = {
        "workload": {"name": "digits", "model": "linear", "nodes": 5},
        "train": {"rounds": 6, "nodes_per_round": 2},
        "methods": ["raw", {"name": "qsgd", "downlink_every": 2}, {"name": "sign", **coded}],
    }
    run = daqubench.run(suite, out=tmp_path, executor="local")
    for row in run.trials.itertuples():
        log = pd.read_parquet(tmp_path / "messages" / f"{row.trial_id}.parquet")
        up = log[log["direction"] == "up"]
        assert 8 * up.groupby("node")["bytes"].sum().max() == row.busiest_node_bits
        assert (len(up), up["macs"].sum()) == (12, row.node_macs)
        log.loc[(log["direction"] == "down") & (log["node"] == -1), "bytes"] *= 5
        bits = 8 * log.groupby("direction")["bytes"].sum()
        totals = [bits.get(direction, 0) for direction in ("up", "down", "broadcast")]
        assert totals == [row.uplink_bits, row.received_bits, row.downlink_bits]
    assert not run.on_link("ble")["estimated"].any()
    file = tmp_path / "messages" / f"{row.trial_id}.parquet"
    pq.write_table(pq.read_table(file).drop_columns("node"), file)
    assert run.on_link("ble")["estimated"].sum() == 1
    file.write_bytes(b"")
    assert run.on_link("ble")["estimated"].sum() == 1
