"""How few bits must be sent to reach a given accuracy, and which method gets there.

    run = daqubench.search(frame, label="activity", node="subject")
    run.summary()

`search` finds each method's best settings, and `run` measures given ones. `load` and `load_model`
open what they stored. The other names are for plugins.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from daqubench import _packages

_packages.claim()

if TYPE_CHECKING:
    from compressors import (
        Choice,
        CompressorWarning,
        DataCompressor,
        Decoded,
        DomainError,
        Facts,
        GradientCompressor,
        Message,
        Method,
        NonFiniteError,
        OptionError,
        PayloadError,
        Range,
        Receiver,
        Rows,
        SearchFacts,
        Sender,
        Setup,
        Shard,
        StatefulCompressor,
        Step,
        Visit,
        WarmStartCompressor,
        coding,
        register,
        register_method,
    )
    from harness.errors import RunError, SuiteError
    from harness.front_door import run, search
    from harness.trained.loading import load_model
    from harness.trained.model import TrainedModel
    from results import ResultsError, Run, link, load, write_report
    from workloads import (
        Arrays,
        ArrayWorkload,
        DataError,
        Description,
        Survey,
        Workload,
        register_model,
    )
    from workloads import register as register_workload

__all__ = [
    "ArrayWorkload",
    "Arrays",
    "Choice",
    "CompressorWarning",
    "DataCompressor",
    "DataError",
    "Decoded",
    "Description",
    "DomainError",
    "Facts",
    "GradientCompressor",
    "Message",
    "Method",
    "NonFiniteError",
    "OptionError",
    "PayloadError",
    "Range",
    "Receiver",
    "ResultsError",
    "Rows",
    "Run",
    "RunError",
    "SearchFacts",
    "Sender",
    "Setup",
    "Shard",
    "StatefulCompressor",
    "Step",
    "SuiteError",
    "Survey",
    "TrainedModel",
    "Visit",
    "WarmStartCompressor",
    "Workload",
    "coding",
    "link",
    "load",
    "load_model",
    "register",
    "register_method",
    "register_model",
    "register_workload",
    "run",
    "search",
    "write_report",
]

# Names load on first use, since torch alone takes seconds.
_HOMES = {
    "harness.errors": ("RunError", "SuiteError"),
    "harness.front_door": ("run", "search"),
    "harness.trained.loading": ("load_model",),
    "harness.trained.model": ("TrainedModel",),
}
_PACKAGES = ("results", "compressors", "workloads")  # the rest is in their `__all__`


def _find(name: str) -> Any:
    if name == "__version__":
        return import_module("importlib.metadata").version(__name__)
    if name == "register_workload":
        return import_module("workloads").register
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    for home, names in _HOMES.items():
        if name in names:
            return getattr(import_module(home), name)
    return next(getattr(p, name) for p in map(import_module, _PACKAGES) if name in p.__all__)


if not TYPE_CHECKING:  # so that a type checker still reports a misspelt name
    __getattr__ = _find


def __dir__() -> list[str]:
    return list(__all__)
