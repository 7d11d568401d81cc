"""The files for a node: C sources, the run's constants, test vectors and an Arduino library."""

import math
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
from torch import nn

from compressors.coding.short import LIMIT
from compressors.methods.packets import LABEL_OCTAVES
from compressors.methods.summaries import Subsample
from harness.export import recipe
from harness.export.features import front_end_defines
from harness.export.payloads import FieldCode
from harness.export.predictor import model_constants
from harness.export.samples import reading_type, vector_files
from workloads.base import Description
from workloads.front_ends.workload import input_description

_SOURCES = Path(__file__).with_name("c")
_ROW_BYTES = 20 << 10  # for the rows that `prototypes` clusters, unless its centres need more
_UNLIMITED = 0xFFFFFFFF
USUAL_PACKET = 51  # bytes, at LoRaWAN's slowest rates in Europe


def firmware_files(
    description: Description, code: FieldCode | None, network: nn.Module
) -> dict[str, bytes]:
    """By name. There are none if the recipe has no C, or neither the method nor the model has."""
    given = input_description(description)
    model = model_constants(network, description)
    if not (code or model) or not recipe.has_c(given):
        return {}
    parts = ["opening.c", "front_end.c", "recipe.c"]
    if recipe.stretching(given):
        parts += ["stretch.c"]
    desk = {"encode.c": _joined("encode.c")}
    if code:
        parts += ["coder.c", "node.c", "packets.c"]
        desk |= vector_files(code)
    files = {"daqu.c": _joined(*parts), "daqu.h": _joined("daqu.h")}
    files["daqu_config.h"] = _config(description, code, predicts=bool(model))
    if model:
        files["daqu_predict.c"] = _section("The model.", model) + _joined("predict.c")
    files |= {f"arduino/daqu/src/{name}": content for name, content in files.items()}
    files["arduino/daqu/library.properties"] = _joined("library.properties")
    files["arduino/daqu/examples/Node/Node.ino"] = _joined("Node.ino")
    return files | desk


def _joined(*names: str) -> bytes:
    return b"\n".join((_SOURCES / name).read_bytes() for name in names)


def rows_held(code: FieldCode) -> int:
    """How many rows a node keeps. Beyond that, `prototypes` merges neighbours as it goes."""
    if isinstance(code.method, Subsample) or code.method.per_class == 1:
        return code.most_rows
    fitting = _ROW_BYTES // (4 * math.prod(code.description.sample_shape) + 20)
    return min(max(fitting, 2 * code.most_rows), 16 * code.most_rows)


def _config(described: Description, code: FieldCode | None, predicts: bool) -> bytes:
    given = input_description(described)
    shape = given.sample_shape if len(given.sample_shape) > 1 else (1, *given.sample_shape)
    yours: dict[str, Any] = {"READING": reading_type(given)}
    fixed: dict[str, Any] = {
        "REAL": "double" if given.offsets or given.label_offset else "float",
        "CHANNELS": shape[0],
        "HEIGHT": math.prod(shape[1:-1]),
        "LENGTH": shape[-1],
        "PADDED": bool((given.encoding or {}).get("padded")),
        "CLASSES": described.classes or 0,
        "CLASS_NAMES": [*map(_text, described.class_names or ())],
        "LABEL_OFFSET": recipe.reals(described.label_offset)[0],
        "LABEL_MEAN": float(described.label_mean),
        "LABEL_STD": float(described.label_std),
        **recipe.defines(given),
        **front_end_defines(described),
        "FEATURES": math.prod(described.sample_shape),
        "MEAN": recipe.runs(described.mean, described.sample_shape),
        "STD": recipe.runs(described.std, described.sample_shape),
        "PREDICTS": predicts,
        "METHOD": 0,
    }
    if code:
        yours |= {"ROWS": rows_held(code), "PACKET_BYTES": code.method.packet_bytes or USUAL_PACKET}
        fixed |= _message(code)
    opening = _section("You may set these, as README.md says.", yours, are_defaults=True)
    return opening + _section("From here on, the agent relies on every value.", fixed)


def _message(code: FieldCode) -> dict[str, Any]:
    method = code.method
    message: dict[str, Any] = {"METHOD": f"DAQU_{type(method).__name__.upper()}"}
    if isinstance(method, Subsample):
        message |= {"BALANCED": method.balanced, "COUNTS": "DAQU_UNCOUNTED"}
    else:
        message |= {"PER_CLASS": method.per_class, "SQRT": method.allocation == "sqrt"}
        message["COUNTS"] = f"DAQU_{method.counts.replace('none', 'uncounted').upper()}"
    return message | {
        "BUDGET_BYTES": min(method.budget_bytes or _UNLIMITED, _UNLIMITED),
        "BUDGET_PACKETS": min(method.most_packets, _UNLIMITED),
        "STEP": float(code.codec.step),
        "OCTAVES": code.codec.octaves,
        "LABEL_OCTAVES": LABEL_OCTAVES,
        "LEVEL_LIMIT": LIMIT,
        "SETTINGS": f"0x{code.digest:04X}u",
    }


def _text(name: str) -> str:
    """A C string. All but letters, digits and a few signs are escapes, so no name becomes code."""
    plain = re.sub(
        rb"[^\w +.,:-]", lambda odd: b"\\%03o" % odd[0][0], name.encode(errors="replace")
    )
    return f'"{plain.decode()}"'


def _section(title: str, values: Mapping[str, Any], are_defaults: bool = False) -> bytes:
    lines = [f"/* {title} */"]
    for name, value in values.items():
        items = [*map(_literal, np.ravel(np.array(value, object)))]
        text = ", \\\n    ".join(", ".join(items[i : i + 5]) for i in range(0, len(items), 5))
        if np.ndim(value):
            text = f"{{ \\\n    {text}}}"
        line = f"#define DAQU_{name} {text}"
        lines.append(f"#ifndef DAQU_{name}\n{line}\n#endif" if are_defaults else line)
    return "\n".join([*lines, "\n"]).encode("ascii")


def _literal(value: Any) -> str:
    if isinstance(value, str):
        return value
    if isinstance(value, float | np.floating):
        return f"({np.float32(value):.8e}f)"
    return f"({value})" if value < 0 else str(int(value))
