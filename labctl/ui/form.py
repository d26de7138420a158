"""The form for a new test, made from its protocol's settings."""

import asyncio
from collections.abc import Sequence
from pathlib import Path
from typing import ClassVar

from textual import on, work
from textual.app import ComposeResult
from textual.binding import Binding, BindingType
from textual.containers import Horizontal, Vertical, VerticalScroll
from textual.events import DescendantBlur, DescendantFocus
from textual.screen import Screen
from textual.widgets import Footer, Input, Select, Static

from labctl.client.background import start_controller
from labctl.client.recent import fresh_path
from labctl.ui.dialogs import ask, confirm, typed_path
from labctl.ui.draft import Draft, Verdict
from labctl.ui.plain import BAD, GOOD, QUIET, line, lines, plain
from labctl.ui.rehearsal import RehearsalDialog
from labctl.ui.widgets import Text, attempt, tell

_FIRST_OFFERED = "torsion-creep"
_A_FILE = "a script or test file…"
_TYPING_PAUSE = 0.25


_ARROWS: list[BindingType] = [
    Binding("down", "app.focus_next", show=False, key_display="tab ↑ ↓", tooltip="Another field"),
    Binding("up", "app.focus_previous", show=False),
]


class Picker(Select[str]):
    """The arrows pass over it as over any field. Enter opens it."""

    BINDINGS: ClassVar[list[BindingType]] = _ARROWS


class Row(Horizontal):
    """A name, its value, and beside it what it means or what is wrong with it."""

    BINDINGS: ClassVar[list[BindingType]] = _ARROWS

    def __init__(
        self,
        label: str,
        text: str,
        meaning: str,
        choices: Sequence[str] = (),
        id: str | None = None,
    ) -> None:
        super().__init__(id=id)
        self.label, self._meaning, self._remark = label, meaning, Text(classes="remark")
        self._caption = Text(classes="label")
        self.editor: Input | Picker
        if choices:
            options = [(plain(each), each) for each in choices]
            self.editor = Picker(options, value=text, allow_blank=False, compact=True)
        else:
            self.editor = Input(plain(text).plain, compact=True)

    def compose(self) -> ComposeResult:
        yield self._caption
        yield self.editor
        yield self._remark

    def on_mount(self) -> None:
        self.complain(None)
        self._point()

    @on(DescendantFocus)
    @on(DescendantBlur)
    def _point(self) -> None:
        is_here = self in self.screen.focused.ancestors if self.screen.focused else False
        self._caption.show(
            plain(f"► {self.label}", "bold") if is_here else plain(f"  {self.label}")
        )
        if is_here:  # Beside the field, it may be cut short.
            self.screen.query_one("#meaning", Text).show(plain(self._meaning or " "))

    @property
    def text(self) -> str:
        return str(self.editor.value)

    def complain(self, error: str | None) -> None:
        self.set_class(bool(error), "wrong")
        self._remark.show(plain(f"✗ {error}", BAD) if error else plain(self._meaning, QUIET))


class Form(Screen[Path | None]):
    """Gives the path of the run that it started."""

    AUTO_FOCUS = "#protocol Select"
    BINDINGS: ClassVar[list[BindingType]] = [
        Binding("f5", "rehearse", "Rehearse", tooltip="Rehearse at full speed, and keep nothing"),
        Binding("f6", "start(True)", "Start simulated", tooltip="Start on a simulated rig"),
        Binding("f7", "start(False)", "Start on bench", tooltip="Start on the bench (asks first)"),
        *_ARROWS,
        Binding("escape", "leave", "Back", key_display="esc", tooltip="Back to the overview"),
    ]

    def __init__(self, installed: Sequence[str], bench: Path | None) -> None:
        super().__init__()
        self.draft: Draft | None = None
        self._bench = bench
        self._installed = installed
        self._is_starting = False

    def compose(self) -> ComposeResult:
        choices = [*self._installed, _A_FILE]
        yield Static(plain("New test", "bold"), classes="bar")
        with VerticalScroll(id="fields", can_focus=False):
            yield Row("protocol", _FIRST_OFFERED, "Enter lists them", choices, "protocol")
            yield Row("bench file", str(self._bench or ""), "Empty, to simulate only", id="bench")
            yield Row("run file", "", "Empty for a new one in runs/", id="out")
            yield Row("simulated speed", "1000", "Times real time, or max", id="speed")
            yield Vertical(id="settings")
        yield Text("meaning")
        yield Text("verdict")
        yield Footer(compact=True, show_command_palette=False)

    def _value(self, name: str) -> str:
        return self.query_one(f"#{name}", Row).text.strip()

    def _rows(self) -> list[Row]:
        return list(self.query_one("#settings").query(Row))

    def _texts(self) -> dict[str, str]:
        return {row.label: row.text for row in self._rows()}

    @on(Select.Changed)
    @on(Input.Changed)
    def _changed(self, event: Select.Changed | Input.Changed) -> None:
        if event.control is not self.query_one("#protocol", Row).editor:
            self._check_soon()
        elif not self.draft or event.value != self.draft.what:
            self._load(str(event.value))

    def on_input_submitted(self) -> None:
        self.focus_next()

    @work(exclusive=True, group="load")
    async def _load(self, what: str) -> None:
        if what == _A_FILE:
            typed = await ask(self, "Protocol", "The path of a SCRIPT.py or a TEST.toml.")
            what = str(typed_path(typed)) if typed else ""
        if what and (draft := await attempt(self, lambda: Draft(what))):
            settings, self.draft = self.query_one("#settings"), None
            settings.border_title = plain(f"Settings of {draft.script.name}")
            await settings.remove_children()
            await settings.mount_all(
                Row(each.name, each.text, each.description, each.choices) for each in draft.fields
            )
            self.draft = draft
            self._check_soon()
        if self.draft:
            select = self.query_one("#protocol Select", Select)
            choices = dict.fromkeys([*self._installed, self.draft.what, _A_FILE])
            with select.prevent(Select.Changed):
                select.set_options((plain(each), each) for each in choices)
                select.value = self.draft.what

    @work(exclusive=True, group="check")
    async def _check_soon(self) -> None:
        await asyncio.sleep(_TYPING_PAUSE)
        if self.draft:
            await self._check(self.draft, self._texts(), self._bench_path())

    def _bench_path(self) -> Path | None:
        return typed_path(self._value("bench")) if self._value("bench") else None

    async def _check(self, draft: Draft, texts: dict[str, str], bench: Path | None) -> Verdict:
        verdict = await asyncio.to_thread(draft.check, texts, bench)
        for row in self._rows():
            row.complain(verdict.errors.get(row.label))
        if verdict.plan:
            shown = lines([line(plain("✓ ", GOOD), verdict.plan[0]), f"  {verdict.plan[1]}"])
        else:
            shown = plain(f"✗ {verdict.problem or 'To mend: ' + ', '.join(verdict.errors)}", BAD)
        self.query_one("#verdict", Text).show(shown)
        return verdict

    async def _passes(self, draft: Draft, texts: dict[str, str], bench: Path | None) -> Verdict:
        """As `_check`, and takes the operator to the first thing to mend."""
        verdict = await self._check(draft, texts, bench)
        if wrong := [row for row in self._rows() if row.label in verdict.errors]:
            wrong[0].editor.focus()
        if not verdict.plan:
            self.app.bell()
        return verdict

    @work(exclusive=True, group="rehearse")
    async def action_rehearse(self) -> None:
        draft, texts = self.draft, self._texts()
        if draft and (await self._passes(draft, texts, None)).plan:
            await self.app.push_screen_wait(RehearsalDialog(draft.arguments(texts, "--sim")))
            self._check_soon()

    @work
    async def action_start(self, is_simulated: bool) -> None:
        if self.draft and not self._is_starting:
            self._is_starting = True
            try:
                await self._start(self.draft, self._texts(), is_simulated)
            finally:
                self._is_starting = False

    async def _start(self, draft: Draft, texts: dict[str, str], is_simulated: bool) -> None:
        bench = None if is_simulated else self._bench_path()
        if not is_simulated and bench is None:
            self.query_one("#bench", Row).editor.focus()
            tell(self, "name the bench's file first, or start simulated", is_error=True)
            return
        if not (verdict := await self._passes(draft, texts, bench)).plan:
            return
        body = lines([*verdict.plan, "", "The rig will move, and a specimen is loaded only once."])
        title = f"Start {draft.script.name} on {verdict.station}?"
        if bench and not await confirm(self, title, body, "Start the test"):
            return
        where = [f"--bench={bench}"] if bench else ["--sim", f"--speed={self._value('speed')}"]
        out = self._value("out")

        def start() -> Path:
            path = typed_path(out) if out else fresh_path(draft.script.name)
            start_controller(draft.arguments(texts, *where, f"--out={path}"), path)
            return path

        self.query_one("#verdict", Text).show(plain("Starting: waiting for every instrument…"))
        if path := await attempt(self, start):
            while not self.is_active:  # Help may be open over it.
                await self.app.pop_screen()
            self.dismiss(path)
        else:
            self._check_soon()

    @work
    async def action_leave(self) -> None:
        if self._is_starting:
            tell(self, "the test is starting; wait for it")
            return
        is_edited = self.draft and self.draft.changes(self._texts())
        body = "The settings that you changed are not kept."
        if not is_edited or await confirm(self, "Leave the form?", body, "Leave"):
            self.dismiss(None)
