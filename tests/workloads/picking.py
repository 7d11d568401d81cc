from workloads.datasets.file import File
from workloads.guess.table import guess
from workloads.readers.hints import Remarks


def picked(path, **given):
    """The workload that `run` and `search` make of bare data."""
    return guess(File(path, **given), given, Remarks())[1]
