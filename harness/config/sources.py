"""Tells data from a suite."""

import os
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from harness.config import plugins, yaml_text
from harness.config.suite import is_built_in
from harness.errors import SuiteError
from workloads.readers.patterns import base_of, is_pattern
from workloads.registry import WORKLOADS

_SUITE_KEY = re.compile(rb"""(?m)(^|[{,\xbf\xfe\xff])\s*["']?(workload|methods)["']? *:""")


def is_data(source: Any) -> bool:
    """Whether it is no suite. A name is a path if one exists, else a suite, else a workload."""
    if not isinstance(source, str | os.PathLike):
        return not isinstance(source, Mapping)
    path = Path(source).expanduser()
    if is_built_in(source) or path.suffix.lower() in (".yaml", ".yml"):
        return False
    try:
        if path.is_file():
            with path.open("rb") as file:
                start = file.read(yaml_text.MAX_BYTES).replace(b"\0", b"")
            return len({match[2] for match in _SUITE_KEY.finditer(start)}) < 2
        if path.is_dir() or is_pattern(path):
            return True
    except OSError as error:
        raise SuiteError(f"{path}: {error.strerror}") from None
    if path.suffix or len(path.parts) > 1:
        raise SuiteError(f"there is no suite file {path}, and no data by that name")
    plugins.load_installed()
    return os.fspath(source) in WORKLOADS


def run_name(path: Path) -> str:
    """`data/pumps.csv.gz` gives `pumps`, and a pattern its folder's name."""
    path = base_of(path)
    name = re.sub(r"\.(gz|bz2|xz|zip)$", "", path.resolve().name)
    return (name if path.is_dir() else Path(name).stem) or "data"
