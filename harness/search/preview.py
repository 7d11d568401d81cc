"""Before a `run` on bare data: the reference of a search picks the front end, the model, the step
size and the target. It never opens the test set.
"""

import math
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from harness.api import Context, open_session
from harness.config.suite import TARGET_KEYS, Suite, load_suite, section
from harness.display import Display
from harness.errors import SuiteError
from harness.planning.prepare import Preparer
from harness.search.jobs import JobMaker, contenders
from harness.search.options import SearchOptions
from harness.search.reference import (
    Reference,
    Result,
    effective_rows,
    in_words,
    merit,
    near_best,
    noise,
)
from harness.training.job import Job

_SHARED = ("workload", "train", "search", "metric", *TARGET_KEYS, "plugins", "resources")
#: Up to this work (see `_work`), a trial takes some seconds on one core.
_LIGHT = 1e11
# An automatic target gives up this share of what training gains over a constant guess.
_GIVEN_UP = 0.03


def settle(
    suite: Mapping[str, Any], overrides: Mapping[str, Any], folder: Path, context: Context
) -> dict[str, Any]:
    """The suite with its seeds, pipelines, step size and target, where `overrides` has none."""
    display, quiet = context.display, Context("local", None, Display(), context.surveys)
    keys = {key: suite[key] for key in _SHARED if key in suite} | {"methods": ["raw"]}
    settled = {key: value for key, value in suite.items() if key != "search"}
    try:
        own = load_suite(keys)
        first = _reference(own, Preparer(quiet.display, context.surveys)).own
    except SuiteError:
        return settled  # too few rows to hold some out, or a fault that the run will name
    is_light = _work(first) < _LIGHT
    settled.setdefault("seeds", [0, 1, 2] if is_light else [0])
    picks_step = is_light and not {"train", "train.lr", "train.optimizer"} & set(overrides)
    if not is_light:
        own = load_suite(keys | {"search": None})
    if own.target is not None and not (picks_step or own.sections.search):
        return settled

    display.note("Training on uncompressed data first, to see what is within reach.")
    where = quiet if is_light else context._replace(callbacks=())
    with open_session(own, folder / "reference", where) as session:
        reference = _reference(own, session.preparer)
        session.run(reference.waves(session, needs_network=True, varies_step=picks_step))
    if not reference.has_results and not picks_step:
        return settled  # The user's own step diverges, which the run will show.
    top = _take_picks(settled, reference)
    score = f"{in_words(top.score, first.metric)} on {len(first.validation_rows):,} validation rows"
    target = automatic_target(top)
    if own.target is not None:
        display.note(f"It reaches {score}.")
    elif target is None:
        display.warn(
            f"nothing was learnt beyond a constant guess: uncompressed data gives {score}. Is "
            "`label` the right column? The run goes on with no target."
        )
    else:
        settled["target"] = target
        display.note(
            f"It reaches {score}, so the target is {in_words(target, first.metric)} "
            "(--target sets another)."
        )
    return settled


def _reference(suite: Suite, preparer: Preparer) -> Reference:
    options = replace(section(SearchOptions, suite.sections.search, "search"), folds=1)
    raw = contenders(suite, {})
    return Reference(raw[0], JobMaker(suite, options, raw, preparer))


def _take_picks(suite: dict[str, Any], reference: Reference) -> Result:
    """Gives each method the best network, or if it sends samples a model that is clearly better.

    Returns the better one's result. The workload's own network stays unless it is clearly beaten.
    """
    networks = near_best([result for result in reference.results if not result.job.is_fitted])
    if not networks:
        return reference.top
    network = min(networks, key=lambda result: bool(result.pipeline))
    suite["train"] = suite["train"] | {key: network.settings[key] for key in ("optimizer", "lr")}
    best = network if network in near_best(reference.results) else reference.top
    entries = []
    for entry, contender in zip(suite["methods"], contenders(load_suite(suite), {}), strict=True):
        picks = (r.pipeline for r in (best, network) if reference.serves(contender, r.pipeline))
        pipeline = next(picks, {})
        if pipeline:
            whole = reference.maker.workload(contender, pipeline).items()
            own = {key: value for key, value in whole if suite["workload"].get(key) != value}
            entry = (entry if isinstance(entry, dict) else {"name": entry}) | {"workload": own}
            # As in a search, the model is now part of the method, and all share one table.
            suite["search"] = {"models": list(reference.maker.options.models)}
        entries.append(entry)
    suite["methods"] = entries
    return best


def automatic_target(result: Result) -> float | None:
    """A round number a little short of the result, or None if that is no better than a constant.

    It leaves room for the test set's noise, but stays nearer to the result than to what costs
    nothing.
    """
    job, metric = result.job, result.job.metric
    rows = effective_rows(job) * min(1, job.description.test_size / len(job.validation_rows))
    room = 2 * noise(result.score, metric, rows)
    free = [result.columns.get(column) for column in ("constant_score", "last_value_score")]
    gains = [result.merit - merit(score, metric) for score in free if score is not None]
    if gains:
        gain = min((each for each in gains if each > result.noise), default=gains[0])
        if gain <= room / 2:
            return None
        room = min(max(room, _GIVEN_UP * gain), 0.4 * gain)
    if not room:
        return result.score
    return round(merit(result.merit - room, metric), -math.floor(math.log10(room / 2)))


def _work(job: Job) -> float:
    """A rough count of multiplications. A convolution's weights serve once for each place."""
    size, samples = job.model_size, job.calendar.rounds * job.spec.train.batch_size
    return samples * (3 * size.parameters + 30 * size.activation_bytes)
