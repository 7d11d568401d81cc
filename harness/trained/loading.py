"""`daqubench.load_model`: finds a stored model, builds its network, and fills in its tensors."""

import os
import shlex
from collections.abc import Sequence
from pathlib import Path

import pandas as pd
from torch import nn

import results
from harness.config import plugins as plugin_loader
from harness.config.settings import Component, Layout, WorkloadSpec
from harness.config.workload_grid import model_component
from harness.errors import describe
from harness.storage import migrate, models
from harness.trained.model import TrainedModel
from harness.training.job import create_model
from results import ResultsError
from workloads.base import Description
from workloads.models.ensemble import in_form
from workloads.registry import MODELS, WORKLOADS, is_builtin

Place = str | os.PathLike[str]
Name = str | None
SINGLE_MODEL = "model.safetensors"  # in a folder that is no run's


def load_model(
    run: Place | results.Run,
    label: str | None = None,
    *,
    plan: int | None = None,
    seed: int | None = None,
    workload: str | None = None,
    plugins: Place | Sequence[Place] = (),
) -> TrainedModel:
    """A model that a run kept, on the CPU and in evaluation mode.

    It runs no Python that the folder names. A plugin's model needs its file in `plugins`.

    Args:
        run: A run with `keep_models: true`, its folder, or one file of its `models/`. Or a folder
            that `daqubench export` or `daqubench fit` wrote.
        label: A setting's label, or a method's name. In a search it means that method's own
            choice. Default: the run's winner, or the search's recommended plan.
        plan: A number from a search's `plans()`.
        seed: Default: the lowest whose trial ended well.
        workload: The workload's label, if the run has several.
        plugins: The files that define a plugin's model, unless it is registered already.

    Returns:
        The model, which predicts on rows in the form that the training data had.

    Raises:
        ResultsError: The arguments name no single trial, its model was not kept, the file is
            damaged or from a later daqubench, or the model's code is missing or has changed.
    """
    path = single_model(run)
    recorded: list = []
    if path is None:
        run = run if isinstance(run, results.Run) else results.load(Path(run).expanduser())
        path, recorded = _find(run, choose_trial(run, label, seed, workload, plan)["trial_id"])
    elif (label, plan, seed, workload) != (None, None, None, None):
        raise ResultsError(f"{run} holds one model. Give no method, plan, seed or workload.")
    card, tensors = models.read(path)
    _load_plugins(card, [plugins] if isinstance(plugins, str | os.PathLike) else plugins, recorded)
    try:
        network = _build(card)
        network.load_state_dict(tensors, strict=False)
    except Exception as error:
        raise ResultsError(f"{card.name!r} cannot be rebuilt: {describe(error)}") from error
    for name in sorted(set(tensors) ^ set(models.tensors_of(network))):
        raise ResultsError(
            f"The model {card.name!r} has changed since {path} was stored: only one of them has "
            f"{name!r}. Go back to its old code, or run the suite again."
        )
    return TrainedModel(network, card.description, path).eval()


def stored_description(run: results.Run, trial_id: str) -> Description:
    """The description of a trial's training data. It takes no plugin's code."""
    return models.read(_find(run, trial_id)[0])[0].description


def single_model(place: Place | results.Run) -> Path | None:
    """The model's file, if the place is one, or is a folder that has one and is no run."""
    if isinstance(place, results.Run):
        return None
    path = Path(place).expanduser()
    if (path / SINGLE_MODEL).is_file() and not (path / "trials.parquet").exists():
        return path / SINGLE_MODEL
    return path if path.suffix == ".safetensors" else None


def _find(run: results.Run, trial_id: str) -> tuple[Path, list[str]]:
    """The model's file, and the plugin files that its run recorded."""
    for folder, about in zip(run.folders, run.metadata, strict=True):
        path = models.model_path(folder, trial_id)
        if path.exists():
            return path, list(about.get("plugins", ()))
    mend = "Run it again with `keep_models: true`, or --set keep_models=true."
    raise ResultsError(f"{run.folders[0]} has no model of that trial. {mend}")


def _load_plugins(card: models.Card, given: Sequence[Place], recorded: list[str]) -> None:
    plugin_loader.load_installed()
    for file in given:
        plugin_loader.load_file(Path(file).expanduser())
    factory = (WORKLOADS if card.is_problem else MODELS).get(card.name)
    if card.origin == "plugin" and (factory is None or is_builtin(factory)):
        files = recorded or ["my_model.py"]
        flags = " ".join(f"--plugin {shlex.quote(file)}" for file in files)
        raise ResultsError(
            f"The model {card.name!r} comes from a plugin, whose code runs only if you name it. If "
            f"you trust it, add `{flags}`, or give load_model plugins={files!r}."
        )


def _build(card: models.Card) -> nn.Module:
    if card.is_problem:
        data, model = Component(card.name, WORKLOADS[card.name], card.options), None
    else:
        data = model = model_component(card.name, card.options, Path.cwd())
    spec = WorkloadSpec(data, model, Layout(mirror=card.mirror))
    network = in_form(card.form, lambda: create_model(spec, card.description, 0), card.description)
    return migrate.upgrade_network(network, card.format)


def choose_trial(
    run: results.Run, label: Name, seed: int | None, workload: Name, plan: int | None = None
) -> pd.Series:
    """The row of the lowest seed that ended well. `label` is a label, a family or a method."""
    trials = run.plan_trials(plan, method=label, workload=workload)
    name, seeds = trials["label"].iloc[0], ", ".join(map(str, trials["seed"]))
    if seed is not None:
        trials = trials[trials["seed"] == seed]
    if trials.empty:
        raise ResultsError(f"{name!r} has no seed {seed!r}. It has {seeds}.")
    if "done" not in set(trials["status"]):
        seed, status = trials[["seed", "status"]].iloc[0]
        mend = " The same command resumes it." * (status == "incomplete")
        raise ResultsError(f"{name!r} has no model for seed {seed}: its status is {status}.{mend}")
    return trials[trials["status"] == "done"].iloc[0]
