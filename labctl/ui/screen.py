"""The base of every screen.

Keys, workers, timers and callbacks can reach a screen before its widgets are mounted, and after
they have been removed. A query fails then, while painting a widget is harmless. So a screen makes
its widgets in `__init__`, keeps them, and never looks one up.
"""

from typing import TypeVar

from textual.app import ComposeResult
from textual.await_complete import AwaitComplete
from textual.screen import Screen
from textual.widgets import Footer

T = TypeVar("T")


class LabScreen(Screen[T]):
    def compose(self) -> ComposeResult:
        yield from self.parts()
        if not self.is_modal:
            yield Footer(compact=True, show_command_palette=False)

    def parts(self) -> ComposeResult:
        raise NotImplementedError

    def dismiss(self, result: T | None = None) -> AwaitComplete:
        """Close this screen and those over it, once. Textual would close whichever is on top."""
        if self not in self.app.screen_stack:
            return AwaitComplete()
        while not self.is_active:
            self.app.pop_screen()
        return super().dismiss(result)
