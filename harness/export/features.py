"""The constants that make `c/front_end.c` compute a front end's features, and no others."""

import itertools
import math
from typing import Any

from workloads.base import Description
from workloads.front_ends.transforms import ENERGY_FLOOR, Spectral, Statistics
from workloads.front_ends.workload import front_end_of


def front_end_defines(description: Description) -> dict[str, Any]:
    """The macros' values, by their names without `DAQU_`."""
    if description.front_end is None:
        return {}
    front = front_end_of(description)
    slots = {channel: slot for slot, channel in enumerate(front.inputs)}
    defines: dict[str, Any] = {
        "INPUT_STARTS": [channel * math.prod(front.shape[1:]) for channel in slots],
        "INPUT_MEAN": front.mean[[*slots]].tolist(),
        "INPUT_STD": front.std[[*slots]].tolist(),
        "ENERGY_FLOOR": ENERGY_FLOOR,
    }
    scratch = {}  # the floats that each piece of the work needs
    cosines = [feature for feature in front.outputs if feature.kind == "cosine"]
    strips = sorted({(slots[feature.channel], feature.column) for feature in cosines})
    for part, features in front.parts.items():
        read = [slots[channel] for channel in sorted(part.channels_read(features))]
        height = math.prod(front.shape[1:-1])
        if isinstance(part, Statistics):
            defines["MEASURED"] = read
            scratch["MOMENTS"] = 2 * len(slots)
        if isinstance(part, Spectral):
            height = part.bands
            defines |= {"SPECTRAL": read, "TAPERED": part.tapered, "EDGES": part.edges.tolist()}
            defines |= {"WINDOW": part.window, "FRAMES": part.frames, "HOPS": part.hops}
            defines |= {"BAND_COUNT": part.bands, "RELATIVE": part.options.get("relative", False)}
            scratch |= {"SPECTRUM": 2 * part.window, "CELLS": len(slots) * height * part.frames}
        if features[0].kind == "cosine":
            defines["STRIPS"] = [*itertools.chain(*strips)]
            defines |= {"COSINES_OF_CELLS": isinstance(part, Spectral), "PLANE_ROWS": height}
            defines["KEEP_ROWS"] = 1 + max(feature.row for feature in features)
            defines["KEEP_COLUMNS"] = 1 + max(feature.column for feature in features)
            scratch["STRIPS"] = len(strips) * height

    picks: list[Any] = []
    for kind, channel, row, column in front.outputs:
        slot, word = slots[channel], kind.upper().replace(" ", "_")
        if kind == "cosine":
            slot = strips.index((slot, column))
        if kind == "correlation":
            row = slots[row]
        if kind == "median":
            scratch["SORTED"] = front.length
        defines[f"USES_{word}"] = True
        picks += [f"PICK_{word}", slot, row, column]
    largest = max(len(slots), *(each for each in picks if isinstance(each, int)))
    defines |= {"PICKS": picks, "PICK_TYPE": "uint8_t" if largest < 256 else "int32_t"}
    starts = itertools.accumulate(scratch.values(), initial=0)
    defines |= {f"{piece}_AT": start for piece, start in zip(scratch, starts, strict=False)}
    return defines | {"SCRATCH": max(sum(scratch.values()), 1)}
