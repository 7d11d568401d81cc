"""The check that a payload is all that the decoder needs."""

import os
import pickle
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import torch

from compressors.conformance.subject import SEED, Subject, Violation, round_trip, typical_inputs

_CHILD_SECONDS = 300


@dataclass(frozen=True)
class _Coded:
    subject: Subject
    payload: bytes
    shape: tuple[int, ...]


def fresh_process_faults(
    subjects: Sequence[Subject],
    prepare: Callable[[], None] | None = None,
    describe: Callable[[Exception], str] = repr,
) -> list[str | None]:
    """For each subject, what goes wrong when one new process decodes its bytes, if anything.

    `prepare` runs there first, to register plugins. It and `describe` must be picklable.
    """
    messages, expected = [], []
    for subject in subjects:
        for x in typical_inputs(subject):
            payload, decoded = round_trip(subject.create(), x, SEED)
            messages.append(_Coded(subject, payload, tuple(x.shape)))
            expected.append(decoded)
    outcomes = in_fresh_process(_decoded, messages, prepare, describe)
    faults = list(_faults(messages, expected, outcomes))
    return [next((text for whose, text in faults if whose is s), None) for s in subjects]


def _faults(
    messages: list[_Coded], expected: list[torch.Tensor], outcomes: list[torch.Tensor | str]
) -> Iterator[tuple[Subject, str]]:
    mend = "decode has only the payload, the shape, the seed and the options."
    for message, here, there in zip(messages, expected, outcomes, strict=True):
        if isinstance(there, str):
            yield message.subject, f"{there}\nIn a run, {mend}"
        elif there.shape != here.shape or not torch.allclose(there.double(), here.double()):
            yield message.subject, f"it decodes to other values there. In a run, {mend}"


def in_fresh_process(function: Callable[..., Any], *arguments: Any) -> Any:
    """What a function returns in a process that has seen nothing. All must be picklable."""
    with tempfile.TemporaryDirectory() as folder:
        exchange = Path(folder) / "exchange"  # a file, since a plugin may print
        exchange.write_bytes(pickle.dumps((function, arguments)))
        program = f"from {__name__} import _answer_parent; _answer_parent()"
        command = [sys.executable, "-c", program, str(exchange)]
        environment = os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)}
        try:
            child = subprocess.run(
                command, env=environment, capture_output=True, timeout=_CHILD_SECONDS
            )
        except subprocess.TimeoutExpired:
            raise Violation(f"decoding had not finished after {_CHILD_SECONDS} s") from None
        answer = exchange.with_suffix(".answer")
        if not answer.exists():
            last_line = child.stderr.decode(errors="replace").strip().rpartition("\n")[2]
            raise Violation(f"the process ended with status {child.returncode}. {last_line}")
        return pickle.loads(answer.read_bytes())


def _answer_parent() -> None:
    exchange = Path(sys.argv[1])
    function, arguments = pickle.loads(exchange.read_bytes())
    exchange.with_suffix(".answer").write_bytes(pickle.dumps(function(*arguments)))


def _decoded(
    messages: list[_Coded], prepare: Callable[[], None] | None, describe: Callable[[Exception], str]
) -> list[torch.Tensor | str]:
    if prepare is not None:
        prepare()
    outcomes: list[torch.Tensor | str] = []
    for message in messages:
        try:
            shape = torch.Size(message.shape)
            outcomes.append(message.subject.create().decode(message.payload, shape, SEED).clone())
        except Exception as error:
            outcomes.append(describe(error))
    return outcomes
