"""Learning from uncompressed data. It shows what is within reach, and with which front end,
model and step size. Only validation figures enter here.
"""

import math
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

from harness.config.settings import Train
from harness.display import Display
from harness.errors import SuiteError, too_short
from harness.search.jobs import PIPELINE, Contender, JobMaker, SearchOptions, Settings
from harness.training.job import Job
from harness.training.trial import Report
from results.goal import Goal, Outcome, best_of, shortfall
from results.presentation.text import percent
from workloads.models.estimators import is_estimator

Waves = Iterator[Sequence[Job]]

ADAPTIVE = ("adam", "adamw")
#: A try may train this many times as long as the reference.
STRETCH = 4
_ADAM_LR = 1e-3
_FACTOR = 3
# An automatic target gives up this share of what training gains over a constant guess.
_GIVEN_UP = 0.03
# The spread of single samples' losses, over their mean. For squared errors it is √2 or more.
_LOSS_SPREAD = 1.5
# In noises. One would do for a fresh score, but a try is picked and stopped for a lucky one.
_MARGIN = 1.5
_FRONT_ENDS = 4  # The tries choose among this many of the smallest that suffice, and the best.
_WIDE = 1000  # values a sample, beyond which trees are slow without a front end
_BASELINES = {"constant_score": "a constant guess", "last_value_score": "repeating the last value"}


def effective_rows(job: Job) -> float:
    """The validation rows that its score is worth. A mean over classes rests on the rarest."""
    if job.metric in ("accuracy", "loss") or (counts := job.validation_counts) is None:
        return len(job.validation_rows)
    return len(counts) ** 2 / float((1 / counts).sum())


def noise(score: float, metric: str, rows: float) -> float:
    """The standard error of the difference between scores on two sets of that many rows."""
    if metric == "loss":
        return _LOSS_SPREAD * abs(score) * math.sqrt(2 / rows)
    share = min(max(score, 1 / (rows + 1)), rows / (rows + 1))
    return math.sqrt(2 * share * (1 - share) / rows)


def automatic_target(
    score: float, constant: float | None, metric: str, rows: float
) -> float | None:
    """A round number a little short of the `score` that uncompressed data has on `rows` rows.

    It leaves room for noise, but stays nearer to that score than to the `constant` guess's. There
    is none if the score is no better than that guess.
    """
    room = 2 * noise(score, metric, rows)
    if constant is not None:
        if (gain := -shortfall(score, constant, metric)) <= room / 2:
            return None
        room = min(max(room, _GIVEN_UP * gain), 0.4 * gain)
    if not room:
        return score
    digits = -math.floor(math.log10(room / 2))
    exact = (score + room if metric == "loss" else score - room) * 10**digits
    return round(round(exact) / 10**digits, digits)


def in_words(score: float, metric: str) -> str:
    if metric in ("accuracy", "balanced_accuracy"):
        return f"{percent(score)} {metric.replace('_', ' ')}"
    return f"{metric if metric == 'loss' else metric.upper()} {score:.4g}"


def variants(train: Train) -> list[Settings]:
    """The suite's own step size first, a smaller and a larger one, and the other optimizer."""
    assert train.lr != "theory"
    other = ("sgd", Train.lr) if train.optimizer in ADAPTIVE else ("adam", _ADAM_LR)
    rates = (train.lr, *(float(f"{train.lr * x:.3g}") for x in (1 / _FACTOR, _FACTOR)))
    pairs = [*((train.optimizer, lr) for lr in rates), other]
    return [{"optimizer": optimizer, "lr": lr} for optimizer, lr in pairs]


def is_fitted(job: Job) -> bool:
    model = job.spec.workload.model
    return model is not None and is_estimator(model.factory)


class Result(NamedTuple):
    """One trial on uncompressed data."""

    job: Job
    settings: Settings
    score: float  # where it ended
    best: float
    baselines: dict[str, float]  # what needs no bits scores, by its column

    @property
    def pipeline(self) -> Settings:
        return {key: self.settings[key] for key in PIPELINE if key in self.settings}

    @property
    def noise(self) -> float:
        return noise(self.score, self.job.metric, effective_rows(self.job))

    def in_words(self) -> str:
        rows = len(self.job.validation_rows)
        return f"{in_words(self.score, self.job.metric)} on {rows:,} validation rows"

    def target(self, rows: float = math.inf) -> float | None:
        """An automatic one, for a test set of that many rows with the same shares of classes."""
        metric, rivals = self.job.metric, self.baselines.values()
        beaten = [x for x in rivals if shortfall(self.score, x, metric) < -self.noise]
        constant = best_of(beaten, metric) if beaten else self.baselines.get("constant_score")
        worth = effective_rows(self.job) * min(1, rows / len(self.job.validation_rows))
        return automatic_target(self.score, constant, metric, worth)

    def nothing_learnt(self) -> str:
        constant = in_words(self.baselines["constant_score"], self.job.metric)
        return (
            f"nothing was learnt beyond a constant guess, which scores {constant}. Uncompressed "
            f"data gives {self.in_words()}. Is `label` the right column?"
        )


def results_of(trials: Mapping[Job, Settings], reports: Mapping[str, Report]) -> list[Result]:
    """Those that ran to their end. Raises `SuiteError` if all that ended did so badly."""
    ended = {job: reports[job.trial_id] for job in trials if job.trial_id in reports}
    results = []
    for job, report in ended.items():
        outcome = Goal(job.metric, tail=3).judge(report.curves, report.columns, lambda row: 0)
        if outcome.last is not None and outcome.best is not None:
            known = {k: report.columns[k] for k in _BASELINES if report.columns.get(k) is not None}
            results.append(Result(job, trials[job], outcome.last, outcome.best, known))
    if ended and not results:
        columns = next(iter(ended.values())).columns
        mend = " Lower train.lr." * (columns["status"] == "diverged")
        raise SuiteError(
            f"training on uncompressed data {columns['status']}: {columns.get('error')}.{mend}"
        )
    return results


def preferred(results: Sequence[Result], noises: float = 1.0) -> Result:
    """The first whose score is within that many noises of the best."""
    goal = Goal(results[0].job.metric)
    outcomes = {index: [Outcome(last=each.score)] for index, each in enumerate(results)}
    return results[goal.choose(outcomes, noises * results[goal.choose(outcomes)].noise)]


def near_best(results: Sequence[Result]) -> list[Result]:
    top = preferred(results, 0)
    return [r for r in results if shortfall(r.score, top.score, top.job.metric) <= top.noise]


class Reference:
    """One workload's trials on uncompressed data."""

    def __init__(
        self,
        contender: Contender,
        options: SearchOptions,
        maker: JobMaker,
        reports: Mapping[str, Report],
        run: Callable[[Sequence[Job], bool], Waves],
        target: float | None,
    ) -> None:
        """`run` gives one wave, which time may cut short unless it is told that it is needed."""
        self._raw, self._maker, self._reports = contender.uncompressed(), maker, reports
        self._run, self._target = run, target
        self._trials: dict[Job, Settings] = {}
        self._jobs: dict[str, Job] = {}
        self.own = self.job({})
        has_own = maker.workload(contender, {}).get("front_end") is not None
        self._front_ends = [None, *(() if has_own else options.front_ends)]
        models = () if "model" in contender.workload else options.models
        self._fitted: list[Any] = [m for m in models if is_fitted(self.job({"model": m}))]
        self.networks: list[Any] = [m for m in models if m not in self._fitted]

    def job(self, settings: Settings) -> Job:
        if (key := repr(settings)) not in self._jobs:
            job = self._maker.job(self._raw, settings, "reference", target=self._target)
            self._jobs[key] = job
        return self._jobs[key]

    def accepts(self, settings: Settings) -> bool:
        """Whether the model takes what the front end gives."""
        try:
            self.job(settings)
        except SuiteError:
            return False
        return True

    @property
    def results(self) -> list[Result]:
        return results_of(self._trials, self._reports)

    @property
    def top(self) -> Result:
        return preferred(self.results, 0)

    @property
    def was_cut(self) -> bool:
        return any(job.trial_id not in self._reports for job in self._trials)

    def misses(self, target: float) -> bool:
        return all(shortfall(r.best, target, self.own.metric) > 0 for r in self.results)

    def find_reach(self) -> Waves:
        """The first model on every front end, and then the slower ones, while they may matter."""
        first, *others = self._fitted or [None]
        pipelines = [pipeline(front_end, first) for front_end in self._front_ends]
        pipelines = sorted(pipelines, key=lambda each: self.job(each).facts.data_dim)
        yield from self._measure(pipelines[:1], needed=True)
        if not any(job.trial_id in self._reports for job in self._trials):
            raise too_short("learn once from uncompressed data")
        if not self._has_results():  # The suite's step may be too large.
            yield from self._vary_step()
        yield from self._measure(pipelines[1:])

        def is_open() -> bool:
            return self._target is None or self.misses(self._target)

        if is_open():
            best = self.top.settings.get("front_end")
            tried = [best, *[None] * (self.own.facts.data_dim <= _WIDE)]
            yield from self._measure(pipeline(f, m) for f in tried for m in others)
        if is_open():
            yield from self._measure([{}])
        if self._target is not None and is_open():
            best = self.top.settings.get("front_end")
            yield from self._measure(pipeline(best, m) for m in self.networks)
        if is_open() and (self._target is not None or not is_fitted(self.top.job)):
            yield from self._vary_step()
        if self._target is not None and is_open() and (network := self.network()):
            train = network.job.spec.train
            key = "rounds" if train.rounds else "epochs"
            yield from self._measure([network.settings | {key: STRETCH * getattr(train, key)}])

    def find_starts(self, goal: Goal, needs_network: bool) -> Waves:
        """Every model on the front end that the tries begin with, and a step size."""
        first = self.front_ends(goal)[0]
        if needs_network or not any(suffices(r, goal) and is_fitted(r.job) for r in self.results):
            yield from self._find_network(first, goal)
        yield from self._measure(pipeline(first, m) for m in self._fitted)

    def _find_network(self, first: Any, goal: Goal) -> Waves:
        yield from self._measure(pipeline(first, m) for m in self.networks)
        if not any(suffices(r, goal) and not is_fitted(r.job) for r in near_best(self.results)):
            best = self.top.settings.get("front_end")
            yield from self._measure([*(pipeline(best, m) for m in self.networks[-1:]), {}])
        yield from self._vary_step()

    def front_ends(self, goal: Goal) -> list[Any]:
        """Those worth trying. First is the smallest that has room to lose by compression."""
        top, enough = self.top, [r for r in self.results if suffices(r, goal)]
        enough = sorted(enough or [top], key=lambda r: r.job.facts.data_dim)
        assert goal.target is not None
        room = -shortfall(top.score, goal.target, goal.metric) - goal.margin
        first = preferred([*enough, top], max(room, 0) / 2 / (top.noise or 1))
        smallest = distinct(r.settings.get("front_end") for r in enough)[:_FRONT_ENDS]
        return distinct([first.settings.get("front_end"), *smallest, top.settings.get("front_end")])

    def network(self) -> Result | None:
        """The network that did best, at the step size that suits it."""
        networks = [r for r in self.results if not is_fitted(r.job)]
        varied = [r for r in networks if r.settings["lr"] != self.own.lr]
        alike = [r for r in networks if not varied or r.pipeline == varied[0].pipeline]
        return preferred(alike) if alike else None

    def rate(self, adaptive: bool) -> float:
        """The best step size of Adam's kind, or of SGD's."""

        def is_alike(job: Job) -> bool:
            return not is_fitted(job) and (job.spec.train.optimizer in ADAPTIVE) == adaptive

        network = self.network()
        rivals = [r for r in self.results if network and r.pipeline == network.pipeline]
        if alike := [r for r in rivals if is_alike(r.job)]:
            return preferred(alike).job.lr
        usual: Any = self.own.lr if is_alike(self.own) else _ADAM_LR if adaptive else Train.lr
        has_diverged = any(is_alike(job) and job.trial_id in self._reports for job in self._trials)
        return usual / _FACTOR**2 if has_diverged else usual

    def _vary_step(self) -> Waves:
        networks = [job for job in self._trials if not is_fitted(job)]
        if networks:
            done = self.network() if self._has_results() else None
            start = done.pipeline if done else self._trials[networks[0]]
            yield from self._measure(start | step for step in variants(self.own.spec.train))

    def _has_results(self) -> bool:
        reports = (self._reports.get(job.trial_id) for job in self._trials)
        return any(report and report.columns["status"] == "done" for report in reports)

    def _measure(self, pipelines: Iterable[Settings], needed: bool = False) -> Waves:
        jobs = []
        for settings in filter(self.accepts, pipelines):
            once = {"epochs": 1, "eval_every": None}
            usual = once if is_fitted(self.job(settings)) else variants(self.own.spec.train)[0]
            settings = settings | usual | settings
            if (job := self.job(settings)).trial_id not in {j.trial_id for j in self._trials}:
                self._trials[job] = settings
                jobs.append(job)
        if jobs:
            yield from self._run(jobs, needed)


def pipeline(front_end: Any, model: Any) -> Settings:
    return {key: value for key, value in zip(PIPELINE, (front_end, model), strict=True) if value}


def distinct(values: Iterable[Any]) -> list[Any]:
    return list({repr(value): value for value in values}.values())


def suffices(result: Result, goal: Goal) -> bool:
    return goal.clears({f"validation_{goal.metric}": result.score})


def settle_target(given: float | None, references: Sequence[Reference], display: Display) -> float:
    """Says what it set, and refuses what is out of reach. An automatic target suits all."""
    metric = references[0].own.metric
    if any(reference.own.metric != metric for reference in references):
        raise SuiteError("these workloads have different metrics. Search each by itself.")
    ranked = sorted(references, key=lambda each: shortfall(each.top.score, 0, metric))
    top = ranked[-1 if given is None else 0].top
    suggested = top.target()
    target = suggested if given is None else given
    if target is None:
        raise SuiteError(f"{top.nothing_learnt()} To search anyway, give --target.")
    if given is None:
        display.note(
            f"Training on uncompressed data reaches {top.in_words()}, so the target is "
            f"{in_words(target, metric)}. Give --target for another."
        )
    elif not all(reference.misses(given) for reference in references):
        display.note(f"Training on uncompressed data reaches {top.in_words()}.")
    elif any(reference.was_cut for reference in references):
        raise too_short(f"find a model that reaches the target. The best gave {top.in_words()}")
    else:
        mend = f"--target {suggested:g} is within reach." if suggested else "So little is learnt."
        raise SuiteError(
            f"the target of {in_words(given, metric)} is out of reach. On uncompressed data the "
            f"best of {len(ranked[0].results)} trials ends at {top.in_words()}. {mend} For more, "
            "change the model or train longer."
        )
    for each in references:
        if each.misses(target):
            display.warn(f"on {each.own.spec.workload_label} even that misses the target.")
    for column, score in top.baselines.items():
        if shortfall(score, target, metric) <= 0:
            display.warn(
                f"{_BASELINES[column]} scores {in_words(score, metric)}, which meets the target, "
                "so the bits will say nothing. Set a harder target, or choose another metric."
            )
    return target


def goal_for(target: float, top: Result, computation: float | None) -> Goal:
    """The margin follows the validation set's noise, up to half the way to the reference."""
    metric = top.job.metric
    room = -shortfall(top.score, target, metric) / 2
    spread = noise(target or top.score, metric, effective_rows(top.job)) or 1.0
    return Goal(
        metric, target, float(f"{max(0.0, min(_MARGIN * spread, room)):.2g}"), spread, computation
    )
