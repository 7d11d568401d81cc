"""The agent's optimizers and the loss's options, against a plain PyTorch loop."""

import numpy as np
import pytest
import torch
from torch.nn import functional

from harness import SuiteError
from harness.training.job import CPU, create_model
from harness.training.node import Node
from tests.support import jobs_of, rounds_of, small, training_of
from workloads.preparation.augmentation import normalize

OPTIMIZERS = {
    "sgd": lambda p: torch.optim.SGD(p, 0.01, momentum=0.8, weight_decay=0.1),
    "nesterov": lambda p: torch.optim.SGD(p, 0.01, momentum=0.8, weight_decay=0.1, nesterov=True),
    "adam": lambda p: torch.optim.Adam(p, 0.01, betas=(0.8, 0.999), weight_decay=0.1),
    "adamw": lambda p: torch.optim.AdamW(p, 0.01, betas=(0.8, 0.999), weight_decay=0.1),
}


@pytest.mark.parametrize("method", ["sgd", "raw"])
@pytest.mark.parametrize("name", OPTIMIZERS)
def test_training_equals_a_pytorch_loop_with_clipping_smoothing_and_class_weights(name, method):
    weights = [3.0, 0.5, *[1.0] * 8]
    train = {"optimizer": name, "lr": 0.01, "momentum": 0.8, "weight_decay": 0.1, "clip_norm": 0.5}
    train |= {"label_smoothing": 0.2, "class_weights": weights, "schedule": "constant"}
    suite = small(method, workload={"nodes": 1}, train=train | {"batch_size": 192, "epochs": 8})
    (job,), training = jobs_of(suite), training_of(suite)
    model = create_model(job.spec.workload, job.description, 0)
    optimizer = OPTIMIZERS[name](model.parameters())
    stored, labels = Node(job, 0, 1, CPU).samples.take(np.arange(192))
    for _ in range(8):
        optimizer.zero_grad()
        outputs = model(normalize(stored, job.description))
        loss = functional.cross_entropy(outputs, labels, torch.tensor(weights), label_smoothing=0.2)
        loss.backward()
        assert torch.nn.utils.clip_grad_norm_(model.parameters(), 0.5) > 0.1
        optimizer.step()
    rounds_of(training, 8)
    plain = torch.nn.utils.parameters_to_vector(model.parameters())
    torch.testing.assert_close(training.agent.learner.weights, plain, rtol=0, atol=2e-5)


def test_clipping_bounds_every_step():
    train = {"clip_norm": 0.01, "lr": 1, "momentum": 0, "weight_decay": 0, "schedule": "constant"}
    for method, steps in ("randk", 1), ({"name": "sgd", "local_steps": 3}, 3), ("fedavg", 2):
        training = training_of(small(method, train=train))
        start = training.agent.learner.weights.clone()
        rounds_of(training, 1)
        assert 0.003 < (training.agent.learner.weights - start).norm() <= 0.01 * steps + 1e-6


def test_class_weights_have_a_mean_of_one_however_they_are_given():
    def weights(given):
        (job,) = jobs_of(small("sgd", train={"class_weights": given}))
        labels = Node(job, 0, 1, CPU).samples.take(np.arange(192))[1]
        assert job.class_weights[labels].mean() == pytest.approx(1)
        return job.class_weights * np.bincount(labels) if given == "balanced" else job.class_weights

    assert weights("balanced") == pytest.approx([19.2] * 10)
    assert weights({"3": 5}) == pytest.approx(weights([2, 2, 2, 10, 2, 2, 2, 2, 2, 2]))


@pytest.mark.parametrize(
    ("given", "words"), [([1, 2], "there are 10 classes"), ({"ten": 2}, "unknown class 'ten'")]
)
def test_class_weights_that_do_not_fit_the_classes_are_refused(given, words):
    with pytest.raises(SuiteError, match=words):
        jobs_of(small("sgd", train={"class_weights": given}))


def test_a_trial_that_a_large_step_wrecks_names_one_that_works(run, capsys):
    suite = {"workload": {"name": "digits", "nodes": 45}, "methods": ["randk", "sgd"]}
    suite["train"] = {"epochs": 4, "batch_size": 32}
    wrecked, sound = run(suite).trials.itertuples()
    assert "too large for this method's variance. Try `lr: 0.002`" in wrecked.advice
    assert not isinstance(sound.advice, str)
    mended = run(suite | {"methods": ["randk"]}, overrides={"train.lr": 0.002}).trials.iloc[0]
    assert mended.test_accuracy > 0.5


def test_a_trial_that_barely_moves_is_not_told_to_slow_down(run):
    assert "larger `lr`" in run(small("sgd", train={"lr": 1e-7})).trials.advice[0]
    assert "more epochs" in run(small("sgd", train={"lr": 0.02, "rounds": 1})).trials.advice[0]


def test_labels_that_follow_from_nothing_are_not_blamed_on_the_step(run, tmp_path):
    rng = np.random.default_rng(0)
    table = np.column_stack([rng.normal(size=(400, 8)), rng.integers(2, size=400)])
    np.savetxt(tmp_path / "coins.csv", table, "%.3f", ",", header="a,b,c,d,e,f,g,h,y", comments="")
    workload = {"name": "file", "path": tmp_path / "coins.csv", "label": "y", "hidden": [64]}
    suite = {"workload": workload, "methods": ["sgd", "ridge"], "train": {"epochs": 40, "lr": 0.2}}
    memorized, solved = run(suite).trials.advice
    assert "does not hold for the held-out rows" in memorized
    assert solved == "It ended near a constant guess."
