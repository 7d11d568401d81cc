"""A winner is named only on evidence, in `summary()` and in words alike."""

from functools import cache

import pytest

import results
from results.plots import training
from results.presentation.findings import examine
from results.report.sections import sections
from tests.results.made_up import staged, trial
from tests.results.views import printed, tables, words

RISING = [0.5, 0.95]


def seeds(label, sizes, accuracies=RISING, **columns):
    return [trial(label, accuracies, bits, seed=i, **columns) for i, bits in enumerate(sizes)]


summary_of = cache(results.Run.summary)


def flagged(run, flag, **options):
    summary = summary_of(run, **options)
    return list(summary.loc[summary[flag], "label"])


def test_a_clear_lead_wins_and_has_its_downlink_beside_it(run_of):
    run = run_of(*seeds("qsgd", [100, 110, 120]), *seeds("sgd", [1000, 1100, 1200]))
    assert (flagged(run, "winner"), flagged(run, "tie")) == (["qsgd"], [])
    assert list(summary_of(run).loc[0, ["uplink_bits", "downlink_bits"]]) == [220, 10_000]
    assert "220 ± 20 bit 10.0 kbit" in words(run)
    assert all(said in words(run) for said in ("qsgd wins", "10.0× fewer", "10.0 kbit of downlink"))
    assert "one seed" not in words(run)
    figure = training.bits_to_target(examine(run).comparisons[0])
    assert "220 bit\ndownlink 10.0 kbit" in [
        each.get_text() for each in figure.axes[0].child_axes[0].get_yticklabels()
    ]


@pytest.mark.parametrize(
    ("leader", "rival", "is_tie"),
    [
        ([100, 200, 400], [150, 180, 450], True),
        ([100, 200, 400], [120, 250, 490], False),
        ([100], [100], True),
    ],
    ids=["the seeds disagree", "each seed agrees, though their ranges overlap", "equal"],
)
def test_a_rival_ties_unless_a_paired_interval_puts_it_behind(run_of, leader, rival, is_tie):
    run = run_of(*seeds("raw", leader), *seeds("qsgd", rival), *seeds("sgd", [9000, 9001]))
    assert flagged(run, "tie") == ["raw", "qsgd"] * is_tie
    assert flagged(run, "winner") == ["raw"] * (not is_tie)
    assert flagged(run, "recommended") == ["raw"] == list(run.plan_trials()["label"].unique())
    assert ("wins" in words(run)) != is_tie


def test_a_cheaper_rival_that_mostly_misses_is_named_and_does_not_tie(run_of):
    rival = [*seeds("qsgd", [10, 10, 10], [0.5, 0.6])[1:], trial("qsgd", RISING, 10)]
    run = run_of(*seeds("raw", [100, 101, 102]), *rival)
    assert flagged(run, "winner") == ["raw"]
    assert "1 of 3 seeds" in words(run)


def test_one_seed_is_said_to_be_one(run_of):
    run = run_of(trial("raw", RISING, 100), trial("sgd", RISING))
    assert flagged(run, "winner") == ["raw"]
    assert "This rests on one seed" in words(run)


def test_a_legend_names_only_the_kinds_that_have_a_point(run_of):
    (comparison,) = examine(run_of(trial("raw", RISING), trial("sgd", [0.5, 0.6]))).comparisons
    legend = training.bits_to_target(comparison).legends[0]
    assert [each.get_text().strip() for each in legend.get_texts()] == ["sends data"]


@pytest.mark.parametrize(
    ("metric", "target", "harder", "constant", "curve"),
    [
        ("accuracy", 0.9, 0.97, 0.96, [0.5, 0.98]),
        ("auc", 0.5, 0.6, 0.5, [0.4, 0.7]),
        ("loss", 2.0, 1.0, 1.5, [3.0, 0.5]),
    ],
)
def test_a_target_that_a_constant_guess_meets_has_no_winner(
    run_of, metric, target, harder, constant, curve
):
    columns = {"metric": metric, "target": target, "constant_score": constant}
    columns |= {"target_accuracy": None, f"target_{metric}": target}
    scored = {f"test_{metric}": curve}
    run = run_of(*(trial(m, RISING, len(m), curve=scored, **columns) for m in ("sgd", "topk")))
    assert flagged(run, "winner") == flagged(run, "tie") == []
    assert set(summary_of(run)["constant_score"]) == {constant}
    assert "No winner: a constant guess has" in words(run)
    assert flagged(run, "winner", target=harder) == ["sgd"]
    assert "constant guess scores" in words(run, target=harder)


@pytest.mark.parametrize(
    ("metric", "name"), [("balanced_accuracy", "balanced accuracy"), ("f1", "F1"), ("auc", "AUC")]
)
def test_every_question_is_answered_in_the_suites_metric(run_of, metric, name):
    columns = {"metric": metric, "target": 0.8, "target_accuracy": None}
    curve = {f"test_{metric}": [0.3, 0.6, 0.85]}
    run = run_of(trial("sgd", [0.99] * 3, curve=curve, **columns))
    assert list(summary_of(run).loc[0, ["metric", "bits", "final_score"]]) == [metric, 3000, 0.85]
    assert run.bits_to_target(0.5)["bits"][0] == 2000
    assert run.accuracy_at(2500)[f"test_{metric}"][0] == 0.6
    assert list(run.frontier()[f"test_{metric}"]) == [0.3, 0.6, 0.85]
    assert f"sgd reaches 80% test {name} on 3.00 kbit" in words(run)
    (line, *_) = training.learning_curves(examine(run).comparisons[0]).axes[0].lines[::-1]
    assert list(line.get_ydata()) == [0.3, 0.6, 0.85]


def test_runs_in_different_metrics_are_not_compared(run_of):
    run = run_of(trial("sgd", RISING), trial("raw", RISING, metric="f1", target=0.8))
    with pytest.raises(results.ResultsError, match="different metrics"):
        run.summary()
    assert run._repr_html_() is None


def test_a_target_met_at_the_first_evaluation_is_an_upper_bound(run_of):
    run = run_of(trial("raw", [0.95, 0.96], 100), trial("sgd", RISING))
    assert flagged(run, "upper_bound") == flagged(run, "winner") == ["raw"]
    assert "≤ 100 bit 0 ≥ 20.0×" in words(run)
    assert "on at most 100 bit of uplink" in words(run)


@pytest.mark.parametrize(("bits", "winner"), [(1500, []), (2500, ["raw"])])
def test_an_upper_bound_is_beaten_only_by_less_than_one_of_its_ten_rounds(run_of, bits, winner):
    run = run_of(trial("raw", RISING, 100), trial("sgd", [0.95], bits))
    assert flagged(run, "winner") == winner
    assert bool(flagged(run, "tie")) == (not winner)


@pytest.mark.parametrize(
    ("accuracies", "fell_back"),
    [
        ([0.5, 0.91, 0.7, 0.7], 1),
        ([0.5, 0.91, 0.89], 1),
        ([0.5, 0.91, 0.7, 0.7, 0.91], 0),
        ([0.5, 0.91, 0.92, 0.93, 0.89], 0),
        ([0.5, 0.6], 0),
    ],
    ids=["for good", "at the end", "returns", "held it", "never there"],
)
def test_a_curve_that_touches_the_target_and_falls_back_has_missed(run_of, accuracies, fell_back):
    run = run_of(trial("sgd", accuracies))
    row, reached = summary_of(run).iloc[0], max(accuracies) > 0.9 and not fell_back
    assert (row.fell_back, row.reached, row.missed) == (fell_back, reached, not reached)
    assert (row.winner, row.bits == 2000) == (reached, reached)
    assert ("1 fell back" in words(run)) == bool(fell_back)
    assert ("No method reaches" in words(run)) == (not reached)


@pytest.mark.parametrize(
    ("fixed_stop", "bits"), [(True, {"a": 300}), (None, {"a": 100, "b": 200})], ids=["new", "older"]
)
def test_an_older_search_reads_the_test_set_where_validation_stopped_it(run_of, fixed_stop, bits):
    curves = {"a": [0.91, 0.8, 0.92], "b": [0.5, 0.95, 0.95, 0.89]}
    run = run_of(
        *(staged("final", m, {}, c, 100, fixed_stop=fixed_stop) for m, c in curves.items())
    )
    assert summary_of(run).set_index("label")["bits"].dropna().to_dict() == bits
    assert summary_of(run)["upper_bound"].any() == (not fixed_stop)
    assert summary_of(run)["older_search"].all() and "An older search" in words(run)


def final(family, sizes, **columns):
    return [staged("final", family, {}, RISING, n, seed=i, **columns) for i, n in enumerate(sizes)]


@pytest.mark.parametrize(
    ("crashes", "failed"),
    [
        ([trial("half", [], status="failed")], 1),
        ([staged("try", "half", {"k": k}, [], 1, status="failed") for k in range(4)], 4),
        (
            [staged("try", "half", {"k": k}, RISING, 1) for k in range(3)]
            + [staged("confirm", "half", {"k": 0}, [], 1, seed=1, status="failed")],
            1,
        ),
    ],
    ids=["given", "every try", "its confirmation"],
)
def test_a_crash_is_not_a_loss(run_of, crashes, failed):
    run = run_of(*final("qsgd", [100]), *crashes)
    assert list(summary_of(run)["failed"]) == [0, failed]
    assert flagged(run, "winner") == []
    assert run.answers().empty
    assert "half – failed" in words(run)
    assert "No winner: half failed with an error" in words(run)


def test_one_crash_among_many_tries_is_told_and_decides_nothing(run_of):
    statuses = ["failed", "done", "done"]
    tries = [staged("try", "half", {"k": k}, [0.5], 1, status=s) for k, s in enumerate(statuses)]
    run = run_of(*final("qsgd", [100]), *tries)
    assert flagged(run, "winner") == ["qsgd"]
    assert "1 try failed" in words(run)


def test_a_search_has_up_to_three_answers(run_of):
    silent = [
        (row | facts, [point | {"downlink_bits": 0} for point in curve])
        for name, size, facts in (
            ("prototypes", 200, {"shows_samples": True, "settings": "3 centres a class"}),
            ("ridge", 900, {"shows_samples": False}),
        )
        for row, curve in final(name, [size], kind="summary")
    ]
    run = run_of(*final("select", [100], kind="features"), *final("qsgd", [300]), *silent)
    run.curves.loc[run.curves["label"] == "select", "downlink_bits"] = 7000
    assert run.answers()[["answer", "label"]].values.tolist() == [
        ["cheapest", "select"],
        ["no downlink", "prototypes"],
        ["no samples", "qsgd"],
    ]
    assert "If the nodes cannot listen, take prototypes, on 400 bit" in words(run)
    assert "prototypes 3 centres a class" in words(run)
    assert "35.0× its uplink" in words(run)


def test_of_an_older_searchs_methods_that_tie_the_one_with_less_downlink_wins(run_of):
    run = run_of(*final("qsgd", [100, 120]), *final("raw", [110, 130]))
    assert (flagged(run, "winner"), flagged(run, "tie")) == (["raw"], [])
    assert list(run.answers()["label"]) == ["raw", "raw", "qsgd"]
    assert "cannot listen" not in words(run)
    assert "needs only" not in words(run)


def test_a_rival_that_costs_more_on_every_seed_is_not_the_cheapest_for_its_spread(run_of):
    run = run_of(*final("qsgd", [56, 112, 224]), *final("raw", [272, 544, 1368]))
    assert (flagged(run, "winner"), flagged(run, "tie")) == ([], ["qsgd", "raw"])
    assert list(run.answers()["label"]) == ["qsgd", "raw", "qsgd"]


def test_the_model_that_a_search_chose_is_part_of_the_setting(run_of):
    trials = [
        trial(
            f"raw model={model}",
            RISING,
            options={"workload": {"name": "digits", "model": model}},
            **{"stage": stage, "family": "raw", "settings": "its defaults"},
        )
        for stage, model in (("try", "mlp"), ("final", "svm"))
    ]
    run = run_of(*trials)
    assert list(run.trials["label"]) == ["raw model=mlp", "raw model=svm"]
    assert "raw model svm; its defaults" in words(run)
    given = run_of(*((row | {"stage": None}, []) for row, _ in trials))
    assert list(given.trials["label"]) == ["raw model=mlp", "raw model=svm"]


@pytest.mark.parametrize(("constants", "said"), [(200, False), (201, True)])
def test_constants_that_exceed_the_uplink_are_in_the_verdict(run_of, constants, said):
    run = run_of(trial("raw", RISING, 100, constants_bits=constants))
    assert ("holds 201 bit of constants" in words(run)) == said


def test_a_target_that_the_last_value_meets_has_no_winner(run_of):
    run = run_of(trial("raw", RISING, metric="accuracy", constant_score=0.5, last_value_score=0.92))
    assert flagged(run, "winner") == []
    assert "No winner: repeating the last value has test accuracy 92.0%" in words(run)
    assert flagged(run, "winner", target=0.95) == ["raw"]
    assert "last value scores 92.0%" in words(run, target=0.95)


def test_an_idealized_setting_stands_beside_the_winner(run_of):
    run = run_of(trial("qtopk", RISING, 10, idealized=True), trial("raw", RISING, 100))
    assert flagged(run, "winner") == ["raw"]
    (section,) = sections(examine(run))
    assert section.answer[0].startswith("raw wins")
    assert "qtopk† needs 20.0 bit of uplink" in " ".join(section.answer[1:])


@pytest.mark.parametrize(
    ("trials", "said"),
    [
        ([trial("qtopk", RISING, idealized=True), trial("sgd", [0.5])], "No real method reaches"),
        ([trial("sgd", RISING, seed=9), *seeds("sgd", [1, 2], [0.5])], "most of its seeds"),
        ([trial("sgd", RISING), trial("raw", [0.5], 1, status="incomplete")], "So far, sgd leads"),
        ([trial("sgd", RISING, target_accuracy=None)], "no winner is named"),
    ],
    ids=["only idealized", "one lucky seed", "a rival still runs", "no target"],
)
def test_without_evidence_there_is_no_winner(run_of, trials, said):
    run = run_of(*trials)
    assert flagged(run, "winner") == flagged(run, "tie") == []
    assert said in words(run)


def test_advice_is_shown_with_its_setting(run_of):
    advice = "The step is probably too large.\nTry `lr: 0.005`."
    run = run_of(trial("randk", [0.1], status="diverged", advice=advice))
    assert "randk: The step is probably too large. Try `lr: 0.005`." in words(run)


def test_every_table_marks_a_pretrained_start_and_settings_that_were_given(run_of):
    start = {"pretrained": "hf:facebook/dinov2-small", "setup_bits": 700_000_000}
    scored = {"node_forward_samples": [1000, 2500]}
    run = run_of(
        trial("features", RISING, 10, kind="features", curve=scored, **start),
        trial("image", RISING, 100, **start | {"setup_bits": 0}),
    )
    (section,) = sections(examine(run))
    assert tables(run)["summary"].columns["Setup"] == ["700 Mbit", "0"]
    assert tables(run)["summary"].columns["Node work"] == ["2.7k", "0"]
    assert "and 700 Mbit of setup at each node" in section.answer[0]
    for table in tables(run).values():
        assert "Pretrained start: hf:facebook/dinov2-small." in table.notes
        assert "Settings were given, not searched." in table.notes
    assert "`daqubench search`" in printed(run).splitlines()[-1]
    legend = section.parts[1].draw().legends[0]
    assert [each.get_text().strip() for each in legend.get_texts()] == [
        "sends data",
        "sends features",
    ]
