"""A run's tables, and the questions that they answer."""

from dataclasses import dataclass
from typing import Any

import pandas as pd

from results.analysis import costs, tradeoff
from results.analysis.rates import summarize_rates
from results.analysis.summary import pool_seeds, ranked, with_savings
from results.analysis.targets import SETTING, arrivals, goals, metrics
from results.analysis.tuning import choices
from results.errors import ResultsError
from results.links import Link


@dataclass(frozen=True, eq=False, repr=False)
class Run:
    """What `results.load` returns. Every method gives a new, plain DataFrame.

    A *setting* is a `label` on a `workload`: its trials differ only in the seed. A `target` is a
    test accuracy from 0 to 1, or a test loss for regression, and defaults to the suite's. `bits`
    are the uplink's, plus `downlink_weight` times the downlink's.
    """

    #: A row an evaluation.
    curves: pd.DataFrame
    #: A row a trial.
    trials: pd.DataFrame
    #: A row a message that `daqubench rate` measured.
    rates: pd.DataFrame
    #: For each folder: `folder`, `suite`, `suite_config`, `versions`, `hardware`, `executor`.
    metadata: list[dict[str, Any]]

    def __repr__(self) -> str:
        folders = ", ".join(about["folder"] for about in self.metadata)
        return f"<Run {folders}: {len(self.trials)} trials, {len(self.rates)} measured messages>"

    def bits_to_target(
        self, target: float | None = None, *, downlink_weight: float = 0.0
    ) -> pd.DataFrame:
        """A row a trial: `bits` at the first evaluation that reaches the target, NaN if none does.

        Nothing is interpolated. The row also has that evaluation's other figures.
        """
        aims = self._goals(target)
        if aims["target"].isna().all():
            raise ResultsError("The suite has no target. Give one, as in bits_to_target(0.9).")
        trials = self.trials[self.trials["workload"].map(aims["target"]).notna()]
        return arrivals(self.curves, trials, aims, downlink_weight).reset_index(drop=True)

    def summary(
        self,
        target: float | None = None,
        *,
        baseline: str | None = None,
        downlink_weight: float = 0.0,
        all_tries: bool = False,
    ) -> pd.DataFrame:
        """A row a setting, best first: `bits` to the target, the `saving`, and final figures.

        `bits` is the mean over the seeds that `reached` the target, out of `seeds`. With no target
        it is the cost of the whole training. `baseline` is a label, a family or a method. It
        defaults to `sgd`, or else to the costliest setting that reached the target. Of a tuned
        family only the try chosen on validation data appears, unless `all_tries` is set.
        """
        aims = self._goals(target)
        arrived = arrivals(self.curves, self.trials, aims, downlink_weight)
        table = pool_seeds(self.trials, arrived, downlink_weight)
        table = table.join(choices(self.curves, self.trials, aims, downlink_weight))
        table = with_savings(ranked(table.reset_index()), baseline)
        return table if all_tries else table[table["chosen"]].reset_index(drop=True)

    def costs(self, target: float | None = None, *, downlink_weight: float = 0.0) -> pd.DataFrame:
        """The summary's rows, with all that was spent up to the target.

        That is the uplink by part, the downlink, the busiest node's load, samples and computation.
        """
        arrived = arrivals(self.curves, self.trials, self._goals(target), downlink_weight)
        return costs.mean_costs(self.summary(target, downlink_weight=downlink_weight), arrived)

    def air_time(self, link: str | float | Link, target: float | None = None) -> pd.DataFrame:
        """The summary's rows, with the seconds on the air up to the target.

        `link` is a name in `results.LINKS`, a `Link`, or a number of bits a second.
        """
        return costs.air_time(self.costs(target), link)

    def accuracy_at(self, bits: float, *, downlink_weight: float = 0.0) -> pd.DataFrame:
        """A row a setting: test accuracy and loss at the last evaluation within a budget of bits.

        `evaluated` counts the seeds that have such an evaluation. Every try has a row.
        """
        self._need_trials()
        return tradeoff.at_budget(self.curves, self.trials, bits, downlink_weight)

    def frontier(self, *, downlink_weight: float = 0.0) -> pd.DataFrame:
        """The Pareto frontier: the evaluations that none beats on both bits and accuracy (or loss).

        Points are means over seeds. Of a tuned family only the chosen try takes part.
        """
        self._need_trials()
        try:
            aims = goals(self.trials)
        except ResultsError:  # the runs' targets differ, so choose on the final figures
            aims = metrics(self.trials).to_frame().assign(target=float("nan"))
        chosen = choices(self.curves, self.trials, aims, downlink_weight)["chosen"]
        curves = self.curves[self.curves.join(chosen, on=SETTING)["chosen"].astype(bool)]
        return tradeoff.frontier(curves, self.trials, downlink_weight)

    def rate_summary(self, *, baseline: str | None = None) -> pd.DataFrame:
        """A row a setting that `daqubench rate` measured: a message's bits, distortion and time."""
        if self.rates.empty:
            raise ResultsError("These results have no measured messages. Run `daqubench rate`.")
        return summarize_rates(self.rates, baseline)

    def _goals(self, target: float | None) -> pd.DataFrame:
        self._need_trials()
        return goals(self.trials, target)

    def _need_trials(self) -> None:
        if self.trials.empty:
            raise ResultsError(
                "These results have no trials. Train with `daqubench run`, or see rate_summary() "
                "for what `daqubench rate` measured."
            )
