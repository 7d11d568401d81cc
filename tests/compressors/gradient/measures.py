"""What the tests of gradient compressors share."""

import numpy as np
import torch

from compressors.coding.seeds import derive_seed, uniform


def gaussian(*shape, seed=0):
    return torch.from_numpy(np.random.default_rng(seed).standard_normal(shape, np.float32))


def round_trip(compressor, x, seed=0):
    return compressor.decode(compressor.encode(x, seed), x.shape, seed)


def squared_norm(x):
    return x.double().square().sum().item()


def vnmse(compressor, x, draws=1):
    errors = [squared_norm(round_trip(compressor, x, seed) - x) for seed in range(draws)]
    return np.mean(errors) / squared_norm(x)


def bias_ratio(compressor, x, draws=200):
    """The squared error of the mean of the draws, over what no bias would give: about 1 if none."""
    errors = torch.stack([round_trip(compressor, x, seed) - x for seed in range(draws)])
    return squared_norm(errors.sum(0)) / squared_norm(errors)


def rounding_noise(seed, count):
    key = derive_seed(seed, "rounding")
    return np.array([uniform(key, i) for i in range(count)])
