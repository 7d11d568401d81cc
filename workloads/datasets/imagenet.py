"""ImageNet (Deng et al., 2009), from the usual class folders."""

import os
from collections.abc import Mapping
from functools import partial
from pathlib import Path
from typing import Any, ClassVar

import numpy as np

from workloads.base import DataError, Description, Progress, Samples, Split, Survey, Workload
from workloads.datasets.downloads import data_folder
from workloads.preparation.summary import Fingerprint, check_unchanged
from workloads.readers.image_files import FileSamples, Listing, decode, list_images, stray_notes
from workloads.registry import register

_SHAPE = (3, 224, 224)
_CLASSES = 1000
_MEAN = 255 * np.array([0.485, 0.456, 0.406], np.float32).reshape(3, 1, 1)
_STD = 255 * np.array([0.229, 0.224, 0.225], np.float32).reshape(3, 1, 1)
# As a resize to 256 and a centre crop. Its labels were given without regard to EXIF rotation.
_decode = partial(decode, crop=224 / 256, upright=False)


@register("imagenet")
class ImageNet(Workload):
    """ImageNet's 1,000 classes from train/ and val/, as centre crops of 224×224 pixels."""

    defaults: ClassVar[Mapping[str, Any]] = {
        "nodes": 10_000,
        "model": "resnet50",
        "flip": True,
        "shift": 16,
    }
    streams = True

    def __init__(self, path: Path | None = None) -> None:
        self.path = path

    def survey(self, progress: Progress | None = None) -> Survey:
        listings = self._list()
        labels = _labels(listings, "train")
        warnings = []
        if (present := labels.max() + 1) < _CLASSES:
            warnings.append(f"train/ has {present} of ImageNet's {_CLASSES:,} classes.")
        if "test" not in listings:
            warnings.append("There is no val/ folder, so there is no test set.")
        names = sorted({*listings["train"].class_names})
        description = Description(
            sample_shape=_SHAPE,
            is_image=True,
            classes=_CLASSES,
            mean=_MEAN.copy(),
            std=_STD.copy(),
            train_size=len(labels),
            test_size=len(_labels(listings, "test")),
            fingerprint=_fingerprint(listings),
            class_names=(*names, *map(str, range(len(names), _CLASSES))),
        )
        notes = stray_notes(*listings.values())
        return Survey(description, labels, None, tuple(notes), tuple(warnings))

    def open(self, split: Split, rows: np.ndarray, description: Description) -> Samples:
        listings = self._list()
        check_unchanged(_fingerprint(listings), description, self._root())
        paths = listings[split].paths if split in listings else np.empty(0, object)
        return FileSamples(paths[rows], _labels(listings, split)[rows], _SHAPE, _decode)

    def _root(self) -> Path:
        return data_folder() / "imagenet" if self.path is None else Path(self.path).expanduser()

    def _list(self) -> dict[Split, Listing]:
        root = self._root()
        if not (root / "train").is_dir():
            raise DataError(
                f"{root} has no train/ folder, and ImageNet cannot be downloaded for you. Get it "
                "from image-net.org, arrange it as train/CLASS/*.JPEG and val/CLASS/*.JPEG, and "
                "put it there or set `path`."
            )
        listings: dict[Split, Listing] = {"train": list_images(root / "train")}
        if (root / "val").is_dir():
            listings["test"] = list_images(root / "val")
        return listings


def _labels(listings: dict[Split, Listing], split: Split) -> np.ndarray:
    classes = {name: label for label, name in enumerate(sorted({*listings["train"].class_names}))}
    if len(classes) > _CLASSES:
        raise DataError(
            f"train/ has {len(classes):,} class folders, and ImageNet has {_CLASSES:,}. "
            "For other images, set `name: folder`."
        )
    names = listings[split].class_names.tolist() if split in listings else []
    if unknown := sorted({*names} - classes.keys()):
        raise DataError(f"val/{unknown[0]} is no class of train/. Name the folders alike.")
    return np.array([classes[name] for name in names], np.int64)


def _fingerprint(listings: dict[Split, Listing]) -> str:
    """From names and sizes, since the files are too many to read."""
    fingerprint = Fingerprint("imagenet")
    for listing in listings.values():
        pairs = zip(listing.class_names, listing.paths, strict=True)
        names = "\n".join(f"{name}/{path.rpartition(os.sep)[2]}" for name, path in pairs)
        fingerprint.add(np.frombuffer(names.encode(errors="replace"), np.uint8), listing.sizes)
    return str(fingerprint)
