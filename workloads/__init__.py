"""Data sets, models, partitions and augmentation."""

from workloads import datasets, theory  # noqa: F401 (importing them registers the built-ins)
from workloads.base import DataError, Description, Progress, Samples, Split, Survey, Workload
from workloads.models import basic, fastnet, svm, trees  # noqa: F401
from workloads.preparation.arrays import Arrays, ArrayWorkload
from workloads.registry import register, register_model

__all__ = [
    "ArrayWorkload",
    "Arrays",
    "DataError",
    "Description",
    "Progress",
    "Samples",
    "Split",
    "Survey",
    "Workload",
    "register",
    "register_model",
]
