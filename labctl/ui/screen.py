"""The base of every screen.

Keys, workers, timers and callbacks can reach a screen before its widgets are mounted, and after
they have been removed. A query fails then, while painting a widget is harmless. So a screen makes
its widgets in `__init__`, keeps them, and never looks one up.
"""

from typing import TypeVar

from textual.app import ComposeResult
from textual.await_complete import AwaitComplete
from textual.content import Content
from textual.screen import Screen
from textual.style import Style

from labctl.ui.plain import line, plain
from labctl.ui.widgets import Text

T = TypeVar("T")


class LabScreen(Screen[T]):
    def compose(self) -> ComposeResult:
        yield from self.parts()
        if not self.is_modal:
            # Textual's Footer would make a widget for each key, anew at every change of focus.
            bar = Text("keys")
            bar.auto_links = False
            self.bindings_updated_signal.subscribe(self, lambda _: bar.show(self._keys()))
            yield bar

    def parts(self) -> ComposeResult:
        raise NotImplementedError

    def _keys(self) -> Content:
        keys: dict[str, Content] = {}
        for _, binding, _, _ in self.active_bindings.values():
            if binding.show and binding.action not in keys:
                key = plain(self.app.get_key_display(binding), "bold $footer-key-foreground")
                click = Style.from_meta({"@click": f"app.simulate_key({binding.key!r})"})
                keys[binding.action] = line(key, binding.description, between=" ").stylize(click)
        return line(*keys.values(), between=" ")

    def dismiss(self, result: T | None = None) -> AwaitComplete:
        """Close this screen and those over it, once. Textual would close whichever is on top."""
        if self not in self.app.screen_stack:
            return AwaitComplete()
        while not self.is_active:
            self.app.pop_screen()
        return super().dismiss(result)
