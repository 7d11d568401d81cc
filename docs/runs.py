"""The published runs, from which the manual's results are made."""

from functools import cache
from pathlib import Path
from typing import Any

import results
from harness import benchmark
from harness.config.suite import SERIES_KEY, read_suite
from results.presentation.findings import Comparison, examine
from results.report.sections import sections

DOCS = Path(__file__).parent


@cache
def published(name: str) -> results.Run:
    """The run in that folder, or all the runs in its folders."""
    top, _, rest = name.partition("/")
    folder = benchmark.HOME / rest if top == "benchmark" else DOCS / "published" / name
    runs = [table.parent for table in sorted(folder.glob("**/trials.parquet"))]
    return results.load(*runs or [folder])


@cache
def comparison(name: str) -> Comparison:
    (only,) = examine(published(name)).comparisons
    return only


def parts(name: str) -> list[Any]:
    """The tables and plots of the run's report."""
    return [part for section in sections(examine(published(name))) for part in section.parts]


def tasks() -> list[str]:
    return sorted(table.parent.name for table in benchmark.HOME.glob("*/trials.parquet"))


def sensor_sets() -> list[str]:
    names = read_suite("sensors")[2][SERIES_KEY]
    return [name for name in names if (DOCS / "published" / "sensors" / name).is_dir()]
