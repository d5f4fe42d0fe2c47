"""r_O2 and kLa on ordinary LSS rigs, before and after a rig check, beside the plain slope."""

import numpy as np

from benchmarks.lss_reference import switches
from benchmarks.scores.lss import rms
from benchmarks.scores.rig_check import RESTING, check
from benchmarks.tables import print_table
from respd.base.samples import Trace
from respd.principles.common.estimator import replay
from respd.principles.common.rig import RigFindings, RigStatus
from respd.principles.lss.principle import PRINCIPLE
from respd.principles.lss.settings import LssSettings
from respd_simulators.families.lss_ordinary import FAMILIES, draw, record
from respd_simulators.plants.lss import LssScenario

CHECKED_TARGET_PCT = 3.0
MOST_WRONG_YET_GOOD_PCT = 2.0


def estimate(rig, recording, findings=None, **settings):
    """Return the rates and events of a recording from a rig whose temperature is known."""
    settings = LssSettings(principle="lss", temperature_c=rig.temperature_c, **settings)
    estimator = PRINCIPLE.estimator(settings)
    estimator.use_rig_status(RigStatus(findings or RigFindings()))
    columns = {"do_mg_l": recording.do_mg_l, "air": recording.air}
    return replay(estimator, Trace(recording.time_s, columns))


def checked(rig, seed):
    """Return what respd's rig check finds of this LSS or LFS rig, filled with sludge at rest.

    The check is told the temperature, and assumes the usual share of clean water's solubility.
    """
    same = ("probe", "kla_per_h", "surface_kla_per_h", "bubble_tau_s", "sinking_s", "temperature_c")
    scenario = LssScenario(seed=seed, sludge=RESTING, **{key: getattr(rig, key) for key in same})
    report, *_ = check(scenario, s_star_mg_l=rig.s_star_mg_l, temperature_c=rig.temperature_c)
    return report.findings


def rate_errors(reports, true_rates):
    """Return a row for each rate: its error and total sd as shares, and whether it is good."""
    rows = []
    for rate in (report for report in reports if report.type == "rate"):
        fields, half_s = rate.fields, rate.fields["decline_s"] / 2
        true = true_rates[int(rate.time_s - half_s) : int(rate.time_s + half_s) + 1].mean()
        if fields["quality"] != "bad":
            error, sd = fields["r_o2_mg_l_h"] / true - 1, fields["r_o2_total_sd"] / true
            rows.append((error, sd, fields["quality"] == "good"))
    return rows


def kla_errors(reports, rig):
    """Return the same for each kLa from the fourth cycle on."""
    true = rig.kla_per_h + rig.surface_kla_per_h
    rates = [report.fields for report in reports if report.type == "rate"][3:]
    return [
        (rate["kla_per_h"] / true - 1, rate["kla_total_sd"] / true, rate["kla_quality"] == "good")
        for rate in rates
        if rate["kla_per_h"] is not None
    ]


def plain_errors(recording, true_rates):
    """Return the error of a line through each decline, less its first 30 s or its first third."""
    for off, on in zip(*switches(recording), strict=False):
        time_s, do_mg_l = recording.time_s[off:on], recording.do_mg_l[off:on]
        used = time_s >= time_s[0] + min(30, np.ptp(time_s) / 3)
        if used.sum() > 1:
            rate = -3600 * np.polyfit(time_s[used], do_mg_l[used], 1)[0]
            yield rate / true_rates[int(time_s[used][0]) : int(time_s[-1])].mean() - 1


def summary(rows, expected, harmless):
    """Return the RMS error, median total sd, and shares good, covered and wrong yet good."""
    error, sd, good = np.array(rows, dtype=float).T
    wrong = (good > 0) & (abs(error) > np.maximum(3 * sd, harmless))
    covered = np.mean(abs(error) <= 1.96 * sd)
    shares = [rms(error), np.median(sd), good.sum() / expected, covered, wrong.sum() / expected]
    return 100 * np.array(shares)


def report(seeds):
    table, all_met = [], True
    for family in FAMILIES:
        runs = [(seed, rig := draw(family, seed), *record(rig, seed)) for seed in seeds]
        plain = 100 * rms([error for *_, log, true in runs for error in plain_errors(log, true)])
        for state in ("unchecked", "checked"):
            rates, klas = [], []
            for seed, rig, log, true in runs:
                reports = estimate(rig, log, checked(rig, seed) if state == "checked" else None)
                rates += rate_errors(reports, true)
                klas += kla_errors(reports, rig)
            cycles = sum(rig.cycles for _, rig, *_ in runs)
            rate, kla = summary(rates, cycles, 0.05), summary(klas, cycles - 3 * len(runs), 0.1)
            target = CHECKED_TARGET_PCT if state == "checked" else 1.2 * plain
            for name, figures, most in (("r_O2", rate, target), ("kLa", kla, np.inf)):
                met = figures[0] <= most and figures[-1] <= MOST_WRONG_YET_GOOD_PCT
                all_met &= met
                numbers = [f"{figure:.1f}" for figure in figures]
                slope = f"{plain:.1f}" if name == "r_O2" else ""
                table.append([family, state, name, slope, *numbers, "yes" if met else "NO"])
    errors = ["Plain slope", "RMS error", "Total sd", "Good", "Coverage", "Wrong yet good"]
    title = f"LSS on ordinary rigs, {len(seeds)} seeds, all in %."
    print_table(title, ["Family", "Rig", "Field", *errors, "Met"], table)
    return all_met
