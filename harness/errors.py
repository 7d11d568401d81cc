"""Errors that a user can act on, and how any error is put into one line."""

import re
import site
import sysconfig
import traceback
from pathlib import Path

_ROOT = Path(__file__).resolve().parent.parent
_OURS = [_ROOT / package for package in ("compressors", "harness", "results", "workloads")]
_LIBRARIES = [
    Path(folder).resolve()
    for folder in (*map(sysconfig.get_path, ("stdlib", "purelib")), site.getusersitepackages())
]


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


def _within(frame: traceback.FrameSummary, folders: list[Path]) -> bool:
    return any(Path(frame.filename).resolve().is_relative_to(folder) for folder in folders)


def describe(error: BaseException) -> str:
    """The error, with the user's own file and line if their code raised it."""
    if isinstance(error, SyntaxError):
        return f"{error.filename}, line {error.lineno}: SyntaxError: {error.msg}"
    frames = traceback.extract_tb(error.__traceback__)
    frames_of_users = [
        frame
        for frame in frames
        if not _within(frame, _OURS + _LIBRARIES)
        and not frame.filename.startswith(("<frozen", "<string", "python/ray"))
    ]
    text = f"{type(error).__name__}: {error}"
    if frames_of_users:
        frame = frames_of_users[-1]
    elif type(error).__module__.split(".")[0] in {folder.name for folder in _OURS} or not frames:
        return str(error)
    else:
        frame = frames[-1]
    return f"{frame.filename}, line {frame.lineno}, in {frame.name}: {text}"


def last_line(error: BaseException) -> str:
    """Of an error that Ray has wrapped in tracebacks: the line that names the first cause."""
    lines = re.sub(r"\x1b\[[0-9;]*m", "", str(error)).strip().splitlines()
    named = [line for line in lines if re.match(r"[\w.]*(Error|Exception)\b.*: ", line)]
    return (named or lines or [type(error).__name__])[-1]


def too_short(what: str) -> RunError:
    return RunError(f"--minutes was too short to {what}. Give more: what was finished is kept.")
