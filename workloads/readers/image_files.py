"""Lists and decodes image files that are kept in a folder for each class."""

import re
import unicodedata
import warnings
from collections.abc import Collection, Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
from PIL import ExifTags, Image, ImageOps

from workloads.base import DataError, Remarks, refusing
from workloads.readers.patterns import entries, files_under

MAX_PIXELS = 150_000_000
_DEFAULT_SIDE, _LARGEST_KEPT_SIDE = 64, 224
# Content decides among these. Pillow's other formats include some that start outside programs.
_FORMATS = ("JPEG", "PNG", "BMP", "GIF", "TIFF", "WEBP", "PPM", "AVIF")
_NAME = re.compile(r"\.(jpe?g|jfif|png|bmp|gif|tiff?|webp|p[pgb]m|avif)$", re.IGNORECASE)


def list_images(folder: Path) -> tuple[dict[str, str], list[str]]:
    """The class of each image by its path, in one order on every host, and all else's names."""
    images, strays = {}, []
    for entry in entries(folder):
        files = list(files_under(entry.path)) if entry.is_dir() else []
        own = [file for file in files if _NAME.search(file.name)]
        for file in own:
            if not file.is_file():
                raise DataError(f"{file.path} is a broken link or no regular file. Remove it.")
            images[file.path] = unicodedata.normalize("NFC", entry.name)
        strays += [file.name for file in files if not _NAME.search(file.name)]
        strays += [entry.name] * (not own)
    if not images:
        mend = f"The formats are {', '.join(_FORMATS)}. For tables or audio, set `name: file`."
        raise DataError(f"{folder} has no images in class folders, such as cat/1.jpg. {mend}")
    return images, strays


@contextmanager
def _opened(path: str | BinaryIO) -> Iterator[Image.Image]:
    """The image, not yet decoded. A failure to decode it in the block becomes a DataError."""
    # Pillow warns of sizes that are checked here, and of metadata that is not used.
    quietly, name = warnings.catch_warnings(action="ignore"), getattr(path, "name", path)
    with refusing(f"cannot decode {name}"), quietly, Image.open(path, formats=_FORMATS) as image:
        if image.width * image.height > MAX_PIXELS:
            raise DataError(f"{name} has more than the limit of {MAX_PIXELS:,} pixels. Shrink it.")
        yield image


def common_shape(paths: Iterable[Any], side: int | None, remarks: Remarks) -> tuple[int, ...]:
    """(channels, height, width) for all these images."""
    sizes, channels = set(), 1
    for path in paths:
        with _opened(path) as image:
            on_its_side = image.getexif().get(ExifTags.Base.Orientation) in (5, 6, 7, 8)
            sizes.add(image.size if on_its_side else image.size[::-1])
            if image.mode == "P" or Image.getmodebase(image.mode) != "L":
                channels = 3
    if side is None and len(sizes) == 1 and max(max(sizes)) <= _LARGEST_KEPT_SIDE:
        return channels, *sizes.pop()
    side = side or _DEFAULT_SIDE
    if sizes != {(side, side)}:
        remarks.notes.append(f"Images are scaled and centre-cropped to {side}×{side} (`size`).")
    return channels, side, side


def decode(
    path: str | BinaryIO, shape: tuple[int, ...], crop: float = 1.0, upright: bool = True
) -> np.ndarray:
    """The image's centre, scaled to (channels, height, width). `crop` is the share kept."""
    channels, height, width = shape
    with _opened(path) as image:
        if upright:
            ImageOps.exif_transpose(image, in_place=True)
        image = _eight_bit(image).convert("L" if channels == 1 else "RGB")
        scale = crop * min(image.width / width, image.height / height)
        left = max(image.width - scale * width, 0) / 2
        top = max(image.height - scale * height, 0) / 2
        box = left, top, image.width - left, image.height - top
        pixels = np.asarray(image.resize((width, height), Image.Resampling.BILINEAR, box))
    return pixels.reshape(height, width, channels).transpose(2, 0, 1)


def _eight_bit(image: Image.Image) -> Image.Image:
    """Pillow's own conversion would clip deep images, and show what lies under transparency."""
    if image.mode[0] in "IF":
        values = np.asarray(image)
        if image.mode == "F" or values.min() < 0 or values.max() > 65535:
            raise ValueError("it has 32 bits a pixel, and only 8 or 16 have a known range")
        return Image.fromarray((values >> 8).astype(np.uint8))
    if image.has_transparency_data:
        return Image.alpha_composite(Image.new("RGBA", image.size, "white"), image.convert("RGBA"))
    return image


def decode_all(paths: Collection[Any], shape: tuple[int, ...], **options: Any) -> np.ndarray:
    images = (decode(path, shape, **options) for path in paths)
    return np.fromiter(images, np.dtype((np.uint8, shape)), len(paths))
