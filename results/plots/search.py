"""The old place of two figures."""

from results.plots.training import all_tries, progress

__all__ = ["all_tries", "progress"]
