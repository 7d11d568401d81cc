"""Connects to Ray, or starts one that listens on loopback alone and calls nobody.

This file imports no torch, so that Ray can start while the driver does that.
"""

import importlib
import logging
import os
import secrets
import shutil
import site
import subprocess
import sys
import tempfile
import threading
from collections.abc import Iterable, Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from contextvars import ContextVar
from pathlib import Path
from typing import Any

import psutil

from harness.errors import RunError, SuiteError, last_line
from harness.imports import ROOT, USERS_HOME, pause_gc

_QUIET_AND_LOCAL = {
    "RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "0",  # despite its name: bind to 127.0.0.1
    "RAY_USAGE_STATS_ENABLED": "0",
    "RAY_AUTH_MODE": "token",
}
_LEAN = {
    "RAY_enable_worker_prestart": "0",  # Tune's actors never take a worker that waits.
    "RAY_prestart_worker_first_driver": "0",
    "RAY_enable_metrics_collection": "0",
    "RAY_task_events_report_interval_ms": "0",
    "RAY_preload_python_modules": "harness",  # See `start_worker`.
}
_SILENT: dict[str, Any] = {"logging_level": logging.ERROR, "log_to_driver": False}
_LONGEST_TEMPORARY_FOLDER = 15  # The paths of Ray's sockets within it may not exceed 107 bytes.
_WATCHDOG = f"import sys; sys.stdin.read(); from {__name__} import clean_up; clean_up(sys.argv[1])"

_is_prestarted = ContextVar("is_prestarted", default=False)


@contextmanager
def environment(values: Mapping[str, str]) -> Iterator[None]:
    before = {name: os.environ[name] for name in values if name in os.environ}
    os.environ.update(values)
    try:
        yield
    finally:
        for name in values:
            os.environ.pop(name, None)
        os.environ.update(before)


def uses_this_machine(address: str | None) -> bool:
    """Whether trials run on a Ray that we start, or have started."""
    joined = "ray" in sys.modules and sys.modules["ray"].is_initialized()
    return _is_prestarted.get() or not (joined or address or os.environ.get("RAY_ADDRESS"))


@contextmanager
def prestart_ray(executor: str, address: str | None) -> Iterator[None]:
    """Starts Ray while the command still imports torch.

    Enter it before anything imports torch. Afterwards there is nothing to gain.
    """
    is_early = "torch" not in sys.modules
    if is_early:
        pause_gc()
    with ExitStack() as stack:
        if is_early and executor == "ray" and uses_this_machine(address):
            # Before the second thread starts, since two must not meet within an import.
            import numpy  # noqa: F401
            import ray  # noqa: F401

            importing = threading.Thread(target=_import_torch, daemon=True)
            importing.start()
            stack.enter_context(embedded_ray())
            stack.callback(_is_prestarted.reset, _is_prestarted.set(True))
            importing.join()
        yield


def _import_torch() -> None:
    with suppress(Exception):  # The main thread will meet the same error.
        importlib.import_module("torch")


@contextmanager
def ray_session(address: str | None) -> Iterator[None]:
    """Joins the Ray at that address, or at `$RAY_ADDRESS`, and otherwise starts one."""
    import ray

    address = address or os.environ.get("RAY_ADDRESS")
    with ExitStack() as stack:
        if not address:
            stack.enter_context(embedded_ray())
        elif "://" in address:
            raise SuiteError(
                f"{address} is not the address of a Ray host. Run on the cluster's head, as in: "
                "ray job submit --working-dir . -- daqubench run SUITE --address auto --out DIR"
            )
        else:
            try:
                ray.init(address, **_SILENT)
            except Exception as error:
                raise SuiteError(f"cannot join the Ray at {address}: {error}") from error
            stack.callback(ray.shutdown)
        yield


@contextmanager
def embedded_ray(**resources: Any) -> Iterator[None]:
    import ray

    scratch = tempfile.mkdtemp(prefix="dq", dir=temporary_folder())
    # Ray asks cloud metadata addresses where it runs, even with usage statistics off, unless this
    # file is in the home folder. So its services get a home of their own, and actors the real one.
    Path(scratch, "ray_bootstrap_config.yaml").write_text("provider: {type: local}\n")
    homes = dict.fromkeys(("HOME", "USERPROFILE", "RAY_TMPDIR"), scratch) | {
        USERS_HOME: str(Path.home()),
        "PYTHONUSERBASE": site.getuserbase(),  # where `pip install --user` puts packages
    }
    # Ray heeds a container's quota, but not an affinity mask.
    if hasattr(os, "sched_getaffinity") and len(os.sched_getaffinity(0)) != os.cpu_count():
        resources.setdefault("num_cpus", len(os.sched_getaffinity(0)))
    # A token of its own keeps other users of this machine out, and is written nowhere.
    token = {"RAY_AUTH_TOKEN": secrets.token_hex(32)}
    with ExitStack() as stack:
        stack.callback(shutil.rmtree, scratch, ignore_errors=True)
        stack.callback(stack.enter_context(_watchdog(scratch)).kill)
        stack.callback(_reread_environment)
        stack.enter_context(environment(_QUIET_AND_LOCAL | token))
        _reread_environment()
        stack.callback(_shut_down, scratch)
        try:
            with environment(homes | _LEAN):
                ray.init("local", include_dashboard=False, **_SILENT, **resources)
        except Exception as error:  # A busy machine misses Ray's time limits, which are fixed.
            hint = "If the machine is busy, try again, or use `--executor local`."
            raise RunError(f"Ray did not start: {last_line(error)} {hint}") from error
        yield


def _reread_environment() -> None:
    """Ray reads only once whether to bind to loopback, and its token, and has no way to say again.

    These are our only private names of Ray's. If one goes, Ray must not start unguarded.
    """
    from ray._private import ray_constants
    from ray._raylet import AuthenticationTokenLoader, Config  # type: ignore[attr-defined]

    variable, usual = ray_constants.ENABLE_RAY_CLUSTERS_ENV_VAR, not ray_constants.IS_WINDOWS_OR_OSX
    ray_constants.ENABLE_RAY_CLUSTER = ray_constants.env_bool(variable, usual)
    Config.initialize("")
    AuthenticationTokenLoader.instance().reset_cache()


def temporary_folder() -> str:
    usual = tempfile.gettempdir()
    is_too_long = len(usual) > _LONGEST_TEMPORARY_FOLDER and sys.platform != "win32"
    return "/tmp" if is_too_long and os.access("/tmp", os.W_OK) else usual


def _watchdog(scratch: str) -> subprocess.Popen[bytes]:
    """A small process that cleans up if this one is killed, which closes its end of a pipe.

    Ray's agents would spend a minute trying to report the death to a service that has died too.
    """
    command, silent = [sys.executable, "-c", _WATCHDOG, scratch], subprocess.DEVNULL
    streams: dict[str, Any] = {"stdin": subprocess.PIPE, "stdout": silent, "stderr": silent}
    return subprocess.Popen(command, cwd=ROOT, start_new_session=True, **streams)


def clean_up(scratch: str) -> None:
    """Ends the Ray in that folder, for the watchdog, which is older than all its processes."""
    began = psutil.Process().create_time()
    everyone = psutil.process_iter(["create_time"], ad_value=0)
    _kill(scratch, (process for process in everyone if process.info["create_time"] >= began))
    shutil.rmtree(scratch, ignore_errors=True)


def _shut_down(scratch: str) -> None:
    import ray

    children = psutil.Process().children(recursive=True)
    ray.shutdown()
    _kill(scratch, children)  # Ray leaves some to notice its end by themselves.


def _kill(scratch: str, processes: Iterable[psutil.Process]) -> None:
    """Kills the processes that belong to the Ray in that folder.

    A worker loses its environment when it renames itself, and is then known by its log file.
    """
    folder = Path(scratch).resolve()
    for process in processes:
        with suppress(psutil.Error):
            logs = process.open_files() if process.name().startswith("ray::") else []
            is_logging_here = any(Path(log.path).is_relative_to(folder) for log in logs)
            if is_logging_here or process.environ().get("HOME") == scratch:
                process.kill()
