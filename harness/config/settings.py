"""A suite's keys with their types and defaults, and the settings of one trial."""

from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any, Literal

from annotated_types import Ge, Lt, MinLen

from compressors.errors import OptionError
from compressors.methods import Method
from compressors.options import Component as Component
from compressors.options import Count, Fraction, NonNegative, Positive
from compressors.options import map_paths as map_paths
from compressors.registry import named_compressor as named_compressor
from workloads.base import Workload
from workloads.front_ends.workload import FrontEnded

SUITE_VERSION = 1

Whole = Annotated[int, Ge(0)]
Share = Annotated[float, Ge(0), Lt(1)]
Metric = Literal["accuracy", "balanced_accuracy", "f1", "auc", "loss"]
#: A trial's part in a search. Only `final` trials are scored on the test set.
Stage = Literal["reference", "try", "confirm", "final"]


@dataclass(frozen=True)
class Sections:
    """The top level of a suite."""

    workload: dict[str, Any] | Annotated[list[dict[str, Any]], MinLen(1)]
    methods: Annotated[list[dict[str, Any] | str], MinLen(1)]
    train: dict[str, Any] | None = None
    seeds: Annotated[list[Annotated[int, Ge(0), Lt(2**63)]], MinLen(1)] | Whole = 0
    target_accuracy: Fraction | None = None
    target_loss: float | None = None
    metric: Metric | None = None
    target: float | None = None
    keep_models: bool = False
    tries: Count | None = None
    search: dict[str, Any] | None = None
    link: dict[str, Any] | str | None = None
    stop: dict[str, Any] | None = None
    resources: dict[str, Any] | None = None
    plugins: list[Path] | Path | None = None
    version: Count = SUITE_VERSION


@dataclass(frozen=True)
class Layout:
    """The keys of `workload` that every data set has."""

    model: str | None = None
    nodes: Count | None = None
    partition: Literal["iid", "dirichlet", "by_label"] | None = None
    alpha: Positive | None = None
    pieces: Count = 1
    flip: bool = False
    shift: Whole = 0
    jitter: NonNegative = 0.0
    cutout: Whole = 0
    mirror: bool = False
    samples: Count | None = None
    validation: Share = 0.0

    def __post_init__(self) -> None:
        if (self.partition == "dirichlet") != (self.alpha is not None):
            raise OptionError(
                "`partition: dirichlet` and `alpha` go together. Set both or neither."
            )
        if self.pieces > 1 and self.partition != "by_label":
            raise OptionError("`pieces` needs `partition: by_label`")

    @property
    def augments(self) -> bool:
        return bool(self.flip or self.shift or self.jitter or self.cutout)


@dataclass(frozen=True)
class Train:
    epochs: Count = 10
    rounds: Count | None = None
    batch_size: Count = 128
    lr: Positive | Literal["theory"] = 0.05
    momentum: Share = 0.9
    weight_decay: NonNegative = 5e-4
    schedule: Literal["triangle", "step", "cosine", "constant"] = "triangle"
    step_epochs: Count = 30
    step_factor: Fraction = 0.1
    eval_every: Count | Literal["auto"] | None = None
    nodes_per_round: Count = 1
    batchnorm_rounds: Count = 20
    micro_batch: Count | None = None
    precision: Literal["fp32", "bf16", "auto"] = "fp32"
    compile: bool = False
    optimizer: Literal["sgd", "nesterov", "adam", "adamw"] = "sgd"
    clip_norm: Positive | None = None
    label_smoothing: Share = 0.0
    class_weights: Literal["balanced"] | tuple[Positive, ...] | dict[str, Positive] | None = None
    dropout_nodes: Share = 0.0  # of the visited nodes, which do not answer


@dataclass(frozen=True)
class Stop:
    bits: Positive | None = None
    target: bool | Literal["validation"] = False  # `validation`: that score alone ends the trial
    asha: bool = False
    margin: NonNegative = 0.0  # how far beyond the target the validation score must get
    downlink_weight: NonNegative = 0.0  # what a downlink bit counts for toward `bits`
    computation: Positive | None = None  # samples that nodes and agent have taken gradients on


@dataclass(frozen=True)
class WorkloadSpec:
    data: Component
    model: Component | None  # None if the workload brings its own
    layout: Layout
    front_end: Component | None = None

    def create(self) -> Workload:
        data, front_end = self.data.factory(**self.data.arguments()), self.front_end
        return FrontEnded(data, front_end.name, front_end.options) if front_end else data


@dataclass(frozen=True)
class TrialSpec:
    workload: WorkloadSpec
    method: Method
    train: Train
    stop: Stop
    seed: int
    metric: Metric | None  # None: accuracy, or the loss where there are no classes
    target: float | None
    workload_label: str
    label: str
    family: str
    tries: int
    keep_model: bool = False
    stage: Stage | None = None

    @property
    def is_blind(self) -> bool:
        """Whether it helps to choose a setting, and so may not see the test set."""
        return self.stage not in (None, "final")
