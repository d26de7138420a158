"""A station behind a broker as a source."""

from typing import TYPE_CHECKING, Any

from labctl.errors import InputError
from labctl.ui.source import MOST_EVENTS, Json, Readings, RunView, Source, StepView

if TYPE_CHECKING:
    from labctl.telemetry.picture import StationView
    from labctl.telemetry.watcher import LabWatcher


class RemoteStation(Source):
    def __init__(self, watcher: "LabWatcher", station: str) -> None:
        self.name = f"{station} on the broker"
        self._watcher = watcher
        self._station = station

    def _seen(self) -> "StationView":
        if (seen := self._watcher.station(self._station)) is None:
            raise InputError(f"the broker no longer tells of {self._station}")
        return seen

    def _status(self) -> Json:
        seen = self._seen()
        status = {"state": "running", "protocol": "", **(seen.status or {}), "station": seen.name}
        # Its last word was that it ran, and what it does now is unknown.
        if status["state"] == "running" and not seen.online:
            reason = self._watcher.problem or "it has left the broker; its test may well go on"
            status |= {"state": "offline", "reason": reason}
        return status

    def view(self) -> RunView:
        seen, status = self._seen(), self.status()
        plan = status.get("plan") or []
        done = _steps_done(status)
        return RunView(
            status,
            [StepView(step["stage"], step["most"], n < done) for n, step in enumerate(plan)],
            status.get("display") or {},
            seen.channels,
            status.get("fit_columns") or {},
            seen.fits,
            seen.events[-MOST_EVENTS:],
            _origins(seen, status),
            (seen.channels, seen.readings),
        )

    def readings(self, since: float) -> Readings:
        seen = self._seen()
        names = list(seen.channels)
        rows = [[t, *map(values.get, names)] for _, t, values in seen.readings if t >= since]
        return Readings.of(names, rows)

    def send(self, command: str, **arguments: Any) -> str:
        return self._watcher.send(self._station, command, **arguments)


def _steps_done(status: Json) -> int:
    if step := status.get("step"):
        return int(step["number"]) - 1
    plan = enumerate(status.get("plan") or [], 1)
    return max((number for number, step in plan if step["stage"] == status.get("stage")), default=0)


def _origins(seen: "StationView", status: Json) -> dict[str, float]:
    """A station sends no journal, so these are worked out from its plan and its events."""
    origins, plan, step = {"the start": 0.0}, status.get("plan") or [], status.get("step")
    ramp = next((n for n, each in enumerate(plan, 1) if each["kind"] == "ramp"), None)
    if ramp and (ends := [e.t for e in seen.events if e.subject == f"step {ramp}"]):
        origins["loading"] = max(ends[-1] - plan[ramp - 1]["most"], 0.0)
    if step:
        origins["this step"] = status["elapsed"] - step["elapsed"]
    return origins
