"""Finds the files of a pretrained model: in a folder, in the Hugging Face cache, or on its hub."""

import hashlib
import importlib.util
import json
import os
import shutil
import uuid
import warnings
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

import platformdirs
import safetensors

from workloads.base import DataError, refusing

_TOKENIZERS = ("tokenizer.json", "vocab.txt", "vocab.json", "spiece.model", "*.bpe.model")
_PREPROCESSORS = ("preprocessor_config.json", "processor_config.json")
_POOLING = "1_Pooling/config.json"
_WEIGHTS = ("model.safetensors", "model-*-of-*.safetensors", "model.safetensors.index.json")
_OF_TOKENIZERS = ["tokenizer.model", "tokenizer_config.json", "special_tokens_map.json"]
_OF_TOKENIZERS += ["added_tokens.json", "merges.txt", "sentence_bert_config.json"]
#: All that is ever fetched or read. It has no pickle and no code.
_FILES = ("config.json", *_WEIGHTS, *_PREPROCESSORS, *_TOKENIZERS, *_OF_TOKENIZERS, _POOLING)

Tell = Callable[[str], None]


def _ignore(words: str) -> None: ...


def cache_folder() -> Path:
    """Where each host keeps what it can make again."""
    folder = os.environ.get("DAQUBENCH_CACHE") or platformdirs.user_cache_dir("daqubench")
    return Path(folder).expanduser()


def require_extra(package: str) -> None:
    if importlib.util.find_spec(package) is None:
        raise DataError(f'{package} is missing. In the clone, run `pip install ".[pretrained]"`.')


def read_json(file: Path) -> dict[str, Any]:
    """Empty if there is no such file."""
    if not file.is_file():
        return {}
    with refusing(f"{file.resolve()} is not a valid JSON object"):
        return {**json.loads(file.read_bytes())}


def read_header(file: Path) -> tuple[dict[str, tuple[int, ...]], dict[str, str]]:
    """The tensors' shapes in a safetensors file, and its metadata."""
    if not file.expanduser().is_file():
        raise DataError(f"there is no file {file} that can be read")
    problem = f"{file} is not a whole safetensors file"
    mend = "Other formats are never read. Write one with `safetensors.torch.save_model`."
    with refusing(problem, mend), safetensors.safe_open(file.expanduser(), "pt") as opened:
        names = opened.keys()
        return {n: tuple(opened.get_slice(n).get_shape()) for n in names}, opened.metadata() or {}


def download(library: str, name: str, note: Tell = _ignore, warn: Tell = warnings.warn) -> Path:
    """The folder of that model in the Hugging Face cache. Once it is whole, no host is asked."""
    from huggingface_hub import errors, snapshot_download

    name, _, revision = name.partition("@")
    repository = _timm_repository(name) if library == "timm" else name

    def snapshot(revision: str, **more: Any) -> Path:
        wanted: dict[str, Any] = {"revision": revision or None, "allow_patterns": list(_FILES)}
        return Path(snapshot_download(repository, **wanted, **more))

    folder = None
    with suppress(OSError, ValueError):
        folder = snapshot(revision, local_files_only=True)
    if folder and _is_complete(library, folder):
        if _may_lack_pooling(repository, folder):
            with suppress(Exception):
                snapshot(folder.name)  # the same commit, so the model is not updated
        if _may_lack_pooling(repository, folder):
            told = f"the cached {repository} may lack its {_POOLING}, so the mean over tokens"
            warn(f"{told} is taken, which is wrong for some models. Run once with the network.")
        return folder
    note(f"Downloading {repository} from Hugging Face.")
    try:
        return snapshot(revision)
    except Exception as error:  # The client has many kinds, and they change with its version.
        if any(isinstance(each, errors.GatedRepoError) for each in (error, error.__cause__)):
            mend = "Accept its terms at Hugging Face, then run `hf auth login`, or set HF_TOKEN."
            raise DataError(f"{repository} is gated. {mend}") from None
        cause = " ".join([line for line in str(error).splitlines() if line.strip()][:2])
        problem = f"is no folder, is not in the Hugging Face cache, and was not fetched ({cause})"
        mend = f"Check the name and the network, or copy its files and write `{library}:./FOLDER`."
        raise DataError(f"{repository} {problem}. {mend}") from None


def _may_lack_pooling(repository: str, folder: Path) -> bool:
    """transformers caches only the files that it reads, and no list of those that there are."""
    from huggingface_hub import errors, get_cached_repo_tree

    if (folder / _POOLING).exists() or not any(any(folder.glob(name)) for name in _TOKENIZERS):
        return False
    try:
        return _POOLING in {f.path for f in get_cached_repo_tree(repository, revision=folder.name)}
    except errors.CachedRepoTreeNotFoundError:
        return True


def _timm_repository(name: str) -> str:
    if "/" in name:
        return name
    import timm

    config = None
    with suppress(RuntimeError):  # for a tag that is newer than this timm
        config = timm.models.get_pretrained_cfg(name) if timm.is_model(name) else None
    # With a file's name, the repository is another library's, and has none of timm's files.
    if config and config.hf_hub_id and not ("." in name and config.hf_hub_filename):
        return config.hf_hub_id
    if "." in name:
        return f"timm/{name}"
    raise DataError(f"timm has no pretrained model {name!r}. See `timm.list_pretrained()`.")


def _is_complete(library: str, folder: Path) -> bool:
    shards = read_json(folder / "model.safetensors.index.json").get("weight_map", {}).values()
    needed = {"config.json", *(shards or ["model.safetensors"])}
    inputs = [file for name in (*_PREPROCESSORS, *_TOKENIZERS) for file in folder.glob(name)]
    return all((folder / name).is_file() for name in needed) and (library == "timm" or any(inputs))


def essentials(folder: Path) -> Path:
    """A folder of links to just the files that are read.

    It is what identifies a trial and travels to hosts, so neither depends on what else lies
    beside a model, such as its copies in other formats.
    """
    found = (file for pattern in _FILES for file in sorted(folder.glob(pattern)) if file.is_file())
    files = {file.relative_to(folder).as_posix(): file.resolve() for file in found}
    weights = [read_header(file) for name, file in files.items() if name.endswith(".safetensors")]
    if "config.json" not in files or not weights:
        mend = "Other formats can run code, and are never read. Save the model as safetensors."
        raise DataError(f"{folder} is no folder with a config.json and a model.safetensors. {mend}")
    stamps = [(name, str(file), file.stat().st_mtime_ns) for name, file in files.items()]
    links = cache_folder() / "models" / hashlib.sha256(repr(stamps).encode()).hexdigest()[:16]
    if links.is_dir():
        return links
    draft = links.with_suffix(f".{uuid.uuid4().hex}")
    for name, file in files.items():
        (draft / name).parent.mkdir(parents=True, exist_ok=True)
        try:
            (draft / name).symlink_to(file)
        except OSError:  # Windows reserves links for administrators.
            shutil.copyfile(file, draft / name)
    try:
        draft.rename(links)
    except OSError:  # Another process was first.
        shutil.rmtree(draft)
    return links
