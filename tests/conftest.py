import os

import pytest
from hypothesis import HealthCheck, Phase, settings

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    max_examples=40,
    database=None,
    phases=[Phase.explicit, Phase.generate],  # shrinking a failure can take minutes
    suppress_health_check=[HealthCheck.too_slow, HealthCheck.function_scoped_fixture],
)
settings.load_profile("seeded")


@pytest.fixture(autouse=True)
def own_store(tmp_path, monkeypatch):
    """No test writes to the user's store, or takes the user's secrets."""
    for name in [name for name in os.environ if name.startswith("IED_")]:
        monkeypatch.delenv(name)
    monkeypatch.setenv("IED_STORE", str(tmp_path / "events.db"))
