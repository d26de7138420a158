"""A PyMeasure procedure, run by its Worker into a CSV file, which it never syncs."""

import time

from pymeasure.experiment import Procedure, Results, Worker

from benchmarks.recorders.common import CHANNELS, read_instrument, task, timing

folder, rows = task()


class Recording(Procedure):
    DATA_COLUMNS = ("time", *CHANNELS)

    def execute(self) -> None:
        with timing(rows):
            for _ in range(rows):
                self.emit("results", {"time": time.time(), **read_instrument()})


results = Results(Recording(), str(folder / "run.csv"))
worker = Worker(results)
worker.start()
worker.join(timeout=600)
assert len(results.data) == rows
