"""Learning from uncompressed data. It shows which front ends, models and step sizes are worth
trying. Only validation figures enter here.
"""

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import chain
from typing import Any, NamedTuple

from harness.api import Session
from harness.config.settings import Train
from harness.errors import SuiteError, too_short
from harness.search.fronts import Scale
from harness.search.jobs import PIPELINE, Contender, JobMaker, Settings
from harness.training.job import Job, Report
from results.presentation.text import percent

Waves = Iterator[Sequence[Job]]

ADAPTIVE = ("adam", "adamw")
_ADAM_LR = 1e-3
_FACTOR = 3
# The spread of single samples' losses, over their mean. For squared errors it is √2 or more.
_LOSS_SPREAD = 1.5
_WIDE_LEAD = 3  # noises
_LARGER = 3  # times the values a sample
_WIDE = 200  # values a sample, beyond which trees are slow without a front end
_FITTED_ROWS = 4000  # enough to rank front ends by
# Shares of the best gain over a constant guess.
_WORTH_TRYING, _FIRST_GUESS = 0.6, 0.96


def merit(score: float, metric: str) -> float:
    """The score with the sign at which more is better. It is its own inverse."""
    return -score if metric == "loss" else score


def noise(score: float, metric: str, rows: float) -> float:
    """The standard error of the difference between scores on two sets of that many rows."""
    if metric == "loss":
        return _LOSS_SPREAD * abs(score) * math.sqrt(2 / rows)
    share = min(max(score, 1 / (rows + 1)), rows / (rows + 1))
    return math.sqrt(2 * share * (1 - share) / rows)


def effective_rows(job: Job) -> float:
    """The validation rows that its score is worth. A mean over classes rests on the rarest."""
    counts = job.validation_counts
    if job.metric in ("accuracy", "loss") or counts is None:
        return len(job.validation_rows)
    return len(counts) ** 2 / float((1 / counts).sum())


def in_words(score: float, metric: str) -> str:
    if metric in ("accuracy", "balanced_accuracy"):
        return f"{percent(score)} {metric.replace('_', ' ')}"
    return f"{metric if metric == 'loss' else metric.upper()} {score:.4g}"


class Result(NamedTuple):
    """One trial on uncompressed data."""

    job: Job
    settings: Settings
    score: float
    columns: Mapping[str, Any]

    @property
    def merit(self) -> float:
        return merit(self.score, self.job.metric)

    @property
    def pipeline(self) -> Settings:
        return {key: self.settings[key] for key in PIPELINE if key in self.settings}

    @property
    def noise(self) -> float:
        return noise(self.score, self.job.metric, effective_rows(self.job))


def near_best(results: Sequence[Result], noises: float = 1.0) -> list[Result]:
    """The results whose score is within that many noises of the best, in their order."""
    best = max(results, key=lambda result: result.merit, default=None)
    return [r for r in results if best and r.merit >= best.merit - noises * best.noise]


class Reference:
    """One workload's trials on uncompressed data."""

    def __init__(self, contender: Contender, maker: JobMaker) -> None:
        self.raw, self.maker = contender.uncompressed(), maker
        self._reports: Mapping[str, Report] = {}
        self._trials: dict[Job, Settings] = {}
        self._jobs: dict[str, Job] = {}
        self._has_networks = False
        self.own = self.job({})
        self.metric = self.own.metric
        has_own = maker.workload(contender, {}).get("front_end") is not None
        self._front_ends = [None, *(() if has_own else maker.options.front_ends)]
        models = () if "model" in contender.workload else maker.options.models
        self._fitted: dict[str, list[Any]] = {}  # the settings of each kind, such as svm
        self.networks: list[Any] = []
        for model in models:
            if self._taker(model).is_fitted:
                self._fitted.setdefault(_kind(model), []).append(model)
            else:
                self.networks.append(model)

    def _taker(self, model: Any) -> Job:
        """A job of that model, on the first front end that it takes."""
        pipelines = (pipeline(front_end, model) for front_end in self._front_ends)
        return self.job(next(filter(self.accepts, pipelines), pipeline(None, model)))

    def job(self, settings: Settings) -> Job:
        if repr(settings) not in self._jobs:
            self._jobs[repr(settings)] = self.maker.on_fold(self.raw, settings, "reference")
        return self._jobs[repr(settings)]

    def accepts(self, settings: Settings) -> bool:
        """Whether the model takes what the front end gives."""
        try:
            self.job(settings)
        except SuiteError:
            return False
        return True

    def serves(self, contender: Contender, settings: Settings) -> bool:
        """Whether that method takes that front end and model."""
        try:
            self.maker.on_fold(contender, settings, "try")
        except SuiteError:
            return False
        return True

    def waves(self, session: Session, needs_network: bool, varies_step: bool = True) -> Waves:
        """The trials that it still lacks. The first is needed, and time may cut the rest short."""
        self._reports = session.reports
        if not self._trials:
            yield from self._find_front_ends(varies_step)
        if (needs_network or not self._fitted) and self.has_results and not self._has_networks:
            self._has_networks = True
            best = self.top.settings.get("front_end")
            pairs = [(self.front_ends()[0], model) for model in self.networks]
            pairs += [(best, model) for model in self.networks[-1:]]
            yield from self._measure([*(pipeline(*pair) for pair in pairs), {}])
            if varies_step:
                yield from self._vary_step()

    def _find_front_ends(self, varies_step: bool) -> Waves:
        """The first model on every front end, and then the other kinds on the best."""
        first, *others = list(self._fitted.values()) or [self.networks[-1:] or [None]]
        pipelines = [
            each for front_end in self._front_ends for each in self._with(front_end, first)
        ]
        pipelines.sort(key=lambda each: self.job(each).facts.data_dim)
        yield from self._measure(pipelines[:1])
        if not any(job.trial_id in self._reports for job in self._trials):
            raise too_short("learn once from uncompressed data")
        if varies_step and not self.has_results:  # The suite's step may be too large.
            yield from self._vary_step()
        if not self.has_results:
            return
        yield from self._measure(pipelines[1:])
        front_ends = [self.top.settings.get("front_end")]
        if self.own.facts.data_dim <= _WIDE:
            front_ends.append(None)
        yield from self._measure(
            chain(*(self._with(f, kind) for f in front_ends for kind in others))
        )

    def _with(self, front_end: Any, models: Sequence[Any]) -> list[Settings]:
        """The front end with the first of those models that takes it, if any does."""
        return [*filter(self.accepts, (pipeline(front_end, model) for model in models))][:1]

    def _vary_step(self) -> Waves:
        """The best network with a smaller and a larger step, and with the other optimizer."""
        networks = [settings for job, settings in self._trials.items() if not job.is_fitted]
        done = self.network() if self.has_results else None
        train = self.own.spec.train
        other = ("sgd", Train.lr) if train.optimizer in ADAPTIVE else ("adam", _ADAM_LR)
        steps = [(train.optimizer, float(f"{self.own.lr * x:.3g}")) for x in (1 / _FACTOR, _FACTOR)]
        for start in [done.pipeline] if done else networks[:1]:
            yield from self._measure(
                start | {"optimizer": o, "lr": lr} for o, lr in [*steps, other]
            )

    def _measure(self, pipelines: Iterable[Settings]) -> Waves:
        jobs = []
        for settings in filter(self.accepts, pipelines):
            job, train = self.job(settings), self.own.spec.train
            usual = {
                "optimizer": train.optimizer,
                "lr": train.lr,
                "eval_every": job.calendar.rounds,
            }
            if job.is_fitted:
                rounds = min(job.calendar.rounds_per_epoch, -(-_FITTED_ROWS // train.batch_size))
                usual = {"rounds": rounds, "eval_every": rounds}
            settings = settings | usual | settings
            job = self.job(settings)
            if job.trial_id not in {known.trial_id for known in self._trials}:
                self._trials[job] = settings
                jobs.append(job)
        if jobs:
            yield jobs

    @property
    def has_results(self) -> bool:
        return bool(self._ended("done"))

    def _ended(self, *statuses: str) -> dict[Job, Mapping[str, Any]]:
        reports = {job: self._reports.get(job.trial_id) for job in self._trials}
        return {
            job: r.columns for job, r in reports.items() if r and r.columns["status"] in statuses
        }

    @property
    def results(self) -> list[Result]:
        """The trials that ran to their end. Raises `SuiteError` if none did."""
        if not self.has_results:
            columns = next(iter(self._ended("diverged", "failed", "incomplete").values()))
            mend = " Lower train.lr." * (columns["status"] == "diverged")
            raise SuiteError(
                f"training on uncompressed data {columns['status']}: {columns.get('error')}.{mend}"
            )
        return [
            Result(job, self._trials[job], columns[f"validation_{job.metric}"], columns)
            for job, columns in self._ended("done").items()
        ]

    @property
    def top(self) -> Result:
        return near_best(self.results, 0)[0]

    @property
    def quickest(self) -> Result:
        """The best result of the first kind of model."""
        first = _kind(next(iter(self._trials.values())).get("model"))
        alike = [result for result in self.results if _kind(result.settings.get("model")) == first]
        return near_best(alike or self.results, 0)[0]

    def scale(self) -> Scale:
        """From a constant guess to the best. With a loss of its own, twice the best stands in."""
        top = self.top
        constant = top.columns.get("constant_score")
        floor = top.merit - abs(top.merit) if constant is None else merit(constant, self.metric)
        return Scale(floor, max(top.merit - floor, top.noise, 1e-9))

    def front_ends(self) -> list[Any]:
        """The front ends worth their size. The first is the one to begin with.

        All rows of one fold say little of a few coarse rows from another. So beside each that
        beats all smaller ones, those stay that are somewhat larger and not far behind.
        """
        scale, top, worthy = self.scale(), self.top, []
        by_size = sorted(self.results, key=lambda r: (r.job.facts.data_dim, -r.merit))
        leader = by_size[0]
        for result in by_size:
            if result.merit > leader.merit + result.noise / 2:
                leader = result
            least = max(scale.level(_WORTH_TRYING), leader.merit - _WIDE_LEAD * leader.noise)
            is_near = result.job.facts.data_dim <= _LARGER * leader.job.facts.data_dim
            if result.job is top.job or (is_near and result.merit >= least):
                worthy.append(result)
        first = next((r for r in worthy if r.merit >= scale.level(_FIRST_GUESS)), worthy[-1])
        return distinct(result.settings.get("front_end") for result in [first, *worthy])

    def linear_offers(self) -> list[Settings]:
        """The first network on every useful front end. A linear rule gains from more of them."""
        level = min(self.scale().level(_WORTH_TRYING), self.top.merit)
        useful = [r.settings.get("front_end") for r in self.results if r.merit >= level]
        model = next(iter(self.networks), None)
        return [pipeline(each, model) for each in distinct([*self.front_ends(), *useful])]

    def network_offers(self) -> list[Settings]:
        """The useful networks that beat every smaller one, as bits grow with size.

        The first is the least that is not far behind. The last is the farthest from that in size,
        so that these two serve both ends of a curve.
        """
        results = [result for result in self.results if not result.job.is_fitted]
        if not results:
            return self.linear_offers()
        worthy: list[Result] = []
        for result in sorted(results, key=lambda r: (r.job.facts.model_dim, -r.merit)):
            if not worthy or result.merit > worthy[-1].merit:
                worthy.append(result)
        level = min(self.scale().level(_WORTH_TRYING), worthy[-1].merit)
        useful = [result for result in worthy if result.merit >= level]
        size = near_best(useful, _WIDE_LEAD)[0].job.facts.model_dim
        useful.sort(key=lambda result: abs(math.log(result.job.facts.model_dim / size)))
        return self._widened(useful)

    def sample_offers(self, prefers_fitted: bool) -> list[Settings]:
        """The models that learn best from samples. Fitted ones are listed quickest first."""
        fitted = [result for result in self.results if result.job.is_fitted]
        # A lead on all rows says little of few and coarse ones, so only a wide one goes first.
        fitted = [*near_best(fitted, _WIDE_LEAD)[:1], *near_best(fitted)[:1], *fitted[:1]]
        networks = near_best([result for result in self.results if not result.job.is_fitted], 0)[:1]
        good = near_best(self.results, _WIDE_LEAD)
        if not any(result.job.is_fitted for result in good):
            return self._widened([*networks, *fitted])
        if prefers_fitted:
            return self._widened(fitted)
        return self._widened([*(each for each in networks if each in good), *fitted[:1], *networks])

    def _widened(self, results: Sequence[Result]) -> list[Settings]:
        """Those results' models, on each front end."""
        found = []
        for result in results:
            model = result.settings.get("model")
            if model is None and self.networks:  # It was picked for samples as they are.
                found.append(result.pipeline)
                continue
            kind = self._fitted.get(_kind(model), [model])
            found += chain(*(self._with(front_end, kind) for front_end in self.front_ends()))
        return distinct(found)

    def models_beside(self, settings: Settings) -> list[Settings]:
        """No change, and then the other settings of that fitted model that take its front end."""
        model, front_end = settings.get("model"), settings.get("front_end")
        kind = self._fitted.get(_kind(model), [])
        others = [
            each for each in kind if each != model and self.accepts(pipeline(front_end, each))
        ]
        return [{}, *({"model": each} for each in others)]

    def network(self) -> Result | None:
        """The network that did best, at the step size that suits it."""
        networks = [r for r in self.results if not r.job.is_fitted]
        varied = [r for r in networks if r.settings["lr"] != self.own.lr]
        alike = [r for r in networks if not varied or r.pipeline == varied[0].pipeline]
        return next(iter(near_best(alike)), None)

    def rate(self, adaptive: bool) -> float:
        """The best step size of Adam's kind, or of SGD's."""

        def is_alike(job: Job) -> bool:
            return not job.is_fitted and (job.spec.train.optimizer in ADAPTIVE) == adaptive

        network = self.network()
        if network:
            rivals = [r for r in self.results if r.pipeline == network.pipeline]
            for best in near_best([r for r in rivals if is_alike(r.job)]):
                return best.job.lr
        usual: Any = _ADAM_LR if adaptive else Train.lr
        if is_alike(self.own):
            usual = self.own.lr
        return usual / _FACTOR**2 if any(map(is_alike, self._ended("diverged"))) else usual


def _kind(model: Any) -> str:
    """What models have in common that differ only in numbers, such as a kernel's width."""
    values = model.values() if isinstance(model, dict) else [model]
    return " ".join(value for value in values if isinstance(value, str))


def pipeline(front_end: Any, model: Any) -> Settings:
    return {key: value for key, value in zip(PIPELINE, (front_end, model), strict=True) if value}


def distinct(values: Iterable[Any]) -> list[Any]:
    return list({repr(value): value for value in values}.values())
