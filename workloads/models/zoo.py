"""torchvision's classifiers as model factories. It is imported late, since that takes seconds."""

from dataclasses import dataclass
from typing import Any

import torch
from torch import nn

from workloads.base import DataError, Description
from workloads.models.shapes import image_shape, output_count, try_out


def classifier_names() -> list[str]:
    from torchvision import models

    return models.list_models(module=models)


def find_classifier(name: str) -> "TorchvisionClassifier | None":
    return TorchvisionClassifier(name) if name in classifier_names() else None


class GreyToColour(nn.Module):
    def forward(self, images: torch.Tensor) -> torch.Tensor:
        return images.expand(-1, 3, -1, -1)


@dataclass(frozen=True)
class TorchvisionClassifier:
    """A picklable factory of the classifier of that name, with fresh weights."""

    name: str

    def __call__(self, description: Description) -> nn.Module:
        from torchvision import models

        channels, height, width = image_shape(description, self.name)
        if channels not in (1, 3):
            raise DataError(f"{self.name} takes 1 or 3 channels, not {channels}. Try `resnet18`.")
        options: dict[str, Any] = {"num_classes": output_count(description)}
        if self.name in ("googlenet", "inception_v3"):
            # With auxiliary heads these return a tuple in training.
            options |= {"aux_logits": False, "init_weights": True}
        # Some constructors compute with tensors, which the meta device cannot do.
        with torch.device("cpu"):
            model = models.get_model(self.name, weights=None, **options)
            if channels == 1:
                model = nn.Sequential(GreyToColour(), model)
            try:
                try_out(model, description)
            except (RuntimeError, AssertionError, ValueError) as error:
                raise DataError(
                    f"{self.name} cannot take images of {height}×{width} ({error}). Give it larger "
                    "ones (most take `size: 224`), or set `model: convnet` or `model: resnet18`."
                ) from None
        return model.to(torch.get_default_device())
