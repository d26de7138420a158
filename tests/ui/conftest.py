import asyncio
import contextlib
import os
import signal
import time

import pytest

from labctl.client.channel import has_controller
from labctl.client.recent import recent_runs
from labctl.store.reader import RunReader
from labctl.ui.app import LabApp


class Operator:
    """Somebody at the UI, who knows only what is on the screen."""

    def __init__(self, pilot):
        self.pilot, self.app = pilot, pilot.app

    @property
    def screen(self):
        rows = self.app.screen._compositor.render_strips()
        return "\n".join(row.text for row in rows)

    async def until(self, condition, timeout=120):
        deadline = time.monotonic() + timeout
        while not condition():
            assert time.monotonic() < deadline, f"it never came true:\n{self.screen}"
            await asyncio.sleep(0.05)

    async def sees(self, *texts):
        await self.until(lambda: all(text in self.screen for text in texts))

    async def sees_no_more(self, text):
        await self.until(lambda: text not in self.screen)

    async def press(self, *keys):
        await self.pilot.press(*keys)

    async def enter(self, prompt, text):
        await self.sees(prompt)
        self.app.screen.query_one("Input").value = text
        await self.press("enter")

    async def pick(self, choice):
        await self.sees("► Cancel", choice)
        while f"► {choice}" not in self.screen:
            await self.press("down")
        await self.press("enter")


@pytest.fixture
def operate(tmp_path, monkeypatch):
    """`operate(scene, ...)` plays `await scene(operator)` on a LabApp(...)."""
    monkeypatch.chdir(tmp_path)

    def play(scene, *arguments, size=(80, 24), **options):
        app = LabApp(*arguments, **options)

        async def main():
            async with app.run_test(size=size, notifications=True) as pilot:
                await scene(Operator(pilot))

        asyncio.run(main())
        return app

    yield play
    # The controllers that a test started are the only ones in its private list of runs.
    for path in recent_runs():
        with RunReader(path) as run, contextlib.suppress(OSError):
            if has_controller(run):
                os.kill(run.document("controller")["pid"], signal.SIGTERM)
