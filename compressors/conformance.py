"""What every compressor must do, as checks that `daqubench check` and our own tests share.

A check takes a `Subject` and raises `Violation`, or lets the compressor's own error through.
"""

# ruff: noqa: NPY002  (users draw from the global generator)

import math
import random
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from typing import Any, NamedTuple, cast

import numpy as np
import torch

from compressors.base import Compressor, DataCompressor, Facts, GradientCompressor, Shape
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
    "shared by all nodes, and lost on resuming. Subclass `daqubench.StatefulCompressor`, and keep "
    "it in the `state` that `encode` and `decode` are handed."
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

    def create(self) -> Compressor:
        return without_history(self.as_registered())

    def as_registered(self) -> Compressor:
        return create(self.name, facts=FACTS, **self.options)

    def exchange(self) -> tuple[Any, list[Any]]:
        """Some messages, and what they decode to right after they were made."""
        inputs = typical_inputs(self)
        payloads, decoded = zip(*(round_trip(self.create(), x, SEED) for x in inputs), strict=True)
        return list(zip(payloads, (x.shape for x in inputs), strict=True)), list(decoded)

    def read(self, messages: Any) -> list[Any]:
        """What those messages decode to."""
        return [self.create().decode(payload, shape, SEED).clone() for payload, shape in messages]


@dataclass(frozen=True)
class _FirstMessage(GradientCompressor):
    """A stateful compressor that is always handed empty states, as on a node's first visit."""

    inner: StatefulCompressor

    @property
    def unbiased(self) -> bool:
        return self.inner.unbiased

    def encode(self, x: torch.Tensor, seed: int) -> bytes:
        return self.inner.encode(x, seed, {})

    def decode(self, payload: bytes, shape: Shape, seed: int) -> torch.Tensor:
        return self.inner.decode(payload, shape, seed, {})


def without_history(compressor: Compressor) -> Compressor:
    """The form in which every kind of compressor owes the same rules."""
    return _FirstMessage(compressor) if isinstance(compressor, StatefulCompressor) else compressor


def example(compressor: Compressor, shape: Sequence[int], seed: int = 0) -> torch.Tensor:
    """Dense input of the type that this compressor is given for that shape."""
    values = torch.from_numpy(generator("conformance", seed).standard_normal(tuple(shape))).float()
    if isinstance(compressor, DataCompressor) and compressor.stored and len(shape) == 4:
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
            compressor.encode(example(compressor, shape), SEED)
            accepted.append(example(compressor, shape))
        except DomainError as error:
            refusal = error
    if not accepted:
        raise Violation(f"it refuses every ordinary input, the last with: {refusal}")
    return accepted


def round_trip(compressor: Compressor, x: torch.Tensor, seed: int) -> tuple[bytes, torch.Tensor]:
    """The payload and what it decodes to, both of the promised types."""
    payload = compressor.encode(x.clone(), seed)
    if not isinstance(payload, bytes):
        raise Violation(f"encode returned {type(payload).__name__}, not bytes")
    decoded = compressor.decode(payload, x.shape, seed)
    if not isinstance(decoded, torch.Tensor):
        raise Violation(f"decode returned {type(decoded).__name__}, not a torch.Tensor")
    if decoded.shape != x.shape:
        raise Violation(f"shape {tuple(x.shape)} decodes to shape {tuple(decoded.shape)}")
    if not decoded.isfinite().all():
        what = "an input" if x.any() else "an all-zero input"
        raise Violation(f"{what} of shape {tuple(x.shape)} decodes to NaN or infinity")
    return payload, decoded.detach().clone()


def same_bytes_for_same_seed(subject: Subject) -> None:
    used = subject.create()
    for x in typical_inputs(subject):
        first = subject.create().encode(x.clone(), SEED)
        for seed in range(3):  # several tries, since a coarse draw may repeat by chance
            used.encode(x.flip(0), seed)
            if used.encode(x.clone(), SEED) != first:
                raise Violation(
                    "the same input and seed gave other bytes. Draw all randomness from `seed`, "
                    "and keep nothing on `self`. To remember, subclass `StatefulCompressor`."
                )


def leaves_input_unchanged(subject: Subject) -> None:
    for x in typical_inputs(subject):
        given = x.clone()
        subject.create().encode(given, SEED)
        if not torch.equal(given, x):
            raise Violation("encode changed its input. Work on a copy, such as `x.clone()`.")


def copes_with_zeros_and_odd_sizes(subject: Subject) -> None:
    """A size may be refused with `DomainError`. Zeros may not, since every run can meet them."""
    compressor = subject.create()
    for x in typical_inputs(subject):
        _round_trip_of("zeros", compressor, torch.zeros_like(x))
        _round_trip_of("ones", compressor, torch.ones_like(x))
    for shape in shapes_for(compressor, odd=True):
        with suppress(DomainError):
            _round_trip_of("random values", compressor, example(compressor, shape))


def _round_trip_of(what: str, compressor: Compressor, x: torch.Tensor) -> None:
    try:
        round_trip(compressor, x, SEED)
    except Exception as error:
        error.add_note(f"The input was {what} of shape {tuple(x.shape)}.")
        raise


def is_lossless(subject: Subject) -> None:
    """Tokens too, since a run may give them to any method that says so."""
    compressor, inputs = subject.create(), typical_inputs(subject)
    tokens = (10_000 * example(compressor, (4, 16))).abs().long()
    for x in (*inputs, tokens):
        with suppress(DomainError):
            if not torch.equal(round_trip(compressor, x, SEED)[1].double(), x.double()):
                raise Violation(
                    f"a batch of {x.dtype} decodes to other values. "
                    "Mend that, or stop declaring `lossless`."
                )


def is_unbiased(subject: Subject) -> None:
    """Two tests of the mean over seeds. An unbiased compressor fails under 1 time in 10,000."""
    compressor, x = subject.create(), typical_inputs(subject)[0]
    target = x.double().flatten()
    draws = [round_trip(compressor, x, seed)[1].double().flatten() for seed in range(_DRAWS)]
    errors = torch.stack(draws) - target
    bias = errors.mean(0)
    noise = (errors - bias) / math.sqrt(_DRAWS * (_DRAWS - 1))
    rounding = 1e-6 * target.norm()

    # Laurent and Massart's bound on ‖mean‖², from the eigenvalues of the mean's covariance.
    spectrum, nats = torch.linalg.svdvals(noise) ** 2, 12
    limit = spectrum.sum() + 2 * spectrum.norm() * math.sqrt(nats) + 2 * spectrum.max() * nats
    # Shrinking or growing is the usual bias, and shows far sooner along the input itself.
    along = target / target.norm()
    if bias.norm() > limit.sqrt() + rounding or abs(bias @ along) > (
        5 * (noise @ along).norm() + rounding
    ):
        raise Violation(
            f"the mean of {_DRAWS} seeds misses the input by {bias.norm() / target.norm():.2g} of "
            f"its norm, and is {1 + bias @ along / target.norm():.4f} times as long along it. "
            "Chance does not explain that. Mend the rounding, or stop declaring `unbiased`."
        )


class _Exchange(NamedTuple):
    payload: bytes
    decoded: torch.Tensor

    def equals(self, other: "_Exchange") -> bool:
        values = self.decoded.nan_to_num(), other.decoded.nan_to_num()
        return self.payload == other.payload and torch.equal(*values)


def require_stateless(create: Callable[[], Compressor], x: torch.Tensor) -> None:
    """Raises `OptionError` if what becomes of `x` depends on earlier calls. A cache may stay.

    A compressor's own errors pass in silence here. They are told where they stop a trial.
    """
    remembers = False
    with warnings.catch_warnings(), suppress(Exception):
        warnings.simplefilter("ignore")  # they speak of made-up inputs
        remembers = _remembers(lambda: without_history(create()), x)
    if remembers:
        raise OptionError(_REMEMBERS)


def ignores_earlier_calls(subject: Subject) -> None:
    if any(_remembers(subject.create, x) for x in typical_inputs(subject)):
        raise Violation(_REMEMBERS)


def _remembers(create: Callable[[], Compressor], x: torch.Tensor) -> bool:
    first, again = (_exchange(create(), x, SEED) for _ in range(2))
    used = create()
    others = [x.flip(0), x.roll(1), _LOUD * x.flip(-1) if x.is_floating_point() else x // 2]
    for seed, other in enumerate(others):
        with suppress(DomainError):
            _exchange(used, other, seed)
    later = _exchange(used, x, SEED)
    if first.equals(again):
        return not first.equals(later)
    # New objects disagree: it shares state among them, or it draws from the system's randomness.
    # Randomness would leave the size of the error as it was.
    errors = [float((e.decoded.double() - x).norm()) for e in (first, again, later)]
    return max(errors[1:]) > 5 * errors[0] or errors[0] > 5 * min(errors[1:])


def _exchange(compressor: Compressor, x: torch.Tensor, seed: int) -> _Exchange:
    with _global_generators_fixed():
        payload = compressor.encode(x.clone(), seed)
        return _Exchange(payload, compressor.decode(payload, x.shape, seed).detach().clone())


@contextmanager
def _global_generators_fixed() -> Iterator[None]:
    """Drawing from them is a fault of another kind, which does not stop a run."""
    python_state, numpy_state = random.getstate(), np.random.get_state()
    with torch.random.fork_rng(devices=[]):
        torch.default_generator.manual_seed(0)
        random.seed(0)
        np.random.seed(0)
        try:
            yield
        finally:
            random.setstate(python_state)
            np.random.set_state(numpy_state)


def resumes(subject: Subject) -> None:
    """For a `StatefulCompressor`: new objects with stored states go on as the old ones would."""
    kept = subject.as_registered()
    straight = _rounds(subject, lambda: kept, lambda state: state)
    resumed = _rounds(subject, subject.as_registered, _through_a_checkpoint)
    for number, (one, other) in enumerate(zip(straight, resumed, strict=True), 1):
        if not one.equals(other):
            raise Violation(
                f"round {number} went otherwise with new objects and stored states. Keep all that "
                "must last in `state` or `pooled`, and let no two of their arrays share memory."
            )


def _rounds(
    subject: Subject, create: Callable[[], Compressor], carry: Callable[[State], State]
) -> list[_Exchange]:
    """Each round's payload, and what the agent steps on."""
    shape, outcomes = typical_inputs(subject)[0].shape, []
    own: list[State] = [{}, {}]
    mirrors: list[State] = [{}, {}]
    pooled: State = {}
    for seed, node in enumerate(_VISITS):
        sender, agent = (cast(StatefulCompressor, create()) for _ in range(2))
        with _global_generators_fixed():
            payload = sender.encode(example(sender, shape, seed), seed, own[node])
            decoded = agent.decode(payload, shape, seed, mirrors[node])
            agent.absorb(decoded, 1 / len(own), pooled)
            step = agent.estimate(decoded, pooled)
        if not isinstance(step, torch.Tensor) or step.shape != shape or not step.isfinite().all():
            raise Violation(f"round {seed + 1} gave no finite tensor of the gradient's shape")
        outcomes.append(_Exchange(payload, step.clone()))
        own[node], mirrors[node], pooled = carry(own[node]), carry(mirrors[node]), carry(pooled)
    return outcomes


def _through_a_checkpoint(state: State) -> State:
    return {name: np.array(array) for name, array in require_arrays(state, "It").items()}
