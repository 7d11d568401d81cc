"""Synthetic problems whose constants and optimum are known, to measure the paper's theorems."""

from workloads.theory import problem  # noqa: F401 (importing it registers them)
