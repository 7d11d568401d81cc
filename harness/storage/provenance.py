"""What the tables' metadata says of how they were made."""

import contextlib
import importlib.metadata
import os
import platform
import re
from pathlib import Path
from typing import Any

from harness.config.plugins import content
from harness.config.suite import Suite
from harness.training.process import machine_memory

#: Those whose version can change a result.
_PACKAGES = (
    *("daqubench", "ray", "numpy", "scipy", "numba", "scikit-learn", "pandas", "pyarrow"),
    *("torch", "torchvision", "timm", "transformers", "tokenizers", "peft", "Pillow", "soundfile"),
)


def metadata(suite: Suite, executor: str) -> dict[str, Any]:
    versions = {"python": platform.python_version()}
    for package in _PACKAGES:
        with contextlib.suppress(importlib.metadata.PackageNotFoundError):
            versions[package] = importlib.metadata.version(package)
    about: dict[str, Any] = {"suite": suite.name, "suite_config": suite.given, "executor": executor}
    if suite.plugin_files:
        about["plugins"] = {str(file.absolute()): content(file) for file in suite.plugin_files}
    return about | {"versions": versions, "hardware": hardware()}


def hardware() -> dict[str, Any]:
    processor = platform.processor()
    with contextlib.suppress(OSError, IndexError):
        processor = re.findall(r"model name\s*: (.*)", Path("/proc/cpuinfo").read_text())[0]
    return {
        "system": f"{platform.system()} {platform.machine()}",
        "processor": processor,
        "cores": os.cpu_count(),
        "memory_gb": round(machine_memory() / 1e9),
    }
