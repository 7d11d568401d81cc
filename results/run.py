"""A run's tables, and the questions that they answer."""

from dataclasses import dataclass

import pandas as pd

from results.analysis import tradeoff
from results.analysis.question import Question, Tables
from results.analysis.summary import LEADING, summarize_rates
from results.analysis.targets import SETTING, metrics
from results.analysis.tuning import choices
from results.errors import ResultsError
from results.links import Link, peak_rates
from results.report.output import notebook_view


@dataclass(frozen=True, eq=False, repr=False)
class Run(Tables):
    """What `results.load` returns. Every method gives a new, plain DataFrame.

    A *setting* is a `label` on a `workload`: its trials differ only in the seed. A `target` is a
    test figure in the suite's `metric`, such as an accuracy from 0 to 1, and defaults to the
    suite's. `bits` are the uplink's, plus `downlink_weight` times the downlink's. That weight
    defaults to a search's own, or else to 0. Of a search, only the `final` trials give figures.
    """

    def __repr__(self) -> str:
        folders = ", ".join(about["folder"] for about in self.metadata)
        return f"<Run {folders}: {len(self.trials)} trials, {len(self.rates)} measured messages>"

    def _repr_html_(self) -> str | None:
        return notebook_view(self)

    def bits_to_target(
        self, target: float | None = None, *, downlink_weight: float | None = None
    ) -> pd.DataFrame:
        """A row a trial: `bits` at the first evaluation that reaches the target, NaN if none does.

        Nothing is interpolated. The row also has that evaluation's other figures.
        """
        question = Question(self, target, downlink_weight)
        if question.aims["target"].isna().all():
            raise ResultsError("The suite has no target. Give one, as in bits_to_target(0.9).")
        return question.arrived.dropna(subset="target").reset_index(drop=True)

    def summary(
        self,
        target: float | None = None,
        *,
        baseline: str | None = None,
        downlink_weight: float | None = None,
        all_tries: bool = False,
    ) -> pd.DataFrame:
        """A row a setting, best first: `bits` to the target, the `saving`, and final figures.

        `bits` is the mean over the seeds that `reached` the target, out of `seeds`. With no target
        it is the cost of the whole training. `baseline` is a label, a family or a method. It
        defaults to `sgd`, or else to the costliest setting that reached the target. Of a tuned
        family only the try chosen on validation data appears, unless `all_tries` is set.

        `winner` is set only where the evidence names one, and `tie` on the leaders that it cannot
        tell apart. A search has a row a method, with no `seeds` if no setting was confirmed.
        """
        return Question(self, target, downlink_weight).summary(baseline, all_tries)

    def costs(
        self, target: float | None = None, *, downlink_weight: float | None = None
    ) -> pd.DataFrame:
        """The summary's rows, with all that was spent up to the target.

        That is the uplink by part, the downlink, the busiest node's load, samples and computation.
        """
        question = Question(self, target, downlink_weight)
        return question.costs(question.summary())

    def air_time(self, link: str | float | Link, target: float | None = None) -> pd.DataFrame:
        """The summary's rows, with the seconds on the air up to the target.

        `link` is a name in `results.LINKS`, a `Link`, or a number of bits a second.
        """
        costs, (uplink, downlink) = self.costs(target), peak_rates(link)
        return costs[LEADING].assign(
            uplink_seconds=costs["uplink_bits"] / uplink,
            busiest_node_seconds=costs["busiest_node_bits"] / uplink,
            downlink_seconds=costs["downlink_bits"] / downlink,
        )

    def accuracy_at(self, bits: float, *, downlink_weight: float | None = None) -> pd.DataFrame:
        """A row a setting: test accuracy and loss at the last evaluation within a budget of bits.

        `evaluated` counts the seeds that have such an evaluation. Every tuned try has a row.
        """
        question = Question(self, None, downlink_weight)
        return tradeoff.at_budget(question.curves, question.trials, bits, question.weight)

    def frontier(self, *, downlink_weight: float | None = None) -> pd.DataFrame:
        """The Pareto frontier: the evaluations that none beats on both bits and accuracy (or loss).

        Points are means over seeds. Of a tuned family only the chosen try takes part.
        """
        question = Question(self, None, downlink_weight)
        curves, trials, weight = question.curves, question.trials, question.weight
        try:
            aims = question.aims
        except ResultsError:  # the runs' targets differ, so choose on the final figures
            aims = metrics(self.trials).to_frame().assign(target=float("nan"))
        chosen = choices(curves, trials, aims, weight)["chosen"]
        curves = curves[curves.join(chosen, on=SETTING)["chosen"].astype(bool)]
        return tradeoff.frontier(curves, trials, weight)

    def rate_summary(self, *, baseline: str | None = None) -> pd.DataFrame:
        """A row a setting that `daqubench rate` measured: a message's bits, distortion and time."""
        if self.rates.empty:
            raise ResultsError("These results have no measured messages. Run `daqubench rate`.")
        return summarize_rates(self.rates, baseline)
