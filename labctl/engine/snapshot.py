"""The status that a controller stores with every commit, for screens to read."""

from typing import Any

from labctl.engine.sequencer import Sequencer
from labctl.script.plan import Plan
from labctl.station.alarms import Question
from labctl.station.station import Station


def describe_step(sequencer: Sequencer, plan: Plan) -> dict[str, Any]:
    entry, activity = sequencer.entry, sequencer.activity
    step = None
    remaining = sum(later.most for later in plan.steps[sequencer.number :])
    if entry and activity:
        progress = activity.progress
        most = activity.step.most + progress.extension
        remaining += max(most - progress.elapsed, 0.0)
        step = {
            "number": entry.number,
            "kind": activity.step.kind,
            "description": entry.description,
            "elapsed": progress.elapsed,
            "least": activity.step.least + progress.extension,
            "most": most,
            "criteria": activity.detail,
        }
    return {"stage": entry.stage if entry else None, "step": step, "remaining": remaining}


def describe_station(station: Station, questions: list[Question], t: float) -> dict[str, Any]:
    return {
        "readings": {name: _describe_reading(station, name, t) for name in station.readings},
        "devices": {
            name: {
                "up": each.is_up,
                "identity": each.identity,
                "problem": each.problem or each.instrument.warning or None,
                "reconnections": each.reconnections,
            }
            for name, each in station.connections.items()
        },
        "alarms": [{"key": key, **vars(alarm)} for key, alarm in station.alarms.standing.items()],
        "questions": [
            {"key": each.key, "text": each.text, "choices": list(each.choices)}
            | ({} if each.deed is None else {"deed": dict(each.deed)})
            for each in questions
        ],
    }


def _describe_reading(station: Station, name: str, t: float) -> dict[str, Any]:
    scale, reading = station.bench.channels[name].scale, station.readings[name]
    control, good_at = station.setpoints.get(name), station.good_at.get(name)
    target = control.target if control else None
    return {
        "value": None if reading.value is None else scale.from_si(reading.value),
        "unit": scale.unit,
        "resolution": station.bench.channels[name].resolution / abs(scale.factor),
        "quality": reading.quality.label,
        "age": None if good_at is None else t - good_at,
        "setpoint": None if target is None else scale.from_si(target),
        "tolerance": control.tolerance / scale.factor if control and target is not None else None,
    }
