"""Each check of `daqubench check` fails for a compressor that breaks its rule, and only then."""

import io
import re

import pytest
from rich.console import Console

from compressors.registry import REGISTRY
from harness.commands.check import check
from harness.errors import SuiteError

PLUGIN = """
import numpy as np
import torch
import compressors

class Half(compressors.GradientCompressor):
    def encode(self, x, seed):
        return x.half().numpy().tobytes()

    def decode(self, payload, shape, seed):
        return torch.from_numpy(np.frombuffer(payload, np.float16).astype("f4")).reshape(shape)
"""
FAULTY = """
@compressors.register("smuggler")
class Smuggler(Half):
    kept = {}

    def encode(self, x, seed):
        self.kept[tuple(x.shape)] = x.clone()
        return b""

    def decode(self, payload, shape, seed):
        return self.kept[tuple(shape)]  # the smuggler's line

@compressors.register("quiet_smuggler")
class QuietSmuggler(Half):
    scale = 1.0

    def encode(self, x, seed):
        QuietSmuggler.scale = float(x.abs().max()) + 1
        return super().encode(x / self.scale, seed)

    def decode(self, payload, shape, seed):
        return super().decode(payload, shape, seed) * self.scale

@compressors.register("unseeded")
class Unseeded(Half):
    def encode(self, x, seed):
        return super().encode(x + torch.rand(x.shape), seed)

@compressors.register("in_place")
class InPlace(Half):
    def encode(self, x, seed):
        return super().encode(x.clamp_(-1, 1), seed)

@compressors.register("divides_by_zero")
class DividesByZero(Half):
    def encode(self, x, seed):
        return super().encode(x / x.norm(), seed)

@compressors.register("even_only")
class EvenOnly(Half):
    def encode(self, x, seed):
        return super().encode(x.reshape(-1, 2), seed)

@compressors.register("shrinks")
class Shrinks(Half):
    unbiased = True

    def encode(self, x, seed):
        noise = torch.randn(x.shape, generator=torch.Generator().manual_seed(seed))
        return super().encode(0.97 * x + noise, seed)

@compressors.register("shifts")
class Shifts(Shrinks):
    def encode(self, x, seed):
        return super().encode(x / 0.97 + 0.1, seed)

@compressors.register("honest")
class Honest(Shrinks):
    def encode(self, x, seed):
        return super().encode(x / 0.97, seed)

@compressors.register("sums_on_itself")
class SumsOnItself(Half):
    total = 0

    def decode(self, payload, shape, seed):
        self.total += 1
        return super().decode(payload, shape, seed) * self.total

@compressors.register("delta")
class Delta(compressors.StatefulCompressor):
    def encode(self, x, seed, state):
        step = (x.numpy() - state.get("known", 0)).astype(np.float16)
        state["known"] = state.get("known", np.float32(0)) + step
        return step.tobytes()

    def decode(self, payload, shape, seed, state):
        state["known"] = state.get("known", np.float32(0)) + np.frombuffer(payload, np.float16)
        return torch.tensor(state["known"])

@compressors.register("keeps_a_list")
class KeepsAList(Delta):
    def absorb(self, decoded, share, pooled):
        pooled["shares"] = [share]

@compressors.register("pools_on_itself")
class PoolsOnItself(Delta):
    rounds = 0

    def estimate(self, mean, pooled):
        self.rounds += 1
        return mean / self.rounds

@compressors.register("lossy")
class Lossy(compressors.DataCompressor):
    lossless = True
    encode, decode = Half.encode, Half.decode

@compressors.register("no_bytes")
class NoBytes(Half):
    def encode(self, x, seed):
        return x

@compressors.register("no_default")
class NoDefault(Half):
    def __init__(self, bits: int): ...

@compressors.register("[bold]shouts[/]")
class Shouts(Half):
    def encode(self, x, seed):
        raise ValueError("[/red] is no tag")
"""
DATA = """
@compressors.register("half")
class HalfData(compressors.DataCompressor):
    encode, decode = Half.encode, Half.decode
"""


def run(folder, source):
    """Whether all passed, and what was printed. The registry is left as it was."""
    path, output, before = folder / "mine.py", io.StringIO(), dict(REGISTRY)
    path.write_text(source)
    try:
        return check(path, Console(file=output, width=100)), output.getvalue()
    finally:
        REGISTRY.clear()
        REGISTRY.update(before)


@pytest.fixture(scope="module")
def sections(tmp_path_factory):
    """What is printed for each faulty compressor."""
    passed, text = run(tmp_path_factory.mktemp("faulty"), PLUGIN + FAULTY)
    assert not passed
    pieces = re.split(r"^(\S+)\n(?=  (?:pass|FAIL))", text, flags=re.MULTILINE)
    return dict(zip(pieces[1::2], pieces[2::2], strict=True))


@pytest.mark.parametrize(
    ("name", "failure", "cause"),
    [
        ("smuggler", "decodes in a fresh process from bytes alone", "KeyError"),
        ("quiet_smuggler", "decodes in a fresh process from bytes alone", "other values"),
        ("unseeded", "same bytes for the same seed", "Draw all randomness"),
        ("in_place", "leaves its input unchanged", "changed its input"),
        ("divides_by_zero", "copes with zeros and odd sizes", "0 non-zeros"),
        ("even_only", "copes with zeros and odd sizes", "shape (1,)"),
        ("shrinks", "is unbiased", "misses the input"),
        ("shifts", "is unbiased", "misses the input"),
        ("sums_on_itself", "keeps nothing on itself", "StatefulCompressor"),
        ("keeps_a_list", "resumes from its states", "list under 'shares'"),
        ("pools_on_itself", "resumes from its states", "went otherwise"),
        ("lossy", "is lossless", "stop declaring `lossless`"),
        ("no_bytes", "encodes and decodes", "not Tensor"),
        ("no_default", "encodes and decodes", "'bits'"),
        ("[bold]shouts[/]", "encodes and decodes", "[/red] is no tag"),
    ],
)
def test_a_fault_fails_its_own_check_and_no_other(sections, name, failure, cause):
    assert re.findall(r"FAIL  (.*)", sections[name]) == [failure]
    assert cause in sections[name]


def test_an_error_in_the_fresh_process_shows_the_users_line(sections):
    line = (PLUGIN + FAULTY).partition("# the smuggler's line")[0].count("\n") + 1
    assert f"mine.py, line {line}" in sections["smuggler"]


def test_an_unbiased_compressor_passes_beside_the_gradient_built_ins(sections):
    text = sections["honest"]
    assert text.count("  pass  ") == 7 and "FAIL" not in text
    assert re.search(r"honest\W+16\.000", text) and re.search(r"sgd\W+32\.000\W+0\n", text)
    assert "daqusgd" not in text


def test_a_stateful_compressor_passes_and_is_rated_on_its_first_message(sections):
    text = sections["delta"]
    assert "pass  resumes from its states" in text and "FAIL" not in text
    assert re.search(r"delta\W+16\.000", text)


def test_a_sound_data_compressor_passes_beside_the_data_built_ins(tmp_path):
    passed, text = run(tmp_path, PLUGIN + DATA)
    assert passed and "unbiased" not in text
    assert re.search(r"half\W+16\.000", text) and re.search(r"raw\W+8\.000\W+0\n", text)
    assert "daqusgd" in text and "qsgd" not in text


def test_a_file_that_registers_nothing_is_bad_input(tmp_path):
    with pytest.raises(SuiteError, match="registers no compressor"):
        run(tmp_path, PLUGIN)


def test_a_file_that_cannot_be_imported_shows_its_line(tmp_path):
    with pytest.raises(SuiteError, match=r"mine\.py, line 2"):
        run(tmp_path, "\n1 / 0\n")
