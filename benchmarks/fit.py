"""Coen's 13-parameter fit of an hour at 1 Hz, against solve_ivp under finite differences.

With --sequence: 40 hours of his on-line sequence through the daemon, in virtual time.
"""

import argparse
import logging
import os
import sys
import tempfile
import time
from pathlib import Path

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
sys.path.insert(0, str(Path(__file__).parents[1]))

import numpy as np
import structlog
from scipy.integrate import solve_ivp
from scipy.optimize import least_squares

from benchmarks.tables import print_table
from respd.files.model_file import load_model
from respd.kinetics.experiment import Experiment
from respd.kinetics.fitting import fit
from respd.kinetics.problem import Choices, Problem
from respd_simulators.families.kinetics import COEN, coen_respirogram

NAMES = [f"{kind}{i}" for kind in ("mu_", "k_s", "s_") for i in (1, 2, 3)]
NAMES += ["tau", "kla", "s_star_endo", "do_0"]
# Where each logarithm starts: differences are relative, and would be lost in noise near zero.
FIRST = 1.0


def plain_fit(run, start):
    """On logarithms, as respd fits, and with its stopping rule.

    At an ODE tolerance of 1e-6 the differences are too noisy for it to reach the optimum.
    """
    hours, cells = run.time_s / 3600, run.truth["x_h0"]

    def residuals(logs):
        values = origin * np.exp(logs - FIRST)
        top, half, (tau, kla, level, first) = (
            values[:3] * cells / 24 / 0.67,
            values[3:6],
            values[9:],
        )

        def change(hour, state):
            eaten = top * state[:3] / (half + state[:3]) * -np.expm1(-60 * hour / tau)
            return [*-eaten, kla * (level - state[3]) - 0.33 * eaten.sum()]

        begin = [*values[6:9], first]
        path = solve_ivp(change, hours[[0, -1]], begin, "LSODA", hours, rtol=1e-8, atol=1e-10)
        return path.y[3] - run.do_mg_l

    origin, logs = np.array([start[name] for name in NAMES]), np.full(len(NAMES), FIRST)
    found = least_squares(residuals, logs, diff_step=1e-4, ftol=1e-3 / len(hours), x_scale=1.0)
    return dict(zip(NAMES, origin * np.exp(found.x - FIRST), strict=True)), 2 * found.cost


def our_fit(run, start):
    """With the standard errors and the checks, which the plain fit leaves out."""
    choices = Choices({"x_h0": run.truth["x_h0"], "probe_tau": 0.0})
    experiment = Experiment("do_mg_l", run.time_s, run.do_mg_l, 0.0)
    found = fit(Problem(load_model("triple_monod"), [experiment], choices), start)
    return found.parameters(), float(((found.curves[0].fitted - run.do_mg_l) ** 2).sum())


def timed(function, *arguments):
    began = time.process_time()
    return function(*arguments), time.process_time() - began


def speed():
    rows, met = [], True
    our_fit(coen_respirogram(0), None)
    for seed in range(len(COEN)):
        run, random = coen_respirogram(seed), np.random.default_rng(seed)
        start = {name: run.truth[name] * np.exp(random.uniform(-0.2, 0.2)) for name in NAMES}
        (plain, plain_sum), plain_s = timed(plain_fit, run, start)
        (ours, our_sum), our_s = timed(our_fit, run, start)
        _, search_s = timed(our_fit, run, None)
        apart = max(abs(ours[name].value - plain[name]) / ours[name].sd for name in NAMES)
        met &= plain_s >= 10 * our_s and apart < 0.25 and our_sum < 1.0001 * plain_sum
        times = (f"{1000 * seconds:.0f} ms" for seconds in (plain_s, our_s))
        figures = (f"{plain_s / our_s:.0f}", f"{apart:.3f} sd", f"{our_sum / plain_sum:.6f}")
        rows.append([str(seed + 1), *times, *figures, f"{1000 * search_s:.0f} ms"])
    headings = ["Influent", "solve_ivp", "respd", "Ratio", "Apart", "Sums of squares", "No start"]
    print_table("CPU time from one start; the target is a ratio of 10", headings, rows)
    return met


def sequence():
    from tests.support.coen import run_sequence, true_fractions

    structlog.configure(wrapper_class=structlog.make_filtering_bound_logger(logging.CRITICAL))
    with tempfile.TemporaryDirectory() as folder:
        bench = run_sequence(Path(folder), 40)
        results, doses = bench.named("fit"), len(bench.named("bod_st"))
    rows, met = [], len(results) == doses
    for name, parts in (("wastewater", ("s_1", "s_2", "s_3")), ("acetate", ("s_s0",))):
        own = [result for result in results if result["fit"] == name]
        found = np.array([[r[f"{part}_sample"] for part in parts] for r in own], dtype=float)
        truth = np.array([true_fractions(bench, result)[: len(parts)] for result in own])
        flagged = [[part in r["imprecise"] + r["undetermined"] for part in parts] for r in own]
        total = np.abs(found.sum(axis=1) / truth.sum(axis=1) - 1)
        close = np.abs(found / truth - 1) <= 0.1
        passed = (total <= 0.03) & (close | flagged).all(axis=1)
        met &= passed.mean() >= 0.95
        counts = (passed.sum(), sum(result["started"] == "previous" for result in own))
        figures = (total.max(), close.mean(), np.mean(flagged))
        rows.append(
            [name, str(len(own)), *map(str, counts), *(f"{100 * f:.1f} %" for f in figures)]
        )
    headings = ["Fit", "Results", "Passed", "Warm", "Worst total", "Fractions in 10 %", "Flagged"]
    print_table(f"40 hours with {doses} respirograms", headings, rows)
    return met


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--sequence", action="store_true")
    sys.exit(0 if (sequence if parser.parse_args().sequence else speed)() else "target missed")
