"""What holds for every built-in compressor."""

import math

import pytest
import torch

from compressors import DataCompressor, DomainError, NonFiniteError, conformance
from compressors.conformance import example, round_trip, shapes_for, typical_inputs
from harness.commands.check import CompressorTrial, first_faults
from tests.compressors.variants import SUBJECTS, every_subject, label

pytestmark = pytest.mark.filterwarnings("ignore::compressors.CompressorWarning")


def declares_refusal(subject, x):
    """The domains that the built-ins declare. Nothing else may be refused."""
    if subject.name == "image":
        return x.dtype != torch.uint8
    if subject.name == "fp16":
        return x.abs().max() > 65504
    if subject.name == "uniform":
        return x.abs().max() > 1e9 * subject.create().step
    if subject.name == "rounded":
        return x.abs().max() > 1e6 * subject.create().step
    bound = subject.options.get("bound")
    return bound is not None and x.double().norm() > bound


@every_subject
def test_the_same_seed_gives_the_same_bytes(subject):
    conformance.same_bytes_for_same_seed(subject)


@every_subject
def test_earlier_calls_change_nothing(subject):
    conformance.ignores_earlier_calls(subject)


@every_subject
def test_the_input_is_left_unchanged(subject):
    conformance.leaves_input_unchanged(subject)


@every_subject
def test_zeros_and_odd_sizes_work(subject):
    conformance.copes_with_zeros_and_odd_sizes(subject)


@pytest.mark.parametrize("subject", [s for s in SUBJECTS if s.create().unbiased], ids=label)
def test_those_that_say_so_are_unbiased(subject):
    conformance.is_unbiased(subject)


def test_a_fresh_process_decodes_from_bytes_alone():
    trials = [CompressorTrial(subject.name, subject.options) for subject in SUBJECTS]
    faults = map("".join, first_faults(trials))
    assert {label(s): fault for s, fault in zip(SUBJECTS, faults, strict=True) if fault} == {}


@every_subject
def test_zeros_decode_to_zeros(subject):
    for x in typical_inputs(subject):
        _, decoded = round_trip(subject.create(), torch.zeros_like(x), seed=1)
        assert decoded.max() <= (2 if subject.name == "image" else 0) and decoded.min() >= 0


@every_subject
def test_any_magnitude_decodes_at_its_own_scale(subject):
    compressor = subject.create()
    for seed, shape in enumerate([*shapes_for(compressor), *shapes_for(compressor, odd=True)]):
        dense = example(compressor, shape, seed)
        if dense.dtype == torch.uint8:
            inputs = [dense, torch.full_like(dense, 255)]
        else:
            spike = torch.zeros(shape).put_(torch.tensor(0), torch.tensor(1.0))
            mixed = dense * torch.logspace(-30, 0, dense.numel()).reshape(shape)
            forms = [dense, -torch.ones(shape), spike]
            inputs = [form * size for form in forms for size in (1e-30, 1e-12, 1, 1e12, 1e30)]
            inputs += [mixed, mixed * 1e30]
        for x in inputs:
            try:
                _, decoded = round_trip(compressor, x, seed)
            except DomainError:
                assert declares_refusal(subject, x)
                continue
            assert decoded.dtype == x.dtype
            # No method scales a coordinate by more than their number, or passes its fixed bound.
            reach = max(x.double().norm(), *(subject.options.get(k, 0) for k in ("bound", "step")))
            assert decoded.double().norm() <= 4 * x.numel() * reach


@every_subject
@pytest.mark.parametrize("poison", [math.nan, math.inf, -math.inf])
def test_nan_and_infinity_are_refused(subject, poison):
    for x in typical_inputs(subject):
        for place in (0, x.numel() - 1):
            poisoned = x.float().put(torch.tensor(place), torch.tensor(poison))
            with pytest.raises(NonFiniteError):
                subject.create().encode(poisoned, seed=0)


@every_subject
def test_memory_layout_does_not_change_the_bytes(subject):
    compressor = subject.create()
    for x in typical_inputs(subject):
        strided = torch.stack([x, x], dim=-1)[..., 0]
        assert compressor.encode(strided, seed=3) == compressor.encode(x, seed=3)


@every_subject
def test_parts_lie_within_the_payload(subject):
    compressor = subject.create()
    for x in typical_inputs(subject):
        payload = compressor.encode(x, seed=0)
        parts = compressor.parts(payload, x.shape)
        assert parts.keys() <= {"indices", "scales"}
        assert min(parts.values(), default=0) >= 0 and sum(parts.values()) <= len(payload)


@pytest.mark.parametrize(
    "subject",
    [s for s in SUBJECTS if s.name in ("daqusgd", "lossless", "raw", "rounded")],
    ids=label,
)
def test_a_stated_error_bound_holds(subject):
    compressor = subject.create()
    assert isinstance(compressor, DataCompressor)
    for x in typical_inputs(subject):
        payload, decoded = round_trip(compressor, x, seed=0)
        errors = (decoded.double() - x.double()).reshape(len(x), -1).norm(dim=1)
        assert errors.max() <= compressor.error_bound(payload, x.shape)
