"""Which training rows are held out, which the agent holds, and which node gets each of the rest."""

import dataclasses
from typing import NamedTuple

import numpy as np

from compressors.coding.seeds import generator
from compressors.options import unknown
from harness.config.settings import Layout, WorkloadSpec
from harness.display import Display
from workloads.base import DataError, Survey, Workload
from workloads.preparation import partitions
from workloads.preparation.holdout import folds, hold_out
from workloads.preparation.partitions import Shards
from workloads.preparation.summary import mean_and_std

_DEFAULT_SHARD = 128


class Division(NamedTuple):
    """The training rows by use. No trial's seed bears on it, so all seeds share one workload."""

    kept: np.ndarray  # for the nodes
    held: np.ndarray  # for validation
    pilot: Shards | None

    @property
    def known(self) -> np.ndarray:
        """The rows from which constants may be taken."""
        return self.pilot.rows if self.pilot else self.kept


def divide(layout: Layout, survey: Survey, display: Display) -> Division:
    rows, held = np.arange(survey.description.train_size), np.zeros(0, np.int64)
    samples = layout.samples or len(rows)
    if samples > len(rows):
        raise DataError(f"samples is {samples:,}, but there are only {len(rows):,}")
    if samples < len(rows):
        strata = None if survey.description.classes is None else survey.train_labels
        _, rows = hold_out(rows, strata, samples, generator("samples"))
    pilot, unsent = None, held
    if layout.pilot:
        pilot = _pilot(layout, survey, rows)
        unsent = pilot.rows
    rows = np.setdiff1d(rows, unsent, assume_unique=True)
    if layout.fold:
        number, count = layout.fold
        sides = folds(survey, rows, count)
        rows, held = sides[number % len(sides)]
    elif layout.validation:
        rng = generator("validation")
        rows, held = partitions.hold_out_validation(survey, rows, layout.validation, rng)
    if len(held) and survey.validation_warning:
        display.warn(survey.validation_warning)
    if not layout.fold:  # What one fold lacks, the others have.
        for warning in partitions.losses(survey, np.concatenate([rows, unsent]), held):
            display.warn(warning)
    return Division(rows, held, pilot)


def _pilot(layout: Layout, survey: Survey, rows: np.ndarray) -> Shards:
    """The shards of the pilot's nodes. All other nodes are there too, and empty."""
    owners, names = survey.train_nodes, list(survey.node_names or ())
    if owners is None:
        if not isinstance(layout.pilot, int):
            raise DataError("pilot names nodes, and the data names none. Give it a number.")
        count = _node_count(layout, len(rows))
        owners = generator("pilot").permutation(survey.description.train_size) % count
    holders = np.unique(owners[rows])
    if isinstance(layout.pilot, int):
        chosen = generator("pilot").permutation(holders)[: layout.pilot].tolist()
    else:
        known = {names[node]: node for node in holders}
        for name in map(str, layout.pilot):
            if name not in known:
                raise DataError(f"pilot: {unknown('training node', name, known)}")
        chosen = [known[str(name)] for name in layout.pilot]
    if len(set(chosen)) == len(holders):
        raise DataError(f"pilot takes all {len(holders):,} nodes, so none is left to send.")
    return partitions.by_node(rows[np.isin(owners[rows], chosen)], owners)


def with_constants_of(rows: np.ndarray, workload: Workload, survey: Survey) -> Survey:
    """The survey with the normalization constants of those rows alone."""
    description, labels = survey.description, survey.train_labels[rows]
    if description.vocabulary is None:
        samples, _ = workload.open("train", rows, description).take(np.arange(len(rows)))
        mean, std = mean_and_std(samples.numpy())
        description = dataclasses.replace(description, mean=mean, std=std)
    if description.classes is None:
        centre, spread = float(labels.mean()), float(labels.std()) or 1.0
        description = dataclasses.replace(description, label_mean=centre, label_std=spread)
    return dataclasses.replace(survey, description=description)


def deal(
    spec: WorkloadSpec, survey: Survey, division: Division, seed: int, display: Display
) -> Shards:
    layout, rows, labels = spec.layout, division.kept, survey.train_labels
    if survey.train_nodes is not None:
        if layout.nodes is not None or layout.partition is not None:
            raise DataError("the data says which node holds each row. Remove nodes and partition.")
        return partitions.by_node(rows, survey.train_nodes)
    nodes = _node_count(layout, len(rows) + len(division.held) * bool(layout.fold))
    if division.pilot:
        nodes = int((np.diff(division.pilot.offsets) == 0).sum())
    if nodes > len(rows):
        raise DataError(f"{len(rows):,} samples cannot fill {nodes:,} nodes. Lower workload.nodes.")
    rng = generator(seed, "partition")
    if layout.alpha is not None:
        shards = partitions.dirichlet(rows, labels, nodes, layout.alpha, rng)
    elif layout.partition == "by_label":
        shards = partitions.by_label(rows, labels, nodes, rng, layout.pieces)
    else:
        shards = partitions.iid(rows, nodes, rng)
    empty = np.count_nonzero(np.diff(shards.offsets) == 0)
    if empty and not layout.fold:
        display.warn(f"{empty:,} of {nodes:,} nodes get no sample, and never send. Raise alpha.")
    if shards.left_out and not layout.fold:
        each = f"{spec.data.name}: {nodes:,} nodes get {len(shards.rows) // nodes:,} samples each"
        display.note(f"{each}, and the other {shards.left_out:,} are left out.")
    return shards


def _node_count(layout: Layout, rows: int) -> int:
    return layout.nodes or -(-rows // _DEFAULT_SHARD)
