"""Makes up vibration recordings of twelve pumps, for the manual's first tutorial.

It writes recordings/, with a folder a pump and a CSV a day, and field/, with the windows of eight
more pumps as the C encoder's demo program reads them. The last of those has the wrong unit.
"""

from pathlib import Path

import numpy as np
import pandas as pd

STATES = ("healthy", "unbalanced", "worn")
RATE = 200  # readings a second
WINDOW = 64
rng = np.random.default_rng(0)


def vibration(state: str, hertz: float, readings: int) -> np.ndarray:
    """Two axes. An imbalance strengthens the shaft's tone, and wear adds a high one."""
    turns = 2 * np.pi * hertz * np.arange(readings)[:, None] / RATE + rng.uniform(0, 7, 2)
    shaft = (1.5 if state == "unbalanced" else 1.0) * np.sin(turns)
    bearing = (0.4 if state == "worn" else 0.0) * np.sin(7.3 * turns)
    return (shaft + bearing + rng.normal(0, 0.4, (readings, 2))).round(3)


def recording(hertz: float, day: int) -> pd.DataFrame:
    states, readings = rng.permutation(STATES), 12 * WINDOW
    log = pd.DataFrame(
        np.vstack([vibration(s, hertz, readings) for s in states]), columns=["x", "y"]
    )
    log.insert(0, "time", pd.date_range(f"2025-03-0{day}", periods=len(log), freq="5ms"))
    return log.assign(state=states.repeat(readings))


for pump in range(1, 13):
    folder, hertz = Path(f"recordings/pump_{pump:02}"), rng.uniform(9, 11)
    folder.mkdir(parents=True, exist_ok=True)
    for day in (1, 2, 3):
        recording(hertz, day).to_csv(folder / f"day_{day}.csv", index=False)

Path("field").mkdir(exist_ok=True)
for pump in range(1, 9):
    hertz, labels = rng.uniform(9, 11), rng.integers(len(STATES), size=100)
    unit = 1000 if pump == 8 else 1
    rows = [[label, *unit * vibration(STATES[label], hertz, WINDOW).T.ravel()] for label in labels]
    np.savetxt(f"field/{pump}.csv", rows, fmt="%g", delimiter=",")
