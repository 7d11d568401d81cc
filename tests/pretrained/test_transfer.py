"""`weights`, `freeze` and `lora`, on any model."""

import copy
import pickle
from pathlib import Path

import pytest
import torch
from safetensors.torch import save_file
from torch import nn

from harness.config.workload_grid import expand_workloads, model_component, workload_labels
from harness.errors import SuiteError
from harness.storage.migrate import upgrade_network
from tests.pretrained.tiny import describe, size_of
from workloads.base import DataError
from workloads.models.freezing import cut, keep_evaluating
from workloads.registry import MODELS

IMAGES = describe((3, 8, 8))
X = torch.randn(4, 3, 8, 8, generator=torch.Generator().manual_seed(0))


def build(name, description=IMAGES, **options):
    component = model_component(name, options, Path.cwd())
    return component.factory(description, **component.options)


def trained(model):
    return [name for name, parameter in model.named_parameters() if parameter.requires_grad]


def saved(model, file):
    save_file({name: value.contiguous() for name, value in model.state_dict().items()}, file)
    return file


class HeadFirst(nn.Module):
    def __init__(self, description, squash: bool = False):
        super().__init__()
        self.out, self.squash = nn.Linear(6, description.classes), squash
        self.body = nn.Sequential(nn.Flatten(), nn.Linear(192, 6), nn.BatchNorm1d(6))
        self.drop = nn.Dropout()

    def forward(self, x):
        logits = self.out(self.drop(self.body(x)))
        return {"logits": logits.tanh() if self.squash else logits}


@pytest.fixture(autouse=True)
def head_first(monkeypatch):
    monkeypatch.setitem(MODELS, "head_first", HeadFirst)


def test_the_head_is_the_layer_that_runs_last():
    assert trained(build("head_first", freeze="backbone")) == ["out.weight", "out.bias"]


@pytest.mark.parametrize(
    "travel", [copy.copy, copy.deepcopy, lambda m: pickle.loads(pickle.dumps(m))]
)
def test_frozen_parts_stay_in_evaluation_mode(travel):
    model = travel(build("head_first", freeze="backbone")).eval().train()
    before = copy.deepcopy(model.state_dict())
    assert torch.equal(model(X)["logits"], model(X)["logits"])
    torch.testing.assert_close(model.state_dict(), before, rtol=0, atol=0)
    assert model.training and model.out.training


def test_patterns_freeze_what_they_name_and_no_more():
    model = build("head_first", freeze=["body.1", "*2.bias"]).train()
    assert trained(model) == ["out.weight", "out.bias", "body.2.weight"]
    assert model.drop.training and model.body[2].training


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        ("head_first", {"freeze": ["bodi"]}, r"'bodi' matches no part.*body\.1"),
        ("head_first", {"freeze": "*"}, "nothing to train"),
        ("linear", {"freeze": "backbone"}, "no backbone"),
        ("mlp", {"lora": {"targets": ["query"]}}, "'query' matches no layer"),
        ("mlp", {"lora": {"rnak": 4}}, "Did you mean 'rank'"),
        ("mlp", {"weights": "nowhere.safetensors"}, "there is no file"),
        ("mlp", {"weights": __file__}, "not a whole safetensors file"),
    ],
)
def test_mistakes_are_named(name, options, message):
    with pytest.raises((DataError, SuiteError), match=message):
        build(name, **options)


def test_adapters_start_as_the_model_and_alone_have_dropout(vit):
    plain = build(f"hf:{vit}").eval()
    model = build(f"hf:{vit}", lora={"rank": 2, "dropout": 0.5}).train()
    assert sum(p.numel() for p in model.parameters() if p.requires_grad) == 2 * 2 * 32 + 3 * 17
    torch.testing.assert_close(model.backbone(X), plain.backbone(X))
    dropping = [n for n, m in model.named_modules() if isinstance(m, nn.Dropout) and m.training]
    assert len(dropping) == 2 and all("lora_dropout" in name for name in dropping)


def swin(description):
    from torchvision.models.swin_transformer import SwinTransformer

    return SwinTransformer([2, 2], 8, [2], [2], [2, 2], num_classes=description.classes)


def eva(description):
    from timm.models.eva import Eva

    sizes = {"img_size": 8, "patch_size": 4, "embed_dim": 8, "depth": 1, "num_heads": 2}
    return Eva(**sizes, num_classes=description.classes, head_init_scale=100.0)


TOKENS = describe((6,), vocabulary=5)


@pytest.mark.parametrize(
    ("name", "description", "x"),
    [
        ("swin", IMAGES, X),
        ("eva", IMAGES, X),
        ("transformer", TOKENS, torch.arange(12).view(2, 6) % 5),
    ],
)
def test_adapters_act_in_layers_whose_weights_are_only_read(monkeypatch, name, description, x):
    monkeypatch.setitem(MODELS, "swin", swin)
    monkeypatch.setitem(MODELS, "eva", eva)
    torch.manual_seed(0)
    plain = build(name, description).eval()
    torch.manual_seed(0)
    model = build(name, description, lora={"rank": 2, "alpha": 6}).eval()
    with torch.no_grad():
        for path, layer in model.named_modules():
            if hasattr(layer, "lora_B"):
                a, b = layer.lora_A.default.weight, layer.lora_B.default.weight.normal_()
                merged = plain.get_submodule(path).weight
                merged += 3 * (b.flatten(1) @ a.flatten(1)).view_as(merged)
        torch.testing.assert_close(
            pickle.loads(pickle.dumps(model))(x), plain(x), atol=1e-4, rtol=0
        )
        assert not torch.allclose(upgrade_network(copy.deepcopy(model), 1)(x), plain(x), atol=1e-3)
    size = size_of(model, description)
    assert size.unused == ()


def test_a_frozen_recurrent_layer_has_no_dropout_and_is_in_the_mode_that_cudnn_needs():
    layer, x = nn.LSTM(8, 4, num_layers=2, dropout=0.5), X[0].clone().requires_grad_()
    expected = layer.requires_grad_(False).eval()(x)[0]
    keep_evaluating(layer)
    assert layer.eval().training
    assert torch.equal(layer(x)[0], expected)


def test_weights_load_and_a_head_for_other_classes_stays_fresh(tmp_path):
    source = build("head_first")
    source(X)
    file = saved(source, tmp_path / "w.safetensors")
    torch.testing.assert_close(build("head_first", weights=file).state_dict(), source.state_dict())
    other = build("head_first", describe((3, 8, 8), classes=5), weights=file)
    torch.testing.assert_close(other.body.state_dict(), source.body.state_dict())


def test_weights_load_under_adapters_and_with_them(tmp_path):
    plain = build("mlp")
    adapted = build("mlp", lora={}, weights=saved(plain, tmp_path / "plain.safetensors"))
    torch.testing.assert_close(adapted(X), plain(X))
    for parameter in adapted.parameters():
        parameter.data += 0.01
    file = saved(adapted, tmp_path / "adapted.safetensors")
    torch.testing.assert_close(build("mlp", lora={}, weights=file)(X), adapted(X))
    with pytest.raises(DataError, match="`lora` too"):
        build("mlp", weights=file)


@pytest.mark.parametrize(
    ("hidden", "message"),
    [
        ([5], r"has the shape \(4, 192\)"),
        ([4, 4, 4, 3, 3, 3], "9.weight.*is missing"),
        ([4], "no place for 4"),
    ],
)
def test_weights_of_another_model_are_refused(tmp_path, hidden, message):
    file = saved(build("mlp", hidden=[4, 4, 4]), tmp_path / "w.safetensors")
    with pytest.raises(DataError, match=message):
        build("mlp", hidden=hidden, weights=file)


@pytest.mark.parametrize(
    ("name", "freeze", "width"),
    [("head_first", "backbone", 6), ("mlp", "backbone", 128), ("mlp", ["1"], 256)],
)
def test_the_halves_of_a_cut_model_make_the_whole(name, freeze, width):
    model = build(name, freeze=freeze).eval()
    expected = model(X)["logits"] if name == "head_first" else model(X)
    halves = cut(model, IMAGES)
    assert halves.feature_shape == (width,) and not trained(halves.backbone)
    assert torch.equal(halves.head(halves.backbone(X)), expected)


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("mlp", {}),
        ("mlp", {"freeze": ["3"]}),
        ("mlp", {"lora": {}}),
        ("head_first", {"freeze": ["out"]}),
        ("head_first", {"freeze": "backbone", "squash": True}),
    ],
)
def test_a_model_with_no_frozen_start_and_trained_end_is_not_cut(name, options):
    assert cut(build(name, **options), IMAGES) is None


def test_a_plugins_option_wins_and_its_paths_start_from_the_suite(monkeypatch, tmp_path):
    def mine(description, weights: Path, more: tuple[Path, ...] = ()):
        model = nn.Sequential(nn.Flatten(), nn.Linear(192, 2), nn.Linear(2, 3))
        model.given = weights, more
        return model

    monkeypatch.setitem(MODELS, "mine", mine)
    keys = {"model": "mine", "weights": "start.txt", "more": ["a"], "freeze": "backbone"}
    (spec,) = expand_workloads({"name": "digits", **keys}, tmp_path)
    model = spec.model.factory(IMAGES, **spec.model.options)
    assert model.given == (tmp_path / "start.txt", (tmp_path / "a",))
    assert trained(model) == ["2.weight", "2.bias"]


def test_a_plugins_option_wins_over_keys_of_the_layout_and_the_data(monkeypatch, tmp_path):
    monkeypatch.setitem(MODELS, "mine", lambda description, mirror="", stride=1: None)
    keys = {"name": "file", "path": "a.csv", "model": "mine", "mirror": "left", "stride": [0, 2]}
    specs = list(expand_workloads(keys, tmp_path))
    assert specs[0].model.options == {"mirror": "left", "stride": 0}
    assert specs[0].layout.mirror is False and "stride" not in specs[0].data.options
    assert workload_labels(specs) == ["a.csv stride=0", "a.csv stride=2"]


def test_weights_tell_workloads_apart_and_what_is_trained_does_not(tmp_path):
    sections = [{}, {"freeze": "backbone"}, {"lora": {"rank": 2}}, {"weights": "a/b"}]
    specs = [s for keys in sections for s in expand_workloads({"name": "digits", **keys}, tmp_path)]
    assert workload_labels(specs) == ["digits"] * 3 + ["digits weights=a/b"]
