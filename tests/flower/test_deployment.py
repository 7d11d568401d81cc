"""The example app on a SuperLink with two SuperNodes on loopback, from the installed wheel."""

import os
import re
import runpy
import shutil
import socket
import subprocess
import sys
import time
from contextlib import ExitStack, suppress
from pathlib import Path
from unittest.mock import Mock

import psutil
import pytest
from flwr.app import Context, RecordDict

pytestmark = pytest.mark.flower
APP, BIN = Path(__file__).parents[2] / "examples/flower", Path(sys.executable).parent


def free_ports(count):
    with ExitStack() as stack:
        servers = [
            stack.enter_context(socket.create_server(("127.0.0.1", 0))) for _ in range(count)
        ]
        return [server.getsockname()[1] for server in servers]


def wait_for(port, process):
    deadline = time.monotonic() + 120
    while process.poll() is None and time.monotonic() < deadline:
        with socket.socket() as probe:
            if probe.connect_ex(("127.0.0.1", port)) == 0:
                return
        time.sleep(0.2)
    pytest.fail(f"{process.args[0]} did not start")


def end(process):
    if process.poll() is None:
        family = [psutil.Process(process.pid), *psutil.Process(process.pid).children(True)]
        for member in family:
            with suppress(psutil.NoSuchProcess):
                member.kill()
    process.wait()


@pytest.fixture
def call(tmp_path):
    """Runs a command beside a deployment, away from the checkout, and returns its output."""
    link, *ports = free_ports(3)
    app, home = shutil.copytree(APP, tmp_path / "app"), tmp_path / "home"
    home.mkdir()
    (home / "config.toml").write_text(
        f'[superlink.pair]\naddress = "127.0.0.1:{link}"\ninsecure = true\n'
    )
    environment = {
        "PATH": f"{BIN}{os.pathsep}{os.environ['PATH']}",
        "HOME": str(home),
        "FLWR_HOME": str(home),
        "FLWR_TELEMETRY_ENABLED": "0",
        "FLWR_DISABLE_UPDATE_CHECK": "1",
        "OMP_NUM_THREADS": "1",
    }
    place = {"cwd": app, "env": environment, "text": True}

    def call(*words):
        done = subprocess.run(words, **place, capture_output=True, timeout=600)
        assert done.returncode == 0, done.stdout + done.stderr
        return done.stdout + done.stderr

    with ExitStack() as stack:

        def start(program, port, *words):
            words = [program, "--insecure", "--host=127.0.0.1", f"--port={port}", *words]
            process = subprocess.Popen(words, **place)
            stack.callback(end, process)
            return process

        wait_for(link, start("flower-superlink", link, "--disable-runtime-dependency-installation"))
        for number, port in enumerate(ports):
            config = f"--node-config=partition-id={number}"
            start("flower-supernode", port, f"--superlink=127.0.0.1:{link}", config)
        yield call


def plain_fedavg(capsys):
    """What the app prints with no codec. That draws nothing, so it needs no deployment."""
    app = runpy.run_path(str(APP / "digits.py"))

    def context(node):
        return Context(
            1, node, {"partition-id": node}, RecordDict(), {"codec": "none", "rounds": 3}
        )

    def send_and_receive(messages, timeout):
        return [app["client"](each, context(each.metadata.dst_node_id)) for each in messages]

    app["server"](Mock(get_node_ids=lambda: [0, 1], send_and_receive=send_and_receive), context(0))
    return capsys.readouterr().out


def test_qsgd_ends_within_a_point_of_fedavg_on_a_tenth_of_the_uplink(call, capsys):
    where = call("python", "-c", "import daqubench; print(daqubench.__file__)")
    assert where.startswith(sys.prefix)

    plain, coded = plain_fedavg(capsys), call("flwr", "run", ".", "pair", "--stream")
    assert coded.count("Received 2 results and 0 failures") == 3, coded
    theirs, ours = (float(re.search(r"Accuracy: (\S+)", log)[1]) for log in (plain, coded))
    rounds = [tuple(map(int, pair)) for pair in re.findall(r"(\d+) bytes in place of (\d+)", coded)]
    print(f"FedAvg {theirs:.2%}, qsgd {ours:.2%}, bytes {rounds}")
    assert theirs > 0.95 and ours >= theirs - 0.01
    floats = 64 * 256 + 256 * 10  # in two arrays, each behind NumPy's header
    assert [whole for _, whole in rounds] == [2 * (4 * floats + 2 * 128)] * 3
    assert 0 < sum(sent for sent, _ in rounds) <= 3 * 2 * 4 * floats / 10
