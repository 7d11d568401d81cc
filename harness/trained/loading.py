"""`daqubench.load_model`: finds a stored model, builds its network, and fills in its tensors."""

import os
import shlex
from collections.abc import Iterable, Sequence
from pathlib import Path

import pandas as pd
from torch import nn

import results
from compressors.options import unknown
from harness.config import plugins as plugin_loader
from harness.config.settings import Component, Layout, WorkloadSpec
from harness.config.workload_grid import model_component
from harness.errors import describe
from harness.storage import models
from harness.trained.model import TrainedModel
from harness.training.job import create_model
from results import ResultsError
from results.files import write_files
from workloads.base import Description
from workloads.models import format1
from workloads.models.ensemble import in_form
from workloads.registry import MODELS, WORKLOADS, is_builtin

Place = str | os.PathLike[str]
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
    recorded: Iterable[str] = ()
    place = None if isinstance(run, results.Run) else Path(run).expanduser()
    if place and (place.suffix == ".safetensors" or _holds_one_model(place)):
        if (label, plan, seed, workload) != (None, None, None, None):
            raise ResultsError(f"{run} holds one model. Give no method, plan, seed or workload.")
        path = place / SINGLE_MODEL if place.is_dir() else place
    else:
        run = run if isinstance(run, results.Run) else results.load(Path(run).expanduser())
        path, recorded = _find(run, choose_trial(run, label, seed, workload, plan)["trial_id"])
    card, tensors = models.read(path)
    _load_plugins(card, [plugins] if isinstance(plugins, str | os.PathLike) else plugins, recorded)
    try:
        network = _build(card)
        network.load_state_dict(tensors, strict=False)
    except Exception as error:
        raise ResultsError(
            f"The model {card.name!r} cannot be rebuilt: {describe(error)}"
        ) from error
    odd = set(tensors) ^ set(models.tensors_of(network))
    if odd:
        raise ResultsError(
            f"The model {card.name!r} has changed since {path} was stored: only one of them has "
            f"{min(odd)!r}. Go back to its old code, or run the suite again."
        )
    return TrainedModel(network, card.description, path).eval()


def store_refitted(model: TrainedModel, network: nn.Module, folder: Path) -> None:
    write_files(folder, {SINGLE_MODEL: models.encode(models.read(model.path)[0], network)}, "fit")


def stored_description(run: results.Run, trial_id: str) -> Description:
    """The description of a trial's training data. It takes no plugin's code."""
    return models.read(_find(run, trial_id)[0])[0].description


def _holds_one_model(folder: Path) -> bool:
    return (folder / SINGLE_MODEL).is_file() and not (folder / "trials.parquet").exists()


def _find(run: results.Run, trial_id: str) -> tuple[Path, Iterable[str]]:
    """The model's file, and the plugin files that its run recorded."""
    for folder, about in zip(run.folders, run.metadata, strict=True):
        path = models.model_path(folder, trial_id)
        if path.exists():
            return path, about.get("plugins", {})
    raise ResultsError(
        f"{run.folders[0]} has no model of that trial. Run it again with "
        "`keep_models: true`, or --set keep_models=true."
    )


def _load_plugins(card: models.Card, given: Sequence[Place], recorded: Iterable[str]) -> None:
    plugin_loader.load_installed()
    for file in given:
        plugin_loader.load_file(Path(file).expanduser())
    factory = (WORKLOADS if card.is_problem else MODELS).get(card.name)
    if card.origin == "plugin" and (factory is None or is_builtin(factory)):
        files = list(recorded) or ["my_model.py"]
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
    return format1.restore(network) if card.format == 1 else network


def choose_trial(
    run: results.Run,
    label: str | None,
    seed: int | None,
    workload: str | None,
    plan: int | None = None,
) -> pd.Series:
    """The row of the lowest seed that ended well. `label` is a label, a family or a method."""
    trials = run.trials
    if trials.empty:
        raise ResultsError("These results have no trials. Train with `daqubench run`.")
    if workload is not None:
        if workload not in set(trials["workload"]):
            raise ResultsError(unknown("workload", workload, set(trials["workload"])))
        trials = trials[trials["workload"] == workload]
    if label is not None:
        trials = _named(trials, label)
    if trials["stage"].notna().any():
        trials = _finals(run, trials, label, is_chosen=plan is not None)
    if plan is not None:
        plans = trials["plan"].dropna().astype(int)
        if plan not in set(plans):
            known = (
                f"It has {_listed(plans.sort_values())}" if len(plans) else "A search makes them"
            )
            raise ResultsError(f"There is no plan {plan!r} of {label or 'this run'}. {known}.")
        trials = trials.loc[plans.index[plans == plan]]
    if trials["workload"].nunique() > 1:
        raise ResultsError(f"Give `workload`, one of {_listed(trials['workload'])}.")
    if trials["label"].nunique() > 1 or trials["plan"].nunique() > 1:
        trials = _chosen(run, trials, label)
    if seed is not None:
        if seed not in set(trials["seed"]):
            name = trials["label"].iloc[0]
            raise ResultsError(f"{name!r} has no seed {seed!r}. It has {_listed(trials['seed'])}.")
        trials = trials[trials["seed"] == seed]
    trial = trials.assign(failed=trials["status"] != "done").sort_values(["failed", "seed"]).iloc[0]
    if trial["failed"]:
        raise ResultsError(
            f"{trial['label']!r} has no model for seed {trial['seed']}: "
            f"the trial's status is {trial['status']}."
        )
    return trial


def _finals(
    run: results.Run, trials: pd.DataFrame, label: str | None, is_chosen: bool
) -> pd.DataFrame:
    """A search's trials that keep their models."""
    finals = trials[trials["stage"].isna() | (trials["stage"] == "final")]
    states = [about["search"].get("finished") for about in run.metadata if "search" in about]
    # An earlier release did not say whether it had finished.
    is_unfinished = False in states or (None in states and finals.empty)
    if is_unfinished and (finals.empty or not (label or is_chosen)):
        raise ResultsError(
            "The search is unfinished: it is still running, or it was stopped. The same command "
            "resumes it."
        )
    if finals.empty:
        raise ResultsError(f"The search has no plan of {label or 'any method'}, and so no model.")
    return finals


def _named(trials: pd.DataFrame, name: str) -> pd.DataFrame:
    # In a search a try may bear the method's bare name as its label, and is not what is meant.
    is_search = trials["stage"].notna().any()
    for column in ("family", "label", "method") if is_search else ("label", "family", "method"):
        if (matches := trials[column] == name).any():
            return trials[matches]
    shown = trials[trials["stage"].isna() | (trials["stage"] == "final")]
    raise ResultsError(unknown("label or method", name, {*shown["label"], *trials["method"]}))


def _chosen(run: results.Run, trials: pd.DataFrame, label: str | None) -> pd.DataFrame:
    """The trials of the setting or plan that the table shows for `label`, or else as its winner."""
    summary = run.summary()
    rows = summary[
        summary["label"].isin(trials["label"]) & summary["workload"].isin(trials["workload"])
    ]
    if label is None and len(rows) > 1:
        rows = rows[rows["winner"]]
    if len(rows) != 1:
        cause = f"{label!r} has several settings" if label else "The run names no single winner"
        raise ResultsError(f"{cause}. Give a label, one of {_listed(trials['label'])}.")
    key = "plan" if trials["plan"].notna().all() else "label"
    return trials[trials[key] == rows[key].iloc[0]]


def _listed(values: pd.Series) -> str:
    return ", ".join(map(repr, values.drop_duplicates().tolist()))
