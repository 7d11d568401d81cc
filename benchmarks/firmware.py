"""The exported C, the whole way: its cost on a Cortex-M4, what it teaches, and what packets cost.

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
_ACTIVITY = {"path": "activity.parquet", "label": "activity", "node": "subject"}
_BEARINGS = {"path": "bearings.npz", "label": "label", "node": "load"}
#: The workload's keys, and the options of `prototypes`.
RECIPES: dict[str, tuple[dict[str, Any], dict[str, Any]]] = {
    "activity, `bank`": (
        _ACTIVITY | {"front_end": {"name": "bank", "keep": 12}},
        {"per_class": 3, "allocation": "sqrt", "codec": {"name": "rounded", "step": 0.8}},
    ),
    "activity, `dct`": (
        _ACTIVITY | {"front_end": {"name": "dct", "keep": 3}},
        {"per_class": 6, "codec": {"name": "rounded", "step": 0.55}},
    ),
    "bearings, `bands`": (
        _BEARINGS | {"front_end": {"name": "bands", "bands": 8}},
        {"per_class": 1, "codec": {"name": "rounded", "step": 0.4}},
    ),
}
ROOMS = 242, 51, 11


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
    in_packets: OnBoard  # the same node, with packets of 51 bytes
    predicting: OnBoard  # with the fitted model, on up to 1,000 test samples
    predictions: bytes  # Python's, for those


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


def suite_of(name: str, seeds: int, *variants: dict[str, Any]) -> dict[str, Any]:
    workload, method = RECIPES[name]
    keys = {"name": "file", "path": str(data_folder() / workload["path"]), "split": "split"}
    return {
        "workload": workload | keys | {"model": "svm"},
        "methods": [{"name": "prototypes", **method, **variant} for variant in variants],
        "train": {"eval_every": 1000},
        "seeds": list(range(seeds)),
        "keep_models": True,
    }


def whole_way(name: str, folder: Path, seeds: int = 3) -> WholeWay:
    suite = suite_of(name, seeds, {})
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
        fit(exported, paths, fitted := folder / f"fitted-{seed}", (), Display())
        chances = daqubench.load_model(fitted).predict_proba(test_x)
        accuracies.append((chances.argmax(1) == test_y).mean())
        bits.append(8 * sum(path.stat().st_size - CHECKSUM_BYTES for path in paths))
    figures = trials["test_accuracy"], accuracies, trials["uplink_bits"], bits
    busiest = exported, x[shards[0]], y[shards[0]], 0
    export(fitted, folder / "again", None, None, Display())
    return WholeWay(
        *(float(np.mean(figure)) for figure in figures),
        on_board(*busiest),
        (folder / "0-0.bin").read_bytes(),
        on_board(*busiest, "-DROOM=51"),
        predict_on_board(folder / "again", test_x[:1000]),
        bytes(chances[:1000].argmax(1).tolist()),
    )


def cutting(name: str, folder: Path) -> list[str]:
    """Cells for no packets, for each of `ROOMS`, and for 51 bytes with a fifth of them lost."""
    variants = [{}, *({"packet_bytes": room} for room in ROOMS)]
    variants.append({"packet_bytes": 51, "packet_loss": 0.2})
    suite = suite_of(name, 3, *({**own, "label": f"cut {i}"} for i, own in enumerate(variants)))
    trials = daqubench.run(suite, out=folder, executor="local").trials
    means = trials.groupby("label")[["uplink_bits", "samples_sent", "test_accuracy"]].mean()
    bits, rows, accuracy = means.to_numpy().T
    cells = [f"{bits[0]:,.0f} bits, {accuracy[0]:.1%}"]
    for more, share in zip(bits[1:-1] / bits[0] - 1, rows[1:-1] / rows[0], strict=True):
        cells.append(f"{more:+.0%}" + f", with {share:.1%} of the rows" * int(share < 1))
    return [*cells, f"{accuracy[-1]:.1%}"]


def print_table(head: str, rows: dict[str, list[str]]) -> None:
    print(f"\n| Data | {head} |\n|---|" + "--:|" * (head.count("|") + 1))
    for name, cells in rows.items():
        print(f"| {name} | {' | '.join(cells)} |")


def main() -> None:
    encoders, predictors, cuts = {}, {}, {}
    for name in RECIPES:
        with tempfile.TemporaryDirectory() as folder:
            way, cuts[name] = whole_way(name, Path(folder)), cutting(name, Path(folder, "cut"))
        encoders[name] = [
            *_costs(way.in_packets),
            f"{way.board.instructions_to_finish:,}, {way.in_packets.instructions_to_finish:,}",
            f"{way.run_accuracy:.1%}, {way.c_accuracy:.1%}",
            f"{way.run_bits:,.0f}, {way.c_bits:,.0f}",
        ]
        same = sum(map(int.__eq__, way.predicting.payload, way.predictions))
        predictors[name] = [*_costs(way.predicting), f"{same:,} of {len(way.predictions):,}"]
    costs = "Flash, KiB | RAM, KiB | Instructions a sample"
    print_table(f"{costs} | To send: whole, in packets | Accuracy: run, C | Bits: run, C", encoders)
    print_table(f"{costs} | Answers equal to Python's", predictors)
    rooms = " | ".join(f"{room} bytes" for room in ROOMS)
    print_table(f"Not cut | {rooms} | 51 bytes, a fifth lost", cuts)


def _costs(board: OnBoard) -> list[str]:
    _, flash, ram, a_sample, _ = board
    return [f"{flash / 1024:.1f}", f"{ram / 1024:.1f}", f"{a_sample:,}"]


if __name__ == "__main__":
    main()
