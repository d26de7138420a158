"""A run's store, read as the bodies of messages."""

import dataclasses
import functools
import hashlib
import json
from collections.abc import Iterable

from labctl.client.status import read_status
from labctl.store.reader import RunReader
from labctl.store.records import Quality
from labctl.telemetry.wire import FORMAT, Document, Stream

_TABLES: dict[Stream, str] = {"readings": "samples", "events": "events", "fits": "fits"}
_NUMBERS_A_MESSAGE = 4000
_LARGEST_EVENT_DATA, _LARGEST_FIT = 8000, 500_000
_OVERVIEW_EVENTS, _OVERVIEW_FITS, _MOST_LISTED = 100, 50, 200


class Source(RunReader):
    @functools.cached_property
    def run_id(self) -> str:
        """The same after a resume and a move, since the setup is written once."""
        return hashlib.sha256(json.dumps(self.setup, sort_keys=True).encode()).hexdigest()[:16]

    def count(self, stream: Stream) -> int:
        return int(self._query(f"SELECT coalesce(max(seq), 0) FROM {_TABLES[stream]}")[0][0])

    def batch_size(self, stream: Stream) -> int:
        readings = _NUMBERS_A_MESSAGE // (len(self.channels) + 3)
        return {"readings": readings, "events": 50, "fits": 5}[stream]

    def items(self, stream: Stream, numbers: Iterable[int]) -> list[Document]:
        wanted = "SELECT value FROM json_each(?)"
        query = f"SELECT * FROM {_TABLES[stream]} WHERE seq IN ({wanted}) ORDER BY seq"
        rows = self._query(query, json.dumps(list(numbers)))
        if stream == "readings":
            return [self._reading(*row) for row in rows]
        return [_event(*row) if stream == "events" else _fit(*row) for row in rows]

    def description(self) -> Document:
        return {
            "format": FORMAT,
            "protocol": self.setup["protocol"],
            "started": self.setup["started"],
            "channels": [dataclasses.asdict(channel) for channel in self.channels.values()],
            "plan": self.document("plan") or [],
            "display": self.document("display") or {"plots": [], "readouts": []},
        }

    def status(self) -> Document:
        status = read_status(self)
        fits = [entry.intent for entry in self.fit_steps()]
        latest = {key: status[key][-_MOST_LISTED:] for key in ("holds", "warnings")}
        return status | latest | {"fit_columns": fits[-1]["columns"] if fits else {}}

    def overview(self) -> Document:
        """The whole run in brief, for whoever comes late, or after its end."""
        readings = _spread(self.count("readings"), 2 * self.batch_size("readings"))
        fits = self.items("fits", _spread(self.count("fits"), _OVERVIEW_FITS))
        fits[:-1] = map(_without_drawings, fits[:-1])
        events = self.count("events")
        return {
            "readings": self.items("readings", readings),
            "events": self.items("events", range(events - _OVERVIEW_EVENTS + 1, events + 1)),
            "fits": fits,
        }

    def _reading(self, seq: int, t: float, utc: float, step: int, *cells: float) -> Document:
        values = dict(zip(self.channels, cells[1::3], strict=True))
        qualities = zip(self.channels, cells[2::3], strict=True)
        flags = {name: Quality(int(quality)).label for name, quality in qualities if quality}
        reading = {"seq": seq, "t": t, "utc": utc, "step": step, "values": values}
        return reading | {"flags": flags} if flags else reading


def _event(seq: int, t: float, utc: float, *texts: str) -> Document:
    *words, data = texts
    is_private = len(data) > _LARGEST_EVENT_DATA or words[0] in ("script", "bench")
    return {
        "seq": seq,
        "t": t,
        "utc": utc,
        **dict(zip(("kind", "level", "subject", "message"), words, strict=True)),
        # The whole text of a replaced script or bench file stays at the station.
        "data": {} if is_private else json.loads(data),
    }


def _fit(seq: int, t: float, body: str) -> Document:
    fit = {"seq": seq, "t": t, **json.loads(body)}
    return _without_drawings(fit) if len(body) > _LARGEST_FIT else fit


def _without_drawings(fit: Document) -> Document:
    return {key: fit[key] for key in fit.keys() - {"curve", "figures", "details", "also"}}


def _spread(count: int, most: int) -> list[int]:
    """Even in number and not in time, since the log is dense where something happens."""
    return sorted({1 + (count - 1) * n // (most - 1) for n in range(most)}) if count else []
