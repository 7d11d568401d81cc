"""Names that tell workloads and settings apart, when the tables of several runs are joined.

Afterwards a `workload` names one `workload_id`, and within it a `label` names one setting, so
grouping by those two columns never pools what must not be pooled.
"""

import json
from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import Any

import pandas as pd

Options = dict[str, str]

_HORIZON = "train.rounds"
#: Keys of the workload that say what is trained. They tell settings apart, and not workloads.
_TRAINED = {"workload.freeze", "workload.lora", "workload.front_end"}


def options_of(config: object) -> Options:
    """A trial's `config` under dotted keys, without the seed."""
    return {key: value for key, value in _flatten(parsed(config)).items() if key != "seed"}


def parsed(config: object) -> dict[str, Any]:
    return json.loads(config) if isinstance(config, str) else {}


def workload_names(rows: pd.DataFrame) -> dict[str, str]:
    """A name of its own for each `workload_id`."""
    names = {}
    for name, rivals in rows.drop_duplicates("workload_id").groupby("workload", sort=False):
        options = [
            {key: value for key, value in options_of(config).items() if _is_workloads(key)}
            for config in rivals["config"]
        ]
        if rivals["non_default"].isna().nunique() > 1:  # an older table lacks the newer keys
            older = set().union(*map(_keys, rivals.loc[rivals["non_default"].isna(), "config"]))
            options = [{k: v for k, v in each.items() if _key(k) in older} for each in options]
        suffixes = _differences(options)
        if len(set(suffixes)) < len(suffixes):  # the same options, but other data
            suffixes = [f" #{number}" for number in range(1, len(suffixes) + 1)]
        for workload_id, suffix in zip(rivals["workload_id"], suffixes, strict=True):
            names[workload_id] = f"{name}{suffix}"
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


def settings_in_words(trials: pd.DataFrame) -> list[str]:
    """For each of a search's trials: its front end and its model, and the method's own words."""
    words = []
    for config, own in zip(trials["config"], trials["settings"], strict=True):
        workload = parsed(config).get("workload", {})
        chosen = {key: workload[key] for key in ("front_end", "model") if workload.get(key)}
        parts = [f"{key.replace('_', ' ')} {_spelled(value)}" for key, value in chosen.items()]
        words.append("; ".join(filter(None, [", ".join(parts), own])))
    return words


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
    trials = trials.assign(options=_options_with_origin(trials))
    trials["setting"] = [json.dumps(options, sort_keys=True) for options in trials["options"]]
    # One setting may have a longer label in a suite that had more to tell it from.
    longest_first = trials.sort_values("label", key=lambda s: -s.str.len(), kind="stable")
    settings = longest_first.drop_duplicates(["workload_id", "method", "setting"]).copy()

    clashing = settings[settings.duplicated(["workload_id", "label"], keep=False)]
    for _, rivals in clashing.groupby(["workload_id", "label"]):
        options = list(rivals["options"])
        settings.loc[rivals.index, "label"] = rivals["label"] + _differences(options)
        is_tuned = "tries" in rivals and (rivals["tries"] > 1).any()
        if not is_tuned and rivals["stage"].isna().all():
            # Horizons of one method stay a family, since the theory plots join them by a line.
            but_horizon = [{k: v for k, v in each.items() if k != _HORIZON} for each in options]
            settings.loc[rivals.index, "family"] = rivals["family"] + _differences(but_horizon)

    keys = ["workload_id", "method", "setting"]
    named = trials[["trial_id", *keys]].merge(settings[[*keys, "label", "family"]], on=keys)
    named = named.set_index("trial_id")[["label", "family"]]
    # A search's reference or another of its methods may happen on the same setting.
    named.update(trials[trials["stage"].notna()].set_index("trial_id")[["family"]])
    return named


def _options_with_origin(trials: pd.DataFrame) -> list[Options]:
    """Each trial's options, and its folder where nothing else tells two trials apart.

    Equal options and seed under two ids mean that the code differed, as after editing a plugin.
    """
    options = _comparable_options(trials)
    keyed = trials.assign(setting=[json.dumps(each, sort_keys=True) for each in options])
    setting = ["workload_id", "method", "setting"]
    keyed["twin"] = keyed.duplicated([*setting, "seed", "stage"], keep=False)
    has_twin = keyed.groupby(setting)["twin"].transform("any")
    return [
        each | {"run": folder} if twin else each
        for each, folder, twin in zip(options, trials["folder"], has_twin, strict=True)
    ]


def _comparable_options(trials: pd.DataFrame) -> list[Options]:
    """Each trial's options, without those that do not tell its setting from another.

    Those are the workload's, which its id stands for, unless a run varies them;
    the limits at which a search stops a try; and options at their defaults that were added after
    another of the trials was stored.
    """
    keys = trials["config"].astype(object).map(_keys)
    known = {method: set.intersection(*own) for method, own in keys.groupby(trials["method"])}
    every = [options_of(config) for config in trials["config"]]
    chosen = _varied_in_a_run(trials, every)
    comparable = []
    for trial, own, options in zip(trials.itertuples(), keys, every, strict=True):
        if pd.notna(trial.non_default):
            own = known[trial.method] | _TRAINED | set(trial.non_default.split(","))
        if pd.notna(trial.stage):
            own = {key for key in own if not key.startswith("stop.")}
        kept = {key for key in options if _key(key) in own and not _is_workloads(key)}
        comparable.append({k: v for k, v in options.items() if k in kept or k in chosen})
    return comparable


def _varied_in_a_run(trials: pd.DataFrame, options: list[Options]) -> set[str]:
    """The workload's keys that one run varies under one id, as a search does with the model."""
    runs = defaultdict(list)
    for *place, own in zip(trials["folder"], trials["workload_id"], options, strict=True):
        runs[tuple(place)].append(own)
    return {key for rivals in runs.values() for key in _varying(rivals, "workload.")}


def _varying(rivals: Sequence[Options], prefix: str = "") -> list[str]:
    """The keys with this prefix on which the rivals disagree."""
    keys = sorted({key for options in rivals for key in options if key.startswith(prefix)})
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
    leaves = [key.rpartition(".")[2] for key in keys]
    shown = leaves if len(set(leaves)) == len(leaves) else keys
    return [
        "".join(
            f" {name}={options[key]}"
            for key, name in zip(keys, shown, strict=True)
            if key in options
        )
        for options in rivals
    ]


def _flatten(tree: Mapping[str, Any], prefix: str = "") -> Options:
    flat: Options = {}
    for key, value in tree.items():
        if isinstance(value, Mapping):
            flat |= _flatten(value, f"{prefix}{key}.")
        elif value is not None:
            flat[prefix + key] = value if isinstance(value, str) else json.dumps(value)
    return flat
