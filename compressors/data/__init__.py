"""Data compressors, one a file."""

# Importing them fills the registry.
from compressors.data import (  # noqa: F401
    daqusgd,
    dataq_gradient,
    features,
    image,
    lossless,
    raw,
    rounded,
)
