"""Runs suites. All of it is private: `daqubench` is the front door."""

from harness.errors import RunError, SuiteError
from harness.imports import prefer_our_packages, start_worker

__all__ = ["RunError", "SuiteError"]

prefer_our_packages()
start_worker()
