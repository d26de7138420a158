"""Records of made-up torsion tests, by direct sums that share no code with labctl's laws."""

import numpy as np

from labctl.fitting.models import find_model

DAY = 86400.0
HEIGHT = 0.024
COUNT = 1e-5
KGF_PER_CM2 = 98066.5
LIMIT_TORQUE = 192 * 0.0980665
STRESS_PER_TORQUE = 2 * 0.0505 / (np.pi * (0.0505**4 - 0.025**4))
LEVELS = (0.10, 0.30, 0.48, 0.67, 0.81)
TRUTH = {"A": 0.25, "C": 0.36, "gamma1": 8.0, "gamma2": 0.23, "n": 2.05, "q": 7e-4, "tau0": 24.0}


def meschyan_strain(truth, starts, stresses, times):
    """With parameters in the units that a fit reports, and the rest in SI."""
    tau = np.asarray(stresses) / KGF_PER_CM2
    drive = np.diff(np.abs(tau) ** truth["n"], prepend=0)
    flow = np.diff(np.maximum(tau - truth["tau0"] * 1e3 / KGF_PER_CM2, 0), prepend=0)
    strain = np.zeros_like(times)
    for start, jump, faster in zip(starts, drive, flow, strict=True):
        first = np.searchsorted(times, start)
        age = (times[first:] - start) / DAY
        fast = truth["A"] * (1 - np.exp(-truth["gamma1"] * age))
        slow = (truth["C"] - truth["A"]) * (1 - np.exp(-truth["gamma2"] * np.maximum(age - 1, 0)))
        strain[first:] += (fast + slow) * jump + truth["q"] * faster * age
    return strain


def logged_run(seed, truth=TRUTH, levels=LEVELS, days=10.0, noise=1.0, sparsest=1800.0):
    """A run as labctl logs it: a day unloaded, one-minute ramps, rows that thin out after each."""
    random = np.random.default_rng(seed)
    ages = [0.0]
    while ages[-1] < days * DAY - sparsest:
        ages.append(ages[-1] + np.clip((ages[-1] - 60) / 20, 1, sparsest))
    steps = DAY + days * DAY * np.arange(len(levels))
    times = np.concatenate([np.arange(0, DAY, sparsest), np.add.outer(steps, ages).ravel()])
    # The servo settles a little off each target.
    targets = LIMIT_TORQUE * np.array([0, *levels]) * random.uniform(0.998, 1.002, len(levels) + 1)
    knots = np.add.outer(steps, [0, 60]).ravel()
    torques = np.repeat(targets, 2)[1:-1]
    starts = np.add.outer(steps, np.arange(0, 60, 5.0)).ravel()
    held = np.interp(starts + 5, knots, torques)
    travel = HEIGHT * meschyan_strain(truth, starts + 2.5, held * STRESS_PER_TORQUE, times)

    def gauge(values, count, deviation):
        return count * np.round((values + random.normal(0, deviation, values.size)) / count)

    displacement = gauge(travel + random.uniform(2e-3, 3e-3), COUNT, noise * 2e-6)
    loaded = times >= DAY
    displacement[loaded] -= displacement[loaded][0]
    torque = gauge(np.interp(times, knots, torques), 0.005, noise * 0.002)
    return {"time": times, "torque": torque, "displacement": displacement}


def until(columns, days):
    """The rows up to so many days after the first step of `logged_run`."""
    return rows(columns, columns["time"] <= (1 + days) * DAY)


def rows(columns, which):
    return {role: column[which] for role, column in columns.items()}


def start(model="meschyan", **settings):
    found = find_model(model)
    return found.start(found.settings.read(settings))


def fit(columns, model="meschyan", **settings):
    estimator = start(model, **settings)
    estimator.add(columns)
    return estimator.fit()


def table(strain_of, levels=LEVELS, days=10.0, every=1800.0, side="right"):
    """Evenly spaced rows of nominal stress and exact strain, from `strain_of(starts, ...)`.

    `side` says whether a row at the moment of a step shows the new load (right) or the old.
    """
    starts = days * DAY * np.arange(len(levels))
    stresses = np.array(levels) * LIMIT_TORQUE * STRESS_PER_TORQUE
    times = np.arange(0, len(levels) * days * DAY, every)
    stress = np.append(0, stresses)[np.searchsorted(starts, times, side)]
    return {"time": times, "stress": stress, "strain": strain_of(starts, stresses, times)}


def hereditary_strain(truth, starts, stresses, times):
    jumps = np.diff((stresses / KGF_PER_CM2) ** truth["beta"], prepend=0)
    ages = np.maximum(np.subtract.outer(times, starts), 0) / DAY
    return truth["C"] / (1 - truth["alpha"]) * ages ** (1 - truth["alpha"]) @ jumps


def saved(path, columns):
    """The columns as a CSV file in SI."""
    units = {"time": "s", "torque": "N*m", "displacement": "m", "stress": "Pa", "temperature": "K"}
    header = ",".join(f"{role} [{units.get(role, '-')}]" for role in columns)
    np.savetxt(path, np.column_stack(list(columns.values())), "%.12g", ",", header=header)
    return path
