"""The keys, as `?` lists them: those of the screen that is showing, and those of every screen."""

from collections.abc import Sequence
from typing import ClassVar

from textual.binding import Binding, BindingType

from labctl.ui.dialogs import Dialog
from labctl.ui.plain import KEY, QUIET, plain, table


class Help(Dialog):
    AUTO_FOCUS = "#body"
    BINDINGS: ClassVar[list[BindingType]] = [Binding("question_mark,f1,q", "dismiss", "Close")]

    def __init__(self, bindings: Sequence[BindingType]) -> None:
        rows = [
            (plain(each.key_display or each.key, KEY), each.tooltip)
            for each in bindings
            if isinstance(each, Binding) and each.tooltip
        ]
        closing = plain("A test has a process of its own, and goes on when you quit.", QUIET)
        super().__init__("Keys", *table([], rows), closing)
