"""Makes up vibration recordings of pumps, for the manual's first tutorial.

Each pump has a folder with a CSV file a day. recordings/ is for the search. field/ has the pumps
that get the firmware, of which the last reports in the wrong unit. checked/ is for scoring.
"""

from pathlib import Path

import numpy as np
import pandas as pd

STATES = ("healthy", "unbalanced", "worn")
RATE = 200  # readings a second
READINGS = 512  # of one state on one day
FLEETS = {"recordings": 20, "field": 12, "checked": 3}
rng = np.random.default_rng(0)


def vibration(state: str, hertz: float) -> np.ndarray:
    """Two axes, in g. An imbalance strengthens the shaft's tone, and wear adds a high one."""
    turns = 2 * np.pi * hertz * np.arange(READINGS)[:, None] / RATE + rng.uniform(0, 7, 2)
    shaft = (1.5 if state == "unbalanced" else 1.0) * np.sin(turns)
    bearing = (0.4 if state == "worn" else 0.0) * np.sin(6.3 * turns)
    return shaft + bearing + rng.normal(0, 0.4, (READINGS, 2))


def recording(hertz: float, day: int, seen: list[str], unit: float) -> pd.DataFrame:
    states = rng.permutation(seen)
    readings = unit * np.vstack([vibration(state, hertz) for state in states])
    log = pd.DataFrame(readings.round(3), columns=["x", "y"])
    log.insert(0, "time", pd.date_range(f"2025-03-0{day}", periods=len(log), freq="5ms"))
    return log.assign(state=states.repeat(READINGS))


for fleet, pumps in FLEETS.items():
    for pump in range(1, pumps + 1):
        # A pump seldom has more than one kind of fault, so none could learn them all alone.
        seen = list(STATES) if fleet == "checked" else ["healthy", STATES[1 + pump % 2]]
        unit = 1000 if (fleet, pump) == ("field", pumps) else 1
        folder, hertz = Path(f"{fleet}/pump_{pump:02}"), rng.uniform(9, 11)
        folder.mkdir(parents=True, exist_ok=True)
        for day in (1, 2):
            recording(hertz, day, seen, unit).to_csv(folder / f"day_{day}.csv", index=False)
