"""Tells data from a suite, and which workload reads it."""

import itertools
import os
import re
from collections import Counter
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

from harness.config import yaml_text
from harness.config.suite import is_built_in
from harness.display import Display
from harness.errors import SuiteError
from workloads.base import DataError
from workloads.readers.image_files import list_images
from workloads.readers.patterns import Pattern, base_of, fields_in, is_pattern

_SUITE_KEY = re.compile(rb"""(?m)(^|[{,\xbf\xfe\xff])\s*["']?(workload|methods)["']? *:""")
_FILES, _LINES = 5, 200  # that are looked at, to tell prose from tables


def is_data(source: Any) -> bool:
    """A suite is a built-in name, a dict, or a file of YAML under any name."""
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
    return False


def run_name(path: Path) -> str:
    """`data/pumps.csv.gz` gives `pumps`, and a pattern its folder's name."""
    path = base_of(path)
    name = re.sub(r"\.(gz|bz2|xz|zip)$", "", path.resolve().name)
    return (name if path.is_dir() else Path(name).stem) or "data"


def workload_keys(path: Path, overrides: Mapping[str, Any], display: Display) -> dict[str, str]:
    """The workload's name and path and, for a folder of clips, what labels them."""
    given = {key.removeprefix("workload.") for key in overrides if key.startswith("workload.")}
    has_columns = given & {"label", "node", "split", "drop", "labels"} or fields_in(path)
    keys = {"name": workload_name(path, bool(has_columns)), "path": str(path)}
    if keys["name"] == "file" and path.is_dir() and not given & {"name", "path", "labels"}:
        from workloads.clips.guessing import guess_keys  # late: a suite needs no reader of tables

        with suppress(DataError, OSError):  # the workload refuses it, and says how to mend it
            label = overrides.get("workload.label")
            more, told = guess_keys(path, None if label is None else str(label))
            keys |= more
            if told:
                (display.note if more else display.warn)(told)
    return keys


def workload_name(path: Path, has_columns: bool) -> str:
    """`has_columns`: the user has named a column, so it is a table whatever it looks like."""
    if has_columns:
        return "file"
    if path.is_dir():
        if (path / "trials.parquet").exists():
            raise SuiteError(f"{path} holds a run, not data. To repeat it, name its suite.")
        with suppress(DataError):  # it has no images in class folders
            images = list_images(path)
            if len(images.paths) > len(images.strays):
                return "folder"
    files = _some_files(path)
    return "text" if files and all(map(_is_prose, files)) else "file"


def _some_files(path: Path) -> list[Path]:
    if is_pattern(path):
        found = base_of(path).glob(Pattern(path).glob)
    elif path.is_dir():
        walk = os.walk(path, followlinks=True)
        found = (Path(folder, name) for folder, _, names in walk for name in sorted(names))
    else:
        return [path]
    return list(itertools.islice((f for f in found if f.name[0] != "."), _FILES))


def _is_prose(path: Path) -> bool:
    """Mostly letters, in lines that no delimiter cuts into equally many fields."""
    if path.suffix.lower() not in (".txt", ".md", ".rst", ".text"):
        return False
    try:
        with path.open("rb") as file:
            text = file.read(1 << 16).replace(b"\0", b"").decode("utf-8", "replace")
    except OSError:
        return False  # the table's reader says why
    lines = [line for line in text.splitlines() if line.strip()][:_LINES]
    for delimiter in (",", ";", "\t", "|", None):
        for fields, count in Counter(len(line.split(delimiter)) for line in lines).most_common(1):
            if fields > 1 and count > max(1, 0.9 * len(lines)):
                return False
    return sum(map(str.isalpha, text)) > 3 * sum(map(str.isdigit, text))
