"""Tune's callbacks and ASHA, which hear of the same evaluations under every executor."""

import struct

import pytest
from ray import tune
from ray.tune.logger import CSVLoggerCallback, JsonLoggerCallback, TBXLoggerCallback
from tensorboardX.proto.event_pb2 import Event

from harness.training.rounds import Training
from tests.support import assert_same_tables, small


class Witness(tune.Callback):
    def __init__(self):
        self.events = []

    def on_trial_start(self, iteration, trials, trial, **info):
        self.events.append(("start", trial.trial_id))

    def on_trial_result(self, iteration, trials, trial, result, **info):
        self.events.append(("result", trial.trial_id, result))

    def on_trial_complete(self, iteration, trials, trial, **info):
        self.events.append(("complete", trial.trial_id))

    def on_trial_error(self, iteration, trials, trial, **info):
        self.events.append(("error", trial.trial_id))

    def on_experiment_end(self, trials, **info):
        self.events.append(("end", len(trials)))


def scalars(folder, name):
    """What TensorBoard would plot. A record is a length, a checksum, an event and a checksum."""
    (file,) = folder.glob("events.out.tfevents.*")
    data, values = file.read_bytes(), []
    while data:
        (size,) = struct.unpack_from("<Q", data)
        summary = Event.FromString(data[12 : 12 + size]).summary
        values += [value.simple_value for value in summary.value if value.tag == f"ray/tune/{name}"]
        data = data[16 + size :]
    return values


def test_tensorboard_gets_each_trials_curve_and_the_tables_are_as_without(run):
    suite = small("sgd", "daqusgd", train={"epochs": 3})
    tables = run(suite, callbacks=[TBXLoggerCallback(), CSVLoggerCallback(), JsonLoggerCallback()])
    for trial_id, curve in tables.curves.groupby("trial_id"):
        folder = tables.folders[0] / "tune" / trial_id
        for name in ("round", "uplink_bits", "test_accuracy"):
            assert scalars(folder, name) == pytest.approx(curve[name].tolist())
        assert len((folder / "progress.csv").read_text().splitlines()) == 1 + len(curve)
    assert_same_tables(tables, run(suite))


def test_a_callback_sees_an_evaluation_before_the_next_round_and_under_the_names_of_curves(
    run, monkeypatch
):
    seen, learn = Witness(), Training.learn
    monkeypatch.setattr(Training, "learn", lambda *a: (seen.events.append(("round",)), learn(*a)))
    curves = run(small("sgd", train={"rounds": 4, "eval_every": 2}), callbacks=[seen]).curves
    kinds = [event[0] for event in seen.events if event[0] != "start"]
    assert kinds == ["round", "round", "result"] * 2 + ["complete", "end"]
    results = [event[2] for event in seen.events if event[0] == "result"]
    for result, (_, row) in zip(results, curves.iterrows(), strict=True):
        assert {name: result[name] for name in row.dropna().index} == row.dropna().to_dict()
    assert [result["done"] for result in results] == [False, True]


def test_a_trial_that_fails_is_an_error_and_a_finished_one_is_not_told_again(run, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(Training, "learn", lambda *_: 1 / 0)
        run(small("sgd"), "out", callbacks=[seen := Witness()])
    assert [event[0] for event in seen.events] == ["start", "error", "end"]
    run(small("sgd"), "out")
    run(small("sgd"), "out", callbacks=[seen := Witness()])
    assert seen.events == [("end", 0)]


def test_asha_stops_poor_tries_and_never_a_methods_best(run, tmp_path):
    train = {"lr": [0.1, 1e-4, 1e-5], "epochs": 8}
    suite = small("sgd", "raw", workload={"validation": 0.25}, train=train, stop={"asha": True})
    trials = run(suite).trials
    assert set(trials.status) == {"done"}
    assert trials.stopped.fillna("").tolist() == ["", "asha", "asha"] * 2
    assert trials.epoch.tolist() == [8, 2, 2] * 2
    assert not list(tmp_path.glob("*/checkpoints"))
    assert len(list(tmp_path.glob("*/tallies/*"))) == len(trials)
