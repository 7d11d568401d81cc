"""Whole commands, as a user waits for them. It needs Linux, to pin them to two cores or one."""

import os
import statistics
import subprocess
import sys
import tempfile
import time

DAQUBENCH = [sys.executable, "-m", "daqubench"]
EIGHT_TRIALS = ["methods=[sgd]", "seeds=[0,1,2,3,4,5,6,7]", "train.epochs=3"]
# What is run, and its changes to `quickstart`.
AGAINST_LOCAL = [
    ("One trial of one round", ["methods=[sgd]", "train.rounds=1"]),
    ("`quickstart`", []),
    (
        "100 two-epoch trials on digits",
        [
            "methods=[sgd, daqusgd, qtopk, qsgd, ratq]",
            f"seeds={list(range(20))}",
            "train.epochs=2",
        ],
    ),
]


def seconds_of(command: list[str], cores: int = 2) -> float:
    allowed = sorted(os.sched_getaffinity(0))[:cores]
    began = time.perf_counter()
    subprocess.run(
        command,
        check=True,
        stdout=subprocess.DEVNULL,
        preexec_fn=lambda: os.sched_setaffinity(0, allowed),
    )
    return time.perf_counter() - began


def seconds_of_run(
    suite: str, overrides: list[str], cores: int = 2, executor: str = "ray"
) -> float:
    with tempfile.TemporaryDirectory() as out:
        flags = [f"--executor={executor}", *(f"--set={override}" for override in overrides)]
        return seconds_of([*DAQUBENCH, "run", suite, "--out", out, *flags], cores)


def against_local(repeats: int = 3) -> None:
    """The executors take turns, after one run that fills the caches."""
    print("| Work | Ray | Local | Ratio |\n|---|--:|--:|--:|")
    seconds_of_run("quickstart", ["train.epochs=1"], executor="local")
    for name, overrides in AGAINST_LOCAL:
        pairs = [
            [seconds_of_run("quickstart", overrides, executor=e) for e in ("ray", "local")]
            for _ in range(repeats)
        ]
        on_ray, local = map(statistics.median, zip(*pairs, strict=True))
        ratios = sorted(one / other for one, other in pairs)
        ratio = f"{on_ray / local:.2f}× ({ratios[0]:.2f} to {ratios[-1]:.2f})"
        print(f"| {name} | {on_ray:.1f} s | {local:.1f} s | {ratio} |", flush=True)


def rounds(repeats: int = 3, few: int = 20, many: int = 420) -> None:
    """A CIFAR-10 round through the command: what a long run takes more than a short one."""
    import torch

    from benchmarks.bare import BareLoop
    from benchmarks.rounds import cifar10
    from harness.training.process import keep_freed_memory

    keep_freed_memory()
    torch.set_num_threads(1)
    loop = BareLoop(cifar10())

    def ratio(method: str) -> float:
        same = [f"methods=[{method}]", "seeds=[0]", f"train.eval_every={many}"]
        short, before, long, after = (
            seconds_of_run("cifar10", [*same, f"train.rounds={few}"]),
            loop.seconds_a_round(3),
            seconds_of_run("cifar10", [*same, f"train.rounds={many}"]),
            loop.seconds_a_round(3),
        )
        return (long - short) / (many - few) / statistics.mean([before, after])

    print("| A round through the command | Against a bare loop |\n|---|--:|")
    for method in ("sgd", "daqusgd"):
        low, *_, high = ratios = sorted(ratio(method) for _ in range(repeats))
        print(f"| `{method}` | {statistics.median(ratios):.2f}× ({low:.2f} to {high:.2f}) |")


def main() -> None:
    against_local()
    print()
    print("| Command | Measured |\n|---|--:|")
    for name, command in [
        ("daqubench --help", [*DAQUBENCH, "--help"]),
        ("import results", [sys.executable, "-c", "import results"]),
    ]:
        seconds = statistics.median(seconds_of(command) for _ in range(5))
        print(f"| `{name}` | {seconds:.2f} s |", flush=True)

    with tempfile.TemporaryDirectory() as cache:
        os.environ["NUMBA_CACHE_DIR"] = cache  # empty, as after an install
        for which in ("first", "second"):
            seconds = seconds_of_run("quickstart", [])
            print(f"| `daqubench run quickstart`, {which} time | {seconds:.0f} s |")

    before, one, after = (seconds_of_run("cifar10", EIGHT_TRIALS, cores) for cores in (2, 1, 2))
    what = "Eight three-epoch CIFAR-10 trials on two cores, against one"
    gain = f"{one / statistics.mean([before, after]):.2f}× faster"
    print(f"| {what} | {before:.0f} and {after:.0f} s against {one:.0f} s: {gain} |")
    seconds = seconds_of_run("cifar10", ["methods=[sgd]", "seeds=[0,1]", "train.rounds=1"])
    print(f"| Two CIFAR-10 trials of one round: the cost of starting | {seconds:.0f} s |")


if __name__ == "__main__":
    {"start": against_local, "rounds": rounds, "": main}["".join(sys.argv[1:])]()
