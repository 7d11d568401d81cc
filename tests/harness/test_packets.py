"""Messages that are cut into packets: what is counted, what is lost, and what a budget holds."""

from collections import Counter
from types import SimpleNamespace

import numpy as np
import pytest

from compressors.data.rounded import Rounded
from compressors.errors import CompressorWarning
from compressors.methods.base import Message, Rows
from compressors.methods.heads import Ridge
from compressors.methods.packets import RowCode, from_pieces, in_pieces
from compressors.methods.summaries import shared_by_root
from tests.harness.test_one_message import heard
from tests.support import small

FEW_FEATURES = {"model": "svm", "front_end": {"name": "dct", "keep": 3}}
CODE = RowCode(Rounded(0.8), SimpleNamespace(sample_shape=(6,), classes=4), is_counted=True)


def made_up(sizes, seed=0):
    rng, labels = np.random.default_rng(seed), np.repeat(np.arange(len(sizes)), sizes)
    x = rng.normal(size=(len(labels), 6)).astype("f4")
    return Rows(x, labels, 2 ** rng.integers(0, 5, len(labels)))


def bag(*pieces):
    return Counter(tuple(row) for rows in pieces for row in np.column_stack(rows))


@pytest.mark.parametrize("room", [11, 12, 51, 242])
def test_packets_decode_alone_to_the_rows_of_the_whole_message(room):
    for seed in range(10):
        rows = made_up(np.random.default_rng(seed).integers(0, 30, 4), seed)
        packets = CODE.packets(rows, room)
        assert max(map(len, packets)) <= room
        assert min(map(len, packets[:-1]), default=room) > room - 6  # one more row did not fit
        assert bag(*map(CODE.opened, packets)) == bag(CODE.rows(CODE.stream(rows)))


def test_a_small_class_is_spread_over_all_packets():
    packets = CODE.packets(made_up([40, 8, 20, 12]), 51)
    assert len(packets) > 3
    assert all(len(set(CODE.opened(packet).labels)) == 4 for packet in packets[:-1])


def test_a_row_that_fits_no_packet_holds_up_no_other():
    rows = made_up([3, 3, 3, 3])
    rows.x[0], rows.counts[0] = 1e5, 64
    sent = [CODE.opened(packet) for packet in CODE.packets(rows, 11)]
    assert sum(bag(*sent).values()) == 11


def test_a_budget_keeps_each_classs_heaviest_rows():
    rows = made_up([10, 10, 10, 10])
    (packet,) = CODE.packets(rows, budget=30)
    sent = CODE.opened(packet)
    for label in range(4):
        own = sorted(sent.counts[sent.labels == label])
        assert own and own == sorted(rows.counts[rows.labels == label])[-len(own) :]


@pytest.mark.parametrize("size", [0, 1, 10, 11, 640, 641, 5000])
def test_pieces_fit_their_room_and_join_in_any_order(size):
    payload = np.random.default_rng(0).bytes(size)
    pieces = in_pieces(payload, 11)
    assert {len(piece) for piece in pieces[:-1]} <= {11} and len(pieces[-1]) <= 11
    assert from_pieces(pieces[::-1]) == payload


@pytest.mark.parametrize("name", ["prototypes", "subsample", "ridge"])
def test_lost_packets_are_counted_and_teach_nothing(name):
    workload = FEW_FEATURES | ({"model": "linear"} if name == "ridge" else {})
    method = {"name": name, "packet_bytes": 242 if name == "ridge" else 20}
    _, whole = heard(small(method, workload=workload))
    training, lossy = heard(small(method | {"packet_loss": 0.3}, workload=workload))
    packets = [packet for arrival in whole for packet in arrival.message.packets]
    assert training.messages()[:, 3].tolist() == [*map(len, packets)]
    assert training.figures()["uplink_bits"] == 8 * sum(map(len, packets))
    assert training.figures()["framing_bits"] == (8 if name == "ridge" else 16) * len(packets)
    learnt = training.agent.state()
    if name == "ridge":
        arrived = [arrival.decoded.visit.size for arrival in lossy if not arrival.decoded.is_lost]
        assert 0 < len(arrived) < 6 and learnt["moments/counts"].sum() == sum(arrived)
    else:
        assert 0.5 < len(learnt["rows/x"]) / training.figures()["samples_sent"] < 0.9


@pytest.mark.parametrize(("budget", "room"), [(51, None), (60, 30), (40, 11), (9, 51), (5, None)])
def test_no_node_exceeds_its_budget(budget, room):
    method = {"name": "prototypes", "budget_bytes": budget, "packet_bytes": room}
    training, arrivals = heard(small(method, workload=FEW_FEATURES))
    assert budget - 12 < training.figures()["busiest_node_bits"] / 8 <= budget
    assert all(len(each.message.packets) <= -(-budget // (room or 1)) for each in arrivals)
    assert 0 <= training.agent.evaluate()["test_accuracy"] <= 1


def test_a_message_that_cannot_be_cut_to_its_budget_is_warned_of():
    with pytest.warns(CompressorWarning, match="budget_bytes"):
        Ridge(budget_bytes=10).into_packets(Message(bytes(11)))


def test_centres_are_shared_by_the_roots_of_the_classes_sizes():
    assert shared_by_root(np.array([900, 100, 400]), 4) == [6, 2, 4]
    assert shared_by_root(np.array([10**6, 1, 2]), 3) == [7, 1, 1]
    assert shared_by_root(np.array([3, 1]), 5) == [3, 1]
    method = {"name": "prototypes", "per_class": 2, "allocation": "sqrt", "counts": "exact"}
    for arrival in heard(small(method, workload=FEW_FEATURES))[1]:
        _, labels, counts = arrival.decoded.content
        sizes = np.bincount(labels, counts).astype(int)
        assert np.bincount(labels)[sizes > 0].tolist() == shared_by_root(sizes[sizes > 0], 2)
