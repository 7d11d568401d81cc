"""From a data file to a whole suite: the model, nodes, training and methods that suit it.

What the user has set stays, and every pick is announced.
"""

import dataclasses
import math
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from compressors.methods import methods as method_types
from compressors.options import options_of
from compressors.registry import BUILTIN_NAMES
from harness.config import labels
from harness.config.grid import expand
from harness.config.settings import WorkloadSpec
from harness.config.suite import Suite, as_list, load_suite
from harness.config.workload_grid import expand_workloads
from harness.display import Display
from harness.errors import SuiteError, describe
from harness.planning.prepare import Surveys
from workloads.base import Description, Remarks, Survey, Workload
from workloads.front_ends.workload import FrontEnded, suitable_front_ends
from workloads.guess.files import source_keys
from workloads.guess.table import guess
from workloads.models.estimators import is_estimator
from workloads.models.svm import suitable_kernels
from workloads.preparation.augmentation import normalize
from workloads.registry import MODELS, WORKLOADS, is_builtin
from workloads.theory.problem import Problem

_ROUNDS = 1000  # a small network has settled by then
_AUGMENTING = {"flip", "shift", "jitter", "cutout", "mirror"}
_LOPSIDED = 0.8
# Values in all samples together, up to which a forest or boosting is fitted in seconds.
_FOR_FOREST, _FOR_BOOSTING = 3e7, 1e7
_GRADIENTS = ("qsgd", "qtopk", "stc")
_SENTENCES = (
    "Sentences are learnt far better from a pretrained model. For English, try --set "
    "workload.freeze=backbone --set workload.model=hf:sentence-transformers/all-MiniLM-L6-v2"
)
Keys = Mapping[str, Any]
_FLAT_MODELS = ("linear", "mlp", "svm", "forest", "boosting")


def suite_for(
    path: Path | None, overrides: Keys, display: Display, to_search: bool, surveys: Surveys
) -> dict[str, Any]:
    """`overrides` are dotted keys, which name the workload if there is no `path`.

    All paths come out absolute. What it has read goes into `surveys`, under the key by which a
    `Preparer` looks there.
    """
    if path and (path / "trials.parquet").exists():
        raise SuiteError(f"{path} holds a run, not data. To repeat it, name its suite.")
    given = {k.partition(".")[2]: v for k, v in overrides.items() if k.startswith("workload.")}
    remarks = Remarks()
    source = source_keys(path, given, remarks) if path else {}
    of_data = {k: v for k, v in overrides.items() if k.split(".")[0] in ("workload", "plugins")}
    own = load_suite({"workload": source, "methods": ["sgd"]}, of_data).given["workload"]
    try:
        picks, data = guess(_data(own).create(), own, remarks)
        _say(remarks, display)
        survey = data.survey(display.download)
        surveys[repr(_data(own | picks).data)] = data, survey
        suite = _suite(data, survey, own, picks, to_search)
    except SuiteError:
        raise
    except Exception as error:
        raise SuiteError(f"workload {Path(path or own['name']).name}: {describe(error)}") from error
    if not to_search:  # now, since the preview comes before the run says them
        _say(survey, display)
    elif overrides.get("search.no_downlink"):
        suite["methods"] = [name for name in suite["methods"] if name not in _GRADIENTS]
    share = survey.description.classes and np.bincount(survey.train_labels).max()
    share = (share or 0) / survey.description.train_size
    if share >= _LOPSIDED and not any(key.startswith(("metric", "target")) for key in overrides):
        suite["metric"], suite["train"]["class_weights"] = "balanced_accuracy", "balanced"
        display.note(f"One class has {share:.0%} of the rows, so accuracy and loss are balanced.")
    if survey.description.is_text and not is_pretrained(suite["workload"]):
        display.note(_SENTENCES)
    rest = {key: value for key, value in overrides.items() if not key.startswith("workload")}
    return with_absolute_paths(load_suite(suite, rest))


def _suite(
    data: Workload, survey: Survey, own: Keys, picks: Keys, to_search: bool
) -> dict[str, Any]:
    # A plugin knows its model. A built-in's augmentation would rule out all but networks.
    usual = {} if is_builtin(type(data)) else dict(data.defaults)
    unwanted = _AUGMENTING & data.defaults.keys() - {*own, *usual}
    workload = {**own, **picks} | {key: type(data.defaults[key])() for key in sorted(unwanted)}
    own, is_sound = {**usual, **own}, (survey.description.encoding or {}).get("rate")
    if is_sound and not to_search and not own.keys() & {"front_end", "model"}:
        workload["front_end"] = "spectrogram"
    front_end = _data(workload, "front_end").front_end
    nodes = layout_keys(data, survey, own)
    model_is_set = "model" in own or isinstance(data, Problem)
    if front_end:  # All picks are for its features.
        data = FrontEnded(data, front_end.name, front_end.options)
        survey = data.after(survey)
    description = survey.description
    model = {} if model_is_set else model_keys(description)
    workload = workload | model | nodes | usual | workload
    train = train_keys(description, workload)
    methods = search_methods(description, workload)
    if not to_search:
        methods = run_methods(data, description, workload, train["batch_size"])
    choices = search_choices(description, own, model)
    suite = {"workload": workload, "train": train, "methods": methods, "search": choices}
    return {section: keys for section, keys in suite.items() if keys}


def _say(remarks: Remarks | Survey, display: Display) -> None:
    for note in remarks.notes:
        display.note(note)
    for warning in remarks.warnings:
        display.warn(warning)


def _data(workload: Keys, *more: str) -> WorkloadSpec:
    """The data set alone, since the keys of a model that is yet to be picked would be refused."""
    cls = WORKLOADS.get(str(workload["name"]))
    known = {"name", *more, *(options_of(cls) if cls else ())}
    return next(expand_workloads({k: v for k, v in workload.items() if k in known}, Path.cwd()))


def with_absolute_paths(suite: Suite) -> dict[str, Any]:
    """The suite's keys, fit to move into the run's folder."""
    files = {("plugins", file) for file in suite.plugin_files}
    for spec in expand(suite):
        for part in filter(None, [spec.workload.data, spec.workload.model, spec.method.component]):
            files |= {(key, v) for key, v in part.options.items() if isinstance(v, Path)}

    def anchor(key: str, value: Any) -> Any:
        if isinstance(value, dict):
            return {name: anchor(name, item) for name, item in value.items()}
        if isinstance(value, list):
            return [anchor(key, item) for item in value]
        if not isinstance(value, str):
            return value
        source, colon, folder = value.partition(":")
        if key == "model" and colon and (suite.folder / folder).is_dir():
            return f"{source}:{suite.folder / folder}"
        return str(suite.folder / value) if (key, suite.folder / value) in files else value

    return anchor("", suite.given)


def announce(suite: Keys, display: Display) -> None:
    def words(keys: Keys | str) -> str:
        if isinstance(keys, str):
            return keys
        shown = (f"{k}={labels.show(v)}" for k, v in keys.items() if k not in ("name", "path"))
        return " ".join([keys.get("name", ""), *shown]).strip()

    display.note(f"Picked the workload {words(suite['workload'])}")
    display.note(f"Picked the training: {words(suite['train'])}")
    display.note(f"Picked the methods: {', '.join(map(words, as_list(suite['methods'])))}")
    for key in ("front_ends", "models"):
        given = as_list((suite.get("search") or {}).get(key))
        kinds = ", ".join(dict.fromkeys(words(entry).split()[0] for entry in given))
        if kinds:
            display.note(f"The search also chooses among the {key.replace('_', ' ')} {kinds}.")


def model_keys(description: Description) -> dict[str, Any]:
    """Small for little data. A larger model than it needs would be unfair to gradient methods."""
    shape, is_small = description.sample_shape, description.train_size < 5000
    narrow = {"width": 0.5} if is_small else {}
    if description.vocabulary is not None:
        return {"model": "transformer"}
    if len(shape) == 3 and min(shape[1:]) >= 8 and (description.is_image or shape[0] <= 4):
        return {"model": "convnet", **narrow}
    # On short signals an mlp does as well, and a forecast must tell the last reading from the rest.
    is_forecast = (description.encoding or {}).get("horizon")
    if len(shape) == 2 and shape[1] >= max(64, shape[0]) and not is_forecast:
        return {"model": "conv1d", **narrow}
    is_shallow = (is_small and len(shape) == 1) or math.prod(shape) > 1000
    return {"model": "mlp", "hidden": [64] if is_shallow else [128, 64]}


def layout_keys(data: Workload, survey: Survey, given: Keys) -> dict[str, Any]:
    if survey.train_nodes is not None or "nodes" in data.defaults:
        return {}
    rows = given.get("samples") or survey.description.train_size
    return {"nodes": max(1, min(rows // 10, 10), min(rows // 64, 100))}


def train_keys(description: Description, workload: Keys) -> dict[str, Any]:
    rows = workload.get("samples") or description.train_size
    batch = (16, 32, 128)[np.digitize(rows, [500, 10_000])]
    fewest = 10 if description.is_image else 3
    epochs = min(max(math.ceil(_ROUNDS * batch / rows), fewest), 30)
    keys = {"epochs": epochs, "batch_size": batch, "eval_every": "auto"}
    if is_pretrained(workload) and not (workload.get("freeze") or workload.get("lora")):
        return keys | {"epochs": min(epochs, 5), "optimizer": "adamw", "lr": 1e-4}
    if is_pretrained(workload) or description.vocabulary is not None:
        return keys | {"epochs": min(epochs, 10), "optimizer": "adamw", "lr": 3e-3}
    if description.classes:
        return keys | {"lr": 0.05}
    # A squared error has no bound on its gradient, so one outlier can wreck the weights.
    return keys | {"lr": 0.02, "clip_norm": 5.0}


def is_pretrained(workload: Keys) -> bool:
    return str(workload.get("model")).startswith(("timm:", "hf:")) or "weights" in workload


def search_choices(description: Description, given: Keys, picked: Keys) -> dict[str, Any]:
    """The front ends and models that a search may take in place of the `picked` network."""
    is_named = not picked or bool(given.keys() & {*picked, "weights", "freeze", "lora"})
    is_flat = not is_named or given.get("model", picked.get("model")) in _FLAT_MODELS
    if description.vocabulary is not None or given.keys() & _AUGMENTING or not is_flat:
        return {}
    front_ends = [] if "front_end" in given else suitable_front_ends(description)
    size = math.prod(description.sample_shape)
    models: list[Any] = []
    # On pixels as they are, a flat model is slow and no match for a convolution.
    if not is_named and not (description.is_image and not front_ends and size > 1000):
        values = description.train_size * min(size, 200 if front_ends else size)
        plain = suitable_kernels(dataclasses.replace(description, is_image=False))
        models = [kernel for kernel in suitable_kernels(description) if kernel not in plain] + plain
        models += [{"name": "forest", "trees": 40, "random_splits": True}] * (values < _FOR_FOREST)
        models += ["boosting"] * (values * (description.classes or 1) < _FOR_BOOSTING)
        models += ["linear", *({"name": "mlp", "hidden": each} for each in ([16], [64], [128, 64]))]
    return {key: value for key, value in (("front_ends", front_ends), ("models", models)) if value}


def search_methods(description: Description, workload: Keys) -> list[Any]:
    """Bare names, so that the search is free in every option."""
    once = [n for n, m in method_types().items() if m.method.one_message and n in BUILTIN_NAMES]
    data = _data_methods(description, workload)
    if description.vocabulary is not None and "features" not in data:
        once = []
    return [*once, *data, *_GRADIENTS]


def run_methods(data: Workload, description: Description, workload: Keys, batch: int) -> list[Any]:
    """Each at a setting that is seldom far off. Under replay a sample is paid for once."""
    suited = _data_methods(description, workload)
    if "lossless" not in suited:
        suited.append("raw")
    plain = [name for name in ("features", "lossless", "raw", "image") if name in suited]
    methods: list[Any] = [{"name": name, "replay": True} for name in plain]
    if "daqusgd" in suited:
        levels = _levels(data, description, batch)
        methods.append({"name": "daqusgd", "levels": levels, "rounding": "nearest", "replay": True})
    if is_estimator(MODELS.get(str(workload.get("model")))):
        return methods
    return [{"name": "sgd"}, *methods, {"name": "qsgd"}, {"name": "qtopk"}]


def _data_methods(description: Description, workload: Keys) -> list[str]:
    """Those that suit the samples. 0/1 flags show by being left unscaled."""
    is_flag = (description.std == 1) & (description.mean > 0) & (description.mean < 1)
    is_tokens, shape = description.vocabulary is not None, description.sample_shape
    suits = {
        "features": workload.get("freeze") == "backbone" and not workload.get("lora"),
        "image": description.is_image and shape[0] in (1, 3),
        "daqusgd": not is_tokens,
        "lossless": is_tokens or (len(shape) == 1 and is_flag.any()),
    }
    return [name for name in suits if suits[name]]


def _levels(data: Workload, description: Description, batch: int) -> int:
    """Enough for steps of half a standard deviation.

    DataQ scales by a batch's largest value. Beside one outlier, its default of 8 levels rounded
    down would turn every 0/1 flag of the batch into zero.
    """
    count = min(description.train_size, 8 * batch)
    rows = np.sort(np.random.default_rng(0).choice(description.train_size, count, replace=False))
    samples = data.open("train", rows, description).take(np.arange(count))[0]
    peaks = [float(part.abs().max()) for part in normalize(samples, description).split(batch)]
    return min(max(math.ceil(2 * np.median(peaks)) + 1, 8), 256)
