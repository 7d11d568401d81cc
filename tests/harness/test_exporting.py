"""A stored model outside Python: `daqubench predict` and `torch.export`."""

import dataclasses
import importlib.util
import io

import numpy as np
import pandas as pd
import pytest
import torch

import daqubench
from harness.commands.predict import predict
from harness.storage import models
from harness.trained.exporting import model_files
from workloads.front_ends.workload import FrontEnded
from workloads.models.ensemble import Vote
from workloads.registry import MODELS, WORKLOADS

SMALL = {
    "mlp": {"hidden": (4,)},
    "svm": {},
    "forest": {"trees": 3, "leaf_rows": 8},
    "boosting": {"trees": 2, "leaves": 4},
}


def stored(folder, name, workload, **more):
    """A model as a run would leave it, without the run."""
    description = (survey := workload.survey()).description
    rows = np.flatnonzero(survey.train_labels < 3)[:60]
    samples = workload.open("train", rows, description)
    x, y = (each.numpy() for each in samples.take(np.arange(len(rows))))
    options = SMALL[name] | more
    network = MODELS[name](description, **options)
    if name != "mlp":
        network.fit((x - description.mean) / description.std, y, None, 0)
    card = models.Card(name, options, "built-in", False, False, description)
    (folder / "model.safetensors").write_bytes(models.encode(card, network))
    return daqubench.load_model(folder)


@pytest.fixture(scope="module")
def digits():
    workload = WORKLOADS["digits"]()
    description = workload.survey().description
    return workload, workload.open("test", np.arange(9), description).take(np.arange(9))[0]


@pytest.fixture
def table(tmp_path):
    size = np.arange(40.0)
    frame = pd.DataFrame({"size": size, "kind": np.where(size > 20, "=1+1", "small")})
    frame.to_csv(tmp_path / "rows.csv", index=False)
    stored(tmp_path, "svm", WORKLOADS["file"](path=tmp_path / "rows.csv", label="kind"))
    return frame


@pytest.mark.parametrize("more", [{}, {"window": 4}])
def test_torch_export_takes_values_in_the_datas_own_units(more, tmp_path):
    x = np.random.default_rng(0).normal(5, 3, (80, 2)).astype(np.float32)
    pd.DataFrame({"a": x[:, 0], "b": x[:, 1], "y": x.sum(1)}).to_parquet(tmp_path / "a.parquet")
    options = {"label": "y", "task": "regression", "compand": "b", **more}
    model = stored(tmp_path, "mlp", WORKLOADS["file"](path=tmp_path / "a.parquet", **options))
    rows = torch.from_numpy(x.reshape(-1, *model.input_shape))
    program = torch.export.export(model, (rows[:4],))
    np.testing.assert_allclose(program.module()(rows[4:8]).detach(), model.predict(rows[4:8]), 1e-5)


def test_an_export_with_no_onnx_says_why(digits, tmp_path, monkeypatch):
    model = stored(tmp_path, "mlp", digits[0])
    monkeypatch.setattr(importlib.util, "find_spec", lambda name: None)
    files, words = model_files(model)
    assert "daqubench[onnx]" in words and list(files) == ["model.safetensors"]


def test_the_front_end_is_part_of_the_model_and_passes_gradients(digits, tmp_path):
    workload = FrontEnded(digits[0], "dct", {"keep": 4})
    model, rows = stored(tmp_path, "mlp", workload), np.arange(9)
    features = workload.open("test", rows, model.description).take(rows)[0]
    expected = model.network((features - model.mean) / model.std)
    torch.testing.assert_close(model(digits[1].numpy()), expected)
    flat = digits[1].flatten(1).float().requires_grad_()
    torch.testing.assert_close(outputs := model(flat), expected)
    assert torch.autograd.grad(outputs.sum(), flat)[0].any()


def test_a_vote_is_stored_in_place_of_the_suites_model(digits, tmp_path):
    model, x = stored(tmp_path, "mlp", digits[0]), digits[1]
    members = [MODELS["mlp"](model.description, **SMALL["mlp"]) for _ in range(2)]
    chances = [member((x - model.mean) / model.std).softmax(1).detach() for member in members]
    (tmp_path / "field").mkdir()
    vote = models.encode(models.read(model.path)[0], Vote(members, model.description))
    (tmp_path / "field/model.safetensors").write_bytes(vote)
    said = daqubench.load_model(tmp_path / "field").predict_proba(x)
    np.testing.assert_allclose(said, (chances[0] + chances[1]) / 2, atol=1e-5)
    with pytest.raises(daqubench.ResultsError, match="holds one model"):
        daqubench.load_model(tmp_path / "field", "sgd")
    regression = dataclasses.replace(model.description, classes=None)
    heads = [torch.nn.Linear(1, 1) for _ in range(2)]
    one = torch.ones(3, 1)
    torch.testing.assert_close(Vote(heads, regression)(one), (heads[0](one) + heads[1](one)) / 2)


def test_predict_writes_each_rows_answer_and_no_formula(table, tmp_path, capsys):
    model, rows = daqubench.load_model(tmp_path), tmp_path / "rows.csv"
    with pytest.warns(match="spreadsheet"):
        predict(model, rows, None)
    printed = pd.read_csv(io.StringIO(capsys.readouterr().out))
    for _ in range(2):  # its own output may be replaced
        predict(model, rows, tmp_path / "out.parquet")
    written = pd.read_parquet(tmp_path / "out.parquet")
    assert list(written) == list(printed) == ["row", "prediction", "p_=1+1", "p_small"]
    assert (written["prediction"] == table["kind"]).mean() > 0.9
    assert list(printed["prediction"]) == list(written["prediction"].str.replace("=", "'="))


def test_an_overflow_is_not_passed_off_as_a_prediction(digits, tmp_path):
    model = stored(tmp_path, "mlp", digits[0])
    model.std.fill_(1e-30)
    with pytest.warns(UserWarning, match="1 predictions mean nothing"):
        model.predict(np.stack([np.full(64, 1e30), np.full(64, model.mean.item())]))
