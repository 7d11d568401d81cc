"""What is reported of a search."""

import numpy as np
import pytest

import results
from results.plots import training
from results.presentation.findings import examine
from tests.results import made_up
from tests.results.made_up import staged, write_run
from tests.results.views import Page, printed, words


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    return results.load(write_run(tmp_path_factory.mktemp("search"), made_up.search()))


def test_a_method_has_one_row_from_seeds_that_chose_nothing(run):
    summary = run.summary()
    assert summary[["family", "seeds", "reached", "tries", "winner"]].values.tolist() == [
        ["daqusgd", 3, 3, 3, True],
        ["qsgd", 3, 2, 3, False],
        ["sign", 0, 0, 3, False],
    ]
    np.testing.assert_equal(summary["bits"].values, [330, 6000, np.nan])
    assert list(summary["label"][::2]) == ["daqusgd levels=2 replay=True", "sign memory=node"]
    assert summary["validation_score"][2] == 0.85
    assert len(run.summary(all_tries=True)) == 9


@pytest.mark.parametrize(
    ("bits", "misses", "fixed_stop", "winner"),
    [
        (100, 1, True, "stc"),
        (600, 1, True, "qsgd"),
        (100, 2, True, "qsgd"),
        (100, 1, False, "qsgd"),
    ],
)
def test_one_missed_seed_weighs_as_much_as_twice_the_cost(run_of, bits, misses, fixed_stop, winner):
    def finals(family, bits, misses):
        scores = [0.89] * misses + [0.92] * (3 - misses)
        return [
            staged("final", family, {}, [0.5, score], bits, seed=seed, fixed_stop=fixed_stop)
            for seed, score in enumerate(scores)
        ]

    run = run_of(*finals("stc", bits, misses), *finals("qsgd", 1000, 0))
    assert run.summary().query("winner").family.tolist() == [winner]
    assert set(run.answers().family) == {winner}
    assert ("With every seed, the cheapest is qsgd, on 2.00 kbit" in words(run)) == (
        winner == "stc"
    )


@pytest.mark.parametrize("misses", [1, 2, 3])
def test_a_search_that_the_test_set_leaves_with_no_winner_says_how_to_go_on(run_of, misses):
    scores = enumerate([0.89] * misses + [0.92] * (3 - misses))
    run = run_of(
        *(staged("final", "stc", {}, [0.5, s], 100, seed=i, fixed_stop=True) for i, s in scores)
    )
    assert run.summary().winner.any() == (misses == 1)
    assert ("Search with an easier `--target`" in words(run)) == (misses > 1)


def test_no_other_answer_takes_a_try_for_a_miss(run):
    assert set(run.bits_to_target()["stage"]) == {"final"}
    assert list(run.accuracy_at(1e6)["seeds"]) == [3, 3]
    assert run.costs()["agent_gradient_samples"][0] == 300
    assert set(run.frontier()["label"]) == {"daqusgd levels=2 replay=True"}


def test_the_end_table_has_costs_and_settings_in_words_and_then_the_winner(run):
    assert max(map(len, printed(run).splitlines())) <= 80
    for said in (
        "daqusgd 92.0 ± 0.0% 330 ± 30 bit 0 0 300 3/3",
        "2 levels, samples sent once and replayed",
        "its closest try had 85.0% on validation data",
        "daqusgd wins: it reaches 90% test accuracy on 330 bit of uplink, with no downlink.",
        "Chosen on validation data, but short of the target on the test set: qsgd with 1 of 3",
    ):
        assert said in words(run)
    assert "not searched" not in words(run)
    assert "daqubench search" not in words(run)


def test_the_plots_show_the_best_of_all_tries(run):
    (comparison,) = examine(run).comparisons
    best_so_far = training.progress(comparison, comparison.search).axes[0].lines[0]
    assert best_so_far.get_xydata().tolist() == [[1, 1200], [2, 150], [3, 150]]
    envelope = training.all_tries(comparison, comparison.search).axes[0].lines[-1]
    assert envelope.get_xydata().tolist() == [[500, 0.5], [1000, 0.85], [1500, 0.85]]
    low, high = envelope.axes.get_ylim()
    assert 0.5 < low < 0.85 < 0.92 < high, "it looks closely at the target, and loses no method"


def test_the_report_has_both_plots_and_takes_no_lost_try_for_a_mishap(run, tmp_path):
    page = Page(run, tmp_path)
    assert "Validation accuracy against bits, over all tries" in page.figures
    assert (
        "sign (never got there)" in page.figures["Each method's best against the number of tries"]
    )
    assert "2 levels, samples sent once and replayed" in page.text
    assert "not finished" not in page.text
    assert "Trials that are not done" not in page.text


@pytest.mark.parametrize(
    ("trials", "said"),
    [(1, "no results yet"), (10, "not confirmed: its best try took 150 bit")],
    ids=["reference", "tries"],
)
def test_a_search_that_was_cut_short_names_no_winner(run_of, trials, said):
    run = run_of(*made_up.search()[:trials])
    assert not run.summary()["winner"].any()
    assert said in words(run)


def test_the_searchs_own_downlink_weight_is_the_default(tmp_path, monkeypatch):
    monkeypatch.setitem(made_up.METADATA, "search", {"downlink_weight": 0.5})
    run = results.load(write_run(tmp_path, made_up.search()))
    assert run.summary()["bits"][1] == run.bits_to_target()["bits"].max() == 6000 + 7500
    assert run.summary(downlink_weight=0)["bits"][1] == 6000
    assert "13.5 ± 0.0 kbit 6.00 kbit 15.0 kbit" in words(run, width=200)


def test_a_search_keeps_its_rows_beside_a_run_of_its_winner_and_of_another_setting(tmp_path):
    repeated = [(row | {"stage": None}, curve) for row, curve in made_up.search()[-6:-3]]
    given = staged("final", "raw", {}, [0.5, 0.95], 9000)
    given = given[0] | {"stage": None}, [point | {"stage": None} for point in given[1]]
    folders = write_run(tmp_path / "run", [*repeated, given]), tmp_path / "search"
    run = results.load(folders[0], write_run(folders[1], made_up.search()))
    assert run.summary().set_index("family")["searched"].to_dict() == {
        "daqusgd": True,
        "raw": False,
        "qsgd": True,
        "sign": True,
    }
    assert "The settings of raw were given, not searched." in words(run)
