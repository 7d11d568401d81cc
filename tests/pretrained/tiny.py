"""Tiny pretrained models, built from a configuration and saved as their libraries save them."""

import json
import string
from types import SimpleNamespace

import numpy as np
import torch
from safetensors.torch import save_file

from harness.planning.model_size import made_up_inputs, measure
from workloads.base import Description
from workloads.datasets.digits import Digits

SMALL = {"hidden_size": 16, "num_hidden_layers": 1, "num_attention_heads": 2}


def describe(shape, classes=3, **more):
    is_image = len(shape) == 3
    mean, std = (
        np.full((1,) * len(shape), v, np.float32) for v in ((90, 40) if is_image else (0, 1))
    )
    return Description(shape, is_image, classes, mean, std, 10, 10, "", **more)


def size_of(model, description):
    spec = SimpleNamespace(create=Digits)
    return measure(model, made_up_inputs(description, 2), spec, description)


def sentences(*texts, width=40):
    return torch.tensor([list(text.encode().ljust(width, b"\0")) for text in texts])


def save_timm(folder):
    """A ResNet, which has BatchNorm."""
    import timm

    torch.manual_seed(0)
    arguments = {"channels": [8, 8, 16, 16], "zero_init_last": False}
    model = timm.create_model("test_resnet", num_classes=5, **arguments)
    folder.mkdir()
    save_file(model.state_dict(), folder / "model.safetensors")
    own = {"input_size": [3, 16, 16], "mean": [0.4, 0.5, 0.6], "std": [0.2, 0.3, 0.4]}
    config = {"architecture": "test_resnet", "num_classes": 5, "model_args": arguments}
    config["pretrained_cfg"] = own | {"interpolation": "bilinear", "classifier": "fc"}
    (folder / "config.json").write_text(json.dumps(config))
    return folder


def save_vit(folder):
    """A classifier, which is saved without the pooler that its bare form has."""
    import transformers

    torch.manual_seed(0)
    config = transformers.ViTConfig(
        **SMALL, intermediate_size=32, image_size=16, patch_size=4, hidden_dropout_prob=0.3
    )
    transformers.ViTForImageClassification(config).save_pretrained(folder)
    own = {"size": {"height": 16, "width": 16}, "image_mean": [0.5] * 3, "image_std": [0.25] * 3}
    (folder / "preprocessor_config.json").write_text(json.dumps(own))
    return folder


def save_bert(folder):
    import transformers

    torch.manual_seed(0)
    letters = list(string.ascii_lowercase)
    words = ["[PAD]", "[UNK]", "[CLS]", "[SEP]", "[MASK]", *letters, *(f"##{c}" for c in letters)]
    config = transformers.BertConfig(
        **SMALL, intermediate_size=32, vocab_size=len(words), max_position_embeddings=32
    )
    transformers.BertModel(config).save_pretrained(folder)
    (folder / "vocab.txt").write_text("\n".join(words))
    return folder
