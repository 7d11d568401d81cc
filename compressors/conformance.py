"""What every compressor must do, as checks that `daqubench check` and our own tests share.

A check takes a `Subject` and raises `Violation`, or lets the compressor's own error through. A
stateful compressor is handed empty states, as on a node's first visit, unless `resumes` tests it.
"""

# ruff: noqa: NPY002  (users draw from the global generator)

import math
import random
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import torch

from compressors.base import Compressor, Facts, GradientCompressor, Shape
from compressors.calls import checked_decode, checked_encode
from compressors.coding.seeds import generator
from compressors.errors import DomainError, OptionError
from compressors.registry import create
from compressors.stateful import State, StatefulCompressor, require_arrays

FACTS = Facts(model_dim=4096, data_dim=64, rounds=1000)
SEED = 2**63 - 25  # near the top of the range, which some generators cannot take

_FLAT_SHAPES = [(256,)], [(1,), (2,), (17,), (1001,)]
_TENSOR_SHAPES = [(16, 16), (8, 4, 3, 3), (64,)], [(1,), (17,), (1, 1), (1, 7), (7, 1), (5, 3, 1)]
_IMAGE_SHAPES = [(4, 3, 8, 8), (4, 1, 8, 8)], [(1, 1, 1, 1), (1, 3, 1, 1), (7, 3, 5, 9)]
_SIGNAL_SHAPES = [(4, 3, 20), (16, 16)], [(1, 1), (1, 13), (7, 1), (5,), (3, 1, 7)]

_DRAWS = 400
_REMEMBERS = (
    "its output depends on earlier calls. State kept on `self`, its class or its module would be "
    "shared by all nodes, and lost on resuming. Subclass `daqubench.StatefulCompressor`."
)
_LOUD = 100  # times the input, so that what is left of it stands out from any rounding noise
_VISITS = (0, 1, 0, 0, 1, 1)  # two nodes, whose messages interleave


class Violation(Exception):
    """A compressor broke a rule. The message says how, and what to do about it."""


@dataclass(frozen=True)
class Subject:
    """A registered compressor with options: enough to make it again in another process."""

    name: str
    options: Mapping[str, Any] = field(default_factory=dict)

    def create(self) -> Any:
        return create(self.name, facts=FACTS, **self.options)

    def exchange(self) -> tuple[Any, list[Any]]:
        """Some messages, and what they decode to right after they were made."""
        pairs = [round_trip(self.create(), x, SEED) for x in typical_inputs(self)]
        return [(payload, x.shape) for payload, x in pairs], [x for _, x in pairs]

    def read(self, messages: Any) -> list[Any]:
        """What those messages decode to."""
        return [_decode(self.create(), payload, shape, SEED) for payload, shape in messages]


def _empty_state(compressor: Compressor) -> list[State]:
    return [{}] if isinstance(compressor, StatefulCompressor) else []


def _encode(compressor: Compressor, x: torch.Tensor, seed: int = SEED) -> bytes:
    return checked_encode(compressor, x, seed, *_empty_state(compressor))


def _decode(compressor: Compressor, payload: bytes, shape: Shape, seed: int) -> torch.Tensor:
    decoded = checked_decode(compressor, payload, shape, seed, *_empty_state(compressor))
    return decoded.detach().clone()


def example(compressor: Compressor, shape: Shape, seed: int = 0) -> torch.Tensor:
    """Dense input of the type that this compressor is given for that shape."""
    values = torch.from_numpy(generator("conformance", seed).standard_normal(tuple(shape))).float()
    if getattr(compressor, "stored", False) and len(shape) == 4:
        return (128 + 48 * values).clamp(0, 255).to(torch.uint8)
    return values


def shapes_for(compressor: Compressor, odd: bool = False) -> Sequence[tuple[int, ...]]:
    if isinstance(compressor, GradientCompressor):
        return (_TENSOR_SHAPES if compressor.per_tensor else _FLAT_SHAPES)[odd]
    return [*_IMAGE_SHAPES[odd], *_SIGNAL_SHAPES[odd]]


def typical_inputs(subject: Subject) -> list[torch.Tensor]:
    """Ordinary inputs of each form that lies within the compressor's domain."""
    compressor, accepted, refusal = subject.create(), [], None
    for shape in shapes_for(compressor):
        try:
            _encode(compressor, example(compressor, shape))
            accepted.append(example(compressor, shape))
        except DomainError as error:
            refusal = error
    if not accepted:
        raise Violation(f"it refuses every ordinary input, the last with: {refusal}")
    return accepted


def round_trip(compressor: Compressor, x: torch.Tensor, seed: int) -> tuple[bytes, torch.Tensor]:
    """The payload and what it decodes to, which is finite. An error says what the input was."""
    try:
        payload = _encode(compressor, x.clone(), seed)
        decoded = _decode(compressor, payload, x.shape, seed)
        if not decoded.isfinite().all():
            raise Violation("it decodes to NaN or infinity.")
    except Exception as error:
        error.add_note(f"It was given {x.count_nonzero()} non-zeros in the shape {tuple(x.shape)}.")
        raise
    return payload, decoded


def same_bytes_for_same_seed(subject: Subject) -> None:
    used = subject.create()
    for x in typical_inputs(subject):
        first = _encode(subject.create(), x.clone())
        for seed in range(3):  # several tries, since a coarse draw may repeat by chance
            _encode(used, x.flip(0), seed)
            if _encode(used, x.clone()) != first:
                raise Violation("it gave other bytes. Draw all randomness from `seed`.")


def leaves_input_unchanged(subject: Subject) -> None:
    for x in typical_inputs(subject):
        given = x.clone()
        _encode(subject.create(), given)
        if not torch.equal(given, x):
            raise Violation("encode changed its input. Work on a copy, such as `x.clone()`.")


def copes_with_zeros_and_odd_sizes(subject: Subject) -> None:
    """A size may be refused with `DomainError`. Zeros may not, since every run can meet them."""
    compressor = subject.create()
    for x in typical_inputs(subject):
        round_trip(compressor, torch.zeros_like(x), SEED)
        round_trip(compressor, torch.ones_like(x), SEED)
    for shape in shapes_for(compressor, odd=True):
        with suppress(DomainError):
            round_trip(compressor, example(compressor, shape), SEED)


def is_lossless(subject: Subject) -> None:
    """Tokens too, since a run may give them to any method that says so."""
    compressor = subject.create()
    for x in (*typical_inputs(subject), (10_000 * example(compressor, (4, 16))).abs().long()):
        with suppress(DomainError):
            if not torch.equal(round_trip(compressor, x, SEED)[1].double(), x.double()):
                raise Violation(f"it changes {x.dtype}. Mend that, or stop declaring `lossless`.")


def is_unbiased(subject: Subject) -> None:
    """Two tests of the mean over seeds. An unbiased compressor fails under 1 time in 10,000."""
    compressor, x = subject.create(), typical_inputs(subject)[0]
    target = x.double().flatten()
    draws = [round_trip(compressor, x, seed)[1].double().flatten() for seed in range(_DRAWS)]
    errors = (torch.stack(draws) - target) / target.norm()
    bias, along, rounding = errors.mean(0), target / target.norm(), 1e-6
    noise = (errors - bias) / math.sqrt(_DRAWS * (_DRAWS - 1))

    # Laurent and Massart's bound on ‖mean‖², from the eigenvalues of the mean's covariance.
    spectrum, nats = torch.linalg.svdvals(noise) ** 2, 12
    limit = spectrum.sum() + 2 * spectrum.norm() * math.sqrt(nats) + 2 * spectrum.max() * nats
    # Shrinking or growing is the usual bias, and shows far sooner along the input itself.
    is_scaled = abs(bias @ along) > 5 * (noise @ along).norm() + rounding
    if is_scaled or bias.norm() > limit.sqrt() + rounding:
        raise Violation(
            f"the mean of {_DRAWS} seeds misses the input by {bias.norm():.2g} of its norm, and is "
            f"{1 + bias @ along:.4f} times as long along it. Mend it, or stop declaring `unbiased`."
        )


def require_stateless(create: Callable[[], Compressor], x: torch.Tensor) -> None:
    """Raises `OptionError` if what becomes of `x` depends on earlier calls. A cache may stay.

    A compressor's own errors pass in silence here. They are told where they stop a trial.
    """
    remembers = False
    with warnings.catch_warnings(action="ignore"), suppress(Exception):
        remembers = _remembers(create, x)
    if remembers:
        raise OptionError(_REMEMBERS)


def ignores_earlier_calls(subject: Subject) -> None:
    if any(_remembers(subject.create, x) for x in typical_inputs(subject)):
        raise Violation(_REMEMBERS)


def _remembers(create: Callable[[], Compressor], x: torch.Tensor) -> bool:
    def outcome(compressor: Compressor, x: torch.Tensor, seed: int = SEED) -> tuple[bytes, Any]:
        with _global_generators_fixed():
            payload = _encode(compressor, x.clone(), seed)
            decoded = _decode(compressor, payload, x.shape, seed)
        return payload, decoded.nan_to_num().flatten().tolist()

    first, again, used = outcome(create(), x), outcome(create(), x), create()
    others = [x.flip(0), x.roll(1), _LOUD * x.flip(-1) if x.is_floating_point() else x // 2]
    for seed, other in enumerate(others):
        with suppress(DomainError):
            outcome(used, other, seed)
    later = outcome(used, x)
    if first == again:
        return first != later
    # New objects disagree: it shares state among them, or it draws from the system's randomness.
    # Randomness would leave the size of the error as it was.
    errors = [math.dist(decoded, x.flatten().tolist()) for _, decoded in (first, again, later)]
    return max(errors[1:]) > 5 * errors[0] or errors[0] > 5 * min(errors[1:])


@contextmanager
def _global_generators_fixed() -> Iterator[None]:
    """Drawing from them is a fault of another kind, which does not stop a run."""
    python_state, numpy_state = random.getstate(), np.random.get_state()
    with torch.random.fork_rng(devices=[]):
        for seed in (torch.default_generator.manual_seed, random.seed, np.random.seed):
            seed(0)
        try:
            yield
        finally:
            random.setstate(python_state)
            np.random.set_state(numpy_state)


def resumes(subject: Subject) -> None:
    """For a `StatefulCompressor`: new objects with stored states go on as the old ones would."""

    def stored(state: State) -> State:
        return {name: np.array(array) for name, array in require_arrays(state, "It").items()}

    kept, shape = subject.create(), typical_inputs(subject)[0].shape
    if [*_rounds(lambda: kept, dict, shape)] != [*_rounds(subject.create, stored, shape)]:
        raise Violation(
            "its rounds went otherwise with new objects and stored states. Keep all that must last "
            "in `state` or `pooled`, and let no two of their arrays share memory."
        )


def _rounds(create: Callable[[], Any], carry: Callable[[State], State], shape: Shape) -> Iterator:
    """Each round's payload, and what the agent steps on."""
    states: list[State] = [{}, {}, {}, {}, {}]  # two nodes', their mirrors, and the pooled one
    for seed, node in enumerate(_VISITS):
        sender, agent = create(), create()
        with _global_generators_fixed():
            payload = sender.encode(example(sender, shape, seed), seed, states[node])
            decoded = agent.decode(payload, shape, seed, states[2 + node])
            agent.absorb(decoded, 0.5, states[-1])
            step = agent.estimate(decoded, states[-1])
        if not isinstance(step, torch.Tensor) or step.shape != shape or not step.isfinite().all():
            raise Violation(f"round {seed + 1} gave no finite tensor of the gradient's shape")
        yield payload, step.tolist()
        states = [carry(state) for state in states]
