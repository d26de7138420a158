"""What every screen is built from."""

import asyncio
from collections.abc import Callable
from typing import TypeVar

from rich.cells import cell_len
from textual.app import ComposeResult
from textual.containers import VerticalScroll
from textual.content import Content
from textual.dom import DOMNode
from textual.widgets import Static

from labctl.errors import LabctlError
from labctl.text import printable
from labctl.ui.plain import BAD, plain
from labctl.ui.source import MALFORMED

T = TypeVar("T")


class Text(Static):
    """Repaints only when it changes, which spares a slow line."""

    shown = Content()

    def __init__(self, id: str | None = None, classes: str | None = None) -> None:
        super().__init__(markup=False, id=id, classes=classes)

    def show(self, content: Content) -> None:
        if not content.is_same(self.shown):
            # Laying the screen out again costs far more than painting one text.
            keeps_size = self._lines(content) == self._lines(self.shown) is not None
            self.shown = content
            self.update(content, layout=not keeps_size)

    def _lines(self, content: Content) -> int | None:
        """None if that depends on how it wraps."""
        rows = content.plain.split("\n")
        return len(rows) if 0 < max(map(cell_len, rows)) <= self.size.width else None

    def draw(self, compose: Callable[[], Content]) -> None:
        """As `show`, but data of the wrong shape spoils this text alone."""
        try:
            self.show(compose())
        except MALFORMED as error:
            self.show(plain(f"! this cannot be shown: {error!r}", BAD))


class Panel(VerticalScroll):
    def __init__(self, title: str, id: str) -> None:
        super().__init__(id=id)
        self.border_title = title
        self.text = Text()

    def compose(self) -> ComposeResult:
        yield self.text

    @property
    def width(self) -> int:
        return self.scrollable_content_region.width


def tell(node: DOMNode, message: object, *, is_error: bool = False) -> None:
    # On 24 lines a stack of them would hide the run. Queued, since the last one may still be.
    node.app.call_later(node.app.clear_notifications)
    if is_error:
        node.app.notify(f"✗ {printable(message)}", severity="error", timeout=10, markup=False)
    else:
        node.app.notify(printable(message), timeout=4, markup=False)


async def attempt(node: DOMNode, work: Callable[[], T]) -> T | None:
    """Do blocking work off the screen's loop. If it is refused, say why and give None."""
    try:
        return await asyncio.to_thread(work)
    except (LabctlError, OSError) as error:
        tell(node, error, is_error=True)
    except Exception as error:  # Plug-ins run in here, and a fault in one must not end the UI.
        tell(node, repr(error), is_error=True)
    return None
