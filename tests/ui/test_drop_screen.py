from capture_support import rehearse

from labctl.fitting.live import fit_run
from labctl.store.reader import RunReader
from labctl.store.writer import RunWriter


def test_a_run_with_no_scanned_channel_shows_its_last_shot_and_region(operate, tmp_path):
    path = tmp_path / "run.labctl"
    status = rehearse(path, {"drops": "130 mm", "specimens": 2, "blows": 1})
    with RunReader(path) as run:
        fit = fit_run(run).to_json()
    writer = RunWriter(path)
    writer.add_fit(status["elapsed"], fit)
    writer.commit()
    writer.close()

    async def scene(operator):
        await operator.sees("Last shot", "Admissible regions", "kappa")

    operate(scene, [path], size=(160, 50))
