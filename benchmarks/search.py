"""A search against random draws from the same spaces, at equal tries.

    python -m benchmarks.search [SUITE] [--tries N] [--out DIR] [--set KEY=VALUE]...

Both are confirmed and reported alike. It takes as long as two searches, so `make bench` skips it.
"""

import argparse
import math
from pathlib import Path

from harness.api import Context
from harness.config.suite import load_suite, parse_overrides
from harness.display import Display
from harness.search.stages import search_suite
from harness.search.track import at_random, guided
from results.presentation.text import bits, factor


def main() -> None:
    parser = argparse.ArgumentParser()
    parser.add_argument("suite", nargs="?", default="quickstart")
    parser.add_argument("--tries", type=int)
    parser.add_argument("--out", type=Path, default=Path("runs"))
    parser.add_argument("--set", action="append", default=[])
    parser.add_argument("--executor", default="ray")
    arguments = parser.parse_args()

    suite = load_suite(arguments.suite, parse_overrides(arguments.set))
    found, drawn = (
        search_suite(
            suite,
            arguments.out / f"{suite.name}-{name}",
            Context(arguments.executor, None, Display(), {}),
            tries=arguments.tries,
            sampler=sampler,
        )
        .summary()
        .set_index("family")
        for name, sampler in (("search", guided), ("random", at_random))
    )
    print("| Method | Search | Seeds | Random draws | Seeds | Ratio |\n|---|--:|--:|--:|--:|--:|")
    ratios = (drawn.bits / found.bits).astype(float)
    for family in found.index:
        rows = found.loc[family], drawn.loc[family]
        cells = [f"{bits(row.bits)} | {row.reached}/{row.seeds}" for row in rows]
        print(f"| `{family}` | {' | '.join(cells)} | {factor(ratios[family])} |")
    print(f"\nGeometric mean of the ratios: {factor(math.exp(ratios.map(math.log).mean()))}")


if __name__ == "__main__":
    main()
