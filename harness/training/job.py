"""A trial that is ready to run, the seat that it is given, and what it reports."""

import dataclasses
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple, cast

import numpy as np
import torch
from torch import nn

from compressors.base import Facts
from compressors.coding.seeds import derive_seed
from compressors.methods.base import Setup, Task
from compressors.registry import is_builtin
from harness.config import identity, plugin_files
from harness.config.labels import settings_in_words
from harness.config.settings import Metric, TrialSpec, WorkloadSpec
from harness.training.backbone import Backbone, Cut, HeadLearner
from harness.training.exchange import BufferExchange
from harness.training.learner import EstimatorLearner, Learner, seeded
from harness.training.loss import Loss
from harness.training.optimizer import NetworkFit
from harness.training.schedule import Calendar, Schedule
from results.tallies import Tallies
from workloads.base import Description, Samples, Split, Workload
from workloads.models.ensemble import average_mirror_images
from workloads.models.estimators import is_estimator
from workloads.models.freezing import cut
from workloads.preparation.partitions import Shards
from workloads.theory.problem import Problem

CPU = torch.device("cpu")


@dataclass(frozen=True)
class ModelSize:
    parameters: int
    statistics: int  # BatchNorm's running means and variances
    activation_bytes: int  # what one sample needs for the backward pass
    buffers: tuple[str, ...] = ()  # the names of all others that training changes
    only_batchnorm: bool = True  # whether training changes all of BatchNorm's, and no others
    forward_macs: int = 0  # multiply-accumulates of one sample's forward pass, backbone included
    unused: tuple[str, ...] = ()  # trained parameters that get no gradient


@dataclass(frozen=True, eq=False)
class DataSource:
    """Where an agent or a node actor gets its rows."""

    workload: WorkloadSpec
    description: Description
    surveyed: Workload | None = None  # It remembers what it read, so nothing is parsed again.

    def __getstate__(self) -> dict[str, object]:
        return vars(self) | {"surveyed": None}  # It may hold every row.

    def localize(self, job: "Job") -> "Job":
        """The job with paths that hold on this host."""
        return job

    def open(self, split: Split, rows: np.ndarray) -> Samples:
        workload = self.workload.create() if self.surveyed is None else self.surveyed
        return workload.open(split, rows, self.description)


@dataclass(frozen=True, eq=False)
class Job:
    spec: TrialSpec
    trial_id: str
    workload_id: str
    description: Description
    model_size: ModelSize
    shards: Shards
    validation_rows: np.ndarray
    lr: float
    data: DataSource
    bound: float | None = None  # the theorem's, on a synthetic problem
    class_weights: np.ndarray | None = None
    validation_counts: np.ndarray | None = None  # of rows, for each class that has any
    test_units: np.ndarray | None = None  # for each test row. None if the trial is blind.
    test_nodes: np.ndarray | None = None
    unit_kind: str = "row"
    node_names: tuple[str, ...] = ()
    pilot: Shards | None = None  # the nodes whose rows the agent holds
    cut: Cut | None = None  # With one, a learner holds only the head.
    pretrained: str | None = None
    setup_bits: int = 0
    last_labels: Mapping[str, np.ndarray] = field(default_factory=dict)  # of a forecast, by split
    #: The files that its plugins have read in the driver, whose content may travel with them.
    opened: Mapping[str, str] = field(default_factory=dict)

    @cached_property
    def shard_sizes(self) -> np.ndarray:
        return np.diff(self.shards.offsets)

    @property
    def largest_batch(self) -> int:
        return min(self.spec.train.batch_size, int(self.shard_sizes.max()))

    @property
    def nodes(self) -> int:
        return len(self.shards.offsets) - 1

    @property
    def metric(self) -> Metric:
        return self.spec.metric or ("loss" if self.description.classes is None else "accuracy")

    @cached_property
    def calendar(self) -> Calendar:
        method, train = self.spec.method, self.spec.train
        if method.one_message:
            return Calendar.of_senders(train, self.shard_sizes, method.senders)
        return Calendar.of(train, self.shard_sizes, method.takes_whole_shards)

    @property
    def is_fitted(self) -> bool:
        return is_fitted(self.spec.workload)

    @property
    def sends_features(self) -> bool:
        return self.cut is not None and self.spec.method.takes_features

    @property
    def sent_shape(self) -> tuple[int, ...]:
        """The shape of a sample as a data compressor gets it."""
        if self.cut and self.sends_features:
            return self.cut.feature_shape
        return self.description.sample_shape

    @cached_property
    def facts(self) -> Facts:
        return Facts(
            model_dim=self.model_size.parameters,
            data_dim=int(np.prod(self.sent_shape)),
            rounds=self.calendar.rounds,
            memory=self.spec.method.has_error_feedback,
        )

    @property
    def task(self) -> Task:
        description, is_raw = self.description, not self.sends_features
        return Task(
            facts=self.facts,
            workload=self.spec.workload.data.name,
            sample_shape=self.sent_shape,
            classes=description.classes,
            label_mean=description.label_mean,
            label_std=description.label_std,
            is_image=description.is_image and is_raw,
            is_tokens=bool(description.vocabulary) and is_raw,
            is_fitted=self.is_fitted,
            allows_for_noise=self.spec.train.lr == "theory",
            shard_sizes=self.shard_sizes,
        )

    def with_train(self, **changes: Any) -> "Job":
        train = dataclasses.replace(self.spec.train, **changes)
        return dataclasses.replace(self, spec=dataclasses.replace(self.spec, train=train))

    def files_read(self) -> dict[str, str]:
        """A hash of each file that its plugins have read here, but those that its id covers."""
        modules, options = identity.plugins_of(self.spec)
        files = plugin_files.files_of(modules, self.opened)
        for path in map(Path.resolve, options):
            files = {k: v for k, v in files.items() if not Path(k).resolve().is_relative_to(path)}
        return files

    def create_learner(self, device: torch.device) -> Learner:
        plugin_files.watch(identity.plugins_of(self.spec)[0])  # Each side begins with its learner.
        workload, train = self.spec.workload, self.spec.train
        loss = Loss(workload.create(), self.description, train.label_smoothing, self.class_weights)
        if self.cut is None:
            model = create_model(workload, self.description, self.spec.seed)
            kind = EstimatorLearner if self.is_fitted else Learner
            return kind(model, loss, workload.layout, train, device, self.model_size.buffers)
        backbone = Backbone(self.cut, self.create_backbone, train.precision, device)
        learner = HeadLearner(backbone, loss, train, device, self.model_size.buffers)
        return learner.on_features() if self.sends_features else learner

    def buffer_exchange(self, learner: Learner) -> BufferExchange | None:
        """The exchange, if nodes train a model with buffers and the method leaves those to us."""
        method, size = self.spec.method, self.model_size
        if method.nodes_train and not method.codes_buffers and (size.statistics or size.buffers):
            return BufferExchange(learner, once=method.one_message)
        return None

    def create_backbone(self) -> nn.Module:
        model = create_model(self.spec.workload, self.description, self.spec.seed)
        halves = cut(model, self.description)
        assert halves is not None
        return halves.backbone

    def schedule(self) -> Schedule:
        method = self.spec.method
        statistics = method.nodes_train and self.model_size.statistics > 0
        seed, whole_shards = self.spec.seed, method.takes_whole_shards
        return Schedule(self.calendar, self.shard_sizes, seed, self.lr, statistics, whole_shards)

    def setup(self, learner: Learner) -> Setup:
        train = self.spec.train
        return Setup(
            **vars(self.task),
            learner=learner,
            fit=NetworkFit(learner, train, self.lr),
            batch_size=train.batch_size,
            momentum=train.momentum,
            # AdamW's decay is no part of a gradient, so it stays at the agent.
            weight_decay=train.weight_decay * (train.optimizer != "adamw"),
            clip_norm=train.clip_norm,
        )

    def node_macs(self, counts: Mapping[str, float], taken: int) -> float:
        """Multiply-accumulates of a message, from its counts and the samples that it looked at."""
        whole, frozen = self.model_size.forward_macs, getattr(self.cut, "macs", 0)
        # A backward pass costs two forward ones.
        gradient = 3 * (whole - frozen) + frozen * (not self.sends_features)
        return (
            counts.get("node_macs", 0)
            + whole * counts.get("node_forward_samples", 0)
            + gradient * counts.get("node_gradient_samples", 0)
            + (self.description.front_end or {}).get("macs", 0) * taken
        )

    def _constants_bits(self) -> int:
        """The bits that a node must have been given beforehand, as float32."""
        method, description = self.spec.method, self.description
        count = (description.front_end or {}).get("constants", 0)
        if method.nodes_normalize and not description.vocabulary:
            count += description.mean.size + description.std.size
        if description.classes is None and (method.one_message or method.node_work != "none"):
            count += 2  # the label's mean and spread
        if self.class_weights is not None and method.node_work == "backward":
            count += len(self.class_weights)
        return 32 * count

    def node_memory_bytes(self, state_bytes: int) -> int | None:
        """The bytes that a node needs beside its samples, if its largest `state` had that size.

        A node can run its model on one sample at a time.
        """
        method, size = self.spec.method, self.model_size
        if self.is_fitted and method.needs_downlink:
            return None  # Only the fit decides how large the model is.
        vectors = {"none": 0, "forward": 1, "backward": 3}[method.node_work]
        if is_builtin(method.component.factory):  # Ours declare theirs.
            state_bytes = 4 * size.parameters * method.vectors_kept()[0]
        total = 4 * size.parameters * vectors + state_bytes + self.setup_bits // 8
        total += size.activation_bytes * method.nodes_compute
        return total + method.node_bytes(self.task, 1 if method.nodes_train else self.largest_batch)

    def columns(self) -> dict[str, Any]:
        """What the tables say of this trial before it has run."""
        spec = self.spec
        return {
            "trial_id": self.trial_id,
            "workload": spec.workload_label,
            "workload_id": self.workload_id,
            "method": spec.method.name,
            "label": spec.label,
            "family": spec.family,
            "seed": spec.seed,
            "idealized": spec.method.idealized,
            "kind": spec.method.kind,
            "shows_samples": spec.method.shows_samples,
            "settings": settings_in_words(spec),
            "fixed_stop": spec.stop.target == "validation" or spec.train.last_round is not None,
            "config": identity.config(spec, self.description.front_end),
            "non_default": identity.non_default(spec),
            "precision": spec.train.precision,
            "test_size": self.description.test_size,
            "test_units": None if self.test_units is None else len(np.unique(self.test_units)),
            "unit_kind": self.unit_kind,
            "senders": self.calendar.rounds if spec.method.one_message else None,
            "tries": spec.tries,
            "data_dim": int(np.prod(self.description.sample_shape)),
            "model_dim": self.facts.model_dim,
            "nodes": self.nodes,
            "stage": spec.stage,
            "metric": self.metric,
            "target": spec.target,
            "target_accuracy": spec.target if self.metric == "accuracy" else None,
            "target_loss": spec.target if self.metric == "loss" else None,
            "packet_bytes": spec.method.packet_bytes,
            "bound": self.bound,
            "pretrained": self.pretrained,
            "setup_bits": self.setup_bits,
            "constants_bits": self._constants_bits(),
            **spec.marks,
        }


def is_fitted(spec: WorkloadSpec) -> bool:
    """Whether its model is fitted to samples, and has no gradient."""
    return spec.model is not None and is_estimator(spec.model.factory)


def create_model(spec: WorkloadSpec, description: Description, seed: int) -> nn.Module:
    with seeded(derive_seed(seed, "weights"), CPU):
        if spec.model is None:
            return cast(Problem, spec.create()).model()
        model = spec.model.factory(description, **spec.model.arguments())
        return average_mirror_images(model, description) if spec.layout.mirror else model


class Seat(NamedTuple):
    """What a trial is given. Of these, only threads and devices can change its numbers."""

    threads: int = 1
    node_actors: int = 0  # 0: the nodes stay in the agent's process
    spreads_nodes: bool = False  # over the workers, or else they stay on the agent's host
    agent_gpu: bool = False
    node_gpu: bool = False
    checkpoint_seconds: float = 60.0


@dataclass
class Report:
    """Where a trial stands."""

    trial_id: str
    columns: dict[str, Any]  # for its row in the table of trials
    curves: list[dict[str, Any]] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    model: bytes | None = None  # the file of a finished trial's model, if it is to be kept
    messages: np.ndarray | None = None  # the ledger's log, once the trial may end
    tallies: Tallies | None = None  # of a finished trial's test rows

    @property
    def is_finished(self) -> bool:
        """Whether it is a result, and so will not run again."""
        return self.columns["status"] in ("done", "diverged")

    @property
    def ended(self) -> bool:
        return self.columns["status"] != "incomplete" or self.columns.get("error") is not None
