"""A run's tables, and the questions that they answer."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from results.analysis import plans, tradeoff
from results.analysis.leaderboard import leaderboard
from results.analysis.question import Question, Tables, subset
from results.analysis.scores import Scores
from results.analysis.summary import COLUMNS, named, summarize_rates
from results.analysis.targets import SETTING, is_reported, metrics
from results.errors import ResultsError
from results.links import LinkLike
from results.report.output import notebook_view
from results.schema import FIGURES, UP


@dataclass(frozen=True, eq=False, repr=False)
class Run(Tables):
    """What `load`, `run` and `search` return. Every method gives a new, plain DataFrame.

    A *setting* is a `label` on a `workload`: its trials differ only in the seed. `bits` are the
    uplink's, plus `downlink_weight` times the downlink's. A *plan* is a setting of a search,
    with its length fixed beforehand. Of a search, only the `final` trials give figures.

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

    def plans(
        self,
        target: float | None = None,
        *,
        metric: str | None = None,
        downlink_weight: float | None = None,
        link: LinkLike | None = None,
    ) -> pd.DataFrame:
        """A search's curve of cost against score.

        Args:
            target: As in `summary`. It changes only which plans are marked.
            metric: What `score` is in, if not in the search's own. `validation_score`, and all
                that was chosen by it, stay as they are.
            downlink_weight: As in `summary`.
            link: As in `summary`. The rows then have `on_link`'s columns too.

        Returns:
            A row for each plan that was scored on the test set, cheapest first.

        Raises:
            ResultsError: If `summary` would, or if the results have no plans.

        Columns:
            plan: Its number, which `predict`, `export` and `load_model` take.
            method, family, label, settings: What it runs, and that in words.
            senders, rounds: Its length: how many nodes send their one message, and the rounds.
            uplink_bits, downlink_bits, bits, cost: Means over its seeds, as in `summary`.
            largest_message_bytes: The most that a node sends in a round, over all seeds.
            validation_score: Cross-validated, less the optimism of choosing it. It alone chooses.
            score, score_low, score_high: The mean test score, and its 90% interval over the
                `seeds` and the `test_units`.
            worst_node_score: That of the test node that fares worst, if test rows have nodes.
            on_frontier: Whether no cheaper plan has as good a validation score.
            chosen: Whether it is its method's plan in `summary`.
            recommended, winner, tie, shortfall: As in `summary`.
        """
        question = _with_plans(Question(self, target, downlink_weight, link))
        table, columns = question.plans, [*COLUMNS["plans"], "largest_message_bytes"]
        if metric is not None:
            table = table.assign(**question.scores(table, metric), metric=metric)
            if table["score"].isna().all():
                raise ResultsError(f"The plans have no {metric}. A regression has only loss.")
        seeds = self.trials[self.trials["plan"].notna()].set_index(SETTING)["trial_id"]
        largest = seeds.map(self._largest_message).groupby(SETTING).max()
        table["largest_message_bytes"] = table[SETTING].join(largest, on=SETTING)["trial_id"]
        if question.link is not None:
            columns += COLUMNS["link"]
        return table[list(dict.fromkeys(columns))].reset_index(drop=True)

    def _largest_message(self, trial_id: str) -> float:
        """The most bytes that a node sent in one round, over all its packets."""
        log = self.messages(trial_id)
        if log is None:
            return np.nan
        rounds, nodes, _, sizes, *_ = log[log[:, 2] == UP].T
        turns = np.unique((rounds << 32) + nodes, return_inverse=True)[1]
        return float(np.bincount(turns, sizes).max(initial=0))

    def savings(
        self,
        baseline: str | None = None,
        *,
        downlink_weight: float | None = None,
        link: LinkLike | None = None,
    ) -> pd.DataFrame:
        """How many times less each method of a search costs than a baseline, at equal scores.

        Args:
            baseline: A method. It defaults to `qsgd`, or else to `sgd`, or else to the costliest.
            downlink_weight: As in `summary`.
            link: As in `summary`.

        Returns:
            A row a method, best first on validation data.

        Raises:
            ResultsError: If `plans` would, or if the baseline has no plans.

        Columns:
            saving: The geometric mean of the baseline's cost over the method's, across the
                baseline's test scores up to the method's best. Between plans, the logarithm of
                the cost is interpolated. Below its cheapest plan, a method pays for that plan.
                It is NaN if the method stays below all of the baseline's scores.
            saving_low, saving_high: Its 90% interval, paired over seeds and test units.
            range_covered: The share of the baseline's range of scores that the method reaches.
            usable: False if each of its plans is idealized, not feasible or lacks a seed.
        """
        return _with_plans(Question(self, None, downlink_weight, link)).savings(baseline)

    def leaderboard(self, baseline: str = "qsgd") -> pd.DataFrame:
        """The methods of several searches, ranked by their savings over all the workloads.

        Args:
            baseline: A method that has plans on every workload.

        Returns:
            A row a method, best first. Those that reach 80% of the baseline's range go by their
            saving, and the others follow by their reach.

        Raises:
            ResultsError: If `savings` would.

        Columns:
            saving, saving_low, saving_high: The geometric mean over the workloads, and its 90%
                interval. `savings` has each workload's. A method that lacks one, or is not
                `usable` there, has no rank.
            range_covered: The mean of that in `savings`.
            downlink_ratio: Downlink bits for each uplink bit, as the mean over its plans.
            shows_samples: Whether any of its plans does.
            rank, rank_no_samples: Its place among all, and among those that show no samples.
            tie: Set on the first and on those whose saving is not surely less, if there are any.
        """
        return leaderboard(_with_plans(Question(self)), baseline)

    def by_node(
        self,
        plan: int | None = None,
        *,
        method: str | None = None,
        workload: str | None = None,
        metric: str | None = None,
    ) -> pd.DataFrame:
        """One plan's test score for each node.

        Args:
            plan, method, workload: As in `plan_trials`.
            metric: As in `plans`.

        Returns:
            A row a `node`, the worst first, with its test `rows` and its mean `score` over seeds.

        Raises:
            ResultsError: If `plan_trials` would, or if the test rows belong to no nodes.
        """
        trials = self.plan_trials(plan, method=method, workload=workload)
        metric = metric or metrics(trials).item()
        done = trials[trials["status"].eq("done")].to_dict("records")
        table = Scores(done, metric, self.folders).by_node()
        if table["score"].isna().all():
            raise ResultsError(f"No {metric} by node: rows have no `node`, or the tallies lack it.")
        return table

    def plan_trials(
        self, plan: int | None = None, *, method: str | None = None, workload: str | None = None
    ) -> pd.DataFrame:
        """The trials of one plan, or in a run with no plans of one setting.

        Args:
            plan: Its number in `plans`. It defaults to the recommended one.
            method: A label, family or method, for its row of `summary` in place of that.
            workload: Needed if the results have several.

        Returns:
            Its rows of `trials`, the lowest seed first.

        Raises:
            ResultsError: If the arguments name none or several.
        """
        names = list(self.trials["workload"].unique())
        if workload is None and method is not None:
            names = list(named(self.trials, method)["workload"].unique()) or names
        if workload not in names and (workload is not None or len(names) > 1):
            raise ResultsError(f"Give `workload`, one of {_listed(pd.Series(names))}.")
        names = [workload] if workload else names
        question = Question(subset(self, names))

        trials = question.trials[is_reported(question.trials)]
        rows = trials.drop_duplicates("label")
        known = _listed(rows["label"].mask(rows["stage"].notna(), rows["family"]))
        if rows.empty or (plan is None and question.is_open(names[0])):
            raise ResultsError("The search is unfinished. The same command resumes it.")
        if plan is not None:
            numbers = _listed(rows["plan"].dropna().astype(int).sort_values()) or "none"
            rows = rows[rows["plan"] == plan]
            if rows.empty:
                raise ResultsError(f"There is no plan {plan!r}. The plans are: {numbers}.")
        if method is not None:
            # A search's plan may bear the method's bare name as its label.
            is_family = rows["stage"].notna() & rows["family"].eq(method)
            rows = rows[is_family] if is_family.any() else named(rows, method)
            if rows.empty:
                raise ResultsError(f"No label or method {method!r} fits. There are {known}.")
        if len(rows) > 1:
            rows = question.summary().merge(rows[["label"]])
        if len(rows) > 1:
            rows = rows[rows["recommended"]]
        if len(rows) != 1:
            raise ResultsError(f"The run names no single winner. Give a label, one of {known}.")
        return trials[trials["label"] == rows["label"].item()].sort_values("seed")

    def summary(
        self,
        target: float | None = None,
        *,
        baseline: str | None = None,
        downlink_weight: float | None = None,
        all_tries: bool = False,
        link: LinkLike | None = None,
    ) -> pd.DataFrame:
        """What each setting needs to reach the target, and which one is recommended.

        Args:
            target: A test figure in the suite's `metric`, such as an accuracy from 0 to 1. It
                defaults to the suite's. With none, `bits` is the cost of the whole training,
                and a search shows each method's knee, or its best plan within the budget.
            baseline: The label, family or method that `saving` is against. It defaults to `sgd`,
                or else to the costliest setting that reached the target.
            downlink_weight: What a downlink bit costs. It defaults to a search's own, or else to 0.
            all_tries: Whether every try and plan has a row, and not only those that were chosen.
            link: A link or its name. It defaults to the suite's. On a link, rows are ranked by
                days or by what `search.cost` names, and one that is not feasible cannot win.

        Returns:
            A row a setting, best first. `bits` is the mean over the seeds that `reached` the
            target, out of `seeds`. A search has a row a method, for its cheapest plan whose
            validation score meets the target, or else for its best, which has no `bits`. A method
            with no plan has no `seeds`.

        Raises:
            ResultsError: If there are no trials, an argument is out of range or unknown, joined
                runs differ in a default that is needed, or an older search stopped short of the
                target.

        Columns:
            recommended: The one row that `predict` and `export` take. A search always has it.
            winner, tie: `winner` is set on that row if a paired interval puts every rival behind
                it. Otherwise `tie` is set on it, and on the rivals that are not behind.
            plan, shortfall: The plan's number, and how far its validation score is from the target.
            score, score_low, score_high, worst_node_score, test_units, unit_kind: As in `plans`.
            bits, bits_std, bits_min, bits_max: Over the seeds that reached the target, or over all
                of a plan's.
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
            alone_score, pilot_score: Of each node learning alone, and of the pilot's rows alone.
            upper_bound, bits_floor: Whether a seed met the target at its first evaluation, and then
                its mean bits a round. Only a rival below that floor beats it.
            idealized, shows_samples, pretrained, advice: As in `trials`.
            setup_bits, constants_bits, node_memory_bytes: As in `trials`.
            cost, cost_std, cost_max, cost_floor: What ranks the rows: bits, or a cost on the link.
            obstacle: Why the row is not feasible on the link.
            searched, older_search: Whether a search chose it, and one of a release with no plans.
            fixed_stop: As in `trials`.
            validation_bits, validation_score: Its bits to the target as a try, and its score.
            tries, chosen: How many settings of its family were tried, and whether this one won.
        """
        table = Question(self, target, downlink_weight, link).summary(baseline, all_tries)
        return table.drop(columns=COLUMNS["details"]).reset_index(drop=True)

    def answers(self, target: float | None = None, *, link: LinkLike | None = None) -> pd.DataFrame:
        """The setting to take of all, of those with no downlink, and with no samples shown.

        Args:
            target: As in `summary`.
            link: As in `summary`.

        Returns:
            Up to three rows of the summary for each workload. `answer` is `cheapest`,
            `no downlink` or `no samples`. One setting may give several answers.

        Raises:
            ResultsError: If `summary` would.
        """
        table = Question(self, target, None, link).answers()
        return table.drop(columns=COLUMNS["details"]).reset_index(drop=True)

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
        table = question.arrived[is_reported(question.arrived)].dropna(subset="target")
        table = table.assign(**table[["bits", *FIGURES]].where(table["reached"], axis=0))
        return table.loc[:, :"fell_back"].reset_index(drop=True)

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
        table = Question(self, target, downlink_weight).summary()
        return table[COLUMNS["costs"]].reset_index(drop=True)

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
            estimated: Whether the trial lacks its messages' lengths, or had its packets cut for
                another link. Where they lack, mean lengths stand in, and a parameter costs one
                multiply-accumulate, or three in a gradient.
        """
        question = Question(self, target, None, link)
        if question.link is None:
            raise ResultsError("The suite has no link. Give one, as in on_link('lorawan-eu868').")
        table = question.summary()[COLUMNS["link"]].reset_index(drop=True)
        # A link has plans of its own. Given settings keep the order that they have without it.
        if link is None or len(question.own_links) > 1 or table["plan"].notna().any():
            return table
        return self.summary(target)[SETTING].merge(table)

    def accuracy_at(self, bits: float, *, downlink_weight: float | None = None) -> pd.DataFrame:
        """What a budget buys.

        Args:
            bits: The budget.
            downlink_weight: As in `summary`.

        Returns:
            A row a setting, tuned tries included, with the test figures of each seed's last
            evaluation within the budget. `evaluated` counts the seeds that have one. A search has a
            row a method, for its `plan` with the best validation score within the budget.

        Raises:
            ResultsError: If there are no trials, or the budget is not positive.
        """
        if not bits > 0:
            raise ResultsError(f"The budget is {bits}. Give a positive number of bits.")
        question = self._aimless(downlink_weight)
        trials = self.trials[is_reported(self.trials)]
        limits = trials.loc[trials["plan"].isna(), SETTING].drop_duplicates().assign(budget=bits)
        if trials["plan"].notna().any():
            limits = pd.concat([plans.at_budget(question.plans, bits), limits])
        return tradeoff.at_budget(question.curves, limits.merge(trials))

    def frontier(self, *, downlink_weight: float | None = None) -> pd.DataFrame:
        """The Pareto frontier. Of a tuned family only the chosen try takes part.

        Args:
            downlink_weight: As in `summary`.

        Returns:
            The evaluations, as means over seeds, that none beats on both bits and the metric. Of a
            search, the plans that are `on_frontier`.

        Raises:
            ResultsError: If there are no trials.
        """
        question = self._aimless(downlink_weight)
        points = tradeoff.mean_curves(question.curves, self.trials)
        given = question.ranked.query("chosen")[SETTING].merge(points[points["plan"].isna()])
        front = question.plans.query("on_frontier")[SETTING].merge(points)[tradeoff.FRONTIER]
        return pd.concat([front, tradeoff.frontier(given, question.aims)], ignore_index=True)

    def _aimless(self, downlink_weight: float | None) -> Question:
        """A question that also does for joined runs whose targets differ."""
        question = Question(self, None, downlink_weight)
        if (question.trials.groupby("workload")["target"].nunique() > 1).any():
            question.aims = metrics(self.trials).to_frame().assign(target=np.nan)
        return question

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


def _with_plans(question: Question) -> Question:
    if question.plans.empty:
        raise ResultsError("These results have no plans. `daqubench search` finds them.")
    return question


def _listed(values: pd.Series) -> str:
    return ", ".join(map(repr, values.drop_duplicates().tolist()))
