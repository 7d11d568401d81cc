"""Until every caller has moved."""

from compressors.coding.seeds import random_bits, random_subset, uniform  # noqa: F401
