"""Printing in which users' text stays text: no markup, and no escape codes."""

import errno
import io
import re
import shlex
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

from rich.console import Console
from rich.text import Text

from harness.errors import RunError, is_ours
from results.presentation.text import printable

_ROLES = ("label", "node", "split", "drop")
_KEY = r"`(?P<key>\w+)(?:: (?P<value>[^`]+)`|` to (?P<word>\w+))"
_DOTTED = r"(?P<dotted>(?:workload|train|search|stop|resources)\.\w+=[^\s,]*[^\s,.)])"
_ADVICE = re.compile(rf"(?:(?<![\w-])(?P<verb>[Ss])et )?(?<![\w.`])(?<!--set )(?:{_KEY}|{_DOTTED})")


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

    return re.sub(rf"`({'|'.join(_ROLES)})`", r"`--\1`", _ADVICE.sub(flag, words))


def say(console: Console, words: str, style: str = "") -> None:
    console.print(Text("\n".join(map(printable, words.splitlines())), style), soft_wrap=True)


def _show_warning(message: Warning | str, *_: Any, **__: Any) -> None:
    say(Console(stderr=True), f"Warning: {message}", "yellow")


@contextmanager
def plain_errors() -> Iterator[None]:
    """Prints warnings and our errors with no traceback, and exits with an error's status."""
    try:
        with warnings.catch_warnings():
            warnings.showwarning = _show_warning
            yield
    except KeyboardInterrupt:
        say(Console(stderr=True), "Interrupted. The same command resumes.")
        sys.exit(130)
    except Exception as error:
        if not is_ours(error):
            raise
        say(Console(stderr=True), f"Error: {error}", "red")
        sys.exit(1 if isinstance(error, RunError) else 2)


class _Pipe(io.FileIO):
    def write(self, data: Any) -> int:
        try:
            return super().write(data)
        except OSError as error:
            if error.errno not in (errno.EPIPE, errno.EINVAL):  # Windows gives the latter
                raise
            return len(data)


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
