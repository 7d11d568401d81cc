"""Moved to `results.links`."""

from results.links import *  # noqa: F403
