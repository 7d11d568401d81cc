"""The extra `onnx`: ONNX Runtime gives what the stored model gives. An export takes seconds."""

import json
import logging

import numpy as np
import pytest
import torch

from harness.trained.exporting import model_files
from harness.trained.model import TrainedModel
from results.files import write_files
from tests.harness.test_exporting import SMALL, stored
from tests.pretrained import tiny
from workloads.front_ends.workload import FrontEnded
from workloads.models.pretrained import PretrainedModel
from workloads.registry import WORKLOADS

pytestmark = pytest.mark.install


@pytest.fixture(autouse=True)
def no_trace_log(monkeypatch):
    monkeypatch.setattr(logging.getLogger("torch.__trace"), "handlers", [])  # pytest's slow it down


def write_model(model, folder):
    files, words = model_files(model)
    write_files(folder, files, "export", warn=print)
    return words


def session_of(folder):
    import onnxruntime

    assert b"site-packages" not in (folder / "model.onnx").read_bytes()
    return onnxruntime.InferenceSession(folder / "model.onnx")


@pytest.mark.parametrize("name", SMALL)
def test_the_graph_has_the_front_end_and_takes_any_number_of_rows(name, tmp_path):
    model = stored(tmp_path, name, FrontEnded(WORKLOADS["digits"](), "dct", {"keep": 4}))
    words = write_model(model, tmp_path)
    assert "(rows, 1, 8, 8)" in words
    session = session_of(tmp_path)
    x = np.random.default_rng(0).uniform(0, 255, (9, 1, 8, 8)).astype(np.float32)
    for rows in (x, x[:1]):
        (logits,) = session.run(None, {"samples": rows})
        np.testing.assert_allclose(logits, model(rows).detach(), atol=1e-4)
    assert json.loads(session.get_modelmeta().custom_metadata_map["class_names"])[7] == "7"


@pytest.mark.parametrize("front_end", [None, "dct", "bank"])
def test_an_svm_on_edges_has_them_in_its_graph(front_end, tmp_path):
    workload, rows = WORKLOADS["digits"](), np.arange(40)
    images = workload.open("test", rows, workload.survey().description).take(rows)[0]
    if front_end:
        workload = FrontEnded(workload, front_end, {"keep": 6 if front_end == "dct" else 24})
    model = stored(tmp_path, "svm", workload, loss="ridge", view="edges")
    write_model(model, tmp_path)
    session, x = session_of(tmp_path), images.float().numpy()
    for rows in (x, x[:1]):
        (logits,) = session.run(None, {"samples": rows})
        np.testing.assert_allclose(logits, model(rows), atol=1e-3)


def test_a_sentence_models_graph_takes_what_its_tokenizer_gives(tmp_path):
    import transformers

    description = tiny.describe((4,), vocabulary=256, is_text=True)
    network = PretrainedModel("hf", "bert", tiny.save_bert(tmp_path / "bert"))(description)
    torch.nn.init.normal_(network.head.weight)
    model = TrainedModel(network, description, tmp_path / "bert/model.safetensors").eval()
    assert "tokenizer/" in write_model(model, tmp_path)
    texts = ["far longer than four bytes", "a"]
    tokens = transformers.AutoTokenizer.from_pretrained(tmp_path / "tokenizer")(texts, padding=True)
    inputs = {name: np.array(tokens[name]) for name in ("input_ids", "attention_mask")}
    (logits,) = session_of(tmp_path).run(None, inputs)
    np.testing.assert_allclose(logits, model(texts).detach(), atol=1e-4)


def test_a_model_that_cannot_be_traced_is_still_written(tmp_path):
    model = stored(tmp_path, "mlp", WORKLOADS["digits"]())
    model.network.register_forward_hook(lambda _, x, y: y if y.sum() > 0 else -y)
    assert "could not convert" in write_model(model, tmp_path / "out")
    assert [file.name for file in (tmp_path / "out").glob("[!.]*")] == ["model.safetensors"]
