"""The models `timm:` and `hf:`."""

import importlib.util
import json
import shutil
from pathlib import Path
from types import SimpleNamespace
from unittest.mock import Mock

import pytest
import torch
from safetensors.torch import load_file, save_file
from torch.nn import functional

from harness.config.workload_grid import model_component
from harness.storage.migrate import upgrade_network
from tests.pretrained.tiny import SMALL, describe, sentences
from workloads.base import DataError
from workloads.models import hub
from workloads.preparation.augmentation import normalize

IMAGES = describe((3, 16, 16))
TEXT = describe((40,), vocabulary=256, is_text=True)
STORED = torch.randint(256, (2, 3, 16, 16), generator=torch.Generator().manual_seed(0)).byte()


def build(name, description=IMAGES, **options):
    component = model_component(name, options, Path.cwd())
    return component.factory(description, **component.options).eval()


def edit_config(folder, **changes):
    file = folder / "config.json"
    file.write_text(json.dumps(json.loads(file.read_text()) | changes))


def test_a_timm_model_sees_images_in_its_own_normalization(resnet):
    import timm

    own = timm.create_model("test_resnet", num_classes=5, channels=[8, 8, 16, 16]).eval()
    own.load_state_dict(load_file(resnet / "model.safetensors"))
    mean, std = torch.tensor([[0.4, 0.5, 0.6], [0.2, 0.3, 0.4]])[..., None, None]
    expected = own.forward_head(own.forward_features((STORED / 255 - mean) / std), pre_logits=True)
    model = build(f"timm:{resnet}")
    torch.testing.assert_close(model.backbone(normalize(STORED, IMAGES)), expected)
    assert model(normalize(STORED, IMAGES)).shape == (2, 3)


def test_an_hf_model_gives_what_its_own_classifier_was_given(vit):
    import transformers

    own = transformers.ViTForImageClassification.from_pretrained(vit).eval()
    features = build(f"hf:{vit}").backbone(normalize(STORED, IMAGES))
    torch.testing.assert_close(own.classifier(features), own((STORED / 255 - 0.5) / 0.25).logits)


@pytest.mark.parametrize(("options", "side"), [({}, 16), ({"input_size": 24}, 24)])
def test_small_grey_images_are_enlarged_and_coloured_inside_the_model(vit, options, side):
    model, x = build(f"hf:{vit}", describe((1, 8, 8)), **options), torch.zeros(2, 1, 8, 8)
    expected = torch.full((2, 3, side, side), (90 / 255 - 0.5) / 0.25)
    torch.testing.assert_close(model.backbone.pixels(x), expected)
    assert model(x).shape == (2, 3)


def test_a_sentence_is_tokenized_and_pooled_whatever_stands_beside_it(bert):
    import transformers

    tokens = transformers.AutoTokenizer.from_pretrained(bert)("my card", return_tensors="pt")
    assert len(set(tokens["input_ids"][0].tolist())) == 8
    expected = transformers.AutoModel.from_pretrained(bert)(**tokens).last_hidden_state.mean(1)
    features = build(f"hf:{bert}", TEXT)[:2](
        sentences("x" * 40, "my card", "", "my old card", "né")
    )
    torch.testing.assert_close(features[1:2], 4 * functional.normalize(expected))
    assert features.isfinite().all()


POOLED = {
    "cls": lambda h: h[0],
    "max": lambda h: h.amax(0),
    "mean": lambda h: h.mean(0),
    "lasttoken": lambda h: h[-1],
    "weightedmean": lambda h: torch.arange(1.0, 9) @ h / 36,
    "mean_sqrt_len_tokens": lambda h: h.sum(0) / 8**0.5,
}


@pytest.mark.parametrize(
    ("config", "modes"),
    [
        ({"pooling_mode": "cls"}, ["cls"]),
        ({"pooling_mode": [*POOLED]}, [*POOLED]),
        ({"pooling_mode_cls_token": True, "pooling_mode_mean_tokens": False}, ["cls"]),
        ({"pooling_mode_lasttoken": True, "pooling_mode_max_tokens": True}, ["max", "lasttoken"]),
    ],
)
def test_sentences_are_pooled_as_their_model_says(bert, tmp_path, config, modes):
    folder = shutil.copytree(bert, tmp_path / "pooled")
    (folder / "1_Pooling").mkdir()
    (folder / "1_Pooling/config.json").write_text(json.dumps(config))
    model = build(f"hf:{folder}", TEXT)
    tokens = model.backbone.tokenizer("my card", return_tensors="pt")
    hidden = model.backbone.network(**tokens).last_hidden_state[0]
    beside_a_longer = model.backbone(sentences("my card", "my old card"))[0]
    torch.testing.assert_close(beside_a_longer, torch.cat([POOLED[m](hidden) for m in modes]))


def saved_hf(folder, kind, processor=None, **config):
    import transformers

    torch.manual_seed(0)
    model = getattr(transformers, f"{kind}Model")(getattr(transformers, f"{kind}Config")(**config))
    model.save_pretrained(folder)
    processor = {"image_processor_type": "ViTImageProcessor", "size": 16} | (processor or {})
    (folder / "preprocessor_config.json").write_text(json.dumps(processor))
    return model.eval()


PATCHES = SMALL | {"intermediate_size": 16, "image_size": 16, "patch_size": 4}


def test_a_masked_autoencoder_sees_every_patch_and_a_stored_one_sees_what_it_saw(tmp_path):
    own, x = saved_hf(tmp_path, "ViTMAE", **PATCHES), normalize(STORED, IMAGES)
    own.config.mask_ratio = 0.0
    model = build(f"hf:{tmp_path}")
    torch.testing.assert_close(model.backbone(x), own(STORED / 127.5 - 1).last_hidden_state[:, 0])
    assert torch.equal(model.backbone(x), model.backbone(x))
    assert upgrade_network(model, 1).backbone.network.config.mask_ratio == 0.75


def test_a_model_with_no_class_token_is_averaged_and_a_stored_one_is_not(tmp_path):
    hidden = saved_hf(tmp_path, "IJepa", **PATCHES)(STORED / 127.5 - 1).last_hidden_state
    model, x = build(f"hf:{tmp_path}"), normalize(STORED, IMAGES)
    torch.testing.assert_close(model.backbone(x), hidden.mean(1))
    torch.testing.assert_close(upgrade_network(model, 1).backbone(x), hidden[:, 0])


@pytest.mark.parametrize(
    ("processor", "red"),
    [
        ({"image_processor_type": "MobileViTImageProcessor", "crop_size": 16}, [0, 0, 1]),
        ({"do_rescale": False, "do_normalize": False}, [255, 0, 0]),
    ],
)
def test_colours_are_those_that_the_models_processor_gives(vit, tmp_path, processor, red):
    folder = shutil.copytree(vit, tmp_path / "colours")
    (folder / "preprocessor_config.json").write_text(json.dumps(processor | {"size": 16}))
    stored = torch.tensor([255, 0, 0]).view(1, 3, 1, 1).expand(1, 3, 16, 16)
    model = build(f"hf:{folder}")
    pixel = model.backbone.pixels(normalize(stored, IMAGES))[0, :, 0, 0]
    assert pixel.tolist() == pytest.approx(red, abs=1e-3)


def test_a_model_fetches_no_kernel(vit):
    model = build(f"hf:{vit}", lora={})
    assert not model.backbone.network.use_kernels


@pytest.mark.parametrize(
    ("library", "model", "description", "message"),
    [
        ("hf", "bert", IMAGES, "does not take images"),
        ("hf", "vit", TEXT, "does not take text"),
        ("hf", "vit", describe((5,)), "model: mlp"),
        ("hf", "vit", describe((2, 8, 8)), "1 or 3 channels"),
        ("hf", "resnet", IMAGES, "Write `timm:`"),
        ("timm", "vit", IMAGES, "write `hf:`"),
    ],
)
def test_a_model_that_does_not_suit_is_refused(request, library, model, description, message):
    with pytest.raises(DataError, match=message):
        build(f"{library}:{request.getfixturevalue(model)}", description)


def test_pickled_weights_are_never_read(vit, tmp_path):
    folder = shutil.copytree(vit, tmp_path / "pickled")
    torch.save(load_file(folder / "model.safetensors"), folder / "pytorch_model.bin")
    (folder / "model.safetensors").unlink()
    with pytest.raises(DataError, match="Save the model as safetensors"):
        build(f"hf:{folder}")


def test_a_models_own_code_is_never_run(vit, tmp_path):
    folder = shutil.copytree(vit, tmp_path / "custom")
    (folder / "mine.py").write_text(f"open({str(tmp_path / 'ran')!r}, 'w')")
    edit_config(folder, auto_map={"AutoConfig": "mine.Config", "AutoModel": "mine.Model"})
    build(f"hf:{folder}")
    edit_config(folder, model_type="mine")
    with pytest.raises(DataError, match="own code is never run"):
        build(f"hf:{folder}")
    assert not (tmp_path / "ran").exists()


def test_missing_tensors_are_not_made_up(vit, tmp_path):
    folder = shutil.copytree(vit, tmp_path / "partial")
    tensors = load_file(vit / "model.safetensors")
    save_file({k: v for k, v in tensors.items() if "cls" not in k}, folder / "model.safetensors")
    with pytest.raises(DataError, match="lacks 1 of its tensors"):
        build(f"hf:{folder}")


def test_a_cut_off_file_is_named(vit, tmp_path):
    folder = shutil.copytree(vit, tmp_path / "cut")
    (folder / "model.safetensors").write_bytes((vit / "model.safetensors").read_bytes()[:-9])
    with pytest.raises(DataError, match=r"cut.model\.safetensors is not a whole"):
        build(f"hf:{folder}")


def test_without_the_extra_the_error_names_the_command(monkeypatch):
    monkeypatch.setattr(importlib.util, "find_spec", lambda name: None)
    with pytest.raises(DataError, match=r"pip install .*\[pretrained\]"):
        build("timm:resnet18.a1_in1k")


@pytest.fixture
def offline(tmp_path, monkeypatch):
    from huggingface_hub import constants

    monkeypatch.setattr(constants, "HF_HUB_OFFLINE", True)
    monkeypatch.setattr(constants, "HF_HUB_CACHE", str(tmp_path / "hub"))
    return tmp_path / "hub"


def test_no_network_and_no_cache_is_said_plainly(offline):
    with pytest.raises(DataError, match=r"not in the Hugging Face cache.*hf:\./FOLDER"):
        build("hf:someone/model")


def cached(repository, folder):
    (repository / "refs").mkdir(parents=True)
    (repository / "refs" / "main").write_text("a" * 40)
    return shutil.copytree(folder, repository / "snapshots" / ("a" * 40))


def test_a_cached_model_needs_no_network(offline, resnet):
    folder = cached(offline / "models--timm--tiny.tag", resnet)
    assert hub.download("timm", "tiny.tag") == folder
    assert build("timm:tiny.tag")(normalize(STORED, IMAGES)).shape == (2, 3)


def test_a_timm_name_leads_to_the_repository_that_timm_knows(offline, resnet):
    folder = cached(offline / "models--naver-ai--rdnet_tiny.nv_in1k", resnet)
    assert hub.download("timm", "rdnet_tiny.nv_in1k") == folder


def test_a_copy_that_may_lack_its_pooling_is_completed_or_warned_of(offline, bert, monkeypatch):
    import huggingface_hub

    folder, warn = cached(offline / "models--someone--words", bert), Mock()
    assert hub.download("hf", "someone/words", warn=warn) == folder
    assert "1_Pooling" in warn.call_args.args[0]

    def hub_that_answers(repository, revision, local_files_only=False, **_):
        if not local_files_only:
            assert revision == folder.name
            (folder / "1_Pooling").mkdir()
            (folder / "1_Pooling/config.json").write_text('{"pooling_mode": "cls"}')
        return folder

    monkeypatch.setattr(huggingface_hub, "snapshot_download", hub_that_answers)
    assert hub.download("hf", "someone/words", warn=warn) == folder
    assert (folder / "1_Pooling/config.json").exists() and warn.call_count == 1


def test_a_gated_model_is_said_to_be_one(monkeypatch):
    import huggingface_hub

    response = SimpleNamespace(headers={}, request=None)
    gated = huggingface_hub.errors.GatedRepoError("401 Client Error.", response=response)
    monkeypatch.setattr(huggingface_hub, "snapshot_download", Mock(side_effect=gated))
    with pytest.raises(DataError, match=r"is gated.*HF_TOKEN"):
        build("hf:someone/model")
