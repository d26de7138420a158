"""The rows of a form."""

from collections.abc import Iterable, Sequence
from typing import ClassVar

from textual.app import ComposeResult
from textual.binding import Binding, BindingType
from textual.containers import Horizontal
from textual.events import Mount
from textual.widgets import Input, Select

from labctl.ui.plain import BAD, QUIET, plain
from labctl.ui.widgets import Text

ARROWS: list[BindingType] = [
    Binding("down", "app.focus_next", show=False, key_display="tab ↑ ↓", tooltip="Another field"),
    Binding("up", "app.focus_previous", show=False),
]


class Picker(Select[str]):
    """The arrows pass over it as over any field. Enter opens it."""

    BINDINGS: ClassVar[list[BindingType]] = ARROWS

    def __init__(self, choices: Iterable[str], chosen: str) -> None:
        options = [(plain(each), each) for each in choices]
        super().__init__(options, value=chosen, allow_blank=False, compact=True)

    @property
    def _has_its_parts(self) -> bool:
        """Select looks them up, which fails if its screen is closing."""
        return bool(self.query("#label") and self.query("SelectOverlay"))

    def on_mount(self, event: Mount) -> None:
        if not self._has_its_parts:
            event.prevent_default()

    def offer(self, choices: Iterable[str], chosen: str) -> None:
        if self._has_its_parts:
            with self.prevent(Select.Changed):
                self.set_options((plain(each), each) for each in choices)
                self.value = chosen


class Row(Horizontal):
    """A name, its value, and beside it what it means or what is wrong with it."""

    BINDINGS: ClassVar[list[BindingType]] = ARROWS

    def __init__(
        self,
        label: str,
        text: str,
        meaning: str,
        choices: Sequence[str] = (),
        id: str | None = None,
    ) -> None:
        super().__init__(id=id)
        self.label, self.meaning, self._first_text = label, meaning, text
        self._caption, self._remark = Text(classes="label"), Text(classes="remark")
        self.editor = Picker(choices, text) if choices else Input(plain(text).plain, compact=True)
        self.point(is_here=False)
        self.complain(None)

    def compose(self) -> ComposeResult:
        yield from (self._caption, self.editor, self._remark)

    @property
    def text(self) -> str:
        return str(self.editor.value) if self.editor.is_mounted else self._first_text

    def point(self, *, is_here: bool) -> None:
        self._caption.show(
            plain(f"► {self.label}", "bold") if is_here else plain(f"  {self.label}")
        )

    def complain(self, error: str | None) -> None:
        self.set_class(bool(error), "wrong")
        self._remark.show(plain(f"✗ {error}", BAD) if error else plain(self.meaning, QUIET))
