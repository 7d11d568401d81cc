"""All that lets today's code open what an earlier release stored, but for the tables.

A trial's id names its row, its checkpoints, its model and its messages. So a result that a release
got wrong must either lose its id, by a salt, or be known for what it is, by `may_be_wrong`.
"""

import itertools
import math
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
from torch import nn

from harness.config.settings import TrialSpec, WorkloadSpec
from harness.config.workload_grid import transfer_options
from harness.training.job import Job, ModelSize
from harness.training.schedule import batches_in, could_repeat
from results.errors import ResultsError
from results.storage import read_table
from workloads.base import Survey
from workloads.models.hub import read_json
from workloads.models.pretrained import HfImages, HfSentences, stated_colours
from workloads.preparation.partitions import Shards, validation_mends
from workloads.registry import is_builtin

_OF_A_RUN = ("checkpoints", "superseded", "messages", "models", "curves.parquet", "trials.parquet")


def salts(spec: TrialSpec, shards: Shards, size: ModelSize) -> list[str]:
    """The faults of release 0.2 that could touch this trial. They are part of its id."""
    found = []
    batches = batches_in(np.diff(shards.offsets), spec.train.batch_size)
    if could_repeat(batches, spec.train.nodes_per_round):
        found.append("distinct nodes")
    if spec.method.node_work != "none" and not size.only_batchnorm:
        found.append("all buffers")
    return found


def validation_salt(survey: Survey) -> str:
    """Words for a workload's id, where an earlier release held out other validation rows."""
    of_release_2 = " with whole nodes for validation" * bool(survey.unseen_test_nodes)
    return of_release_2 + validation_mends(survey)


def may_be_wrong(job: Job, stored_row: Mapping[str, Any]) -> bool:
    """Whether release 0.2 stored that row, for a kind of model that it sometimes trained wrongly.

    Every later release fills `constants_bits`.
    """
    workload = job.spec.workload
    if workload.model is None or stored_row.get("constants_bits") is not None:
        return False
    has_weights = bool(transfer_options(workload).get("weights"))
    return has_weights or ran_otherwise(workload) or not is_builtin(workload.model.factory)


def ran_otherwise(workload: WorkloadSpec) -> bool:
    """Whether release 0.2 may have pooled, coloured or adapted otherwise with that model."""
    is_hf = workload.model is not None and workload.model.name.startswith("hf:")
    return is_hf or transfer_options(workload).get("lora") is not None


def set_earlier_search_aside(folder: Path) -> Path | None:
    """The folder to which a search that had no plans has moved, where it opens as it did."""
    try:
        trials, metadata = read_table(folder, "trials")
    except ResultsError:
        return None
    if "search" not in metadata or "plan" in trials.column_names:
        return None
    names = itertools.chain(["earlier"], (f"earlier-{n}" for n in itertools.count(2)))
    aside = next(folder / name for name in names if not (folder / name).exists())
    aside.mkdir()
    for name in _OF_A_RUN:  # The tables go last, so that a kill leaves none without the rest.
        if (folder / name).exists():
            (folder / name).rename(aside / name)
    if (folder / "best.yaml").exists():  # Its paths start from this folder.
        (folder / "best.yaml").rename(folder / f"best-{aside.name}.yaml")
    return aside


def upgrade_network(model: nn.Module, file_format: int) -> nn.Module:
    """The model, made to compute as it did when a file of that format was stored."""
    if file_format > 1:
        return model
    for module in list(model.modules()):
        if isinstance(module, HfSentences):
            modes = len(module.pooling)  # which stand side by side
            if modes > 1:
                outputs, width = model.get_parameter("head.weight").shape
                model.head = nn.Linear(width // modes, outputs)
            config = read_json(module.folder / "1_Pooling" / "config.json")
            module.pooling = ["cls" if config.get("pooling_mode_cls_token") else "mean"]
        elif isinstance(module, HfImages):
            module.pixels.set_colours(stated_colours(module.folder))
            module.has_class_token = True
            if module.arguments.pop("noise", None) is not None:
                ratio = read_json(module.folder / "config.json").get("mask_ratio", 0.75)
                module.network.config.mask_ratio = ratio
        elif type(module).__module__ == "workloads.models.lora":  # which is slow to import
            module.__class__ = type(module).__bases__[-1]  # peft's own
    return model


def upgrade_record(record: dict[str, Any], job: Job) -> None:
    """Adds to a checkpoint's record the bits that nodes received, which 0.2 did not count.

    They follow from the downlink if all rounds were alike.
    """
    totals = record["totals"]
    if "received_bits" in totals:
        return
    schedule = job.schedule()
    nodes = len(schedule.visits(0))
    if nodes != len(schedule.visits(job.calendar.rounds_per_epoch - 1)):
        totals["received_bits"] = math.nan
        return
    for row in (totals, *record["curves"]):
        row["received_bits"] = nodes * row["downlink_bits"]
