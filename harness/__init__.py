"""Runs suites. The rest of this package is the command line's, and may change."""

from harness.errors import RunError, SuiteError
from harness.front_door import run
from harness.imports import prefer_our_packages, start_worker

__all__ = ["RunError", "SuiteError", "run"]

prefer_our_packages()
start_worker()
