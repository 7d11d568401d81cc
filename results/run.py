"""A run's tables, and the questions that they answer."""

from dataclasses import dataclass

import pandas as pd

from results.analysis import tradeoff, verdict
from results.analysis.question import Question, Tables
from results.analysis.summary import summarize_rates
from results.analysis.targets import SETTING, metrics
from results.analysis.tuning import choices
from results.errors import ResultsError
from results.link_model import LinkLike
from results.report.output import notebook_view


@dataclass(frozen=True, eq=False, repr=False)
class Run(Tables):
    """What `load`, `run` and `search` return. Every method gives a new, plain DataFrame.

    A *setting* is a `label` on a `workload`: its trials differ only in the seed. `bits` are the
    uplink's, plus `downlink_weight` times the downlink's. Of a search, only the `final` trials give
    figures.

    Attributes:
        curves: A row an evaluation.
        trials: A row a trial.
        rates: A row a message that `daqubench rate` measured.
        metadata: For each folder, its suite, package versions and hardware.
        folders: Where those folders are.
    """

    def __repr__(self) -> str:
        folders = ", ".join(about["folder"] for about in self.metadata)
        return f"<Run {folders}: {len(self.trials)} trials, {len(self.rates)} measured messages>"

    def _repr_html_(self) -> str | None:
        return notebook_view(self)

    def summary(
        self,
        target: float | None = None,
        *,
        baseline: str | None = None,
        downlink_weight: float | None = None,
        all_tries: bool = False,
        link: LinkLike | None = None,
    ) -> pd.DataFrame:
        """What each setting needs to reach the target, and which one wins.

        Args:
            target: A test figure in the suite's `metric`, such as an accuracy from 0 to 1. It
                defaults to the suite's. With none, `bits` is the cost of the whole training.
            baseline: The label, family or method that `saving` is against. It defaults to `sgd`,
                or else to the costliest setting that reached the target.
            downlink_weight: What a downlink bit costs. It defaults to a search's own, or else to 0.
            all_tries: Whether every try has a row, and not only the one that validation data chose.
            link: A link or its name. It defaults to the suite's. On a link, rows are ranked by
                days or by what `search.cost` names, and one that is not feasible cannot win.

        Returns:
            A row a setting, best first. `bits` is the mean over the seeds that `reached` the
            target, out of `seeds`. `winner` is set only where the evidence names one, and `tie` on
            the leaders that it cannot tell apart. A search has a row a method, with no `seeds` if
            no setting was confirmed.

        Raises:
            ResultsError: If there are no trials, an argument is out of range or unknown, or joined
                runs differ in a default that is needed.

        Columns:
            bits, bits_std, bits_min, bits_max: Over the seeds that reached the target.
            uplink_bits, downlink_bits, received_bits: Means over the same seeds.
            seeds, reached, missed: Seeds that ran, reached the target, and were done without it.
            diverged, failed, incomplete, stopped: Seeds with that status, and seeds stopped early.
            fell_back: Seeds that touched the target but did not hold it, and so missed it.
            failed_tries: The method's tries that ended in an error.
            baseline, saving: The baseline's label, and its `bits` over this row's.
            final_score, final_accuracy, final_loss, total_bits: At the end of the seeds that are
                done, or else the latest. The first is in the suite's metric. Scores also have
                `_std`.
            constant_score, last_value_score: Of the best constant guess, and of a forecast that
                repeats the last value.
            upper_bound, bits_floor: Whether a seed met the target at its first evaluation, and then
                its mean bits a round. Only a rival below that floor beats it.
            idealized, shows_samples, pretrained, advice: As in `trials`.
            setup_bits, constants_bits, node_memory_bytes: As in `trials`.
            cost, cost_std, cost_max, cost_floor: What ranks the rows: bits, or a cost on the link.
            obstacle: Why the row is not feasible on the link.
            searched, older_search: Whether a search chose it, and whether release 0.2's did.
            validation_bits, validation_score: Its bits to the target and its best score as a try.
            tries, chosen: How many settings of its family were tried, and whether this one won.
        """
        return Question(self, target, downlink_weight, link).summary(baseline, all_tries)

    def answers(self, target: float | None = None, *, link: LinkLike | None = None) -> pd.DataFrame:
        """The cheapest setting of all, the cheapest with no downlink, and with no samples shown.

        Args:
            target: As in `summary`.
            link: As in `summary`.

        Returns:
            Up to three rows of the summary for each workload. `answer` is `cheapest`,
            `no downlink` or `no samples`. One setting may give several answers.

        Raises:
            ResultsError: If `summary` would.
        """
        return verdict.answers(self.summary(target, link=link)).reset_index(drop=True)

    def bits_to_target(
        self, target: float | None = None, *, downlink_weight: float | None = None
    ) -> pd.DataFrame:
        """Where each trial reaches the target. Nothing is interpolated.

        Args:
            target: As in `summary`.
            downlink_weight: As in `summary`.

        Returns:
            A row a trial, with `bits` and the other figures of its first evaluation at the target,
            or in a search of its last. They are NaN if it missed the target or fell back.

        Raises:
            ResultsError: If `summary` would, or if there is no target.
        """
        question = Question(self, target, downlink_weight)
        if question.aims["target"].isna().all():
            raise ResultsError("The suite has no target. Give one, as in bits_to_target(0.9).")
        return question.arrived.dropna(subset="target").reset_index(drop=True)

    def costs(
        self, target: float | None = None, *, downlink_weight: float | None = None
    ) -> pd.DataFrame:
        """All that was spent up to the target.

        Args:
            target: As in `summary`.
            downlink_weight: As in `summary`.

        Returns:
            The summary's rows, with the uplink by part, the downlink, the busiest node's load,
            samples, computation, and what a node must hold.

        Raises:
            ResultsError: If `summary` would.
        """
        question = Question(self, target, downlink_weight)
        return question.costs(question.summary())

    def on_link(self, link: LinkLike | None = None, target: float | None = None) -> pd.DataFrame:
        """What reaching the target costs on a real link, from the stored lengths of the messages.

        Args:
            link: A link from `daqubench.link`, or its name. It defaults to the suite's.
            target: As in `summary`.

        Returns:
            A row for each row of `summary(target)`, with means over the seeds that reached it.

        Raises:
            ResultsError: If `summary` would, or if neither the call nor the suite has a link.

        Columns:
            packets_up, packets_down: The fleet's, with requests, retries and acknowledgements.
            airtime_seconds: The time on the air of all of them, in both directions.
            days: The time until the fleet is done.
            active_nodes: The nodes that send or hear something.
            node_joules, busiest_node_joules: The mean over those nodes, and the largest.
            sending_joules, listening_joules, waking_joules, computing_joules: The parts of the
                mean.
            largest_message_bytes: The longest message in either direction.
            node_memory_bytes: An estimate of the memory that the method needs at a node.
            feasible, obstacle: Whether the link can serve it, and if not, why.
            winner, tie: The verdict on this link.
            estimated: Whether the trial lacks its messages' lengths, as in release 0.2. Mean
                lengths stand in, and a parameter costs one multiply-accumulate, or three in a
                gradient.
        """
        question = Question(self, target, None, link)
        if question.link is None:
            raise ResultsError("The suite has no link. Give one, as in on_link('lorawan-eu868').")
        table = question.on_link(question.summary())
        is_ambiguous = len(question.own_links) > 1
        return table if link is None or is_ambiguous else self.summary(target)[SETTING].merge(table)

    def accuracy_at(self, bits: float, *, downlink_weight: float | None = None) -> pd.DataFrame:
        """What a budget buys.

        Args:
            bits: The budget.
            downlink_weight: As in `summary`.

        Returns:
            A row a setting, tuned tries included, with the test figures of each seed's last
            evaluation within the budget. `evaluated` counts the seeds that have one.

        Raises:
            ResultsError: If there are no trials, or the budget is not positive.
        """
        question = Question(self, None, downlink_weight)
        return tradeoff.at_budget(question.curves, question.trials, bits, question.weight)

    def frontier(self, *, downlink_weight: float | None = None) -> pd.DataFrame:
        """The Pareto frontier. Of a tuned family only the chosen try takes part.

        Args:
            downlink_weight: As in `summary`.

        Returns:
            The evaluations, as means over seeds, that none beats on both bits and the metric.

        Raises:
            ResultsError: If there are no trials.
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
        """What `daqubench rate` measured.

        Args:
            baseline: As in `summary`.

        Returns:
            A row a setting, with a message's bits, distortion and time.

        Raises:
            ResultsError: If no messages were measured, or the baseline is unknown.
        """
        if self.rates.empty:
            raise ResultsError("These results have no measured messages. Run `daqubench rate`.")
        return summarize_rates(self.rates, baseline)
