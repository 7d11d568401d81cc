"""The built-in data sets. Importing a module registers its workloads."""

from workloads.datasets import (
    blobs,
    cifar,
    digits,
    file,
    folder,
    imagenet,
    mnist,
    repositories,
    text,
)

__all__ = [
    "blobs",
    "cifar",
    "digits",
    "file",
    "folder",
    "imagenet",
    "mnist",
    "repositories",
    "text",
]
