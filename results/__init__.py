"""Tables, analysis, plots and the report.

    run = results.load("runs/quickstart")
    run.summary()

The names in `__all__` are the public interface. `analysis` works the figures out, `presentation`
puts them into words and tables, `plots` draws them, and `terminal` and `report` show them.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from results.errors import ResultsError

if TYPE_CHECKING:
    from results.links import LinkModel, link
    from results.loading import load
    from results.report.output import write_exports, write_report
    from results.run import Run

__all__ = [
    "LinkModel",
    "ResultsError",
    "Run",
    "link",
    "load",
    "write_exports",
    "write_report",
]

# These load on first use: pandas takes most of a second, and actors that only write do without it.
_HOMES = {
    "link": "links",
    "LinkModel": "links",
    "load": "loading",
    "Run": "run",
    "write_exports": "report.output",
    "write_report": "report.output",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
