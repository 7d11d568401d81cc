"""The test scores of a setting's seeds by unit, node and class, from the stored tallies."""

import math
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from results.analysis.intervals import Sample, score_interval, steady_seeds
from results.errors import ResultsError
from results.goal import Row
from results.schema import METRICS
from results.storage import read_tallies
from results.tallies import SUMS, Tallies, metric_of, summed

SCORES = ["score", "score_low", "score_high", "worst_node_score"]
_ROWS, _HITS = SUMS.index("rows"), SUMS.index("hits")


class Scores:
    """The scores of one setting's seeds, from the rows of its trials that are done."""

    def __init__(self, trials: Sequence[Row], metric: str, folders: Sequence[Path]) -> None:
        if metric not in METRICS:
            raise ResultsError(f"There is no metric {metric!r}. Choose from {', '.join(METRICS)}.")
        self.metric, self._rows = metric, max((row["test_size"] for row in trials), default=0)
        self._tallies: dict[int, Tallies] = {}
        self._names: dict[str, Any] = {}
        for row in trials:
            for found in filter(None, (read_tallies(each, row["trial_id"]) for each in folders)):
                self._tallies[row["seed"]], self._names = found
        self._by_unit = {seed: summed(own, "unit")[1] for seed, own in self._tallies.items()}
        by_seed = {row["seed"]: row[f"test_{metric}"] for row in trials}
        self.sample, self.sign = self._sample(by_seed), -1 if metric == "loss" else 1
        perfect = 0 if metric == "loss" else 1
        steady = steady_seeds({seed: self.sign * (perfect - own) for seed, own in by_seed.items()})
        if len(steady) < len(by_seed):
            self.sample = self.sample._replace(steady=self._sample({s: by_seed[s] for s in steady}))
        #: The sample with losses negated, so that more is better.
        self.merits = self.sample.times(self.sign)

    def _sample(self, by_seed: dict[int, float]) -> Sample:
        sums = [own for seed, own in self._by_unit.items() if seed in by_seed]
        return Sample(by_seed, _shifts(sums, lambda own: metric_of(own, self.metric)))

    def figures(self) -> list[float]:
        """Those of `SCORES`."""
        worst = min(self._node_scores()[2], key=lambda own: self.sign * own, default=math.nan)
        return [*score_interval(self.sample, self.metric, self._rows), worst]

    def by_node(self) -> pd.DataFrame:
        """A row a node with test rows, the worst first."""
        nodes, rows, scores = self._node_scores()
        table = pd.DataFrame({"node": self._named("nodes", nodes), "rows": rows, "score": scores})
        return table.sort_values("score", ascending=self.sign > 0, kind="stable", ignore_index=True)

    def by_class(self) -> pd.DataFrame:
        """A row a class with test rows, with its recall and the interval, the worst first."""
        sums, table = list(self._by_unit.values()), []
        rows = sums[0][..., _ROWS].sum(0) if sums and self._names.get("classes") else np.zeros(0)
        for label in np.flatnonzero(rows).tolist():
            own = [each[each[:, label, _ROWS] > 0, label] for each in sums]
            recalls = dict(zip(self._tallies, (float(_recall(x.sum(0))) for x in own), strict=True))
            found = score_interval(Sample(recalls, _shifts(own, _recall)), "recall", rows[label])
            table.append([*self._named("classes", [label]), int(rows[label]), *found])
        columns = ["class", "rows", "recall", "recall_low", "recall_high"]
        return pd.DataFrame(table, columns=columns).sort_values("recall", ignore_index=True)

    def _node_scores(self) -> tuple[Any, Any, Any]:
        """The nodes' numbers, their rows and their scores. All are empty if rows have no nodes."""
        by_seed = [summed(tallies, "node") for tallies in self._tallies.values()]
        if not by_seed:
            return [], [], []
        nodes, sums = by_seed[0]
        scores = np.mean([metric_of(each, self.metric) for _, each in by_seed], axis=0)
        is_node = nodes >= 0
        return nodes[is_node], sums[is_node, :, _ROWS].sum(1).astype(int), scores[is_node]

    def _named(self, kind: str, numbers: Sequence[int]) -> list[Any]:
        names = dict(enumerate(self._names.get(kind) or []))
        return [names.get(number, number) for number in numbers]


def _recall(sums: np.ndarray) -> np.ndarray:
    return sums[..., _HITS] / sums[..., _ROWS]


def _shifts(
    by_seed: Sequence[np.ndarray], figure: Callable[[np.ndarray], np.ndarray]
) -> np.ndarray:
    """How far the seeds' mean figure moves without each unit, from each seed's sums by unit."""
    if not by_seed or len(by_seed[0]) == 1:
        return np.full(len(by_seed[:1]), math.nan)
    return np.mean([figure(sums.sum(0) - sums) - figure(sums.sum(0)) for sums in by_seed], axis=0)
