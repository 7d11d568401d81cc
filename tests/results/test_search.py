"""Searches that earlier releases stored keep their figures and their winners."""

from pathlib import Path

import numpy as np
import pytest

import results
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


def test_no_other_answer_takes_a_try_for_a_miss(run):
    assert set(run.bits_to_target()["stage"]) == {"final"}
    assert list(run.accuracy_at(1e6)["seeds"]) == [3, 3]
    assert run.costs()["agent_gradient_samples"][0] == 300
    assert set(run.frontier()["label"]) == {"daqusgd levels=2 replay=True"}


@pytest.mark.parametrize(
    ("trials", "said"),
    [(1, "no results yet"), (10, "No method has a plan yet")],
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


def test_the_end_table_and_the_page_have_settings_and_take_no_lost_try_for_a_mishap(run, tmp_path):
    page = Page(run, tmp_path)
    assert max(map(len, printed(run).splitlines())) <= 80
    for said in (
        "levels=2 replay=True",
        "85.0% on validation data",
        "daqusgd wins",
        "older search",
    ):
        assert said in words(run) and said in page.text
    assert "Trials that are not done" not in page.text


def test_an_easier_target_is_read_from_the_curves_and_a_harder_one_is_refused(run):
    assert run.summary(0.6).set_index("family")["bits"]["qsgd"] == 4000
    with pytest.raises(results.ResultsError, match="search again"):
        run.summary(0.95)
    with pytest.raises(results.ResultsError, match="no plans"):
        run.plans()


def test_a_run_that_validation_stopped_gives_an_easier_target_its_own_bits(run_of):
    run = run_of(made_up.trial("qsgd", [0.5, 0.7, 0.92], fixed_stop=True, metric="accuracy"))
    assert [run.summary(target)["bits"].item() for target in (0.6, 0.9)] == [2000, 3000]


def test_the_frontier_holds_a_winner_whose_seeds_stopped_at_different_rounds(run_of):
    curves = [[0.5, 0.91], [0.5, 0.7, 0.92], [0.5, 0.6, 0.8, 0.93]]
    run = run_of(*(staged("final", "stc", {}, each, 100, seed=i) for i, each in enumerate(curves)))
    last, winner = run.frontier().iloc[-1], run.summary().iloc[0]
    assert (last.bits, last.test_accuracy) == (winner.bits, winner.final_score)
    assert winner.bits == 300


def test_a_search_of_the_last_release_opens_with_its_winner():
    run = results.load(Path(__file__).parents[1] / "fixtures" / "release-0.3" / "search")
    summary = run.summary()
    assert summary["older_search"].all()
    assert summary[["family", "bits", "winner"]].values.tolist() == [
        ["qsgd", 120.0, True],
        ["subsample", 269.3333333333333, False],
        ["daqusgd", 408.0, False],
    ]
