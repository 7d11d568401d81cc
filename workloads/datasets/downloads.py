"""Where the built-in data sets are kept, and how they get there."""

import hashlib
import os
import tempfile
import urllib.request
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from http.client import HTTPException
from pathlib import Path

import platformdirs

from workloads.base import Progress

_TIMEOUT_SECONDS = 20


def data_folder() -> Path:
    """Where data sets are kept. Each host decides for itself, when it reads."""
    folder = os.environ.get("DAQUBENCH_DATA") or platformdirs.user_cache_dir("daqubench")
    return Path(folder).expanduser()


@contextmanager
def staging(folder: Path) -> Iterator[Path]:
    """A scratch folder whose files move into `folder` if the block ends well, so none is cut."""
    folder.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(dir=folder, prefix=".download-") as scratch:
        yield Path(scratch)
        for file in list(filter(Path.is_file, Path(scratch).rglob("*"))):
            target = folder / file.relative_to(scratch)
            target.parent.mkdir(parents=True, exist_ok=True)
            file.replace(target)


def download(
    urls: Sequence[str], md5: str | None, name: str, progress: Progress | None
) -> bytearray:
    """The content at the first mirror that has it whole, or else an OSError that says why not."""
    failures = []
    for url in urls:
        content = bytearray()
        try:
            # torchvision's own download has no timeout, and reports progress only to a terminal.
            with urllib.request.urlopen(url, timeout=_TIMEOUT_SECONDS) as response:
                total = response.length
                while block := response.read(1 << 18):
                    content += block
                    if progress:
                        progress(name, len(content), total)
            if md5 in (None, hashlib.md5(content, usedforsecurity=False).hexdigest()):
                return content
            failures.append(f"{url}: the checksum is wrong")
        except (OSError, HTTPException) as error:
            failures.append(f"{url}: {getattr(error, 'reason', error)}")
    raise OSError("; ".join(failures))
