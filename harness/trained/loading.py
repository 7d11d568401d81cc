"""`daqubench.load_model`: finds a stored model, builds its network, and fills in its tensors."""

import hashlib
import os
from collections.abc import Mapping, Sequence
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
from results.files import write_output
from workloads.models import format1
from workloads.models.ensemble import in_form
from workloads.registry import MODELS, WORKLOADS, is_builtin

Place = str | os.PathLike[str]
SINGLE_MODEL = "model.safetensors"  # in a folder that is no run's


def load_model(
    run: Place | results.Run,
    label: str | None = None,
    *,
    seed: int | None = None,
    workload: str | None = None,
    plugins: Place | Sequence[Place] = (),
) -> TrainedModel:
    """A model that a run kept, on the CPU and in evaluation mode.

    A plugin's model needs its code, so this runs the suite's plugin files, if they are unchanged.

    Args:
        run: A run with `keep_models: true`, its folder, or one file of its `models/`. Or a folder
            that `daqubench export` or `daqubench fit` wrote.
        label: A setting's label, or a method's name. In a search it means that method's confirmed
            winner. Default: the run's winner.
        seed: Default: the lowest whose trial ended well.
        workload: The workload's label, if the run has several.
        plugins: The files that define a plugin's model, if they have moved or changed.

    Returns:
        The model, which predicts on rows in the form that the training data had.

    Raises:
        ResultsError: The arguments name no single trial, its model was not kept, the file is
            damaged or from a later daqubench, or the model's code is missing or has changed.
    """
    recorded: Mapping[str, str] = {}
    if not isinstance(run, results.Run) and Path(run).suffix == ".safetensors":
        path = Path(run).expanduser()
    elif not isinstance(run, results.Run) and _holds_one_model(Path(run).expanduser()):
        if (label, seed, workload) != (None, None, None):
            raise ResultsError(f"{run} holds one model. Give no method, seed or workload.")
        path = Path(run).expanduser() / SINGLE_MODEL
    else:
        run = run if isinstance(run, results.Run) else results.load(Path(run).expanduser())
        path, recorded = _find(run, choose_trial(run, label, seed, workload)["trial_id"])
    card, tensors = models.read(path)
    _load_plugins(card, [plugins] if isinstance(plugins, str | os.PathLike) else plugins, recorded)
    try:
        network = _build(card)
        network.load_state_dict(tensors, strict=False)
    except Exception as error:
        raise ResultsError(
            f"The model {card.name!r} cannot be rebuilt: {describe(error)}"
        ) from error
    if odd := set(tensors) ^ set(models.tensors_of(network)):
        raise ResultsError(
            f"The model {card.name!r} has changed since {path} was stored: only one of them has "
            f"{min(odd)!r}. Go back to its old code, or run the suite again."
        )
    return TrainedModel(network, card.description, path).eval()


def store_refitted(model: TrainedModel, network: nn.Module, folder: Path) -> Path:
    """Stores `network` in the place of `model`'s, so that `load_model(folder)` opens it."""
    card, _ = models.read(model.path)
    write_output(path := folder / SINGLE_MODEL, models.encode(card, network))
    return path


def _holds_one_model(folder: Path) -> bool:
    return (folder / SINGLE_MODEL).is_file() and not (folder / "trials.parquet").exists()


def _find(run: results.Run, trial_id: str) -> tuple[Path, Mapping[str, str]]:
    for folder, about in zip(run.folders, run.metadata, strict=True):
        if (path := models.model_path(folder, trial_id)).exists():
            return path, about.get("plugins", {})
    raise ResultsError(
        f"{run.folders[0]} has no model of that trial. Run it again with "
        "`keep_models: true`, or --set keep_models=true."
    )


def _load_plugins(card: models.Card, given: Sequence[Place], recorded: Mapping[str, str]) -> None:
    plugin_loader.load_installed()
    files = [Path(file).expanduser() for file in given]
    changed = [file for file, digest in recorded.items() if _digest(Path(file)) != digest]
    if card.origin == "plugin" and not files and not changed:
        files = [Path(file) for file in recorded]
    for file in files:
        plugin_loader.load_file(file)
    factory = (WORKLOADS if card.is_problem else MODELS).get(card.name)
    if card.origin == "plugin" and (factory is None or is_builtin(factory)):
        cause = f", and {changed[0]} has moved or changed" if changed else ""
        raise ResultsError(
            f"The model {card.name!r} comes from a plugin{cause}. Register it first, or name its "
            "file, as in load_model(..., plugins='my_model.py') or `predict --plugin my_model.py`."
        )


def _digest(file: Path) -> str | None:
    return hashlib.sha256(file.read_bytes()).hexdigest() if file.is_file() else None


def _build(card: models.Card) -> nn.Module:
    if card.is_problem:
        data, model = Component(card.name, WORKLOADS[card.name], card.options), None
    else:
        data = model = model_component(card.name, card.options, Path.cwd())
    spec = WorkloadSpec(data, model, Layout(mirror=card.mirror))
    network = in_form(card.form, lambda: create_model(spec, card.description, 0), card.description)
    return format1.restore(network) if card.format == 1 else network


def choose_trial(
    run: results.Run, label: str | None, seed: int | None, workload: str | None
) -> pd.Series:
    """`label` is a label, a family or a method. Of several seeds, the lowest is taken."""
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
        trials = trials[trials["stage"].isna() | (trials["stage"] == "final")]
        if trials.empty:
            raise ResultsError(
                f"The search confirmed no winner{f' for {label!r}' if label else ''}, and only "
                "winners' models are kept. Give it more tries, or a lower target."
            )
    if trials["workload"].nunique() > 1:
        raise ResultsError(f"Give `workload`, one of {_listed(trials['workload'])}.")
    if trials["label"].nunique() > 1:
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


def _named(trials: pd.DataFrame, name: str) -> pd.DataFrame:
    # In a search a try may bear the method's bare name as its label, and is not what is meant.
    is_search = trials["stage"].notna().any()
    for column in ("family", "label", "method") if is_search else ("label", "family", "method"):
        if (matches := trials[column] == name).any():
            return trials[matches]
    shown = trials[trials["stage"].isna() | (trials["stage"] == "final")]
    raise ResultsError(unknown("label or method", name, {*shown["label"], *trials["method"]}))


def _chosen(run: results.Run, trials: pd.DataFrame, label: str | None) -> pd.DataFrame:
    """The try that validation chose or, if nothing is named, the winner that the table names."""
    summary = run.summary()
    rows = summary[
        summary["label"].isin(trials["label"]) & summary["workload"].isin(trials["workload"])
    ]
    if label is None and len(rows) > 1:
        rows = rows[rows["winner"]]
    if len(rows) != 1:
        cause = f"{label!r} has several settings" if label else "The run names no single winner"
        raise ResultsError(f"{cause}. Give a label, one of {_listed(trials['label'])}.")
    return trials[trials["label"] == rows["label"].iloc[0]]


def _listed(values: pd.Series) -> str:
    return ", ".join(map(repr, values.drop_duplicates().tolist()))
