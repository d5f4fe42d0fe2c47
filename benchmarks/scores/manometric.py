"""Totals of a vented bottle by polling interval, beside a plain sum of the sealed rises."""

from itertools import pairwise

import numpy as np

from benchmarks.tables import print_table
from respd.physics.gas import normal_volume
from tests.support.bottles import DAY_S, simulate

TARGET_PCT = 0.4
HEADSPACE_L = 0.2
POLLS_S = (60.0, 600.0)


def score(seed, poll_s):
    """Errors of the total and the plain total in %, and whether 1.96 SD covers the first."""
    random = np.random.default_rng(seed)
    digester = {
        "substrate_nml": random.uniform(400, 1500),
        "substrate_k_per_d": random.uniform(0.2, 0.8),
        "lag_d": random.uniform(0, 1),
    }
    scenario = {"seed": seed, "temperature_swing_c": 1, "barometer_swing_hpa": 12}
    settings = {"headspace_l": HEADSPACE_L, "poll_s": poll_s}
    run = simulate("manometric", 4 * DAY_S, {**scenario, "digester": digester}, **settings)
    readings = [sample.values for sample in run.samples]
    rise_hpa = sum(
        b["pressure_hpa"] - a["pressure_hpa"] for a, b in pairwise(readings) if not a["vent"]
    )
    plain = normal_volume(1000 * HEADSPACE_L, 35, rise_hpa, relative_humidity=0)
    last, truth = run.last, run.plant.gas_nml(4 * DAY_S)
    covered = abs(last["gas_nml"] - truth) <= 1.96 * last["gas_sd"]
    return 100 * (last["gas_nml"] / truth - 1), 100 * (plain / truth - 1), covered, len(run.alarms)


def print_leaks():
    rows = []
    for tau_h in (4, 24, 96):
        leak = {"fault": "leak", "leak_tau_s": 3600 * tau_h}
        run = simulate("manometric", 20 * DAY_S, leak, headspace_l=HEADSPACE_L, poll_s=300.0)
        lost = 1 - run.last["gas_nml"] / run.plant.gas_nml(20 * DAY_S)
        found = f"{run.alarm_changes[0].time_s / DAY_S:.1f}" if run.alarms else "never"
        rows.append([str(tau_h), f"{100 * lost:.0f}", found])
    print_table("Leaks over 20 days.", ["Time constant, h", "Lost, %", "Alarm on day"], rows)


def report(seeds):
    rows, all_met = [], True
    for poll_s in POLLS_S:
        errors, plain, covered, alarms = np.transpose([score(seed, poll_s) for seed in seeds])
        worst = np.abs(errors).max()
        all_met &= worst <= TARGET_PCT and not alarms.any()
        figures = (np.mean(errors**2) ** 0.5, worst, TARGET_PCT, np.mean(plain**2) ** 0.5)
        counts = (poll_s, 100 * covered.mean(), alarms.sum())
        rows.append([*(f"{x:.2f}" for x in figures), *(f"{x:.0f}" for x in counts)])
    headings = ["RMS error", "Worst", "Target", "Plain, RMS", "Poll, s", "Covered", "False alarms"]
    print_table(f"Manometric, {len(seeds)} seeds, errors and coverage in %.", headings, rows)
    print_leaks()
    return all_met
