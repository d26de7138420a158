from broker_support import StoredRun

READING = {"value": 1.2, "unit": "mm", "resolution": 0.01, "quality": "not read", "age": 7200}
READING |= {"setpoint": None, "tolerance": None, "by_eye": True, "can_reset": True}
QUESTIONS = [
    {"key": "read-shear", "text": "Read shear now.", "choices": ["VALUE"], "unit": "mm"},
    {"key": "weights-loader-1", "text": "Add 5 kg.", "choices": ["done"]},
]
STATUS = {"state": "running", "activity": "asking", "stage": "Creep", "step": None, "speed": 1}
STATUS |= {"remaining": 6, "alarms": [], "questions": QUESTIONS, "readings": {"shear": READING}}


def test_readings_weights_and_resets_are_given_from_the_screen(operate, tmp_path):
    async def scene(operator):
        await operator.sees("Read shear now.", "Add 5 kg.")
        operator.press("enter")
        await operator.pick("read-shear")
        await operator.enter("enter confirms · esc cancels", "1,25")
        await operator.until(lambda: len(run.commands) == 1)
        operator.press("v")
        await operator.enter("What does shear show?", "1,3")
        await operator.until(lambda: len(run.commands) == 2)
        operator.press("g")
        await operator.pick("shear")
        await operator.until(lambda: len(run.commands) == 3)

    with StoredRun(tmp_path / "a.run") as run:
        run.add(readings=10)
        run.set_status(**STATUS)
        operate(scene, [run.path])
    assert run.commands == [
        {"command": "answer", "source": "ui", "question": "read-shear", "choice": "1,25"},
        {"command": "enter", "source": "ui", "channel": "shear", "text": "1,3"},
        {"command": "reset", "source": "ui", "channel": "shear"},
    ]
