"""Before a `run` on bare data: training on it uncompressed sets the step size and the target.

These are the reference trials of a search, so they never open the test set.
"""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from harness.api import Context, open_session
from harness.config.grid import expand
from harness.config.suite import TARGET_KEYS, load_suite
from harness.display import Display
from harness.errors import SuiteError
from harness.planning.prepare import Preparer
from harness.search.reference import in_words, is_fitted, preferred, results_of, variants
from harness.training.job import Job

_VALIDATION = 0.2
_SHARED = ("workload", "train", "metric", *TARGET_KEYS, "plugins", "resources")
#: Up to this work (see `_work`), a trial takes some seconds on one core.
_LIGHT = 1e11


def settle(
    suite: Mapping[str, Any], overrides: Mapping[str, Any], folder: Path, context: Context
) -> dict[str, Any]:
    """The suite with `seeds`, `train.lr` and `target`, where `overrides` has not set them."""
    display, quiet = context.display, Context("local", None, Display(), context.surveys)
    keys: dict[str, Any] = {key: suite[key] for key in _SHARED if key in suite}
    keys["methods"] = ["raw"]
    keys["workload"] = {"validation": _VALIDATION} | keys["workload"]
    keys["train"] = keys["train"] | {"eval_every": None}
    try:
        pilot = load_suite(keys)
        preparer = Preparer(pilot, quiet.display, surveys=context.surveys)
        first, *others = preparer.jobs([replace(spec, stage="reference") for spec in expand(pilot)])
    except SuiteError:
        return dict(suite)  # too few rows to hold some out, or a fault that the run will name
    is_light = _work(first) < _LIGHT
    suite = {**suite, "seeds": suite.get("seeds", [0, 1, 2] if is_light else [0])}
    has_target = any(suite.get(key) is not None for key in TARGET_KEYS)
    has_step = is_fitted(first) or {"train", "train.lr", "train.optimizer"} & set(overrides)
    picks_step = is_light and not has_step
    if others or not len(first.validation_rows) or (has_target and not picks_step):
        return suite

    steps = variants(first.spec.train) if picks_step else [{}]
    jobs = preparer.jobs([first.with_train(**step).spec for step in steps])
    display.note("Training on uncompressed data first, to see what is within reach.")
    with open_session(pilot, folder / "pilot", *(quiet if is_light else context)) as session:
        session.run([jobs])
        results = results_of(dict(zip(jobs, steps, strict=True)), session.reports)
    suite["train"] = suite["train"] | preferred(results).settings
    top = preferred(results, 0)
    if has_target:
        display.note(f"It reaches {top.in_words()}.")
    elif (target := top.target(first.description.test_size)) is None:
        display.warn(f"{top.nothing_learnt()} The run goes on with no target.")
    else:
        suite["target"] = target
        display.note(
            f"It reaches {top.in_words()}, so the target is {in_words(target, first.metric)} "
            "(--target sets another)."
        )
    return suite


def _work(job: Job) -> float:
    """A rough count of multiplications. A convolution's weights serve once for each place."""
    size, samples = job.model_size, job.calendar.rounds * job.spec.train.batch_size
    return samples * (3 * size.parameters + 30 * size.activation_bytes)
