import pytest
from hypothesis import HealthCheck, settings

from harness.imports import pause_gc, resume_gc

pause_gc()
settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=25,
    suppress_health_check=[HealthCheck.too_slow],
)
settings.load_profile("seeded")


def pytest_collection_finish():
    import torch

    torch.set_num_threads(1)
    resume_gc()


@pytest.fixture(autouse=True, scope="session")
def no_features_in_the_users_cache(tmp_path_factory):
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("DAQUBENCH_CACHE", str(tmp_path_factory.mktemp("cache")))
        yield


def pytest_collection_modifyitems(items):
    """Files that start Ray take longest, so they go first, and no worker ends on one alone."""
    slow = {item.path for item in items if item.get_closest_marker("ray")}
    items.sort(key=lambda item: item.path not in slow)
