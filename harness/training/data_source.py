"""Until every caller has moved."""

from harness.training.job import DataSource as DataSource
