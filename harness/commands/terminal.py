"""Printing in which users' text stays text: no markup, and no escape codes."""

import errno
import io
import os
import re
import shlex
import sys
from contextlib import suppress
from typing import Any

from rich.console import Console
from rich.text import Text

from results.presentation.text import printable

_ROLES = ("label", "node", "split", "drop")
_KEY = r"`(?P<key>\w+)(?:: (?P<value>[^`]+)`|` to (?P<word>\w+))"
_DOTTED = r"(?P<dotted>(?:workload|train|search|stop|resources)\.\w+=[^\s,]*[^\s,.)])"
_ADVICE = re.compile(rf"(?:\b(?P<verb>[Ss])et )?(?<![\w.`\0])(?:{_KEY}|{_DOTTED})")


def as_flags(words: str) -> str:
    """Advice on a suite's keys, spelled for someone who typed a command and has no suite."""
    from compressors.options import options_of
    from harness.config.settings import Layout, Train
    from workloads.datasets.file import File

    prefixes = dict.fromkeys([*options_of(File), *options_of(Layout)], "workload.")
    prefixes |= dict.fromkeys(options_of(Train), "train.") | {"metric": ""}

    def flag(match: re.Match[str]) -> str:
        key, value = match["key"] or "", match["value"] or match["word"]
        if key in _ROLES and not value.startswith("["):
            typed = f"--{key} {shlex.quote(value)}"
        elif not key or key in prefixes:
            typed = f"--set {shlex.quote(match['dotted'] or f'{prefixes[key]}{key}={value}')}"
        else:
            return match[0]
        return {"S": "Add ", "s": "add ", None: ""}[match["verb"]] + f"`{typed}`"

    words = _ADVICE.sub(flag, words.replace("--set ", "--set\0")).replace("--set\0", "--set ")
    return re.sub(rf"`({'|'.join(_ROLES)})`", r"`--\1`", words)


def say(console: Console, words: str, style: str = "") -> None:
    console.print(Text("\n".join(map(printable, words.splitlines())), style), soft_wrap=True)


def duration(seconds: float) -> str:
    """In the largest unit of which it is two at least."""
    for unit, length in ("days", 86400), ("h", 3600), ("min", 60):
        if seconds >= 2 * length:
            return f"{seconds / length:,.0f} {unit}"
    return f"{max(seconds, 1):.0f} s"


class _Pipe(io.FileIO):
    def write(self, data: Any) -> int:
        try:
            return super().write(data)
        except OSError as error:
            if error.errno not in (errno.EPIPE, errno.EINVAL):  # Windows gives the latter
                raise
        with io.FileIO(os.devnull, "w") as nowhere:
            os.dup2(nowhere.fileno(), self.fileno())
        return super().write(data)


def outlive_readers() -> None:
    """Lets a command do all its work though its reader leaves early, as `head` does."""
    for name in ("stdout", "stderr"):
        stream = getattr(sys, name)
        with suppress(AttributeError, OSError):  # no stream, or one that is not a file
            if not stream.isatty():
                stream.flush()
                pipe = io.BufferedWriter(_Pipe(stream.fileno(), "w", closefd=False))
                text = io.TextIOWrapper(pipe, stream.encoding, "replace", line_buffering=True)
                setattr(sys, name, text)
