"""`join` is in files.py."""

from workloads.readers.files import join

__all__ = ["join"]
