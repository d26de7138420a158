import pytest

from labctl.telemetry import commands, connection, picture, voice, watcher


@pytest.fixture
def short_pauses(monkeypatch):
    """For this process's stations and watchers. No deadline is touched."""
    for module, name in [(voice, "POLL"), (watcher, "POLL"), (voice, "TICK"), (commands, "TICK")]:
        monkeypatch.setattr(module, name, 0.05)
    monkeypatch.setitem(voice.RETAINED, "status", 0.25)
    monkeypatch.setattr(picture, "_FIRST_PATIENCE", 0.25)
    monkeypatch.setattr(connection, "_LONGEST_RETRY", 0.2)
