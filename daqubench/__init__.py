"""What accuracy each budget of bits buys, by which method, and how sure that is.

    run = daqubench.search(frame, label="activity", node="subject")
    run.summary()

`search` finds each method's best settings, and `run` measures given ones. `load` and `load_model`
open what they stored. The other names are for plugins.
"""

import ast
import sys
from importlib import import_module
from importlib.util import find_spec
from pathlib import Path
from typing import Any

_ROOT = Path(__file__).parents[1]
# Names load on first use, since torch alone takes seconds. The stub for type checkers lists them.
_HOMES = {
    (alias.asname or alias.name).lstrip("_"): (str(statement.module), alias.name)
    for statement in ast.parse(Path(__file__).with_suffix(".pyi").read_bytes()).body
    if isinstance(statement, ast.ImportFrom)
    for alias in statement.names
}

__all__ = sorted(_HOMES)


def __getattr__(name: str) -> Any:
    if name == "__version__":
        return import_module("importlib.metadata").version(__name__)
    if name == "flower":  # not in `__all__`, since it needs an extra
        return import_module("daqubench.flower")
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    module, attribute = _HOMES[name]
    return getattr(import_module(module), attribute)


def __dir__() -> list[str]:
    return list(__all__)


def _claim_packages() -> None:
    """Our four packages have common names. A script with a module of such a name is refused."""
    for name in ("compressors", "harness", "results", "workloads"):
        if not _is_the_command() and _rival(name):
            raise ImportError(
                f"{_rival(name)} hides daqubench's own package {name!r}, and Python cannot have "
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
