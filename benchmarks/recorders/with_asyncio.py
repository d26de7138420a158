"""The least that labctl's design allows: a task for each read, and a row as wide as labctl's.

The task is what lets a scan leave a slow instrument behind. Nothing is converted or checked.
"""

import asyncio
import time
from collections.abc import Mapping

from benchmarks.recorders.common import CHANNELS, read_instrument, task, timing
from benchmarks.recorders.with_sqlite import Table

FLAGS = (0,) * len(CHANNELS)


async def read() -> Mapping[str, float]:
    return read_instrument()


async def main() -> None:
    folder, rows = task()
    table = Table(folder / "run.db", 3 + 3 * len(CHANNELS))
    with timing(rows):
        for _ in range(rows):
            reading = asyncio.create_task(read())
            await asyncio.sleep(0)
            raw = reading.result().values()
            table.add((time.time(), time.monotonic(), 1, *raw, *raw, *FLAGS))
        table.commit()
    assert len(table) == rows


asyncio.run(main())
