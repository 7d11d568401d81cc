"""The one rule for writing files: only what the same command wrote, and is unchanged, is replaced.

Any other file in the way stops the command, or is moved into `kept-N/` with a warning. Each folder
has a record of the checksums of what was written there. It is only ever appended to, and before
the files appear, so neither a crash nor a second process can make it disown a file.
"""

import contextlib
import hashlib
import itertools
import os
import time
from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from urllib.parse import quote, unquote

from results.errors import ResultsError

RECORD = ".daqubench-files"
_PAUSES = (0.01, 0.03, 0.1, 0.3, 0.5, 1.0)  # seconds

#: By name within a folder, such as `src/node.c`, the content. None deletes the file.
Files = Mapping[str, bytes | None]
Warn = Callable[[str], object]


class FileInUseError(PermissionError):
    """Windows cannot replace a file that another program has open."""


def write_files(
    folder: Path, files: Files, by: str, *, warn: Warn | None = None, whole: bool = False
) -> None:
    """Writes all of the files or none, and makes the folders that they need.

    Args:
        folder: Where they go.
        files: Their names and contents.
        by: One word for the writer, such as `export`. No writer replaces another's files.
        warn: With it, the user's files that are in the way are moved aside, and it is told.
        whole: Whether this writer's earlier files in the folder go, if `files` lacks them.

    Raises:
        ResultsError: A file of the user's is in the way and there is no `warn`, or the disk
            refuses. The folder is then as it was.
    """
    try:
        if whole:
            files = dict.fromkeys(_recorded(folder, by)) | dict(files)
        if warn is None:
            require_room(folder, files, by)
        replace_files(folder, files, by, warn or print)
    except OSError as error:
        place = folder / next(iter(files)) if len(files) == 1 else folder
        cause = error.strerror or error
        raise ResultsError(f"{place} cannot be written, and is unchanged: {cause}.") from error


def require_room(folder: Path, names: Iterable[str], by: str) -> None:
    """Raises `ResultsError` if one of these files is the user's. Call it before long work."""
    recorded = _recorded(folder, by)
    for name in names:
        if _is_users(folder / name, recorded[name]):
            raise ResultsError(
                f"{folder / name} is not from `daqubench {by}`, or was edited since, so it is not "
                "replaced. Move it away, or choose another place."
            )


def replace_files(folder: Path, files: Files, by: str, warn: Warn) -> None:
    """`write_files` with `warn`, for callers that put an `OSError` into words of their own."""
    known = _recorded(folder, by)
    contents = {name: content for name, content in files.items() if content is not None}
    digests = {name: _digest(content) for name, content in contents.items()}
    present = [name for name in files if os.path.lexists(folder / name)]
    # A file that has its new content already is no loss.
    users = [n for n in present if _is_users(folder / n, {*known[n], digests.get(n)})]
    places = (folder / f"kept-{number}" for number in itertools.count(1))
    kept = next(itertools.filterfalse(os.path.lexists, places))
    moves = [(folder / name, kept / name) for name in users]
    # All old files leave before a new one comes, so that not even a kill leaves a mixture. One
    # file alone is replaced in a single step, since a reader may be about to open it.
    if len(files) > 1 or not digests:
        moves += [(folder / n, _beside(folder / n, "old")) for n in present if n not in users]
    moves += [(_beside(folder / name, "partial"), folder / name) for name in digests]
    try:
        for name, content in contents.items():
            _stage(folder / name, content)
        _record(folder, by, {name: new for name, new in digests.items() if new not in known[name]})
        with contextlib.ExitStack() as undo:
            for source, target in moves:
                _rename(source, target)
                undo.callback(target.replace, source)
            undo.pop_all()
    finally:
        for name in files:
            _tidy(folder, name)
    if users:
        listed = ", ".join(users[:3]) + f" and {len(users) - 3} more" * (len(users) > 3)
        warn(f"moved {listed} to {kept}: edited, or not known to be from `daqubench {by}`.")


def adopt(folder: Path, name: str, by: str) -> None:
    """Records a file that the caller knows for its own, from a release that kept no record."""
    if name not in _recorded(folder, by):
        _record(folder, by, {name: _digest((folder / name).read_bytes())})


def replace_file(path: Path, content: bytes) -> None:
    """Writes a file that is named by a trial's id or its own checksum, and so needs no record.

    No reader sees half of it, and a crash leaves the old one.
    """
    try:
        _stage(path, content)
        _rename(_beside(path, "partial"), path)
    finally:
        _beside(path, "partial").unlink(missing_ok=True)


def _digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()


def _is_users(path: Path, digests: Iterable[str | None]) -> bool:
    if not os.path.isfile(path) or path.is_symlink():  # noqa: PTH113 (Path's may raise)
        return os.path.lexists(path)
    return not os.access(path, os.R_OK) or _digest(path.read_bytes()) not in digests


def _recorded(folder: Path, by: str) -> dict[str, set[str]]:
    """By name, the checksums of all that this writer has put there."""
    recorded: dict[str, set[str]] = defaultdict(set)
    with contextlib.suppress(OSError):
        for words in map(str.split, (folder / RECORD).read_text("latin-1").splitlines()):
            if len(words) == 3 and words[0] == by:
                name = unquote(words[2], errors="surrogateescape")
                if not Path(name).anchor and ".." not in Path(name).parts:
                    recorded[name].add(words[1])
    return recorded


def _record(folder: Path, by: str, digests: Mapping[str, str]) -> None:
    # Each line begins with its break, in case a full disk has cut the last one short.
    lines = [f"\n{by} {digest} {quote(os.fsencode(name))}" for name, digest in digests.items()]
    if lines:
        with (folder / RECORD).open("ab") as file:
            file.write("".join(lines).encode())


def _beside(path: Path, suffix: str) -> Path:
    return path.parent / f".{path.name}.{suffix}"


def _stage(path: Path, content: bytes) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    with _beside(path, "partial").open("wb") as file:
        file.write(content)
        file.flush()
        os.fsync(file.fileno())


def _rename(source: Path, target: Path) -> None:
    target.parent.mkdir(parents=True, exist_ok=True)
    for pause in _PAUSES:
        try:
            source.replace(target)
            return
        except PermissionError:
            time.sleep(pause)
    raise FileInUseError(f"replacing {target} is denied. Close the program that has it open")


def _tidy(folder: Path, name: str) -> None:
    """Removes what stood beside the file, and the subfolders that its going has left empty."""
    with contextlib.suppress(OSError):
        _beside(folder / name, "partial").unlink(missing_ok=True)
        _beside(folder / name, "old").unlink(missing_ok=True)
        for parent in Path(name).parents[:-1]:
            (folder / parent).rmdir()
