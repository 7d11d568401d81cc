"""A request that can never be met is refused at once, with both figures."""

from dataclasses import replace

import pytest

import workloads
from harness import SuiteError
from harness.config.settings import Resources
from harness.planning.hosts import Host, unusable_gpu_warning
from harness.planning.placement import local_seat, place, place_by_device
from harness.training.job import ModelSize
from tests.support import jobs_of, small

HEAD = Host("0", "head", cpus=16, gpus=1, memory=64e9, is_head=True, gpu_memory=16e9)
WORKER = Host("1", "worker", cpus=8, gpus=0, memory=64e9)
GPU_WORKER = replace(WORKER, gpus=1, gpu_memory=16e9)
NO_GPU = Resources(agent_gpus=0)


@pytest.fixture(scope="module")
def jobs():
    """A gradient method, a data method, and one in which both sides run the model."""
    return jobs_of(small("qtopk", "raw", {"name": "daqusgd", "select": "loss"}))


def large(jobs, activation_bytes=20_000_000):
    """Each of 16 samples takes that much, and the trial is long."""
    size = ModelSize(11_000_000, 0, activation_bytes, forward_macs=500_000_000)
    return [replace(job.with_train(epochs=1000), model_size=size) for job in jobs]


def test_whoever_runs_the_model_gets_the_gpu(jobs):
    seats = place(large(jobs), Resources(), [HEAD]).seats.values()
    assert [seat.node_gpu for seat in seats] == [True, False, True]
    assert all(seat.agent_gpu for seat in seats)
    assert [seat.node_actors for seat in seats] == [0, 1, 0]


def test_a_trial_takes_a_gpu_only_if_it_gains_from_one_whatever_runs_beside_it(jobs):
    light = [jobs[0], *jobs_of(small("subsample", workload={"model": "svm"}))]
    heavy = large(jobs[1:])
    on_processors, on_gpu = place_by_device([*heavy, *light], Resources(), [HEAD, WORKER])
    assert (on_processors.jobs, on_gpu.jobs) == (light, heavy)
    assert (on_processors.bundles, on_processors.concurrent_trials) == ([{"CPU": 1, "GPU": 0}], 24)
    for placement, has_gpu in ((on_processors, False), (on_gpu, True)):
        seats = [*placement.seats.values(), *(local_seat(j, Resources()) for j in placement.jobs)]
        assert {seat.agent_gpu for seat in seats} == {has_gpu}
    assert len(place_by_device([*heavy, *light], Resources(), [WORKER])) == 1
    assert local_seat(light[0], Resources(agent_gpus=1)).agent_gpu


def test_node_actors_that_compute_get_shares_of_their_own(jobs):
    placement = place(large(jobs), Resources(node_actors=3), [HEAD])
    assert [bundle["GPU"] for bundle in placement.bundles] == [0.1111] * 4
    assert placement.concurrent_trials == 2


@pytest.mark.parametrize(("activation_bytes", "at_once"), [(2e7, 9), (2e8, 2), (9e8, 1)])
def test_trials_share_a_gpu_as_far_as_its_memory_allows(jobs, activation_bytes, at_once):
    placement = place(large(jobs, activation_bytes), Resources(), [HEAD])
    assert placement.concurrent_trials == at_once


def test_a_few_trials_get_a_gpu_each_where_there_are_enough(jobs):
    placement = place(large(jobs), Resources(), [HEAD, *[GPU_WORKER] * 4])
    assert (placement.bundles, placement.concurrent_trials) == ([{"CPU": 1, "GPU": 1}], 5)


@pytest.mark.parametrize(
    ("asked", "given", "at_once"),
    [
        ({"agent_gpus": 0.25}, [0.25], 4),
        ({"agent_gpus": 0}, [0], 24),
        ({"agent_gpus": 0.5, "node_gpus": 0.5}, [0.5, 0.5], 1),
        ({"node_gpus": 1}, [0, 1], 1),
        ({"node_gpus": 0.25}, [0.25, 0.25], 2),
    ],
)
def test_shares_that_a_suite_sets_are_kept(jobs, asked, given, at_once):
    placement = place(jobs, Resources(**asked), [HEAD, WORKER])
    assert [bundle["GPU"] for bundle in placement.bundles] == given
    assert placement.concurrent_trials == at_once


def test_a_gpu_that_torch_cannot_use_is_named_and_limits_nothing(jobs):
    hosts = [replace(HEAD, gpu_memory=0)]
    placement = place(large(jobs), Resources(), hosts)
    assert (placement.bundles, placement.concurrent_trials) == ([{"CPU": 1, "GPU": 0}], 16)
    assert HEAD.address in unusable_gpu_warning(hosts)
    assert unusable_gpu_warning([HEAD, WORKER]) is None


def test_trials_ask_for_the_gpus_that_the_autoscaler_could_bring(jobs):
    hosts = [replace(HEAD, cpus=0, gpus=0), *[replace(GPU_WORKER, is_live=False)] * 4]
    assert place(large(jobs), Resources(), hosts).bundles == [{"CPU": 1, "GPU": 1}]


def test_only_a_large_trial_has_a_node_actor_unless_the_suite_asks(jobs):
    def actors(jobs, **asked):
        seat = place(jobs, replace(NO_GPU, **asked), [HEAD]).seats[jobs[0].trial_id]
        return seat.node_actors, seat.spreads_nodes

    assert actors(jobs) == (0, False)
    assert actors(large(jobs)) == (1, False)
    assert actors(jobs, node_actors=1) == (1, True)


@pytest.mark.parametrize(
    ("count", "hosts", "asked", "threads"),
    [
        (1, [HEAD], {}, 16),
        (3, [HEAD], {}, 5),
        (3, [HEAD, WORKER], {}, 8),
        (30, [HEAD], {}, 1),
        (30, [HEAD], {"concurrent_trials": 2}, 8),
        (30, [HEAD], {"agent_gpus": 1}, 16),
    ],
)
def test_spare_cores_become_threads(jobs, count, hosts, asked, threads):
    resources = replace(NO_GPU, threads="auto", **asked)
    placement = place(jobs[:1] * count, resources, hosts)
    assert placement.bundles[0]["CPU"] == placement.seats[jobs[0].trial_id].threads == threads


def test_memory_is_reserved_where_it_runs_out_before_the_cores(jobs):
    assert "memory" not in place(jobs, NO_GPU, [HEAD]).bundles[0]
    cramped = replace(WORKER, memory=2e9)
    placement = place(jobs, NO_GPU, [HEAD, cramped])
    assert [room for _, room in placement.trials_on] == [16, 2]
    assert cramped.memory * cramped.reservable // placement.bundles[0]["memory"] == 2


@pytest.mark.parametrize(
    ("resources", "message"),
    [
        ({"agent_gpus": 2}, "asks for 2, and .* has 1"),
        ({"threads": 17}, "asks for 17 CPUs, and .* has 16"),
        ({"agent_gpus": 0.5, "node_gpus": 0.3, "node_actors": 2}, "asks for 1.1 GPUs .* has 1,"),
    ],
)
def test_too_much_is_refused(jobs, resources, message):
    with pytest.raises(SuiteError, match=message):
        place(jobs, Resources(**resources), [HEAD, WORKER])


@pytest.mark.parametrize("hosts", [[HEAD], [HEAD, WORKER]])
def test_memory_for_each_of_ten_thousand_nodes_with_resnet50_is_refused(hosts):
    workload = {"name": "blobs", "train_size": 20_000, "nodes": 10_000}
    suite = {"workload": workload, "methods": [{"name": "qtopk", "memory": ["node", "shared"]}]}
    each, shared = (replace(job, model_size=ModelSize(25_557_032, 0, 0)) for job in jobs_of(suite))
    with pytest.raises(
        SuiteError, match=r"1,022\.3 GB is what each node remembers .*memory: shared"
    ):
        place([each], Resources(node_actors=1), hosts)
    assert place([shared], Resources(agent_gpus=1), hosts).concurrent_trials == 1


def test_a_users_workload_that_streams_may_be_larger_than_memory():
    @workloads.register("huge")
    class Huge(workloads.registry.WORKLOADS["blobs"]):
        pass

    size = {"train_size": 2_000_000, "features": 10_000, "test_size": 1}
    jobs = jobs_of({"workload": {"name": "huge", **size}, "methods": ["sgd"]})
    assert place(jobs, NO_GPU, [HEAD]).concurrent_trials == 16
    Huge.streams = False
    with pytest.raises(SuiteError, match=r"80\.0 GB is the shards"):
        place(jobs, Resources(), [HEAD])


def test_memory_that_other_programs_use_lowers_the_trials_at_once_and_refuses_none(jobs):
    idle = replace(HEAD, gpus=0, reservable=0)
    plans = [place(large(jobs), Resources(), [replace(idle, free_memory=f)]) for f in (64e9, 1e8)]
    assert plans[0].concurrent_trials > plans[1].concurrent_trials == 1
    assert all("memory" not in plan.bundles[0] for plan in plans)  # which Ray might never have
