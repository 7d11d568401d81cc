"""A suite's keys with their types and defaults, and the settings of one trial."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Annotated, Any, Literal

from annotated_types import Ge, Le, Lt, MinLen

from compressors.errors import OptionError
from compressors.methods import Method
from compressors.options import Component as Component
from compressors.options import Count, Fraction, NonNegative, Positive
from workloads.base import Workload
from workloads.front_ends.workload import FrontEnded

SUITE_VERSION = 1

Whole = Annotated[int, Ge(0)]
Share = Annotated[float, Ge(0), Lt(1)]
Metric = Literal["accuracy", "balanced_accuracy", "f1", "auc", "loss"]
#: A trial's part in a search. The first two choose, and so never see the test set.
Stage = Literal["reference", "try", "final", "alone", "pilot"]


@dataclass(frozen=True)
class Sections:
    """The top level of a suite.

    Args:
        workload: The data, the model and the nodes. Each entry of a list is run.
        methods: Methods with their options. An entry may also have a `label`, `tries`, and its own
            `seeds`, `train` keys and `workload` keys.
        train, search, stop, resources: Sections with keys of their own.
        seeds: Each setting runs once with each seed.
        metric: What the target is in. It is accuracy by default, and the loss in regression. F1 and
            AUC are means over the classes, each against the rest.
        target: The score to reach. `target_accuracy` and `target_loss` set a metric with it.
        target_accuracy, target_loss: Short for that `metric` with its `target`.
        keep_models: Whether to store each trial's final model, for `load_model`.
        tries: How many settings to draw for each method.
        link: The radio link to cost the run on: a name, or a mapping of `name` and options. It is
            no part of a trial's id.
        plugins: Python files to run first. Nothing else in a suite runs code.
        version: The suite's format.
    """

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
    """The keys of `workload` that every data set has.

    Args:
        model: The agent's model, by default the data set's. Its options stand beside it.
        nodes: The number of nodes: by default the data set's, or one for 128 samples. It is
            refused, as `partition` is, where the data says who holds a row.
        partition: How rows are dealt to nodes. `iid`, the default, gives equal random shards and
            leaves out the remainder. `by_label` cuts the rows into equal pieces in label order.
            `dirichlet` draws each class's shares, so shards are uneven and may be empty.
        alpha: The Dirichlet parameter. A small one gives a class to few nodes.
        pieces: How many pieces a node gets under `by_label`.
        flip: Mirrors a training image with probability one half. A data set may switch it on.
        shift: Moves a training image by up to that many pixels, with reflection at the border. A
            data set may set it.
        jitter: Scales an image's contrast by up to 1 ± that, and moves its brightness by up to that
            many standard deviations.
        cutout: Sets a square of that side to the data's mean.
        mirror: In evaluation, averages the logits of an image and of its mirror image.
        samples: Trains on a stratified subset of this size.
        validation: The share of the training data to hold out, the same for every seed.
        fold: `[i, k]` holds out fold i of k instead, counted from 0, as a search's tries do.
        pilot: How many nodes' rows the agent holds from the start, or a list of those nodes'
            names. They send nothing, and the constants come from their rows alone.
    """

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
    fold: tuple[Whole, Count] | None = None
    pilot: Whole | tuple[str | int, ...] = 0

    def __post_init__(self) -> None:
        if self.fold and (self.validation or self.fold[0] >= self.fold[1]):
            raise OptionError("`fold` is [i, k] with i below k, and it replaces `validation`")
        if (self.partition == "dirichlet") != (self.alpha is not None):
            raise OptionError("`partition: dirichlet` and `alpha` go together: set both or neither")
        if self.pieces > 1 and self.partition != "by_label":
            raise OptionError("`pieces` needs `partition: by_label`")

    @property
    def augments(self) -> bool:
        return bool(self.flip or self.shift or self.jitter or self.cutout)


@dataclass(frozen=True)
class Train:
    """The suite's `train` section.

    Args:
        epochs: An epoch visits every batch of every node once, or under `local_epochs` every node.
        rounds: The length of training, in place of `epochs`.
        batch_size: A shard is cut into nearly equal batches of at most this size.
        lr: The step size. Adam usually wants 0.001 to 0.01. `theory` takes that of the paper's
            theorems.
        momentum: Also Adam's first beta. Under `local_epochs` the default for `sgd` is 0.
        weight_decay: Under `local_epochs` the default is 0.
        schedule: `triangle` rises over the first tenth and then falls to 0. `step` multiplies by
            `step_factor` every `step_epochs`.
        step_epochs, step_factor: For `schedule: step`.
        eval_every: Rounds between evaluations, by default an epoch. The last round always has one.
            `auto` spaces them so that bits are known to about 10%, and `coarse` to about 30%.
        last_round: Ends training there, wherever the schedule stands, and scores no earlier round.
        nodes_per_round: Distinct nodes that a round visits. Their updates are averaged by sample
            count. A node is drawn in proportion to its batches.
        batchnorm_rounds: Rounds before an evaluation in which nodes send BatchNorm's statistics.
        micro_batch: Sums gradients over parts of this size, to save memory. BatchNorm sees one part
            at a time.
        precision: `bf16` is autocast, and `auto` takes it if the model is large enough for a GPU
            and every host is fast at it.
        compile: Whether to use `torch.compile`.
        optimizer: The agent's, from `torch.optim`. A node's local steps are plain SGD.
        clip_norm: The longest that a round's gradient may be, or with local work each local one.
        label_smoothing: Like `class_weights`, it shapes gradients but not losses or selection.
        class_weights: `balanced`, a list in class order, or a mapping from class names. They are
            scaled to a mean of 1 over the training rows.
        dropout_nodes: The chance that a visited node does not answer, drawn from the seed. It still
            hears the downlink, and the agent learns from the others.
    """

    epochs: Count = 10
    rounds: Count | None = None
    batch_size: Count = 128
    lr: Positive | Literal["theory"] = 0.05
    momentum: Share = 0.9
    weight_decay: NonNegative = 5e-4
    schedule: Literal["triangle", "step", "cosine", "constant"] = "triangle"
    step_epochs: Count = 30
    step_factor: Fraction = 0.1
    eval_every: Count | Literal["auto", "coarse"] | None = None
    nodes_per_round: Count = 1
    batchnorm_rounds: Count = 20
    micro_batch: Count | None = None
    precision: Literal["fp32", "bf16", "auto"] = "fp32"
    compile: bool = False
    optimizer: Literal["sgd", "nesterov", "adam", "adamw"] = "sgd"
    clip_norm: Positive | None = None
    label_smoothing: Share = 0.0
    class_weights: Literal["balanced"] | tuple[Positive, ...] | dict[str, Positive] | None = None
    dropout_nodes: Share = 0.0
    last_round: Whole | None = None


@dataclass(frozen=True)
class Stop:
    """The suite's `stop` section. A trial ends at the first evaluation that meets a condition.

    Args:
        bits: Ends it at this uplink, plus `downlink_weight` times the downlink.
        target: With true, ends it when the test set and any validation set have reached the target.
            With `validation`, that set alone decides, and the test set is read only there.
        asha: Ends it after a quarter or a half of its rounds, if it is in the worse half of its
            method's tries on validation data. Under Ray this depends on timing.
        margin: How far beyond the target the validation score must get.
        downlink_weight: What a downlink bit counts for toward `bits`.
        computation: Ends it when nodes and agent have taken gradients on this many samples.
    """

    bits: Positive | None = None
    target: bool | Literal["validation"] = False
    asha: bool = False
    margin: NonNegative = 0.0
    downlink_weight: NonNegative = 0.0
    computation: Positive | None = None


@dataclass(frozen=True)
class Resources:
    """The suite's `resources` section.

    Args:
        node_actors: Processes that host each trial's nodes, spread over the workers. They reserve
            no CPU. Unset, a trial of about a minute or less keeps its nodes in the agent's process,
            and a longer one gets one actor on the agent's host. `memory: shared` uses one at most.
        threads: Torch's threads for each trial. `auto` divides the cores among the trials that run
            at once. The count can change a result's last digits.
        agent_gpus: The agent's share of a GPU. 0 uses the processors alone. Unset, only a trial
            whose batch takes 20 million multiply-accumulates or more gets a share.
        node_gpus: Each node actor's share of a GPU.
        concurrent_trials: By default, as many as the cores, GPUs and memory estimate allow.
        checkpoint_seconds: The least time between a trial's checkpoints.
        storage_path: A shared path, or a pyarrow or fsspec URI. Checkpoints then go straight to a
            folder there that is named like `--out`, and not through the driver's host.
    """

    node_actors: Count | None = None
    threads: Count | Literal["auto"] = 1
    agent_gpus: Annotated[float, Ge(0)] | None = None
    node_gpus: Annotated[float, Ge(0), Le(1)] | None = None
    concurrent_trials: Count | None = None
    checkpoint_seconds: NonNegative = 60.0
    storage_path: str | None = None

    def __post_init__(self) -> None:
        if self.agent_gpus and self.agent_gpus > 1 and self.agent_gpus % 1:
            raise OptionError("agent_gpus must be a whole number, or a fraction below 1")

    @property
    def allows_gpu(self) -> bool:
        return self.agent_gpus != 0 or bool(self.node_gpus)

    def threads_for(self, spare_cores: int) -> int:
        return max(spare_cores, 1) if self.threads == "auto" else self.threads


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
    metric: Metric | None  # None: accuracy, or the loss where there are no classes
    target: float | None
    seed: int = 0
    workload_label: str = ""
    label: str = ""
    family: str = ""
    tries: int = 1
    keep_model: bool = False
    stage: Stage | None = None
    #: Models that are fitted to the same messages, and scored beside the workload's own.
    rivals: tuple[Component, ...] = ()
    #: Further columns for its row in the tables. They are no part of its id.
    marks: Mapping[str, Any] = field(default_factory=dict)

    @property
    def is_blind(self) -> bool:
        """Whether it helps to choose a setting, and so may not see the test set."""
        return self.stage in ("reference", "try")
