import os

import pytest
from hypothesis import settings

# Tests run side by side, and their arrays are small.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=60)
settings.load_profile("seeded")


@pytest.fixture(autouse=True)
def private_state(tmp_path_factory, monkeypatch):
    """Keeps the tests' runs out of the user's list of recent ones."""
    monkeypatch.setenv("LABCTL_STATE", str(tmp_path_factory.mktemp("state")))
