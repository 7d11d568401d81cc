import numpy as np
import pytest

from compressors.coding.floats import dot
from compressors.coding.rotation import chunk_norms, chunks, hadamard, rotate, unrotate
from compressors.coding.seeds import derive_seed, random_bits, uniform


def gaussian(size):
    return np.random.default_rng(size).standard_normal(size, np.float32)


def plain_hadamard(values):
    for stage in range(values.size.bit_length() - 1):
        a, b = values.reshape(-1, 2, 2**stage).swapaxes(0, 1)
        values = np.stack((a + b, a - b), 1).ravel()
    return values


def plain_bits(key, count):
    bits = np.arange(count, dtype=np.uint32) * 0x9E3779B1 + key % 2**32
    bits = (bits ^ bits >> 16) * 0x85EBCA6B
    return (bits ^ bits >> 13 ^ key >> 32) * 0xC2B2AE35


@pytest.mark.parametrize("power", [4, 5, 6, 7, 12, 13, 16, 17, 19])
def test_the_hadamard_kernel_equals_plain_numpy(power):
    values = gaussian(2**power)
    expected = plain_hadamard(values)
    hadamard(values)
    np.testing.assert_array_equal(values, expected)


def test_the_noise_kernel_equals_plain_numpy():
    key = derive_seed(0, "test")
    expected = plain_bits(key, 100)
    assert [random_bits(key, i) for i in range(100)] == expected.tolist()
    assert [uniform(key, i) for i in range(100)] == ((expected >> 8) / 2**24).tolist()


def test_noise_is_uniform_and_uncorrelated_across_lags_and_seeds():
    count = 2**18
    a, b = (plain_bits(derive_seed(seed, "test"), count) / 2**32 - 0.5 for seed in (0, 1))
    assert np.abs(np.histogram(a, 64)[0] - count / 64).max() < 5 * (count / 64) ** 0.5
    spectrum = np.fft.rfft(a)
    for other, first_lag in ((spectrum, 1), (np.fft.rfft(b), 0)):
        correlations = np.fft.irfft(spectrum * other.conj())[first_lag:] * 12 / count
        assert np.abs(correlations).max() < 6 / count**0.5


@pytest.mark.parametrize("scale", [1e-30, 1, 1e30])
def test_the_dot_kernel_equals_float64_numpy(scale):
    values = gaussian(1001) * np.float32(scale)
    assert dot(values, values) / np.square(values, dtype=np.float64).sum() == pytest.approx(1)


@pytest.mark.parametrize("size", [1, 16, 17, 1000, 553_626, 11_173_962, 25_557_032])
def test_chunks_are_powers_of_two_that_pad_by_less_than_sixteen(size):
    lengths = [chunk.stop - chunk.start for chunk in chunks(size)]
    assert all(16 <= n <= 2**23 and n.bit_count() == 1 for n in lengths)
    assert 0 <= sum(lengths) - size < 16


@pytest.mark.parametrize("size", [1, 37, 5000])
def test_rotation_is_signs_then_hadamard_and_is_undone(size):
    values = gaussian(size)
    norms = chunk_norms(values)
    rotated = rotate(values, norms, 7)
    signs = np.where(plain_bits(derive_seed(7, "rotation"), rotated.size) >> 31, -1, 1)
    flipped = np.pad(values, (0, rotated.size - size)) * signs
    for chunk, norm in zip(chunks(size), norms, strict=True):
        np.testing.assert_allclose(rotated[chunk], plain_hadamard(flipped[chunk]) / norm, atol=1e-5)
    np.testing.assert_allclose(unrotate(rotated, norms, size, 7), values, atol=1e-5)
