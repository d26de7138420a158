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


@pytest.fixture
def new_lab(tmp_path):
    """Makes Labs, each in a folder of its own, and closes them."""
    from support import Lab

    labs = []

    def make(*arguments, **options):
        folder = tmp_path / f"lab{len(labs)}"
        folder.mkdir()
        labs.append(Lab(folder, *arguments, **options))
        return labs[-1]

    yield make
    for lab in labs:
        lab.close()
