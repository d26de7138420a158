import numpy as np
import pytest
from capture_support import DropLab, blows

from labctl.errors import InputError
from labctl.store import reader
from labctl.store.arrays import open_run


def test_a_run_in_progress_opens_as_arrays_with_nan_for_failures(new_lab, monkeypatch):
    monkeypatch.setattr(reader, "PAGE", 7)
    lab = new_lab(idle_scan=60).start().reach("hold").fault("dial:unplug,for=5 s").wait(120)
    run, samples = open_run(str(lab.path)), lab.samples()
    assert (run.protocol, run.simulated, run.finished, run.shots) == ("trial", False, False, [])
    assert list(run.time) == [each.t for each in samples]
    assert list(run.utc) == [each.utc for each in samples]
    assert run.stage[-1] == lab.journal()[-1].stage

    shear, failed = run.channels["displacement"], run.flags["displacement"] != 0
    assert 0 < failed.sum() < failed.size
    assert list(np.isnan(shear.values)) == list(failed)
    assert (shear.raw[-1], shear.values[-1]) == samples[-1].readings["displacement"][:2]
    assert (shear.unit, run.channels["settlement"].raw_unit) == ("m", "V")
    assert run.channels["temperature"].to("degC")[-1] == pytest.approx(22, abs=0.5)
    with pytest.raises(InputError, match="not a unit of a length"):
        shear.to("kPa")

    lab.finish()
    assert open_run(lab.path).finished


@pytest.mark.parametrize(("top", "marks"), [("7 MPa", []), ("2 MPa", ["stress clipped"])])
def test_a_marked_shot_has_raw_readings_only(tmp_path, top, marks):
    lab = DropLab(tmp_path, blows(top=top)).start()
    lab.drop().answer().finish()
    lab.close()
    (shot,) = open_run(lab.path).shots
    stress = shot.channels["stress"]
    assert (shot.label, shot.marks, stress.unit) == ({"blow": 1}, marks, "Pa")
    assert stress.time[0] < 0 < stress.time[stress.raw.argmax()]
    assert np.isnan(stress.values).all() if marks else 2 < stress.to("MPa").max() < 7
