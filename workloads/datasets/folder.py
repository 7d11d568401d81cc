"""Images in a folder for each class: a user's, and ImageNet's (Deng et al., 2009)."""

import hashlib
import math
import os
from functools import partial
from itertools import chain
from pathlib import Path
from typing import Any, ClassVar

import numpy as np

from workloads import base
from workloads.base import DataError, Description, Progress, Remarks, Split, Survey, Workload
from workloads.datasets.downloads import data_folder
from workloads.datasets.published import Side
from workloads.preparation import splits, summary
from workloads.preparation.arrays import TestShare
from workloads.preparation.copies import spans_of
from workloads.preparation.samples import ArraySamples, MadeSamples
from workloads.preparation.summary import Fingerprint, check_unchanged, describe_images
from workloads.readers.image_files import common_shape, decode, decode_all, list_images
from workloads.readers.patterns import entries
from workloads.registry import register

_TEST_FOLDERS = ("test", "val", "valid", "validation")
_CACHE_BYTES = 1 << 28  # a process keeps its rows decoded if they fit in this
_RECHECK_FILES, _RECHECK_BYTES = 5_000, 1 << 24  # so few decode in about a second
_IMAGENET_SHAPE, _IMAGENET_CLASSES = (3, 224, 224), 1000
_IMAGENET_CONSTANTS = np.array([[0.485, 0.456, 0.406], [0.229, 0.224, 0.225]], np.float32)


class _Images:
    """The images in a folder of training images and perhaps in one of test images."""

    def __init__(self, folders: list[Path], remarks: Remarks) -> None:
        listings, strays = zip(*map(list_images, folders), strict=True)
        self.paths = np.array([path for images in listings for path in images], object)
        self.sizes = np.fromiter(map(os.path.getsize, self.paths), np.int64)
        names = np.array([name for images in listings for name in images.values()], object)
        self.classes, self.labels = np.unique(names, return_inverse=True)
        train, test = np.split(np.arange(len(names)), [len(listings[0])])
        self.rows: dict[Split, np.ndarray] = {"train": train, "test": test}
        remarks.notes += base.left_out([*chain(*strays)], "no images of a class")

    @property
    def split_labels(self) -> dict[Split, np.ndarray]:
        return {split: self.labels[rows] for split, rows in self.rows.items()}

    def samples(self, split: Split, rows: np.ndarray, **decoding: Any) -> MadeSamples:
        rows = self.rows[split][rows]
        return MadeSamples(self.paths[rows], self.labels[rows], partial(decode_all, **decoding))

    def outline(self) -> str:
        """The first half of a folder's fingerprint, which needs no decoding."""
        return str(Fingerprint(len(self.rows["train"])).add(*self.split_labels.values()))[:16]

    def scan(self, shape: tuple[int, ...]) -> tuple[str, summary.PixelMoments]:
        fingerprint, moments = Fingerprint(*shape), summary.PixelMoments(shape[0])
        for split, rows in self.rows.items():
            for path in self.paths[rows]:
                image = decode(path, shape)[None]
                fingerprint.add(image)
                if split == "train":
                    moments.add(image)
        return self.outline() + str(fingerprint)[:16], moments

    def copies(self) -> np.ndarray | None:
        """Spans, as in `Survey.train_copies`, of the files that have the same bytes, if any do."""
        _, size, counts = np.unique(self.sizes, return_inverse=True, return_counts=True)
        originals, seen = np.arange(len(size)), dict[bytes, int]()
        for at in np.flatnonzero(counts[size] > 1).tolist():
            digest = hashlib.sha256(Path(self.paths[at]).read_bytes()).digest()
            originals[at] = seen.setdefault(digest, at)
        return spans_of(originals) if (originals < np.arange(len(size))).any() else None


@register("folder")
class Folder(Workload):
    """Your own images: a folder for each class, perhaps under train/ and test/."""

    defaults: ClassVar = {"model": "convnet"}
    streams = True

    def __init__(self, path: Path, size: Side | None = None, test_share: TestShare = 0.2) -> None:
        self.path, self.size, self.test_share = path, size, test_share

    def survey(self, progress: Progress | None = None) -> Survey:
        told = Remarks()
        images, parted = self._images(told)
        shape = common_shape(images.paths, self.size, told)
        fingerprint, moments = images.scan(shape)
        names, labels = list(images.classes), images.split_labels
        description = describe_images(shape, names, moments.mean_and_std(), labels, fingerprint)
        notes = splits.what_was_read(description), *told.notes
        warnings = *told.warnings, *splits.class_warnings(names, labels["train"])
        return Survey(description, labels["train"], None, notes, warnings, **parted.fields)

    def open(self, split: Split, rows: np.ndarray, description: Description) -> ArraySamples:
        images, shape = self._images(Remarks())[0], description.sample_shape
        fingerprint = images.outline() + description.fingerprint[16:]
        if len(images.paths) <= _RECHECK_FILES and images.sizes.sum() <= _RECHECK_BYTES:
            fingerprint = images.scan(shape)[0]
        check_unchanged(fingerprint, description, self.path)
        files = images.samples(split, rows, shape=shape)
        if len(rows) * math.prod(shape) > _CACHE_BYTES:
            return files
        return ArraySamples(files.make(files.samples), files.labels)

    def _images(self, remarks: Remarks) -> tuple[_Images, splits.Outline]:
        sources = [Path(self.path).expanduser()]
        folders = {each.name.lower(): Path(each) for each in entries(sources[0]) if each.is_dir()}
        # `train` may also be a class, beside `car`. It is a split if it holds folders.
        if "train" in folders and any(entry.is_dir() for entry in entries(folders["train"])):
            tests = [name for name in _TEST_FOLDERS if name in folders]
            sources = [folders.pop(name) for name in ("train", *tests[:1])]
            remarks.notes += [f"Left out the folder {folder.name}." for folder in folders.values()]
        images = _Images(sources, remarks)
        if len(images.classes) < 2:
            only = f"{sources[0]} has only the class folder {images.classes[0]!r}"
            raise DataError(f"{only}. Set `path` to the folder that directly holds the classes.")
        parts = np.repeat([splits.TRAIN, splits.TEST], list(map(len, images.rows.values())))
        own_parts = parts if parts.any() else None
        pool = splits.Pool(images.labels, parts=own_parts, copies=images.copies(), noun="images")
        parted = splits.split(pool, "rows", self.test_share, remarks)
        images.rows = {"train": parted.train, "test": parted.test}
        return images, parted


@register("imagenet")
class ImageNet(Workload):
    """ImageNet's 1,000 classes from train/ and val/, as centre crops of 224×224 pixels."""

    defaults: ClassVar = dict(nodes=10_000, model="resnet50", flip=True, shift=16)
    streams = True

    def __init__(self, path: Path | None = None) -> None:
        self.path = path

    def survey(self, progress: Progress | None = None) -> Survey:
        told = Remarks()
        images, fingerprint = self._images(told)
        labels, count = images.split_labels, len(images.classes)
        if count < _IMAGENET_CLASSES:
            told.warnings.append(f"train/ has {count} of ImageNet's {_IMAGENET_CLASSES:,} classes.")
        if not len(labels["test"]):
            told.warnings.append("There is no val/ folder, so there is no test set.")
        names = [*images.classes, *map(str, range(count, _IMAGENET_CLASSES))]
        mean, std = 255 * _IMAGENET_CONSTANTS[..., None, None]
        description = describe_images(_IMAGENET_SHAPE, names, (mean, std), labels, fingerprint)
        return Survey(description, labels["train"], None, tuple(told.notes), tuple(told.warnings))

    def open(self, split: Split, rows: np.ndarray, description: Description) -> ArraySamples:
        images, fingerprint = self._images(Remarks())
        check_unchanged(fingerprint, description, self.path or "imagenet/")
        # As a resize to 256 and a centre crop. It was labelled without regard to EXIF rotation.
        return images.samples(split, rows, shape=_IMAGENET_SHAPE, crop=224 / 256, upright=False)

    def _images(self, remarks: Remarks) -> tuple[_Images, str]:
        """The images, and a fingerprint of their names and sizes: they are too many to read."""
        root = Path(self.path or data_folder() / "imagenet").expanduser()
        if not (root / "train").is_dir():
            mend = "Get it from image-net.org, as train/CLASS/*.JPEG and val/CLASS/*.JPEG."
            raise DataError(f"{root} has no train/ folder of ImageNet. {mend} Or set `path`.")
        images = _Images([root / own for own in ("train", "val") if (root / own).is_dir()], remarks)
        for name in np.delete(images.classes, images.split_labels["train"]):
            raise DataError(f"val/{name} is no class of train/. Name the folders alike.")
        if len(images.classes) > _IMAGENET_CLASSES:
            raise DataError(f"{root} has more classes than ImageNet. Set `name: folder`.")
        fingerprint = Fingerprint("imagenet")
        for rows in images.rows.values():
            pairs = zip(images.classes[images.labels[rows]], images.paths[rows], strict=True)
            names = "\n".join(f"{name}/{path.rpartition(os.sep)[2]}" for name, path in pairs)
            spelled = np.frombuffer(names.encode(errors="replace"), np.uint8)
            fingerprint.add(spelled, images.sizes[rows])
        return images, str(fingerprint)
