"""What the examples take for granted, and the settings that make them brief."""

import shutil

import numpy as np
import openpyxl
from fitting.synthetic import logged_run

# By the words after `labctl`. A key that the example sets itself is left as it is.
BRIEFLY = {
    ("run", "torsion-creep"): {
        "--set": {
            "consolidation_time": "0 s",
            "temperature": "22 degC",
            "dwell": "1 s",
            "ramp": "5 s",
            "levels": "0.1",
            "hold": "1 min",
        }
    },
    ("run", "triaxial-cycle"): {
        "--set": {
            "max_back_pressure": "0 kPa",
            "loops": "0.4",
            "soil_type": "sand",
            "strain_limit": "0.02",
        },
        "--sim-set": {"saturation": "1", "permeability": "2e-8 m/s", "relaxation_time": "0 s"},
    },
    ("run", "drop-impact"): {"--set": {"specimens": "2", "blows": "1"}},
    ("predict", "plate"): {
        "--set": {"elements": "100", "load": "10 kPa", "increments": "1", "hold_increments": "2"}
    },
}


def briefly(words):
    added = ["--idle-scan", "1 day"] if "--sim" in words and "--idle-scan" not in words else []
    for flag, settings in BRIEFLY.get(tuple(words[:2]), {}).items():
        for key, value in settings.items():
            if not any(word.startswith(f"{key}=") for word in words):
                added += [flag, f"{key}={value}"]
    return [*words, *added]


def _write(path, columns):
    rows = [list(columns), *np.column_stack(list(columns.values())).tolist()]
    if path.suffix == ".xlsx":
        book = openpyxl.Workbook()
        for row in rows:
            book.active.append(row)
        book.save(path)
    else:
        separator = "\t" if path.suffix == ".tsv" else ","
        path.write_text("".join(separator.join(map(str, row)) + "\n" for row in rows), "utf-8")


def _twin(path, _):
    log = logged_run(ord(path.stem), levels=(0.3, 0.6), days=2.0)
    units = {"time": "s", "torque": "N*m", "displacement": "m"}
    _write(path, {f"{role} [{units[role]}]": column for role, column in log.items()})


def _oedometer(path, _):
    minutes = np.geomspace(1, 1440, 30)
    names = ("time [min]", "stress [kPa]", "strain [%]")
    if path.suffix == ".tsv":
        names = ("Elapsed", "Load", "e")
    _write(path, dict(zip(names, (minutes, np.full(30, 50), 0.01 * minutes**0.2), strict=True)))


def _consolidation(path, _):
    minutes = np.geomspace(0.1, 1440, 60)
    roots = np.pi * (np.arange(200) + 0.5)
    degree = 1 - np.exp(-np.outer(minutes / 30, roots**2)) @ (2 / roots**2)
    _write(path, {"time [min]": minutes, "settlement [mm]": degree})


def _dummy(path, rehearsed):
    shutil.copy(rehearsed("creep.labctl"), path)


# Each is given the file to make, and a function that finds the manual's own runs.
READERS_FILES = {
    "a.csv": _twin,
    "b.csv": _twin,
    "log.xlsx": _oedometer,
    "log.tsv": _oedometer,
    "step.csv": _consolidation,
    "dummy.labctl": _dummy,
}
