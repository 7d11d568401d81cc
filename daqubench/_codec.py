"""`daqubench.codec`. With a name it imports neither Ray nor pandas."""

import json
from typing import TYPE_CHECKING, Any

from compressors import Facts, OptionError
from compressors.methods import methods
from compressors.options import options_of
from compressors.standalone import MEMORY_OPTIONS, Codec

if TYPE_CHECKING:
    from results import Run


def codec(name: "str | Run", /, **options: Any) -> Codec:
    """A compressor for use on its own, with `encode(update)` and `decode(payload, like=update)`.

    Make one for each sender, since it holds that sender's error memory.

    Args:
        name: A compressor's name, or a `Run`, for its winner with the winner's settings. The codec
            of a run that sent samples normalizes them as that run did.
        **options: The compressor's options, as in a suite, and these:
            `memory` is "none", "node", "ef21" or "diana", and by default the compressor's own.
            `seed` makes the draws repeatable. Give each sender another. By default it is random.
            `facts` is a `Facts`, for the few options that depend on the training.
            With a run, `label` and `workload` choose a row other than the winner's.

    Returns:
        The codec. Its `state_dict` and `load_state_dict` save and restore its memory.

    Raises:
        OptionError: If the name or an option is wrong, or the method needs a downlink.
        ResultsError: If the run has no single winner, or lacks the stored model whose
            normalization the winner needs.
    """
    if not isinstance(name, str):
        return _of_run(name, options)
    if name not in methods():
        from harness.config.plugins import load_installed

        load_installed()
    return _codec(name, options)


def _codec(name: str, options: dict[str, Any], **known: Any) -> Codec:
    own = options_of(methods()[name].cls) if name in methods() else {}  # A plugin may have `seed`.
    ours = {key: options.pop(key) for key in ("seed", "facts") if key in options.keys() - own}
    return Codec(name, options, **known | ours)


def _of_run(run: "Run", changes: dict[str, Any]) -> Codec:
    import results
    from harness.config.plugins import load_installed
    from harness.trained.loading import choose_trial, stored_description

    if not isinstance(run, results.Run):
        raise TypeError(f"give a compressor's name or a Run, not a {type(run).__name__}")
    label, workload = changes.pop("label", None), changes.pop("workload", None)
    trial = choose_trial(run, label, None, workload)
    config = json.loads(trial["config"])
    name, settings = config["method"]["name"], config["method"]
    load_installed()
    if name not in methods():
        raise OptionError(f"{name!r} comes from a plugin. Import its file first.")
    entry = methods()[name]
    method = entry.create({key: value for key, value in settings.items() if key in entry.options})
    if method.replaced != config.get("replaced", []):
        raise OptionError(f"a plugin replaces {name!r} or its codec either here or in that run")
    compressor = method.codecs.get("codec", method.component)
    kept = [*options_of(compressor.factory), *MEMORY_OPTIONS]
    options = {k: v for k, v in (method.settings() | compressor.settings()).items() if k in kept}
    if method.needs_downlink and not method.nodes_train:
        alone = ", ".join([repr(compressor.name), *(f"{k}={v!r}" for k, v in options.items())])
        raise OptionError(
            f"{trial['label']!r} needs a downlink, since its nodes run the model. Search with "
            f"no_downlink=True, or take its compressor alone: daqubench.codec({alone})"
        )
    is_on_features = method.takes_features and config["workload"].get("freeze")
    scaling = None
    is_as_stored = getattr(compressor.factory, "stored", False)
    if "samples" in method.delivers and not is_on_features and not is_as_stored:
        description = stored_description(run, trial["trial_id"])
        scaling = description.mean, description.std
    facts = Facts(int(trial["model_dim"]), int(trial["data_dim"]), int(trial["round"]))
    return _codec(compressor.name, options | changes, facts=facts, scaling=scaling)
