"""`keep_models` and `load_model`."""

import json
import shutil

import numpy as np
import pandas as pd
import pytest
import safetensors.torch
import torch
from PIL import Image
from torch.nn import functional

import daqubench
from tests.support import CONVNET, jobs_of, small
from workloads.registry import MODELS

PLUGIN = """
import daqubench, torch

class Net(torch.nn.Module):
    def __init__(self, width):
        super().__init__()
        self.one, self.out = torch.nn.Linear(64, width), torch.nn.Linear(width, 10)
        self.twin = self.one

    def forward(self, x):
        return {"logits": self.out(self.twin(x.flatten(1)).tanh())}

@daqubench.register_model("kept_net")
def kept_net(description, width: int = 4):
    return Net(width)
"""


def run(suite, folder):
    return daqubench.run(suite | {"keep_models": True}, folder, executor="local", quiet=True)


def held_out(suite):
    job = jobs_of(suite)[0]
    rows = np.arange(job.description.test_size)
    return job.spec.workload.create().open("test", rows, job.description).take(rows)


def assert_scores_as_the_table_says(model, suite, trial):
    x, y = held_out(suite)
    assert not any(module.training for module in model.modules())
    assert np.mean(model.predict_proba(x).argmax(1) == y.numpy()) == pytest.approx(
        trial["test_accuracy"]
    )
    assert functional.cross_entropy(model(x), y).item() == pytest.approx(trial["test_loss"], 1e-4)


@pytest.fixture(scope="module")
def digits(tmp_path_factory):
    methods = "sgd", {"name": "daqusgd", "levels": [4, 8], "seeds": [0]}
    suite = small(*methods, workload=CONVNET, train={"epochs": 1}, seeds=[3, 5])
    return suite, run(suite, tmp_path_factory.mktemp("digits"))


def test_each_trials_model_scores_what_the_table_says(digits):
    suite, tables = digits
    for _, trial in tables.trials.iterrows():
        model = daqubench.load_model(tables.folders[0], trial["label"], seed=trial["seed"])
        assert_scores_as_the_table_says(model, suite, trial)


def test_images_may_come_in_any_usual_form(digits, tmp_path):
    model, x = daqubench.load_model(digits[1], "sgd"), held_out(digits[0])[0][:3].numpy()
    files = [tmp_path / f"{number}.png" for number in range(3)]
    for image, file in zip(x, files, strict=True):
        Image.fromarray(image[0]).save(file)
    for form in (x[:, 0], x.transpose(0, 2, 3, 1), x.reshape(3, 64).tolist(), files):
        np.testing.assert_allclose(model.predict_proba(form), model.predict_proba(x), atol=1e-6)
    assert model.predict(x[:0]).shape == (0,)
    with pytest.raises(daqubench.DataError, match=r"shape \(rows, 1, 8, 8\)"):
        model.predict(np.zeros((2, 5)))


def test_the_file_starts_another_run_as_its_weights(digits, tmp_path):
    model = daqubench.load_model(digits[1], "sgd")
    assert set(safetensors.torch.load_file(model.path)) == set(model.network.state_dict())
    (job,) = jobs_of(small("sgd", workload=CONVNET | {"weights": model.path, "freeze": "backbone"}))
    maker = job.spec.workload.model
    started = maker.factory(job.description, **maker.options).state_dict()
    assert all(torch.equal(started[name], t) for name, t in model.network.state_dict().items())


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"label": "sdg"}, "'sgd'"),
        ({"label": "daqusgd"}, "levels=4"),
        ({"label": "sgd", "seed": 0}, "It has 3, 5"),
        ({"workload": "mnist"}, "digits"),
        ({"plan": 1}, "no plan 1"),
        ({}, "no single winner"),
    ],
)
def test_a_choice_that_is_not_one_model_says_what_there_is(digits, arguments, message):
    with pytest.raises(daqubench.ResultsError, match=message):
        daqubench.load_model(digits[1], **arguments)


def test_a_missing_damaged_or_newer_file_is_named(digits, tmp_path):
    shutil.copytree(digits[1].folders[0], tmp_path / "copy")
    path = daqubench.load_model(tmp_path / "copy", "sgd").path
    newer = safetensors.torch.save({}, {"daqubench": json.dumps({"format": 99})})
    for content, message in ((b"junk", "is damaged"), (newer, "Upgrade"), (None, "keep_models")):
        path.write_bytes(content) if content else path.unlink()
        with pytest.raises(daqubench.ResultsError, match=message):
            daqubench.load_model(tmp_path / "copy", "sgd")


def test_no_flipped_bit_of_a_models_file_goes_unnoticed(digits, tmp_path):
    sound = daqubench.load_model(digits[1], "sgd").path.read_bytes()
    header = 8 + int.from_bytes(sound[:8], "little")
    random = np.random.default_rng(0)
    for place in [*range(0, header, 7), *random.integers(header, len(sound), 20)]:
        damaged = bytearray(sound)
        damaged[place] ^= 1 << random.integers(8)
        (tmp_path / "m.safetensors").write_bytes(damaged)
        with pytest.raises(daqubench.ResultsError, match="damaged"):
            daqubench.load_model(tmp_path / "m.safetensors")


@pytest.mark.parametrize("label", ["kind", "price"])
def test_a_table_model_takes_the_original_columns(tmp_path, label):
    rng = np.random.default_rng(0)
    frame = pd.DataFrame({"size": rng.normal(900, 50, 160), "town": rng.choice(list("abc"), 160)})
    frame["kind"] = np.where(frame["size"] > 900, "large", "small")
    frame["price"] = 3 * frame["size"] + 100 * (frame["town"] == "b")
    frame["split"] = ["train"] * 120 + ["test"] * 40
    frame.loc[[5, 130], "size"], frame.loc[131, "town"] = np.nan, "new"
    keys = {
        "keep_models": True,
        "methods": ["sgd"],
        "seeds": [0],
        "train.lr": 0.02,
        "train.epochs": 3,
    }
    tables = daqubench.run(
        frame, tmp_path, label=label, target=0.5, overrides=keys, executor="local"
    )
    model, trial, test = daqubench.load_model(tmp_path), tables.trials.iloc[0], frame[120:]
    with pytest.warns(match="Filled.*'size'"), pytest.warns(match="'new' in column 'town'"):
        predicted = model.predict(test.drop(columns=[label, "split"]).iloc[:, ::-1])
    if label == "kind":
        assert model.class_names == ("large", "small")
        assert (predicted == test["kind"]).mean() == pytest.approx(trial["test_accuracy"])
    else:
        error = ((predicted - test["price"]) ** 2).mean() / frame["price"][:120].var(ddof=0)
        assert error == pytest.approx(trial["test_loss"], 1e-3)
    with pytest.raises(daqubench.DataError, match="town"):
        model.predict(test.drop(columns="town"))


def test_a_text_model_takes_ids_or_text(tmp_path):
    (tmp_path / "a.txt").write_text("the cat sat on the mat. " * 20)
    workload = {"name": "text", "path": tmp_path / "a.txt", "window": 8, "width": 0.25, "layers": 1}
    suite = {"workload": workload, "train": {"epochs": 1}, "methods": ["sgd"]}
    trial = run(suite, tmp_path).trials.iloc[0]
    assert_scores_as_the_table_says(model := daqubench.load_model(tmp_path), suite, trial)
    ids = [[model.class_names.index(character) for character in "t on the"]]
    np.testing.assert_array_equal(
        model.predict_proba(["the cat sat on the"]), model.predict_proba(ids)
    )


@pytest.mark.parametrize("transfer", [{"freeze": "backbone"}, {"lora": {"rank": 2}}])
def test_a_partly_frozen_model_is_whole_and_outlives_its_weights_file(digits, tmp_path, transfer):
    start = shutil.copy(daqubench.load_model(digits[1], "sgd").path, tmp_path / "start.safetensors")
    suite = small("qsgd", workload=CONVNET | transfer | {"weights": start}, train={"epochs": 1})
    trial = run(suite, tmp_path).trials.iloc[0]
    start.unlink()
    assert_scores_as_the_table_says(daqubench.load_model(tmp_path), digits[0], trial)


def test_a_plugins_code_runs_only_if_the_caller_names_it(digits, tmp_path):
    (file := tmp_path / "kept.py").write_text(PLUGIN)
    suite = small("sgd", workload={"model": "kept_net", "width": 6}, plugins=[file])
    trial = run(suite, tmp_path).trials.iloc[0]
    del MODELS["kept_net"]
    with pytest.raises(daqubench.ResultsError, match=r"--plugin \S*kept\.py"):
        daqubench.load_model(tmp_path)
    assert "kept_net" not in MODELS
    assert_scores_as_the_table_says(daqubench.load_model(tmp_path, plugins=file), digits[0], trial)

    del MODELS["kept_net"]
    file.write_text(PLUGIN.replace("self.twin = self.one", "self.twin = self.extra = self.one"))
    with pytest.raises(daqubench.ResultsError, match=r"has changed since.*extra"):
        daqubench.load_model(tmp_path, plugins=file)
    del MODELS["kept_net"]


def trained_on(frame, folder, label, node=None, **more):
    keys = {"keep_models": True, "methods": ["raw"], "seeds": [0], "workload.model": "svm"}
    keys |= {"train.lr": 0.1, "train.epochs": 1, **{f"workload.{k}": v for k, v in more.items()}}
    how = {"overrides": keys, "executor": "local", "quiet": True}
    tables = daqubench.run(frame, folder, label=label, node=node, target=0.6, **how)
    return daqubench.load_model(tables, "raw")


@pytest.mark.parametrize("classes", [[False, True], ["007", "010"]])
def test_predictions_have_the_labels_own_type(tmp_path, classes):
    frame = pd.DataFrame({"a": np.random.default_rng(0).normal(size=80)})
    labels = frame["fault"] = np.array(classes)[(frame["a"] > 0).astype(int)]
    said = trained_on(frame, tmp_path, "fault").predict(frame)
    assert said.dtype.kind == labels.dtype.kind and np.mean(said == labels) > 0.9


def test_windows_of_devices_that_take_turns_are_cut_apart(tmp_path):
    step = np.arange(480)
    shakes = (step // 96 + step % 2) % 2 == 1
    wave = np.where(shakes, 3.0, 0.0) + np.random.default_rng(0).normal(0, 0.1, 480)
    log = pd.DataFrame({"device": step % 2, "ax": wave, "state": np.where(shakes, "on", "off")})
    model = trained_on(log, tmp_path, "state", "device", window=8, stride=8)
    table = model.predict_table(log)
    assert len(table) == 60 and (table["last_row"] - table["first_row"] == 14).all()
    assert list(table["prediction"]) == list(log["state"][table["first_row"]])
