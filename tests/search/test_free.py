"""What costs nothing: a pilot's rows, and each node learning alone."""

import numpy as np
import pandas as pd
import pytest

import daqubench
from harness.errors import SuiteError
from tests.search.support import stage
from tests.support import jobs_of

QUICK = {"methods": ["prototypes"], "search.models": ["svm"], "search.final_seeds": 2}


def fleet(path, contrary=False):
    """Six nodes. If `contrary`, every second one has the classes the other way round."""
    rng, node, label = np.random.default_rng(0), np.arange(360) // 60, np.arange(360) % 2
    sign = np.where(contrary & (node % 2 == 1), -1, 1)
    frame = pd.DataFrame(rng.normal(size=(360, 2)), columns=["a", "b"])
    frame["a"] += 3 * sign * (2 * label - 1)
    frame["b"] += 10 * (node == 5)
    split = np.where(np.arange(360) % 60 < 44, "train", "test")
    frame.assign(label=label, node=[f"n{n}" for n in node], split=split).to_parquet(path)
    return {"name": "file", "path": path, "label": "label", "node": "node", "split": "split"}


def searched(keys, folder, **more):
    roles = {role: keys[role] for role in ("label", "node", "split")}
    return daqubench.search(
        keys["path"], folder, **roles, tries=1, folds=2, overrides=QUICK | more, executor="local"
    )


def test_nodes_that_learn_alone_are_scored_on_their_own_test_rows(tmp_path):
    run = searched(fleet(tmp_path / "fleet.parquet", contrary=True), tmp_path / "run")
    alone = stage(run, "alone")
    assert alone.test_accuracy.min() > 0.95 and not alone.uplink_bits.any()
    assert run.plans().score.max() < 0.8


def test_a_pilots_nodes_send_nothing_and_its_rows_alone_are_scored(tmp_path):
    keys = fleet(tmp_path / "fleet.parquet")
    run = searched(keys, tmp_path / "run", **{"workload.pilot": ["n0", "n3"]})
    pilot = stage(run, "pilot")
    assert pilot.test_accuracy.min() > 0.8 and not pilot.uplink_bits.any()
    for trial_id in stage(run, "final").trial_id:
        log = pd.read_parquet(tmp_path / f"run/messages/{trial_id}.parquet")
        assert not set(log.node) & {0, 3}


def test_constants_come_from_the_pilot_alone(tmp_path):
    keys = fleet(tmp_path / "fleet.parquet") | {"model": "linear"}
    whole, piloted = (
        jobs_of({"workload": keys | more, "methods": ["ridge"]})[0].description.std[1]
        for more in ({}, {"pilot": ["n0"]})
    )
    assert whole > 2 * piloted


@pytest.mark.parametrize("method", ["sgd", "ridge", "local_model", "prototypes"])
def test_every_kind_of_model_starts_from_the_pilots_rows(run, method):
    workload = {"name": "digits", "samples": 600, "nodes": 6, "model": "linear", "pilot": 3}
    train = {"epochs": 3, "last_round": 0}
    trials = run({"workload": workload, "train": train, "methods": [method]}).trials
    assert trials.test_accuracy[0] > 0.8 and trials.uplink_bits[0] == 0


@pytest.mark.parametrize("pilot", [["n9"], 6])
def test_a_pilot_must_name_nodes_that_train_and_leave_some(tmp_path, pilot):
    with pytest.raises(SuiteError, match="pilot"):
        jobs_of({"workload": fleet(tmp_path / "a.parquet") | {"pilot": pilot}, "methods": ["sgd"]})
