"""Lists and decodes image files that are kept in a folder for each class."""

import os
import unicodedata
import warnings
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import BinaryIO

import numpy as np
import torch
from PIL import ExifTags, Image, ImageOps

from workloads.base import DataError

MAX_PIXELS = 150_000_000
_DEFAULT_SIDE = 64
_LARGEST_KEPT_SIDE = 224
# Content decides among these. Pillow's other formats include some that start outside programs.
_FORMATS = ("JPEG", "PNG", "BMP", "GIF", "TIFF", "WEBP", "PPM", "AVIF")
_SUFFIXES = (
    *(".jpg", ".jpeg", ".jfif", ".png", ".bmp", ".gif", ".tif", ".tiff"),
    *(".webp", ".ppm", ".pgm", ".pbm", ".avif"),
)
CLUTTER = {"__macosx", "thumbs.db", "desktop.ini", "@eadir"}


@dataclass(frozen=True, eq=False)
class Listing:
    """Image files, in an order that is the same on every host."""

    paths: np.ndarray  # of str objects
    sizes: np.ndarray  # bytes
    class_names: np.ndarray  # of str objects, one a file
    strays: list[str]  # what is neither an image in a class folder, nor hidden


def entries(folder: Path | str) -> list[os.DirEntry[str]]:
    """What a folder holds, in order, without what operating systems leave there."""
    try:
        with os.scandir(folder) as found:
            kept = [e for e in found if e.name[0] != "." and e.name.lower() not in CLUTTER]
    except OSError as error:
        raise DataError(f"cannot list {folder}: {error.strerror}. Check `path`.") from None
    return sorted(kept, key=_portable_name)


def list_images(folder: Path) -> Listing:
    paths: list[str] = []
    sizes, class_names, strays = [], [], []
    for entry in entries(folder):
        if not entry.is_dir():
            strays.append(entry.path)
            continue
        name, before = _portable_name(entry), len(paths)
        for file in files_under(entry.path):
            if not file.name.lower().endswith(_SUFFIXES):
                strays.append(file.path)
            elif not file.is_file():
                raise DataError(f"{file.path} is a broken link or no regular file. Remove it.")
            else:
                paths.append(file.path)
                sizes.append(file.stat().st_size)
                class_names.append(name)
        if len(paths) == before:
            strays.append(entry.path)
    if not paths:
        raise DataError(
            f"{folder} has no images in class folders. Put each class's images in a folder of "
            f"its own, as in {folder / 'cat' / '1.jpg'}. Formats: {', '.join(_FORMATS)}. "
            "For a folder of tables or audio, set `name: file`."
        )
    return Listing(np.array(paths, object), np.array(sizes), np.array(class_names, object), strays)


def stray_notes(*listings: Listing) -> list[str]:
    strays = [path for listing in listings for path in listing.strays]
    if not strays:
        return []
    examples = ", ".join(Path(path).name for path in strays[:3])
    return [f"Left out {len(strays):,} that are not images in a class folder, such as {examples}."]


def _portable_name(entry: os.DirEntry[str]) -> str:
    return unicodedata.normalize("NFC", entry.name)  # macOS decomposes accents


def files_under(folder: str, ancestors: frozenset[str] = frozenset()) -> Iterator[os.DirEntry[str]]:
    if (real := os.path.realpath(folder)) in ancestors:
        raise DataError(f"{folder} links to a folder above itself. Remove the link.")
    for entry in entries(folder):
        if entry.is_dir():
            yield from files_under(entry.path, ancestors | {real})
        else:
            yield entry


@contextmanager
def opened(path: str | BinaryIO) -> Iterator[Image.Image]:
    """The image, not yet decoded. A failure to decode it in the block becomes a DataError."""
    try:
        # Pillow warns of sizes that are checked here, and of metadata that is not used.
        with (
            warnings.catch_warnings(action="ignore"),
            Image.open(path, formats=_FORMATS) as image,
        ):
            if image.width * image.height > MAX_PIXELS:
                raise Image.DecompressionBombError
            yield image
    except Image.DecompressionBombError:
        raise DataError(
            f"{path} has more than the limit of {MAX_PIXELS:,} pixels. Shrink or remove it."
        ) from None
    except (OSError, ValueError, SyntaxError, EOFError) as error:
        raise DataError(f"cannot decode {path}: {error}. Replace or remove it.") from None


def common_shape(
    paths: Iterable[str | BinaryIO], side: int | None
) -> tuple[tuple[int, ...], list[str]]:
    """(channels, height, width) for all these images, and a note if any must be scaled."""
    sizes, channels = set(), 1
    for path in paths:
        with opened(path) as image:
            on_its_side = image.getexif().get(ExifTags.Base.Orientation) in (5, 6, 7, 8)
            sizes.add(image.size if on_its_side else image.size[::-1])
            if image.mode == "P" or Image.getmodebase(image.mode) != "L":
                channels = 3
    only = next(iter(sizes)) if len(sizes) == 1 else None
    if side is None and only and max(only) <= _LARGEST_KEPT_SIDE:
        return (channels, *only), []
    side = side or _DEFAULT_SIDE
    note = f"Images are scaled and cropped at the centre to {side}×{side} (`size`)."
    return (channels, side, side), [] if only == (side, side) else [note]


def decode(
    path: str | BinaryIO, shape: tuple[int, ...], crop: float = 1.0, upright: bool = True
) -> np.ndarray:
    """The image's centre, scaled to (channels, height, width). `crop` is the share kept."""
    channels, height, width = shape
    with opened(path) as image:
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


@dataclass(frozen=True, eq=False)
class FileSamples:
    """Decodes on demand, so that memory does not grow with the data set."""

    paths: np.ndarray
    labels: np.ndarray
    shape: tuple[int, ...]
    decoder: Callable[[str, tuple[int, ...]], np.ndarray] = decode

    def __len__(self) -> int:
        return len(self.paths)

    def take(self, positions: np.ndarray) -> tuple[torch.Tensor, torch.Tensor]:
        images = np.empty((len(positions), *self.shape), np.uint8)
        for image, path in zip(images, self.paths[positions], strict=True):
            image[:] = self.decoder(path, self.shape)
        return torch.from_numpy(images), torch.from_numpy(self.labels[positions])
