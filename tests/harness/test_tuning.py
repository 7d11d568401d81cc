"""Every method gets the same tries, and choices never look at the test set."""

import json

import pytest

from harness import SuiteError
from harness.config.suite import load_suite
from harness.trainable import _only_job
from tests.support import jobs_of, small

HELD_OUT = {"validation": 0.25}


def test_every_method_meets_the_same_draws_and_the_tables_count_them(run):
    suite = small(
        "sgd", "qsgd", workload=HELD_OUT, train={"lr": {"loguniform": [1e-4, 1]}}, tries=4
    )
    tables = run(suite)
    trials = tables.trials.assign(lr=[json.loads(c)["train"]["lr"] for c in tables.trials.config])
    for _, tries in trials.groupby("family"):
        assert sorted(tries.lr) == [0.000316, 0.00316, 0.0316, 0.316]
        assert tries.tries.tolist() == [4] * 4
    best = trials.loc[trials.groupby("family").validation_accuracy.idxmax()]
    assert set(tables.summary().label) == set(best.label)


def test_a_methods_own_options_can_be_tuned():
    method = {"name": "daqusgd", "levels": {"choice": [4, 8, 16]}}
    jobs = jobs_of(small(method, workload=HELD_OUT, tries=3))
    assert sorted(job.spec.method.create_compressor(job.facts).levels for job in jobs) == [4, 8, 16]
    assert {(job.spec.family, job.spec.tries) for job in jobs} == {("daqusgd", 3)}


def test_tries_can_be_listed_one_by_one():
    tries = [{"levels": 4}, {"select": "loss", "train": {"lr": 0.1}}]
    jobs = jobs_of(small({"name": "daqusgd", "tries": tries}, workload=HELD_OUT))
    assert [job.spec.label for job in jobs] == ["daqusgd levels=4", "daqusgd select=loss lr=0.1"]
    assert {(job.spec.family, job.spec.tries) for job in jobs} == {("daqusgd", 2)}


def test_unequal_tries_are_refused():
    favoured = {"name": "daqusgd", "train": {"lr": [0.01, 0.1]}}
    with pytest.raises(SuiteError, match="'daqusgd' has 2 tries and 'sgd' has 1"):
        jobs_of(small("sgd", favoured, workload=HELD_OUT))


def test_a_search_with_no_validation_set_is_refused():
    with pytest.raises(SuiteError, match=r"workload\.validation"):
        jobs_of(small("sgd", train={"lr": {"uniform": [0.01, 0.1]}}, tries=2))


@pytest.mark.parametrize(("workload", "held"), [({}, 38), (HELD_OUT, 48), ({"fold": [0, 2]}, 96)])
def test_a_users_tuner_validates_on_what_the_suite_holds_out_or_else_on_a_fifth(workload, held):
    job = _only_job(load_suite(small("sgd", workload=workload)), {})
    assert len(job.validation_rows) == pytest.approx(held, abs=3)
    assert job.spec.is_blind


def test_a_trial_stops_at_the_first_evaluation_past_its_budget(run):
    trials = run(small("sgd", "raw", train={"epochs": 4}, stop={"bits": 9e5})).trials
    assert trials["round"].tolist() == [24, 48]
    assert trials.stopped.fillna("").tolist() == ["budget", ""]


def test_stopping_at_the_target_leaves_the_bits_to_it_unchanged(run):
    suite = small("sgd", train={"epochs": 8}, target_accuracy=0.7)
    whole, stopped = run(suite), run(suite | {"stop": {"target": True}})
    assert stopped.trials.stopped[0] == "target"
    assert stopped.trials.uplink_bits[0] == whole.bits_to_target().bits[0]
    assert stopped.trials["round"][0] < whole.trials["round"][0]
