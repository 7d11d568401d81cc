"""One Ray Tune experiment, whose searcher, scheduler and callback all defer to a `Dispatcher`."""

import contextlib
import logging
import pickle
import signal
import tempfile
import threading
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from ray import tune
from ray.tune.schedulers import FIFOScheduler
from ray.tune.search import Searcher

from harness.executors import ray_private
from harness.executors.agent_actor import AgentActor
from harness.executors.dispatch import Dispatcher
from harness.executors.ray_session import environment

_SETTINGS = {
    "TUNE_DISABLE_AUTO_CALLBACK_LOGGERS": "1",
    "TUNE_DISABLE_STRICT_METRIC_CHECKING": "1",
    "TUNE_GLOBAL_CHECKPOINT_S": "1000000000",
    "TUNE_MAX_PENDING_TRIALS_PG": "1000000",
    "TUNE_WARN_INSUFFICENT_RESOURCE_THRESHOLD_S": "1000000000",
    "RAY_AIR_NEW_OUTPUT": "0",
    "RAY_TRAIN_COUNT_PREEMPTION_AS_FAILURE": "1",  # so that Tune never retries a trial by itself
}


class _Events(tune.Callback, tune.Stopper):
    """Tune would swallow or rewrap an error, so the first is kept, and stops everything."""

    def __init__(self, dispatcher: Dispatcher) -> None:
        self.dispatcher = dispatcher
        self.error: Exception | None = None

    def __getstate__(self) -> dict[str, Any]:
        return {}  # Tune stores its configuration, but runs resume from their own folder.

    @contextlib.contextmanager
    def keeping_error(self) -> Iterator[None]:
        try:
            yield
        except Exception as error:
            self.error = self.error or error

    def __call__(self, trial_id: str, result: dict[str, Any]) -> bool:
        return False

    def stop_all(self) -> bool:
        return self.error is not None or self.dispatcher.queue.is_over

    def on_step_begin(self, iteration: int, trials: list[Any], **info: Any) -> None:
        with self.keeping_error():
            self.dispatcher.tend()
        ray_private.skip_snapshots(self.dispatcher.controller)

    def on_trial_start(self, iteration: int, trials: list[Any], trial: Any, **info: Any) -> None:
        with self.keeping_error():
            self.dispatcher.started(trial)

    def on_trial_result(
        self, iteration: int, trials: list[Any], trial: Any, result: dict[str, Any], **info: Any
    ) -> None:
        del result["report"]  # Tune would keep it.

    def on_trial_error(self, iteration: int, trials: list[Any], trial: Any, **info: Any) -> None:
        with self.keeping_error():
            # Tune's own accessors look where it has not copied the file yet.
            file = trial.pickled_error_file
            self.dispatcher.failed(trial, pickle.loads(Path(file).read_bytes()) if file else None)


class _Searcher(Searcher):
    def __init__(self, events: _Events) -> None:
        super().__init__()
        self._events = events

    def suggest(self, trial_id: str) -> Any:
        return self.FINISHED if self._events.stop_all() else self._events.dispatcher.next_config()

    def on_trial_complete(self, trial_id: str, result: Any = None, error: bool = False) -> None:
        pass


class _Scheduler(FIFOScheduler):
    def __init__(self, events: _Events) -> None:
        super().__init__()
        self._events, self._dispatcher = events, events.dispatcher

    def on_trial_add(self, tune_controller: Any, trial: Any) -> None:
        self._dispatcher.controller = tune_controller
        self._dispatcher.added(trial)

    def choose_trial_to_run(self, tune_controller: Any) -> Any:
        return self._dispatcher.newest()

    def on_trial_result(self, tune_controller: Any, trial: Any, result: dict[str, Any]) -> str:
        with self._events.keeping_error():
            if self._dispatcher.goes_on(trial, result["report"]):
                return self.CONTINUE
        return self.NOOP


@contextlib.contextmanager
def _quiet_tune() -> Iterator[None]:
    with environment(_SETTINGS), warnings.catch_warnings(), contextlib.ExitStack() as undo:
        warnings.filterwarnings("ignore", module="ray")
        for logger in map(logging.getLogger, ("ray", "ray.tune")):
            undo.callback(logger.setLevel, logger.level)
            logger.setLevel(logging.CRITICAL)
        # Tune leaves its handler behind, which would swallow the user's next Ctrl-C.
        handler = signal.getsignal(signal.SIGINT)
        if handler is not None and threading.current_thread() is threading.main_thread():
            undo.callback(signal.signal, signal.SIGINT, handler)
        yield


def sweep(dispatcher: Dispatcher) -> None:
    events = _Events(dispatcher)
    with _quiet_tune(), tempfile.TemporaryDirectory() as scratch:
        tune.run(
            AgentActor,
            name="daqubench",
            search_alg=_Searcher(events),
            num_samples=-1,
            scheduler=_Scheduler(events),
            reuse_actors=True,
            raise_on_failed_trial=False,
            callbacks=[events, *ray_private.silent_progress()],
            stop=events,
            storage_path=scratch,
            trial_dirname_creator=lambda trial: trial.trial_id,
            verbose=0,
        )
    if events.error:
        raise events.error
    if not dispatcher.queue.is_over:
        raise KeyboardInterrupt  # Tune has caught Ctrl-C, and has let the trials checkpoint.
