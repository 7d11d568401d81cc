"""Until every caller has moved."""

from harness.executors import CutShort as CutShort
from harness.executors import Executor as Executor
