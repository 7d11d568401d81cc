"""Methods in which a node sends once, and models that are fitted to what arrives."""

import numpy as np
import pytest
import torch
from sklearn.linear_model import Ridge

import daqubench
from compressors.methods.summaries import k_means
from harness.errors import SuiteError
from tests.support import CONVNET, jobs_of, rounds_of, small, training_of

SVM = {"model": "svm"}
QUICK = {"rounds": 20, "lr": 0.2}
METHODS = ["subsample", "prototypes", "class_means", "ridge", "local_model"]


def heard(suite):
    """The training after every message, and what the agent decoded of each."""
    training = training_of(suite)
    rounds = rounds_of(training, jobs_of(suite)[0].calendar.rounds)
    return training, [arrival for round_ in rounds for arrival in round_.arrivals]


def shard_of(suite, node=None):
    """Normalized samples and labels, of one node or of all."""
    (job,), learner = jobs_of(suite), training_of(suite).agent.learner
    rows = job.shards.rows
    if node is not None:
        rows = rows[job.shards.offsets[node] : job.shards.offsets[node + 1]]
    x, labels = job.data.open("train", rows).take(np.arange(len(rows)))
    return learner.normalize(x).flatten(1).double().numpy(), labels.numpy()


@pytest.fixture
def slope(tmp_path):
    rng = np.random.default_rng(0)
    x = rng.normal(size=(240, 3))
    table = np.column_stack([x, 50 + 10 * x[:, 0] - 5 * x[:, 1] + rng.normal(size=240)])
    np.savetxt(tmp_path / "slope.csv", table, delimiter=",", header="a,b,c,y", comments="")
    keys = {"path": tmp_path / "slope.csv", "label": "y", "task": "regression"}
    return {"name": "file", **keys, "nodes": 4, "model": "svm"}


def test_each_node_sends_once_and_hears_nothing_and_the_stored_model_scores_the_same(run):
    done = run(small(*METHODS, train=QUICK | {"eval_every": 3}, keep_models=True))
    (job, *_) = jobs_of(small("raw"))
    x, labels = job.data.open("test", np.arange(job.description.test_size)).take(np.arange(357))
    for trial in done.trials.itertuples():
        assert (trial.round, trial.downlink_bits, trial.received_bits) == (6, 0, 0)
        assert trial.test_accuracy > 0.6
        assert trial.shows_samples == (trial.method not in ("ridge", "local_model"))
        assert trial.constants_bits == 64
        guesses = daqubench.load_model(done, trial.label).predict(x.numpy())
        assert np.mean(guesses.astype(int) == labels.numpy()) == pytest.approx(trial.test_accuracy)
    assert done.trials.workload_id.nunique() == 1
    assert done.curves.groupby("label")["round"].apply(list).tolist() == [[3, 6]] * 5


def test_senders_ends_the_same_curve_sooner(run):
    every = {"name": "prototypes", "senders": [2, 6]}
    curves = run(small(every, workload=SVM)).curves.set_index(["label", "round"])
    few, many = (curves.loc[f"prototypes senders={n}"] for n in (2, 6))
    assert list(few.index) == [1, 2]
    assert list(many.index) == [1, 2, 3, 4, 5, 6]
    columns = ["uplink_bits", "test_loss"]
    assert few[columns].equals(many[columns][:2])


def test_ridge_with_an_exact_codec_is_ridge_regression_on_all_the_data(slope):
    skewed = small({"name": "ridge", "penalty": 3}, workload={"partition": "by_label"})
    regression = {"workload": slope, "methods": [{"name": "ridge", "penalty": 3}]}
    for suite in (skewed, regression):
        (job,), (training, _), (x, y) = jobs_of(suite), heard(suite), shard_of(suite)
        described = job.description
        targets = np.eye(10)[y] if described.classes else (y - described.label_mean)[:, None]
        pooled = Ridge(alpha=3).fit(x, targets / described.label_std)
        training.agent.evaluate()
        expected = np.concatenate([pooled.coef_.ravel(), pooled.intercept_])
        np.testing.assert_allclose(training.agent.learner.weights, expected, atol=1e-5)


@pytest.mark.parametrize("head", ["ncm", "cof"])
def test_class_means_builds_the_published_heads(head):
    suite = small({"name": "class_means", "head": head, "codec": "sgd", "shrinkage": 0.5})
    (training, _), shards = heard(suite), [shard_of(suite, node) for node in range(6)]
    x, y = map(np.concatenate, zip(*shards, strict=True))
    weights = np.stack([x[y == c].mean(0) for c in range(10)])
    if head == "cof":
        gram = len(x) * np.outer(x.mean(0), x.mean(0))
        for c, mean in enumerate(weights):
            parts = [own[labels == c] for own, labels in shards if (labels == c).any()]
            spread = sum(len(p) * np.outer(p.mean(0) - mean, p.mean(0) - mean) for p in parts)
            gram += ((y == c).sum() - 1) * (spread / (len(parts) - 1) + 0.5 * np.eye(64))
        weights = (np.linalg.pinv(gram) @ (weights.T * np.bincount(y))).T
    training.agent.evaluate()
    built = training.agent.learner.weights[:640].reshape(10, 64)
    expected = weights / np.linalg.norm(weights, axis=1, keepdims=True)
    np.testing.assert_allclose(built, expected, atol=1e-5)


def test_centres_and_their_counts_add_up_to_the_shard():
    suite = small({"name": "prototypes", "per_class": 2, "counts": "exact", "codec": "sgd"})
    arrival = heard(suite)[1][0]
    (x, y), rows = shard_of(suite, arrival.decoded.visit.node), arrival.decoded.content
    assert np.bincount(rows.labels).max() == 2
    assert np.bincount(rows.labels, rows.counts).tolist() == np.bincount(y).tolist()
    np.testing.assert_allclose(rows.counts @ rows.x.reshape(len(rows.x), -1), x.sum(0), atol=1e-4)


def test_k_means_finds_clear_clusters_and_never_an_empty_one():
    rng = np.random.default_rng(0)
    x = np.repeat([[0.0], [10.0], [20.0]], [5, 10, 15], axis=0)
    centres, counts = k_means(x + rng.normal(0, 0.1, x.shape), 3, rng)
    assert sorted(zip(centres.ravel().round(), counts, strict=True)) == [(0, 5), (10, 10), (20, 15)]
    assert sorted(k_means(x, 7, rng)[1]) == [5, 10, 15]


def test_a_balanced_subsample_is_real_samples_spread_evenly_over_the_classes():
    suite = small({"name": "subsample", "per_node": 9, "codec": "raw"}, workload={"nodes": 2})
    for arrival in heard(suite)[1]:
        (x, y), rows = shard_of(suite, arrival.decoded.visit.node), arrival.decoded.content
        assert len(set(rows.labels)) == 9
        for row, label in zip(rows.x.reshape(9, -1), rows.labels, strict=True):
            assert (x[y == label] == row).all(1).any()


@pytest.mark.parametrize("method", METHODS)
def test_shards_of_one_sample_and_classes_that_no_sender_holds_are_ordinary(method):
    suite = small({"name": method, "senders": 2}, workload={"nodes": 192}, train={"rounds": 3})
    training, arrivals = heard(suite)
    assert len(arrivals) == 2
    assert 0 < training.agent.evaluate()["test_accuracy"] < 0.25


def test_regression_is_learnt_from_centres_samples_and_models(slope, run):
    methods = [
        {"name": "prototypes", "per_class": 12},
        {"name": "subsample", "codec": "fp16"},
        {"name": "daqusgd", "train": {"epochs": 1}},
        {"name": "local_model", "combine": "vote", "workload": {"model": "linear"}},
    ]
    trials = run({"workload": slope, "methods": methods, "train": {"eval_every": 9}}).trials
    assert (trials.test_loss < 0.15 * trials.constant_score).all()


def test_local_models_average_to_the_mean_of_the_nodes_and_carry_batchnorm():
    suite = small("local_model", workload=CONVNET | {"nodes": 2}, train={"rounds": 2})
    training, arrivals = heard(suite)
    training.agent.evaluate()
    learner = training.agent.learner
    mean = np.mean([arrival.decoded.content for arrival in arrivals], axis=0)
    np.testing.assert_allclose(torch.cat([learner.weights, learner.statistics]), mean, atol=1e-6)
    assert arrivals[0].decoded.parts["batchnorm"] == 4 * len(learner.statistics) > 0


def test_votes_are_stored_whole(run):
    done = run(small({"name": "local_model", "combine": "vote"}, train=QUICK, keep_models=True))
    assert len(daqubench.load_model(done).network.members) == 6
    assert done.curves.test_accuracy.iloc[-1] > done.curves.test_accuracy.iloc[0]


def test_a_fitted_model_gets_each_sample_once_and_under_selection_the_nodes_hear_it(run):
    hard = {"name": "daqusgd", "select": "loss", "select_share": 0.3}
    every, selected = run(small("daqusgd", hard, workload=SVM)).trials.itertuples()
    assert (every.samples_sent, every.downlink_bits) == (192, 0)
    assert 0.3 * 192 < selected.samples_sent < 192
    assert selected.downlink_bits > 32 * 64 * 30  # its support vectors
    assert selected.test_accuracy > 0.8


@pytest.mark.parametrize(
    ("method", "workload", "words"),
    [
        ("qsgd", SVM, "svm has none. Name a network"),
        ("local_model", SVM, "svm has none"),
        ({"name": "raw", "select": "unbiased"}, SVM, "needs a network"),
        ({"name": "prototypes", "codec": "image"}, {}, "takes images"),
        ({"name": "local_model", "codec": "rounded"}, {}, "name a gradient compressor"),
        ({"name": "ridge", "codec": "edn"}, {}, "Did you mean 'eden'"),
    ],
)
def test_what_does_not_go_together_is_refused_with_a_mend(method, workload, words):
    with pytest.raises(SuiteError, match=words):
        jobs_of(small(method, workload=workload))
