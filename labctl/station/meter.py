"""Turns one channel's raw numbers into readings, and notices when its zero has been lost."""

import math
from dataclasses import dataclass

from labctl.bench.channel import Channel
from labctl.station.alarms import Question, Report
from labctl.store.records import Quality, Reading

_MISSING = Reading(None, None, Quality.MISSING)
# A gauge has to move by this many jumps before it is taken to have been zeroed.
_JUMPS_OF_A_RESET = 2


@dataclass
class MeterState:
    """A value is `calibrated(raw + splice) - zero`."""

    splice: float = 0.0
    zero: float = 0.0
    first: float | None = None
    last_raw: float | None = None
    # The splice that would undo a suspected reset, until the operator has decided.
    doubt: float | None = None


class Meter:
    def __init__(self, channel: Channel, state: MeterState, report: Report) -> None:
        self.channel = channel
        self.state = state
        # The interlocks that take it for stuck.
        self.frozen_by: set[str] = set()
        self.was_reset = False
        self._report = report
        self._after_gap = True
        self._after_power_cut = False

    def convert(self, raw: float | None) -> Reading:
        channel, state = self.channel, self.state
        if raw is None or not math.isfinite(raw):
            self._after_gap = True
            if raw is None:
                return _MISSING
            return Reading(None, None, Quality.FAULT if math.isnan(raw) else Quality.OUT_OF_RANGE)
        if channel.input.zero != "fixed" and state.last_raw is not None:
            self._watch_zero(state.last_raw, raw)
        state.last_raw, self._after_gap, self._after_power_cut = raw, False, False
        if state.doubt is not None:
            return Reading(raw, None, Quality.ZERO_IN_DOUBT)
        if not channel.lowest <= channel.calibrated(raw) <= channel.highest:
            return Reading(raw, None, Quality.OUT_OF_RANGE)
        if self.frozen_by:
            return Reading(raw, None, Quality.FROZEN)
        value = channel.calibrated(raw + state.splice)
        if state.first is None:
            state.first = value
        return Reading(raw, value - state.zero, Quality.GOOD)

    def note_gap(self) -> None:
        self._after_gap = True

    def note_power_cut(self) -> None:
        """Something else on the bench has restarted. One that was silent may have done so too."""
        self._after_power_cut = self._after_gap

    def _watch_zero(self, last: float, raw: float) -> None:
        source, state = self.channel.input, self.state
        if source.zero == "counter":
            if raw == 0 != last:
                self.was_reset = True
                self._splice(last, "its counter restarted")
            return
        # Unwatched, it may have been zeroed and then have crept on, even past its old reading.
        change = abs(last - raw) if self._after_power_cut else abs(last) - abs(raw)
        if change > _JUMPS_OF_A_RESET * source.jump and (
            self._after_gap or abs(raw) <= source.jump
        ):
            state.doubt = (state.doubt or 0.0) + last - (0.0 if self._after_gap else raw)

    def _splice(self, by: float, cause: str) -> None:
        self.state.splice += by
        name = self.channel.name
        message = f"{name} carries on from its last value, since {cause}"
        self._report("splice", "warning", name, message, channel=name, splice=self.state.splice)

    def question(self) -> Question | None:
        if (doubt := self.state.doubt) is None:
            return None

        def decide(choice: str) -> None:
            self.state.doubt = None
            if choice == "splice":
                self._splice(doubt, "its gauge was zeroed")

        before = self.channel.calibrated(doubt) - self.channel.calibrated(0.0)
        return Question(
            f"zero-{self.channel.name}",
            f"{self.channel.name} may have been zeroed: its gauge last read "
            f"{self.channel.scale.show(before, difference=True)}, and has jumped since. If so, "
            "splice the record onto its last value. If the movement is real, keep it.",
            ("splice", "keep"),
            decide,
        )
