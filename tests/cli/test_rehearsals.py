"""Whole rehearsals, through the command line."""

import csv

import pytest

from labctl.store.reader import RunReader
from support import DAY, ROOT, flags, labctl

TRUTH = {"A": 0.23, "C": 0.34, "gamma1": 7, "gamma2": 0.25, "n": 2.3, "q": 0.00096, "tau0": 24}
UNITS = {"gamma1": "1/day", "gamma2": "1/day", "q": "1/day", "tau0": "kPa"}
ALLOWED = {"A": 0.02, "C": 0.02, "n": 0.02, "gamma1": 0.05, "gamma2": 0.05, "q": 0.2, "tau0": 0.15}
SIM_SET = flags("--sim-set", {name: f"{v} {UNITS.get(name, '')}" for name, v in TRUTH.items()})

shares_demo = pytest.mark.xdist_group("demo")


def check_parameters(result):
    for name, truth in TRUTH.items():
        found = result["parameters"][name]
        assert (found["determined"], found["unit"]) == (True, UNITS.get(name, ""))
        assert found["value"] == pytest.approx(truth, rel=ALLOWED[name])


@pytest.fixture(scope="module")
def demo(tmp_path_factory):
    path = tmp_path_factory.mktemp("demo") / "demo.labctl"
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("LABCTL_STATE", str(path.parent))
        return path, labctl("demo", *SIM_SET, "--seed", 3, "--out", path)


@shares_demo
def test_the_demo_prints_the_fit_beside_the_truth_and_says_what_it_stretched(demo):
    path, done = demo
    assert done.returncode == 0, done.stderr
    [row] = [line.split() for line in done.stdout.splitlines() if line.startswith("  n ")]
    assert (float(row[1]), row[5]) == (pytest.approx(2.3, rel=0.02), "2.3")
    assert str(path) in done.stdout
    assert "idle scans stretch to 10 min" in done.stderr
    assert "fit so far" in done.stderr


@shares_demo
def test_the_live_fit_recovers_another_clay(demo, json_here):
    status = json_here("status", demo[0])
    assert (status["state"], status["model"], status["warnings"]) == ("finished", "meschyan", [])
    check_parameters(status)


@shares_demo
def test_every_update_is_stored_and_the_first_step_claims_nothing_it_cannot_know(demo):
    with RunReader(demo[0]) as run:
        first, second, *_ = (e.started for e in run.journal() if e.intent["kind"] == "ramp")
        fits = run.fits()
    early = [fit["parameters"] for _, t, fit in fits if first < t < second]
    assert len(early) >= 5
    assert len(fits) >= 25
    assert not any(each[name]["determined"] for each in early for name in ("n", "q", "tau0"))


@shares_demo
def test_a_run_and_its_export_fit_alike(demo, tmp_path, here, json_here):
    assert here("export", demo[0], "-o", tmp_path / "run.csv").returncode == 0
    of_run = json_here("fit", "meschyan", demo[0])
    check_parameters(of_run)
    check_parameters(json_here("fit", "meschyan", tmp_path / "run.csv"))
    assert json_here("fit", "hereditary", demo[0])["r2"] < of_run["r2"]


@shares_demo
def test_a_finished_run_is_one_file_and_resuming_it_changes_nothing(demo, json_here):
    assert [path.name for path in demo[0].parent.glob("demo*")] == ["demo.labctl"]
    before = demo[0].read_bytes()
    assert json_here("resume", demo[0])["state"] == "finished"
    assert demo[0].read_bytes() == before


@pytest.mark.usefixtures("last_fit_only")
def test_fifty_days_with_two_percent_of_exchanges_faulted_and_a_daily_unplugging(
    tmp_path, here, json_here
):
    faults = [f"all:{kind},chance=0.004" for kind in ("silence", "split", "garbled", "unrequested")]
    faults += [f"all:late,chance=0.002,delay={delay}" for delay in ("0.4s", "1.1s")]
    faults += ["all:unplug,at=5h,every=1day,for=15min"]
    path = tmp_path / "run.labctl"
    result = json_here(
        *("run", "torsion-creep", "--sim", "--out", path, "--set", "consolidation_time=1 h"),
        *SIM_SET,
        *(f"--fault={fault}" for fault in faults),
    )
    check_parameters(result)
    assert min(device["reconnections"] for device in result["devices"].values()) >= 50

    here("export", path, "-o", tmp_path / "run.csv")
    rows = list(csv.DictReader((tmp_path / "run.csv").read_text("utf-8-sig").splitlines()))
    rows = [row for row in rows if float(row["time [s]"]) > 0.5 * DAY]
    assert sum(row["torque flag"] == "missing" for row in rows) >= 49
    # Every channel moves smoothly or rises, so a foreign or garbled value would stick out.
    for column, most in {
        "temperature [degC]": 0.35,
        "torque [N*m]": 0.08,
        "displacement [mm]": 0.045,
        "settlement [mm]": 0.01,
        "twist [deg]": 0.05,
    }.items():
        values = [float(row[column]) for row in rows if row[column]]
        triples = zip(values, values[1:], values[2:], strict=False)
        assert [t for t in triples if abs(t[1] - sorted(t)[1]) > most] == [], column


@pytest.mark.usefixtures("last_fit_only")
@pytest.mark.parametrize("name", ["two_step_creep.py", "creep_at_14C.toml"])
def test_the_examples_run(tmp_path, monkeypatch, json_here, name):
    monkeypatch.chdir(tmp_path)
    result = json_here("run", ROOT / "examples" / name, "--sim", "--idle-scan=1h")
    assert result["holds"][-2]["reason"] in ("stable", "time")
    assert result["parameters"]["n"]["value"] == pytest.approx(2.14, rel=0.03)
    assert abs(result["readings"]["torque"]["value"]) < 0.1
    assert (tmp_path / result["run"]).is_file()
