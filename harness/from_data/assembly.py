"""Moved to `recipe`."""

from harness.from_data.recipe import suite_for

__all__ = ["suite_for"]
