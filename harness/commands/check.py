"""`daqubench check`: tests the compressors and the methods that a user's file registers."""

import warnings
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

import torch
from rich import box
from rich.console import Console, Group
from rich.table import Column, Table
from rich.text import Text

from compressors import (
    CompressorWarning,
    DataCompressor,
    DomainError,
    StatefulCompressor,
    conformance,
)
from compressors.base import Compressor
from compressors.coding.seeds import generator
from compressors.conformance import Subject, Violation
from compressors.methods.registry import METHODS
from compressors.options import REQUIRED, options_of
from compressors.registry import REGISTRY, is_builtin
from harness.commands.check_method import MethodTrial, bytes_alone_faults
from harness.commands.terminal import say
from harness.config.plugins import load_file
from harness.errors import SuiteError, describe
from results.presentation.text import printable

Check = Callable[[Subject], None]

_GRADIENT_SHAPE = (256, 256)
_DATA_SHAPES = [(32, 3, 32, 32), (32, 1, 32, 32), (128, 6, 50), (128, 64)]
_GREY_MEAN, _GREY_STD = 128, 40


def check(path: Path, console: Console) -> bool:
    """Prints each check's outcome, and returns whether all passed."""
    before = {*REGISTRY.values(), *METHODS.values()}
    load_file(path)
    names, methods = (
        [name for name, cls in table.items() if cls not in before] for table in (REGISTRY, METHODS)
    )
    if not names and not methods:
        raise SuiteError(
            f'{path} registers no compressor or method. Put @daqubench.register("name") above a '
            "compressor's class, or @daqubench.register_method(\"name\") above a method's."
        )
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", CompressorWarning)  # they speak of our made-up inputs
        broken = {name: error for name in names if (error := _error_of(_works, Subject(name)))}
        faults = _fresh_process_faults([name for name in names if name not in broken], path)
        passed: list[bool] = []
        for name in names:
            say(console, f"\n{name}" if passed else name, "bold")
            # The other checks would only repeat a failure of this one.
            works = _report("encodes and decodes", broken.get(name), console)
            passed.append(works and _check_further(Subject(name), faults[name], console))
        trials = [MethodTrial(name) for name in methods]
        passed.append(_check_methods(trials, path, console, is_first=not names))
    return all(passed)


def _check_methods(trials: list[MethodTrial], path: Path, console: Console, is_first: bool) -> bool:
    errors = {trial: _error_of(lambda each: each.plain, trial) for trial in trials}
    working = [trial for trial in trials if not errors[trial]]
    passed: list[bool] = []
    faults = iter(
        bytes_alone_faults(working, partial(load_file, path.resolve())) if working else []
    )
    for trial in trials:
        say(console, trial.name if is_first and not passed else f"\n{trial.name}", "bold")
        passed.append(_report("sends, decodes and learns", errors[trial], console))
        if trial in working:
            passed.append(
                _report("learns in a fresh process from bytes alone", next(faults), console)
            )
            for title, test in trial.checks().items():
                passed.append(_report(title, _error_of(test), console))
            bits = 8 * sum(len(payload) for sent in trial.plain.payloads for payload in sent)
            accuracy = trial.plain.scores["test_accuracy"]
            say(console, f"  {accuracy:.1%} on {bits:,} bits, in a short trial on digits", "dim")
    return all(passed)


def _check_further(subject: Subject, fault: Exception | None, console: Console) -> bool:
    passed = [_report("decodes in a fresh process from bytes alone", fault, console)]
    for title, test in _checks_for(subject.as_registered()).items():
        passed.append(_report(title, _error_of(test, subject), console))
    if not subject.create().unbiased:
        say(console, "  skip  is unbiased: it does not say so", "dim")
    try:
        console.print(_rates(subject))
    except Exception as error:
        return _report("copes with a larger input", error, console)
    return all(passed)


def _checks_for(compressor: Compressor) -> dict[str, Check]:
    checks: dict[str, Check] = {
        "same bytes for the same seed": conformance.same_bytes_for_same_seed,
        "keeps nothing on itself": conformance.ignores_earlier_calls,
        "leaves its input unchanged": conformance.leaves_input_unchanged,
        "copes with zeros and odd sizes": conformance.copes_with_zeros_and_odd_sizes,
    }
    if isinstance(compressor, StatefulCompressor):
        checks["resumes from its states"] = conformance.resumes_from_its_states
    if isinstance(compressor, DataCompressor) and compressor.lossless:
        checks["is lossless"] = conformance.is_lossless
    if compressor.unbiased:
        checks["is unbiased"] = conformance.is_unbiased
    return checks


def _error_of(test: Callable[..., object], *subject: object) -> Exception | None:
    try:
        test(*subject)
    except Exception as error:
        return error
    return None


def _report(title: str, error: Exception | None, console: Console) -> bool:
    """Prints one outcome as `Text`, in which users' words are never markup."""
    if error is None:
        console.print(Text.assemble(("  pass  ", "green"), title))
        return True
    console.print(Text.assemble(("  FAIL  ", "bold red"), title))
    cause = str(error) if isinstance(error, Violation) else describe(error)
    for line in "\n".join([cause, *getattr(error, "__notes__", [])]).splitlines():
        say(console, 8 * " " + line)
    return False


def _works(subject: Subject) -> None:
    for option in options_of(REGISTRY[subject.name]).values():
        if option.default is REQUIRED:
            raise Violation(f"give the option {option.name!r} a default, which the checks will use")
    for x in conformance.typical_inputs(subject):
        conformance.round_trip(subject.create(), x, seed=0)


def _fresh_process_faults(names: list[str], path: Path) -> dict[str, Exception | None]:
    """One process for all, since it takes seconds to start."""
    subjects, prepare = [Subject(name) for name in names], partial(load_file, path.resolve())
    try:
        faults = conformance.fresh_process_faults(subjects, prepare, describe) if names else []
    except Exception as error:
        return dict.fromkeys(names, error)
    return {name: Violation(f) if f else None for name, f in zip(names, faults, strict=True)}


def _rates(subject: Subject) -> Group | Text:
    """The subject beside the built-ins of its kind, on the first input that it accepts."""
    is_data = issubclass(REGISTRY[subject.name], DataCompressor)
    for title, x in _data_inputs() if is_data else _gradient_inputs():
        if (own := _rate(subject.create(), x)) is None:
            continue
        rates = {subject.name: own}
        for name, cls in REGISTRY.items():
            comparable = is_builtin(cls) and issubclass(cls, DataCompressor) == is_data
            if comparable and (rate := _rate(Subject(name).create(), x)):
                rates[name] = rate
        note = "Default options, and each method's first message."
        return Group("", Text(title, "bold"), _table(rates, subject.name), Text(note, "dim"))
    return Text("  No rates: it refuses the inputs on which they are measured.")


def _table(rates: dict[str, tuple[float, float]], own: str) -> Table:
    figures = (Column(heading, justify="right") for heading in ("Bits a coordinate", "vNMSE"))
    table = Table(
        "Method",
        *figures,
        box=box.SIMPLE_HEAD,
        show_edge=False,
        pad_edge=False,
        padding=(0, 1, 0, 0),
    )
    for name, (bits, error) in sorted(rates.items(), key=lambda item: item[1]):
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
        payload, decoded = conformance.round_trip(compressor, given, seed=0)
    except DomainError:
        return None
    error = (decoded.double() - given.double()) / unit
    return 8 * len(payload) / x.numel(), float(error.square().sum() / x.double().square().sum())


def _gradient_inputs() -> Iterator[tuple[str, torch.Tensor]]:
    values = generator("check").standard_normal(_GRADIENT_SHAPE)
    yield f"Gaussian gradient {_GRADIENT_SHAPE}", torch.from_numpy(values).float()


def _data_inputs() -> Iterator[tuple[str, torch.Tensor]]:
    """Random walks, since neighbours in real samples are alike. Images lie on the 8-bit grid."""
    for shape in _DATA_SHAPES:
        x = torch.from_numpy(generator("check").standard_normal(shape)).float()
        for axis in range(1, len(shape)):
            x = x.cumsum(axis)
        x = x / x.std()
        if len(shape) == 4:
            x = ((x * _GREY_STD + _GREY_MEAN).round().clamp(0, 255) - _GREY_MEAN) / _GREY_STD
        yield f"Smooth random batch {shape}", x
