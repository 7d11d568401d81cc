"""What `rounded` gains from starting values that were fitted to published data sets.

Run it as `python -m benchmarks.rounded_starts`, with fleets/hapt.npz and fleets/emg.npz in
$DAQUBENCH_DATA. They had no part in that fit. It fits the values anew to generated data, and
compares the bits of the same trials under both.
"""

import tempfile
from types import SimpleNamespace
from unittest.mock import patch

import numpy as np

import daqubench
from compressors.coding import short
from compressors.data.rounded import Rounded
from compressors.methods.base import Rows
from compressors.methods.packets import RowCode
from workloads.datasets.published import data_folder

Starts = tuple[int, ...]
_CANDIDATES = range(0, 4097, 256)  # from 0 to 1, in the coder's units


def generated(rng: np.random.Generator) -> tuple[RowCode, Rows]:
    """A few noisy centres of each class, whose neighbouring coordinates are more or less alike."""
    classes, each, columns = (int(rng.integers(2, most)) for most in (9, 6, 25))
    labels, (overlap, noise) = np.repeat(np.arange(classes), each), rng.uniform(0.1, 0.9, 2)
    x = (1 - noise) * rng.normal(size=(classes, columns + 1))[labels]
    x += noise * rng.normal(size=x.shape)
    x = x[:, 1:] + overlap * x[:, :-1]
    data = SimpleNamespace(classes=classes, sample_shape=(columns,))
    return RowCode(Rounded(rng.uniform(0.3, 1.5)), data, False), Rows(x / x.std(), labels)


def refitted() -> Starts:
    """The starting values that make generated messages shortest, found one value at a time."""
    rng = np.random.default_rng(0)
    messages = [generated(rng) for _ in range(300)]

    def length(starts: Starts) -> int:
        with patch.object(short, "STARTS", starts):
            return sum(len(code.stream(rows)) for code, rows in messages)

    best: Starts = (0, 0, 0, 0)
    for place in [*range(len(best))] * 2:
        tries = [(*best[:place], value, *best[place + 1 :]) for value in _CANDIDATES]
        best = min(tries, key=length)
    return best


def uplink_bits(name: str, starts: Starts) -> float:
    workload = {"name": "file", "path": data_folder() / f"fleets/{name}.npz", "model": "svm"}
    workload |= {"label": "label", "node": "node", "split": "split"}
    workload["front_end"] = {"name": "bank", "keep": 12}
    method = {"name": "prototypes", "per_class": 2, "codec": {"name": "rounded", "step": 1.0}}
    suite = {"workload": workload, "methods": [method], "seeds": [0]}
    with patch.object(short, "STARTS", starts), tempfile.TemporaryDirectory() as folder:
        run = daqubench.run(suite, folder, executor="local", quiet=True)
        return float(run.trials["uplink_bits"].iloc[0])


if __name__ == "__main__":
    other = refitted()
    print(f"Starting values: {short.STARTS} as shipped, {other} from generated data")
    for name in ("hapt", "emg"):
        shipped, theirs = uplink_bits(name, short.STARTS), uplink_bits(name, other)
        print(f"{name}: {shipped:,.0f} and {theirs:,.0f} bits ({theirs / shipped - 1:+.1%})")
