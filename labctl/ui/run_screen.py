"""One run: what it does, what it reads, what it has found, and the keys that steer it."""

import asyncio
import contextlib
from collections.abc import Callable
from dataclasses import dataclass
from typing import ClassVar

from textual.app import ComposeResult
from textual.binding import Binding, BindingType
from textual.containers import Horizontal, Vertical
from textual.content import Content
from textual.events import Resize
from textual.widgets import Footer

from labctl.errors import LabctlError
from labctl.ui import panels
from labctl.ui.chart import Chart, Figure
from labctl.ui.figures import TimeAxis, convergence, figures
from labctl.ui.plain import BAD, KEY, QUIET, fitted, line, lines, plain
from labctl.ui.source import MALFORMED, RunView, Source
from labctl.ui.states import state_of
from labctl.ui.steering import SteeringScreen
from labctl.ui.widgets import Panel, Text

PAGES = ("live", "plot", "stages", "fit", "log", "devices")
REFRESH = 0.5
# From this size on, the first page has room for every panel.
ROOMY = (140, 40)


@dataclass(frozen=True)
class _Look:
    view: RunView
    axis: TimeAxis
    plots: list[Figure]
    fits: list[Figure]


class RunScreen(SteeringScreen):
    AUTO_FOCUS = ""
    BINDINGS: ClassVar[list[BindingType]] = [
        *SteeringScreen.BINDINGS,
        Binding("1", "page(0)", show=False, key_display="1 to 6", tooltip="Turn to a page"),
        *(Binding(str(n + 1), f"page({n})", show=False) for n in range(1, len(PAGES))),
        Binding(
            "right",
            "plot(1)",
            show=False,
            key_display="← →",
            tooltip="Another plot, or parameter",
            priority=True,
        ),
        Binding("left", "plot(-1)", show=False, priority=True),
        Binding("l", "log_time", show=False, tooltip="Linear or logarithmic time"),
        Binding("w", "window", show=False, tooltip="Plot since the start, loading or this step"),
        Binding("escape", "dismiss", "Back", key_display="esc", tooltip="Back to the overview"),
    ]

    def __init__(self, source: Source, elsewhere: Callable[[Source], int]) -> None:
        """`elsewhere` counts the runs but this one that need the operator."""
        super().__init__(source)
        self.page = PAGES[0]
        self._elsewhere = elsewhere
        self._look: _Look | None = None
        self._problem: str | None = None
        self._since, self._is_log = "loading", False
        self._plot = self._parameter = 0
        self._logged: object = None
        self._stage_place: object = None

    def compose(self) -> ComposeResult:
        yield Text("title", "bar")
        yield Text("attention")
        yield Text("pages", "bar")
        yield Text("progress")
        with Horizontal(id="columns"):
            with Vertical(id="left"):
                yield Panel("Fit", "fit-page")
                yield Chart(id="chart")
                yield Chart(id="companion")
                yield Panel("Readings", "readings-page")
                yield Panel("Log, newest first", "log")
            with Vertical(id="right"):
                yield Panel("Readings", "readings")
                yield Panel("Stages", "stages")
                yield Panel("Fit", "fit")
                yield Panel("Devices", "devices")
        yield Footer(compact=True, show_command_palette=False)

    def on_mount(self) -> None:
        self.action_page(0)
        self.run_worker(self._follow())

    def on_resize(self, event: Resize) -> None:
        self.set_class(event.size.width >= ROOMY[0] and event.size.height >= ROOMY[1], "roomy")
        self.call_after_refresh(self._paint)

    async def _follow(self) -> None:
        while True:
            self.is_stale.clear()
            try:
                self._look, self._problem = await asyncio.to_thread(self._read), None
                self.status = self._look.view.status
            except LabctlError as error:
                self._problem = str(error)
            except MALFORMED as error:
                self._problem = f"what it says makes no sense: {error!r}"
            self._paint()
            with contextlib.suppress(TimeoutError):
                await asyncio.wait_for(self.is_stale.wait(), REFRESH)

    def _read(self) -> _Look:
        view = self.source.view()
        since = self._since if self._since in view.origins else "the start"
        axis = TimeAxis(since, view.origins[since], self._is_log)
        plots = figures(view, self.source.readings(axis.origin), axis)
        return _Look(view, axis, plots, convergence(view) if self.page == "fit" else [])

    def _paint(self) -> None:
        width = self.size.width - 2
        self._text("title").draw(lambda: self._title(width))
        self._text("attention").draw(self._attention)
        self._text("attention").display = bool(self._text("attention").shown)
        self._text("pages").show(self._pages(width))
        if self._look:
            view = self._look.view
            self._text("progress").draw(lambda: panels.progress(view.status, width))
            self._paint_charts(self._look)
            self._paint_panels(view)

    def _paint_charts(self, look: _Look) -> None:
        shown, number = look.plots, self._plot
        if self.page == "fit":
            shown, number = look.fits, self._parameter
        chosen = shown[number % len(shown)] if shown else None
        self.query_one("#chart", Chart).show(chosen)
        # Beside it goes the temperature, if that has a band to keep to, or else the next plot.
        others = [each for each in look.plots if each is not chosen]
        others.sort(key=lambda each: not (each.band and "°" in each.y_label))
        self.query_one("#companion", Chart).show(others[0] if others else None)

    def _paint_panels(self, view: RunView) -> None:
        readouts = view.display.get("readouts", ())
        painters: dict[str, Callable[[Panel], Content]] = {
            "readings": lambda _: panels.readings(view.status, readouts, view),
            "stages": lambda panel: self._stages(view, panel),
            "fit": lambda _: panels.parameters(view),
            "log": lambda panel: self._log(view, panel),
            "devices": lambda _: panels.devices(view.status),
        }
        for panel in self.query(Panel):
            if panel.width:
                paint = painters[str(panel.id).removesuffix("-page")]
                panel.text.draw(lambda: paint(panel))  # noqa: B023

    def _stages(self, view: RunView, panel: Panel) -> Content:
        content, present = panels.stages(view, panel.width)
        # Only when something has moved, or nobody could scroll.
        if (place := (present, panel.size, panel.virtual_size)) != self._stage_place:
            self._stage_place = place
            panel.scroll_to(y=max(present - 2, 0), animate=False)
        return content

    def _log(self, view: RunView, panel: Panel) -> Content:
        logged, self._logged = self._logged, (view.events[-1:], len(view.events), panel.width)
        return panel.text.shown if logged == self._logged else panels.log(view.events, panel.width)

    def _title(self, width: int) -> Content:
        status = self.status
        if not status:
            return plain(self.source.name)
        speed = f"×{status['speed']:g}" if status.get("speed") else "at full speed"
        pace = f"simulated {speed}" if status["state"] == "running" else "simulated"
        names = [plain(status["station"], "bold"), status["protocol"]]
        names += [pace] if status.get("simulated") else []
        names += ["watching only"] if not status.get("commands") else []
        count = self._elsewhere(self.source)
        others = plain(f"▲ {count} elsewhere", BAD) if count else ""
        right = line(others, state_of(status).badge, between="   ")
        left = line(*names, plain(self.source.name, QUIET), between=" · ")
        return line(fitted(left, width - len(right) - 2), "  ", right)

    def _attention(self) -> Content:
        rows = [line(plain("! NOT UP TO DATE ", BAD), self._problem)] if self._problem else []
        if self.status:
            rows.append(panels.attention(self.status, can_resume=self.can_resume))
        return lines(filter(None, rows))

    def _pages(self, width: int) -> Content:
        tabs = [
            plain(f"[{n} {page.title()}]", KEY) if page == self.page else f" {n} {page.title()} "
            for n, page in enumerate(PAGES, 1)
        ]
        hint = ""
        if self.page == "fit":
            hint = "←→ parameter"
        elif self.page in ("live", "plot") and self._look and (count := len(self._look.plots)):
            hint = f"←→ {self._plot % count + 1}/{count} l log w since"
        return line(fitted(line(*tabs), width - len(hint)), plain(hint, QUIET))

    def _text(self, name: str) -> Text:
        return self.query_one(f"#{name}", Text)

    def action_page(self, number: int) -> None:
        self.page = PAGES[number]
        for page in PAGES:
            self.set_class(page == self.page, f"on-{page}")
        scrolled = {"live": "readings-page", "fit": "fit-page", "plot": None}.get(
            self.page, self.page
        )
        self.set_focus(self.query_one(f"#{scrolled}") if scrolled else None)
        self.is_stale.set()
        self.call_after_refresh(self._paint)

    def action_plot(self, by: int) -> None:
        if self.page == "fit":
            self._parameter += by
        else:
            self._plot += by
        self._paint()

    def action_log_time(self) -> None:
        self._is_log = not self._is_log
        self.is_stale.set()

    def action_window(self) -> None:
        if self._look:
            known = list(self._look.view.origins)
            now = self._since if self._since in known else "the start"
            self._since = known[(known.index(now) + 1) % len(known)]
            self.is_stale.set()
