"""The built-in data sets. Importing a module registers its workloads."""

# ruff: noqa: F401
from workloads.datasets import blobs, digits, file, folder, published, repositories, text
