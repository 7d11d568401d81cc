"""From a suite to its trials: each setting named, counted as a try, and run for each seed."""

from collections import Counter
from dataclasses import asdict, replace

from compressors.options import options_of
from harness.config import labels
from harness.config.axes import grid, require_few
from harness.config.method_grid import Setting, expand_entry
from harness.config.settings import Train, TrialSpec
from harness.config.suite import Suite, within
from harness.config.workload_grid import training_options, workload_labels
from harness.errors import SuiteError


def expand(suite: Suite) -> list[TrialSpec]:
    with within("train"):
        grid(suite.sections.train or {}, options_of(Train))  # so that its errors are not a method's
    settings, trials = [], 0
    for index, entry in enumerate(suite.sections.methods):
        keys = {"name": entry} if isinstance(entry, str) else entry
        for setting in expand_entry(suite, keys, f"methods[{index}]"):
            settings.append(setting)
            trials += len(setting.seeds)
            require_few(trials)
    if suite.sections.tries and not any(setting.tuned for setting in settings):
        raise SuiteError("`tries` needs a search space, such as lr: {loguniform: [0.01, 0.3]}")

    labelled = _labelled(settings)
    tries, keeps = _tries([spec for spec, _ in labelled]), suite.sections.keep_models
    # Seed by seed, so that a run in progress soon has one result for every method.
    return [
        replace(s, seed=seed, tries=tries[s.workload_label, s.family] or 1, keep_model=keeps)
        for seed in dict.fromkeys(seed for _, seeds in labelled for seed in seeds)
        for s, seeds in labelled
        if seed in seeds
    ]


def _labelled(settings: list[Setting]) -> list[tuple[TrialSpec, list[int]]]:
    """Each distinct setting with its seeds, under labels that tell it from the others."""
    places = workload_labels([each.spec.workload for each in settings])
    varying = labels.varying(
        (each.name, asdict(each.spec.train) | each.spec.method.settings()) for each in settings
    )
    parts = labels.varying((each.title, training_options(each.spec.workload)) for each in settings)
    found: dict[tuple[str, str], tuple[TrialSpec, list[int]]] = {}
    for place, setting in zip(places, settings, strict=True):
        spec, seeds, name, title, given, unusual, tuned = setting
        shown = varying[name] if title else varying[name] | unusual
        options = {key: value for key, value in given.items() if key in shown}
        trained = training_options(spec.workload).items()
        options |= {k: v for k, v in trained if v is not None and k in parts[title]}
        label = labels.label(name, options)
        family = labels.label(name, {k: v for k, v in options.items() if k not in tuned})
        spec = replace(spec, workload_label=place, label=label, family=family)
        first, its_seeds = found.setdefault((place, label), (spec, seeds))
        # A method's own equality leaves out its component.
        is_same = replace(first, family=family) == spec and its_seeds == seeds
        if not is_same or first.method.component != spec.method.component:
            raise SuiteError(f"two trials would be shown as {family!r}. Give each its own `label`.")
    return list(found.values())


def _tries(specs: list[TrialSpec]) -> Counter[tuple[str, str]]:
    """The count of tries by workload and family. With no validation set, nothing is a try."""
    tries = Counter((s.workload_label, s.family) for s in specs if s.workload.layout.validation)
    first: dict[str, tuple[str, int]] = {}
    for (place, family), count in tries.items():
        other, expected = first.setdefault(place, (family, count))
        if count != expected:
            raise SuiteError(
                f"{family!r} has {count} tries and {other!r} has {expected}. For a fair comparison "
                "give every method the same number of distinct train settings or draws."
            )
    return tries
