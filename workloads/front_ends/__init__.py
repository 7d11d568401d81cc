"""Front ends: fixed functions that a node applies to each sample, with no weights to download."""

from workloads.front_ends import bank  # noqa: F401
