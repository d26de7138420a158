from unittest import mock

from labctl.engine.fitter import Fitter
from labctl.fitting.live import Follower
from labctl.store.reader import RunReader
from support import HOUR, QUICK, eventually

SETTINGS = QUICK | {"hold": "6 h", "levels": [0.3, 0.6]}


def test_updates_do_not_depend_on_how_far_the_fit_lags_the_run(new_lab):
    lab = new_lab("torsion-creep", SETTINGS, idle_scan=600).start().reach("hold")
    with RunReader(lab.path) as run:
        follower, live = Follower(run, HOUR, 3 * HOUR), []
        while lab.is_running:
            lab.wait(1000)
            live += follower.updates()
        afterwards = list(Follower(run, HOUR, 3 * HOUR).updates())
    assert len(live) >= 4
    assert [(u["t"], u["fit"]["samples"]) for u in live] == [
        (u["t"], u["fit"]["samples"]) for u in afterwards
    ]


def test_the_journal_is_not_read_while_no_update_is_due(new_lab):
    lab = new_lab("torsion-creep", SETTINGS, idle_scan=600).start().reach("hold").wait(60)
    with RunReader(lab.path) as run:
        follower, count = Follower(run, 5 * HOUR, 5 * HOUR), run.sample_count()
        assert list(follower.updates()) == []
        lab.wait(HOUR)
        with mock.patch.object(run, "journal") as journal:
            assert list(follower.updates()) == []
        assert run.sample_count() > count
    journal.assert_not_called()


def test_the_live_model_is_a_setting(new_lab):
    settings = SETTINGS | {"hold": "3 h", "model": "combined", "instantaneous": True}
    lab = new_lab("torsion-creep", settings, truth={"shear_modulus": "4 MPa"}, idle_scan=HOUR)
    lab.start().finish()
    with RunReader(lab.path) as run:
        fit = Follower(run, HOUR, HOUR).final()["fit"]
    assert fit["model"] == "combined"
    assert list(fit["parameters"]) == ["C", "alpha", "beta", "A", "R", "compliance"]


def test_a_fit_that_is_killed_is_started_again_and_the_run_goes_on(new_lab):
    lab = new_lab("torsion-creep", SETTINGS, idle_scan=600).start()
    lab.controller.fitter = fitter = Fitter(lab.path, HOUR, 3 * HOUR)
    try:
        lab.reach("hold").wait(HOUR)
        fitter._process.kill()
        eventually(lambda: fitter.wait(0))
        status = lab.finish()
    finally:
        fitter.close()
    assert (status["state"], status["model"]) == ("finished", "meschyan")
    assert any("the live fit stopped" in warning for warning in status["warnings"])
