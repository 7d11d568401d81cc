"""Names that tell workloads and settings apart, when the tables of several runs are joined.

Afterwards a `workload` names one `workload_id`, and within it a `label` names one setting, so
grouping by those two columns never pools what must not be pooled.
"""

import json
from collections.abc import Mapping, Sequence
from typing import Any

import pandas as pd

Options = dict[str, str]

#: Keys of the workload that say what is trained. They tell settings apart, and not workloads.
_TRAINED = {"workload.freeze", "workload.lora", "workload.front_end"}


def options_of(config: object) -> Options:
    """A trial's `config` under dotted keys, without the seed."""
    return {key: value for key, value in _flatten(parsed(config)).items() if key != "seed"}


def parsed(config: object) -> dict[str, Any]:
    return json.loads(config) if isinstance(config, str) else {}


def workload_names(rows: pd.DataFrame) -> dict[str, str]:
    """A name of its own for each `workload_id`."""
    names: dict[str, str] = {}
    for _, rivals in rows.drop_duplicates("workload_id").groupby("workload", sort=False):
        options = [options_of(config) for config in rivals["config"]]
        options = [{k: v for k, v in each.items() if _is_workloads(k)} for each in options]
        if rivals["non_default"].isna().nunique() > 1:  # an older table lacks the newer keys
            older = set().union(*map(_keys, rivals.loc[rivals["non_default"].isna(), "config"]))
            options = [{k: v for k, v in each.items() if _key(k) in older} for each in options]
        suffixes = _differences(options)
        if len(set(suffixes)) < len(suffixes):  # the same options, but other data
            suffixes = [f" #{number}" for number in range(1, len(suffixes) + 1)]
        names.update(zip(rivals["workload_id"], rivals["workload"] + suffixes, strict=True))
    return names


def setting_names(trials: pd.DataFrame) -> pd.DataFrame:
    """`label`, `family` and `plan` by `trial_id`. `trials` has a row a trial, with its `folder`."""
    names = trials.set_index("trial_id")[["label", "family", "plan"]]
    # A search names its own trials, and its plans are told apart by their numbers.
    is_given = trials["plan"].isna() & trials["fold"].isna()
    if is_given.any():
        names.update(_given_names(trials[is_given]))
    scored = names.assign(workload_id=trials["workload_id"].array)[trials["fold"].isna().array]
    rivals = scored["plan"].fillna(0).groupby([scored["workload_id"], scored["label"]])
    shared = scored[scored["plan"].notna() & (rivals.transform("nunique") > 1)]
    names.loc[shared.index, "label"] += " plan=" + shared["plan"].astype(int).astype(str)
    return names


def settings_in_words(config: object, own: str) -> str:
    """A trial's front end and its model, and then the method's `own` words."""
    workload = parsed(config).get("workload", {})
    keys = [key for key in ("front_end", "model") if workload.get(key)]
    chosen = ", ".join(f"{key.replace('_', ' ')} {_spelled(workload[key])}" for key in keys)
    return "; ".join(filter(None, [chosen, own]))


def feature_names(config: object) -> list[str]:
    """The features that a trial's front end keeps, if it names them."""
    front_end = parsed(config).get("workload", {}).get("front_end")
    return list(front_end.get("names") or []) if isinstance(front_end, Mapping) else []


def _spelled(choice: Any) -> str:
    """Words such as `dct (keep 3)` for a front end or a model."""
    if not isinstance(choice, Mapping):
        return str(choice)
    options = {key: value for key, value in choice.items() if key != "name" and value is not None}
    listed = ", ".join(f"{key.replace('_', ' ')} {value}" for key, value in options.items())
    if options.get("names"):
        listed = f"keep {len(options['names'])}"
    return f"{choice.get('name')} ({listed})".removesuffix(" ()")


def _given_names(trials: pd.DataFrame) -> pd.DataFrame:
    """`label` and `family` by `trial_id`, made longer where two settings share them."""
    keys = ["workload_id", "method", "setting"]
    options = _comparable_options(trials)
    trials = trials.assign(setting=[json.dumps(each, sort_keys=True) for each in options])
    # Equal options and seed under two ids mean that the code differed, as after editing a plugin.
    twins = trials.assign(twin=trials.duplicated([*keys, "seed", "stage"], keep=False))
    origins = trials["folder"].where(twins.groupby(keys)["twin"].transform("any"), "")
    trials["setting"] += origins
    trials["options"] = [own | {"run": run} for own, run in zip(options, origins, strict=True)]
    # One setting may have a longer label in a suite that had more to tell it from.
    longest_first = trials.sort_values("label", key=lambda s: -s.str.len(), kind="stable")
    settings = longest_first.drop_duplicates(keys).copy()

    clashing = settings[settings.duplicated(["workload_id", "label"], keep=False)]
    for _, rivals in clashing.groupby(["workload_id", "label"]):
        settings.loc[rivals.index, "label"] += _differences(rivals["options"])
        if rivals["stage"].isna().all() and not (rivals.filter(["tries"]) > 1).any(axis=None):
            # Horizons of one method stay a family, since the theory plots join them by a line.
            but_horizon = [own | {"train.rounds": ""} for own in rivals["options"]]
            settings.loc[rivals.index, "family"] += _differences(but_horizon)

    named = trials[["trial_id", *keys]].merge(settings[[*keys, "label", "family"]], on=keys)
    named = named.set_index("trial_id")[["label", "family"]]
    # A search's reference or another of its methods may happen on the same setting.
    named.update(trials[trials["stage"].notna()].set_index("trial_id")[["family"]])
    return named


def _comparable_options(trials: pd.DataFrame) -> list[Options]:
    """Each trial's options, without those that do not tell its setting from another.

    Those are the workload's, which its id stands for, unless a run varies them;
    the limits at which a search stops a try; and options at their defaults that were added after
    another of the trials was stored.
    """
    keys = trials["config"].astype(object).map(_keys)
    known = {method: set.intersection(*own) for method, own in keys.groupby(trials["method"])}
    every = [options_of(config) for config in trials["config"]]
    runs = trials.groupby(["folder", "workload_id"]).indices.values()
    varied = (key for run in runs for key in _varying([every[place] for place in run]))
    chosen = set(filter(_is_workloads, varied))
    comparable = []
    for trial, own, options in zip(trials.itertuples(), keys, every, strict=True):
        if pd.notna(trial.non_default):
            own = known[trial.method] | _TRAINED | set(trial.non_default.split(","))
        if pd.notna(trial.stage):
            own = {key for key in own if not key.startswith("stop.")}
        kept = {key for key in options if _key(key) in own and not _is_workloads(key)} | chosen
        comparable.append({key: value for key, value in options.items() if key in kept})
    return comparable


def _varying(rivals: Sequence[Options]) -> list[str]:
    """The keys on which the rivals disagree."""
    keys = sorted({key for options in rivals for key in options})
    return [key for key in keys if len({options.get(key) for options in rivals}) > 1]


def _is_workloads(key: str) -> bool:
    return key.startswith("workload.") and _key(key) not in _TRAINED


def _keys(config: object) -> set[str]:
    """Every `section.key` of a config, whatever its value."""
    sections = {name: keys for name, keys in parsed(config).items() if isinstance(keys, Mapping)}
    return {f"{name}.{key}" for name, keys in sections.items() for key in keys}


def _key(dotted: str) -> str:
    """The `section.key` that a nested option belongs to."""
    return ".".join(dotted.split(".")[:2])


def _differences(rivals: Sequence[Options]) -> list[str]:
    """For each rival, ` key=value` for every key on which they disagree."""
    keys = _varying(rivals)
    names = {key: key.rpartition(".")[2] for key in keys}
    if len(set(names.values())) < len(keys):
        names = {key: key for key in keys}
    return ["".join(f" {names[key]}={own[key]}" for key in keys if own.get(key)) for own in rivals]


def _flatten(tree: Mapping[str, Any], prefix: str = "") -> Options:
    flat: Options = {}
    for key, value in tree.items():
        if isinstance(value, Mapping):
            flat |= _flatten(value, f"{prefix}{key}.")
        elif value is not None:
            flat[prefix + key] = value if isinstance(value, str) else json.dumps(value)
    return flat
