"""Training on uncompressed data: it shows what is within reach, and which step size suits."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from statistics import median
from typing import Any

from harness.config.settings import Train
from harness.display import Display
from harness.errors import SuiteError
from harness.search.jobs import SearchOptions
from harness.training.job import Job
from harness.training.stopping import Row, computation, shortfall, weighted_bits
from harness.training.trial import Report
from results.presentation.text import percent

# A level that a trial misses costs all that it sent, times 2, times 4 for each noise of distance.
_MISS, _EACH_NOISE = math.log(2), math.log(4)
_DIVERGED = math.log(100)
_NO_SCORE = 1e12
# An automatic target gives up this share of what training gains over a constant guess.
_GIVEN_UP = 0.03
# The spread of single samples' losses, over their mean. For squared errors it is √2 or more.
_LOSS_SPREAD = 1.5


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


def automatic_target(score: float, constant: float | None, metric: str, rows: float) -> float:
    """A round number a little short of the `score` that uncompressed training has on `rows` rows.

    It leaves room for noise, but stays nearer to that score than to the `constant` guess's.
    """
    room = 2 * noise(score, metric, rows)
    if constant is not None:
        gain = abs(score - constant)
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


def scores(curves: Sequence[Row], metric: str) -> list[float]:
    return [row[f"validation_{metric}"] for row in curves]


def best_of(values: Sequence[float], metric: str) -> float:
    return min(values) if metric == "loss" else max(values)


@dataclass(frozen=True)
class Outcome:
    bits: float | None  # to the target, if it got there
    score: float | None  # its best, if it lived to be scored
    penalty: float  # what the search minimizes
    cleared: bool = False  # whether it reached the margin too

    @property
    def reached(self) -> bool:
        return self.bits is not None


@dataclass(frozen=True)
class Goal:
    metric: str
    target: float
    #: A setting that barely reaches the target on validation misses it on the test set half the
    #: time. So a trial is judged at the target, and also at this much beyond it.
    margin: float
    noise: float  # of a validation score near the target
    downlink_weight: float = 0.0
    computation: float | None = None

    def judge(self, report: Report) -> Outcome:
        """The penalty is the mean logarithm of the bits to the target and to the margin."""
        rows = [row for row in report.curves if computation(row) <= (self.computation or math.inf)]
        if not rows:
            return Outcome(None, None, _NO_SCORE)
        values = scores(rows, self.metric)
        gaps = [shortfall(value, self.target, self.metric) for value in values]
        costs = [max(weighted_bits(row, self.downlink_weight), 1) for row in rows]

        def bits_to(beyond: float) -> float | None:
            return next((c for c, gap in zip(costs, gaps, strict=True) if gap <= -beyond), None)

        def charge(beyond: float) -> float:
            if bits := bits_to(beyond):
                return math.log(bits)
            return math.log(costs[-1]) + _MISS + _EACH_NOISE * (min(gaps) + beyond) / self.noise

        penalty = min((charge(0) + charge(self.margin)) / 2, _NO_SCORE / 2)
        if report.columns["status"] != "done":
            return Outcome(None, best_of(values, self.metric), penalty + _DIVERGED)
        cleared = bits_to(self.margin) is not None
        return Outcome(bits_to(0), best_of(values, self.metric), penalty, cleared)


ADAPTIVE = ("adam", "adamw")
#: A try may train this many times as long as the reference.
STRETCH = 4
_ADAM_LR = 1e-3
_FACTOR = 3


def variants(train: Train) -> list[dict[str, Any]]:
    """The suite's own step size first, a smaller and a larger one, and the other optimizer."""
    assert train.lr != "theory"
    other = ("sgd", Train.lr) if train.optimizer in ADAPTIVE else ("adam", _ADAM_LR)
    rates = (train.lr, *(float(f"{train.lr * x:.3g}") for x in (1 / _FACTOR, _FACTOR)))
    pairs = [*((train.optimizer, lr) for lr in rates), other]
    return [{"optimizer": optimizer, "lr": lr} for optimizer, lr in pairs]


@dataclass(frozen=True)
class Reference:
    job: Job  # the variant that did best
    score: float  # where it ended
    best: float  # the best that any variant ever scored
    constant: float | None  # what a constant guess scores. Unknown for a workload's own loss.
    sgd_lr: float
    adam_lr: float

    @property
    def rows(self) -> int:
        return len(self.job.validation_rows)

    def misses(self, target: float) -> bool:
        return shortfall(self.best, target, self.job.metric) > 0

    def longer(self) -> dict[str, Any]:
        """Its settings, for as long as a try may train."""
        train = self.job.spec.train
        key = "rounds" if train.rounds else "epochs"
        return {"optimizer": train.optimizer, "lr": train.lr, key: STRETCH * getattr(train, key)}

    @classmethod
    def of(cls, trials: Sequence[tuple[Job, Report]]) -> "Reference":
        metric, rows = trials[0][0].metric, effective_rows(trials[0][0])
        done = [(job, report) for job, report in trials if report.columns["status"] == "done"]
        if not done:
            raise SuiteError(
                f"training on uncompressed data {trials[0][1].columns['status']}: "
                f"{trials[0][1].columns.get('error')}. Mend that, or lower train.lr."
            )
        ends = {job: median(scores(report.curves[-3:], metric)) for job, report in done}

        def preferred(jobs: Sequence[Job]) -> Job:
            """The first whose score is within the noise of the best."""
            top = best_of([ends[job] for job in jobs], metric)
            room = noise(top, metric, rows)
            return next(job for job in jobs if shortfall(ends[job], top, metric) <= room)

        def rate(adaptive: bool, otherwise: Any) -> float:
            jobs = [job for job in ends if (job.spec.train.optimizer in ADAPTIVE) == adaptive]
            return preferred(jobs).lr if jobs else otherwise / _FACTOR**2

        return cls(
            job=preferred(list(ends)),
            score=best_of(list(ends.values()), metric),
            best=best_of([x for _, report in done for x in scores(report.curves, metric)], metric),
            constant=done[0][1].columns.get("constant_score"),
            sgd_lr=rate(False, Train.lr),
            adam_lr=rate(True, _ADAM_LR),
        )


def settle_target(given: float | None, references: Sequence[Reference], display: Display) -> float:
    """There is a reference for each workload. An automatic target is one that all can reach."""
    metric = references[0].job.metric
    if any(reference.job.metric != metric for reference in references):
        raise SuiteError("these workloads have different metrics. Search each by itself.")
    ranked = sorted(references, key=lambda each: shortfall(each.best, 0, metric))
    reference = ranked[-1 if given is None else 0]
    rows = effective_rows(reference.job)
    suggested = automatic_target(reference.score, reference.constant, metric, rows)
    found = f"{in_words(reference.score, metric)} on {reference.rows:,} validation rows"
    target = suggested if given is None else given
    if given is None:
        display.note(
            f"Training on uncompressed data reaches {found}, so the target is "
            f"{in_words(target, metric)}. Give --target for another."
        )
    elif reference.misses(given):
        raise SuiteError(
            f"the target of {in_words(given, metric)} is out of reach. Training on uncompressed "
            f"data ends at {found}, and its best was {in_words(reference.best, metric)}. "
            f"--target {suggested:g} is within reach. For more, change the model or train longer."
        )
    else:
        display.note(f"Training on uncompressed data reaches {found}.")
    for each in references:
        if each.misses(target):
            display.warn(f"on {each.job.spec.workload_label} even that misses the target.")
    if reference.constant is not None and shortfall(reference.constant, target, metric) <= 0:
        display.warn(
            f"a constant guess scores {in_words(reference.constant, metric)}, which meets the "
            "target, so the bits will say nothing. Raise the target, or choose another metric."
        )
    return target


def goal_for(target: float, reference: Reference, options: SearchOptions) -> Goal:
    """The margin is the validation set's noise, but at most half the way to the reference."""
    metric = reference.job.metric
    room = -shortfall(reference.score, target, metric) / 2
    spread = noise(target or reference.score, metric, effective_rows(reference.job)) or 1.0
    margin = float(f"{max(0.0, min(spread, room)):.2g}")
    return Goal(metric, target, margin, spread, options.downlink_weight, options.computation)
