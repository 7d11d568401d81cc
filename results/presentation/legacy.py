"""A search's settings in plain words, for older tables, which have no `settings`."""

import json
from collections.abc import Callable, Mapping
from typing import Any

from results.naming import parsed
from results.presentation import text

#: Options whose values each have words of their own. A value that does nothing has none.
_CHOICES: dict[str, dict[Any, str]] = {
    "replay": {True: "samples sent once and replayed", False: ""},
    "select": {
        "none": "",
        "loss": "hard samples selected",
        "theory": "hard samples selected by the theorem's threshold",
        "unbiased": "samples sent with a chance that follows their loss",
        "random": "random selection",
    },
    "memory": {
        "none": "",
        "node": "error memory at each node",
        "shared": "one error memory for all nodes",
        "ef21": "EF21 memory",
        "diana": "DIANA memory",
    },
    "momentum_at": {"agent": "", "node": "momentum at the nodes"},
    "average": {"batch": "", "selected": "averaged over the samples sent"},
    "rounding": {"nearest": "rounding to the nearest", "floor": "rounding down"},
    "momentum": {0: "no momentum"},
    "optimizer": {"sgd": "SGD", "nesterov": "Nesterov", "adam": "Adam", "adamw": "AdamW"},
    "local_steps": {1: ""},
    "downlink_every": {1: ""},
}

_PHRASES: dict[str, Callable[[Any], str]] = {
    "levels": lambda n: text.plural(n, "level"),
    "bits": lambda n: f"{text.plural(n, 'bit')} a value",
    "fraction": lambda share: f"{_value(100 * share)}% of the coordinates",
    "resolution": lambda share: f"{_value(100 * share)}% resolution",
    "budget": lambda n: f"{text.bits(n)} a message",
    "rounding": lambda name: f"{name} rounding",
    "coder": lambda name: f"{name} coder",
    "select_share": lambda share: f"{_value(100 * share)}% of samples picked at random",
    "select_factor": lambda factor: f"threshold {_value(factor)}× the mean loss",
    "select_epochs": lambda n: f"selecting for {text.plural(n, 'epoch')}",
    "send_rounds": lambda n: f"sending for {text.plural(n, 'round')}",
    "local_steps": lambda n: text.plural(n, "local step"),
    "local_epochs": lambda n: text.plural(n, "local epoch"),
    "agent_lr": lambda step: f"agent's step {_value(step)}",
    "downlink": lambda codec: f"downlink coded by {_value(codec)}",
    "downlink_every": lambda n: f"a broadcast every {text.plural(n, 'round')}",
    "codec": lambda codec: f"coded by {_value(codec)}",
    "lr": lambda step: f"step size {_value(step)}",
    "epochs": lambda n: text.plural(n, "epoch"),
    "rounds": lambda n: text.plural(n, "round"),
    "batch_size": lambda n: f"batches of {n}",
    "nodes_per_round": lambda n: f"{text.plural(n, 'node')} a round",
    "schedule": lambda name: f"{name} schedule",
    "clip_norm": lambda norm: f"gradients clipped at {_value(norm)}",
}


def in_words(label: str, config: object, non_default: object) -> str:
    """The options that the label names, and any other of the method's that is off its default."""
    sections = parsed(config)
    named = {word.partition("=")[0] for word in label.split()[1:]}
    changed = non_default.split(",") if isinstance(non_default, str) else []
    groups = []
    for section in ("method", "train"):
        phrases = (
            _phrase(key, value)
            for key, value in sections.get(section, {}).items()
            if value is not None
            and (key in named or (section == "method" and f"method.{key}" in changed))
        )
        groups.append(", ".join(filter(None, phrases)))
    return text.printable("; ".join(filter(None, groups)) or "its defaults")


def _phrase(key: str, value: Any) -> str:
    try:
        if value in _CHOICES.get(key, ()):
            return _CHOICES[key][value]
        return _PHRASES[key](value)
    except (KeyError, TypeError, ValueError):  # a plugin's option, or its own use of a name
        name = key.replace("_", " ")
        if isinstance(value, bool):
            return name if value else f"no {name}"
        return f"{name} {_value(value)}"


def _value(value: Any) -> str:
    if isinstance(value, Mapping):
        options = (_phrase(key, item) for key, item in value.items() if key != "name")
        listed = ", ".join(filter(None, options))
        return f"{value.get('name', '')} ({listed})".strip().removesuffix(" ()")
    if isinstance(value, float):
        return f"{float(f'{value:.3g}'):g}"
    return value if isinstance(value, str) else json.dumps(value)
