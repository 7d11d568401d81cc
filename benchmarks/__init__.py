"""Speed and memory, as ratios from one run. docs/performance.md has the figures.

`python -m benchmarks` runs those of that page, and `gpu`.
"""
