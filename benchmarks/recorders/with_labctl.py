"""labctl: a driver, the station's scan and the recorder, with the controller's own commits."""

import asyncio
from collections.abc import Mapping

from benchmarks.recorders.common import CHANNELS, read_instrument, task, timing
from labctl.bench.bench import Bench
from labctl.devices import Input, Instrument
from labctl.engine.job import Job
from labctl.engine.launch import new_run
from labctl.engine.pace import Pace
from labctl.links.link import Receiver
from labctl.links.memory import MemoryLink
from labctl.script.protocol import Script
from labctl.store.reader import RunReader

BENCH = 'log = "1 ms"\n[devices.fake]\ndriver = "fake"\nport = "none"\n' + "".join(
    f'[channels.{name}]\ndevice = "fake"\ninput = "{name}"\n' for name in CHANNELS
)
SCRIPT = """
from labctl import Rig, Settings, Test, protocol

@protocol
async def record(test: Test, rig: Rig, settings: Settings) -> None:
    await test.hold("1 h")
"""


class Fake(Instrument):
    inputs: Mapping[str, Input] = dict.fromkeys(CHANNELS, Input("V", resolution=1e-6))

    async def identify(self) -> str:
        return "fake"

    async def read(self) -> Mapping[str, float]:
        return read_instrument()


class _Nobody:
    def attach(self, receiver: Receiver | None) -> None: ...

    def accept(self, data: bytes) -> None: ...


async def main() -> None:
    folder, rows = task()
    bench = Bench(BENCH, links=lambda port, _: MemoryLink(port, _Nobody()))
    job, path = Job(Script("record", "record.py", SCRIPT), {}, bench), folder / "run.labctl"
    async with new_run(job, path, Pace(), live_fit=False) as controller:
        with timing(rows):
            for _ in range(rows):
                await controller.acquire()
                controller.recorder.commit_if_due()
            controller.recorder.commit()
    with RunReader(path) as run:
        assert run.sample_count() == rows
        assert all(it.value == it.raw for it in next(run.samples(rows - 1)).readings.values())


if __name__ == "__main__":
    asyncio.run(main())
