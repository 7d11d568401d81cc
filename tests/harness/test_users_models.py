"""Models as users write them, and the metrics that they are scored by."""

import json
from pathlib import Path
from types import SimpleNamespace
from unittest.mock import Mock

import numpy as np
import pytest
import torch
from sklearn import metrics
from torch import nn

import workloads
from harness import SuiteError
from harness.config.suite import load_suite
from harness.planning.prepare import prepare
from tests.harness.plugins_of_users import Centred, mine
from tests.support import assert_same_tables, jobs_of, rounds_of, small, training_of


def two_classes(model):
    @workloads.register("pair")
    class Pair(workloads.ArrayWorkload):
        def load(self):
            x = np.random.default_rng(0).normal(size=(200, 2))
            return workloads.Arrays(x, x[:, 0] > 0.8)

    workloads.register_model("mine")(lambda description: model())
    return {"workload": {"name": "pair", "model": "mine"}, "train": {"batch_size": 16}}


class Wrapped(nn.Module):
    def __init__(self, wrap):
        super().__init__()
        self.layer, self.wrap = nn.Linear(64, 10), wrap

    def forward(self, x):
        return self.wrap(self.layer(x.flatten(1)))


@pytest.mark.parametrize("wrap", [lambda x: {"logits": x}, lambda x: SimpleNamespace(logits=x)])
def test_logits_are_taken_from_a_dict_or_an_object(run, wrap):
    plain = run(mine(lambda: Wrapped(lambda x: x), "sgd")).trials.test_loss[0]
    assert run(mine(lambda: Wrapped(wrap), "sgd")).trials.test_loss[0] == plain


@pytest.mark.parametrize(
    ("wrap", "words"),
    [
        (lambda x: {"scores": x}, r"no `logits`"),
        (lambda x: (x, x), "a tuple"),
        (lambda x: x[:, :3], "a logit for each of 10 classes"),
    ],
)
def test_other_outputs_are_refused_before_training(wrap, words):
    with pytest.raises(SuiteError, match=words):
        jobs_of(mine(lambda: Wrapped(wrap), "sgd"))


@pytest.mark.parametrize("last", [nn.Identity, lambda: nn.Flatten(0)])
def test_one_logit_for_two_classes_trains(run, last):
    suite = two_classes(lambda: nn.Sequential(nn.Linear(2, 1), last()))
    trial = run(suite | {"methods": ["sgd"]}).trials.iloc[0]
    assert trial.test_accuracy >= 0.95 > trial.constant_score


class Embedded(nn.Module):
    def __init__(self, sparse):
        super().__init__()
        self.table, self.out = nn.Embedding(9, 4, sparse=sparse), nn.Linear(256, 10)

    def forward(self, x):
        return self.out(self.table(x.flatten(1).long().clamp(0, 8)).flatten(1))


def test_sparse_gradients_train_as_dense_ones(run):
    dense, sparse = (run(mine(lambda s=s: Embedded(s), "sgd", "raw")).trials for s in (False, True))
    assert sparse.test_loss.tolist() == pytest.approx(dense.test_loss.tolist(), rel=1e-4)


def instance_norm():
    norm = nn.InstanceNorm1d(4, affine=True, track_running_stats=True)
    return nn.Sequential(nn.Unflatten(1, (4, 16)), norm, nn.Flatten())


class Frozen(nn.BatchNorm1d):
    def __init__(self):
        super().__init__(64)
        self.running_mean += 1

    def train(self, mode=True):
        return super().train(False)


@pytest.mark.parametrize(
    ("layer", "floats"),
    [
        (Centred, 24 * 65),
        (lambda: nn.utils.parametrizations.spectral_norm(nn.Linear(64, 64)), 24 * 128),
        (instance_norm, 24 * 9),
        (Frozen, 0),
    ],
)
def test_any_buffer_that_training_changes_reaches_the_agent_and_no_other(run, layer, floats):
    suite = mine(lambda: nn.Sequential(nn.Flatten(), layer(), nn.Linear(64, 10)), "sgd", "raw")
    tables = run(suite)
    gradient, data = tables.trials.itertuples()
    assert gradient.test_loss == data.test_loss
    assert gradient.batchnorm_bits == 32 * floats
    assert gradient.downlink_bits == 32 * (24 * gradient.model_dim + floats)
    assert_same_tables(tables, run(suite, overrides={"resources.node_actors": 3}))


class Bounded(nn.Linear):
    def __init__(self, in_place):
        super().__init__(64, 10)
        self.in_place = in_place

    def forward(self, x):
        bounded = self.weight.data.renorm(2, 0, 0.5)
        self.weight.data = self.weight.data.copy_(bounded) if self.in_place else bounded
        return super().forward(x.flatten(1))


def test_a_model_that_assigns_to_its_weights_learns_as_one_that_writes_in_place():
    weights = []
    for in_place in (True, False):
        suite = mine(lambda in_place=in_place: Bounded(in_place), "sgd")
        rounds_of(training := training_of(suite), 3)
        weights.append(training.agent.learner.weights)
    assert torch.equal(*weights)


class Spare(Wrapped):
    def __init__(self):
        super().__init__(lambda x: x)
        self.spare = nn.ModuleList(nn.Linear(3, 2) for _ in range(3))


def test_parameters_with_no_gradient_are_named_in_a_form_that_freeze_takes():
    display, suite = Mock(), mine(Spare, "sgd")
    prepare(load_suite(suite), display)
    (warning,) = display.warn.call_args.args
    assert warning.startswith("24 of")
    suite["workload"]["freeze"] = json.loads(warning.partition("freeze: ")[2])
    (job,) = prepare(load_suite(suite), display)
    assert job.model_size.parameters == 650 and display.warn.call_count == 1


class Last(nn.Module):
    def forward(self, outputs):
        return outputs[0][:, -1]


def rows_through(*layers):
    return lambda: nn.Sequential(nn.Flatten(1, 2), *layers)


@pytest.mark.parametrize(
    ("model", "macs"),
    [
        (lambda: nn.Sequential(nn.Conv2d(1, 10, 8, bias=False), nn.Flatten()), 640),
        (lambda: nn.Sequential(nn.ConvTranspose2d(1, 2, 3), nn.Flatten()), 64 * 2 * 9),
        (rows_through(nn.LSTM(8, 10, batch_first=True), Last()), 8 * 4 * 10 * (8 + 10)),
        (rows_through(nn.GRU(8, 10, batch_first=True), Last()), 8 * 3 * 10 * (8 + 10)),
        (
            rows_through(nn.TransformerEncoderLayer(8, 2, 4, 0.0, batch_first=True), nn.Flatten()),
            8 * (4 * 64 + 2 * 32) + 2 * 8**3,
        ),
    ],
)
def test_a_forward_pass_is_counted_in_multiply_accumulates(model, macs):
    assert jobs_of(mine(model, "sgd"))[0].model_size.forward_macs == macs


def test_a_frozen_backbone_is_counted_with_its_head_and_apart():
    (job,) = jobs_of(small("sgd", workload={"freeze": "backbone"}))
    assert (job.model_size.forward_macs, job.cut.macs) == (64 * 16 + 160, 64 * 16)


def test_the_content_of_a_file_that_a_model_names_is_its_identity_and_its_path_is_not(tmp_path):
    @workloads.register_model("mine")
    def model(description, start: Path):
        return Wrapped(lambda x: x)

    def trial_id(name, text):
        (tmp_path / name).write_text(text)
        return jobs_of(small("sgd", workload={"model": "mine", "start": tmp_path / name}))[
            0
        ].trial_id

    assert trial_id("a", "1") == trial_id("b", "1") != trial_id("a", "2")


@pytest.mark.parametrize("method", ["sgd", "raw", "lossless"])
def test_tokens_reach_the_model_as_they_are_and_lossy_methods_refuse_them(tmp_path, method):
    ids = np.random.default_rng(0).integers(0, 70_000, (50, 3))
    np.savez(tmp_path / "ids.npz", x=ids, y=ids[:, 0] % 2)
    seen = set()

    class Spy(nn.Linear):
        def forward(self, x):
            assert x.dtype == torch.int64
            seen.update(map(tuple, x.tolist()))
            return super().forward(x / 70_000)

    workloads.register_model("mine")(lambda description: Spy(3, 2))
    workload = {"name": "file", "path": tmp_path / "ids.npz", "tokens": True, "model": "mine"}
    training = training_of({"workload": workload, "methods": [method]})
    seen.clear()
    rounds_of(training, 1)
    assert len(seen) == 40 and seen <= set(map(tuple, ids.tolist()))
    with pytest.raises(SuiteError, match="Use `lossless`"):
        jobs_of({"workload": workload, "methods": ["daqusgd"]})


SCORERS = {
    "accuracy": lambda y, p: metrics.accuracy_score(y, p.argmax(1)),
    "balanced_accuracy": lambda y, p: metrics.balanced_accuracy_score(y, p.argmax(1)),
    "f1": lambda y, p: metrics.f1_score(y, p.argmax(1), average="macro"),
    "auc": lambda y, p: metrics.roc_auc_score(np.eye(p.shape[1])[y], p),
    "loss": metrics.log_loss,
}


@pytest.mark.parametrize("metric", SCORERS)
def test_metrics_and_constant_guesses_score_as_in_scikit_learn(metric):
    for suite in small("sgd"), two_classes(lambda: nn.Linear(2, 2)) | {"methods": ["sgd"]}:
        suite = suite | {"metric": metric}
        (job,), training = jobs_of(suite), training_of(suite)
        rounds_of(training, 6)
        rows, learner = np.arange(job.description.test_size), training.agent.learner
        stored, labels = job.data.open("test", rows).take(rows)
        chances = learner.predict(learner.normalize(stored), labels)[0].double().softmax(1).numpy()
        constant = np.tile(np.bincount(labels) / len(labels), (len(labels), 1))
        figures = training.agent.evaluate()
        assert figures[f"test_{metric}"] == pytest.approx(SCORERS[metric](labels, chances))
        assert figures["constant_score"] == pytest.approx(SCORERS[metric](labels, constant))


def test_a_trial_stops_at_a_target_in_its_metric(run):
    suite = small("sgd", train={"epochs": 20}, metric="f1", target=0.6, stop={"target": True})
    tables = run(suite)
    assert (tables.curves.test_f1 >= 0.6).tolist()[-2:] == [False, True]
    assert tables.trials.stopped[0] == "target"


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"target": 85}, "Write 0.85 for 85%"),
        ({"target": 0.5, "target_loss": 1}, "not both"),
        ({"metric": "f1", "target_accuracy": 0.5}, "`target_accuracy` sets"),
    ],
)
def test_a_target_that_does_not_fit_its_metric_is_refused(keys, words):
    with pytest.raises(SuiteError, match=words):
        jobs_of(small("sgd", **keys))
