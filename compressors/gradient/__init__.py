"""Gradient compressors. Importing them fills the registry."""

from compressors.gradient import eden, powersgd, qsgd, ratq, sgd, sign, sparse, uniform  # noqa: F401
