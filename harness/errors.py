"""Errors that a user can act on, and how any error is put into one line."""

import re
import site
import sysconfig
import traceback
from pathlib import Path

from harness.imports import OURS, ROOT

_LIBRARIES = (*map(sysconfig.get_path, ("stdlib", "purelib")), site.getusersitepackages())


class SuiteError(ValueError):
    """Input that cannot run: a wrong suite, missing data, or more than the machines can give."""


class RunError(RuntimeError):
    """The run had to stop. What was finished is kept, and the same command resumes."""


class TrialError(Exception):
    """Ends one trial with a status. It is plain text, so it crosses processes unchanged."""

    def __init__(self, status: str, message: str) -> None:
        super().__init__(status, message)
        self.status, self.message = status, message


class NodeLostError(Exception):
    """A node actor or its host has died."""


def _is_users(file: str) -> bool:
    folders = [*(Path(ROOT, package) for package in OURS), *map(Path, _LIBRARIES)]
    is_known = any(Path(file).resolve().is_relative_to(folder.resolve()) for folder in folders)
    return not is_known and not file.startswith(("<frozen", "<string", "python/ray"))


def is_ours(error: BaseException) -> bool:
    """Whether it is of one of our classes, whose messages name the cause with no traceback."""
    return type(error).__module__.partition(".")[0] in OURS


def describe(error: BaseException) -> str:
    """The error, with the user's own file and line if their code raised it."""
    if isinstance(error, SyntaxError):
        return f"{error.filename}, line {error.lineno}: SyntaxError: {error.msg}"
    frames = traceback.extract_tb(error.__traceback__)
    of_users = [frame for frame in frames if _is_users(frame.filename)]
    if not of_users and (is_ours(error) or not frames):
        return str(error)
    file, line, function, _ = (of_users or frames)[-1]
    return f"{file}, line {line}, in {function}: {type(error).__name__}: {error}"


def last_line(error: BaseException) -> str:
    """The line that names the first cause of an error which Ray has wrapped in tracebacks."""
    lines = re.sub(r"\x1b\[[0-9;]*m", "", str(error)).strip().splitlines()
    named = [line for line in lines if re.match(r"[\w.]*(Error|Exception)\b.*: ", line)]
    return (named or lines or [type(error).__name__])[-1]


def too_short(what: str) -> RunError:
    return RunError(f"--minutes was too short to {what}. Give more: what was finished is kept.")
