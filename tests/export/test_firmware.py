"""The C encoder against Python's: with warnings as errors, under sanitizers, and on a Cortex-M4."""

import dataclasses
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from torch import nn

from benchmarks import firmware as bench
from benchmarks.firmware import build, call, lines
from compressors.data.rounded import Rounded
from compressors.methods.base import Rows
from compressors.methods.summaries import Prototypes, Subsample, k_means, shared_by_root
from harness.export.firmware import firmware_files
from harness.export.payloads import FieldCode
from harness.export.samples import features_of
from tests.harness.test_packets import bag
from workloads import Arrays, ArrayWorkload
from workloads.datasets.published import data_folder
from workloads.front_ends.workload import FrontEnded

pytestmark = pytest.mark.skipif(not shutil.which("cc"), reason="there is no C compiler")
slow = pytest.mark.firmware
needs_arm = pytest.mark.skipif(
    not all(map(shutil.which, bench.ARM_TOOLS)), reason="there is no ARM compiler, or no QEMU"
)
SANITIZERS = "-fsanitize=address,undefined,float-cast-overflow", "-fno-sanitize-recover=all"


@dataclasses.dataclass
class Made(ArrayWorkload):
    shape: tuple
    task: str = "classification"
    padded: bool = False

    def load(self):
        rng = np.random.default_rng(0)
        x = 5 + rng.normal(size=(30, *self.shape)).cumsum(-1) + 3 * rng.normal(size=self.shape)
        if self.padded:
            x *= np.arange(self.shape[-1]) < rng.integers(1, self.shape[-1], (30, 1, 1))
        x = (8 * x).clip(0, 255).astype("u1") if len(self.shape) == 3 else x.astype("f4")
        y = np.arange(30) % 3 if self.task == "classification" else rng.normal(50, 9, 30)
        return Arrays(x, y, x, y)

    def survey(self, progress=None):
        survey = super().survey(progress)
        description = dataclasses.replace(survey.description, encoding={"padded": self.padded})
        return dataclasses.replace(survey, description=description)


def exported(
    folder, method, step=0.5, data=None, front_end=None, names=None, network=None, **options
):
    data = data or Made((7,))
    description = (FrontEnded(data, front_end, options) if front_end else data).survey().description
    if names:
        description = dataclasses.replace(description, class_names=names)
    code = FieldCode(method, Rounded(step), description)
    for name, content in firmware_files(description, code, network or nn.Identity()).items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_bytes(content)
    return code


def assert_the_vectors_pass(program):
    for name, flags in ("samples", []), ("features", ["--features"]):
        path = program.parent / "vectors" / name
        written = call(program, *flags, given=path.with_suffix(".csv").read_bytes()).stdout
        assert written == path.with_suffix(".bin").read_bytes()


def test_the_c_passes_its_vectors_whatever_the_classes_are_called(tmp_path):
    names = ('"}; int main; /*', "??/\n#error \\", "é%s\0" + "7")
    exported(tmp_path, Prototypes(), data=Made((2, 20)), front_end="dct", names=names, keep=3)
    assert_the_vectors_pass(build(tmp_path))
    (tmp_path / "names.c").write_text(
        '#include <stdio.h>\n#include "daqu.h"\nstatic char names[][20] = DAQU_CLASS_NAMES;\n'
        "int main(void) { return !fwrite(names, sizeof names, 1, stdout); }\n"
    )
    printed = call(build(tmp_path, main=tmp_path / "names.c")).stdout
    assert printed == b"".join(name.encode().ljust(20, b"\0") for name in names)


@slow
@pytest.mark.parametrize(
    ("method", "step", "task"),
    [
        (Prototypes(per_class=700), 0.5, "classification"),
        (Prototypes(per_class=700, counts="exact"), 0.001, "regression"),
        (Subsample(per_node=700), 3.0, "classification"),
    ],
)
def test_the_coders_bytes_are_pythons_for_the_same_levels(tmp_path, method, step, task):
    code, rng = exported(tmp_path, method, step, Made((7,), task)), np.random.default_rng(0)
    program = build(tmp_path, *SANITIZERS)
    for count in [*range(1, 40), *[700] * 12]:
        spreads = 10 ** rng.uniform(-1.5, rng.choice([0.5, 2, 7]), 7)
        levels = rng.standard_t(3, (count, 7)) * spreads + rng.normal(size=7) * spreads[::-1]
        x = (levels.clip(1 - 2**20, 2**20 - 1) * step).astype("f4")
        labels = (
            rng.integers(3, size=count) if code.description.classes else rng.normal(50, 9, count)
        )
        counts = (2 ** rng.uniform(0, rng.choice([0.5, 6, 30.9]), count)).astype(int)
        payload = call(program, "--features", given=lines(labels, counts, x)).stdout
        assert payload == code.encode(Rows(x, labels, counts))


@slow
@pytest.mark.parametrize(
    ("method", "task"),
    [
        (Prototypes(per_class=90, allocation="sqrt"), "classification"),
        (Prototypes(per_class=90, counts="none", budget_bytes=60), "regression"),
        (Subsample(per_node=90, packet_bytes=51, budget_bytes=102), "classification"),
    ],
)
def test_packets_are_pythons_byte_for_byte(tmp_path, method, task):
    code, rng = exported(tmp_path, method, 0.7, Made((7,), task)), np.random.default_rng(0)
    program = build(tmp_path, *SANITIZERS)
    for count in range(1, 90, 2):
        x = rng.standard_t(rng.choice([1, 5]), (count, 7)).astype("f4")
        labels = rng.choice(3, count, p=rng.dirichlet([1] * 3))
        if task == "regression":
            labels = rng.normal(50, 9, count)
        rows, room = Rows(x, labels, rng.integers(1, 20, count)), rng.choice([11, 12, 51, 242])
        given = lines(labels, rows.counts, x)
        done = subprocess.run(
            [program, "--features", "--packets", str(room)], input=given, capture_output=True
        )
        assert done.returncode == 0 or b"fit no packet" in done.stderr
        assert done.stdout.decode().split() == [
            f"node0,{p.hex()}" for p in code.packets(rows, int(room))
        ]
        assert call(program, "--features", given=given).stdout == code.encode(rows)


@slow
def test_no_row_is_lost_while_the_room_changes(tmp_path):
    code = exported(tmp_path, Subsample(per_node=60))
    program = build(tmp_path, *SANITIZERS, main=Path(__file__).with_name("rooms.c"))
    x, labels = np.random.default_rng(0).normal(size=(60, 7)).astype("f4"), np.arange(60) % 3
    x[::20] *= 1e4
    given, rooms = np.column_stack([labels, np.ones(60), x]).astype("f4"), (0, 11, 4, 11, 51)
    packets = call(program, *rooms, given=given.tobytes()).stdout.decode().splitlines()
    assert all(len(text) <= 2 * rooms[turn % 5] for turn, text in enumerate(packets))
    sent = [code.decode(bytes.fromhex(text)) for text in packets if text]
    assert bag(*sent) == bag(code.decode(code.encode(Rows(x, labels, None))))


@slow
@pytest.mark.parametrize(("budget", "room"), [(51, None), (22, 11), (12, 242)])
def test_no_order_of_calls_and_no_room_takes_a_node_over_its_budget(tmp_path, budget, room):
    code = exported(tmp_path, Prototypes(per_class=9, budget_bytes=budget, packet_bytes=room))
    program = build(tmp_path, *SANITIZERS, main=Path(__file__).with_name("rooms.c"))
    rng = np.random.default_rng(0)
    for _ in range(25):
        given = np.column_stack([np.arange(60) % 3, np.ones(60), rng.normal(size=(60, 7))])
        rooms = [*rng.choice([3, 9, 11, 20, 242, -4, -242], 4), 242]
        printed = call(program, *rooms, given=given.astype("f4").tobytes()).stdout
        packets = [bytes.fromhex(text) for text in printed.decode().split()]
        assert 0 < sum(map(len, packets)) <= budget and len(packets) <= code.method.most_packets
        assert sum(len(code.decode(packet).x) for packet in packets)


@slow
def test_centres_are_shared_as_in_python(tmp_path):
    code = exported(tmp_path, Prototypes(per_class=4, allocation="sqrt", counts="exact"))
    program, rng = build(tmp_path, *SANITIZERS), np.random.default_rng(0)
    for sizes in [300, 20, 80], [500, 1, 2], [0, 9, 100], [30, 30, 30], [2, 3, 0]:
        labels = rng.permutation(np.repeat(np.arange(3), sizes))
        given = lines(labels, np.ones(len(labels)), rng.normal(size=(len(labels), 7)))
        rows = code.decode(call(program, "--features", given=given).stdout)
        expected = shared_by_root(np.array([size for size in sizes if size]), 4)
        assert np.unique(rows.labels, return_counts=True)[1].tolist() == expected
        assert np.bincount(rows.labels, rows.counts, 3).tolist() == sizes


@slow
@pytest.mark.parametrize(
    ("data", "front_end", "options"),
    [
        (Made((2, 9), padded=True), None, {}),
        (Made((3, 6, 10)), "dct", {"keep": 4}),
        (Made((2, 300), padded=True), "dct", {"keep": 12}),
        (Made((1500,)), "bands", {}),
        (Made((2, 50), padded=True), "bands", {"spacing": "log"}),
        (Made((1, 2000), padded=True), "spectrogram", {"frames": 3, "keep": (9, 2)}),
        (Made((2, 200)), "spectrogram", {"frames": 5, "bands": 6, "relative": False}),
        (Made((3, 12), padded=True), "statistics", {}),
    ],
)
def test_every_front_end_gives_pythons_features(tmp_path, data, front_end, options):
    code = exported(tmp_path, Subsample(per_node=30), 0.002, data, front_end, **options)
    program, (x, labels, *_) = build(tmp_path, *SANITIZERS), data.load()
    rows = code.decode(call(program, given=lines(labels, x)).stdout)
    expected = features_of(x, code.description)[np.argsort(labels, kind="stable")]
    assert np.abs(rows.x - expected).max() < 0.002


@slow
@pytest.mark.parametrize("balanced", [True, False])
def test_a_subsample_is_fair_to_early_and_late_samples(tmp_path, balanced):
    code = exported(tmp_path, Subsample(per_node=21, balanced=balanced), 1.0)
    program, places = build(tmp_path, *SANITIZERS), np.arange(300)
    labels = np.digitize(places, [3, 100])
    given = lines(labels, np.ones(300), np.tile(places, (7, 1)).T * 1.0)
    assert len(code.decode(call(program, "--features", given=given).stdout).x) == 21
    raw = code.description.mean + code.description.std * places[:, None]
    sent = [code.decode(call(program, seed, given=lines(labels, raw)).stdout) for seed in range(30)]
    sizes = np.mean([np.bincount(rows.labels, minlength=3) for rows in sent], 0)
    assert np.allclose(
        sizes, [3, 9, 9] if balanced else [0.21, 6.79, 14], atol=0.01 + (not balanced)
    )
    kept = np.concatenate([rows.x[rows.labels == 2, 0] for rows in sent])
    assert abs(kept.mean() - 199.5) < 10 and len(set(kept)) > 130


@slow
@pytest.mark.parametrize(
    ("held", "task"), [(900, "classification"), (24, "classification"), (32, "regression")]
)
def test_centres_are_as_good_as_pythons_however_few_rows_a_node_holds(tmp_path, held, task):
    code = exported(tmp_path, Prototypes(per_class=4, counts="exact"), 0.01, Made((7,), task))
    program, rng = build(tmp_path, f"-DDAQU_ROWS={held}", *SANITIZERS), np.random.default_rng(0)
    described, labels = code.description, np.repeat([2, 0], 400)
    x = rng.normal(size=(800, 7)) + np.linspace(-6, 6, 800)[:, None] * rng.normal(size=7)
    z = x[:, :0]
    if task == "regression":
        labels = rng.normal(50, 9, 800)
        z = (labels[:, None] - described.label_mean) / described.label_std * 7**0.5
    rows = code.decode(call(program, "--features", given=lines(labels, np.ones(800), x)).stdout)
    assert np.allclose(rows.counts @ rows.x / 800, x.mean(0), atol=0.01)
    assert rows.counts.sum() == 800 and len(rows.x) == (4 if z.size else 8)

    def error(points, centres):
        return np.square(points[:, None] - centres).sum(2).min(1).mean()

    points, centres = x[:400], rows.x[4:]
    if z.size:
        names = (rows.labels - described.label_mean) / described.label_std * 7**0.5
        points, centres = np.column_stack([x, z]), np.column_stack([rows.x, names])
    usual = np.mean([error(points, k_means(points, 4, rng)[0]) for _ in range(5)])
    assert error(points, centres) < 1.1 * usual


@slow
@pytest.mark.parametrize(
    ("method", "data", "front_end"),
    [
        (Prototypes(per_class=2, allocation="sqrt"), Made((2, 5)), None),
        (Prototypes(per_class=1), Made((2, 40), "regression", True), "spectrogram"),
        (Subsample(per_node=5), Made((1, 9), padded=True), "statistics"),
    ],
)
@pytest.mark.parametrize("flags", [("-O1", *SANITIZERS), ("-O3", "-ffast-math")])
def test_odd_samples_and_short_buffers_harm_nothing(tmp_path, method, data, front_end, flags):
    exported(tmp_path, method, 0.5, data, front_end)
    call(build(tmp_path, *flags, main=Path(__file__).with_name("misuse.c")))


@slow
def test_the_program_names_a_line_that_it_cannot_use(tmp_path):
    exported(tmp_path, Subsample(), data=Made((1, 1, 2)))
    program = build(tmp_path, *SANITIZERS)
    assert len(call(program, given=b"0, 1 ,2\r\n\n1,3,4").stdout) > 2
    faults = b"a,b,c", b"0,1", b"0,1,2,3,4,5", b"3,1,2", b"0,1,256", b"0,nan,1", b"0,,1", b"9" * 99
    for line in faults:
        with pytest.raises(RuntimeError, match="ended with 2:\nencode: line 2: "):
            call(program, given=b"0,1,2\n" + line)


@slow
@needs_arm
def test_a_cortex_m4_writes_the_same_bytes(tmp_path):
    exported(tmp_path, Prototypes(), data=Made((2, 200)), front_end="spectrogram", keep=3)
    table = np.loadtxt(tmp_path / "vectors/samples.csv", delimiter=",")
    board = bench.on_board(tmp_path, table[:, 1:], table[:, 0].astype(int), seed=0)
    assert board.payload == (tmp_path / "vectors/samples.bin").read_bytes()


@slow
@needs_arm
@pytest.mark.parametrize("name", bench.RECIPES)
def test_payloads_from_c_reach_the_runs_score_at_its_size(tmp_path, monkeypatch, name):
    file = bench.RECIPES[name][0]["path"]
    if not (data_folder() / file).exists():
        pytest.skip(f"{file} is not in $DAQUBENCH_DATA")
    monkeypatch.setitem(sys.modules, "onnx", None)
    way = bench.whole_way(name, tmp_path)
    assert way.run_accuracy > 0.8 and way.c_accuracy > way.run_accuracy - 0.015
    assert way.c_bits == pytest.approx(way.run_bits, rel=0.05)
    assert len(way.board.payload) == pytest.approx(len(way.host_payload), rel=0.05)
    assert way.predicting.payload == way.predictions
    assert way.board.flash_bytes <= 16 << 10 and way.board.ram_bytes <= 32 << 10
