"""Standard image codecs as a data compressor."""

from dataclasses import dataclass
from typing import Annotated, Literal

import numpy as np
import torch
from annotated_types import Ge, Le
from PIL import Image, features

from compressors.base import DataCompressor, Shape
from compressors.coding.floats import finite_array
from compressors.coding.framing import Reader
from compressors.data.image_formats import Sheet, read_sheet, sheets_for, write_sheet
from compressors.errors import DomainError, OptionError
from compressors.options import Fraction
from compressors.registry import register
from compressors.spaces import Choice, Range, SearchFacts, Space

_USUAL_SPEED = 6


@register("image")
@dataclass(frozen=True)
class ImageCodec(DataCompressor):
    """AVIF, WebP or JPEG, with the whole batch on one sheet to spare the headers.

    `resolution` shrinks each side by that factor before coding. The decoder enlarges it again.
    A lower `speed` lets the AVIF encoder search longer, for a few percent fewer bits.
    """

    stored = True

    format: Literal["avif", "webp", "jpeg"] = "avif"
    quality: Annotated[int, Ge(0), Le(100)] = 35
    resolution: Fraction = 1.0
    speed: Annotated[int, Ge(0), Le(9)] = _USUAL_SPEED

    def __post_init__(self) -> None:
        if self.format != "avif" and self.speed != _USUAL_SPEED:
            raise OptionError("speed has no effect without format: avif")
        if self.format != "jpeg" and not features.check(self.format):
            raise OptionError(f"this Pillow lacks {self.format}. Install its wheel, or use jpeg.")

    @classmethod
    def search_space(cls, facts: SearchFacts) -> Space:
        resolutions = Choice(1.0, 1.0, 1.0, 0.75, 0.5)
        return {"quality": Range(0, 80, start=30, log=False), "resolution": resolutions}

    def encode(self, x: torch.Tensor, seed: int) -> bytes:
        if x.dtype != torch.uint8:
            finite_array(x)
            raise DomainError(f"image takes 8-bit images, not {x.dtype}. Use daqusgd for others.")
        require_images(x.shape)
        sheets = self._sheets(x.shape)
        images = _resized(x.numpy().transpose(0, 2, 3, 1), sheets[0].height, sheets[0].width)
        blocks = []
        for sheet in sheets:
            picture = _picture(sheet.join(images[: sheet.count]))
            blocks.append(write_sheet(picture, sheet, self.format, self.quality, self.speed))
            images = images[sheet.count :]
        return b"".join(blocks)

    def decode(self, payload: bytes, shape: Shape, seed: int) -> torch.Tensor:
        require_images(shape)
        _, channels, height, width = shape
        reader, sheets = Reader(payload), self._sheets(shape)
        cells = [sheet.split(read_sheet(reader, sheet, self.format, channels)) for sheet in sheets]
        reader.finish()
        images = _resized(np.concatenate(cells), height, width)
        return torch.from_numpy(images.transpose(0, 3, 1, 2).copy())

    def _sheets(self, shape: Shape) -> list[Sheet]:
        height, width = (max(1, round(side * self.resolution)) for side in shape[2:])
        return sheets_for(shape[0], height, width)


def require_images(shape: Shape) -> None:
    if len(shape) != 4 or shape[1] not in (1, 3):
        raise DomainError(f"image takes grey or RGB images, not {tuple(shape[1:])}. Use daqusgd.")


def _picture(pixels: np.ndarray) -> Image.Image:
    return Image.fromarray(pixels[..., 0] if pixels.shape[2] == 1 else pixels)


def _resized(images: np.ndarray, height: int, width: int) -> np.ndarray:
    """One image at a time, so that none bleeds into its neighbour on the sheet."""
    if images.shape[1:3] == (height, width):
        return images
    resized = [_picture(i).resize((width, height), Image.Resampling.LANCZOS) for i in images]
    return np.stack([np.asarray(i).reshape(height, width, -1) for i in resized])
