"""`daqubench.trainable`: one setting of a suite, for a user's own Tuner."""

import dataclasses
import math
import shutil
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import ray
from ray import cloudpickle, tune

from compressors.methods.registry import METHODS
from compressors.registry import REGISTRY
from harness.config.grid import expand
from harness.config.suite import Source, Suite, build_suite, dotted, load_suite
from harness.display import Display
from harness.errors import RunError, SuiteError
from harness.executors.object_store import plugins_by_value
from harness.executors.trial import Trial
from harness.planning.placement import local_seat
from harness.planning.prepare import Preparer, Surveys
from harness.storage.checkpoints import CheckpointStore
from harness.training import process
from harness.training.fleet import LocalHosts
from harness.training.job import Job
from workloads.registry import MODELS, WORKLOADS

_VALIDATION_SHARE = 0.2
_REGISTRIES: list[dict[str, Any]] = [REGISTRY, METHODS, WORKLOADS, MODELS]


def trainable(suite: Source, *, overrides: Mapping[str, Any] | None = None) -> type[tune.Trainable]:
    """A Tune trainable, for your own `Tuner` with your searcher and scheduler.

    A trial's config changes the suite as `overrides` do, as in `{"train.lr": 0.1}`, and must leave
    one setting. That is trained with its first seed. Each step reports one evaluation, under the
    column names of `curves`. The test set is never read: a fifth of the training data validates,
    unless the suite has `workload.validation`. A trial that diverges ends with scores of NaN.

    Trials can be paused and resumed, and `tune.with_resources` gives them threads or a GPU. Each
    host reads the suite's data and plugin files itself, and `reuse_actors=True` makes that once.

    Args:
        suite: A built-in suite's name, a YAML file or a dict.
        overrides: Changes to the suite for all trials, as in `{"methods": ["daqusgd"]}`.

    Returns:
        A subclass of `tune.Trainable`.

    Raises:
        SuiteError: The suite cannot be read.
    """
    loaded = load_suite(suite, overrides)
    with plugins_by_value():  # A script or a notebook may have registered what no host can import.
        sent = cloudpickle.dumps((loaded.name, loaded.folder, loaded.given, _REGISTRIES))
    return type("daqubench", (_SuiteTrainable,), {"sent": sent})


class _SuiteTrainable(tune.Trainable):
    sent: bytes

    def setup(self, config: dict[str, Any]) -> None:
        process.keep_freed_memory()
        *self._source, registries = cloudpickle.loads(self.sent)
        for registry, entries in zip(_REGISTRIES, registries, strict=True):
            registry.update(entries)
        self._surveys: Surveys = {}
        self.reset_config(config)

    def reset_config(self, new_config: dict[str, Any]) -> bool:
        name, folder, given = self._source
        suite = build_suite(name, folder, given, dotted(new_config))
        self._job = _only_job(suite, self._surveys)
        assert self.trial_resources is not None
        threads = max(int(self.trial_resources.required_resources.get("CPU", 1)), 1)
        seat = local_seat(self._job, suite.resources)
        self._seat = seat._replace(threads=threads, checkpoint_seconds=math.inf)  # Tune says when.
        self._store = CheckpointStore(self.logdir, "state")
        self._store.remove()
        self._restart()
        return True

    def _restart(self) -> None:
        hosts = LocalHosts(self._seat.node_gpu, ray.util.get_node_ip_address())
        self._trial = Trial(self._job, self._seat, hosts, self._store)

    def step(self) -> dict[str, Any]:
        while True:
            report = self._trial.advance(until_evaluation=True)
            status = report.columns["status"]
            if status == "diverged":
                scores = (f"validation_{name}" for name in (self._job.metric, "accuracy", "loss"))
                spent = {k: v for k, v in report.columns.items() if k.endswith(("_bits", "round"))}
                return spent | dict.fromkeys(scores, math.nan) | {"status": status, "done": True}
            if report.columns.get("error"):
                raise RunError(report.columns["error"])
            if report.curves and report.curves[-1]["round"] == report.columns["round"]:
                return report.curves[-1] | {"status": status, "done": report.ended}

    def save_checkpoint(self, checkpoint_dir: str) -> None:
        self._trial.save()
        if Path(self._store.folder).exists():
            shutil.copytree(self._store.folder, checkpoint_dir, dirs_exist_ok=True)
            self._store.remove()

    def load_checkpoint(self, checkpoint: Any) -> None:
        self._store.remove()
        shutil.copytree(checkpoint, self._store.folder)
        self._restart()


def _only_job(suite: Suite, surveys: Surveys) -> Job:
    """The suite's one setting, which is blind to the test set."""
    specs = expand(suite)
    settings = len({(spec.label, spec.workload_label) for spec in specs})
    if settings > 1:
        raise SuiteError(
            f"a trial of Tune's is one setting, and the suite has {settings}. Choose one in "
            '`param_space` or in `overrides`, as in {"methods": ["daqusgd"]}.'
        )
    workload = specs[0].workload
    if not (workload.layout.validation or workload.layout.fold):
        layout = dataclasses.replace(workload.layout, validation=_VALIDATION_SHARE)
        workload = dataclasses.replace(workload, layout=layout)
    spec = dataclasses.replace(specs[0], workload=workload, stage="try", keep_model=False)
    return Preparer(Display(), surveys, needs_test_set=False).jobs([spec])[0]
