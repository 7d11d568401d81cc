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
from typing import Any

# Names load on first use, since torch alone takes seconds. Type checkers read `__init__.pyi`.
_NAMES = {
    "compressors": (
        *("DataCompressor", "GradientCompressor", "StatefulCompressor", "WarmStartCompressor"),
        *("Method", "Sender", "Receiver", "Setup", "Visit", "Shard", "Message", "Decoded", "Step"),
        *("UpdateMethod", "Learner", "VectorCodec"),
        *("Rows", "Facts", "SearchFacts", "Choice", "Range", "coding"),
        *("CompressorWarning", "DomainError", "NonFiniteError", "OptionError", "PayloadError"),
        *("register", "register_method"),
    ),
    "daqubench._codec": ("codec",),
    "harness.errors": ("RunError", "SuiteError"),
    "harness.front_door": ("run", "search"),
    "harness.trainable": ("trainable",),
    "harness.trained.loading": ("load_model",),
    "harness.trained.model": ("TrainedModel",),
    "results": ("ResultsError", "Run", "link", "load", "write_report"),
    "workloads": (
        *("Workload", "ArrayWorkload", "Arrays", "Description", "Survey", "DataError"),
        *("register_model", "register_workload"),
    ),
}
_HOMES = {name: home for home, names in _NAMES.items() for name in names}
_ROOT = Path(__file__).parents[1]

__all__ = sorted(_HOMES)


def __getattr__(name: str) -> Any:
    if name == "__version__":
        return import_module("importlib.metadata").version(__name__)
    if name == "register_workload":
        return import_module("workloads").register
    if name == "flower":  # not in `__all__`, since it needs an extra
        return import_module("daqubench.flower")
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(_HOMES[name]), name)


def __dir__() -> list[str]:
    return list(__all__)


def _claim_packages() -> None:
    """Our four packages have common names. A script with a module of such a name is refused."""
    if not _is_the_command():
        for name in ("compressors", "harness", "results", "workloads"):
            rival = _rival(name)
            if rival:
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
    """The file of a module of that name which is not ours."""
    module = sys.modules.get(name)
    if module:
        place = getattr(module, "__file__", None) or repr(module)
    else:
        spec = find_spec(name)
        place = (spec and spec.origin) or ""  # a plain folder has no origin, and is no rival
    ours = _ROOT / name / "__init__.py"
    return place if place and Path(place).resolve() != ours.resolve() else None


_claim_packages()
