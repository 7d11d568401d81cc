"""`daqubench export`: writes a folder with a model, its settings and a node's code."""

import contextlib
import json
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import jinja2
import pandas as pd

import results
from compressors.errors import OptionError
from harness.display import Display
from harness.export import firmware, recipe
from harness.export.payloads import FieldCode
from harness.export.predictor import WITH_PREDICT
from harness.trained.exporting import ONNX_FILE, model_files
from harness.trained.loading import SINGLE_MODEL, choose_trial, load_model, single_model
from results import ResultsError
from results.files import write_files
from results.presentation.table import escape_markdown
from results.presentation.text import printable
from workloads.base import Description
from workloads.front_ends.workload import input_description

FORMAT = 1
SETTINGS = "daqubench-export.json"
FITTED = "daqubench-fit.json"  # the same settings, in a folder that `fit` wrote
WITH_C = "subsample and prototypes have C, with `codec: rounded` and no pretrained model"
WITH_C += ", unless the data has stretched lists beside other columns"
# An export of a release that kept no record of its files may have left these.
_UNRECORDED = (ONNX_FILE, "daqu.c", "daqu.h", "daqu_config.h", "encode.c")


def export(
    source: Path,
    folder: Path,
    label: str | None,
    workload: str | None,
    display: Display,
    plan: int | None = None,
    plugins: Sequence[Path] = (),
) -> None:
    """Exports a run's winner, method or plan, or a fit's model. Raises `ResultsError`."""
    if any((folder / name).exists() for name in ("trials.parquet", FITTED)):
        raise ResultsError(f"{folder} holds a run or a fit. Give another --out.")
    model = load_model(source, label, plan=plan, workload=workload, plugins=plugins)
    description, trial, home = model.description, None, model.path.parent
    if single_model(source) is None:
        trial = choose_trial(results.load(source), label, None, workload, plan)
        settings = _settings(trial, description)
    else:
        settings = read_settings(home if model.path.name == SINGLE_MODEL else home.parent)
    code = FieldCode.stored(settings, description)
    files = firmware.firmware_files(description, code, model.network)
    code = code if files else None
    stored, model_words = model_files(model)
    page = _page(description, code, label=settings["label"], trial=trial, files=files)
    everything = files | stored | {SETTINGS: json.dumps(settings, indent=1).encode()}
    everything["README.md"] = (page + model_words).encode(errors="replace")
    if (folder / SETTINGS).is_file():
        stale = dict.fromkeys(_UNRECORDED)
        write_files(folder, stale | everything, "export", warn=display.warn, whole=True)
    else:
        write_files(folder, everything, "export", whole=True)
    if code is None:
        display.note(f"{settings['label']} has no C encoder: only {WITH_C}.")
    if "daqu_predict.c" not in files:
        display.note(f"Its model has no daqu_predict: only {WITH_PREDICT}.")
    what = "the C encoder, " * bool(code) + "daqu_predict, " * ("daqu_predict.c" in files)
    display.note(f"Wrote {what}the model and a README.md of {settings['label']} to {folder}.")


def _settings(trial: pd.Series, description: Description) -> dict[str, Any]:
    config, has_c = json.loads(trial["config"]), False
    is_pretrained = pd.notna(trial["pretrained"]) or config["workload"].get("freeze")
    if not is_pretrained and not config.get("replaced"):
        with contextlib.suppress(OptionError):  # An early plugin has taken the method's name.
            has_c = bool(FieldCode.of(config["method"], description))
    settings = {"format": FORMAT, "label": trial["label"], "has_c": has_c, **config}
    settings |= {"mean": description.mean.tolist(), "std": description.std.tolist()}
    return settings | {k: getattr(description, k) for k in ("front_end", "class_names", "encoding")}


def read_settings(folder: Path) -> dict[str, Any]:
    """The settings in the folder of an export or of a fit. Raises `ResultsError`."""
    name = FITTED if (folder / FITTED).exists() else SETTINGS
    try:
        settings = json.loads((folder / name).read_bytes())
        if settings["format"] <= FORMAT:
            return settings
    except (OSError, ValueError, KeyError, TypeError):
        raise ResultsError(f"{folder} has no sound {name}. Give an export's folder.") from None
    raise ResultsError(f"{folder} has the later format {settings['format']}. Upgrade daqubench.")


def _page(description: Description, code: FieldCode | None, **facts: Any) -> str:
    """The README, but for its section on the model."""
    environment = jinja2.Environment(trim_blocks=True, undefined=jinja2.StrictUndefined)
    environment.filters["text"] = _text
    text = Path(__file__).with_name("README.md.jinja").read_text("utf-8")
    given = input_description(description)
    facts |= {"code": code, "description": description, "given": given}
    facts |= {"with_c": WITH_C, "with_predict": WITH_PREDICT}
    facts["columns"] = [(column["name"], _task(column)) for column in recipe.columns_of(given)]
    facts |= {"stretches": bool(recipe.stretching(given)), "usual_packet": firmware.USUAL_PACKET}
    return environment.from_string(text).render(facts, rows_held=code and firmware.rows_held(code))


def _text(name: object) -> str:
    return escape_markdown(printable(name))


def _task(column: Mapping[str, Any]) -> str:
    """The words for what a node must make of a table's column."""
    words = "Its values, in order." if column.get("shape") else "Its value."
    if "values" in column:
        words = f"A 1 or a 0 for each of {', '.join(map(_text, column['values']))}."
    words += " Repeat its last value until it has a new one." * bool(column.get("held"))
    return words + " NaN if it is missing." * (column["fill"] is not None)
