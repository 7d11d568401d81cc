"""`daqubench check`: tests the compressors and the methods that a user's file registers."""

import warnings
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import torch
from joblib.externals.loky import ProcessPoolExecutor
from rich import box
from rich.console import Console, Group
from rich.table import Column, Table
from rich.text import Text

from compressors import CompressorWarning, DataCompressor, DomainError, StatefulCompressor
from compressors import conformance as rules
from compressors.base import Compressor
from compressors.coding.seeds import generator
from compressors.conformance import Subject, Violation
from compressors.methods.registry import METHODS
from compressors.options import REQUIRED, options_of
from compressors.registry import REGISTRY, is_builtin
from harness.commands.check_method import MethodTrial
from harness.commands.terminal import say
from harness.config.plugins import load_file
from harness.errors import SuiteError
from harness.training.fleet import as_trial_error
from results.presentation.text import printable

_GRADIENT_SHAPE = (256, 256)
_DATA_SHAPES = [(32, 3, 32, 32), (32, 1, 32, 32), (128, 6, 50), (128, 64)]
_GREY_MEAN, _GREY_STD = 128, 40
_FRESH_SECONDS = 300

#: A compressor's checks, each with what says whether it applies.
_CHECKS: dict[str, tuple[Callable[[Subject], None], Callable[[Any], bool]]] = {
    "same bytes for the same seed": (rules.same_bytes_for_same_seed, bool),
    "keeps nothing on itself": (rules.ignores_earlier_calls, bool),
    "leaves its input unchanged": (rules.leaves_input_unchanged, bool),
    "copes with zeros and odd sizes": (rules.copes_with_zeros_and_odd_sizes, bool),
    "resumes from its states": (rules.resumes, lambda c: isinstance(c, StatefulCompressor)),
    "is lossless": (rules.is_lossless, lambda c: getattr(c, "lossless", False)),
    "is unbiased": (rules.is_unbiased, lambda c: c.unbiased),
}


class CompressorTrial(Subject):
    """The compressor of that name, with its default options. `MethodTrial` is its like."""

    first_titles = "encodes and decodes", "decodes in a fresh process from bytes alone"
    tolerance = 1e-5

    def exchange(self) -> tuple[Any, list[Any]]:
        for option in options_of(REGISTRY[self.name]).values():
            if option.default is REQUIRED:
                raise Violation(f"give the option {option.name!r} a default, for the checks to use")
        return super().exchange()

    def checks(self) -> dict[str, Callable[[], object]]:
        own = self.as_registered()
        return {title: partial(test, self) for title, (test, does) in _CHECKS.items() if does(own)}

    def summary(self) -> Group:
        """Its bits and error beside the built-ins' of its kind, on the first input it accepts."""
        skipped = [Text("  skip  is unbiased: it does not say so", "dim")]
        skipped *= not self.create().unbiased
        is_data = issubclass(REGISTRY[self.name], DataCompressor)
        names = [self.name, *(name for name, cls in REGISTRY.items() if is_builtin(cls))]
        names = [name for name in names if issubclass(REGISTRY[name], DataCompressor) == is_data]
        for title, x in _inputs(is_data):
            if _rate(self.create(), x):
                table = _table(
                    {name: _rate(Subject(name).create(), x) for name in names}, self.name
                )
                note = Text("Default options, and each method's first message.", "dim")
                return Group(*skipped, "", Text(title, "bold"), table, note)
        return Group(*skipped, "  No rates: it refuses the inputs on which they are measured.")


def check(path: Path, console: Console) -> bool:
    """Prints each check's outcome, and returns whether all passed."""
    before = {*REGISTRY.values(), *METHODS.values()}
    load_file(path)
    trials: list[Any] = [CompressorTrial(name) for name, c in REGISTRY.items() if c not in before]
    trials += [MethodTrial(name) for name, cls in METHODS.items() if cls not in before]
    if not trials:
        raise SuiteError(
            f'{path} registers no compressor or method. Put @daqubench.register("name") above a '
            "compressor's class, or @daqubench.register_method(\"name\") above a method's."
        )
    passed: list[bool] = []
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", CompressorWarning)  # they speak of our made-up inputs
        for trial, (broken, needs_more) in zip(trials, first_faults(trials, path), strict=True):
            say(console, "\n" * bool(passed) + trial.name, "bold")
            passed.append(_report(trial.first_titles[0], broken, console))
            if broken:  # The other checks would only repeat it.
                continue
            passed.append(_report(trial.first_titles[1], needs_more, console))
            for title, test in trial.checks().items():
                passed.append(_report(title, _attempt(test)[1], console))
            summary, fault = _attempt(trial.summary)
            if fault:
                passed.append(_report("copes with a larger input", fault, console))
            else:
                console.print(summary)
    return all(passed)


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
        cause = str(error) if isinstance(error, Violation) else as_trial_error(error).message
        return None, "\n".join([cause or repr(error), *getattr(error, "__notes__", [])])


def _report(title: str, fault: str, console: Console) -> bool:
    """Prints one outcome as `Text`, in which users' words are never markup."""
    mark = ("  FAIL  ", "bold red") if fault else ("  pass  ", "green")
    console.print(Text.assemble(mark, title))
    for line in fault.splitlines():
        say(console, 8 * " " + line)
    return not fault


def _table(rates: dict[str, Any], own: str) -> Table:
    figures = (Column(heading, justify="right") for heading in ("Bits a coordinate", "vNMSE"))
    table = Table("Method", *figures, box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False)
    for (bits, error), name in sorted((rate, name) for name, rate in rates.items() if rate):
        style = "bold" if name == own else None
        table.add_row(Text(printable(name)), f"{bits:.3f}", f"{error:.3g}", style=style)
    return table


def _rate(compressor: Compressor, x: torch.Tensor) -> tuple[float, float] | None:
    """Bits a coordinate and vNMSE. Both are about the normalized values, for stored input too."""
    given, unit = x, 1
    if isinstance(compressor, DataCompressor):
        if compressor.stored and x.ndim == 4:
            given, unit = (x * _GREY_STD + _GREY_MEAN).round().to(torch.uint8), _GREY_STD
    elif not getattr(compressor, "per_tensor", False):
        given = x.flatten()
    try:
        payload, decoded = rules.round_trip(compressor, given, seed=0)
    except DomainError:
        return None
    error = (decoded.double() - given.double()) / unit
    return 8 * len(payload) / x.numel(), float(error.square().sum() / x.double().square().sum())


def _inputs(is_data: bool) -> Iterator[tuple[str, torch.Tensor]]:
    """Titled inputs. Samples are random walks, as neighbours in real ones are alike."""
    if not is_data:
        values = generator("check").standard_normal(_GRADIENT_SHAPE)
        yield f"Gaussian gradient {_GRADIENT_SHAPE}", torch.from_numpy(values).float()
        return
    for shape in _DATA_SHAPES:
        x = torch.from_numpy(generator("check").standard_normal(shape)).float()
        for axis in range(1, len(shape)):
            x = x.cumsum(axis)
        x = x / x.std()
        if len(shape) == 4:  # Images lie on the 8-bit grid.
            x = ((x * _GREY_STD + _GREY_MEAN).round().clamp(0, 255) - _GREY_MEAN) / _GREY_STD
        yield f"Smooth random batch {shape}", x
