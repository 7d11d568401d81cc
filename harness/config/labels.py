"""Short names that tell a suite's workloads and methods apart, and their settings in words."""

import dataclasses
from collections import defaultdict
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from compressors.methods.method import Words, phrase, plural, spelled
from compressors.options import options_of
from harness.config.settings import TrialSpec

_TRAIN: Words = {
    "momentum": {0: "no momentum"},
    "optimizer": {"sgd": "SGD", "nesterov": "Nesterov", "adam": "Adam", "adamw": "AdamW"},
    "lr": lambda step: f"step size {spelled(step)}",
    "epochs": lambda n: plural(n, "epoch"),
    "rounds": lambda n: plural(n, "round"),
    "batch_size": lambda n: f"batches of {n}",
    "nodes_per_round": lambda n: f"{plural(n, 'node')} a round",
    "schedule": lambda name: f"{name} schedule",
    "clip_norm": lambda norm: f"gradients clipped at {spelled(norm)}",
}


def show(value: Any) -> str:
    if isinstance(value, bool) or value is None:
        return str(value).lower()
    if isinstance(value, list | tuple):
        return f"[{','.join(map(show, value))}]"
    if isinstance(value, Mapping):
        return f"{{{','.join(f'{key}:{show(item)}' for key, item in value.items())}}}"
    if isinstance(value, float) and float(f"{value:g}") == value:
        return f"{value:g}"
    return Path(*value.parts[-2:]).as_posix() if isinstance(value, Path) else str(value)


def label(name: str, options: Mapping[str, Any]) -> str:
    words = (key if value is True else f"{key}={show(value)}" for key, value in options.items())
    return " ".join([name, *words])


def varying(settings: Iterable[tuple[str, Mapping[str, Any]]]) -> dict[str, set[str]]:
    """For each name, the keys that have more than one value among its settings."""
    first: dict[tuple[str, str], str] = {}
    keys: dict[str, set[str]] = defaultdict(set)
    for name, options in settings:
        for key, value in options.items():
            if first.setdefault((name, key), repr(value)) != repr(value):
                keys[name].add(key)
    return keys


def named_in(label: str) -> set[str]:
    return {word.partition("=")[0] for word in label.split()[1:]}


def settings_in_words(spec: TrialSpec) -> str:
    """The options that the label names, and any other of the method's that is off its default."""
    method, named = spec.method, named_in(spec.label)
    options = options_of(type(method)) | options_of(method.component.factory)
    own = {k: v for k, v in method.settings().items() if k in named or v != options[k].default}
    train = {k: v for k, v in dataclasses.asdict(spec.train).items() if k in named}
    groups = (
        ", ".join(filter(None, (phrase(words, k, v) for k, v in shown.items() if v is not None)))
        for words, shown in ((method.words, own), (_TRAIN, train))
    )
    return "; ".join(filter(None, groups)) or "its defaults"
