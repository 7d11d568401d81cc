"""Until every caller has moved."""

from compressors.coding.floats import all_finite, finite_array, flat_array, require_finite  # noqa: F401
