from importlib.util import find_spec

import pytest

collect_ignore_glob = [] if find_spec("flwr") else ["test_*.py"]


@pytest.fixture(autouse=True)
def identity(monkeypatch):
    """Flower's runtime sets these before an app may make a message."""
    for name in ("run_id", "node_id", "task_id"):
        monkeypatch.setattr(f"flwr.supercore.task_identity.TaskIdentity._{name}", 1)
