"""Both cluster files, as Ray's launcher reads them. Needs neither a network nor root."""

import shutil
import tomllib
from pathlib import Path
from types import SimpleNamespace

import jsonschema
import pytest
import yaml
from ray.autoscaler._private.node_provider_availability_tracker import NodeAvailabilitySummary
from ray.autoscaler._private.resource_demand_scheduler import ResourceDemandScheduler
from ray.autoscaler._private.util import prepare_config, validate_config
from ray.autoscaler.tags import NODE_KIND_HEAD, TAG_RAY_NODE_KIND, TAG_RAY_USER_NODE_TYPE

from harness.config.settings import Resources
from harness.executors.cluster import hosts_to_come
from harness.planning.placement import place
from tests.support import jobs_of, small

PROJECT = Path(__file__).parents[2]
AWS = "examples/cluster-aws.yaml"


def read(name):
    return prepare_config(yaml.safe_load((PROJECT / name).read_text()))


@pytest.fixture(params=["cluster.yaml", AWS])
def config(request):
    return read(request.param)


def test_the_file_fits_rays_schema_which_would_catch_a_misspelt_key(config):
    validate_config(config)
    with pytest.raises(jsonschema.ValidationError, match="auth_mod"):
        validate_config(config | {"auth_mod": "token"})


def test_the_cluster_needs_a_token_hides_its_dashboard_and_reports_nothing(config):
    words = config["head_start_ray_commands"][-1].split()
    assert config["auth_mode"] == "token"
    assert "--dashboard-host=127.0.0.1" in words
    assert "--disable-usage-stats" in words
    assert "RAY_USAGE_STATS_REPORT_URL=http://127.0.0.1:9/" in words


def test_hosts_get_every_package_and_nothing_else_of_the_checkout(config):
    project = tomllib.loads((PROJECT / "pyproject.toml").read_text())
    patterns = project["tool"]["setuptools"]["packages"]["find"]["include"]
    named = [project["project"]["readme"], *project["project"]["license-files"]]
    sources = ["pyproject.toml", *named, *(pattern.rstrip("*") for pattern in patterns)]
    assert config["file_mounts"] == {f"~/daqubench/source/{name}": name for name in sources}


def test_aws_has_a_lasting_head_and_spot_workers():
    head, worker = (read(AWS)["available_node_types"][name] for name in ("head", "worker"))
    assert "InstanceMarketOptions" not in head["node_config"]
    assert worker["node_config"]["InstanceMarketOptions"] == {"MarketType": "spot"}


def test_every_aws_host_has_a_role_that_may_use_the_bucket_and_the_head_may_pass_the_workers():
    made = yaml.safe_load((PROJECT / "examples/cluster-aws-roles.yaml").read_text())["Resources"]
    profiles = {
        entry["Properties"]["InstanceProfileName"]: entry["Properties"]["Roles"][0]["Ref"]
        for entry in made.values()
        if entry["Type"] == "AWS::IAM::InstanceProfile"
    }
    roles = {
        name: profiles[kind["node_config"]["IamInstanceProfile"]["Name"]]
        for name, kind in read(AWS)["available_node_types"].items()
    }
    for role in roles.values():
        assert {"Ref": "Checkpoints"} in made[role]["Properties"]["ManagedPolicyArns"]
    passing = made[roles["head"]]["Properties"]["Policies"][0]["PolicyDocument"]["Statement"][0]
    assert passing["Action"] == "iam:PassRole"
    assert passing["Resource"] == {"Fn::GetAtt": [roles["worker"], "Arn"]}


@pytest.mark.parametrize(("trials", "launched"), [(0, {}), (3, {"worker": 3})])
def test_aws_launches_a_gpu_worker_for_each_waiting_trial(trials, launched, monkeypatch, tmp_path):
    shutil.copy(PROJECT / AWS, tmp_path / "ray_bootstrap_config.yaml")
    monkeypatch.setenv("HOME", str(tmp_path))
    jobs = jobs_of(small("sgd", workload={"hidden": [20_000]}, seeds=[0, 1, 2]))
    (bundle,) = place(jobs, Resources(), hosts_to_come([])).bundles
    assert bundle == {"CPU": 1, "GPU": 1}

    config = read(AWS)
    only_a_head = SimpleNamespace(
        node_tags=lambda _: {TAG_RAY_NODE_KIND: NODE_KIND_HEAD, TAG_RAY_USER_NODE_TYPE: "head"},
        internal_ip=lambda _: "127.0.0.1",
    )
    scheduler = ResourceDemandScheduler(
        only_a_head,
        config["available_node_types"],
        config["max_workers"],
        config["head_node_type"],
        config["upscaling_speed"],
    )
    launches, _ = scheduler.get_nodes_to_launch(
        nodes=["head"],
        launching_nodes={},
        resource_demands=[bundle] * trials,
        unused_resources_by_ip={},
        pending_placement_groups=[],
        max_resources_by_ip={},
        ensure_min_cluster_size=[],
        node_availability_summary=NodeAvailabilitySummary({}),
    )
    assert launches == launched
