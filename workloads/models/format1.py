"""How the release that stored models of format 1 ran adapters and `hf:` models.

A model that it stored was trained that way, and must go on predicting that way.
"""

from torch import nn

from workloads.models.backbones import HfImages, HfSentences, stated_colours
from workloads.models.hub import read_json


def could_differ(model: nn.Module) -> bool:
    """Whether `restore` has anything to change."""
    return any(isinstance(m, HfImages | HfSentences) or _is_adapted(m) for m in model.modules())


def restore(model: nn.Module) -> nn.Module:
    """Makes the model compute as it did then, and returns it."""
    for module in list(model.modules()):
        if isinstance(module, HfSentences):
            if (modes := len(module.pooling)) > 1:  # which stand side by side
                outputs, width = model.get_parameter("head.weight").shape
                model.head = nn.Linear(width // modes, outputs)
            config = read_json(module.folder / "1_Pooling" / "config.json")
            module.pooling = ["cls" if config.get("pooling_mode_cls_token") else "mean"]
        elif isinstance(module, HfImages):
            module.pixels.set_colours(stated_colours(module.folder))
            module.has_class_token = True
            if module.arguments.pop("noise", None) is not None:
                ratio = read_json(module.folder / "config.json").get("mask_ratio", 0.75)
                module.network.config.mask_ratio = ratio
        elif _is_adapted(module):
            module.__class__ = type(module).__bases__[-1]  # peft's own
    return model


def _is_adapted(module: nn.Module) -> bool:
    return type(module).__module__ == "workloads.models.lora"  # which is slow to import
