"""How few bits must be sent to reach a given accuracy, and which method gets there.

    run = daqubench.search(frame, label="activity", node="subject")
    run.summary()

`search` finds each method's best settings, and `run` measures given ones. `load` and `load_model`
open what they stored. The other names are for plugins.
"""

import sys
from importlib import import_module
from importlib.util import find_spec
from pathlib import Path
from typing import TYPE_CHECKING, Any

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
    from daqubench._codec import codec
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
    "codec",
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
    "daqubench._codec": ("codec",),
    "harness.errors": ("RunError", "SuiteError"),
    "harness.front_door": ("run", "search"),
    "harness.trained.loading": ("load_model",),
    "harness.trained.model": ("TrainedModel",),
}
_ROOT = Path(__file__).parents[1]
_PACKAGES = ("results", "compressors", "workloads")  # the rest is in their `__all__`


def _find(name: str) -> Any:
    if name == "__version__":
        return import_module("importlib.metadata").version(__name__)
    if name == "register_workload":
        return import_module("workloads").register
    if name == "flower":  # not in `__all__`, since it needs an extra
        return import_module("daqubench.flower")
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


def _claim_packages() -> None:
    """Our four packages have common names. A script with a module of such a name is refused."""
    if not _is_the_command():
        for name in ("compressors", "harness", "results", "workloads"):
            if rival := _rival(name):
                raise ImportError(
                    f"{rival} hides daqubench's own package {name!r}, and Python cannot have "
                    "both. Rename yours, or use the `daqubench` command, which is not affected."
                )
    sys.path.insert(0, str(_ROOT))
    try:
        import_module("harness")  # which sees to the other three
    finally:
        sys.path.remove(str(_ROOT))


def _is_the_command() -> bool:
    program = (getattr(sys, "argv", None) or [""])[0]
    if program == "-m":  # what it is while `python -m` looks for its module
        return not {"daqubench", "-mdaqubench"}.isdisjoint(sys.orig_argv)
    return Path(program).stem == "daqubench"


def _rival(name: str) -> str | None:
    if module := sys.modules.get(name):
        place = getattr(module, "__file__", None) or repr(module)
    else:
        spec = find_spec(name)
        place = (spec and spec.origin) or ""  # a plain folder has no origin, and is no rival
    ours = _ROOT / name / "__init__.py"
    return place if place and Path(place).resolve() != ours.resolve() else None


_claim_packages()
