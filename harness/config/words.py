"""A trial's settings in plain words. A method has the words for its own options."""

import dataclasses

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
