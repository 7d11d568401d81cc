"""Importing a model's module registers it."""

from workloads.models import basic, conv1d, estimators, fastnet, transformer  # noqa: F401
