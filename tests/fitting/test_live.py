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
