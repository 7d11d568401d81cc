"""Tells Tune's callbacks and Tune's ASHA of each trial's evaluations, under any executor."""

import json
import time
from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from ray import tune
from ray.tune.experiment import Trial
from ray.tune.schedulers import ASHAScheduler

from harness.training.job import Job, Report
from results.schema import IDENTITY


class _Shown(Trial):
    """A trial as Tune's parts know it. Loggers write straight into the run's folder."""

    def __init__(self, job: Job, folder: Path) -> None:
        config = {"label": job.spec.label, **json.loads(job.columns()["config"])}
        super().__init__(
            "daqubench", config=config, trial_id=job.trial_id, evaluated_params=config, stub=True
        )
        self._folder, self.began, self.evaluations = folder, time.time(), 0
        self.set_status(self.RUNNING)

    @property
    def experiment_dir_name(self) -> str:
        return self._folder.name

    @property
    def local_experiment_path(self) -> str:
        return str(self._folder / "tune")

    @property
    def local_path(self) -> str:
        return str(Path(self.local_experiment_path, self.trial_id))

    path = local_path

    def init_local_path(self) -> None:
        Path(self.local_path).mkdir(parents=True, exist_ok=True)


def _asha() -> ASHAScheduler:
    """A scheduler that halves its tries after a quarter of their rounds, and again after half."""
    rungs = {"max_t": 99, "grace_period": 25, "reduction_factor": 2}
    return ASHAScheduler("percent", "score", "max", **rungs, stop_last_trials=False)


class Watchers:
    def __init__(self, callbacks: Sequence[tune.Callback], folder: Path) -> None:
        self._callbacks, self._folder = callbacks, folder.absolute()
        self._trials: dict[str, _Shown] = {}
        # By workload, family and seed, so that methods never compete with each other for rounds.
        self._schedulers: dict[tuple[str, str, int], Any] = defaultdict(_asha)
        self._reports = 0
        for callback in callbacks:
            callback.setup()

    def hear(self, job: Job, report: Report) -> None:
        """Passes on what is new in the report. If ASHA stops the trial, the report then says so."""
        self._reports += 1
        scheduler = self._schedulers[job.workload_id, job.spec.family, job.spec.seed]
        if job.trial_id not in self._trials:
            self._trials[job.trial_id] = _Shown(job, self._folder)
            self._tell("on_trial_start", self._trials[job.trial_id])
        trial = self._trials[job.trial_id]
        if job.spec.stop.asha and report.curves and not report.ended:
            last = report.curves[-1]
            score = last.get(f"validation_{job.metric}") or 0.0
            standing = {"percent": 100 * last["round"] / job.calendar.rounds}
            standing["score"] = -score if job.metric == "loss" else score
            scheduler.on_trial_add(None, trial)
            if scheduler.on_trial_result(None, trial, standing) == scheduler.STOP:
                report.columns |= {"status": "done", "stopped": "asha"}
        identity = {name: value for name, value in job.columns().items() if name in IDENTITY}
        for row in report.curves[trial.evaluations :]:
            trial.evaluations += 1
            result = identity | row
            result["training_iteration"], result["config"] = trial.evaluations, trial.config
            result["timestamp"], result["time_total_s"] = time.time(), time.time() - trial.began
            result["done"] = report.ended and row is report.curves[-1]
            self._tell("on_trial_result", trial, result=result)
            trial.update_last_result(result)
        if report.ended:
            self._end(trial, has_failed=report.columns["status"] not in ("done", "diverged"))

    def close(self) -> None:
        for trial in self._trials.values():
            if not trial.is_finished():
                self._end(trial, has_failed=False)
        for callback in self._callbacks:
            callback.on_experiment_end(trials=list(self._trials.values()))

    def _end(self, trial: Trial, has_failed: bool) -> None:
        trial.set_status(Trial.ERROR if has_failed else Trial.TERMINATED)
        self._tell("on_trial_error" if has_failed else "on_trial_complete", trial)

    def _tell(self, event: str, trial: Trial, **more: Any) -> None:
        trials = list(self._trials.values())
        for callback in self._callbacks:
            getattr(callback, event)(iteration=self._reports, trials=trials, trial=trial, **more)
