"""Questions to the operator. Escape always leaves one unanswered."""

import contextlib
from collections.abc import Sequence
from pathlib import Path
from typing import ClassVar

from textual.app import ComposeResult
from textual.binding import Binding, BindingType
from textual.containers import Vertical, VerticalScroll
from textual.content import Content
from textual.dom import DOMNode
from textual.screen import ModalScreen
from textual.widgets import Input, OptionList, Static

from labctl.script.test import LONGEST_TEXT
from labctl.ui.plain import QUIET, Cell, lines, plain


class Dialog(ModalScreen[str | None]):
    AUTO_FOCUS = "Input, OptionList"
    BINDINGS: ClassVar[list[BindingType]] = [Binding("escape", "dismiss", "Cancel")]
    hint = "esc closes"

    def __init__(self, title: str, *body: Cell) -> None:
        super().__init__()
        self._title, self._body = title, body

    def compose(self) -> ComposeResult:
        with Vertical(id="dialog") as box:
            box.border_title, box.border_subtitle = plain(self._title, "bold"), self.hint
            with VerticalScroll(id="body"):
                yield Static(lines(self._body))
            yield from self.controls()

    def controls(self) -> ComposeResult:
        yield from ()


class Choice(Dialog):
    """It opens on the way out, so that a stray Enter decides nothing."""

    hint = "↑↓ choose · enter confirms · esc cancels"

    def __init__(self, title: str, body: Sequence[Cell], choices: Sequence[str]) -> None:
        super().__init__(title, *body)
        self._choices = choices

    def controls(self) -> ComposeResult:
        yield Pointer(plain("Cancel", QUIET), *map(plain, self._choices))

    def on_option_list_option_selected(self, event: OptionList.OptionSelected) -> None:
        self.dismiss([None, *self._choices][event.option_index])


class Pointer(OptionList):
    """A list that marks its highlighted line with a sign, as well as with a colour."""

    def __init__(self, *rows: Content, id: str | None = None) -> None:
        super().__init__(id=id, markup=False)
        self._rows: Sequence[Content] = ()
        self.show(rows, 0)

    def show(self, rows: Sequence[Content], highlighted: int) -> None:
        if len(rows) != len(self._rows):
            self.clear_options().add_options(rows)
        self._rows = rows
        self.highlighted = highlighted if rows else None
        self.on_option_list_option_highlighted()

    def on_option_list_option_highlighted(self) -> None:
        for index, row in enumerate(self._rows):
            # Its own colours would not show against the highlight.
            prompt = Content(f"► {row.plain}") if index == self.highlighted else row.pad_left(2)
            old = self.get_option_at_index(index).prompt
            if not (isinstance(old, Content) and old.is_same(prompt)):
                self.replace_option_prompt_at_index(index, prompt)


class Entry(Dialog):
    hint = "enter confirms · esc cancels"

    def __init__(self, title: str, body: Cell, value: str = "") -> None:
        super().__init__(title, body)
        self._value = value

    def controls(self) -> ComposeResult:
        yield Input(plain(self._value).plain, max_length=LONGEST_TEXT, compact=True)

    def on_input_submitted(self, event: Input.Submitted) -> None:
        self.dismiss(event.value.strip() or None)


async def choose(node: DOMNode, title: str, body: Cell, choices: Sequence[str]) -> str | None:
    return await node.app.push_screen_wait(Choice(title, [body], choices))


async def confirm(node: DOMNode, title: str, body: Cell, deed: str) -> bool:
    return await choose(node, title, body, [deed]) is not None


async def ask(node: DOMNode, title: str, body: Cell, value: str = "") -> str | None:
    return await node.app.push_screen_wait(Entry(title, body, value))


def typed_path(text: str) -> Path:
    """No shell has seen it, so a leading ~ is still there."""
    with contextlib.suppress(RuntimeError):
        return Path(text.strip()).expanduser()
    return Path(text.strip())
