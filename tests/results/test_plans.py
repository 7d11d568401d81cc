"""A search's plans: what chooses among them, their intervals, and who ties."""

import io

import numpy as np
import pytest
from rich.console import Console
from scipy import stats

import results
from benchmarks.calibration import calibration
from docs.publish import publish
from results.analysis.intervals import Sample, interval
from results.plots.training import curve
from results.presentation.findings import examine
from results.schema import UP
from results.storage import write_messages
from results.terminal import print_leaderboard
from tests.results.made_up import planned
from tests.results.views import Page, printed, tables, words

#: Bits, validation score, test accuracy. Plan 3 is the knee, and plan 4 is off the front.
RAW = [(100, 0.6, 0.6), (200, 0.7, 0.7), (400, 0.8, 0.8), (500, 0.79, 0.84), (6400, 0.83, 0.82)]
QSGD = [(3 * bits, validation, test) for bits, validation, test in RAW]
NODES = (-0.1, -0.02, 0.02, 0.1)


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    folder = tmp_path_factory.mktemp("search")
    return results.load(planned(folder, {"raw": RAW, "qsgd": QSGD}, nodes=NODES))


@pytest.fixture
def search_of(tmp_path):
    return lambda fronts, name="run", **more: results.load(planned(tmp_path / name, fronts, **more))


def test_validation_alone_decides_the_front_the_knee_and_each_methods_plan(run):
    plans = run.plans()
    assert plans["uplink_bits"].is_monotonic_increasing
    assert list(plans.query("on_frontier")["plan"]) == [1, 2, 3, 5] == list(run.frontier()["plan"])
    assert run.summary()[["plan", "winner"]].values.tolist() == [[3, True], [8, False]]
    assert list(run.plan_trials()["plan"]) == [3] * 3
    assert list(run.plan_trials(method="qsgd")["plan"]) == [8] * 3
    assert run.answers()[["answer", "plan"]].values.tolist() == [
        ["cheapest", 3],
        ["no downlink", 3],
        ["no samples", 8],
    ]


@pytest.mark.parametrize(
    ("target", "plan", "bits"), [(0.5, 1, 100), (0.7, 2, 200), (0.82, 5, 6400)]
)
def test_any_target_gets_the_cheapest_plan_that_meets_it_on_validation(run, target, plan, bits):
    best, rival = run.summary(target).itertuples()
    assert (best.plan, best.bits, best.recommended, rival.bits) == (plan, bits, True, 3 * bits)


def test_a_target_out_of_reach_gets_the_best_plan_and_its_shortfall_but_no_bits(run):
    best = run.summary(0.9).iloc[0]
    assert (best.plan, best.recommended, best.winner, best.reached) == (5, True, False, 0)
    assert best.shortfall == pytest.approx(0.07) and np.isnan(best.bits)
    assert "7.0 points" in words(run, target=0.9)
    assert run.bits_to_target(0.9)["bits"].isna().all()


def test_a_budget_gets_the_best_plan(run, search_of):
    within = run.accuracy_at(550).set_index("method")
    assert within["plan"].to_dict() == {"raw": 3, "qsgd": 6}
    assert list(run.accuracy_at(150).sort_values("method")["evaluated"]) == [0, 3]
    assert search_of({"raw": RAW}, search={"budget": "1 packet"}).summary()["plan"].item() == 5


def test_an_interval_is_students_over_the_test_nodes(run):
    plan = run.plans().set_index("plan").loc[3]
    by_node = run.by_node(3)
    expected = stats.t.interval(0.9, 3, 0.8, stats.sem(by_node["score"]))
    assert (plan.score_low, plan.score_high) == pytest.approx(expected)
    assert by_node.iloc[0].to_list() == ["<n0>", 200, pytest.approx(plan.worst_node_score)]
    assert plan.worst_node_score == pytest.approx(0.7)


def test_an_interval_is_students_over_the_seeds_and_widens_with_the_units():
    scores = {0: 0.7, 1: 0.8, 2: 0.75}
    alone = interval([Sample(scores)])
    assert alone[1:] == pytest.approx(stats.t.interval(0.9, 2, 0.75, stats.sem([*scores.values()])))
    assert interval([Sample(scores, np.array([0.03, 0, -0.03]))]).low < alone.low


def test_one_test_unit_gives_no_interval_and_a_uniform_score_still_has_one(search_of):
    assert search_of({"raw": RAW[:1]}, "one", nodes=(0,)).plans()["score_low"].isna().all()
    assert (search_of({"raw": RAW[:1]}, "same").plans().eval("score_low < score")).all()


def test_another_metric_needs_no_training_and_changes_no_choice(run):
    plans = run.plans(metric="loss")
    assert set(plans["score"]) == {0.5}
    assert list(plans["recommended"]) == list(run.plans()["recommended"])
    with pytest.raises(results.ResultsError, match="Choose from"):
        run.plans(metric="recall")


def test_a_saving_is_taken_at_equal_scores_and_what_all_nodes_share_cancels(run):
    saving = run.savings("qsgd").set_index("method").loc["raw"]
    assert list(saving[["saving", "saving_low", "saving_high"]]) == pytest.approx([3] * 3)
    assert saving.range_covered == 1
    with pytest.raises(results.ResultsError, match="Choose from"):
        run.savings("sgd")


def test_a_method_with_plans_only_at_the_top_pays_for_them_at_every_score(search_of):
    steep = [(100, 0.6, 0.6), (10_000, 0.8, 0.8)]
    run = search_of({"qsgd": steep, "top": [(1000, 0.8, 0.8)], "poor": [(1, 0.5, 0.5)]})
    table = run.savings("qsgd").set_index("method")
    assert list(table.loc["top", ["saving", "range_covered"]]) == pytest.approx([1, 1])
    assert np.isnan(table["saving"]["poor"]) and table["range_covered"]["poor"] == 0


def test_a_link_that_would_never_finish_gives_no_saving(run):
    link = {"name": "sigfox", "daily_airtime": 1e-6}
    assert run.savings("raw", link=link)["saving"].isna().all()


def test_the_curve_on_the_screen_holds_the_recommended_plan(search_of):
    run = search_of({"raw": [(100, 0.6, 0.6), (704, 0.8, 0.8), (9000, 0.81, 0.82)]})
    assert tables(run)["budgets"].columns["710 bit"][0].startswith("80.0")


def test_an_equal_method_ties_wherever_its_plans_lie(search_of):
    def line(*doublings):
        return [(100 * 2**n, 0.6 + 0.04 * n, 0.6 + 0.04 * n) for n in doublings]

    run = search_of({"raw": line(0, 2, 4), "image": line(1, 3, 5)}, nodes=NODES)
    assert run.summary(0.68)[["bits", "tie", "recommended"]].values.tolist() == [
        [400, True, True],
        [800, True, False],
    ]


@pytest.mark.parametrize(("alone", "said"), [(0.85, True), (0.6, False)])
def test_what_costs_nothing_stands_beside_the_plans(search_of, alone, said):
    run = search_of({"raw": RAW}, free={"alone": alone}, nodes=NODES)
    assert set(run.plans()["method"]) == {"raw"}
    assert run.summary()["alone_score"].item() == pytest.approx(alone)
    assert ("nothing need be sent" in words(run)) == said


def test_an_unfinished_search_shows_its_curve_and_hands_over_only_a_named_plan(search_of):
    run = search_of({"raw": RAW}, search={"finished": False})
    assert "So far" in words(run) and not run.summary()["winner"].any()
    assert len(run.plan_trials(2)) == 3
    with pytest.raises(results.ResultsError, match="resumes"):
        run.plan_trials()
    with pytest.raises(results.ResultsError, match="1, 2, 3, 4, 5"):
        run.plan_trials(9)


def test_joined_searches_keep_their_plans_apart(tmp_path):
    folders = [planned(tmp_path / name, {name: RAW[:2]}) for name in ("raw", "image")]
    plans = results.load(*folders).plans()
    assert sorted(plans["plan"]) == [1, 2, 3, 4] and set(plans["seeds"]) == {3}


def test_a_link_has_its_own_columns_and_never_recommends_what_it_cannot_carry(run):
    link = {"name": "lorawan", "daily_downlinks": 0}
    plans = run.plans(link=link)
    assert list(plans["feasible"]) == list(plans["method"] == "raw")
    assert plans["days"].dropna().is_monotonic_increasing
    assert not plans.query("method == 'qsgd'")["on_frontier"].any()


def test_an_axis_of_time_has_round_ticks(run):
    (comparison,) = examine(run, link="lorawan-eu868").comparisons
    ticks = [label.get_text() for label in curve(comparison).axes[0].get_xticklabels()]
    assert len(ticks) > 1 and all(tick.split()[0] in ("1", "6", "10", "100") for tick in ticks)


def test_the_terminal_and_the_page_lead_with_the_curve_and_keep_names_as_text(run, tmp_path):
    lines = printed(run).splitlines()
    assert max(map(len, lines)) <= 80
    assert [line.split()[0] for line in lines if "±" in line] == ["raw", "qsgd"]
    assert "4 test nodes" in words(run)
    page = Page(run, tmp_path)
    assert "recommended: plan 3" in next(iter(page.figures.values()))
    assert "<n0>" in page.text and "75.0% (" in page.text  # the recall of the harder class
    assert "nan" not in page.text.split()


def test_no_method_leads_the_board_by_reaching_little_or_by_missing_a_task(tmp_path):
    timid = [(bits // 50, validation, test) for bits, validation, test in RAW[:2]]
    fronts = {"raw": RAW, "qsgd": QSGD, "timid": timid}
    first = planned(tmp_path / "a", fronts | {"partial": [(1, 0.9, 0.9)]}, workload="a")
    second = planned(tmp_path / "b", fronts | {"raw": QSGD}, workload="b")
    run = results.load(first, second)
    board = run.leaderboard().set_index("family")
    assert list(board.index) == ["raw", "qsgd", "timid", "partial"]
    assert board["saving"]["raw"] == pytest.approx(3**0.5)
    assert board["rank_no_samples"].dropna().to_dict() == {"qsgd": 1}
    assert not board["tie"].any()
    console = Console(file=io.StringIO(), width=80)
    print_leaderboard(run, console)
    lines = console.file.getvalue().splitlines()
    assert any("1.73×" in line for line in lines) and max(map(len, lines)) <= 80
    assert ["raw", "3.0", "1.0"] in [line.replace("×÷1.0", "").split() for line in lines]


def test_the_board_marks_the_methods_that_it_cannot_tell_from_the_first(search_of):
    board = search_of({"raw": RAW, "image": RAW, "qsgd": QSGD}, nodes=NODES).leaderboard()
    assert list(board["tie"]) == [True, True, False]


def test_the_board_shows_a_downlink_that_only_one_plan_has(search_of):
    run = search_of({"raw": RAW, "qsgd": QSGD})
    run.curves.loc[run.curves["plan"] == 5, "downlink_bits"] = 64_000
    assert run.leaderboard().set_index("method")["downlink_ratio"]["raw"] == 2


def test_a_published_search_keeps_its_intervals_and_its_costs_on_a_link(search_of, tmp_path):
    run = search_of({"raw": [(800, 0.6, 0.6), (1600, 0.7, 0.7)]}, nodes=NODES)
    for row in run.trials.itertuples():
        log = np.array([[1, 0, UP, 10, 0], [2, 1, UP, row.uplink_bits // 8 - 10, 0]])
        write_messages(run.folders[0], row.trial_id, log)
    publish(run.folders[0], tmp_path / "small", with_messages=True)
    plans = results.load(tmp_path / "small").plans(link="ble")
    assert plans.equals(run.plans(link="ble"))
    assert list(plans["largest_message_bytes"]) == [90, 190]


@pytest.mark.parametrize("test_nodes", [3, 15])
def test_intervals_cover_the_population_and_tell_only_unequal_methods_apart(test_nodes):
    """A few fleets of `benchmarks/calibration.py`, which holds the real limits over forty."""
    found = calibration(4, test_nodes)
    assert found["covered"] >= 0.75 and found["width"] <= 2
    assert found["twin: verdict"] <= 0.25 and found["triple: verdict"] >= 0.5


def with_a_collapsed_seed(run, plans):
    """The run, with the first seed of these plans at 10%."""
    run.trials.loc[run.trials["plan"].isin(plans) & run.trials["seed"].eq(0), "test_accuracy"] = 0.1
    return run


def test_a_seed_that_explodes_does_not_make_a_poor_method_tie(search_of):
    poor = [(bits, validation - 0.05, test - 0.05) for bits, validation, test in RAW]
    fronts = {"raw": RAW, "image": poor, "qsgd": [(3 * bits, *rest) for bits, *rest in poor]}
    run = with_a_collapsed_seed(search_of(fronts), range(6, 11))
    assert run.summary()["winner"].iloc[0] and not run.leaderboard()["tie"].any()
    plan = run.plans().set_index("plan").loc[8]
    # One seed in three shows that they are no rarer than this.
    assert plan.score_high == pytest.approx(0.75 - (1 - 0.95 ** (1 / 3)) * 0.65)
    assert plan.score_low == 0


def test_a_baseline_that_explodes_does_not_stretch_the_range_of_scores(search_of):
    fronts = {"qsgd": [(100, 0.7, 0.7), (1000, 0.8, 0.8)], "poor": [(1, 0.6, 0.6)]}
    poor = with_a_collapsed_seed(search_of(fronts), [1]).savings().set_index("method").loc["poor"]
    assert np.isnan(poor.saving) and poor.range_covered == 0


def test_the_verdict_tells_of_the_recommended_plans_stray_seed(search_of):
    run = search_of({"raw": [(100, 0.9, 0.9)]})
    assert "worst scores" not in printed(run)
    run.trials.loc[run.trials["seed"].eq(0), "test_accuracy"] = 0.8
    assert "worst scores 80.0%" in words(run)


def test_the_board_ties_by_the_saving_that_it_ranks_by(search_of):
    """`top` is first, and its one plan is better than any of `low`'s."""
    steep = [(1000, 0.6, 0.6), (2000, 0.8, 0.8)]
    run = search_of({"qsgd": steep, "top": [(10, 0.9, 0.9)], "low": [(900, 0.8, 0.8)]})
    assert not run.leaderboard()["tie"].any()


def test_a_method_whose_every_plan_lost_a_seed_is_marked_and_has_no_rank(search_of):
    run = search_of({"raw": RAW, "qsgd": QSGD})
    run.trials.loc[run.trials["method"].eq("raw") & run.trials["seed"].eq(0), "status"] = "diverged"
    assert run.leaderboard().set_index("method")["rank"].dropna().to_dict() == {"qsgd": 1}
    assert "Each plan of raw" in words(run)


def test_the_verdict_gives_the_knees_price_and_a_downlink_that_it_left_out(search_of):
    run = search_of({"qsgd": [(100, 0.99, 0.9), (400, 0.995, 0.9), (6400, 0.996, 0.9)]})
    assert "Take plan 2" in words(run) and "less than 0.20 points" in words(run)
    assert "12.5× its uplink, and counted for nothing" in words(run)
    assert "counted for nothing" not in words(run, downlink_weight=1)
    assert "knee" not in words(search_of({"raw": RAW[:3]}, "rising"))


def test_the_verdict_names_the_budget_and_an_answer_that_misses_the_target(search_of):
    run = search_of({"raw": RAW, "qsgd": QSGD[:2]}, search={"budget": "2packets"})
    assert "within 2 packets a node" in words(run)
    assert "within 2 packets a node" in words(run, target=0.75)
    assert "5.0 points short" in words(run, target=0.75)


def test_plans_no_better_than_a_constant_guess_point_to_a_balanced_metric(search_of):
    assert "balanced_accuracy" in words(search_of({"raw": RAW}, constant_score=0.9))
    assert "balanced_accuracy" not in words(search_of({"raw": RAW}, "even", constant_score=0.5))


def test_a_metric_that_the_plans_lack_is_refused(run):
    with pytest.raises(results.ResultsError, match="no auc"):
        run.plans(metric="auc")
