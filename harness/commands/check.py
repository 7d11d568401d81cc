"""`daqubench check`: tests the compressors and the methods that a user's file registers."""

import warnings
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import torch
from joblib.externals.loky import ProcessPoolExecutor
from rich.console import Console

from compressors import CompressorWarning, DataCompressor, DomainError, StatefulCompressor
from compressors import conformance as rules
from compressors.methods.registry import METHODS
from compressors.registry import REGISTRY, is_builtin
from harness.commands.check_method import MethodTrial
from harness.commands.terminal import say
from harness.config.plugins import load_file
from harness.errors import SuiteError
from harness.training.fleet import as_trial_error

_GRADIENT_SHAPES = [(256, 256)]
_DATA_SHAPES = [(32, 3, 32, 32), (32, 1, 32, 32), (128, 6, 50), (128, 64)]
_GREY_MEAN, _GREY_STD = 128, 40
_FRESH_SECONDS = 300

#: A compressor's checks, each with what says whether it applies.
_CHECKS: dict[str, tuple[Callable[[rules.Subject], None], Callable[[Any], bool]]] = {
    "same bytes for the same seed": (rules.same_bytes_for_same_seed, bool),
    "keeps nothing on itself": (rules.ignores_earlier_calls, bool),
    "leaves its input unchanged": (rules.leaves_input_unchanged, bool),
    "copes with zeros and odd sizes": (rules.copes_with_zeros_and_odd_sizes, bool),
    "resumes from its states": (rules.resumes, lambda c: isinstance(c, StatefulCompressor)),
    "is lossless": (rules.is_lossless, lambda c: getattr(c, "lossless", False)),
    "is unbiased": (rules.is_unbiased, lambda c: c.unbiased),
}


class CompressorTrial(rules.Subject):
    """The compressor of that name, with its default options. `MethodTrial` is its like."""

    first_titles = "encodes and decodes", "decodes in a fresh process from bytes alone"
    tolerance = 1e-5

    def checks(self) -> dict[str, Callable[[], object]]:
        own = self.create()
        return {title: partial(test, self) for title, (test, does) in _CHECKS.items() if does(own)}

    def summary(self) -> list[str]:
        """Its bits and error beside the built-ins' of its kind, on the first input it accepts."""
        is_data = issubclass(REGISTRY[self.name], DataCompressor)
        alike = {name for name, c in REGISTRY.items() if issubclass(c, DataCompressor) == is_data}
        names = [name for name in alike if name == self.name or is_builtin(REGISTRY[name])]
        for shape in _DATA_SHAPES if is_data else _GRADIENT_SHAPES:
            if _rates(self.name, shape):
                rates = sorted(rate for name in names for rate in _rates(name, shape))
                title = f"A first message of random input {shape}, with default options:"
                rows = [f"{name:<20}{bits:>17.3f}{error:>10.3g}" for bits, error, name in rates]
                return ["", title, f"{'Method':<20}Bits a coordinate     vNMSE", *rows]
        return ["No rates: it refuses the inputs on which they are measured."]


def check(path: Path, console: Console) -> bool:
    """Prints each check's outcome, and returns whether all passed."""
    before, faults = {*REGISTRY.values(), *METHODS.values()}, []
    load_file(path)
    trials: list[Any] = [CompressorTrial(name) for name, c in REGISTRY.items() if c not in before]
    trials += [MethodTrial(name) for name, cls in METHODS.items() if cls not in before]
    if not trials:
        mend = 'Put @daqubench.register("name") or @daqubench.register_method("name") on a class.'
        raise SuiteError(f"{path} registers no compressor or method. {mend}")

    def report(title: str, fault: str) -> None:
        faults.append(fault)
        if fault:
            say(console, f"  FAIL  {title}", "bold red")
        else:
            say(console, f"  pass  {title}", "green")
        for line in fault.splitlines():
            say(console, 8 * " " + line)

    with warnings.catch_warnings(action="ignore", category=CompressorWarning):  # of made-up inputs
        for trial, (broken, needs_more) in zip(trials, first_faults(trials, path), strict=True):
            say(console, "\n" * bool(faults) + trial.name, "bold")
            report(trial.first_titles[0], broken)
            if broken:  # The other checks would only repeat it.
                continue
            report(trial.first_titles[1], needs_more)
            for title, test in trial.checks().items():
                report(title, _attempt(test)[1])
            summary, fault = _attempt(trial.summary)
            if fault:
                report("copes with a larger input", fault)
            for line in summary or []:
                say(console, f"  {line}")
    return not any(faults)


def first_faults(trials: Sequence[Any], plugin: Path | None = None) -> list[tuple[str, str]]:
    """For each trial, what goes wrong here, and what does as a new process reads its messages.

    One process serves them all, since it takes seconds to start.
    """
    made = [_attempt(trial.exchange) for trial in trials]
    readers = [partial(t.read, sent and sent[0]) for t, (sent, _) in zip(trials, made, strict=True)]
    pool = ProcessPoolExecutor(1)
    there, crash = _attempt(partial(pool.submit(_attempts, readers, plugin).result, _FRESH_SECONDS))
    pool.shutdown(kill_workers=True)
    there, faults = there or [(None, crash)] * len(trials), []
    for trial, (sent, broken), (read, fault) in zip(trials, made, there, strict=True):
        if not broken and not fault:
            pairs = zip(sent[1], read, strict=True)
            if not all(np.allclose(here, other, trial.tolerance) for here, other in pairs):
                fault = "it comes to other values there."
        if fault:
            fault += "\nIn a run, the agent has only the payload, and what both sides are given."
        faults.append((broken, fault))
    return faults


def _attempts(tasks: Sequence[Callable[[], Any]], plugin: Path | None) -> list[tuple[Any, str]]:
    if plugin:
        load_file(plugin.resolve())
    return [_attempt(task) for task in tasks]


def _attempt(task: Callable[[], Any]) -> tuple[Any, str]:
    """What the task returns, or else what went wrong."""
    try:
        return task(), ""
    except Exception as error:
        cause = str(error) if isinstance(error, rules.Violation) else as_trial_error(error).message
        return None, "\n".join([cause or repr(error), *getattr(error, "__notes__", [])])


def _rates(name: str, shape: tuple[int, ...]) -> list[tuple[float, float, str]]:
    """Bits a coordinate and vNMSE on normalized input, with the name, unless it refuses the shape.

    A gradient is Gaussian. Samples are random walks, as neighbours in real ones are alike.
    """
    compressor = rules.Subject(name).create()
    x = torch.randn(shape, generator=torch.Generator().manual_seed(0))
    if isinstance(compressor, DataCompressor):
        for axis in range(1, len(shape)):
            x = x.cumsum(axis)
    elif not compressor.per_tensor:
        x = x.flatten()
    x = given = x / x.std()
    if x.ndim == 4:  # Images lie on the 8-bit grid.
        pixels = (x * _GREY_STD + _GREY_MEAN).round().clamp(0, 255)
        x = pixels - _GREY_MEAN
        given = pixels.to(torch.uint8) if compressor.stored else x.div_(_GREY_STD)
    try:
        payload, decoded = rules.round_trip(compressor, given, seed=0)
    except DomainError:
        return []
    error = (decoded.double() - given.double()).square().sum() / x.double().square().sum()
    return [(8 * len(payload) / x.numel(), float(error), name)]
