"""Each worker of an embedded Ray imports this first.

That brings in `harness` before the user's folder joins `sys.path`, where it could hide our
packages. And `~` becomes the user's home folder again, before any library has looked at it.
"""

import os

from harness.imports import pause_gc

pause_gc()
os.environ.setdefault("OMP_NUM_THREADS", "1")  # as Ray would, but only after the imports
if home := os.environ.get("DAQUBENCH_HOME"):
    os.environ["HOME"] = os.environ["USERPROFILE"] = home
