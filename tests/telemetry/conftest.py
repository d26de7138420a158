import pytest
from broker_support import hurry


@pytest.fixture(autouse=True)
def short_pauses(monkeypatch):
    hurry(monkeypatch)
