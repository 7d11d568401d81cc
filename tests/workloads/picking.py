from workloads.base import Remarks
from workloads.datasets.file import File
from workloads.guess.table import guess


def picked(path, **given):
    """The workload that `run` makes of bare data. Its written options must give the same again."""
    keys, workload = guess(File(path, **given), given, Remarks())
    again = File(path, **given | keys)
    assert again.survey().description.fingerprint == workload.survey().description.fingerprint
    return again
