"""The search's sampler against random draws from the same spaces, at equal tries.

    python -m benchmarks.search SUITE... [--seeds N] [--tries N] [--out DIR] [--set KEY=VALUE]...

Both are confirmed and reported alike. It takes two searches for each suite and seed, so
`make bench` skips it.
"""

import argparse
from pathlib import Path

import numpy as np
import pandas as pd

from harness.api import Context
from harness.config.suite import load_suite, parse_overrides
from harness.display import Display
from harness.search.stages import search_suite
from harness.search.track import at_random, guided
from results.presentation.text import bits, factor

_SAMPLERS = {"search": guided, "random": at_random}
_SEEDS_APART = 100  # so that no two searches share a seed


def main() -> None:
    parser = argparse.ArgumentParser()
    parser.add_argument("suites", nargs="*", default=["quickstart"])
    parser.add_argument("--seeds", type=int, default=3)
    parser.add_argument("--tries", type=int)
    parser.add_argument("--out", type=Path, default=Path("runs/sampler"))
    parser.add_argument("--set", action="append", default=[])
    parser.add_argument("--executor", default="ray")
    arguments = parser.parse_args()

    print("| Data | Method | Search | Seeds | Random draws | Seeds | Ratio |")
    print("|---|---|--:|--:|--:|--:|--:|")
    ratios = []
    for number, source in enumerate(arguments.suites):
        context, summaries = Context(arguments.executor, None, Display(), {}), []
        for seed in range(0, arguments.seeds * _SEEDS_APART, _SEEDS_APART):
            suite = load_suite(source, parse_overrides(arguments.set) | {"seeds": seed})
            folder = arguments.out / f"{number}-{seed}"  # shared, so the reference runs once
            for name, sampler in _SAMPLERS.items():
                run = search_suite(suite, folder, context, tries=arguments.tries, sampler=sampler)
                summaries.append(run.summary().assign(sampler=name, search=seed))
        for (workload, family), rows in pd.concat(summaries).groupby(["workload", "family"]):
            # Only searches in which both samplers reached the target give a ratio.
            costs = rows.pivot(index="search", columns="sampler", values="bits").dropna()
            means, reached = np.exp(np.log(costs).mean()), rows.groupby("sampler").reached.sum()
            seeds = rows.groupby("sampler").seeds.sum().max()
            cells = " | ".join(f"{bits(means[n])} | {reached[n]}/{seeds}" for n in _SAMPLERS)
            ratios += list(costs["random"] / costs["search"])
            ratio = factor(means["random"] / means["search"])
            print(f"| {workload} | `{family}` | {cells} | {ratio} |", flush=True)
    logs = np.log(ratios)
    mean, error = np.exp(logs.mean()), np.exp(logs.std(ddof=1) / np.sqrt(len(logs)))
    print(f"\nGeometric mean of {len(logs)} ratios: {factor(mean)}, give or take {factor(error)}")


if __name__ == "__main__":
    main()
