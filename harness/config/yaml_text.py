"""YAML as people write it, within limits that keep a hostile or broken file harmless."""

import io
import json
import os
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import yaml

from harness.errors import SuiteError
from workloads.base import DataError
from workloads.readers.source import Source

MAX_BYTES = 1_000_000
MAX_VALUES = 100_000  # after aliases are expanded
MAX_DEPTH = 20

_TAG = "tag:yaml.org,2002:"


class _Loader(yaml.SafeLoader):
    """YAML 1.2's numbers: `1e-3` is one, `010` is ten, and `1:30` and dates stay text."""


_Loader.yaml_implicit_resolvers = {
    first: [r for r in resolvers if r[0].removeprefix(_TAG) in ("bool", "null", "merge")]
    for first, resolvers in yaml.SafeLoader.yaml_implicit_resolvers.items()
}
_Loader.add_implicit_resolver(f"{_TAG}int", re.compile(r"[-+]?\d[\d_]{0,30}$"), "-+0123456789")
_Loader.add_implicit_resolver(
    f"{_TAG}float", re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?$"), "-+.0123456789"
)
_Loader.add_constructor(f"{_TAG}int", lambda _, node: int(node.value.replace("_", "")))


class _Dumper(yaml.SafeDumper):
    """Quotes all text that `_Loader` or a YAML 1.1 reader would take for something else."""


_Dumper.yaml_implicit_resolvers = {
    first: resolvers + _Loader.yaml_implicit_resolvers.get(first, [])
    for first, resolvers in yaml.SafeDumper.yaml_implicit_resolvers.items()
}
_Dumper.add_representer(
    str,
    # In double quotes a no-break space is escaped, so `parse` keeps it.
    lambda dumper, text: dumper.represent_scalar(
        f"{_TAG}str", text, '"' if "\u00a0" in text else None
    ),
)


def dump(suite: Mapping[str, Any]) -> str:
    """Text that `parse` reads as the same values. Paths become text, and tuples lists."""
    plain = json.loads(json.dumps(dict(suite), default=os.fspath))
    style: dict[str, Any] = {"default_flow_style": None, "allow_unicode": True, "sort_keys": False}
    return yaml.dump(plain, None, _Dumper, **style).replace("\u00a0", "\\_")


def _inspect(root: yaml.Node, name: str) -> None:
    pending, values = [(root, 0)], 0
    while pending:
        node, depth = pending.pop()
        values += 1
        if values > MAX_VALUES or depth > MAX_DEPTH:
            raise SuiteError(
                f"{name} is too large once its aliases are expanded: the limits are "
                f"{MAX_VALUES:,} values and {MAX_DEPTH} levels"
            )
        if isinstance(node, yaml.SequenceNode):
            pending.extend((child, depth + 1) for child in node.value)
        elif isinstance(node, yaml.MappingNode):
            lines: dict[str, int] = {}
            for key, child in node.value:
                line = key.start_mark.line + 1
                if not isinstance(key, yaml.ScalarNode):
                    raise SuiteError(f"{name}, line {line}: a key must be a plain name")
                if key.value in lines:
                    raise SuiteError(
                        f"{name}, line {line}: the key {key.value!r} is repeated from line "
                        f"{lines[key.value]}. Keep one; for several values write a list."
                    )
                lines[key.value] = line
                pending.append((child, depth + 1))


def parse(text: str, name: str) -> Any:
    try:
        # Text pasted from a page or a word processor often has no-break spaces.
        loader = _Loader(text.replace("\u00a0", " "))
        root = loader.get_single_node()
        if root is None:
            return None
        _inspect(root, name)
        return loader.construct_document(root)
    except yaml.MarkedYAMLError as error:
        line = f", line {error.problem_mark.line + 1}" if error.problem_mark else ""
        hint = " Indent with spaces, not tabs." if "'\\t'" in str(error.problem) else ""
        raise SuiteError(f"{name}{line}: not valid YAML: {error.problem}.{hint}") from None
    except RecursionError:
        raise SuiteError(f"{name} is nested deeper than {MAX_DEPTH} levels") from None
    except SuiteError:
        raise
    except (yaml.YAMLError, ValueError) as error:
        raise SuiteError(f"{name}: not valid YAML: {error}") from None


def read(path: Path) -> Any:
    try:
        with path.open("rb") as file:
            data = file.read(MAX_BYTES + 1)
        if len(data) > MAX_BYTES:
            raise SuiteError(f"{path} is larger than {MAX_BYTES:,} bytes, the limit for a suite")
        return parse(Source(str(path), lambda: io.BytesIO(data)).text(None, []), str(path))
    except OSError as error:
        raise SuiteError(f"{path}: {error.strerror}") from None
    except DataError as error:
        raise SuiteError(f"{path} is not text in a known encoding. Save it as UTF-8.") from error
