"""The exported C encoder, the whole way: its cost on a Cortex-M4, and what its payloads teach.

Run it as `python -m benchmarks.firmware`, with activity.parquet and bearings.npz in
$DAQUBENCH_DATA. It needs gcc, gcc-arm-none-eabi, libnewlib-arm-none-eabi and qemu-system-arm.
"""

import subprocess
import tempfile
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

import daqubench
from compressors.methods.packets import CHECKSUM_BYTES
from harness.config.suite import load_suite
from harness.display import Display
from harness.export.fitting import fit
from harness.export.folder import export
from harness.planning.prepare import prepare
from workloads.datasets.published import data_folder
from workloads.front_ends.workload import input_description

WARNINGS = ["-Wall", "-Wextra", "-Wshadow", "-Wconversion", "-Wdouble-promotion", "-Werror"]
ARM_TOOLS = ("arm-none-eabi-gcc", "arm-none-eabi-size", "qemu-system-arm")
_BOARD = Path(__file__).with_name("cortex_m4")
_M4 = ["-mcpu=cortex-m4", "-mthumb", "-mfpu=fpv4-sp-d16", "-mfloat-abi=hard", "-std=c99", "-Os"]
_LINK = ["-nostartfiles", "--specs=nano.specs", "-ffunction-sections", "-Wl,--gc-sections"]
#: By file: the workload's keys, and the options of `prototypes`.
RECIPES: dict[str, tuple[dict[str, Any], dict[str, Any]]] = {
    "activity.parquet": (
        {"label": "activity", "node": "subject", "front_end": {"name": "dct", "keep": 3}},
        {"per_class": 6, "codec": {"name": "rounded", "step": 0.55}},
    ),
    "bearings.npz": (
        {"label": "label", "node": "load", "front_end": {"name": "bands", "bands": 8}},
        {"per_class": 1, "codec": {"name": "rounded", "step": 0.4}},
    ),
}


class OnBoard(NamedTuple):
    payload: bytes
    flash_bytes: int  # the whole image: libm's part and the test firmware too
    ram_bytes: int  # static memory with 1 KiB for the payload, and the deepest stack
    instructions_a_sample: int
    instructions_to_finish: int


class WholeWay(NamedTuple):
    """Means over the seeds, of the run's trials and of the C encoder followed by `fit`."""

    run_accuracy: float
    c_accuracy: float
    run_bits: float
    c_bits: float
    board: OnBoard  # the node with the most samples
    host_payload: bytes  # the same node's, from this machine


def call(*command: object, given: bytes = b"") -> subprocess.CompletedProcess[bytes]:
    done = subprocess.run([*map(str, command)], input=given, capture_output=True, timeout=120)
    if done.returncode:
        raise RuntimeError(f"{command[0]} ended with {done.returncode}:\n{done.stderr.decode()}")
    return done


def build(folder: Path, *flags: object, main: Path | None = None) -> Path:
    """The export's program, or another around its encoder, for this machine."""
    sources = main or folder / "encode.c", folder / "daqu.c"
    options = "-std=c99", "-pedantic", *WARNINGS, *flags, f"-I{folder}"
    call("cc", *options, *sources, "-lm", "-o", folder / "encode")
    return folder / "encode"


def lines(*blocks: np.ndarray) -> bytes:
    rows = np.column_stack([block.reshape(len(block), -1) for block in blocks]).tolist()
    return "".join(",".join(map(repr, row)) + "\n" for row in rows).encode()


def on_board(
    folder: Path, samples: np.ndarray, labels: np.ndarray, seed: int, *flags: object
) -> OnBoard:
    """Builds an export whose readings are floats for the Cortex-M4, and runs it under QEMU."""
    image, data = folder / "firmware.elf", folder / "samples.raw"
    sources = _BOARD / "main.c", folder / "daqu.c", f"-I{folder}", f"-T{_BOARD / 'link.ld'}"
    call("arm-none-eabi-gcc", *_M4, *WARNINGS, *_LINK, *sources, *flags, "-lm", "-o", image)
    text, initial, zeroed = map(int, call("arm-none-eabi-size", image).stdout.split()[6:9])
    words = labels.astype("<f4" if labels.dtype.kind == "f" else "<i4").view("<u4")
    readings = samples.reshape(len(samples), -1).astype("<f4").view("<u4")
    head = np.array([len(labels), seed], "<u4")
    data.write_bytes(head.tobytes() + np.column_stack([words, readings]).tobytes())
    # With `icount`, the board's timer counts instructions, and not this machine's time.
    board = "-M", "mps2-an386", "-icount", "shift=0", "-semihosting", "-nodefaults", "-display"
    loader = "-kernel", image, "-device", f"loader,file={data},addr=0x21000000"
    printed = call("qemu-system-arm", *board, "none", *loader).stderr.splitlines()[-1]
    known, adding, finishing, stack, refused, size, *payload = (int(n, 16) for n in printed.split())
    if refused or size != len(payload):
        raise RuntimeError(f"the board refused {refused} samples, or had no room for the payload")
    a_tick = 2_000_000 / known
    costs = round(adding * a_tick / len(labels)), round(finishing * a_tick)
    return OnBoard(bytes(payload), text + initial, initial + zeroed + stack, *costs)


def predict_on_board(folder: Path, samples: np.ndarray) -> OnBoard:
    """The `payload` has the class of each sample, of which there may be 1,024."""
    labels = np.zeros(len(samples), np.int64)
    return on_board(folder, samples, labels, 0, "-DPREDICT", folder / "daqu_predict.c")


def whole_way(name: str, folder: Path, seeds: int = 3) -> WholeWay:
    workload, method = RECIPES[name]
    keys = {"name": "file", "path": str(data_folder() / name), "split": "split", "model": "svm"}
    suite = {
        "workload": keys | workload,
        "methods": [{"name": "prototypes", **method}],
        "train": {"eval_every": 1000},
        "seeds": list(range(seeds)),
        "keep_models": True,
    }
    trials = daqubench.run(suite, out=folder / "run", executor="local").trials
    export(folder / "run", exported := folder / "export", None, None, Display())
    job = prepare(load_suite(suite), Display())[0]
    source, given = job.spec.workload.create().source, input_description(job.description)

    def rows(split: str, count: int) -> list[np.ndarray]:
        taken = source.open(split, np.arange(count), given).take(np.arange(count))
        return [tensor.numpy() for tensor in taken]

    (x, y), (test_x, test_y) = rows("train", given.train_size), rows("test", given.test_size)
    shards = sorted(np.split(job.shards.rows, job.shards.offsets[1:-1]), key=len, reverse=True)
    texts, program = [lines(y[shard], x[shard]) for shard in shards], build(exported, "-O2")
    accuracies, bits = [], []
    for seed in range(seeds):
        paths = [folder / f"{seed}-{node}.bin" for node in range(len(shards))]
        for node, (path, text) in enumerate(zip(paths, texts, strict=True)):
            path.write_bytes(call(program, 1000 * seed + node, given=text).stdout)
        fit(exported, paths, folder / "fitted", (), Display())
        chances = daqubench.load_model(folder / "fitted").predict_proba(test_x)
        accuracies.append((chances.argmax(1) == test_y).mean())
        bits.append(8 * sum(path.stat().st_size - CHECKSUM_BYTES for path in paths))
    figures = trials["test_accuracy"], accuracies, trials["uplink_bits"], bits
    board = on_board(exported, x[shards[0]], y[shards[0]], seed=0)
    return WholeWay(*(float(np.mean(f)) for f in figures), board, (folder / "0-0.bin").read_bytes())


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        ways = {name: whole_way(name, Path(folder, name)) for name in RECIPES}
    print(
        "| Data | Flash, KiB | RAM, KiB | Instructions a sample | To finish "
        "| Accuracy: run, C | Bits: run, C |\n|---|--:|--:|--:|--:|--:|--:|"
    )
    for name, way in ways.items():
        _, flash, ram, a_sample, to_finish = way.board
        print(
            f"| {Path(name).stem} | {flash / 1024:.1f} | {ram / 1024:.1f} | {a_sample:,} "
            f"| {to_finish:,} | {way.run_accuracy:.1%}, {way.c_accuracy:.1%} "
            f"| {way.run_bits:,.0f}, {way.c_bits:,.0f} |"
        )


if __name__ == "__main__":
    main()
