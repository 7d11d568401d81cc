"""`daqubench export`: writes a folder with a run's model, its settings and a node's encoder."""

import json
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import jinja2
import numpy as np
import pandas as pd

import results
from compressors.errors import OptionError
from compressors.registry import REGISTRY, is_builtin
from harness.display import Display
from harness.export import firmware
from harness.export.payloads import FieldCode
from harness.trained.exporting import write_model
from harness.trained.loading import SINGLE_MODEL, choose_trial, load_model
from results import ResultsError
from results.files import write_output
from results.presentation.table import escape_markdown
from workloads.base import Description
from workloads.front_ends.workload import input_description

FORMAT = 1
SETTINGS = "daqubench-export.json"
WITH_C = "subsample and prototypes have C, with `codec: rounded` and no pretrained model"


def export(
    run: Path, folder: Path, label: str | None, workload: str | None, display: Display
) -> None:
    """Exports the winner, or the method `label`. Raises `ResultsError`."""
    tables = results.load(run)
    trial = choose_trial(tables, label, None, workload)
    model = load_model(tables, label, workload=workload)
    description, config = model.description, json.loads(trial["config"])
    is_pretrained = pd.notna(trial["pretrained"]) or config["workload"].get("freeze")
    code = None if is_pretrained else _field_code(config["method"], description)
    _require_room(folder)

    settings = {
        "format": FORMAT,
        "label": trial["label"],
        "has_c": code is not None,
        **config,
        "mean": description.mean.tolist(),
        "std": description.std.tolist(),
        "front_end": description.front_end,
        "class_names": description.class_names,
        "encoding": description.encoding,
    }
    # First, since it marks the folder as ours if this is cut short.
    write_output(folder / SETTINGS, json.dumps(settings, indent=1).encode())
    files = firmware.firmware_files(code) if code else {}
    for name in firmware.FILES:
        if name in files:
            write_output(folder / name, files[name])
        else:
            (folder / name).unlink(missing_ok=True)  # an earlier export's
    page = _page(trial, description, code) + write_model(model, folder)
    write_output(folder / "README.md", page.encode(errors="replace"))
    if code is None:
        display.note(f"{trial['label']} has no C encoder: only {WITH_C}.")
    what = "the C encoder, test vectors, " * bool(code) + "the model and the settings"
    display.note(f"Wrote {what} of {trial['label']} to {folder}. Start with its README.md.")


def _field_code(method: Mapping[str, Any], description: Description) -> FieldCode | None:
    """None too where a plugin is seen to have taken the name of the method or of the codec."""
    try:
        return FieldCode.of(method, description) if is_builtin(REGISTRY["rounded"]) else None
    except OptionError:
        return None


def _require_room(folder: Path) -> None:
    if (folder / "trials.parquet").exists():
        raise ResultsError(
            f"{folder} holds a run. Give another --out, such as {folder / 'export'}."
        )
    names = "README.md", SINGLE_MODEL, "model.onnx", "tokenizer", *firmware.FILES
    taken = [name for name in names if (folder / name).exists()]
    if taken and not (folder / SETTINGS).is_file():
        raise ResultsError(
            f"{folder / taken[0]} is from no export, and would be overwritten. Give another --out."
        )


def read_settings(folder: Path) -> dict[str, Any]:
    try:
        settings = json.loads((folder / SETTINGS).read_bytes())
        if (version := settings["format"]) <= FORMAT:
            return settings
    except (OSError, ValueError, KeyError, TypeError):
        raise ResultsError(
            f"{folder} has no sound {SETTINGS}. Give a folder that `daqubench export` wrote."
        ) from None
    raise ResultsError(
        f"{folder} has format {version}, and we read up to {FORMAT}. Upgrade daqubench."
    )


def _page(trial: pd.Series, description: Description, code: FieldCode | None) -> str:
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(Path(__file__).parent),
        trim_blocks=True,
        keep_trailing_newline=True,
        undefined=jinja2.StrictUndefined,
    )
    environment.filters["text"] = _text
    given, metric = input_description(description), trial["metric"]
    metric = metric if pd.notna(metric) else "accuracy" if description.classes else "loss"
    return environment.get_template("README.md.jinja").render(
        trial=trial,
        metric=metric.replace("_", " "),
        score=trial[f"test_{metric}"],
        code=code,
        description=description,
        given=given,
        encoding=given.encoding or {},
        columns=list(_columns(given.encoding or {})),
        rows_held=code and firmware.rows_held(code),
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
        if column.get("fill") is not None:
            fill = ", ".join(f"{value:.9g}" for value in np.ravel(column["fill"]))
            words += f" If it is missing: {fill}."
        if "compand" in column:
            words += " Then asinh((x − {:.9g}) / {:.9g}).".format(*column["compand"])
        yield column["name"], words
