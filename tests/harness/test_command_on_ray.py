"""The command as a user starts it, with a Ray of its own."""

import http.server
import ipaddress
import os
import signal
import subprocess
import sys
import threading
import time
from pathlib import Path

import psutil
import pytest
import yaml

import results
from tests.support import assert_same_tables, small

pytestmark = pytest.mark.ray

# While the file `slow` exists, a message takes a while. That changes no result.
PLUGIN = """\
import os, pathlib, time, torch, compressors

@compressors.register("slow")
class Slow(compressors.GradientCompressor):
    def encode(self, x, seed):
        if pathlib.Path(__file__).with_name("slow").exists() and "RAY_RAYLET_PID" in os.environ:
            time.sleep(1)
        return x.half().numpy().tobytes()

    def decode(self, payload, shape, seed):
        assert pathlib.Path("suite.yaml").exists(), "the agent has left the user's folder"
        assert not (pathlib.Path.home() / "ray").exists(), "the agent has Ray's home folder"
        return torch.frombuffer(bytearray(payload), dtype=torch.half).float().reshape(shape)
"""


@pytest.fixture
def proxy():
    """Stands where the network would be, and notes each request for it."""
    asked = []

    class Handler(http.server.BaseHTTPRequestHandler):
        def do_GET(self):
            asked.append(self.path)
            self.send_error(404)

        do_POST = do_PUT = do_CONNECT = do_GET

        def log_message(self, *arguments):
            pass

    with http.server.ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        server.asked = asked
        yield server
        server.shutdown()


@pytest.fixture
def bare_environment(tmp_path, proxy):
    """Nothing in it keeps Ray quiet: no variable of Ray's, and an empty home folder."""
    (tmp_path / "home").mkdir()
    url = f"http://127.0.0.1:{proxy.server_port}"
    kept = {
        k: v for k, v in os.environ.items() if not k.startswith("RAY") and "proxy" not in k.lower()
    }
    local = "127.0.0.1,localhost"
    return kept | {
        "HOME": str(tmp_path / "home"),
        "http_proxy": url,
        "https_proxy": url,
        "no_proxy": local,
    }


def wait_until(condition, what, seconds=240):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline, f"still waiting for {what}"
        time.sleep(0.1)


def is_gone(process):
    try:
        return not process.is_running() or process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


def listening(processes):
    addresses = set()
    for process in processes:
        try:
            sockets = process.net_connections("tcp")
        except psutil.NoSuchProcess:
            continue
        addresses |= {ipaddress.ip_address(s.laddr.ip) for s in sockets if s.status == "LISTEN"}
    return {getattr(address, "ipv4_mapped", None) or address for address in addresses}


def test_the_proxy_would_see_the_requests_that_ray_makes_by_itself(bare_environment, proxy):
    code = (
        "import os; from ray._common.usage.usage_lib import get_cluster_config_to_report as ask;"
        "ask(os.path.expanduser('~/ray_bootstrap_config.yaml'))"
    )
    subprocess.run([sys.executable, "-c", code], env=bare_environment, check=True)
    assert proxy.asked


def test_the_command_is_silent_leaves_no_process_and_resumes(
    bare_environment, proxy, tmp_path, run, monkeypatch
):
    monkeypatch.chdir(tmp_path)
    # The user's own files have the names of our packages, which must disturb no actor.
    (tmp_path / "compressors.py").write_text(PLUGIN)
    (tmp_path / "results").mkdir()
    for name in ("workloads.py", "results/__init__.py"):
        (tmp_path / name).write_text("raise ImportError('this is the wrong one')")
    resources = {"checkpoint_seconds": 0, "concurrent_trials": 1}
    suite = small(
        "sgd", {"name": "slow", "memory": "node"}, plugins=["compressors.py"], resources=resources
    )
    (tmp_path / "suite.yaml").write_text(yaml.safe_dump(suite))
    out, log = tmp_path / "out", tmp_path / "log"
    command = [sys.executable, "-m", "daqubench", "run", tmp_path / "suite.yaml", "--out", out]

    def checkpoints():
        is_ready = (out / "trials.parquet").exists() and results.load(out).trials.status[
            0
        ] == "done"
        slow = results.load(out).trials.trial_id[1] if is_ready else "none"
        return set(out.glob(f"checkpoints/{slow}/*.npz"))

    def run_until(ending):
        before = checkpoints()
        with log.open("w") as file:
            driver = psutil.Popen(
                command, env=bare_environment, stdout=file, stderr=file, start_new_session=True
            )
        try:
            wait_until(lambda: checkpoints() - before or driver.poll() is not None, "a checkpoint")
            assert driver.poll() is None, log.read_text()
            children = driver.children(recursive=True)
            (raylet,) = (child for child in children if child.name() == "raylet")
            scratch = Path(raylet.environ()["HOME"])
            assert (scratch / "ray/session_latest").exists()
            addresses = listening([driver, *children])
            assert addresses
            assert all(address.is_loopback for address in addresses), addresses
            ending(driver)
            status = driver.wait(240)
        finally:
            if driver.poll() is None:
                driver.kill()
        # Left to themselves, some would outlive a killed command by a minute.
        wait_until(lambda: all(map(is_gone, children)), "the end of Ray's processes", seconds=40)
        assert not scratch.exists()
        return status

    (tmp_path / "slow").touch()
    assert run_until(lambda driver: driver.kill()) == -signal.SIGKILL
    assert results.load(out).trials.status.tolist() == ["done", "incomplete"]
    assert run_until(lambda driver: os.killpg(driver.pid, signal.SIGINT)) == 130
    assert log.read_text().splitlines()[-1] == "Interrupted. The same command resumes."
    assert run_until(lambda driver: (tmp_path / "slow").unlink()) == 0
    assert not {"Traceback", "Trial", "INFO", "WARNING", "pid="} & set(log.read_text().split())

    assert proxy.asked == []
    assert not list((tmp_path / "home").glob(".ray*"))
    assert_same_tables(results.load(out), run(tmp_path / "suite.yaml"))
