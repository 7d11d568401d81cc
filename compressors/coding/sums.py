"""Until every caller has moved."""

from compressors.coding.floats import dot  # noqa: F401
