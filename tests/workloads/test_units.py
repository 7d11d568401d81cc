from dataclasses import replace

import numpy as np
import pytest

from workloads import Arrays, ArrayWorkload
from workloads.datasets.digits import Digits
from workloads.preparation.holdout import folds, hold_out_nodes

ROWS = np.arange(1440)


@pytest.fixture(scope="module")
def survey():
    return Digits().survey()


def test_folds_hold_every_row_once_and_balance_the_classes(survey):
    sides = folds(survey, ROWS, 5)
    assert sorted(np.concatenate([held for _, held in sides])) == ROWS.tolist()
    counts = np.array([np.bincount(survey.train_labels[held]) for _, held in sides])
    assert np.ptp(counts, axis=0).max() <= 1
    assert survey.units.kind == "row"


def test_folds_of_nodes_are_whole_and_no_more_than_a_class_has_nodes(survey):
    nodes = ROWS // 240
    fleet = replace(survey, train_labels=nodes % 2, train_nodes=nodes, unseen_test_nodes=True)
    sides = folds(fleet, ROWS, 5)
    assert len(sides) == 3
    for kept, held in sides:
        assert not set(nodes[kept]) & set(nodes[held])
        assert set(nodes[held] % 2) == {0, 1}


def test_no_fold_trains_on_a_reading_that_it_holds(survey):
    spans = 3 * ROWS[:, None] + [0, 20]
    for kept, held in folds(replace(survey, train_spans=spans), ROWS, 4):
        kept_readings, held_readings = ({*(spans[r, :1] + range(20)).flat} for r in (kept, held))
        assert not kept_readings & held_readings
        assert len(kept) > 950


def test_where_the_test_set_is_the_future_folds_train_on_the_past(survey):
    streams, spans = ROWS // 720, ROWS[:, None] % 720 + [0, 5]
    sides = folds(replace(survey, train_spans=spans, train_streams=streams), ROWS, 4)
    assert len(sides) == 4
    for kept, held in sides:
        assert spans[kept].max() <= spans[held].min() + 1
        assert set(streams[held]) == {0, 1}


def test_nodes_that_only_the_test_set_has_are_numbered_last_and_are_its_units():
    class Fleet(ArrayWorkload):
        def load(self):
            x, y = np.arange(4), [0, 1, 0, 1]
            return Arrays(x, y, x, y, list("bbdd"), test_nodes=list("caac"))

    survey = Fleet().survey()
    assert survey.node_names == ("b", "d", "a", "c")
    assert (survey.units.kind, survey.units.test.tolist()) == ("node", [3, 2, 2, 3])


@pytest.mark.parametrize("size", [4, 8, 10, 24])
def test_held_nodes_and_kept_nodes_both_have_every_class(size):
    nodes = np.arange(10 * size) // 10
    for seed in range(10):
        rng = np.random.default_rng(seed)
        for side in hold_out_nodes(np.arange(len(nodes)), nodes, 2 * size, rng, nodes % 2):
            assert np.mean(nodes[side] % 2) == pytest.approx(0.5, abs=0.15)
