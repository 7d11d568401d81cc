from dataclasses import replace

import numpy as np
import pytest
from numpy.random import default_rng

from workloads import DataError
from workloads.datasets.digits import Digits
from workloads.preparation.holdout import hold_out, hold_out_nodes, hold_out_windows
from workloads.preparation.partitions import by_label, by_node, dirichlet, iid, losses

LABELS = default_rng(0).integers(10, size=2006)
ROWS = np.arange(0, 2006, 2)


def held(shards):
    return np.split(shards.rows, shards.offsets[1:-1])


@pytest.mark.parametrize(
    ("deal", "left_out"),
    [
        (lambda rng: iid(ROWS, 20, rng), 3),
        (lambda rng: by_label(ROWS, LABELS, 20, rng), 3),
        (lambda rng: dirichlet(ROWS, LABELS, 20, 0.5, rng), 0),
    ],
)
def test_each_row_is_dealt_at_most_once_and_by_the_seed_alone(deal, left_out):
    shards = deal(default_rng(1))
    assert len(set(shards.rows) & set(ROWS)) == shards.offsets[-1] == len(ROWS) - left_out
    assert (shards.left_out, len(shards.offsets)) == (left_out, 21)
    assert np.array_equal(shards.rows, deal(default_rng(1)).rows)
    assert not np.array_equal(shards.rows, deal(default_rng(2)).rows)


def test_by_label_gives_equal_shards_of_few_labels():
    for rows in held(by_label(ROWS, LABELS, 20, default_rng(0))):
        assert len(rows) == 50
        assert len(set(LABELS[rows])) <= 2


@pytest.mark.parametrize("alpha", [0.1, 1, 10])
def test_dirichlet_counts_have_the_dirichlet_multinomial_variance(alpha):
    classes, each, nodes = 2000, 40, 5
    labels = np.repeat(np.arange(classes), each)
    shards = dirichlet(np.arange(len(labels)), labels, nodes, alpha, default_rng(0))
    counts = np.array([np.bincount(labels[rows], minlength=classes) for rows in held(shards)])
    expected = each / nodes * (1 - 1 / nodes) * (each + nodes * alpha) / (1 + nodes * alpha)
    assert counts.var() == pytest.approx(expected, rel=0.06)


def test_dirichlet_reaches_both_limits_with_many_nodes():
    def used(alpha):
        return (np.diff(dirichlet(ROWS, LABELS, 100_000, alpha, default_rng(0)).offsets) > 0).sum()

    assert used(1e-9) == 10
    assert used(1e9) > 980


def test_by_node_keeps_nodes_that_have_no_rows():
    shards = by_node(np.array([0, 1, 3]), np.array([1, 0, 2, 1]))
    assert [rows.tolist() for rows in held(shards)] == [[1], [0, 3], []]


@pytest.mark.parametrize("count", [0, 1, 137, len(ROWS)])
def test_hold_out_keeps_each_label_share_to_one_row(count):
    kept, out = hold_out(ROWS, LABELS, count, default_rng(0))
    assert len(out) == count
    assert sorted([*kept, *out]) == ROWS.tolist()
    fair = np.bincount(LABELS[ROWS]) * count / len(ROWS)
    assert np.abs(np.bincount(LABELS[out], minlength=10) - fair).max() < 1


def test_two_pieces_a_node_give_most_nodes_two_labels_and_none_more():
    labels = np.arange(60_000) % 10
    shards = by_label(np.arange(60_000), labels, 100, default_rng(0), pieces=2)
    assert np.array_equal(np.sort(shards.rows), np.arange(60_000))
    counts = [sorted(np.unique(labels[rows], return_counts=True)[1]) for rows in held(shards)]
    assert counts.count([300, 300]) + counts.count([600]) == 100
    assert counts.count([300, 300]) > 80


def test_held_nodes_are_whole_and_one_is_kept():
    kept, out = hold_out_nodes(ROWS, LABELS, 200, default_rng(0))
    assert (len({*LABELS[kept]}), len({*LABELS[out]}), len(kept) + len(out)) == (8, 2, len(ROWS))
    assert len({*LABELS[hold_out_nodes(ROWS, LABELS, len(ROWS), default_rng(0))[0]]}) == 1
    with pytest.raises(DataError, match="only one to train on"):
        hold_out_nodes(ROWS, LABELS * 0, 200, default_rng(0))


@pytest.mark.parametrize("stride", [1, 7, 19, 20, 30])
def test_no_reading_is_in_both_a_kept_and_a_held_window(stride):
    spans = stride * np.arange(len(LABELS))[:, None] + [0, 20]
    kept, out = hold_out_windows(np.arange(len(LABELS)), LABELS, spans, 400, default_rng(0))
    readings = [{*(spans[rows, :1] + np.arange(20)).flat} for rows in (kept, out)]
    assert not readings[0] & readings[1]
    assert len(out) == pytest.approx(400, rel=0.25)
    assert len(kept) > 1400


def test_nodes_and_classes_that_validation_empties_are_named():
    survey = replace(Digits().survey(), train_nodes=np.arange(1440) // 720)
    kept = np.flatnonzero(survey.train_labels[:720] != 7)
    nodes, classes = losses(survey, kept, np.setdiff1d(np.arange(1440), kept))
    assert ("1 of 2 nodes" in nodes, "such as '7'" in classes) == (True, True)
    assert not losses(survey, np.arange(1440), np.arange(0))
