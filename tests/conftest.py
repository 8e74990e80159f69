"""Settings that every test shares."""

import pytest
from hypothesis import HealthCheck, settings

settings.register_profile(
    "repeatable",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=25,
    suppress_health_check=[HealthCheck.too_slow],
)
settings.load_profile("repeatable")


@pytest.fixture(autouse=True, scope="session")
def temporary_cache(tmp_path_factory):
    """Keep the user's own cache out of the tests, which share one for the session."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("MCFFQN_CACHE", str(tmp_path_factory.mktemp("cache")))
        yield
