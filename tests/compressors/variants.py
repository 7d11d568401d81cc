"""Every built-in compressor with its main option variants, for the tests that all must pass."""

import pytest

from compressors.conformance import Subject
from compressors.options import options_of
from compressors.registry import REGISTRY, is_builtin

# What the registry cannot tell: numeric options that take another path through the code.
_EXTRA = {
    "daqusgd": [
        {"levels": 2},
        {"levels": 1000},
        {"levels": 10**10},
        {"scale": "norm", "coder": "index", "levels": 50},
        {"scale": "norm", "coder": "index", "rounding": "stochastic"},
    ],
    "dataq_gradient": [{"levels": 2}, {"levels": 10**6}],
    "eden": [{"bits": 1}, {"bits": 5}],
    "features": [{"codec": {"name": "qsgd"}}],
    "image": [{"resolution": 0.5}],
    "qsgd": [{"levels": 4, "bucket": 16, "norm": "max"}, {"levels": 100_000}],
    "qtopk": [{"fraction": 0.3}, {"fraction": 0.3, "levels": 15}],
    "randk": [{"fraction": 0.3}],
    "ratq": [{"budget": 400}, {"bound": 100.0}, {"bound": 100.0, "adaptive": True}],
    "rounded": [{"step": 0.001}],
    "stc": [{"fraction": 0.3}, {"fraction": 1.0}],
    "terngrad": [{"clip": 2.5}],
    "topk": [{"fraction": 0.3}, {"fraction": 1.0}],
    "uniform": [{"step": 3.0}, {"step": 60.0}],
}
# Choices that work only together with another option.
_NEEDS = {
    ("daqusgd", "scale", "bound"): {"bound": 20.0, "levels": 64},
    ("daqusgd", "coder", "index"): {"scale": "norm"},
}


def _variants(name):
    yield {}
    for option in options_of(REGISTRY[name]).values():
        for choice in option.choices:
            if choice != option.default:
                yield {option.name: choice} | _NEEDS.get((name, option.name, choice), {})
    yield from _EXTRA.get(name, [])


def label(subject):
    return ",".join([subject.name, *(f"{key}={value}" for key, value in subject.options.items())])


SUBJECTS = [
    Subject(name, options)
    for name in sorted(REGISTRY)
    if is_builtin(REGISTRY[name])
    for options in _variants(name)
]
every_subject = pytest.mark.parametrize("subject", SUBJECTS, ids=label)
