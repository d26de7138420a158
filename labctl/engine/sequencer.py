"""Takes a script through its steps: intent to the journal, then the step, then its outcome."""

import concurrent.futures
import dataclasses
import math
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from labctl.engine.activities import ACTIVITIES, OVERDUE, Activity, Tick
from labctl.engine.capture import Capture
from labctl.engine.memory import Memory, Progress
from labctl.engine.recorder import Recorder
from labctl.errors import InputError
from labctl.script.conditions import Condition
from labctl.script.cursor import Cursor, ScriptError
from labctl.script.steps import Outcome, Step
from labctl.station.station import Station
from labctl.store.records import JournalEntry, Sample
from labctl.units import show_duration

# How long a scan waits for the script to name its next step. It asks again at the next one.
_THINKING_TIME = 0.2


class Sequencer:
    def __init__(
        self, cursor: Cursor, memory: Memory, station: Station, recorder: Recorder
    ) -> None:
        self.entry: JournalEntry | None = None
        self.activity: Activity | None = None
        self.is_finished = False
        self.has_fit = False
        self._cursor = cursor
        self._memory = memory
        self._station = station
        self._recorder = recorder
        self._next: concurrent.futures.Future[Step | None] | None = None

    @property
    def number(self) -> int:
        """Of the step that is open, or that ended last."""
        return self.entry.number if self.entry else 0

    @property
    def patience(self) -> float:
        if self.activity is None:
            return 0.0
        return min([self.activity.patience, *(c.spacing for c in self.activity.step.conditions)])

    def replay(self, journal: Sequence[JournalEntry]) -> None:
        """Run the script up to where the journal ends. No instrument is touched."""
        outcome = None
        for entry in journal:
            step = self._expect(entry, outcome)
            self.entry = entry
            self.activity = self._activity_for(step)
            if entry.outcome is not None:
                outcome = Outcome(**entry.outcome)
                self._leave(self.activity)
        if self.activity is None:
            self._next = self._cursor.advance(outcome)

    def recall(self, samples: Iterable[Sample]) -> None:
        """Show the open step's conditions what was logged before resuming."""
        for sample in samples:
            if self.activity and sample.step == self.number:
                self._observe(self.activity, sample, loaded=True)

    def _expect(self, entry: JournalEntry, outcome: Outcome | None) -> Step:
        try:
            step = self._cursor.next_step(outcome)
        except ScriptError as error:
            raise InputError(f"cannot replay up to step {entry.number}: {error}") from None
        if step is None or not _same(step.intent, entry.intent):
            asked = f"{step.description} {step.intent}" if step else "nothing more"
            raise InputError(
                f"the script departs from the journal at step {entry.number}: it asks for {asked}, "
                f"but the run did {entry.description} {dict(entry.intent)}. Nothing was commanded; "
                "give a script that repeats the journal, with --script"
            )
        return step

    def advance(self, sample: Sample, seconds: float, *, held: bool, loaded: bool) -> None:
        """One scan, `seconds` after the last. `loaded` is whether the loads are under control."""
        if self.activity and (reason := self._work(self.activity, sample, seconds, held, loaded)):
            self._end(self.activity, reason, sample.t)
        if self._next and concurrent.futures.wait([self._next], _THINKING_TIME).done:
            step = self._next.result()
            if step is None:
                self.is_finished = True
            elif not held:
                self._begin(step, sample.t)

    def _work(
        self, activity: Activity, sample: Sample, seconds: float, held: bool, loaded: bool
    ) -> str | None:
        progress = activity.progress
        for name, reading in sample.readings.items():
            if reading.value is not None:
                progress.values[name] = reading.value
                progress.peaks[name] = max(reading.value, progress.peaks.get(name, -math.inf))
        met = self._observe(activity, sample, loaded)
        channel = activity.arguments.get("channel")
        value = sample.readings[channel].value if channel else None
        reason = activity.advance(Tick(sample.t, seconds, value, held))

        urgent = next((condition for condition in met if condition.urgent), None)
        if urgent and progress.verdict != urgent.reason:
            progress.verdict = urgent.reason
            if held:  # The script cannot deal with it now, so stop feeding the specimen.
                message = f"{urgent.sensor.channel}: {urgent.reason}, while the test was held"
                self._station.alarms.trip("urgent while held", message, "stop")
                self._station.alarms.recover("urgent while held")
        if held:
            return None
        if met and progress.elapsed >= activity.step.least + progress.extension:
            reason = met[0].reason
        return progress.verdict or reason

    def _observe(self, activity: Activity, sample: Sample, loaded: bool) -> list[Condition]:
        assert self.entry is not None
        met = []
        for condition in activity.step.conditions:
            value = sample.readings[condition.sensor.channel].value
            # A specimen that has lost its load stops creeping, which is no stabilization.
            if value is None or not (loaded or condition.urgent):
                continue
            if condition.observe(sample.t - self.entry.started, value):
                met.append(condition)
        return met

    def _begin(self, step: Step, t: float) -> None:
        self._next = None
        self._memory.progress = Progress()
        self.entry = JournalEntry(self.number + 1, step.stage, step.description, step.intent, t)
        self.activity = self._activity_for(step)
        # If this commit fails the test is held, and the step waits for one that works.
        self._recorder.journal(self.entry)

    def _end(self, activity: Activity, reason: str, t: float) -> None:
        assert self.entry is not None
        progress = activity.progress
        activity.finish()
        outcome = Outcome(
            reason,
            progress.elapsed,
            progress.values,
            progress.peaks,
            progress.answer,
            progress.series,
            progress.marks,
        )
        self._leave(activity)
        self._station.alarms.recover(OVERDUE)
        self.entry = dataclasses.replace(self.entry, ended=t, outcome=outcome.to_json())
        if activity.can_be_skipped:
            after = show_duration(progress.elapsed)
            stage = "" if self.entry.stage == self.entry.description else f"{self.entry.stage}: "
            message = f"{stage}{self.entry.description} ended after {after} ({reason})"
            self._recorder.report("step", "info", f"step {self.number}", message)
        self._recorder.journal(self.entry)
        self._next = self._cursor.advance(outcome)

    def _leave(self, activity: Activity) -> None:
        activity.stand()
        self.has_fit |= activity.step.kind == "fit"
        self.activity = None

    def _activity_for(self, step: Step) -> Activity:
        for condition in step.conditions:
            condition.reset()
        if step.kind == "capture":  # The one step that stores a record of its own.
            return Capture(step, self._memory.progress, self._station, self._recorder, self.number)
        kind = ACTIVITIES.get(step.kind, Activity)
        return kind(step, self._memory.progress, self._station, self._recorder.report)


def _same(ours: Any, theirs: Any) -> bool:
    """Equal but for a float's last digits, which another version of a library may change."""
    if isinstance(ours, Mapping) and isinstance(theirs, Mapping):
        return ours.keys() == theirs.keys() and all(_same(ours[k], theirs[k]) for k in ours)
    if isinstance(ours, list) and isinstance(theirs, list):
        return len(ours) == len(theirs) and all(map(_same, ours, theirs))
    if isinstance(ours, float) and isinstance(theirs, float):
        return math.isclose(ours, theirs, rel_tol=1e-9)
    return bool(ours == theirs)
