"""The built-in data sets. Importing a module registers its workloads."""

# ruff: noqa: F401
from workloads.datasets import blobs, cifar, digits, file, folder, mnist, repositories, text
