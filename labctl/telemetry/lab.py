"""Every station that has been heard of, and which of its runs to show. No I/O."""

import re

from labctl.telemetry.picture import Picture
from labctl.telemetry.wire import Document

MOST_STATIONS = 200
_MOST_RUNS_A_NAME = 3
_RUN_ID = re.compile(r"[A-Za-z0-9_-]{1,64}")


class Lab:
    """Runs are kept apart by identity, so two stations of one name never mix their readings."""

    def __init__(self) -> None:
        self._runs: dict[str, dict[str, Picture]] = {}

    def take(self, station: str, leaf: str, document: Document, now: float) -> None:
        """What has the wrong shape leaves no trace."""
        run_id = document.get("run_id")
        if not isinstance(run_id, str) or not _RUN_ID.fullmatch(run_id):
            return
        runs = self._runs.get(station, {})
        picture = runs.get(run_id) or Picture(station, run_id)
        try:
            picture.take(leaf, document, now)
        except ValueError:
            return
        if station not in self._runs and not self._make_room(now):
            return
        self._runs[station] = runs | {run_id: picture}
        if len(runs) == _MOST_RUNS_A_NAME and run_id not in runs:
            shown = self.shown(station, now)
            del self._runs[station][next(key for key in runs if runs[key] is not shown)]

    def forget(self, station: str, now: float) -> None:
        """Its retained status was cleared, which is how a station is retired."""
        if (picture := self.shown(station, now)) and not picture.is_online(now):
            del self._runs[station]

    def lose_touch(self) -> None:
        for runs in self._runs.values():
            for picture in runs.values():
                picture.lose_touch()

    def shown(self, station: str, now: float) -> Picture | None:
        """The first that is online, or else the latest that has described itself."""
        runs = list(self._runs.get(station, {}).values())
        described = [picture for picture in runs if picture.run] or runs
        online = [picture for picture in described if picture.is_online(now)]
        return next(iter(online or described[::-1]), None)

    def pictures(self, now: float) -> list[Picture]:
        return [picture for name in sorted(self._runs) if (picture := self.shown(name, now))]

    def twins(self, now: float) -> list[str]:
        return [
            name
            for name, runs in self._runs.items()
            if sum(picture.is_online(now) for picture in runs.values()) > 1
        ]

    def _make_room(self, now: float) -> bool:
        if len(self._runs) >= MOST_STATIONS:
            offline = [picture for picture in self.pictures(now) if not picture.is_online(now)]
            if not offline:
                return False
            del self._runs[min(offline, key=lambda picture: picture.run is not None).station]
        return True
