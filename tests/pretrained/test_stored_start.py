"""A start from a stored model honours what its file records, or names the mismatch."""

import dataclasses
import json
from unittest.mock import Mock

import numpy as np
import pandas as pd
import pytest
import torch
from safetensors.torch import load_file, save_file
from torch import nn

import daqubench
from harness.config.suite import load_suite
from harness.planning.prepare import prepare
from harness.planning.start import StoredStart
from harness.storage.models import model_file
from harness.training.job import create_model
from tests.pretrained.tiny import describe
from workloads.models.transfer import card_in
from workloads.preparation.augmentation import normalize
from workloads.registry import MODELS

ROWS = np.random.default_rng(0).normal(size=(40, 2)).astype(np.float32)


class Start:
    """A trial's model before any training, and what its user was told."""

    def __init__(self, **workload):
        display = Mock()
        suite = {"workload": {"model": "mlp", "hidden": [4]} | workload, "methods": ["sgd"]}
        (self.job,) = prepare(load_suite(suite), display)
        self.model = create_model(self.job.spec.workload, self.job.description, 0).eval()
        self.warnings = " ".join(call.args[0] for call in display.warn.call_args_list)

    def stored(self, folder):
        for parameter in self.model.parameters():
            parameter.data.normal_()
        (folder / "start.safetensors").write_bytes(model_file(self.job, self.model))
        return folder / "start.safetensors"

    def outputs(self):
        description = self.job.description
        outputs = self.model(normalize(torch.tensor(ROWS), description))
        return outputs * description.label_std + description.label_mean


@pytest.fixture
def table(tmp_path):
    def table(columns=("heat", "hum"), shift=0, classes=("hot", "ok"), **keys):
        frame = pd.DataFrame(ROWS * (1 + shift) + shift, columns=list(columns))
        frame["label"] = (
            classes * (40 // len(classes)) if classes else ROWS[::-1, 0] * (1 + shift) + shift
        )
        frame.to_csv(path := tmp_path / "rows.csv", index=False)
        task = "classification" if classes else "regression"
        return Start(name="file", path=path, label="label", task=task, nodes=2, **keys)

    return table


@pytest.mark.parametrize("classes", [("hot", "ok"), None])
def test_a_start_predicts_as_the_stored_model_on_data_of_another_scale(table, tmp_path, classes):
    file = (old := table(classes=classes)).stored(tmp_path)
    same, other = (table(shift=shift, classes=classes, weights=file) for shift in (0, 2))
    for start in same, other:
        torch.testing.assert_close(start.outputs(), old.outputs())
        assert "weights" not in start.warnings


def test_columns_in_another_order_are_refused_with_advice_that_works(table, tmp_path):
    file = (old := table()).stored(tmp_path)
    with pytest.raises(daqubench.SuiteError, match="another order") as refusal:
        table(("hum", "heat"), weights=file)
    features = json.loads(str(refusal.value).partition("features to ")[2].rstrip("."))
    start = table(("hum", "heat"), weights=file, features=features)
    assert [column["name"] for column in start.job.description.encoding["columns"]] == features
    torch.testing.assert_close(start.outputs(), old.outputs())


def test_other_columns_classes_and_options_are_named(table, tmp_path, monkeypatch):
    def leaky(description, hidden: tuple[int, ...], slope: float = 0.0):
        return nn.Sequential(nn.Linear(2, *hidden), nn.LeakyReLU(slope), nn.Linear(*hidden, 2))

    monkeypatch.setitem(MODELS, "leaky", leaky)
    file = (old := table(model="leaky", slope=0.5)).stored(tmp_path)
    start = table(("heat", "wind"), classes=("dry", "wet"), model="leaky", weights=file)
    for words in ('"hum"], here ["heat", "wind"]', "slope 0.5, here 0.0", "['hot', 'ok']"):
        assert words in start.warnings
    assert torch.equal(start.model[0].weight, old.model[0].weight)
    assert not torch.equal(start.model[2].weight, old.model[2].weight)
    assert start.job.setup_bits == 32 * 12


def test_a_head_follows_its_classes_into_another_order(table, tmp_path):
    file = (old := table(classes=("a", "b", "c", "d"))).stored(tmp_path)
    description = dataclasses.replace(old.job.description, class_names=("b", "c", "a", "d"))
    model = create_model(
        table(classes=tuple("abcd"), weights=file).job.spec.workload, description, 0
    )
    x = normalize(torch.tensor(ROWS), description)
    torch.testing.assert_close(model(x), old.outputs()[:, [1, 2, 0, 3]])


def test_adapters_keep_the_alpha_that_they_were_trained_with(table, tmp_path):
    file = (old := table(lora={"rank": 2, "alpha": 16})).stored(tmp_path)
    told, untold = (table(lora={"rank": 2} | a, weights=file) for a in ({"alpha": 16}, {}))
    assert torch.equal(untold.outputs(), old.outputs())
    assert untold.job.trial_id == told.job.trial_id
    with pytest.raises(daqubench.SuiteError, match="alpha 16, and `lora` gives 4"):
        table(lora={"rank": 2, "alpha": 4}, weights=file)


@pytest.mark.parametrize(
    ("old", "new"), [("{", "["), ('"std"', '"spread"'), ('"label_std": 1.0', '"label_std": 0')]
)
def test_a_damaged_description_is_refused(table, tmp_path, old, new):
    file = table().stored(tmp_path)
    card = json.dumps(card_in(file)).replace(old, new, 1)
    save_file(load_file(file), tmp_path / "damaged.safetensors", {"daqubench": card})
    with pytest.raises(daqubench.SuiteError, match="damaged"):
        table(weights=tmp_path / "damaged.safetensors")


def test_a_flipped_bit_in_a_tensor_is_refused(table, tmp_path):
    file = table().stored(tmp_path)
    content = bytearray(file.read_bytes())
    content[-4] ^= 1
    file.write_bytes(content)
    with pytest.raises(daqubench.SuiteError, match="checksum is wrong"):
        table(weights=file)


def test_the_columns_of_clips_are_compared_as_those_of_a_table_are(tmp_path):
    then, now = (describe((2, 9), encoding={"columns": [*names]}) for names in ("xy", "yx"))
    stored = StoredStart(tmp_path / "start.safetensors", {"description": vars(then)}, Mock())
    assert stored.inputs_for(then, Mock()) is then
    with pytest.raises(daqubench.DataError, match="another order"):
        stored.inputs_for(now, Mock())
