"""`svm`, `forest` and `boosting` give in torch what scikit-learn gives."""

import numpy as np
import pytest
import torch
from sklearn import ensemble, svm
from sklearn.kernel_ridge import KernelRidge

from workloads import DataError, Description
from workloads.front_ends.workload import FrontEnded
from workloads.models.edges import Edges
from workloads.models.estimators import is_estimator
from workloads.models.svm import _kernel
from workloads.registry import MODELS, WORKLOADS

OPTIONS = {"svm": {}, "forest": {"trees": 5}, "boosting": {"trees": 4}}
RNG = np.random.default_rng(0)
X = (RNG.normal(size=(240, 4)) * [4, 2, 1, 0.5] + [50, 0, 0, 0]).astype(np.float32)
TARGET = 100 + 3 * (X[:, 0] - 50) + X[:, 1] ** 2
COUNTS = RNG.integers(1, 9, 120)
NEW = torch.from_numpy(X[120:])


def described(classes, **more):
    zero = np.zeros(4, np.float32)
    return Description((4,), False, classes, zero, zero + 1, 1, 1, "", 100.0, 10.0, **more)


def labels_of(classes):
    if classes is None:
        return TARGET
    return np.argsort(np.argsort(TARGET)) * classes // len(TARGET)


def fitted(name, classes, counts=None, **options):
    model = MODELS[name](described(classes), **OPTIONS[name] | options)
    model.fit(X[:120], labels_of(classes)[:120], counts, 7)
    return model


@pytest.mark.parametrize("classes", [None, 2, 4])
def test_the_kernel_machine_has_the_margins_of_scikit_learn(classes):
    model, gamma = fitted("svm", classes, COUNTS), 1 / X[:120].var(0).sum()
    y = labels_of(classes)[:120] if classes else (TARGET[:120] - 100) / 10
    theirs = svm.SVC(decision_function_shape="ovo") if classes else svm.SVR()
    theirs.set_params(C=5, gamma=gamma).fit(X[:120], y, np.sqrt(COUNTS))
    if classes is None:
        np.testing.assert_allclose(model(NEW)[:, 0], theirs.predict(NEW), atol=0.01)
        return
    margins = model.margins(_kernel((NEW - model.centre) * model.scale, model.vectors))
    pairs = margins[:, *np.triu_indices(classes, 1)] * (-1 if classes == 2 else 1)
    np.testing.assert_allclose(pairs.squeeze(), theirs.decision_function(NEW), atol=0.01)
    assert np.mean(model(NEW).argmax(1).numpy() == theirs.predict(NEW)) > 0.98


@pytest.mark.parametrize("classes", [None, 2, 4])
@pytest.mark.parametrize("name", ["forest", "boosting"])
def test_trees_predict_as_the_model_that_scikit_learn_fitted(name, classes, monkeypatch):
    family = {"forest": "RandomForest", "boosting": "HistGradientBoosting"}[name]
    kind = getattr(ensemble, family + ("Classifier" if classes else "Regressor"))
    made, fit = [], kind.fit
    monkeypatch.setattr(kind, "fit", lambda *given: made.append(fit(*given)))
    outputs = fitted(name, classes, COUNTS)(torch.from_numpy(X))
    if classes is None:
        np.testing.assert_allclose(outputs[:, 0], made[0].predict(X), atol=1e-5)
        return
    smoothing = 0.02 if name == "forest" else 0
    expected = (made[0].predict_proba(X) + smoothing) / (1 + classes * smoothing)
    np.testing.assert_allclose(outputs.softmax(1), expected, atol=1e-5)


@pytest.mark.parametrize("classes", [None, 4])
def test_the_approximate_kernel_machine_is_nearly_as_good(classes):
    model = fitted("svm", classes, exact_rows=50, landmarks=40)
    truth = labels_of(classes)[120:]

    def error(outputs):
        if classes is None:
            return np.mean((outputs[:, 0] * 10 + 100 - truth) ** 2) / truth.var()
        return np.mean(outputs.argmax(1) != truth)

    assert len(model.vectors) == 40
    assert error(model(NEW).numpy()) < error(fitted("svm", classes)(NEW).numpy()) + 0.1


@pytest.mark.parametrize("name", OPTIONS)
def test_few_rows_and_absent_classes_still_get_an_answer(name):
    model = MODELS[name](described(5), **OPTIONS[name])
    np.testing.assert_allclose(model(NEW).softmax(1), 0.2, 1e-6)
    for labels in ([4, 1, 1], [3], [2, 2]):
        model.fit(X[: len(labels)], np.array(labels), None, 0)
        assert model(NEW).isfinite().all() and set(model(NEW).argmax(1).tolist()) <= set(labels)
    model.fit(X[:0], np.zeros(0), None, 0)
    np.testing.assert_allclose(model(NEW).softmax(1), 0.2, 1e-6)
    model = MODELS[name](described(None), **OPTIONS[name])
    for targets in ([120.0], [120.0, 120.01]):  # the second has no support vector
        model.fit(X[: len(targets)], np.array(targets), None, 0)
        np.testing.assert_allclose(model(NEW), 2, 1e-3)


@pytest.mark.parametrize("name", OPTIONS)
def test_a_fit_is_repeatable_and_lives_in_the_state_dict(name):
    model, fresh = fitted(name, 4), MODELS[name](described(4), **OPTIONS[name])
    fresh.load_state_dict(fitted(name, 4).state_dict())
    assert torch.equal(fresh(NEW), model(NEW)) and not list(model.parameters())
    assert is_estimator(MODELS[name]) and not is_estimator(MODELS["mlp"])
    with pytest.raises(DataError, match="token ids"):
        MODELS[name](described(4, vocabulary=9))


@pytest.mark.parametrize("name", OPTIONS)
def test_class_weights_and_counts_tip_the_decision(name):
    model, labels = MODELS[name](described(2), **OPTIONS[name]), np.arange(40) % 2
    for favoured in (0, 1):
        weights = np.where(np.arange(2) == favoured, 9, 1)
        for counts, by_class in ((weights[labels] ** 2, None), (None, weights)):
            model.fit(X[:40] * 0, labels, counts, 0, by_class)
            assert model(NEW[:1] * 0).argmax() == favoured


@pytest.mark.parametrize("name", OPTIONS)
def test_nothing_is_learnt_from_a_constants_rounding_errors(name):
    model, labels = MODELS[name](described(2), **OPTIONS[name]), np.arange(40) % 2
    x = X[:40].copy()
    x[:, 0] = 1e-15 * labels
    model.fit(x, labels, None, 0)
    other = x.copy()
    other[:, 0] = 1e-15 - x[:, 0]
    torch.testing.assert_close(model(torch.from_numpy(other)), model(torch.from_numpy(x)))


@pytest.mark.parametrize("classes", [None, 4])
def test_ridge_is_scikit_learns_kernel_ridge(classes):
    model = fitted("svm", classes, COUNTS, loss="ridge", penalty=2.0, kernel_width=0.8)
    y, weights = labels_of(classes)[:120], np.sqrt(COUNTS)
    targets = 6.0 * np.eye(4)[y] if classes else (y[:, None] - 100) / 10
    mean, gamma = np.average(targets, 0, weights), 1 / (0.64 * X[:120].var(0).sum())
    theirs = KernelRidge(1 / 4, kernel="rbf", gamma=gamma).fit(X[:120], targets - mean, weights)
    expected = torch.from_numpy(theirs.predict(X[120:]) + mean).float()
    expected = expected.log_softmax(1) if classes else expected
    torch.testing.assert_close(model(NEW), expected, atol=0.01, rtol=0)


def of_digits(front_end, **options):
    """An svm that is fitted to 100 digits, with other digits and their labels."""
    workload = WORKLOADS["digits"]()
    workload = FrontEnded(workload, front_end, {"keep": 30}) if front_end else workload
    description, rows = workload.survey().description, np.arange(400)
    x, labels = (each.numpy() for each in workload.open("train", rows, description).take(rows))
    x = (x - description.mean) / description.std
    model = MODELS["svm"](description, loss="ridge", **options)
    model.fit(x[:100], labels[:100], None, 0)
    return model, torch.from_numpy(x[100:]), labels[100:]


@pytest.mark.parametrize("front_end", [None, "bank"])
def test_edges_learn_digits_from_pixels_or_cosines_and_can_be_exported(front_end):
    model, x, labels = of_digits(front_end, view="edges")
    assert np.mean(model(x).argmax(1).numpy() == labels) > 0.85
    program = torch.export.export(model, (x[:4],), dynamic_shapes=[{0: torch.export.Dim.AUTO}])
    torch.testing.assert_close(program.module()(x), model(x))


def test_edges_see_one_picture_in_pixels_and_in_all_their_cosines():
    digits, rows, seen = WORKLOADS["digits"](), np.arange(9), []
    for workload in (digits, FrontEnded(digits, "dct", {"keep": 8})):
        description = workload.survey().description
        x = workload.open("test", rows, description).take(rows)[0].numpy()
        x = torch.from_numpy((x - description.mean) / description.std)
        seen.append(Edges(description)(x.flatten(1)))
    torch.testing.assert_close(*seen, atol=0.01, rtol=0)
    with pytest.raises(DataError, match="images"):
        MODELS["svm"](described(2), view="edges")
