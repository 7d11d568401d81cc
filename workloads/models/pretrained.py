"""The models `timm:NAME` and `hf:NAME`: a pretrained backbone with a fresh head."""

from collections import OrderedDict
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any

import torch
from annotated_types import Ge, Le
from torch import nn
from torch.nn import functional

from workloads.base import DataError, Description
from workloads.models import hub
from workloads.models.backbones import HfImages, HfSentences, TimmImages
from workloads.models.shapes import output_count, try_out

LIBRARIES = {"timm": "timm", "hf": "transformers"}  # with their packages


class UnitScale(nn.Module):
    """Scales each vector to a mean square of 1, so that rates and codecs suit every backbone."""

    def forward(self, x: torch.Tensor) -> torch.Tensor:
        return functional.normalize(x.float(), dim=1) * x.shape[1] ** 0.5


@dataclass(frozen=True)
class PretrainedModel:
    """A pretrained backbone with a fresh linear head. `input_size` is the side that it sees."""

    library: str
    name: str
    folder: Path | None = None  # if the name is that of a folder

    def __call__(
        self,
        description: Description,
        input_size: Annotated[int, Ge(1), Le(4096)] | None = None,
        source: Path | None = None,
    ) -> nn.Module:
        folder = self.files(source)
        try:
            backbone = self._backbone(folder, description, input_size)
        except DataError as error:
            raise DataError(f"{self.library}:{self.name}: {error}") from None
        try:
            width = try_out(backbone, description).shape[1]
        except (RuntimeError, AssertionError, ValueError) as error:
            mend = " Try another input_size." * description.is_image
            raise DataError(f"{self.name} cannot take these samples ({error}).{mend}") from None
        head = nn.Linear(width, output_count(description))
        # Random weights would be noise that the first bits must undo.
        nn.init.zeros_(head.weight)
        nn.init.zeros_(head.bias)
        return nn.Sequential(OrderedDict(backbone=backbone, scale=UnitScale(), head=head)).train()

    def files(self, source: Path | None, **tell: hub.Tell) -> Path:
        """The folder to load from, downloaded if need be. Hosts are handed it as `source`."""
        hub.require_extra(LIBRARIES[self.library])
        folder = source or self.folder or hub.download(self.library, self.name, **tell)
        return hub.essentials(folder.expanduser())

    def _backbone(self, folder: Path, description: Description, side: int | None) -> nn.Module:
        if description.is_text and self.library == "hf":
            if side is not None:
                raise DataError("input_size is the side of an image, and this is text. Remove it.")
            return HfSentences(folder)
        if not description.is_image:
            raise DataError("it takes images, or with hf: one column of text. Try `model: mlp`.")
        if description.sample_shape[0] not in (1, 3):
            raise DataError(f"it takes 1 or 3 channels, not {description.sample_shape[0]}")
        return {"timm": TimmImages, "hf": HfImages}[self.library](folder, description, side)


def find_pretrained(name: str, start: Path) -> PretrainedModel | None:
    """None unless the name has the form of one. A relative folder starts from `start`."""
    library, _, rest = name.partition(":")
    if library not in LIBRARIES or not rest:
        return None
    folder = start / Path(rest).expanduser()
    is_folder = rest.startswith((".", "~")) or Path(rest).is_absolute() or folder.is_dir()
    return PretrainedModel(library, rest, folder if is_folder else None)


def as_pretrained(factory: object) -> PretrainedModel | None:
    inner = getattr(factory, "__wrapped__", factory)
    return inner if isinstance(inner, PretrainedModel) else None


def portable(factory: object, options: Mapping[str, Any]) -> dict[str, Any]:
    """A model's options as they should be stored: with no path that holds only in this run."""
    model = as_pretrained(factory)
    return {**options, "source": model.folder} if model else dict(options)
