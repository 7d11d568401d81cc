"""Settings that do not suit the data or each other, refused before any trial starts."""

import dataclasses
from collections.abc import Iterator

from compressors.errors import OptionError
from compressors.options import options_of
from harness.config.identity import idle_train_keys
from harness.config.labels import named_in
from harness.config.settings import Train, TrialSpec
from harness.display import Display
from harness.training.job import Job
from workloads.base import DataError, Description

_OF_ROUNDS = ("nodes_per_round", "batchnorm_rounds")
_OF_OPTIMIZERS = (
    *("lr", "momentum", "weight_decay", "schedule", "step_epochs", "step_factor", "optimizer"),
    *("clip_norm", "label_smoothing", "micro_batch", "precision", "compile"),
)


def check_task(spec: TrialSpec, description: Description, needs_test_set: bool) -> None:
    layout, train, target = spec.workload.layout, spec.train, spec.target
    if needs_test_set and not description.test_size:
        raise DataError("it has no test set to evaluate on. `daqubench rate` needs none.")
    if description.classes is None:
        if spec.metric not in (None, "loss"):
            raise DataError(f"regression has no {spec.metric}. Set target_loss, or `metric: loss`.")
        if layout.partition in ("dirichlet", "by_label"):
            raise DataError(f"partition {layout.partition} needs classes. In regression, use iid.")
        if train.label_smoothing or train.class_weights:
            raise DataError("label_smoothing and class_weights need classes. Remove them.")
    elif spec.metric != "loss" and target is not None and not 0 < target <= 1:
        share = f" Write {target / 100:g} for {target:g}%." * (target > 1)
        raise DataError(f"a target in {spec.metric or 'accuracy'} runs from 0 to 1.{share}")
    if layout.augments and not description.is_image:
        raise DataError("flip and shift are for images, as are jitter and cutout. Remove them.")
    if layout.augments and max(layout.shift, layout.cutout) >= min(description.sample_shape[1:]):
        side = min(description.sample_shape[1:])
        raise DataError(f"shift and cutout must be below the image's side, {side}")


def check_method(job: Job, display: Display) -> None:
    method = job.spec.method
    if job.is_fitted and "samples" not in method.delivers:
        raise OptionError(
            f"it needs a network's gradient, and {job.spec.workload.layout.model} has none. Name a "
            "network as the model, or a method that sends samples, such as daqusgd or prototypes."
        )
    for warning in (*method.check(job.task), *_unused_options(job)):
        display.warn(f"{job.spec.label}: {warning}")
    wanted, nodes = job.calendar.train.nodes_per_round, int((job.shard_sizes > 0).sum())
    if wanted > nodes:
        display.note(f"nodes_per_round is {wanted:,}, and only {nodes:,} nodes hold data.")


def _unused_options(job: Job) -> Iterator[str]:
    spec, method = job.spec, job.spec.method
    needs: dict[str, str] = {}
    if method.one_message:
        needs |= dict.fromkeys(_OF_ROUNDS, "a method of many rounds")
    if job.is_fitted or method.own_model:
        of_passes = ("epochs", "rounds", "batch_size") if method.one_message else ()
        needs |= dict.fromkeys((*_OF_OPTIMIZERS, *of_passes), "a network that takes steps")
    needs |= dict.fromkeys(idle_train_keys(type(method)), "a method whose code uses it")
    if not (method.nodes_train and job.model_size.statistics):
        needs["batchnorm_rounds"] = "a gradient method and a model with BatchNorm"
    # The shared `train` section may be meant for another method.
    needs = {key: how for key, how in needs.items() if key in named_in(spec.label)}
    if method.own_model:
        needs["class_weights"] = "a method that trains or fits the suite's model"
    if spec.train.schedule != "step":
        needs |= dict.fromkeys(("step_epochs", "step_factor"), "`schedule: step`")
    given = dataclasses.asdict(spec.train) | method.method_options()
    options = options_of(Train) | options_of(type(method))
    for key, how in (needs | dict(method.unused())).items():
        if given[key] != options[key].default:
            yield f"`{key}` does nothing here. It needs {how}."
