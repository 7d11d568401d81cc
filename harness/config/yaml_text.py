"""YAML as people write it, within limits that keep a hostile or broken file harmless.

Numbers are those of YAML 1.2, but `no` stays false: as text, a plugin would take it for true.
"""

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
_MOST_VALUES, _MOST_LEVELS = 100_000, 20  # after aliases are expanded
_NUMBERS = {"int": r"[-+]?\d[\d_]{0,30}$", "float": r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?$"}
_TAG = "tag:yaml.org,2002:"


class _Loader(yaml.SafeLoader):
    """To it `1e-3` is a number, `010` is ten, and `1:30` and dates stay text."""

    yaml_implicit_resolvers = {  # noqa: RUF012
        first: [each for each in resolvers if each[0].endswith(("bool", "null", "merge"))]
        for first, resolvers in yaml.SafeLoader.yaml_implicit_resolvers.items()
    }


class _Dumper(yaml.SafeDumper):
    """Quotes all text that `_Loader` or a YAML 1.1 reader would take for something else."""

    def represent_text(self, text: str) -> yaml.ScalarNode:
        """In double quotes a no-break space can be escaped, so that `parse` keeps it."""
        return self.represent_scalar(f"{_TAG}str", text, '"' if "\u00a0" in text else None)


for _kind, _pattern in _NUMBERS.items():
    yaml.add_implicit_resolver(_TAG + _kind, re.compile(_pattern), None, _Loader, _Dumper)
_Loader.add_constructor(f"{_TAG}int", lambda _, node: int(node.value.replace("_", "")))
_Dumper.add_representer(str, _Dumper.represent_text)


def dump(suite: Mapping[str, Any]) -> str:
    """Text that `parse` reads as the same values. Paths become text, and tuples lists."""
    plain = json.loads(json.dumps(dict(suite), default=os.fspath))
    style: dict[str, Any] = {"default_flow_style": None, "allow_unicode": True, "sort_keys": False}
    return yaml.dump(plain, None, _Dumper, **style).replace("\u00a0", "\\_")


def _count_values(node: yaml.Node | None, level: int = 0) -> int:
    """The number of values in the node, with its aliases expanded. It refuses a repeated key."""
    children, count = [], 1
    if isinstance(node, yaml.SequenceNode):
        children = node.value
    elif isinstance(node, yaml.MappingNode):
        children, lines = [child for _, child in node.value], dict[str, int]()
        for key, _ in node.value:
            if key.value in lines:
                fault = f"the key {key.value!r} is repeated from line {lines[key.value]}"
                raise yaml.MarkedYAMLError(problem=fault, problem_mark=key.start_mark)
            lines[key.value] = key.start_mark.line + 1
    for child in children:
        count += _count_values(child, level + 1)
        if count > _MOST_VALUES or level >= _MOST_LEVELS:
            raise RecursionError
    return count


def parse(text: str, name: str) -> Any:
    text = text.replace("\u00a0", " ")  # which is often pasted from a page or a word processor
    try:
        _count_values(yaml.compose(text, _Loader))
        return yaml.load(text, _Loader)
    except yaml.MarkedYAMLError as error:
        line = error.problem_mark.line + 1 if error.problem_mark else 1
        hint = " Indent with spaces, not tabs." * ("'\\t'" in str(error.problem))
        raise SuiteError(f"{name} is not valid YAML, line {line}: {error.problem}.{hint}") from None
    except RecursionError:
        limits = f"{_MOST_VALUES:,} values or {_MOST_LEVELS} levels"
        raise SuiteError(f"{name} has over {limits} once its aliases are expanded") from None
    except (yaml.YAMLError, TypeError, ValueError) as error:
        raise SuiteError(f"{name} is not valid YAML: {error}") from None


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
