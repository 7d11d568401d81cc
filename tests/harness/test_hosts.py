"""Several Ray hosts on loopback. The head has no CPU, and workers come and go."""

import os
import signal
import sys
import time
import types
from collections import Counter
from contextlib import ExitStack
from pathlib import Path

import numpy as np
import pandas as pd
import psutil
import pytest
import ray
import torch
from ray._private.node import Node
from ray._private.parameter import RayParams
from rich.console import Console

import compressors
from compressors.data.raw import Raw
from harness import api
from harness.commands.progress import Reporter
from harness.config.suite import load_suite
from harness.executors import driver_disk
from harness.executors.cluster import this_host
from harness.executors.object_store import ObjectStore
from harness.executors.ray_session import embedded_ray, environment
from harness.imports import USERS_HOME
from harness.storage.checkpoints import CheckpointStore
from tests.pretrained.tiny import save_timm
from tests.support import assert_same_tables, jobs_of, small

pytestmark = pytest.mark.ray


@pytest.fixture(scope="module", autouse=True)
def head():
    with embedded_ray(num_cpus=0, num_gpus=0):
        yield


@pytest.fixture(scope="class")  # which is the test, for one that is in no class
def add_worker():
    def lose(node):
        """As a power cut would, though Ray learns of it at once."""
        if node.all_processes:
            raylet = psutil.Process(node.all_processes["raylet"][0].process.pid)
            workers = raylet.children(recursive=True)
            node.kill_all_processes(check_alive=False, allow_graceful=True, wait=True)
            for worker in psutil.wait_procs(workers, timeout=0)[1]:
                worker.kill()

    def add_worker(gpus=0):
        address = ray.get_runtime_context().gcs_address
        settings = {"num_cpus": 1, "num_gpus": gpus, "object_store_memory": 100 << 20}
        ports = {"min_worker_port": 0, "max_worker_port": 0, "dashboard_agent_listen_port": 0}
        with environment({USERS_HOME: str(Path.home())}):
            node = Node(RayParams(gcs_address=address, **settings, **ports), shutdown_at_exit=False)
        node.lose = lambda: lose(node)
        stack.callback(node.lose)
        return node

    with ExitStack() as stack:
        yield add_worker


def register_witness(folder):
    """Notes each message's host, process and file. It waits after 10 while `hold` exists."""
    driver = os.getpid()

    @compressors.register("witness")
    class Witness(compressors.GradientCompressor):
        def __init__(self, scale_file: Path):
            self.path, self.scale = scale_file, float(scale_file.read_text())

        def encode(self, x, seed):
            if os.getpid() != driver:
                log = folder / f"on-{ray.get_runtime_context().get_node_id()}"
                with log.open("a") as file:
                    print(os.getpid(), self.path, file=file)
                while len(log.read_text().splitlines()) > 10 and (folder / "hold").exists():
                    time.sleep(0.05)
            return (x * self.scale).half().numpy().tobytes()

        def decode(self, payload, shape, seed):
            x = torch.frombuffer(bytearray(payload), dtype=torch.half)
            return x.float().reshape(shape) / self.scale

    (folder / "scale.txt").write_text("3")
    return {"name": "witness", "scale_file": folder / "scale.txt", "momentum_at": "node"}


def messages_on(node, folder):
    log = folder / f"on-{node.node_id}"
    return [line.split() for line in log.read_text().splitlines()] if log.exists() else []


def session_on_ray(suite, folder, display):
    return api.open_session(
        load_suite(suite), folder / "out", api.Context("ray", None, display, {})
    )


def write_table(path):
    table = pd.DataFrame(np.random.default_rng(0).normal(size=(240, 3)), columns=list("abc"))
    table.assign(kind=table.a > table.b).to_csv(path, index=False)
    return {"name": "file", "path": path, "label": "kind", "nodes": 6, "validation": 0.25}


def test_a_late_host_gets_a_trial_and_one_whose_host_is_lost_goes_on_elsewhere(
    add_worker, run, tmp_path, capsys
):
    suite = {
        "workload": write_table(tmp_path / "table.csv"),
        "methods": [register_witness(tmp_path)],
        "train": {"epochs": 2, "batch_size": 12},
        "seeds": [0, 1],
        "keep_models": True,
        "resources": {"checkpoint_seconds": 0},
    }
    alone, jobs, workers = run(suite), jobs_of(suite), [add_worker(gpus=1)]
    (tmp_path / "table.csv").unlink()  # The driver has read it, and nobody else may need to.
    (tmp_path / "hold").touch()

    class Director(Reporter):
        rounds = Counter()  # noqa: RUF012

        def update(self, report):
            self.rounds[report.trial_id] = report.columns["round"]
            if len(workers) == 1:
                workers.append(add_worker())
            if list(self.rounds.values()) == [10, 10] and (tmp_path / "hold").exists():
                workers[0].lose()
                (tmp_path / "hold").unlink()

    display = Director(Console())
    with session_on_ray(suite, tmp_path, display) as session:
        spread = session.run([jobs])

    assert_same_tables(spread, alone)
    lost, late = (messages_on(worker, tmp_path) for worker in workers)
    assert len(late) == 2 * 24 - 10  # All of its own trial, and the rest of the other.
    rays_folder = ray.get_runtime_context().get_temp_dir()
    assert all(Path(copy).is_relative_to(rays_folder) for _, copy in lost + late)
    assert len(list(tmp_path.glob("out/models/*"))) == 2
    assert capsys.readouterr().out.count("torch cannot use the GPU") == 1


def test_rows_are_stored_once_and_the_agents_apart_from_the_nodes(tmp_path):
    suite = {"workload": write_table(tmp_path / "table.csv"), "methods": ["sgd", "raw"]}
    jobs, object_store = jobs_of(suite | {"seeds": [0, 1]}), ObjectStore(sends_files=True)
    loaded = [object_store.load(job) for job in jobs]
    objects = {held.arrays for job in loaded for held in job.data.rows}
    assert sorted(len(ray.get(held)[0]) for held in objects) == [48, 48, 192]
    assert not loaded[0].data.parcels

    job = loaded[0]
    held_out = job.data.rows[:2]
    assert held_out[1].positions("train", job.validation_rows) is not None
    assert all(held.positions("train", job.shards.rows[:1]) is None for held in held_out)
    for rows in (job.validation_rows, job.shards.rows):
        shipped, read = (each.data.open("train", rows) for each in (job, jobs[0]))
        assert np.array_equal(shipped.samples, read.samples)
        assert np.array_equal(shipped.labels, read.labels)


def test_a_checkpoint_reaches_the_drivers_disk_and_comes_back(tmp_path):
    far = driver_disk.DriverCheckpoints(CheckpointStore(str(tmp_path), "trial"), this_host())
    weights = np.random.default_rng(0).normal(size=50_000)
    for round_ in range(3):
        far.save({"round": round_}, [("agent/weights", weights + round_)])
    assert len(list(tmp_path.glob("trial/*"))) == 2
    for store in (far, CheckpointStore(str(tmp_path), "trial")):
        with store.newest() as checkpoint:
            assert np.array_equal(dict(checkpoint.arrays)["agent/weights"], weights + 2)

    (tmp_path / "file").touch()
    blocked = driver_disk.DriverCheckpoints(CheckpointStore(str(tmp_path), "file/x"), this_host())
    with pytest.raises(NotADirectoryError):
        blocked.save({"round": 0}, [])


@pytest.fixture(scope="class")
def worker(add_worker):
    return add_worker()


class TestOnOneWorker:
    def test_waves_share_an_actor_while_it_lives_and_a_trial_can_be_cut_short(
        self, worker, tmp_path
    ):
        suite = small(register_witness(tmp_path), seeds=list(range(6)))
        jobs = jobs_of(suite)
        display = Reporter(Console(quiet=True))
        with session_on_ray(suite, tmp_path, display) as session:

            def waves():
                for wave in (jobs[:1], jobs[1:4], jobs[:1], jobs[4:5]):
                    yield wave
                    ended = [
                        session.reports[job.trial_id].ended for job in wave if job is not jobs[2]
                    ]
                    assert all(ended)
                assert len({pid for pid, _ in messages_on(worker, tmp_path)}) == 1
                os.kill(
                    int(messages_on(worker, tmp_path)[0][0]), signal.SIGKILL
                )  # while it is idle
                yield jobs[5:]

            trials = session.run(waves(), cut_short=lambda job: job is jobs[2]).trials
        assert trials.seed.tolist() == [0, 1, 3, 4, 5]
        messages = messages_on(worker, tmp_path)
        assert (len(messages), len({pid for pid, _ in messages})) == (5 * 24, 2)

    def test_it_gets_weights_and_refines_files_from_the_driver_and_names_a_package_that_it_lacks(
        self, worker, run, tmp_path, monkeypatch
    ):
        (tmp_path / "only_here.py").write_text("def bytes_of(x): return x.numpy().tobytes()")
        monkeypatch.syspath_prepend(tmp_path)
        monkeypatch.setitem(sys.modules, "only_here", only_here := __import__("only_here"))

        @compressors.register("needy")
        class Needy(compressors.GradientCompressor):
            def encode(self, x, seed):
                return only_here.bytes_of(x)

            def decode(self, payload, shape, seed):
                return torch.frombuffer(bytearray(payload), dtype=torch.float32).reshape(shape)

        @compressors.register("reader")
        class Reader(Raw):
            def __init__(self, file: Path | None = None):
                assert file is None or file.read_text() == "fine"

        files, load = tmp_path / "files", ObjectStore.load
        files.mkdir()
        (files / "codebook").write_text("fine")
        refine = {"replay": True, "select": "loss", "refine": {"file": str(files / "codebook")}}
        # With a flip there are no cached features, so the host needs the backbone itself.
        model = {"model": f"timm:{save_timm(files / 'resnet')}", "freeze": "backbone", "flip": True}
        methods = ["sgd", {"name": "reader", **refine}]
        settings = {"workload": model | {"samples": 48}, "train": {"epochs": 1}}
        alone = run(small(*methods, **settings))

        def load_and_hide(object_store, job):
            """The host is this machine, so it must not find the files where the driver has them."""
            if not files.exists():
                (tmp_path / "hidden").rename(files)
            loaded = load(object_store, job)
            files.rename(tmp_path / "hidden")
            return loaded

        monkeypatch.setattr(ObjectStore, "load", load_and_hide)
        overrides = {"resources.concurrent_trials": 1}
        on_host = run(small("needy", *methods, **settings), executor="ray", overrides=overrides)
        trials = on_host.trials
        assert trials.status.tolist() == ["failed", "done", "done"]
        assert trials.error[0].startswith("on the host 127.0.0.1: ")
        assert trials.error[0].endswith("No module named 'only_here'")
        assert_same_tables(
            types.SimpleNamespace(
                curves=on_host.curves,
                trials=trials[1:].astype(alone.trials.dtypes),
                folders=on_host.folders,
            ),
            alone,
        )
