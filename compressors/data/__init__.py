"""Data compressors, one a file."""

# Importing them fills the registry.
from compressors.data import daqusgd, dataq_gradient, features, image, lossless, raw, rounded  # noqa: F401
