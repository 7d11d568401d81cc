"""A trial that is ready to run: its settings, and all that was learnt from the data."""

import dataclasses
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import torch
from torch import nn

from compressors.base import Facts
from compressors.coding.seeds import derive_seed
from compressors.protocols.base import Setup
from compressors.registry import build
from harness.config import identity
from harness.config.settings import Metric, TrialSpec, WorkloadSpec
from harness.training.backbone import Backbone, Cut
from harness.training.data_source import DataSource
from harness.training.head_learner import HeadLearner
from harness.training.learner import Learner, seeded
from harness.training.loss import Loss, logits_of
from harness.training.schedule import Calendar, Schedule
from workloads.base import Description
from workloads.models.cut import cut
from workloads.models.mirror import average_mirror_images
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
    cut: Cut | None = None  # With one, a learner holds only the head.
    pretrained: str | None = None
    setup_bits: int = 0

    @cached_property
    def shard_sizes(self) -> np.ndarray:
        return np.diff(self.shards.offsets)

    @property
    def nodes(self) -> int:
        return len(self.shards.offsets) - 1

    @property
    def metric(self) -> Metric:
        return self.spec.metric or ("loss" if self.description.classes is None else "accuracy")

    @cached_property
    def calendar(self) -> Calendar:
        return Calendar.of(self.spec.train, self.shard_sizes, self.spec.method.takes_whole_shards)

    @property
    def sends_features(self) -> bool:
        return self.spec.method.protocol.kind == "features"

    @property
    def sent_shape(self) -> tuple[int, ...]:
        """That of a sample as a data compressor gets it."""
        if self.cut and self.sends_features:
            return self.cut.feature_shape
        return self.description.sample_shape

    @property
    def facts(self) -> Facts:
        return Facts(
            model_dim=self.model_size.parameters,
            data_dim=int(np.prod(self.sent_shape)),
            rounds=self.calendar.rounds,
            memory=getattr(self.spec.method.options, "memory", "none") not in ("none", "diana"),
        )

    def with_train(self, **changes: Any) -> "Job":
        train = dataclasses.replace(self.spec.train, **changes)
        return dataclasses.replace(self, spec=dataclasses.replace(self.spec, train=train))

    def create_compressor(self, **changes: Any) -> Any:
        compressor = self.spec.method.compressor
        options = compressor.arguments()
        if codec := self.spec.method.links.get("codec"):  # A host may not know a plugin's by name.
            options["codec"] = build(codec.factory, self.facts, codec.arguments())
        return build(compressor.factory, self.facts, options | changes)

    def create_link_compressor(self, key: str) -> Any:
        links = self.spec.method.links
        link = links.get(key) or links["downlink"]
        # Coding the change from what nodes hold is error feedback.
        facts = dataclasses.replace(
            self.facts, memory=self.spec.method.options.downlink_form == "changes"
        )
        return build(link.factory, facts, link.arguments())

    def create_learner(self, device: torch.device) -> Learner:
        workload, train = self.spec.workload, self.spec.train
        loss = Loss(workload.create(), self.description, train.label_smoothing, self.class_weights)
        if self.cut is None:
            model = create_model(workload, self.description, self.spec.seed)
            return Learner(model, loss, workload.layout, train, device, self.model_size.buffers)
        backbone = Backbone(self.cut, self._create_backbone, train.precision, device)
        learner = HeadLearner(backbone, loss, train, device, self.model_size.buffers)
        return learner.on_features() if self.sends_features else learner

    def _create_backbone(self) -> nn.Module:
        model = create_model(self.spec.workload, self.description, self.spec.seed)
        halves = cut(model, self.description)
        assert halves is not None
        return halves.backbone

    def schedule(self) -> Schedule:
        method = self.spec.method
        statistics = method.protocol.kind == "gradient" and self.model_size.statistics > 0
        seed, whole_shards = self.spec.seed, method.takes_whole_shards
        return Schedule(self.calendar, self.shard_sizes, seed, self.lr, statistics, whole_shards)

    def setup(self, learner: Learner) -> Setup:
        train = self.spec.train
        return Setup(
            options=self.spec.method.options,
            create_compressor=self.create_compressor,
            create_link_compressor=self.create_link_compressor,
            learner=learner,
            facts=self.facts,
            sample_shape=self.sent_shape,
            classes=self.description.classes,
            shard_sizes=self.shard_sizes,
            momentum=train.momentum,
            # AdamW's decay is no part of a gradient, so it stays at the agent.
            weight_decay=0.0 if train.optimizer == "adamw" else train.weight_decay,
            clip_norm=train.clip_norm,
            backbone=learner.features if isinstance(learner, HeadLearner) else None,
        )

    def columns(self) -> dict[str, Any]:
        """What the tables say of this trial before it has run."""
        spec = self.spec
        return {
            "trial_id": self.trial_id,
            "workload": spec.workload_label,
            "workload_id": self.workload_id,
            "method": spec.method.compressor.name,
            "label": spec.label,
            "family": spec.family,
            "seed": spec.seed,
            "idealized": spec.method.shares_memory,
            "kind": spec.method.protocol.kind,
            "config": identity.config(spec),
            "non_default": identity.non_default(spec),
            "precision": spec.train.precision,
            "test_size": self.description.test_size,
            "tries": spec.tries,
            "data_dim": int(np.prod(self.description.sample_shape)),
            "model_dim": self.facts.model_dim,
            "nodes": self.nodes,
            "stage": spec.stage,
            "metric": self.metric,
            "target": spec.target,
            "target_accuracy": spec.target if self.metric == "accuracy" else None,
            "target_loss": spec.target if self.metric == "loss" else None,
            "bound": self.bound,
            "pretrained": self.pretrained,
            "setup_bits": self.setup_bits,
        }


def create_model(spec: WorkloadSpec, description: Description, seed: int) -> nn.Module:
    with seeded(derive_seed(seed, "weights"), CPU):
        if spec.model is not None:
            model = spec.model.factory(description, **spec.model.arguments())
            if spec.layout.mirror:
                return average_mirror_images(model, description, logits_of)
            return model
        problem = spec.create()
        assert isinstance(problem, Problem)
        return problem.model()
