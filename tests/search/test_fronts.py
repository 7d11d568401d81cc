"""The arithmetic by which a search chooses."""

import numpy as np
import pytest

from harness.search import fronts


def test_the_front_holds_what_no_cheaper_plan_beats():
    rng = np.random.default_rng(0)
    costs, merits = rng.integers(1, 30, 60).astype(float), rng.random(60)
    unbeaten = [
        index
        for index in np.argsort(costs)
        if not ((costs <= costs[index]) & (merits > merits[index])).any()
    ]
    assert fronts.front(costs, merits).tolist() == unbeaten


def test_the_correction_removes_what_choosing_among_equals_adds():
    rng, flattered, corrected = np.random.default_rng(0), [], []
    for _ in range(200):
        costs, merits = np.ones(30), 0.8 + rng.normal(0, 0.03, (30, 5))
        flattered.append(merits.mean(1).max())
        corrected.append(flattered[-1] - fronts.optimism(costs, merits))
    assert np.mean(flattered) > 0.82
    assert np.mean(corrected) == pytest.approx(0.8, abs=0.004)


def test_a_clear_order_is_not_corrected_however_the_folds_differ():
    merits = np.linspace(0.5, 0.9, 6)[:, None] + [0.05, -0.05, 0.0]
    assert fronts.optimism(np.arange(1.0, 7), merits) == pytest.approx(0)


@pytest.mark.parametrize("target", [None, 0.8])
def test_plans_span_the_front_from_the_cheapest_useful_to_the_best(target):
    costs = np.geomspace(10, 1e5, 80)
    merits = np.minimum(0.95 - 2.4 / np.sqrt(costs), 0.93)
    chosen = fronts.spread(costs, merits, 0.2, target)
    assert len(set(chosen)) == 8
    assert min(chosen) == np.argmax(merits >= 0.565)
    assert merits[max(chosen)] > 0.928 and max(chosen) <= np.argmax(merits == 0.93)
    assert np.diff(np.sort(np.log(costs[chosen]))).max() < 0.3 * np.ptp(np.log(costs[chosen]))
    assert target is None or chosen[0] == np.argmax(merits >= target)


def test_a_loss_that_explodes_in_one_pass_does_not_move_the_other_plans():
    steady = np.tile(-np.linspace(0.6, 0.2, 5)[:, None], 5)
    merits = np.vstack([steady, [-0.55, -0.55, -0.55, -0.55, -50]])
    assert fronts.optimism(np.array([2.0, 3, 4, 5, 6, 1]), merits) == pytest.approx(0)
