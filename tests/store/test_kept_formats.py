"""Files that earlier versions wrote. None is ever replaced: a new format gets a new folder."""

import asyncio
import contextlib
import json
import math
import shutil
import sqlite3
from pathlib import Path

import numpy as np
import pytest

from labctl import open_run
from labctl.bench.calibration import Calibration
from labctl.bench.calibration_file import parse_calibration
from labctl.client.status import read_status
from labctl.clock import VirtualLoop
from labctl.engine.launch import resumed_run
from labctl.engine.pace import Pace
from labctl.fitting.live import fit_run
from labctl.store.reader import RunReader
from labctl.store.schema import FORMAT_VERSION

HERE = Path(__file__).parent
PROTOCOLS = ["torsion-creep", "triaxial-cycle", "drop-impact"]


@pytest.fixture
def kept(tmp_path):
    return lambda name: Path(shutil.copy(HERE / "format1" / f"{name}.labctl", tmp_path))


def rows(path, table):
    with contextlib.closing(sqlite3.connect(path)) as database:
        return database.execute(f"SELECT * FROM {table}").fetchall()


def test_the_present_format_has_kept_runs():
    assert len(list(HERE.glob(f"format{FORMAT_VERSION}/*.labctl"))) == len(PROTOCOLS)


@pytest.mark.parametrize("protocol", PROTOCOLS)
def test_format_1_opens_whole(kept, protocol):
    path = kept(protocol)
    stored = {table: rows(path, table) for table in ("samples", "events", "journal", "fits")}
    traces, run = rows(path, "traces"), open_run(path)
    assert (run.protocol, run.simulated, run.finished) == (protocol, True, False)
    samples = np.array(stored["samples"], dtype=float).T
    np.testing.assert_array_equal(run.time, samples[1])
    columns = [(it.raw, it.values, run.flags[name]) for name, it in run.channels.items()]
    np.testing.assert_array_equal(np.reshape(columns, (-1, run.time.size)), samples[4:])
    sizes = [it.values.size for shot in run.shots for it in shot.channels.values()]
    assert sizes == [len(row[3]) for row in traces]
    with RunReader(path) as reader:
        assert [it.message for _, it in reader.events()] == [row[6] for row in stored["events"]]
        assert [it.stage for it in reader.journal()] == [row[1] for row in stored["journal"]]
        assert [fit for *_, fit in reader.fits()] == [json.loads(row[2]) for row in stored["fits"]]
        assert read_status(reader)["state"] == "interrupted"


@pytest.mark.parametrize("protocol", PROTOCOLS)
def test_format_1_resumes_to_its_end_with_the_script_and_bench_that_it_stored(kept, protocol):
    async def resume():
        async with resumed_run(path, Pace.of_rehearsal(math.inf, 600), live_fit=False) as run:
            await run.run()
            return run.ending[0]

    path = kept(protocol)
    before = rows(path, "samples")
    with asyncio.Runner(loop_factory=VirtualLoop) as runner:
        assert runner.run(resume()) == "finished"
    assert open_run(path).time[: len(before)].tolist() == [row[1] for row in before]


def test_format_1_still_fits(kept):
    with RunReader(kept("drop-impact")) as run:
        assert fit_run(run).parameters["kappa"].value == pytest.approx(0.5, rel=0.05)
    with RunReader(kept("torsion-creep")) as run:  # Two hours determine none of its parameters.
        assert fit_run(run).r2 > 0.999


def test_a_calibration_of_format_1_still_reads():
    table = parse_calibration((HERE / "format1/lvdt.toml").read_text("utf-8"), "lvdt.toml")
    assert Calibration.of(table, "V", "m")(8.0) == pytest.approx(0.004, rel=1e-3)
    assert (str(table.expires), table.reference) == ("2027-03-02", "gauge blocks")
