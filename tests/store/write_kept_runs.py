"""Writes the small runs that later versions must open. Run it once for each new format:

python tests/store/write_kept_runs.py tests/store/formatN
"""

import asyncio
import math
import sys
import time
from pathlib import Path

from labctl.clock import VirtualLoop
from labctl.engine.job import Job, Simulation
from labctl.engine.launch import new_run
from labctl.engine.pace import Pace
from labctl.script.protocol import Script
from labctl.simulation.faults import Fault
from labctl.store.reader import RunReader

CREEP = {"consolidation_time": "0 s", "temperature": "22 degC", "dwell": "10 s", "ramp": "10 s"}
CREEP |= {"levels": [0.3, 0.5], "hold": "2 h", "specimen": "глина №1"}
TRIAXIAL = {"soil_type": "sand", "max_back_pressure": "0 kPa", "confining_stress": "50 kPa"}
TRIAXIAL |= {"loops": [], "strain_limit": 0.005}
QUICK_SOIL = {"saturation": 1, "permeability": "2e-8 m/s", "relaxation_time": "0 s"}
DROP = {"drops": "130 mm", "specimens": 2, "blows": 1, "rate": "100 kHz"}
# Each protocol's settings, specimen and faults, and the step and count of those in which it stops.
RUNS = {
    "torsion-creep": (CREEP, {}, ["dial:silence,at=1h,for=40s"], ("hold", 2)),
    "triaxial-cycle": (TRIAXIAL, QUICK_SOIL, [], ("travel", 1)),
    "drop-impact": (DROP, {}, [], ("capture", 2)),
}


async def write(folder, name):
    settings, truth, faults, (kind, count) = RUNS[name]
    job = Job(Script.find(name), settings, Simulation(truth), list(map(Fault.parse, faults)))
    path = folder / f"{name}.labctl"
    async with new_run(job, path, Pace.of_rehearsal(math.inf, 600)) as controller:
        running = asyncio.create_task(controller.run())
        controller.fitter._command[-2:] = ["3000", "3000"]  # Few fits, since each is large.
        with RunReader(path) as run:
            while sum(entry.intent["kind"] == kind for entry in run.journal()) < count:
                await asyncio.sleep(1)
        controller.obey({"command": "note", "text": "kept for later versions"})
        time.sleep(10)  # For the live fit.
        controller.end("interrupted", "it is kept")
        await running
    Path(f"{path}.lock").unlink(missing_ok=True)


if __name__ == "__main__":
    for protocol in RUNS:
        with asyncio.Runner(loop_factory=VirtualLoop) as runner:
            runner.run(write(Path(sys.argv[1]), protocol))
