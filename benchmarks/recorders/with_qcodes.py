"""A QCoDeS measurement, which writes to its database once a second."""

import time

from qcodes.dataset import (
    Measurement,
    initialise_or_create_database_at,
    load_or_create_experiment,
)

from benchmarks.recorders.common import CHANNELS, read_instrument, task, timing

folder, rows = task()
initialise_or_create_database_at(folder / "run.db")
measurement = Measurement(load_or_create_experiment("recording", "none"))
measurement.write_period = 1.0
measurement.register_custom_parameter("time")
for name in CHANNELS:
    measurement.register_custom_parameter(name, setpoints=["time"])

with measurement.run() as saver, timing(rows):
    for _ in range(rows):
        saver.add_result(("time", time.time()), *read_instrument().items())
    saver.flush_data_to_database(block=True)
# It stores a row for each channel.
assert saver.dataset.number_of_results == rows * len(CHANNELS)
