"""Every station and recent run on one screen, with those that need the operator first."""

from collections.abc import Sequence
from typing import ClassVar

from textual.app import ComposeResult
from textual.binding import Binding, BindingType
from textual.content import Content
from textual.message import Message
from textual.screen import Screen
from textual.widgets import Footer, OptionList

from labctl.ui.dialogs import Pointer
from labctl.ui.lab import Entry
from labctl.ui.plain import BAD, QUIET, Cell, fitted, line, lines, plain
from labctl.ui.source import MALFORMED, Source
from labctl.ui.states import headline
from labctl.ui.widgets import Text
from labctl.units import show_duration

_EMPTY = "No tests yet. Press n to set one up; it can run on a simulated rig."


class Overview(Screen[None]):
    BINDINGS: ClassVar[list[BindingType]] = [
        Binding("enter", "open", "Open", tooltip="Open the marked run", priority=True),
        Binding("n", "app.new_test", "New test", tooltip="Set up, rehearse and start a test"),
        Binding("o", "app.open_file", "Open file", tooltip="Open a run that is not listed"),
        Binding("m", "app.manual", "Manual", tooltip="Work a bench by hand, when no test runs"),
    ]

    class Chosen(Message):
        def __init__(self, source: Source) -> None:
            super().__init__()
            self.source = source

    entries: Sequence[Entry] = ()
    _problem: str | None = None
    _has_looked = False

    def compose(self) -> ComposeResult:
        yield Text("title", "bar")
        yield Text("attention")
        yield Text("heading")
        yield Pointer(id="runs")
        yield Text("where")
        yield Footer(compact=True, show_command_palette=False)

    def show(self, entries: Sequence[Entry], problem: str | None) -> None:
        # The mark stays with its run, however the order changes.
        marked = self._marked()
        self.entries, self._problem, self._has_looked = entries, problem, True
        sources = [entry.source for entry in entries]
        self._paint(sources.index(marked.source) if marked and marked.source in sources else 0)

    def on_resize(self) -> None:
        self._paint(self.query_one(Pointer).highlighted or 0)

    def _paint(self, marked: int) -> None:
        running = sum(entry.status["state"] == "running" for entry in self.entries)
        urgent = sum(entry.state.needs_operator for entry in self.entries)
        needy = plain(f"▲ {urgent} need{'s' * (urgent == 1)} you", BAD) if urgent else ""
        title = line(plain("labctl", "bold"), f"{running} running", needy, between=" · ")
        self.query_one("#title", Text).show(title)
        attention = self.query_one("#attention", Text)
        attention.display = bool(self._problem)
        attention.show(line(plain("! BROKER ", BAD), self._problem or ""))
        heading = self._columns("state", "station", "protocol", "now", "elapsed", "to go")
        empty = lines(["", _EMPTY if self._has_looked else ""])
        self.query_one("#heading", Text).show(heading.stylize(QUIET) if self.entries else empty)
        self.query_one(Pointer).show([self._row(entry) for entry in self.entries], marked)
        self.on_option_list_option_highlighted()

    def _row(self, entry: Entry) -> Content:
        status, badge = entry.status, entry.state.badge
        try:
            is_running = status["state"] == "running"
            return self._columns(
                badge,
                plain(status["station"], "bold" if is_running else ""),
                f"{status.get('protocol', '')}{' (sim)' * bool(status.get('simulated'))}",
                headline(status),
                show_duration(status["elapsed"]) if "elapsed" in status else "",
                show_duration(status["remaining"]) if is_running and "remaining" in status else "",
            )
        except MALFORMED:
            return self._columns(badge, entry.source.name, "", "its status makes no sense", "", "")

    def _columns(
        self, state: Cell, station: Cell, protocol: str, now: str, elapsed: str, left: str
    ) -> Content:
        width = self.size.width - 4
        before = [fitted(state, 13), fitted(station, 24 if width >= 116 else 14)]
        after = [fitted(left.rjust(11), 11)]
        if width >= 116:
            before.append(fitted(protocol, 22))
            after.insert(0, fitted(elapsed.rjust(11), 11))
        room = width - sum(cell.cell_length + 1 for cell in (*before, *after))
        return line(*before, fitted(now, room), *after, between=" ")

    def _marked(self) -> Entry | None:
        index = self.query_one(Pointer).highlighted
        return self.entries[index] if index is not None and index < len(self.entries) else None

    def on_option_list_option_highlighted(self) -> None:
        shown = Content()
        if entry := self._marked():
            simulated = "simulated" if entry.status.get("simulated") else ""
            protocol = str(entry.status.get("protocol", ""))
            shown = line(protocol, simulated, entry.source.name, between=" · ")
        self.query_one("#where", Text).show(shown)

    def on_option_list_option_selected(self, _: OptionList.OptionSelected) -> None:
        self.action_open()

    def action_open(self) -> None:
        if entry := self._marked():
            self.post_message(self.Chosen(entry.source))
