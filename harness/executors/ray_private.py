"""All that we use of Ray beyond its public interface.

Each name is looked up when it is needed. Where one is gone, Ray does what it would by itself,
which takes longer. A setting that Ray does not know is fatal, so only known versions get ours.
"""

import importlib
import socket
import subprocess
import sys
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager
from typing import Any

KNOWN_VERSIONS = ("2.61.",)  # as in pyproject.toml
HEAD_RESOURCE = "node:__internal_head__"
NAMES = {
    "constants": "ray._private.ray_constants",
    "node": "ray._private.node:Node",
    "services": "ray._private.services",
    "utils": "ray._private.utils",
    "cluster config": "ray._private.state:state.get_cluster_config",
    "tokens": "ray._raylet:AuthenticationTokenLoader.instance",
    "actor classes": "ray.tune.execution.class_cache",
    "progress": "ray.tune.progress_reporter:TrialProgressCallback",
}
_WAIT = [sys.executable, "-S", "-c", "import threading; threading.Event().wait()"]


def find(key: str) -> Any:
    """What `NAMES` has under that key, or None if this Ray lacks it."""
    module, _, names = NAMES[key].partition(":")
    try:
        found: Any = importlib.import_module(module)
    except ImportError:
        return None
    for name in names.split(".") if names else ():
        found = getattr(found, name, None)
    return found


def _is_known() -> bool:
    return importlib.import_module("ray").__version__.startswith(KNOWN_VERSIONS)


@contextmanager
def _replacing(owner: object, **attributes: object) -> Iterator[None]:
    with ExitStack() as undo:
        for name, value in attributes.items():
            if hasattr(owner, name):
                undo.callback(setattr, owner, name, getattr(owner, name))
                setattr(owner, name, value)
        yield


def _nothing(*arguments: object, **keywords: object) -> None:
    pass


@contextmanager
def rereading_the_environment() -> Iterator[None]:
    """Ray reads once whether to bind to loopback, and its token, and may have done so already."""
    forget = getattr((find("tokens") or _nothing)(), "reset_cache", _nothing)
    forget()
    try:
        with _replacing(find("constants"), ENABLE_RAY_CLUSTER=False):
            yield
    finally:
        forget()


def init_options(scratch: str, preload: list[str], is_warm: bool) -> dict[str, Any]:
    """For `ray.init`. Each worker imports `preload` before it takes any work."""
    settings = {
        "enable_worker_prestart": is_warm,
        "prestart_worker_first_driver": is_warm,
        "enable_metrics_collection": False,
        "task_events_report_interval_ms": 0,
        "preload_python_modules": preload,
    }
    return {"_temp_dir": scratch, "_system_config": settings} if _is_known() else {}


@contextmanager
def without_idle_services(warm_workers: int = 0) -> Iterator[None]:
    """One machine needs no autoscaler, dashboard or log relay, and `ray.init` has no switch for
    them. Each is a Python process, and together they are most of the time that Ray takes to start.
    """
    start = getattr(services := find("services"), "start_ray_process", _nothing)

    def start_lean(command: list[str], kind: str, *arguments: Any, **keywords: Any) -> Any:
        lean = _lean_raylet(command, warm_workers) if kind == "raylet" else command
        return start(lean, kind, *arguments, **keywords)

    idle = dict.fromkeys(("start_monitor", "start_api_server", "start_log_monitor"), _nothing)
    with (
        _replacing(find("node"), **idle),
        _replacing(find("utils"), get_dashboard_dependency_error=ImportError),  # spares imports
        _replacing(services if _is_known() else None, start_ray_process=start_lean),
    ):
        yield


def _lean_raylet(command: list[str], warm_workers: int) -> list[str]:
    """The raylet starts no worker until it knows its agents' ports, so it is told them."""
    with socket.create_server(("127.0.0.1", 0)) as probe:
        port = f"agent-port={probe.getsockname()[1]}"
    return [  # Of two equal flags, the later counts.
        *(word.replace("--runtime-env-agent-port=0", f"--runtime-env-{port}") for word in command),
        f"--runtime-env-{port}",
        f"--dashboard_agent_command={subprocess.list2cmdline(_WAIT)}",  # It must have one.
        "--dashboard_agent_listen_port=-1",
        "--metrics_agent_port=-1",
        "--metrics_export_port=-1",
        f"--num_prestart_python_workers={warm_workers}",
    ]


def before_stopping_processes(act: Callable[[], None]) -> AbstractContextManager[None]:
    """Has `ray.shutdown` call that once the driver has left, before it waits for any process."""
    politely = getattr(node := find("node"), "kill_all_processes", _nothing)

    def at_once(*arguments: Any, **keywords: Any) -> None:
        act()
        politely(*arguments, **keywords)

    return _replacing(node, kill_all_processes=at_once)


def autoscaler_groups() -> list[Any] | None:
    """The kinds of host that the second autoscaler knows, if that one runs."""
    return getattr((find("cluster config") or _nothing)(), "node_group_configs", None)


def on_any_worker() -> AbstractContextManager[None]:
    """Tune gives its actors environment variables of their own, and Ray then starts a new process
    for each, passing over those that have imported torch. On one machine they inherit ours anyway.
    """
    return _replacing(find("actor classes"), DEFAULT_ENV_VARS={}, ENV_VARS_TO_PROPAGATE=set())


def silent_progress() -> list[Any]:
    """Callbacks in place of Tune's own, which prints at a trial's end even if it is quiet."""
    events = dict.fromkeys(("on_trial_result", "on_trial_error", "on_trial_complete"), _nothing)
    return [type("Silence", (base,), events)()] if (base := find("progress")) else []


def end_spare_actors(controller: Any) -> None:
    """Tune would keep one."""
    getattr(controller, "_cleanup_cached_actors", _nothing)(force_all=True)


def skip_snapshots(controller: Any) -> None:
    """Tune would end with a snapshot of every trial, at several milliseconds each."""
    getattr(controller, "_trials_to_cache", set()).clear()
