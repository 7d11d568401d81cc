"""`daqubench export`: writes a folder with a model, its settings and a node's code."""

import json
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import jinja2
import pandas as pd

import results
from compressors.errors import OptionError
from harness.display import Display
from harness.export import firmware
from harness.export.payloads import FieldCode
from harness.trained.exporting import ONNX_FILE, model_files
from harness.trained.loading import choose_trial, load_model
from results import ResultsError
from results.files import write_files
from results.presentation.table import escape_markdown
from workloads.base import Description
from workloads.front_ends.workload import input_description

FORMAT = 1
SETTINGS = "daqubench-export.json"
FITTED = "daqubench-fit.json"  # the same settings, in a folder that `fit` wrote
WITH_C = "subsample and prototypes have C, with `codec: rounded` and no pretrained model"
# An export of a release that kept no record of its files may have left these.
_EARLIER_FILES = (ONNX_FILE, "daqu.c", "daqu.h", "daqu_config.h", "encode.c")


def export(
    source: Path,
    folder: Path,
    label: str | None,
    workload: str | None,
    display: Display,
    plan: int | None = None,
    plugins: Sequence[Path] = (),
) -> None:
    """Exports a run's winner, method or plan, or a fitted folder. Raises `ResultsError`."""
    if any((folder / name).exists() for name in ("trials.parquet", FITTED)):
        raise ResultsError(
            f"{folder} holds a run or a fit. Give another --out, such as {folder / 'export'}."
        )
    model = load_model(source, label, plan=plan, workload=workload, plugins=plugins)
    description, trial = model.description, None
    if (source / "trials.parquet").exists() or not source.is_dir():
        trial = choose_trial(results.load(source), label, None, workload, plan)
        settings = _settings(trial, description)
    else:
        settings = read_settings(source)
    code = FieldCode.stored(settings, description)
    files = firmware.firmware_files(description, code, model.network)
    stored, model_words = model_files(model)
    page = _page(settings["label"], trial, description, code, files) + model_words
    files |= stored
    files[SETTINGS] = json.dumps(settings, indent=1).encode()
    files["README.md"] = page.encode(errors="replace")
    if (folder / SETTINGS).is_file():
        everything = dict.fromkeys(_EARLIER_FILES) | files
        write_files(folder, everything, "export", warn=display.warn, whole=True)
    else:
        write_files(folder, files, "export", whole=True)
    if code is None:
        display.note(f"{settings['label']} has no C encoder: only {WITH_C}.")
    what = "the C encoder, " * bool(code) + "daqu_predict, " * ("daqu_predict.c" in files)
    display.note(
        f"Wrote {what}the model and the settings of {settings['label']} to {folder}. "
        "Start with its README.md."
    )


def _settings(trial: pd.Series, description: Description) -> dict[str, Any]:
    config = json.loads(trial["config"])
    is_pretrained = pd.notna(trial["pretrained"]) or config["workload"].get("freeze")
    try:
        has_c = bool(FieldCode.of(config["method"], description))
    except OptionError:  # A plugin has taken the method's name.
        has_c = False
    return {
        "format": FORMAT,
        "label": trial["label"],
        "has_c": has_c and not is_pretrained and not config.get("replaced"),
        **config,
        "mean": description.mean.tolist(),
        "std": description.std.tolist(),
        "front_end": description.front_end,
        "class_names": description.class_names,
        "encoding": description.encoding,
    }


def read_settings(folder: Path) -> dict[str, Any]:
    """The settings in the folder of an export or of a fit. Raises `ResultsError`."""
    name = FITTED if (folder / FITTED).exists() else SETTINGS
    try:
        settings = json.loads((folder / name).read_bytes())
        if settings["format"] <= FORMAT:
            return settings
    except (OSError, ValueError, KeyError, TypeError):
        raise ResultsError(
            f"{folder} has no sound {name}. Give a folder that `daqubench export` wrote."
        ) from None
    raise ResultsError(
        f"{folder} has format {settings['format']}, and we read up to {FORMAT}. Upgrade daqubench."
    )


def _page(
    label: str,
    trial: pd.Series | None,
    description: Description,
    code: FieldCode | None,
    files: Mapping[str, bytes],
) -> str:
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(Path(__file__).parent),
        trim_blocks=True,
        keep_trailing_newline=True,
        undefined=jinja2.StrictUndefined,
    )
    environment.filters["text"] = _text
    given, metric = input_description(description), "accuracy" if description.classes else "loss"
    if trial is not None and pd.notna(trial["metric"]):
        metric = trial["metric"]
    return environment.get_template("README.md.jinja").render(
        label=label,
        trial=trial,
        metric=metric,
        files=files,
        code=code,
        description=description,
        given=given,
        encoding=given.encoding or {},
        columns=list(_columns(given.encoding or {})),
        rows_held=code and firmware.rows_held(code),
        usual_packet=firmware.USUAL_PACKET,
        settings=SETTINGS,
        with_c=WITH_C,
    )


def _text(name: object) -> str:
    return escape_markdown("".join(c if c.isprintable() else " " for c in str(name)))


def _columns(encoding: Mapping[str, Any]) -> Iterator[tuple[str, str]]:
    """A table's columns in a sample's order, each with what a node must make of it."""
    for column in encoding.get("columns", ()):
        if isinstance(column, str):
            yield column, "Its value."
            continue
        words = "Its values, in order." if column.get("shape") else "Its value."
        if "values" in column:
            words = f"A 1 or a 0 for each of {', '.join(map(_text, column['values']))}."
        if column.get("held"):
            words += " Repeat its last value until it has a new one."
        if column.get("fill") is not None:
            words += " NaN if it is missing."
        yield column["name"], words
